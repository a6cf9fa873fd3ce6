//! Writing all of a file's tiles at once, on all cores.

mod geopackage;
mod pmtiles;

use std::fs;
use std::path::Path;

use rayon::iter::{ParallelBridge, ParallelIterator};
use serde_json::json;

pub use self::geopackage::geopackage;
pub use self::pmtiles::pmtiles;
use super::{Error, Tileset};

/// The file that marks a folder as written by [`folder`], and says what it holds.
pub const MANIFEST: &str = "terrapace.json";

/// Raised when a reader of the old layout would misread the new one.
const VERSION: u32 = 1;

pub trait Progress: Sync {
    fn start(&self, total: u64);

    /// Counts one tile or document as written. An error stops the export.
    fn advance(&self) -> Result<(), Error>;
}

/// Writes a static copy of `tileset` into a new folder.
pub fn folder(tileset: &Tileset, root: &Path, progress: &dyn Progress) -> Result<(), Error> {
    progress.start(tileset.files().count() as u64);
    tileset.files().par_bridge().try_for_each(|path| {
        let answer = tileset.answer(&path).map_err(|error| error.within(&path))?;
        let answer =
            answer.ok_or_else(|| Error::damaged(format!("{path} is listed but cannot be made")))?;
        write(root, &path, &answer.bytes)?;
        progress.advance()
    })?;
    let manifest = json!({"version": VERSION, "kind": tileset.format.name()});
    write(root, MANIFEST, format!("{manifest}\n").as_bytes())
}

fn write(root: &Path, path: &str, bytes: &[u8]) -> Result<(), Error> {
    let file = root.join(path);
    let written =
        fs::create_dir_all(file.parent().unwrap_or(root)).and_then(|()| fs::write(&file, bytes));
    written.map_err(|cause| Error::Io(format!("cannot write {path}: {cause}")))
}
