//! Pictures of the rungs of a tile, side by side.
