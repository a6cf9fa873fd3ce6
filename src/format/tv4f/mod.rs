//! TopoVista tiles, version 4F.
//!
//! The record framing follows the published format. The flag values, the value encoding and the
//! shape of the error tree are this project's own, and `docs/tv4f.md` describes them.

mod header;
mod index;
mod ladder;
mod layout;
mod name;
mod record;
mod stream;
mod surface;
mod tile;
mod tree;
mod value;

#[cfg(any(test, feature = "internals"))]
pub mod sample;
#[cfg(test)]
mod tests;

pub use header::Header;
pub use index::Index;
pub use ladder::{Cut, Dialect, Dropped, Flags, Role};
pub use layout::Layout;
pub use name::{Name, Zone};
pub use record::{Record, RecordCodec, records};
pub use stream::Thinner;
pub use surface::Surface;
pub use tile::{Packing, Tile};

/// The stored height that marks missing data, whatever the granularity.
pub const VOID: i32 = -1000;

/// The highest order that a file name can express, with the letter `z`.
const MAX_ORDER: u8 = 26;

/// Whether `bytes` begin like a TV4F record.
pub fn recognise(bytes: &[u8]) -> bool {
    bytes.starts_with(record::MAGIC)
}
