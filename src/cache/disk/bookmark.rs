//! The file `NAME-purges`, which says how far the disk cache has followed the fleet's purges.
//!
//! It holds one line: the version of this format, a space, and the id of an entry in Redis's log.

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use super::file::CacheFile;

const VERSION: &str = "1";

/// A disk cache's place in the log of purges, kept while its node is stopped.
#[derive(Clone)]
pub struct Bookmark(PathBuf);

impl Bookmark {
    /// The bookmark of the disk cache at `path`.
    pub fn of(path: &Path) -> Self {
        Self(CacheFile::at(path).beside("-purges"))
    }

    /// `None` if there is no file, or one that this release cannot read.
    pub fn read(&self) -> Option<String> {
        let text = std::fs::read_to_string(&self.0).ok()?;
        let (version, id) = text.strip_suffix('\n')?.split_once(' ')?;
        let is_id = id.splitn(2, '-').all(|part| part.parse::<u64>().is_ok());
        (version == VERSION && is_id).then(|| id.to_owned())
    }

    /// Replaces the file in one step, since `serve` and `seed` may both write it.
    pub fn write(&self, id: &str) -> io::Result<()> {
        let mut draft = tempfile::Builder::new()
            .make_in(self.0.parent().unwrap_or(Path::new(".")), |path| {
                std::fs::File::create_new(path)
            })?;
        writeln!(draft, "{VERSION} {id}")?;
        draft.as_file().sync_data()?;
        draft.persist(&self.0)?;
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn version_1_is_read_and_nothing_else() {
        let folder = tempfile::tempdir().unwrap();
        let bookmark = Bookmark::of(&folder.path().join("cache.db"));
        let file = folder.path().join("cache.db-purges");
        assert_eq!(bookmark.read(), None);
        bookmark.write("1700-3").unwrap();
        assert_eq!(std::fs::read(&file).unwrap(), b"1 1700-3\n");
        assert_eq!(bookmark.read().as_deref(), Some("1700-3"));
        for text in ["2 1700-3\n", "1 17", "1 \n", "1 1-2-3\n"] {
            std::fs::write(&file, text).unwrap();
            assert_eq!(bookmark.read(), None, "{text}");
        }
    }
}
