//! Finding the files of a mosaic: those in a folder, or those that match a glob.

use std::path::{Path, PathBuf};

use super::Error;

const ELEVATION: [&str; 12] = [
    ".tif", ".tiff", ".hgt", ".hgt.gz", ".zip", ".gpkg", ".asc", ".bil", ".flt", ".dt0", ".dt1",
    ".dt2",
];
const SIDECARS: [&str; 7] = [".aux.xml", ".prj", ".hdr", ".tfw", ".tifw", ".wld", ".msk"];
const DOCUMENTS: [&str; 9] = [
    "layer.json",
    "tiles.json",
    "tile.json",
    "tilejson.json",
    "root.json",
    "index.json",
    "index.xml",
    "tilemapresource.xml",
    "terrapace.json",
];
/// Also ends a loop of symbolic links.
const MAX_DEPTH: usize = 8;
const MAX_FILES: usize = 1 << 20;

/// Files in the order of their paths.
#[derive(Debug, Default)]
pub struct Files {
    pub elevation: Vec<PathBuf>,
    /// Those beside them that change how they are read.
    pub sidecars: Vec<PathBuf>,
}

impl Files {
    /// `None` if the folder holds tiles or a tileset's document, or no elevation file.
    pub fn in_folder(folder: &Path) -> Result<Option<Self>, Error> {
        let (mut files, mut folders) = (Self::default(), vec![(folder.to_owned(), 0)]);
        while let Some((folder, depth)) = folders.pop() {
            let is_numbered = depth > 1
                && folder
                    .iter()
                    .rev()
                    .take(2)
                    .all(|name| is_number(&name.to_string_lossy()));
            for entry in std::fs::read_dir(&folder)? {
                let entry = entry?;
                let (name, kind) = (
                    entry.file_name().to_string_lossy().to_lowercase(),
                    entry.file_type()?,
                );
                if name.starts_with('.') || name == "lost+found" {
                } else if kind.is_dir() || (kind.is_symlink() && entry.path().is_dir()) {
                    folders.extend((depth < MAX_DEPTH).then(|| (entry.path(), depth + 1)));
                } else if is_of_a_tileset(&name, is_numbered) {
                    return Ok(None);
                } else {
                    files.add(entry.path(), &name, has_ending(&name, &ELEVATION))?;
                }
            }
        }
        Ok(Some(files.sorted()).filter(|files| !files.elevation.is_empty()))
    }

    pub fn matching(pattern: &Path) -> Result<Self, Error> {
        // The folders that exist are meant as they are, whatever their names hold.
        let plain = pattern
            .ancestors()
            .find(|folder| folder.is_dir())
            .unwrap_or(Path::new(""));
        let rest = pattern.strip_prefix(plain).unwrap_or(pattern);
        let escaped = Path::new(&glob::Pattern::escape(&plain.to_string_lossy())).join(rest);
        let options = glob::MatchOptions {
            require_literal_leading_dot: true,
            ..glob::MatchOptions::new()
        };
        let found = glob::glob_with(&escaped.to_string_lossy(), options)
            .map_err(|cause| Error::refused(format!("this is not a glob: {cause}")))?;
        let mut files = Self::default();
        for path in found {
            let path = path.map_err(std::io::Error::from)?;
            let name = path.to_string_lossy().to_lowercase();
            if path.is_file() && !has_ending(&name, &SIDECARS) {
                files.add(path, &name, true)?;
            }
        }
        let folders: std::collections::BTreeSet<_> = files
            .elevation
            .iter()
            .filter_map(|path| Some(Path::new(".").join(path.parent()?)))
            .collect();
        for folder in folders {
            for entry in std::fs::read_dir(folder)? {
                let path = entry?.path();
                let name = path.to_string_lossy().to_lowercase();
                files.add(path, &name, false)?;
            }
        }
        match files.elevation.is_empty() {
            true => Err(Error::refused("no file matches this pattern")),
            false => Ok(files.sorted()),
        }
    }

    fn add(&mut self, path: PathBuf, name: &str, is_elevation: bool) -> Result<(), Error> {
        if is_elevation {
            self.elevation.push(path);
        } else if has_ending(name, &SIDECARS) {
            self.sidecars.push(path);
        }
        match self.elevation.len() > MAX_FILES {
            true => Err(Error::refused(
                "a mosaic has at most a million files; merge them with `gdal_merge.py`",
            )),
            false => Ok(()),
        }
    }

    fn sorted(mut self) -> Self {
        for list in [&mut self.elevation, &mut self.sidecars] {
            list.sort_unstable_by(|a, b| a.as_os_str().cmp(b.as_os_str()));
        }
        self
    }
}

fn has_ending(name: &str, endings: &[&str]) -> bool {
    endings.iter().any(|ending| name.ends_with(ending))
}

fn is_number(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
}

fn is_of_a_tileset(name: &str, in_numbered_folders: bool) -> bool {
    let name = name.trim_end_matches(".gz");
    DOCUMENTS.contains(&name)
        || has_ending(name, &[".terrain", ".tvg", ".lerc"])
        || (in_numbered_folders && name.split(['.', '@']).next().is_some_and(is_number))
}
