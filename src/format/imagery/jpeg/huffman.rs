//! The shortest Huffman code that JPEG allows for given counts of symbols.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

const LONGEST: u8 = 16;
/// No word may be all ones, so this extra symbol takes that word.
const RESERVED: usize = 256;

/// One Huffman table.
pub struct Code {
    /// Each symbol's word, and its length in bits.
    pub words: [(u16, u8); 256],
    /// As a file states it: the number of words of each length, and then their symbols.
    pub definition: Vec<u8>,
}

impl Code {
    pub fn fitting(counts: &[u32; 256]) -> Self {
        let mut leaves: Vec<_> = (0..256)
            .map(|symbol| (symbol, counts[symbol]))
            .filter(|&(_, count)| count > 0)
            .collect();
        leaves.push((RESERVED, 0));
        let mut sorted = loop {
            let lengths = depths(leaves.iter().map(|&(_, count)| count));
            if lengths.iter().all(|&length| length <= LONGEST) {
                break Vec::from_iter(
                    lengths
                        .into_iter()
                        .zip(leaves.iter().map(|&(symbol, _)| symbol)),
                );
            }
            // Counts that are more alike give a shallower tree.
            leaves
                .iter_mut()
                .for_each(|(_, count)| *count = count.div_ceil(2));
        };
        sorted.sort_unstable();
        let mut code = Self {
            words: [(0, 0); 256],
            definition: vec![0; LONGEST.into()],
        };
        let (mut word, mut last) = (0u32, 0);
        for (length, symbol) in sorted.into_iter().filter(|&(_, symbol)| symbol != RESERVED) {
            word <<= length - std::mem::replace(&mut last, length);
            code.words[symbol] = (word as u16, length);
            code.definition[usize::from(length) - 1] += 1;
            code.definition.push(symbol as u8);
            word += 1;
        }
        code
    }
}

/// The depth of each leaf in Huffman's tree.
fn depths(counts: impl Iterator<Item = u32>) -> Vec<u8> {
    let mut lightest: BinaryHeap<_> = counts.zip(0..).map(Reverse).collect();
    let leaves = lightest.len();
    let mut parents = vec![0; leaves];
    while let (Some(Reverse((a, first))), Some(Reverse((b, second)))) =
        (lightest.pop(), lightest.pop())
    {
        let joined = parents.len();
        (parents[first], parents[second]) = (joined, joined);
        parents.push(0);
        lightest.push(Reverse((a + b, joined)));
    }
    let mut depths = vec![0; parents.len()];
    for node in (0..parents.len() - 1).rev() {
        depths[node] = depths[parents[node]] + 1;
    }
    depths.truncate(leaves);
    depths
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_word_is_too_long_or_all_ones_or_the_start_of_another() {
        let doubling = std::array::from_fn(|symbol| if symbol < 24 { 1 << symbol } else { 0 });
        let single = std::array::from_fn(|symbol| u32::from(symbol == 7));
        for counts in [doubling, single, [5; 256]] {
            let code = Code::fitting(&counts);
            let used = (0..256).filter(|&symbol| counts[symbol] > 0);
            let words: Vec<_> = used
                .map(|symbol| code.words[symbol])
                .map(|(word, length)| format!("{word:0width$b}", width = length.into()))
                .collect();
            for word in &words {
                assert!(word.len() <= 16 && word.contains('0'), "{word}");
                assert_eq!(
                    words.iter().filter(|other| other.starts_with(word)).count(),
                    1
                );
            }
        }
    }
}
