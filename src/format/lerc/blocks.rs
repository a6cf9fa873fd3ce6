//! What both generations of LERC are made of: heights counted in steps, blocks of packed counts,
//! and a run-length coded mask.

use std::ops::Range;

/// Marks a void among the counts.
const VOID: i32 = i32::MIN;

/// Keeps the difference of two counts within the 30 bits that every decoder can unpack.
const MAX_COUNT: f64 = (1 << 28) as f64;

/// A raster whose heights are whole multiples of one step, so that tiles agree where they meet.
pub struct Stepped {
    pub width: usize,
    pub height: usize,
    pub step: f64,
    counts: Vec<i32>,
}

/// The known heights of one block.
#[derive(Clone, Copy)]
pub struct Block {
    /// The lowest count, which the others are stored relative to.
    pub base: i32,
    /// The bits that the largest difference needs; 0 in a flat or void block.
    pub bits: u32,
    pub known: usize,
}

/// The rows and the columns of a block.
pub type Area = (Range<usize>, Range<usize>);

impl Stepped {
    /// Rounds `heights`, in which NaN marks a void. Fails if one is too many steps from zero.
    pub fn new(width: usize, heights: impl Iterator<Item = f64>, step: f64) -> Option<Self> {
        let count = |height: f64| match (height / step + 0.5).floor() {
            _ if height.is_nan() => Some(VOID),
            count if count.abs() < MAX_COUNT => Some(count as i32),
            _ => None,
        };
        let counts: Vec<i32> = heights.map(count).collect::<Option<_>>()?;
        Some(Self {
            width,
            height: counts.len().checked_div(width)?,
            step,
            counts,
        })
    }

    pub fn metres(&self, count: i32) -> f64 {
        f64::from(count) * self.step
    }

    /// The lowest and the highest height; zeros if all is void.
    pub fn range(&self) -> (f64, f64) {
        let (low, high, _) = self.extremes(&(0..self.height, 0..self.width));
        (self.metres(low), self.metres(high))
    }

    /// Whether each pixel has a height.
    pub fn mask(&self) -> impl Iterator<Item = bool> + Clone {
        self.counts.iter().map(|&count| count != VOID)
    }

    pub fn block(&self, area: &Area) -> Block {
        let (base, high, known) = self.extremes(area);
        Block {
            base,
            bits: u32::BITS - high.abs_diff(base).leading_zeros(),
            known,
        }
    }

    /// Appends the counts of a block: a byte that gives the widths, their number, and the counts
    /// themselves from the highest bit down in little-endian words. The last word is cut short.
    pub fn pack(&self, area: &Area, block: Block, out: &mut Vec<u8>) {
        let (tag, length) = number_width(block.known);
        out.push(tag << 6 | block.bits as u8);
        out.extend_from_slice(&(block.known as u32).to_le_bytes()[..length]);
        let (mut pending, mut held) = (0u64, 0);
        for row in self.rows(area) {
            for &count in row.iter().filter(|&&count| count != VOID) {
                pending = pending << block.bits | u64::from(count.abs_diff(block.base));
                held += block.bits;
                if held >= 32 {
                    held -= 32;
                    out.extend_from_slice(&((pending >> held) as u32).to_le_bytes());
                }
            }
        }
        let tail = held.div_ceil(8);
        out.extend_from_slice(&(pending << (tail * 8 - held)).to_le_bytes()[..tail as usize]);
    }

    fn rows(&self, (rows, columns): &Area) -> impl Iterator<Item = &[i32]> {
        rows.clone()
            .map(|row| &self.counts[row * self.width..][columns.clone()])
    }

    fn extremes(&self, area: &Area) -> (i32, i32, usize) {
        let (mut low, mut high, mut known) = (i32::MAX, VOID, 0);
        for row in self.rows(area) {
            for &count in row {
                low = low.min(if count == VOID { i32::MAX } else { count });
                high = high.max(count);
                known += usize::from(count != VOID);
            }
        }
        if known == 0 {
            (0, 0, 0)
        } else {
            (low, high, known)
        }
    }
}

impl Block {
    /// The bytes that [`Stepped::pack`] appends.
    pub fn packed_length(self) -> usize {
        1 + number_width(self.known).1 + (self.known * self.bits as usize).div_ceil(8)
    }
}

/// The tag and the length of the field that holds the number of counts.
fn number_width(number: usize) -> (u8, usize) {
    match number {
        0..0x100 => (2, 1),
        0x100..0x1_0000 => (1, 2),
        _ => (0, 4),
    }
}

/// The largest step that keeps `tolerance` and has six significant bits. Multiples of such a step
/// are exact in single precision, so every decoder computes the very same heights.
pub fn exact_step(tolerance: f64) -> f64 {
    const DROPPED_BITS: u64 = (1 << (f64::MANTISSA_DIGITS - 6)) - 1;
    f64::from_bits((2.0 * tolerance).to_bits() & !DROPPED_BITS)
}

/// The mask as LERC stores it, which is nothing where all pixels are alike.
pub fn encode_mask(mask: impl Iterator<Item = bool> + Clone) -> Vec<u8> {
    if mask.clone().all(|known| known) || !mask.clone().any(|known| known) {
        return Vec::new();
    }
    let mut bits = Vec::new();
    for (index, known) in mask.enumerate() {
        if index % 8 == 0 {
            bits.push(0);
        }
        bits[index / 8] |= u8::from(known) << (7 - index % 8);
    }
    run_lengths(&bits)
}

/// A positive 16-bit count goes before literal bytes, a negative one before a byte to repeat.
fn run_lengths(bytes: &[u8]) -> Vec<u8> {
    const LONGEST: usize = i16::MAX as usize;
    const WORTH_A_RUN: usize = 5;
    let mut out = Vec::new();
    let literals = |out: &mut Vec<u8>, range: Range<usize>| {
        for piece in bytes[range].chunks(LONGEST) {
            out.extend((piece.len() as i16).to_le_bytes());
            out.extend(piece);
        }
    };
    let (mut written, mut at) = (0, 0);
    for run in bytes.chunk_by(u8::eq).flat_map(|run| run.chunks(LONGEST)) {
        if run.len() >= WORTH_A_RUN {
            literals(&mut out, written..at);
            out.extend((-(run.len() as i16)).to_le_bytes());
            out.push(run[0]);
            written = at + run.len();
        }
        at += run.len();
    }
    literals(&mut out, written..at);
    out.extend(i16::MIN.to_le_bytes());
    out
}
