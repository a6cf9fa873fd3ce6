//! Elevation files as origins of tiles.
//!
//! From the bottom up: a `reader` decodes a file's blocks; the `pyramid` gives its heights at any
//! resolution; a `view` samples them on a map's lattice; a `tileset` encodes those as the tiles
//! and documents of one format. A route asks a tileset for one path at a time, and `export` for
//! all of them. Everything here blocks.

mod crs;
mod error;
pub mod export;
mod model;
mod options;
mod patch;
mod pyramid;
mod reader;

#[cfg(test)]
mod sample;
mod sqlite;
mod tileset;
mod view;

pub use self::crs::{Crs, CrsUnit, unit_of_epsg};
pub use self::error::Error;
pub use self::model::Dem;
pub use self::options::Options;
pub use self::tileset::{KINDS, Settings, Tileset};
