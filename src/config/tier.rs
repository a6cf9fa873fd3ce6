//! The `[tiers.*]` tables.

use std::str::FromStr;
use std::time::Duration;

use serde::Deserialize;

use super::{Rate, Size, Time};
use crate::runtime::units::deserialize_by_parsing;

/// The coarsest rung. Rung 0 is the original.
pub const COARSEST: u8 = 4;

const DEFAULT_TARGET: Duration = Duration::from_millis(500);
const SMALLEST_DEFAULT_BURST: f64 = 2048.0;

/// What one class of clients may have.
#[derive(Debug, Clone, PartialEq)]
pub struct Tier {
    pub name: String,
    pub bandwidth: Bandwidth,
    /// How long the tiles that a client asks for at once may take, beyond the round trip.
    pub target: Duration,
    pub finest: u8,
    pub coarsest: u8,
    /// Metres.
    pub max_error: Option<f64>,
    /// Decibels.
    pub min_psnr: Option<f64>,
    /// Whether an idle link is used to replace thinned tiles.
    pub refine: bool,
    pub max_level: Option<u8>,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Bandwidth {
    Unlimited,
    Paced(Pace),
    /// Rungs follow the measured link, and nothing is paced.
    Auto {
        fallback: Option<Rate>,
    },
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Pace {
    pub rate: Rate,
    pub burst: Size,
}

/// The value of a tier's `rate`.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum RateOrAuto {
    Fixed(Rate),
    Auto,
}

impl FromStr for RateOrAuto {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text.trim().eq_ignore_ascii_case("auto") {
            true => Ok(Self::Auto),
            false => text
                .parse()
                .map(Self::Fixed)
                .map_err(|why| why + ", or \"auto\""),
        }
    }
}

deserialize_by_parsing!(RateOrAuto);

#[derive(Debug, Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct TierTable {
    pub rate: Option<RateOrAuto>,
    pub fallback_rate: Option<Rate>,
    pub burst: Option<Size>,
    pub target: Option<Time>,
    pub rungs: Option<Rungs>,
    pub max_error: Option<Metres>,
    pub min_psnr: Option<f64>,
    pub refine: Option<bool>,
    pub max_level: Option<u8>,
}

#[derive(Debug, Deserialize)]
#[serde(try_from = "Vec<i64>")]
pub struct Rungs(u8, u8);

impl TryFrom<Vec<i64>> for Rungs {
    type Error = &'static str;

    fn try_from(pair: Vec<i64>) -> Result<Self, Self::Error> {
        match pair[..] {
            [finest, coarsest]
                if 0 <= finest && finest <= coarsest && coarsest <= COARSEST.into() =>
            {
                Ok(Self(finest as u8, coarsest as u8))
            }
            _ => Err(
                "`rungs` is the finest and then the coarsest allowed, each from 0 to 4, such as [0, 4]",
            ),
        }
    }
}

#[derive(Debug, Deserialize)]
#[serde(try_from = "f64")]
pub struct Metres(f64);

impl TryFrom<f64> for Metres {
    type Error = &'static str;

    fn try_from(metres: f64) -> Result<Self, Self::Error> {
        match metres >= 0.0 {
            true => Ok(Self(metres)),
            false => Err("`max_error` is a number of metres, 0 or more"),
        }
    }
}

impl TierTable {
    pub fn resolve(self, name: &str) -> Result<Tier, &'static str> {
        if self.fallback_rate.is_some() && self.rate != Some(RateOrAuto::Auto) {
            return Err("`fallback_rate` only applies to a tier whose `rate` is auto");
        }
        if self
            .min_psnr
            .is_some_and(|decibels| !(0.0..=100.0).contains(&decibels))
        {
            return Err("`min_psnr` is a number of decibels from 0 to 100, such as 30");
        }
        let target = self.target.map_or(DEFAULT_TARGET, |time| time.0);
        let bandwidth = match self.rate {
            None => Bandwidth::Unlimited,
            Some(RateOrAuto::Auto) => Bandwidth::Auto {
                fallback: self.fallback_rate,
            },
            Some(RateOrAuto::Fixed(rate)) => {
                let quarter = rate.bytes_per_second * target.as_secs_f64() / 4.0;
                let burst = self
                    .burst
                    .unwrap_or(Size(quarter.max(SMALLEST_DEFAULT_BURST) as u64));
                Bandwidth::Paced(Pace { rate, burst })
            }
        };
        let Rungs(finest, coarsest) = self.rungs.unwrap_or(Rungs(0, COARSEST));
        Ok(Tier {
            name: name.to_owned(),
            bandwidth,
            target,
            finest,
            coarsest,
            max_error: self.max_error.map(|metres| metres.0),
            max_level: self.max_level,
            min_psnr: self.min_psnr,
            refine: self.refine.unwrap_or(true),
        })
    }
}

impl Tier {
    /// The tier of clients that the config does not mention.
    pub fn unpaced() -> Self {
        Self {
            name: "unpaced".into(),
            bandwidth: Bandwidth::Unlimited,
            target: DEFAULT_TARGET,
            finest: 0,
            coarsest: COARSEST,
            max_error: None,
            min_psnr: None,
            refine: true,
            max_level: None,
        }
    }
}
