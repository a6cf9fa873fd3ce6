//! Output that appears whole or not at all, and destroys nothing unasked.

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::{fs, io};

use anyhow::{Context, ensure};
use tempfile::TempDir;

use crate::dem::export::MANIFEST;

const DRAFT_PREFIX: &str = ".terrapace-draft-";

/// Dropping it removes the draft.
pub struct Output {
    target: PathBuf,
    /// A hidden folder on the target's file system, so that the draft can be renamed into place.
    scratch: TempDir,
}

impl Output {
    /// A folder that is absent or empty, unless it may be overwritten.
    pub fn folder(target: &Path, overwrite: bool) -> anyhow::Result<Self> {
        if target.exists() {
            let shown = target.display();
            ensure!(
                target.is_dir(),
                "{shown} is a file, and a tileset needs a folder"
            );
            let is_empty = entries(target)
                .with_context(|| format!("cannot read {shown}"))?
                .is_empty();
            ensure!(
                overwrite || is_empty,
                "{shown} exists and is not empty; add --overwrite to replace the tileset in it"
            );
        }
        Self::new(target.to_owned())
    }

    /// One file. If `target` is a folder, the file goes into it and is named like `name`.
    pub fn file(target: &Path, name: &Path, overwrite: bool) -> anyhow::Result<Self> {
        let mut target = target.to_owned();
        if target.is_dir() || target.to_string_lossy().ends_with(std::path::is_separator) {
            target.push(name.file_name().unwrap_or_default());
        }
        ensure!(
            overwrite || !target.exists(),
            "{} exists; add --overwrite to replace it",
            target.display()
        );
        Self::new(target)
    }

    fn new(target: PathBuf) -> anyhow::Result<Self> {
        let near = target
            .ancestors()
            .find(|folder| folder.is_dir())
            .unwrap_or(Path::new("."));
        let scratch = tempfile::Builder::new()
            .prefix(DRAFT_PREFIX)
            .tempdir_in(near);
        let scratch = scratch
            .map_err(|cause| io::Error::from(cause.kind()))
            .with_context(|| format!("cannot write in {}", near.display()))?;
        Ok(Self { target, scratch })
    }

    pub fn target(&self) -> &Path {
        &self.target
    }

    /// Where to write. Nothing is there yet.
    pub fn draft(&self) -> PathBuf {
        self.scratch.path().join("new")
    }

    pub fn commit(self) -> anyhow::Result<()> {
        let moved = if self.target.is_dir() && self.draft().is_dir() {
            self.exchange_entries()
        } else {
            fs::create_dir_all(self.target.parent().unwrap_or(&self.target))
                .and_then(|()| fs::rename(self.draft(), &self.target))
        };
        moved.with_context(|| format!("cannot write {}", self.target.display()))
    }

    /// Removes an earlier tileset and whatever is in the new one's way, and leaves the rest. The
    /// folder itself stays, since it may be a mount point or hold other things.
    fn exchange_entries(&self) -> io::Result<()> {
        let (new, old) = (entries(&self.draft())?, self.scratch.path().join("old"));
        let was_converted = self.target.join(MANIFEST).exists();
        let mut outgoing = entries(&self.target)?;
        outgoing.retain(|name| {
            new.binary_search(name).is_ok()
                || (was_converted && is_of_a_tileset(&name.to_string_lossy()))
        });
        fs::create_dir(&old)?;

        let outward = outgoing
            .iter()
            .map(|name| (self.target.join(name), old.join(name)));
        let inward = new
            .iter()
            .map(|name| (self.draft().join(name), self.target.join(name)));
        let moves: Vec<_> = outward.chain(inward).collect();
        for (done, (from, to)) in moves.iter().enumerate() {
            if let Err(cause) = fs::rename(from, to) {
                moves[..done]
                    .iter()
                    .rev()
                    .try_for_each(|(from, to)| fs::rename(to, from))?;
                return Err(cause);
            }
        }
        Ok(())
    }
}

/// The names in a folder, sorted, but for drafts.
fn entries(folder: &Path) -> io::Result<Vec<OsString>> {
    let mut names = fs::read_dir(folder)?
        .map(|entry| Ok(entry?.file_name()))
        .collect::<io::Result<Vec<_>>>()?;
    names.retain(|name| !name.to_string_lossy().starts_with(DRAFT_PREFIX));
    names.sort_unstable();
    Ok(names)
}

/// Whether a tileset of any format has this at its top.
fn is_of_a_tileset(name: &str) -> bool {
    const NAMES: [&str; 8] = [
        "index.json",
        "layer.json",
        "root.json",
        "tiles.json",
        "index.xml",
        "tile",
        "tilemap",
        "1.0.0",
    ];
    NAMES.contains(&name)
        || name.ends_with(".tvg")
        || name.parse::<u8>().is_ok_and(|level| level <= 30)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn fill(folder: &Path, names: &[&str]) {
        fs::create_dir_all(folder).unwrap();
        for name in names {
            fs::write(
                folder.join(name),
                folder.file_name().unwrap().as_encoded_bytes(),
            )
            .unwrap();
        }
    }

    #[test]
    fn a_draft_that_is_dropped_leaves_nothing() {
        let parent = tempfile::tempdir().unwrap();
        let output = Output::folder(&parent.path().join("a/b"), false).unwrap();
        fill(&output.draft(), &["index.json"]);
        drop(output);
        assert_eq!(fs::read_dir(parent.path()).unwrap().count(), 0);
    }

    #[test]
    fn overwriting_removes_the_old_tileset_and_nothing_else() {
        let parent = tempfile::tempdir().unwrap();
        let target = parent.path().join("höhe");
        fill(
            &target,
            &[MANIFEST, "index.json", "1A1h.tvg", "dem.tif", "2024"],
        );
        let refusal = Output::folder(&target, false).err().unwrap();
        assert!(refusal.to_string().contains("--overwrite"), "{refusal}");

        let output = Output::folder(&target, true).unwrap();
        fill(&output.draft(), &[MANIFEST, "layer.json"]);
        output.commit().unwrap();
        assert_eq!(
            entries(&target).unwrap(),
            ["2024", "dem.tif", "layer.json", MANIFEST]
        );
        assert_eq!(fs::read_dir(&target).unwrap().count(), 4);
        assert_eq!(fs::read(target.join(MANIFEST)).unwrap(), b"new");
    }

    #[test]
    fn in_a_folder_of_another_making_only_what_is_in_the_way_goes() {
        let target = tempfile::tempdir().unwrap();
        fill(target.path(), &["index.json", "layer.json", "7"]);
        let output = Output::folder(target.path(), true).unwrap();
        fill(&output.draft(), &["layer.json"]);
        output.commit().unwrap();
        assert_eq!(
            entries(target.path()).unwrap(),
            ["7", "index.json", "layer.json"]
        );
        assert_eq!(fs::read(target.path().join("layer.json")).unwrap(), b"new");
    }
}
