//! HTTP itself: errors that a client can be told, header syntax, content codings and bodies.

pub mod coding;
pub mod error;
pub mod forwarded;
pub mod headers;
pub mod range;
pub mod rope;
