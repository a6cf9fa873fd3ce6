//! A zip archive of one elevation file and the files that go with it, unpacked into temporary files.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use tempfile::TempDir;

use super::{Error, Options, Patch, Raster, ReadBlock};

const ELEVATION: [&str; 8] = ["tif", "tiff", "asc", "bil", "flt", "dt0", "dt1", "dt2"];
const MAX_UNPACKED: u64 = 8 << 30;

/// `None` if the archive has an `.hgt`, or no elevation file at all.
pub fn open(path: &Path, options: &Options) -> Result<Option<Raster>, Error> {
    let Some((folder, name)) = unpack(path)? else {
        return Ok(None);
    };
    let file = folder.path().join(&name);
    if super::Container::of(&file)? == Some(super::Container::Zip) {
        return Err(Error::refused(
            "the archive holds another archive; unzip it first",
        ));
    }
    let raster = super::open_unplaced(&file, options).map_err(|error| error.within(name))?;
    let bytes = file.metadata()?.len() as usize;
    Ok(Some(Raster {
        blocks: Box::new(Unpacked {
            blocks: raster.blocks,
            bytes,
            _folder: folder,
        }),
        ..raster
    }))
}

/// Keeps the temporary files for as long as they are read.
struct Unpacked {
    blocks: Box<dyn ReadBlock>,
    bytes: usize,
    _folder: TempDir,
}

impl ReadBlock for Unpacked {
    fn read(&self, layer: usize, block: [i64; 2]) -> Result<Patch, Error> {
        self.blocks.read(layer, block)
    }

    /// The files are not in memory, but a mosaic must not fill the disk with them.
    fn weight(&self) -> usize {
        self.blocks.weight() + self.bytes / 16
    }
}

/// The folder, and the elevation file's name in it.
fn unpack(path: &Path) -> Result<Option<(TempDir, String)>, Error> {
    let damaged = |cause| Error::damaged(format!("not a sound zip archive: {cause}"));
    let mut archive = zip::ZipArchive::new(File::open(path)?).map_err(damaged)?;
    let base = |name: &[u8]| {
        String::from_utf8_lossy(
            name.rsplit(|byte| b"/\\:".contains(byte))
                .next()
                .unwrap_or(name),
        )
        .to_lowercase()
    };
    let names: Vec<_> = archive.file_names_raw().map(base).collect();
    let is_elevation = |name: &&String| {
        !name.starts_with('.')
            && name
                .rsplit_once('.')
                .is_some_and(|(_, extension)| ELEVATION.contains(&extension))
    };
    let mut found: Vec<_> = names.iter().filter(is_elevation).collect();
    // ASTER and ALOS come with masks and counts beside their heights.
    let is_heights = |name: &&String| name.contains("_dem.") || name.contains("_dsm.");
    if found.iter().any(is_heights) {
        found.retain(is_heights);
    }
    let name = match found[..] {
        _ if found.is_empty() || names.iter().any(|name| name.ends_with(".hgt")) => {
            return Ok(None);
        }
        [name] => name,
        _ => {
            return Err(Error::refused(format!(
                "the archive holds {} elevation files, and must hold one; unzip it and give the folder",
                found.len()
            )));
        }
    };
    let stem = &name[..=name.rfind('.').unwrap_or(0)];
    let (folder, mut room) = (tempfile::tempdir()?, MAX_UNPACKED);
    for (index, name) in names
        .iter()
        .enumerate()
        .filter(|(_, name)| name.starts_with(stem))
    {
        let packed = archive.by_index(index).map_err(damaged)?;
        let copied = std::io::copy(
            &mut packed.take(room),
            &mut File::create(folder.path().join(name))?,
        );
        room -= copied.map_err(|cause| match cause.raw_os_error() {
            Some(_) => Error::Io(format!(
                "cannot unpack the archive ({cause}); point TMPDIR at a folder with room"
            )),
            None => Error::damaged(format!("the archive cannot be unpacked: {cause}")),
        })?;
        if room == 0 {
            return Err(Error::refused(
                "the archive unpacks to more than 8 GiB; unpack it first",
            ));
        }
    }
    Ok(Some((folder, name.clone())))
}
