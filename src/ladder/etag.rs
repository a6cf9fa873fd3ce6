//! The ETags of tiles, which name the version, the rung and the content coding.

use std::fmt;

use http::HeaderValue;

use crate::format::COARSEST;
use crate::http::coding::Coding;
use crate::http::headers;

const CODINGS: [(Coding, &str); 3] = [
    (Coding::Identity, "id"),
    (Coding::Gzip, "gz"),
    (Coding::Brotli, "br"),
];

/// The parts of a tile's ETag.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct ETag {
    pub version: u64,
    pub rung: u8,
    pub coding: Coding,
    pub selector: u32,
}

/// The versions that a tile's ETags carry. A change to its ladder leaves that of rung 0 alone.
#[derive(Debug, Clone, Copy)]
pub struct Versions {
    whole: u64,
    thinned: u64,
}

impl Versions {
    pub fn new(original: u64, ladder_fingerprint: u64) -> Self {
        Self {
            whole: original,
            thinned: original ^ ladder_fingerprint,
        }
    }

    pub fn of(self, rung: u8) -> u64 {
        if rung == 0 { self.whole } else { self.thinned }
    }

    pub fn is_current(self, tag: &ETag) -> bool {
        tag.version == self.of(tag.rung)
    }
}

impl ETag {
    /// Also reads a tag that has lost its quotes, or that a front end has weakened.
    pub fn parse(text: &str) -> Option<Self> {
        let mut parts = text.trim_start_matches("W/").trim_matches('"').split('-');
        let version = u64::from_str_radix(parts.next()?, 16).ok()?;
        let (rung, name) = parts.next()?.split_at_checked(1)?;
        let selector = parts
            .next()
            .map_or(Some(0), |selector| u32::from_str_radix(selector, 16).ok())?;
        let (coding, _) = CODINGS.into_iter().find(|(_, known)| *known == name)?;
        Some(Self {
            version,
            rung: rung.parse().ok().filter(|&rung| rung <= COARSEST)?,
            coding,
            selector,
        })
    }

    pub fn header(self) -> HeaderValue {
        headers::value(self.to_string())
    }
}

impl fmt::Display for ETag {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let name = CODINGS
            .iter()
            .find(|(coding, _)| *coding == self.coding)
            .map_or("", |(_, name)| name);
        write!(f, "\"{:x}-{}{name}", self.version, self.rung)?;
        if self.selector != 0 {
            write!(f, "-{:x}", self.selector)?;
        }
        f.write_str("\"")
    }
}
