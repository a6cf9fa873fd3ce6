//! Rungs: their quality, making them once, choosing one, and their ETags.
//!
//! A tile's *ladder* is its original, rung 0, and four coarser versions of it, rungs 1 to 4. A
//! format says how they are made by giving its tiles a [`Ladder`].

mod allowed;
mod choice;
mod etag;
mod make;
pub mod record;
mod rung;
mod tile;
mod variant;

pub use self::allowed::{Allowed, RungPreference};
pub use self::choice::{Choice, Situation, choose};
pub use self::etag::{ETag, Versions};
pub use self::make::{RungMaker, ladder_hash};
pub use self::rung::{Ladder, Quality, Rung, Selected, StreamThinner};
pub use self::tile::{Rungs, WithLadder, inherited_rung};
pub use self::variant::{Variant, VariantKey};
