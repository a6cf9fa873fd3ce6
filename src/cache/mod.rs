//! Freshness rules, single flight and the stores.

pub mod disk;
pub mod redis;
pub mod store;
mod trouble;
