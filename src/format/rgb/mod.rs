//! Terrain-RGB and Terrarium images.
