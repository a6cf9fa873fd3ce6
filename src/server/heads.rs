//! Counting the memory of request heads that are not yet whole, which only the HTTP library sees.

use crate::http::error::HttpError;
use crate::runtime::Charge;

/// A head up to this size is let in even when memory is exhausted, so that hits go on.
pub const USUAL_HEAD: u64 = 8 << 10;
/// A decoded HTTP/2 head of tiny fields takes this many times `limits.headers`.
const MAX_DECODED: u64 = 8;

const PREFACE: usize = 24;
const FRAME_HEADER: usize = 9;
const HEADERS: u8 = 1;
const CONTINUATION: u8 = 9;
const END_HEADERS: u8 = 4;

pub struct Heads {
    charge: Charge,
    frames: Frames,
    /// Why the connection must end, if it is for want of memory.
    pub refusal: Option<Box<HttpError>>,
}

/// Follows HTTP/2's frames just far enough to tell when a head goes on in a later one.
struct Frames {
    /// The header of the present frame, and how much of it has come.
    header: [u8; FRAME_HEADER],
    filled: usize,
    /// The bytes that are left of the present frame's payload.
    left: usize,
    in_head: bool,
}

impl Heads {
    pub fn new(charge: Charge) -> Self {
        Self {
            charge,
            frames: Frames::new(),
            refusal: None,
        }
    }

    /// For HTTP/1, whose read buffer grows to twice the longest `head` and stays so.
    pub fn has_room_for(&mut self, head: u64) -> bool {
        self.raise_to(2 * head.saturating_sub(USUAL_HEAD))
    }

    /// For HTTP/2, where a few `bytes` can stand for many fields. So a head that is left
    /// unfinished counts as the worst that the limit `longest` allows.
    pub fn has_room_after(&mut self, bytes: &[u8], longest: u64) -> bool {
        self.frames.feed(bytes);
        if self.frames.in_head {
            return self.raise_to(longest.saturating_mul(MAX_DECODED));
        }
        self.charge.release();
        true
    }

    fn raise_to(&mut self, bytes: u64) -> bool {
        if bytes > self.charge.bytes() {
            let more = bytes - self.charge.bytes();
            self.refusal = self.charge.grow(more as usize).err().map(Box::new);
        }
        self.refusal.is_none()
    }
}

impl Frames {
    fn new() -> Self {
        Self {
            header: [0; FRAME_HEADER],
            filled: FRAME_HEADER,
            left: PREFACE,
            in_head: false,
        }
    }

    fn feed(&mut self, mut bytes: &[u8]) {
        while !bytes.is_empty() {
            if self.filled < FRAME_HEADER {
                let (part, rest) = bytes.split_at(bytes.len().min(FRAME_HEADER - self.filled));
                self.header[self.filled..][..part.len()].copy_from_slice(part);
                (self.filled, bytes) = (self.filled + part.len(), rest);
                let [high, middle, low, ..] = self.header;
                self.left = u32::from_be_bytes([0, high, middle, low]) as usize;
            }
            let skipped = self.left.min(bytes.len());
            (self.left, bytes) = (self.left - skipped, &bytes[skipped..]);
            // The library decodes a frame once all of it has come.
            if self.filled == FRAME_HEADER && self.left == 0 {
                if let [_, _, _, HEADERS | CONTINUATION, flags, ..] = self.header {
                    self.in_head = flags & END_HEADERS == 0;
                }
                self.filled = 0;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_head_is_open_from_its_first_frame_to_its_last_however_the_bytes_are_split() {
        let mut stream = vec![HEADERS; PREFACE];
        // Whether a head is open after each byte.
        let mut expected = vec![false; PREFACE];
        for (kind, flags, length, is_open) in [
            (4, 0, 0, false),
            (HEADERS, END_HEADERS, 300, false),
            (HEADERS, 0, 20, true),
            (CONTINUATION, 0, 0, true),
            (0, END_HEADERS, 5, true),
            (CONTINUATION, END_HEADERS, 70, false),
            (0, 0, 9, false),
        ] {
            stream.extend(&u32::to_be_bytes(length)[1..]);
            stream.extend([kind, flags, 0, 0, 0, 1]);
            stream.extend(vec![HEADERS; length as usize]);
            expected.resize(stream.len() - 1, expected[expected.len() - 1]);
            expected.push(is_open);
        }
        for size in 1..=stream.len() {
            let mut frames = Frames::new();
            for (piece, expected) in stream.chunks(size).zip(expected.chunks(size)) {
                frames.feed(piece);
                assert_eq!(Some(&frames.in_head), expected.last(), "pieces of {size}");
            }
        }
    }
}
