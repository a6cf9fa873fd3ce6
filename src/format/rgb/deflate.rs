//! Writes phrases as a zlib stream (RFC 1950 and 1951), with Huffman codes made for them.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::parse::Phrase;

/// The phrases that share one set of codes.
const BLOCK: usize = 1 << 14;
const END_OF_BLOCK: usize = 256;

/// The order in which a block's header gives the lengths of the codes for lengths.
const LENGTH_ORDER: [usize; 19] = [
    16, 17, 18, 0, 8, 7, 9, 6, 10, 5, 11, 4, 12, 3, 13, 2, 14, 1, 15,
];

/// The stream that inflates to `bytes`, of which the `phrases` are a parse.
pub fn zlib(bytes: &[u8], phrases: &[Phrase]) -> Vec<u8> {
    let mut out = Bits {
        bytes: vec![0x78, 0xda],
        ..Bits::default()
    };
    let (mut rest, blocks) = (bytes, phrases.len().div_ceil(BLOCK));
    for (index, block) in phrases.chunks(phrases.len().div_ceil(blocks)).enumerate() {
        out.put((index + 1 == blocks).into(), 1);
        rest = write_block(rest, block, &mut out);
    }
    let mut out = out.finish();
    out.extend(libdeflater::adler32(bytes).to_be_bytes());
    out
}

/// A letter of one of deflate's alphabets, and the extra bits that follow its code.
#[derive(Clone, Copy)]
struct Letter {
    index: usize,
    extra: u32,
    extra_bits: u32,
}

impl Letter {
    fn new(index: usize, extra: usize, extra_bits: u32) -> Self {
        Self {
            index,
            extra: extra as u32,
            extra_bits,
        }
    }

    fn plain(index: usize) -> Self {
        Self::new(index, 0, 0)
    }

    /// For alphabets that have `1 << fine` letters for each doubling of `value`, from `first` on.
    fn scaled(first: usize, value: usize, fine: u32) -> Self {
        let bits = (value | 1 << fine).ilog2() - fine;
        let index = first + ((bits as usize) << fine) + (value >> bits);
        Self::new(index, value & ((1 << bits) - 1), bits)
    }
}

/// Calls `each` with every letter of a block, and with 1 for a distance and else 0. Returns the
/// `bytes` that follow the block.
fn spell<'a>(
    mut bytes: &'a [u8],
    block: &[Phrase],
    mut each: impl FnMut(usize, Letter),
) -> &'a [u8] {
    for phrase in block {
        let (own, rest) = bytes.split_at(phrase.length.into());
        bytes = rest;
        if phrase.distance == 0 {
            own.iter().for_each(|&b| each(0, Letter::plain(b.into())));
            continue;
        }
        match own.len() {
            258 => each(0, Letter::plain(285)),
            length => each(0, Letter::scaled(257, length - 3, 2)),
        }
        each(1, Letter::scaled(0, usize::from(phrase.distance) - 1, 1));
    }
    each(0, Letter::plain(END_OF_BLOCK));
    bytes
}

fn write_block<'a>(bytes: &'a [u8], block: &[Phrase], out: &mut Bits) -> &'a [u8] {
    const DYNAMIC_CODES: u32 = 2;
    let mut counts = [vec![0; 286], vec![0; 30]];
    spell(bytes, block, |alphabet, letter| {
        counts[alphabet][letter.index] += 1
    });
    let codes = counts.map(|counts| Code::new(counts, 15));
    let header = run_lengths(&[&codes[0].lengths[..], &codes[1].lengths].concat());
    let mut counts = vec![0; LENGTH_ORDER.len()];
    header.iter().for_each(|letter| counts[letter.index] += 1);
    let header_code = Code::new(counts, 7);
    out.put(DYNAMIC_CODES, 2);
    out.put(286 - 257, 5);
    out.put(30 - 1, 5);
    out.put(19 - 4, 4);
    for index in LENGTH_ORDER {
        out.put(header_code.lengths[index], 3);
    }
    for letter in header {
        header_code.put(letter, out);
    }
    spell(bytes, block, |alphabet, letter| {
        codes[alphabet].put(letter, out)
    })
}

/// The lengths of codes, with runs of zeros shortened.
fn run_lengths(lengths: &[u32]) -> Vec<Letter> {
    let mut letters = Vec::new();
    for run in lengths.chunk_by(u32::eq).flat_map(|run| run.chunks(138)) {
        match (run[0], run.len()) {
            (0, count @ 11..) => letters.push(Letter::new(18, count - 11, 7)),
            (0, count @ 3..) => letters.push(Letter::new(17, count - 3, 3)),
            _ => letters.extend(run.iter().map(|&length| Letter::plain(length as usize))),
        }
    }
    letters
}

/// A canonical Huffman code. Its words are reversed, as deflate stores them.
struct Code {
    lengths: Vec<u32>,
    words: Vec<u32>,
}

impl Code {
    fn new(mut counts: Vec<u32>, longest: u32) -> Self {
        // Not every decoder takes a code with fewer than two words.
        if counts.iter().filter(|&&count| count > 0).count() < 2 {
            counts[..2].iter_mut().for_each(|count| *count += 1);
        }
        let mut lengths = depths(&counts);
        while lengths.iter().any(|&length| length > longest) {
            counts
                .iter_mut()
                .for_each(|count| *count = count.div_ceil(2));
            lengths = depths(&counts);
        }
        let (mut words, mut next) = (vec![0; lengths.len()], 0u32);
        for length in 1..=longest {
            for index in (0..lengths.len()).filter(|&index| lengths[index] == length) {
                words[index] = next.reverse_bits() >> (u32::BITS - length);
                next += 1;
            }
            next *= 2;
        }
        Self { lengths, words }
    }

    fn put(&self, letter: Letter, out: &mut Bits) {
        let length = self.lengths[letter.index];
        out.put(
            self.words[letter.index] | letter.extra << length,
            length + letter.extra_bits,
        );
    }
}

/// How deep each letter lies in Huffman's tree; 0 if it is never used.
fn depths(counts: &[u32]) -> Vec<u32> {
    let used = counts
        .iter()
        .copied()
        .zip(0..)
        .filter(|&(count, _)| count > 0);
    let mut roots: BinaryHeap<Reverse<(u32, usize)>> = used.map(Reverse).collect();
    let mut parents = vec![None; counts.len()];
    while let (Some(Reverse(a)), Some(Reverse(b))) = (roots.pop(), roots.pop()) {
        let parent = parents.len();
        (parents[a.1], parents[b.1]) = (Some(parent), Some(parent));
        parents.push(None);
        roots.push(Reverse((a.0 + b.0, parent)));
    }
    let ancestors = |leaf: usize| std::iter::successors(parents[leaf], |&node| parents[node]);
    (0..counts.len())
        .map(|leaf| ancestors(leaf).count() as u32)
        .collect()
}

/// Bytes that are filled from their lowest bit up.
#[derive(Default)]
struct Bits {
    bytes: Vec<u8>,
    pending: u64,
    held: u32,
}

impl Bits {
    fn put(&mut self, value: u32, bits: u32) {
        self.pending |= u64::from(value) << self.held;
        self.held += bits;
        if self.held >= 32 {
            self.bytes.extend((self.pending as u32).to_le_bytes());
            (self.pending, self.held) = (self.pending >> 32, self.held - 32);
        }
    }

    fn finish(mut self) -> Vec<u8> {
        self.bytes
            .extend(&self.pending.to_le_bytes()[..self.held.div_ceil(8) as usize]);
        self.bytes
    }
}
