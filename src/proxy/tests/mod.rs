//! The request path, driven in memory.
