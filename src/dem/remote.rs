//! Where a file is, reading one by byte ranges, and noticing that it has been replaced.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use bytes::Bytes;

use super::Error;
use super::memo::{Memo, in_use};

/// The first request takes this much: all headers of most COGs, and the root of any PMTiles archive.
pub const HEAD: u64 = 64 << 10;
/// Where a server sends no ETag, this much of a file's start shows whether it is still the same.
const PROOF: usize = 4 << 10;

/// The servers that a route may reach. Its methods block.
pub trait Network: Send + Sync {
    /// The target of a link in the file at `from`, if the route may reach it.
    fn follow(&self, from: &str, link: &str) -> Option<String>;

    /// Up to `count` bytes from `offset`. Fewer come only at the end of the file.
    fn range(&self, target: &str, offset: u64, count: u64) -> Result<Part, Error>;

    /// The same for two networks only if they reach the same servers with the same credentials.
    fn key(&self) -> u64;
}

/// Some bytes of a remote file, and what the server says of the whole.
pub struct Part {
    pub bytes: Bytes,
    pub length: u64,
    pub etag: Option<String>,
    pub last_modified: Option<String>,
}

impl Part {
    fn validators(&self) -> (u64, Option<&String>) {
        (
            self.length,
            self.etag.as_ref().or(self.last_modified.as_ref()),
        )
    }
}

/// Where a file is.
#[derive(Clone)]
pub enum Location {
    Path(PathBuf),
    Remote(Arc<dyn Network>, String),
}

impl Location {
    /// The file's own name, without its folder or query.
    pub fn name(&self) -> String {
        match self {
            Self::Path(path) => path
                .file_name()
                .unwrap_or_default()
                .to_string_lossy()
                .into(),
            Self::Remote(_, target) => {
                let name = target
                    .split('?')
                    .next()
                    .and_then(|path| path.rsplit('/').next());
                percent_encoding::percent_decode_str(name.unwrap_or_default())
                    .decode_utf8_lossy()
                    .into()
            }
        }
    }
}

/// One version of a file on a server. It never gives bytes of another.
pub struct RemoteFile {
    network: Arc<dyn Network>,
    target: String,
    head: Part,
    pages: Memo,
    is_replaced: AtomicBool,
}

impl RemoteFile {
    pub fn open(network: &Arc<dyn Network>, target: &str) -> Result<Arc<Self>, Error> {
        let head = network.range(target, 0, HEAD)?;
        let file = Self {
            network: network.clone(),
            target: target.into(),
            head,
            pages: Memo::default(),
            is_replaced: false.into(),
        };
        let file = in_use(file.key(), || Ok(Arc::new(file)))?;
        // Servers behind one name may give an old and a new version by turns.
        file.is_replaced.store(false, Relaxed);
        Ok(file)
    }

    pub fn head(&self) -> &[u8] {
        &self.head.bytes
    }

    pub fn length(&self) -> u64 {
        self.head.length
    }

    /// Changes when the file does.
    pub fn version(&self) -> String {
        format!(
            "{:?} {:x}",
            self.head.validators(),
            xxhash_rust::xxh3::xxh3_64(self.head())
        )
    }

    /// Tells this version of this file from all others.
    pub fn key(&self) -> String {
        format!(
            "{:x} {} {}",
            self.network.key(),
            self.target,
            self.version()
        )
    }

    /// Takes one request at most, and keeps nothing. The range must lie within the file.
    pub fn read(&self, offset: u64, count: u64) -> Result<Bytes, Error> {
        if count == 0 {
            return Ok(Bytes::new());
        }
        if offset + count <= self.head.bytes.len() as u64 {
            return Ok(self
                .head
                .bytes
                .slice(offset as usize..(offset + count) as usize));
        }
        let bytes = self.fetch(offset, count)?;
        let start = &self.head()[..self.head().len().min(PROOF)];
        if self.head.etag.is_none() && self.fetch(0, start.len() as u64)? != start {
            return Err(self.replaced());
        }
        Ok(bytes)
    }

    /// Like [`Self::read`], for many small ranges that lie close together: it fetches whole pages
    /// of `size` bytes, and keeps them.
    pub fn read_in_pages(&self, offset: u64, count: u64, size: u64) -> Result<Vec<u8>, Error> {
        if count >= size || offset + count <= self.head.bytes.len() as u64 {
            return Ok(self.read(offset, count)?.into());
        }
        let mut bytes = Vec::with_capacity(count as usize);
        for start in (offset / size * size..offset + count).step_by(size as usize) {
            let length = size.min(self.length() - start);
            let page = self.pages.get([start as i64, size as i64, 0], || {
                Ok((self.read(start, length)?, length as usize))
            })?;
            bytes.extend(
                &page[offset.saturating_sub(start) as usize
                    ..length.min(offset + count - start) as usize],
            );
        }
        Ok(bytes)
    }

    fn fetch(&self, offset: u64, count: u64) -> Result<Bytes, Error> {
        let part = match self.network.range(&self.target, offset, count) {
            Ok(part) if part.validators() == self.head.validators() => part,
            Ok(_) => return Err(self.replaced()),
            // Whatever the server says now, it may say otherwise later.
            Err(error) => return Err(Error::Io(error.to_string())),
        };
        match part.bytes.len() as u64 {
            sent if sent == count => Ok(part.bytes),
            sent => Err(Error::Io(format!(
                "the server sent {sent} of {count} bytes of a range"
            ))),
        }
    }

    fn replaced(&self) -> Error {
        self.is_replaced.store(true, Relaxed);
        Error::Io("the remote file was replaced while it was being read".into())
    }
}

/// A file as it was when it was opened.
#[derive(Clone)]
pub enum Watch {
    /// With its [`state`].
    File(PathBuf, String),
    Remote(Arc<RemoteFile>),
}

impl Watch {
    pub fn of(location: &Location) -> Result<Self, Error> {
        match location {
            Location::Path(path) => Ok(Self::File(path.clone(), state(path)?)),
            Location::Remote(network, target) => {
                RemoteFile::open(network, target).map(Self::Remote)
            }
        }
    }

    /// Whether nothing shows that the file has changed. No server is asked.
    pub fn is_current(&self) -> bool {
        match self {
            Self::File(path, then) => state(path).is_ok_and(|now| now == *then),
            Self::Remote(file) => !file.is_replaced.load(Relaxed),
        }
    }

    /// Changes when the file does.
    pub fn version(&self) -> String {
        match self {
            Self::File(_, state) => state.clone(),
            Self::Remote(file) => file.version(),
        }
    }

    /// Tells this version of this file from all others.
    pub fn key(&self) -> String {
        match self {
            Self::File(path, state) => format!("{path:?} {state}"),
            Self::Remote(file) => file.key(),
        }
    }
}

/// Changes whenever a file does, even if a copy keeps its length and time.
pub fn state(path: &Path) -> Result<String, Error> {
    let metadata = path.metadata().map_err(Error::unopened)?;
    #[cfg(unix)]
    let time = {
        use std::os::unix::fs::MetadataExt;
        (metadata.ctime(), metadata.ctime_nsec())
    };
    #[cfg(not(unix))]
    let time = metadata.modified().ok();
    Ok(format!("{} {time:?}", metadata.len()))
}
