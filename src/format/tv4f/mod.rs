//! TopoVista 4F tiles.
