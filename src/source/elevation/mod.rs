//! Elevation files as upstreams.
