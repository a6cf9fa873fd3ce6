//! Codecs and thinning: pure functions over bytes, with no I/O, no async and no clock.

pub mod coding;
pub mod esri;
pub mod frozen;
pub mod grid;
pub mod image;
pub mod lerc;
pub mod mesh;
pub mod picture;
pub mod raster;
pub mod rgb;
pub mod rope;
pub mod template;
pub mod text;
pub mod tms;
pub mod tv4f;

/// The coarsest rung. Rung 0 is the original.
pub const COARSEST: u8 = 4;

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

/// A coarser tile, in the format of its original.
#[derive(Debug, Clone, PartialEq)]
pub struct Thinned {
    pub bytes: Vec<u8>,
    /// No point of this tile is further from the original than this, in metres.
    pub max_error: f64,
}

/// What thinning to one of the rungs 1 to 4 came to.
#[derive(Debug, Clone, PartialEq)]
pub enum Outcome {
    Thinned(Thinned),
    /// The result was no smaller than the next finer rung, which stands in for it.
    NoGain,
    /// The result failed its check, or the tile cannot be thinned safely.
    Rejected(String),
}
