//! The cache that a fleet shares.
