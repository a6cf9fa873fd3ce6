//! Esri ASCII grids. Text cannot be read in parts, so the first read turns all of it into numbers,
//! in a temporary file.

use std::io::{BufWriter, Write};
use std::path::Path;

use parking_lot::Mutex;

use super::raw::{self, Fields, Lines, Order};
use super::values::height_unit;
use super::{Error, Layer, Options, Patch, Raster, ReadBlock, Rect};
use crate::dem::storage::Storage;

const MAX_HEADER: u64 = 1024;
const CHUNK: u64 = 1 << 20;
/// No number is written longer.
const MAX_WORD: usize = 400;

/// Whether a file that begins with these bytes is such a grid.
pub fn recognises(start: &[u8]) -> bool {
    let start = start
        .strip_prefix(b"\xef\xbb\xbf")
        .unwrap_or(start)
        .trim_ascii_start()
        .to_ascii_lowercase();
    [b"ncols", b"nrows"]
        .iter()
        .any(|name| start.starts_with(*name))
}

pub fn open(path: &Path, options: &Options) -> Result<Raster, Error> {
    let text = Storage::open(path)?;
    let head = text.read(0, MAX_HEADER.min(text.length()))?.into_owned();
    let is_field = |line: &&[u8]| {
        let line = line.trim_ascii().to_ascii_lowercase();
        !line.starts_with(b"nan")
            && line
                .first()
                .is_none_or(|&first| first.is_ascii_alphabetic() || first == 0xef)
    };
    let start: usize = head
        .split_inclusive(|byte| b"\r\n".contains(byte))
        .take_while(is_field)
        .map(<[u8]>::len)
        .sum();
    let fields =
        Fields::parse(String::from_utf8_lossy(&head[..start]).trim_start_matches('\u{feff}'));
    let (size, placement) = fields.grid()?;
    if 2 * (size[0] * size[1]) as u64 > text.length() {
        return Err(cut_short());
    }
    let crs = raw::crs_beside(path, options)?;
    let mut values = fields
        .values()
        .then(height_unit(&crs, options.crs.is_some(), None, None), 0.0);
    values.voids[1] = options.nodata;
    let lines = Lines {
        size,
        start: 0,
        stride: 4 * size[0] as u64,
        order: Order::RowsFromNorth,
        number: raw::FLOAT,
        values,
    };
    Ok(Raster {
        crs,
        placement,
        layers: vec![Layer::whole(size, lines.block())],
        is_corrected: false,
        blocks: Box::new(Ascii {
            state: Mutex::new(State::Text(text)),
            start: start as u64,
            lines,
        }),
    })
}

fn cut_short() -> Error {
    Error::damaged("the grid is cut short: it has fewer heights than its header says")
}

struct Ascii {
    state: Mutex<State>,
    /// Where the heights begin in the text.
    start: u64,
    lines: Lines,
}

enum State {
    Text(Storage),
    Numbers(Storage),
    Damaged(Error),
}

impl ReadBlock for Ascii {
    fn read(&self, _: usize, block: [i64; 2]) -> Result<Patch, Error> {
        let mut state = self.state.lock();
        loop {
            *state = match &*state {
                State::Numbers(numbers) => {
                    return self.lines.read(
                        numbers,
                        Rect::of_block(block, self.lines.block())
                            .meet(Rect::new([0, 0], self.lines.size)),
                    );
                }
                State::Damaged(error) => return Err(error.clone()),
                State::Text(text) => match self.parse(text) {
                    Ok(numbers) => State::Numbers(numbers),
                    Err(error @ Error::Io(_)) => return Err(error),
                    Err(error) => State::Damaged(error),
                },
            };
        }
    }
}

impl Ascii {
    fn parse(&self, text: &Storage) -> Result<Storage, Error> {
        let mut numbers = BufWriter::new(tempfile::tempfile()?);
        let (mut at, mut left) = (self.start, self.lines.size[0] * self.lines.size[1]);
        while left > 0 && at < text.length() {
            let chunk = text.read(at, CHUNK.min(text.length() - at))?;
            let whole = match at + chunk.len() as u64 == text.length() {
                true => chunk.len(),
                false => chunk
                    .iter()
                    .rposition(u8::is_ascii_whitespace)
                    .map_or(chunk.len(), |space| space + 1),
            };
            for word in chunk[..whole]
                .split(u8::is_ascii_whitespace)
                .filter(|word| !word.is_empty())
                .take(left as usize)
            {
                let word = String::from_utf8_lossy(&word[..word.len().min(MAX_WORD)]);
                let number: f32 = word
                    .parse()
                    .or_else(|_| word.replace(',', ".").parse())
                    .map_err(|_| {
                        Error::damaged(format!("the grid has {word:.20?} for a height"))
                    })?;
                numbers.write_all(&number.to_le_bytes())?;
                left -= 1;
            }
            at += whole as u64;
        }
        if left > 0 {
            return Err(cut_short());
        }
        Ok(Storage::of_file(
            numbers.into_inner().map_err(|error| error.into_error())?,
        )?)
    }
}
