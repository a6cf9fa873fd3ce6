//! Adaptive bitrate for 3D terrain.

mod cache;
mod cli;
mod format;
mod source;

/// The codecs, for this repository's benchmarks, fuzz targets and fixture generator.
/// Not an API: anything here may change in any release.
#[cfg(feature = "internals")]
#[doc(hidden)]
pub mod internals {
    pub use crate::format::*;
}
