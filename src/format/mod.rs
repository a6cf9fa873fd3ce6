//! Codecs and thinning: pure functions over bytes, with no I/O, no async and no clock.

pub mod capabilities;
pub mod coord;
pub mod esri;
pub mod frozen;
pub mod grid;
pub mod image;
pub mod imagery;
pub mod lerc;
pub mod mesh;
pub mod pmtiles;
pub mod raster;
pub mod rgb;
pub mod template;
pub mod text;
pub mod tilejson;
pub mod tms;
pub mod tv4f;

pub use crate::config::COARSEST;
pub use crate::runtime::decode::{Error, Limits};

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
