//! File names, and the place on the ground that each stands for.

use std::fmt;

/// Added to x so that the format's own names need no sign.
const BIAS: i32 = 500;
/// The easting of the format's origin, 10 m east of the central meridian.
const ORIGIN: f64 = 500_010.0;

/// A UTM zone. South of the equator, y counts from UTM's false origin, 10,000 km south of it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Zone {
    /// From 1 to 60.
    pub number: u8,
    pub south: bool,
}

impl Zone {
    /// As the header and the index have it: negative in the south.
    pub fn signed(self) -> i8 {
        self.number as i8 * if self.south { -1 } else { 1 }
    }
}

/// A tile's address. It prints as `472L633h.tvg` wherever the format has a name for it, and as
/// `472_33N_633h.tvg` elsewhere: outside zones 1 to 26 north, or where x or y is negative.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Name {
    pub zone: Zone,
    /// From 1 to 26.
    pub order: u8,
    pub y: i32,
    pub x: i32,
}

impl Name {
    /// The tile that has this UTM position, with `resolution` metres between its points.
    pub fn containing(zone: Zone, order: u8, resolution: u32, easting: f64, northing: f64) -> Self {
        let width = width(order, resolution);
        Self {
            zone,
            order,
            x: (((easting - ORIGIN) / width).floor() as i32).saturating_add(BIAS),
            y: (northing / width).floor() as i32,
        }
    }

    /// The easting and northing of the south-west corner.
    pub fn corner(&self, resolution: u32) -> (f64, f64) {
        let width = width(self.order, resolution);
        let east = f64::from(self.x) - f64::from(BIAS);
        (ORIGIN + east * width, f64::from(self.y) * width)
    }

    /// Reads a file name. Each tile has exactly one, so other spellings are refused.
    pub fn parse(file: &str) -> Option<Self> {
        let (place, order) = split_order(file)?;
        let (x, zone, y) = match place.split_once('_') {
            Some((x, rest)) => {
                let (zone, y) = rest.split_once('_')?;
                let zone = Zone {
                    number: zone.strip_suffix(['N', 'S'])?.parse().ok()?,
                    south: zone.ends_with('S'),
                };
                (x, zone, y)
            }
            None => {
                let at = place.find(|letter: char| letter.is_ascii_uppercase())?;
                let zone = Zone {
                    number: place.as_bytes()[at] - b'A' + 1,
                    south: false,
                };
                (&place[..at], zone, &place[at + 1..])
            }
        };
        let (x, y) = (x.parse().ok()?, y.parse().ok()?);
        let name = Self { zone, order, x, y };
        ((1..=60).contains(&zone.number) && name.to_string() == file).then_some(name)
    }
}

impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { zone, order, x, y } = *self;
        let order = char::from(b'a' - 1 + order);
        if zone.south || zone.number > 26 || x < 0 || y < 0 {
            let half = if zone.south { 'S' } else { 'N' };
            write!(f, "{x}_{}{half}_{y}{order}.tvg", zone.number)
        } else {
            write!(f, "{x}{}{y}{order}.tvg", char::from(b'A' - 1 + zone.number))
        }
    }
}

fn width(order: u8, resolution: u32) -> f64 {
    f64::from(resolution) * 2f64.powi(order.into())
}

/// The order in a path that ends in a digit, the order's letter and `.tvg`.
pub(super) fn order_in(path: &str) -> Option<u8> {
    split_order(path).map(|(_, order)| order)
}

fn split_order(path: &str) -> Option<(&str, u8)> {
    let stem = path.strip_suffix(".tvg")?;
    match stem.as_bytes() {
        [.., b'0'..=b'9', letter @ b'a'..=b'z'] => {
            Some((&stem[..stem.len() - 1], letter - b'a' + 1))
        }
        _ => None,
    }
}
