//! The command line.

pub mod convert;
pub mod inspect;
