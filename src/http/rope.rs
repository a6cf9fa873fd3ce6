//! A body in pieces, so that dropping records from a tile copies none.

use std::ops::Range;

use bytes::Bytes;
use smallvec::SmallVec;

/// A body in pieces.
#[derive(Debug, Clone, Default)]
pub struct Rope {
    pieces: SmallVec<[Bytes; 1]>,
    len: usize,
}

impl Rope {
    pub fn len(&self) -> usize {
        self.len
    }

    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    pub fn pieces(&self) -> &[Bytes] {
        &self.pieces
    }

    /// All in one piece. Copies only if there are several.
    pub fn to_bytes(&self) -> Bytes {
        match self.pieces() {
            [only] => only.clone(),
            pieces => pieces.concat().into(),
        }
    }

    pub fn slice(&self, range: Range<usize>) -> Self {
        let mut start = 0;
        let within = |piece: &Bytes| {
            let clamp = |at: usize| at.saturating_sub(start).min(piece.len());
            let part = piece.slice(clamp(range.start)..clamp(range.end));
            start += piece.len();
            part
        };
        self.pieces.iter().map(within).collect()
    }

    pub fn into_pieces(self) -> smallvec::IntoIter<[Bytes; 1]> {
        self.pieces.into_iter()
    }
}

impl FromIterator<Bytes> for Rope {
    fn from_iter<I: IntoIterator<Item = Bytes>>(pieces: I) -> Self {
        let pieces: SmallVec<[Bytes; 1]> = pieces
            .into_iter()
            .filter(|piece| !piece.is_empty())
            .collect();
        Self {
            len: pieces.iter().map(Bytes::len).sum(),
            pieces,
        }
    }
}

impl From<Bytes> for Rope {
    fn from(bytes: Bytes) -> Self {
        [bytes].into_iter().collect()
    }
}

impl From<Vec<u8>> for Rope {
    fn from(mut bytes: Vec<u8>) -> Self {
        bytes.shrink_to_fit();
        Bytes::from(bytes).into()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_slice_equals_that_of_the_joined_bytes() {
        let rope: Rope = ["ab", "", "cde", "f"]
            .into_iter()
            .map(Bytes::from)
            .collect();
        for start in 0..=6 {
            for end in start..=6 {
                assert_eq!(rope.slice(start..end).to_bytes(), "abcdef"[start..end]);
            }
        }
    }
}
