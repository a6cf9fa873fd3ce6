//! The averaged levels: in memory while they are small, else in a temporary file with no name.

use std::collections::HashMap;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use parking_lot::Mutex;
use tempfile::SpooledTempFile;

use super::{Error, Patch, Rect};

pub const BLOCK: [i64; 2] = [64; 2];
const BLOCK_BYTES: usize = (BLOCK[0] * BLOCK[1]) as usize * size_of::<f32>();

/// For all stores together. It is enough for one file of 10,000 by 10,000 cells.
const MAX_IN_MEMORY: usize = 32 << 20;

static IN_MEMORY: AtomicUsize = AtomicUsize::new(0);

pub struct Store {
    bytes: Mutex<SpooledTempFile>,
    /// The offset of each block of each level. Blocks that are all void have none.
    offsets: HashMap<(usize, [i64; 2]), u64>,
    /// This store's part of [`IN_MEMORY`].
    in_memory: usize,
}

impl Drop for Store {
    fn drop(&mut self) {
        IN_MEMORY.fetch_sub(self.in_memory, Relaxed);
    }
}

impl Store {
    pub fn new() -> Self {
        Self {
            bytes: Mutex::new(SpooledTempFile::new(MAX_IN_MEMORY)),
            offsets: HashMap::new(),
            in_memory: 0,
        }
    }

    pub fn put(&mut self, level: usize, block: [i64; 2], patch: &Patch) -> Result<(), Error> {
        if patch.heights.iter().all(|height| height.is_nan()) {
            return Ok(());
        }
        let heights: Vec<_> = patch
            .heights
            .iter()
            .map(|height| height.to_ne_bytes())
            .collect();
        let bytes = self.bytes.get_mut();
        if !bytes.is_rolled() {
            self.in_memory += BLOCK_BYTES;
            if IN_MEMORY.fetch_add(BLOCK_BYTES, Relaxed) >= MAX_IN_MEMORY {
                bytes.roll().map_err(failed)?;
                IN_MEMORY.fetch_sub(std::mem::take(&mut self.in_memory), Relaxed);
            }
        }
        let offset = bytes.seek(SeekFrom::End(0)).map_err(failed)?;
        bytes.write_all(heights.as_flattened()).map_err(failed)?;
        self.offsets.insert((level, block), offset);
        Ok(())
    }

    pub fn window(&self, level: usize, rect: Rect) -> Result<Patch, Error> {
        let mut patch = Patch::void(rect);
        for block in rect.in_blocks(BLOCK).cells() {
            if let Some(&offset) = self.offsets.get(&(level, block)) {
                let heights = self.read(offset).map_err(failed)?;
                patch.copy_from(
                    &Patch {
                        rect: Rect::of_block(block, BLOCK),
                        heights,
                    },
                    rect,
                );
            }
        }
        Ok(patch)
    }

    fn read(&self, offset: u64) -> io::Result<Vec<f32>> {
        let mut block = [0; BLOCK_BYTES];
        let mut bytes = self.bytes.lock();
        bytes.seek(SeekFrom::Start(offset))?;
        bytes.read_exact(&mut block)?;
        drop(bytes);
        Ok(block
            .as_chunks()
            .0
            .iter()
            .map(|&height| f32::from_ne_bytes(height))
            .collect())
    }
}

fn failed(cause: io::Error) -> Error {
    Error::Io(format!(
        "cannot keep the pyramid in a temporary file ({}); point TMPDIR at a writable folder with room, or add overviews with `gdaladdo -r average FILE`",
        cause.kind()
    ))
}
