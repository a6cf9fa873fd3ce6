//! Splits the filtered pixels of a PNG into copies and literals, at the least cost in bits.
//!
//! Rounded heights leave so few different bytes that a general compressor finds a candidate
//! everywhere, and takes long to find a good one. Working on whole pixels, and remembering runs of
//! several lengths, finds one at once.

/// The furthest and the longest copy of deflate, in bytes.
const WINDOW: u32 = 32_768;
const LONGEST: usize = 258;

/// For runs of so many symbols, the place where each last ended is remembered.
const RUNS: [usize; 8] = [1, 2, 3, 4, 6, 9, 14, 24];
const HASH_BITS: u32 = 13;
const HASH_BASE: u64 = 0x9e37_79b9_7f4a_7c15;

/// Rows are parsed in bands of about this many bytes, which bounds the memory that it takes.
const BAND: usize = 1 << 20;

/// Some bytes of a deflate stream: a copy from `distance` bytes back, or literals if that is 0.
#[derive(Clone, Copy, Default)]
pub struct Phrase {
    pub length: u16,
    pub distance: u16,
}

/// The cheapest way to write the symbols before some place, and its last phrase.
#[derive(Clone, Copy, Default)]
struct Path {
    bits: u32,
    symbols: u16,
    /// How many symbols back the copy is from; 0 for literals.
    back: u16,
}

/// The phrases of `rows`, each of which is one and the same filter's byte and `width` pixels.
pub fn phrases(rows: &[u8], width: usize, channels: usize) -> Vec<Phrase> {
    let length = 1 + width * channels;
    let bands = rows.chunks(BAND.next_multiple_of(length));
    let parse = |band| match channels {
        3 => cheapest(&symbols::<3>(band, length), LONGEST / 3),
        _ => cheapest(&symbols::<4>(band, length), LONGEST / 4),
    };
    bands.flat_map(parse).collect()
}

/// A pixel or a filter's byte.
#[derive(Clone, Copy, Default)]
struct Symbol {
    /// The bytes, and their number above them.
    value: u64,
    /// The offset of the byte after it.
    end: u32,
    /// A guess at what it costs as literals, before the codes are known.
    bits: u32,
}

/// The symbols of rows that have this `length`, after an empty one.
fn symbols<const CHANNELS: usize>(rows: &[u8], length: usize) -> Vec<Symbol> {
    let mut counts = [1u32; 256];
    for &byte in rows.iter().step_by(7) {
        counts[usize::from(byte)] += 1;
    }
    let total: u32 = counts.iter().sum();
    // Copies take most of the common bytes, so that the rare ones are not as rare among literals.
    let costs = counts.map(|count| (3 + (total / count).ilog2()).min(9));
    let symbol = |bytes: &[u8], end: usize| Symbol {
        value: (bytes.iter()).fold(1, |value, &byte| value << 8 | u64::from(byte)),
        end: end as u32,
        bits: bytes.iter().map(|&byte| costs[usize::from(byte)]).sum(),
    };
    let mut symbols = Vec::with_capacity(1 + rows.len() / length * length.div_ceil(CHANNELS));
    symbols.push(Symbol::default());
    for (row, start) in rows.chunks_exact(length).zip((1..).step_by(length)) {
        symbols.push(symbol(&row[..1], start));
        let pixels = row[1..].as_chunks::<CHANNELS>().0.iter().enumerate();
        symbols.extend(pixels.map(|(x, pixel)| symbol(pixel, start + (x + 1) * CHANNELS)));
    }
    symbols
}

/// Finds the cheapest path to each symbol in turn. A copy has at most `longest` symbols.
fn cheapest(symbols: &[Symbol], longest: usize) -> Vec<Phrase> {
    let mut history = History::new();
    let mut paths = vec![Path::default(); symbols.len()];
    for (at, symbol) in symbols.iter().enumerate().skip(1) {
        let earlier = history.push(at, symbol.value);
        let copy = |back: usize, count: usize| {
            let [length, distance] = [count, back].map(|by| symbol.end - symbols[at - by].end);
            Path {
                bits: paths[at - count].bits + copy_bits(length, distance),
                symbols: count as u16,
                back: back as u16,
            }
        };
        let last = paths[at - 1];
        let back = usize::from(last.back);
        // A longer text is never cheaper, so the best copy stays the best for as long as it lasts.
        if back > 0 && symbols[at - back].value == symbol.value {
            paths[at] = copy(back, longest.min(usize::from(last.symbols) + 1));
            continue;
        }
        let mut best = Path {
            bits: last.bits + symbol.bits,
            symbols: 1,
            back: 0,
        };
        let mut found = 0;
        for (run, from) in RUNS.into_iter().zip(earlier.map(|from| from as usize)) {
            if run <= found {
                continue;
            }
            if symbol.end - symbols[from].end > WINDOW {
                break;
            }
            let before = |place: usize| symbols[1..place + 1].iter().rev();
            let pairs = before(from).zip(before(at)).take(longest);
            found = pairs.take_while(|(a, b)| a.value == b.value).count();
            // Either two hashes were alike, or it is a filter's byte alone, too short for a copy.
            if found < run || symbol.end - symbols[at - found].end < 3 {
                break;
            }
            let path = copy(at - from, found);
            if path.bits < best.bits {
                best = path;
            }
        }
        paths[at] = best;
    }
    let (mut phrases, mut at) = (Vec::new(), symbols.len() - 1);
    while at > 0 {
        let before = at - usize::from(paths[at].symbols);
        phrases.push(Phrase {
            length: (symbols[at].end - symbols[before].end) as u16,
            distance: (symbols[at].end - symbols[at - usize::from(paths[at].back)].end) as u16,
        });
        at = before;
    }
    phrases.reverse();
    phrases
}

/// A guess at what a copy costs: two codes, and their extra bits.
fn copy_bits(length: u32, distance: u32) -> u32 {
    2 + (length | 16).ilog2() + (distance | 4).ilog2()
}

/// What a hash has been multiplied by once each of [`RUNS`] has followed it.
const POWERS: [u64; RUNS.len()] = {
    let (mut powers, mut i) = ([0; RUNS.len()], 0);
    while i < RUNS.len() {
        powers[i] = HASH_BASE.wrapping_pow(RUNS[i] as u32);
        i += 1;
    }
    powers
};

/// Where runs of symbols were last seen, by their hashes.
struct History {
    /// The hash of all symbols up to each of the latest places.
    hashes: [u64; 32],
    ends: Vec<[u32; RUNS.len()]>,
}

impl History {
    fn new() -> Self {
        Self {
            hashes: [0; 32],
            ends: vec![[0; RUNS.len()]; 1 << HASH_BITS],
        }
    }

    /// Takes the symbol at place `at`. Returns where each run that it ends may have ended before.
    fn push(&mut self, at: usize, value: u64) -> [u32; RUNS.len()] {
        let hash = (self.hashes[(at - 1) % 32].wrapping_add(value)).wrapping_mul(HASH_BASE);
        self.hashes[at % 32] = hash;
        let ends = &mut self.ends[..1 << HASH_BITS];
        let mut earlier = [0; RUNS.len()];
        for i in 0..RUNS.len() {
            let before = self.hashes[at.wrapping_sub(RUNS[i]) % 32].wrapping_mul(POWERS[i]);
            let slot = (hash.wrapping_sub(before) >> (u64::BITS - HASH_BITS)) as usize;
            earlier[i] = std::mem::replace(&mut ends[slot][i], at as u32);
        }
        earlier
    }
}
