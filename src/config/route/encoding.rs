//! The values of a route's `encoding`.

use std::str::FromStr;

/// Both encodings read red, green and blue as one 24-bit number, the code.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Encoding {
    /// Tenths of a metre above -10,000 m.
    Mapbox,
    /// 256ths of a metre above -32,768 m.
    Terrarium,
}

impl Encoding {
    /// The name in TileJSON and in a route's `encoding`.
    pub fn name(self) -> &'static str {
        match self {
            Self::Mapbox => "mapbox",
            Self::Terrarium => "terrarium",
        }
    }

    /// The name in the texts that ETags are hashed from.
    pub fn frozen_name(self) -> &'static str {
        match self {
            Self::Mapbox => "Mapbox",
            Self::Terrarium => "Terrarium",
        }
    }
}

impl FromStr for Encoding {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        [Self::Mapbox, Self::Terrarium]
            .into_iter()
            .find(|encoding| encoding.name().eq_ignore_ascii_case(text.trim()))
            .ok_or_else(|| {
                format!("{text:?} is not an encoding; the encodings are mapbox and terrarium")
            })
    }
}
