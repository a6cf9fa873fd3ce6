//! Elevation models and archives as origins of tiles.
//!
//! From the bottom up: a `reader` decodes the blocks of a file, a mosaic or a set of tiles; the
//! `pyramid` gives its heights at any resolution; a `surface` places those on the Earth, and a
//! `model` stacks surfaces; a `view` samples them on a map's lattice; a `tileset` encodes the
//! samples as the tiles and documents of one format. A route asks a tileset for one path at a
//! time, and `export` for all of them. Everything here blocks.

mod archive;
mod blend;
mod crs;
mod error;
pub mod export;
mod geoid;
mod memo;
mod model;
mod open;
mod options;
mod parts;
mod patch;
mod pyramid;
mod reader;
pub mod remote;
#[cfg(test)]
pub mod sample;
mod sampler;
mod sqlite;
mod storage;
mod surface;
mod tileset;
pub mod turn;
mod view;

pub use self::archive::{Archive, Content};
pub use self::crs::{Crs, CrsUnit, unit_of_epsg};
pub use self::error::Error;
pub use self::geoid::Geoid;
pub use self::model::Dem;
pub use self::open::{Opened, is_mosaic, is_read_by_ranges, is_vrt};
pub use self::options::Options;
pub use self::patch::Rect;
pub use self::reader::tiles;
pub use self::tileset::{KINDS, Settings, Tileset};
