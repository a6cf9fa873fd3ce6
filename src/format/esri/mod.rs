//! The documents of an Esri tile service.

mod fault;
mod root;
mod system;
mod tilemap;

pub use self::fault::Fault;
pub use self::root::{Root, RootChanges};
pub use self::system::DEGREE;
pub use self::tilemap::{Tilemap, Window};
