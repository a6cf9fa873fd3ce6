//! Adaptive bitrate for 3D terrain: an edge proxy that thins tiles to each client's bandwidth.
//!
//! The product is the `terrapace` command, and [`main`] is this library's whole API.
//! `docs/architecture.md` explains the modules.

mod cache;
mod cli;
mod config;
mod dem;
mod format;
#[cfg(test)]
mod golden;
mod http;
mod ladder;
#[cfg(test)]
mod layout;
mod proxy;
#[cfg(test)]
mod rig;
mod runtime;
mod seed;
mod server;
mod service;
mod source;
mod tier;

pub use cli::main;

/// The codecs and the request path, for this repository's benchmarks, fuzz targets and fixture generator.
/// Not an API: anything here may change in any release.
#[cfg(feature = "internals")]
#[doc(hidden)]
pub mod internals {
    pub use crate::format::*;
    pub use crate::http::coding;

    pub mod elevation {
        pub use crate::config::Kind as Format;
        pub use crate::dem::{Dem, Options, Settings, Tileset};
    }

    pub mod record {
        pub use crate::cache::record::read_original;
        pub use crate::ladder::record::{read_rungs, write_rungs};
    }

    pub mod proxy {
        pub use crate::config::Config;
        pub use crate::http::error::HttpError;
        pub use crate::proxy::{Instance, Peer, Proxy};
        pub use crate::source::{Reply, Request, Source};
    }
}
