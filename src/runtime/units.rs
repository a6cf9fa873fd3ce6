//! Rates, sizes and durations as people type them.

use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use serde::de::{self, Deserialize, Deserializer};

/// A bandwidth.
#[derive(Debug, Clone, Copy, PartialEq, PartialOrd)]
pub struct Rate {
    pub bytes_per_second: f64,
}

/// A number of bytes.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Size(pub u64);

/// A length of time.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Time(pub Duration);

impl FromStr for Rate {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        const ALLOWED: &str = "write a number and kbit, Mbit, Gbit, kB or MB, such as \"256kbit\"";
        let (number, unit) =
            split(text).map_err(|why| format!("{text:?} is not a rate: {why}; {ALLOWED}"))?;
        let lower = unit.to_ascii_lowercase();
        let per_second = ["/sec", "/s", "ps"]
            .into_iter()
            .find(|end| lower.ends_with(end));
        let (scale, base) = prefix(&unit[..unit.len() - per_second.map_or(0, str::len)]);
        let shouted = per_second.is_some() && !unit.contains(char::is_lowercase);
        let bits = match (base, base.to_ascii_lowercase().as_str()) {
            (_, "bit" | "bits") => true,
            (_, "byte" | "bytes") => false,
            ("b", _) if per_second.is_some() => true,
            ("B", _) if !shouted => false,
            (_, "b" | "") => {
                return Err(format!(
                    "{text:?} could mean bits or bytes a second; {ALLOWED}"
                ));
            }
            _ => return Err(format!("{text:?} has an unknown unit; {ALLOWED}")),
        };
        let bytes_per_second = number * scale / if bits { 8.0 } else { 1.0 };
        if !(1.0..=1e15).contains(&bytes_per_second) {
            return Err(format!(
                "{text:?} is out of range: a rate is at least 8bit; leave it out for no limit"
            ));
        }
        Ok(Self { bytes_per_second })
    }
}

impl FromStr for Size {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        const ALLOWED: &str =
            "write a number and B, kB, MB, GB, KiB, MiB or GiB, such as \"256MiB\"";
        let (number, unit) =
            split(text).map_err(|why| format!("{text:?} is not a size: {why}; {ALLOWED}"))?;
        let (scale, base) = prefix(&unit);
        match base.to_ascii_lowercase().as_str() {
            "b" | "byte" | "bytes" => {}
            "" if unit.is_empty() || unit.ends_with('i') => {}
            "" => {
                return Err(format!(
                    "{text:?} could mean powers of 1000 or of 1024; {ALLOWED}"
                ));
            }
            _ => return Err(format!("{text:?} has an unknown unit; {ALLOWED}")),
        }
        match number * scale {
            bytes if bytes < 1e18 => Ok(Self(bytes.round() as u64)),
            _ => Err(format!("{text:?} is too large")),
        }
    }
}

impl FromStr for Time {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        const ALLOWED: &str = "write a number and ms, s, min, h or d, such as \"250ms\"";
        const LONGEST: Duration = Duration::from_secs(100 * 365 * 86_400);
        let tidy = match split(text) {
            Ok((_, unit)) if unit == "M" => {
                return Err(format!("{text:?} could mean minutes or months; {ALLOWED}"));
            }
            Ok((number, unit)) => format!("{number}{}", unit.to_lowercase()),
            Err(why) => return Err(format!("{text:?} is not a duration: {why}; {ALLOWED}")),
        };
        match humantime::parse_duration(&tidy) {
            Ok(duration) => Ok(Self(duration.min(LONGEST))),
            Err(_) => Err(format!("{text:?} is not a duration; {ALLOWED}")),
        }
    }
}

/// Splits `1,5 GB` into its number and its unit, which loses any spaces.
fn split(text: &str) -> Result<(f64, String), String> {
    let text = text.trim();
    let end = text.find(|c: char| !c.is_ascii_digit() && !".,_".contains(c));
    let (number, unit) = text.split_at(end.unwrap_or(text.len()));
    if let Some((whole, part)) = number.split_once(',')
        && part.len() == 3
        && whole != "0"
    {
        return Err(format!(
            "{number} could mean {whole}{part} or {whole}.{part}"
        ));
    }
    let number = number.replace(',', ".").replace('_', "").parse();
    let number = number.map_err(|_| "it does not begin with a positive number")?;
    Ok((number, unit.split_whitespace().collect()))
}

/// Splits a decimal or binary prefix from a unit.
fn prefix(unit: &str) -> (f64, &str) {
    let first = unit.bytes().next().map(|byte| byte.to_ascii_lowercase());
    let Some(power) = b"kmgt".iter().position(|&letter| Some(letter) == first) else {
        return (1.0, unit);
    };
    match unit[1..].strip_prefix(['i', 'I']) {
        Some(base) => (1024f64.powi(power as i32 + 1), base),
        None => (1000f64.powi(power as i32 + 1), &unit[1..]),
    }
}

/// Writes `amount` in the largest of `units` that leaves at least 1.
fn scaled(f: &mut fmt::Formatter, mut amount: f64, step: f64, units: [&str; 4]) -> fmt::Result {
    let mut unit = 0;
    while amount >= step && unit + 1 < units.len() {
        amount /= step;
        unit += 1;
    }
    write!(f, "{}{}", (amount * 100.0).round() / 100.0, units[unit])
}

impl fmt::Display for Rate {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        scaled(
            f,
            self.bytes_per_second * 8.0,
            1000.0,
            ["bit", "kbit", "Mbit", "Gbit"],
        )
    }
}

impl fmt::Display for Size {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self.0 % 1024 {
            0 => scaled(f, self.0 as f64, 1024.0, ["B", "KiB", "MiB", "GiB"]),
            _ => scaled(f, self.0 as f64, 1000.0, ["B", "kB", "MB", "GB"]),
        }
    }
}

impl fmt::Display for Time {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        humantime::format_duration(self.0).fmt(f)
    }
}

/// Deserializes through `FromStr`. A bare number is tried as text, so its error is the type's own.
pub fn parsed<'de, D: Deserializer<'de>, T: FromStr<Err = String>>(from: D) -> Result<T, D::Error> {
    let text = match toml::Value::deserialize(from)? {
        toml::Value::String(text) => text,
        other => other.to_string(),
    };
    text.parse().map_err(de::Error::custom)
}

macro_rules! deserialize_by_parsing {
    ($($name:ty),+) => {$(
        impl<'de> serde::Deserialize<'de> for $name {
            fn deserialize<D: serde::Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
                $crate::runtime::units::parsed(from)
            }
        }
    )+};
}
pub(crate) use deserialize_by_parsing;

deserialize_by_parsing!(Rate, Size, Time);

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rates_are_read_in_every_clear_spelling() {
        for (text, bytes) in [
            ("256kbit", 32e3),
            ("256 kbps", 32e3),
            (" 256\u{a0}Kbps ", 32e3),
            ("256 KBIT/S", 32e3),
            ("2 Mbit/s", 250e3),
            ("2 Mb/s", 250e3),
            ("1,5 Mbit", 187.5e3),
            ("32kB", 32e3),
            ("32 KiB/s", 32768.0),
            ("1MBps", 1e6),
            ("9600 bps", 1200.0),
        ] {
            assert_eq!(
                text.parse::<Rate>().unwrap().bytes_per_second,
                bytes,
                "{text}"
            );
        }
    }

    #[test]
    fn sizes_and_durations_are_read() {
        assert_eq!("1,5 GB".parse(), Ok(Size(1_500_000_000)));
        assert_eq!("256mib".parse(), Ok(Size(256 << 20)));
        assert_eq!("4096".parse(), Ok(Size(4096)));
        assert_eq!("0,25 s".parse(), Ok(Time(Duration::from_millis(250))));
        assert_eq!("1h 30min".parse(), Ok(Time(Duration::from_secs(5400))));
        assert_eq!("0".parse(), Ok(Time(Duration::ZERO)));
    }

    #[test]
    fn an_ambiguous_spelling_is_told_why() {
        for text in ["256kb", "256k", "256", "2 MBPS"] {
            assert!(
                text.parse::<Rate>().unwrap_err().contains("bits or bytes"),
                "{text}"
            );
        }
        assert!(
            "1,500 GB"
                .parse::<Size>()
                .unwrap_err()
                .contains("1500 or 1.500")
        );
        assert!(
            "2G".parse::<Size>()
                .unwrap_err()
                .contains("1000 or of 1024")
        );
        assert!(
            "5M".parse::<Time>()
                .unwrap_err()
                .contains("minutes or months")
        );
        assert!("0kbit".parse::<Rate>().is_err() && "-1kbit".parse::<Rate>().is_err());
    }
}
