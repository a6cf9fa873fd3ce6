//! Where originals come from.

pub mod elevation;
