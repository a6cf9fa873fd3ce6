//! quantized-mesh-1.0 tiles.
