//! Bytes that many threads read at once: from a file, from memory or from a server.

use std::borrow::Cow;
use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::path::Path;
use std::sync::Arc;

use super::Error;
use super::remote::{RemoteFile, Watch};

pub enum Storage {
    File {
        file: File,
        length: u64,
    },
    Memory(Vec<u8>),
    /// With the size of the pages in which small ranges are fetched, or 0 to fetch each as it is.
    Remote(Arc<RemoteFile>, u64),
}

/// Reads a [`Storage`] in order, as libraries expect.
pub struct Cursor<'a> {
    storage: &'a Storage,
    position: u64,
}

impl Storage {
    pub fn open(path: &Path) -> Result<Self, Error> {
        Ok(Self::of_file(File::open(path)?)?)
    }

    pub fn of_file(file: File) -> io::Result<Self> {
        let length = file.metadata()?.len();
        Ok(Self::File { file, length })
    }

    pub fn of(watch: &Watch) -> Result<Self, Error> {
        match watch {
            Watch::File(path, _) => Self::open(path),
            Watch::Remote(file) => Ok(Self::Remote(file.clone(), 0)),
        }
    }

    pub fn is_remote(&self) -> bool {
        matches!(self, Self::Remote(..))
    }

    pub fn length(&self) -> u64 {
        match self {
            Self::File { length, .. } => *length,
            Self::Memory(bytes) => bytes.len() as u64,
            Self::Remote(file, _) => file.length(),
        }
    }

    /// Checks the range against the length before it allocates.
    pub fn read(&self, offset: u64, count: u64) -> Result<Cow<'_, [u8]>, Error> {
        if offset.saturating_add(count) > self.length() {
            return Err(io::Error::from(io::ErrorKind::UnexpectedEof).into());
        }
        match self {
            Self::Memory(bytes) => Ok(bytes[offset as usize..][..count as usize].into()),
            Self::Remote(file, page) => Ok(file.read_in_pages(offset, count, *page)?.into()),
            Self::File { file, .. } => {
                let mut bytes = vec![0; count as usize];
                read_at(file, &mut bytes, offset)?;
                Ok(bytes.into())
            }
        }
    }

    pub fn cursor(&self) -> Cursor<'_> {
        Cursor {
            storage: self,
            position: 0,
        }
    }
}

impl Read for Cursor<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self
            .storage
            .length()
            .saturating_sub(self.position)
            .min(buffer.len() as u64);
        if count > 0 {
            let bytes = self
                .storage
                .read(self.position, count)
                .map_err(io::Error::other)?;
            buffer[..bytes.len()].copy_from_slice(&bytes);
            self.position += count;
        }
        Ok(count as usize)
    }
}

impl Seek for Cursor<'_> {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let position = match to {
            SeekFrom::Start(position) => Some(position),
            SeekFrom::Current(step) => self.position.checked_add_signed(step),
            SeekFrom::End(step) => self.storage.length().checked_add_signed(step),
        };
        self.position = position.ok_or(io::ErrorKind::UnexpectedEof)?;
        Ok(self.position)
    }
}

#[cfg(unix)]
fn read_at(file: &File, bytes: &mut [u8], offset: u64) -> io::Result<()> {
    std::os::unix::fs::FileExt::read_exact_at(file, bytes, offset)
}

#[cfg(windows)]
fn read_at(file: &File, bytes: &mut [u8], offset: u64) -> io::Result<()> {
    match std::os::windows::fs::FileExt::seek_read(file, bytes, offset)? {
        read if read == bytes.len() => Ok(()),
        _ => Err(io::ErrorKind::UnexpectedEof.into()),
    }
}
