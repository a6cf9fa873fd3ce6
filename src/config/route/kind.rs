//! The kinds of route, as the config names them. `service::kinds` says what each does.

use std::fmt;
use std::str::FromStr;

/// Stands in the table for `methods` that write.
pub const WRITES: &str = "methods` beyond `GET` and `HEAD";

macro_rules! kinds {
    ($($kind:ident: $name:literal, $keys:expr;)+) => {
        /// The protocol that a route speaks.
        #[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
        pub enum Kind { $($kind),+ }

        /// Each kind, its name, and those of the keys for particular kinds that it takes.
        const KINDS: &[(Kind, &str, &[&str])] = &[$((Kind::$kind, $name, &$keys)),+];
    };
}

kinds! {
    Tv4f: "tv4f", ["flags"];
    QuantizedMesh: "quantized-mesh", ["tolerance", "prefetch"];
    Esri: "esri", ["tolerance", "safe_tilemaps", "imagery", "keep_format", "prefetch"];
    Tms: "tms", ["tolerance", "encoding", "imagery", "keep_format", "prefetch"];
    TerrainRgb: "terrain-rgb", ["tolerance", "encoding", "prefetch"];
    Imagery: "imagery", ["keep_format", "prefetch"];
    Http: "http", [WRITES];
}

impl Kind {
    /// Part of every cache key, so it never changes.
    pub fn name(self) -> &'static str {
        KINDS[self as usize].1
    }

    /// Whether its tiles can be made from heights.
    pub fn holds_heights(self) -> bool {
        !matches!(self, Self::Imagery | Self::Http)
    }

    /// Whether it takes one of the keys for particular kinds.
    pub fn takes(self, key: &str) -> bool {
        KINDS[self as usize].2.contains(&key)
    }

    /// All the names, for a message.
    pub fn names() -> String {
        KINDS
            .iter()
            .map(|(_, name, _)| *name)
            .collect::<Vec<_>>()
            .join(", ")
    }
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.pad(self.name())
    }
}

impl FromStr for Kind {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let plain = |text: &str| {
            text.to_lowercase()
                .replace("ised", "ized")
                .replace(|c: char| !c.is_alphanumeric(), "")
        };
        let found = KINDS.iter().find(|(_, name, _)| plain(name) == plain(text));
        found
            .map(|(kind, ..)| *kind)
            .ok_or_else(|| format!("{text:?} is not a kind; the kinds are {}", Self::names()))
    }
}
