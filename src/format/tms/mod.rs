//! The documents of a Tile Map Service.
