//! Baseline JPEG at several steps from one transform.
//!
//! Fitting four rungs to their sizes takes about six encodings. A general encoder would convert and
//! transform the pixels each time, which is most of its work.

mod huffman;
mod transform;

use self::huffman::Code;
use self::transform::{Block, PRECISION, ZIGZAG};
use super::decode::Picture;

/// Coarser steps than these for a block's mean show as blocks of false brightness and false colour.
const MAX_LUMA_DC: f64 = 28.0;
const MAX_CHROMA_DC: f64 = 14.0;
/// A coefficient is rounded up from this share below a step. Less than a half saves more bytes than it costs in error.
const ROUNDING: f32 = 0.36;

const END_OF_BLOCK: u8 = 0x00;
const SIXTEEN_ZEROS: u8 = 0xf0;

/// A picture's blocks of cosine coefficients.
pub struct Spectrum {
    size: [u16; 2],
    /// The component of each block of a minimum coded unit: 0 is brightness, 1 and 2 are colour.
    unit: &'static [usize],
    blocks: Vec<Block>,
}

/// The steps of one component, in zigzag order.
struct Quantiser {
    steps: [u8; 64],
    bias: [u16; 64],
    /// 65,536 over each step, so that no division is needed.
    reciprocal: [u16; 64],
}

/// A symbol of one of the four Huffman tables. Its low four bits count the `bits` that follow it.
#[derive(Clone, Copy)]
struct Token {
    table: u8,
    symbol: u8,
    bits: u16,
}

impl Spectrum {
    /// Colour is kept at half the pixel size.
    pub fn of(picture: &Picture) -> Result<Self, String> {
        let side = |side: usize| u16::try_from(side).map_err(|_| "it is too long for a JPEG");
        Ok(Self {
            size: [side(picture.width)?, side(picture.height)?],
            unit: if picture.is_grey {
                &[0]
            } else {
                &[0, 0, 0, 0, 1, 2]
            },
            blocks: transform::blocks(picture),
        })
    }

    /// `step` is about a quantiser's, in levels of a sample.
    pub fn encode(&self, step: f64) -> Vec<u8> {
        let quantisers = [
            Quantiser::new(step, MAX_LUMA_DC.max(step / 3.0)),
            Quantiser::new(0.6 * step, MAX_CHROMA_DC.max(step / 6.0)),
        ];
        let tokens = self.tokens(&quantisers);
        let mut counts = [[0; 256]; 4];
        for token in &tokens {
            counts[usize::from(token.table)][usize::from(token.symbol)] += 1;
        }
        let codes = counts.each_ref().map(Code::fitting);
        let mut out = self.head(&quantisers, &codes);
        write_scan(&mut out, &tokens, &codes);
        out.extend([0xff, 0xd9]);
        out
    }

    fn tokens(&self, quantisers: &[Quantiser; 2]) -> Vec<Token> {
        let (mut tokens, mut means) = (Vec::with_capacity(8 * self.blocks.len()), [0; 3]);
        for (block, &component) in self.blocks.iter().zip(self.unit.iter().cycle()) {
            let (sizes, nonzero) = quantisers[component.min(1)].apply(block);
            let level = |at: usize| sizes[at] as i16 * block[at].signum();
            let table = 2 * component.min(1) as u8;
            tokens.push(Token::new(
                table,
                0,
                level(0) - std::mem::replace(&mut means[component], level(0)),
            ));
            let (mut left, mut next) = (nonzero & !1, 1);
            while left != 0 {
                let at = left.trailing_zeros() as usize;
                let zeros = at - next;
                tokens.extend(std::iter::repeat_n(
                    Token::bare(table + 1, SIXTEEN_ZEROS),
                    zeros / 16,
                ));
                tokens.push(Token::new(table + 1, zeros as u8 % 16, level(at)));
                (left, next) = (left & (left - 1), at + 1);
            }
            if next < 64 {
                tokens.push(Token::bare(table + 1, END_OF_BLOCK));
            }
        }
        tokens
    }

    /// All that comes before the coded blocks (ITU-T T.81, annex B).
    fn head(&self, quantisers: &[Quantiser; 2], codes: &[Code; 4]) -> Vec<u8> {
        let (components, kinds) = if self.unit.len() == 1 { (1, 1) } else { (3, 2) };
        let (mut steps, mut tables) = (Vec::new(), Vec::new());
        for kind in 0..kinds {
            steps.push(kind);
            steps.extend(quantisers[usize::from(kind)].steps);
            for class in 0..2 {
                tables.push(class << 4 | kind);
                tables.extend(&codes[usize::from(2 * kind + class)].definition);
            }
        }
        let [width, height] = self.size.map(u16::to_be_bytes);
        let mut frame = [&[8], &height[..], &width, &[components]].concat();
        let mut scan = vec![components];
        for component in 0..components {
            let sampling = if component == 0 && components == 3 {
                0x22
            } else {
                0x11
            };
            frame.extend([component + 1, sampling, component.min(1)]);
            scan.extend([component + 1, 0x11 * component.min(1)]);
        }
        scan.extend([0, 63, 0]);
        let jfif = b"JFIF\0\x01\x01\0\0\x01\0\x01\0\0".to_vec();
        let mut out = vec![0xff, 0xd8];
        for (marker, body) in [
            (0xe0, jfif),
            (0xdb, steps),
            (0xc0, frame),
            (0xc4, tables),
            (0xda, scan),
        ] {
            out.extend([0xff, marker]);
            out.extend((body.len() as u16 + 2).to_be_bytes());
            out.extend(body);
        }
        out
    }
}

impl Quantiser {
    /// Its table is flatter than the standard's, which gives a higher PSNR.
    fn new(step: f64, max_dc: f64) -> Self {
        let steps = ZIGZAG.map(|at| {
            let step = match at {
                0 => (0.8 * step).min(max_dc),
                _ => step * (0.85 + 0.09 * f64::from(at / 8 + at % 8)),
            };
            step.round().clamp(1.0, 255.0) as u8
        });
        let scaled = steps.map(|step| f32::from(step) * PRECISION);
        Self {
            steps,
            bias: std::array::from_fn(|at| {
                (scaled[at] * if at == 0 { 0.5 } else { ROUNDING }) as u16
            }),
            reciprocal: scaled.map(|step| (65_536.0 / step).round() as u16),
        }
    }

    /// The size of each coefficient in steps, and a bit for each that is not zero.
    fn apply(&self, block: &Block) -> ([u16; 64], u64) {
        /// Moves the lowest bit of each of eight bytes into the top byte.
        const GATHER: u64 = 0x0102_0408_1020_4080;
        /// Baseline JPEG has ten bits for a coefficient.
        const LARGEST: u16 = 1023;
        let (mut sizes, mut flags) = ([0; 64], [0; 64]);
        for at in 0..64 {
            let biased = block[at].unsigned_abs() + self.bias[at];
            sizes[at] =
                (((u32::from(biased) * u32::from(self.reciprocal[at])) >> 16) as u16).min(LARGEST);
            flags[at] = u8::from(sizes[at] != 0);
        }
        let eights = flags.as_chunks().0.iter().rev();
        let nonzero = eights.fold(0, |bits, &eight| {
            bits << 8 | u64::from_le_bytes(eight).wrapping_mul(GATHER) >> 56
        });
        (sizes, nonzero)
    }
}

impl Token {
    /// `level` after a run of `zeros`.
    fn new(table: u8, zeros: u8, level: i16) -> Self {
        let length = 16 - level.unsigned_abs().leading_zeros();
        Self {
            table,
            symbol: zeros << 4 | length as u8,
            bits: (level - i16::from(level < 0)) as u16 & ((1 << length) - 1),
        }
    }

    fn bare(table: u8, symbol: u8) -> Self {
        Self {
            table,
            symbol,
            bits: 0,
        }
    }
}

fn write_scan(out: &mut Vec<u8>, tokens: &[Token], codes: &[Code; 4]) {
    let (mut pending, mut count) = (0u64, 0);
    let mut put = |bits: u32, length: u8| {
        (pending, count) = (pending << length | u64::from(bits), count + length);
        while count >= 8 {
            count -= 8;
            let byte = (pending >> count) as u8;
            out.push(byte);
            // Otherwise it would begin a marker.
            if byte == 0xff {
                out.push(0);
            }
        }
    };
    for token in tokens {
        let ((word, length), extra) = (
            codes[usize::from(token.table)].words[usize::from(token.symbol)],
            token.symbol & 15,
        );
        put(
            u32::from(word) << extra | u32::from(token.bits),
            length + extra,
        );
    }
    // The last byte is filled with ones.
    put(0x7f, 7);
}
