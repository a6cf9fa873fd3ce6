//! What every decoder of outside bytes shares: its errors, its limits, and text encodings.

use std::borrow::Cow;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};

/// Why bytes from outside were refused.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum Error {
    /// The bytes are not what they should be. The text says what was found, and where.
    #[error("{0}")]
    Malformed(String),
    /// The bytes may be valid, but reading them would pass a limit.
    #[error("{what} exceeds `limits.{key}` ({limit}); raise that limit if this is expected")]
    TooLarge {
        what: &'static str,
        key: &'static str,
        limit: usize,
    },
}

impl Error {
    pub fn malformed(cause: impl std::fmt::Display) -> Self {
        Self::Malformed(cause.to_string())
    }
}

/// Bounds on what decoding one body may cost.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Limits {
    /// The most bytes that a body may take once inflated or decoded to samples.
    pub inflated: usize,
    /// The deepest nesting of JSON and XML.
    pub depth: usize,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            inflated: 128 << 20,
            depth: 64,
        }
    }
}

impl Limits {
    /// Refuses `what` if it would take more than the inflated limit. Call it before allocating.
    pub fn check_size(&self, what: &'static str, bytes: u64) -> Result<(), Error> {
        if bytes > self.inflated as u64 {
            return Err(self.too_large(what));
        }
        Ok(())
    }

    /// Refuses `what` if it is nested deeper than the limit.
    pub fn check_depth(&self, what: &'static str, depth: usize) -> Result<(), Error> {
        if depth > self.depth {
            return Err(Error::TooLarge {
                what,
                key: "depth",
                limit: self.depth,
            });
        }
        Ok(())
    }

    pub fn too_large(&self, what: &'static str) -> Error {
        Error::TooLarge {
            what,
            key: "inflated",
            limit: self.inflated,
        }
    }
}

/// The encoding that the first bytes show, and the length of the byte-order mark. UTF-16 without
/// a mark is known by the zero beside its first character, which is ASCII in every format here.
pub fn sniff(bytes: &[u8]) -> Option<(&'static Encoding, usize)> {
    Encoding::for_bom(bytes).or(match bytes {
        [1..=255, 0, ..] => Some((UTF_16LE, 0)),
        [0, 1..=255, ..] => Some((UTF_16BE, 0)),
        _ => None,
    })
}

/// Decodes UTF-8 or UTF-16, with or without a byte-order mark.
pub fn decode(bytes: &[u8]) -> Result<Cow<'_, str>, Error> {
    decode_or(bytes, UTF_8)
}

/// Like [`decode`], for a document that declares an encoding of its own.
pub fn decode_or<'a>(bytes: &'a [u8], declared: &'static Encoding) -> Result<Cow<'a, str>, Error> {
    let (encoding, mark) = sniff(bytes).unwrap_or((declared, 0));
    let bytes = &bytes[mark..];
    encoding
        .decode_without_bom_handling_and_without_replacement(bytes)
        .ok_or_else(|| {
            let (lossy, _) = encoding.decode_without_bom_handling(bytes);
            let line = lossy
                .lines()
                .position(|line| line.contains('\u{fffd}'))
                .unwrap_or(0)
                + 1;
            Error::malformed(format!(
                "line {line} is not valid {}; save the text as UTF-8",
                encoding.name()
            ))
        })
}
