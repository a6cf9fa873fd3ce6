//! Bytes that many threads read at once, from a file or from memory.

use std::borrow::Cow;
use std::fs::File;
use std::io;

pub enum Storage {
    File { file: File, length: u64 },
    Memory(Vec<u8>),
}

impl Storage {
    pub fn of_file(file: File) -> io::Result<Self> {
        let length = file.metadata()?.len();
        Ok(Self::File { file, length })
    }

    pub fn length(&self) -> u64 {
        match self {
            Self::File { length, .. } => *length,
            Self::Memory(bytes) => bytes.len() as u64,
        }
    }

    /// Checks the range against the length before it allocates.
    pub fn read(&self, offset: u64, count: u64) -> io::Result<Cow<'_, [u8]>> {
        if offset.saturating_add(count) > self.length() {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        match self {
            Self::Memory(bytes) => Ok(bytes[offset as usize..][..count as usize].into()),
            Self::File { file, .. } => {
                let mut bytes = vec![0; count as usize];
                read_at(file, &mut bytes, offset)?;
                Ok(bytes.into())
            }
        }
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
