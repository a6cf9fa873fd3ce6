//! The values of `--bbox` and `--levels`.

use std::ops::RangeInclusive;
use std::str::FromStr;

use crate::dem::Crs;

/// Where Web Mercator's square ends.
const MERCATOR_LATITUDE: f64 = 85.051_128_779_806_6;
/// Points along each side, enough to follow it through a projection.
const STEPS: u8 = 32;

/// West, south, east and north, in the units of some coordinate system.
pub type Bounds = [f64; 4];

/// In degrees. With west beyond east, it lies across the antimeridian.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Area(Bounds);

impl Area {
    pub fn new([west, south, east, north]: Bounds) -> Result<Self, &'static str> {
        if !(west.abs() <= 180.0
            && east.abs() <= 180.0
            && south.abs() <= 90.0
            && north.abs() <= 90.0)
        {
            return Err(
                "west and east are longitudes, from -180 to 180, and south and north latitudes, from -90 to 90",
            );
        }
        if south > north {
            return Err("south lies above north; the order is west, south, east, north");
        }
        Ok(Self([west, south, east, north]))
    }

    /// One box, or one on each side of the antimeridian.
    pub fn in_degrees(self) -> Vec<Bounds> {
        match self.0 {
            [west, south, east, north] if west > east => {
                vec![[west, south, 180.0, north], [-180.0, south, east, north]]
            }
            whole => vec![whole],
        }
    }

    /// The parts of the area that lie inside `frame`.
    pub fn within(self, frame: Bounds) -> impl Iterator<Item = Self> {
        self.in_degrees()
            .into_iter()
            .filter_map(move |[west, south, east, north]| {
                let part = [
                    west.max(frame[0]),
                    south.max(frame[1]),
                    east.min(frame[2]),
                    north.min(frame[3]),
                ];
                (part[0] <= part[2] && part[1] <= part[3]).then_some(Self(part))
            })
    }

    /// Boxes in `crs` that cover the area.
    pub fn project(self, crs: &Crs) -> anyhow::Result<Vec<Bounds>> {
        let degrees = Crs::from_epsg(4326).map_err(anyhow::Error::msg)?;
        let furthest = if crs.code() == Some(3857) {
            MERCATOR_LATITUDE
        } else {
            90.0
        };
        let between = |from: f64, to: f64| {
            (0..=STEPS).map(move |step| from + (to - from) * f64::from(step) / f64::from(STEPS))
        };
        let cover = |[west, south, east, north]: Bounds| {
            between(west, east)
                .flat_map(|x| between(south, north).map(move |y| [x, y.clamp(-furthest, furthest)]))
                .filter_map(|point| degrees.transform(crs, point))
                .map(|[x, y]| [x, y, x, y])
                .reduce(|a, b| {
                    [
                        a[0].min(b[0]),
                        a[1].min(b[1]),
                        a[2].max(b[2]),
                        a[3].max(b[3]),
                    ]
                })
        };
        Ok(self.in_degrees().into_iter().filter_map(cover).collect())
    }
}

impl FromStr for Area {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let numbers: Option<Vec<f64>> = text
            .split(',')
            .map(|number| number.trim().parse().ok())
            .collect();
        let Some(&[west, south, east, north]) = numbers.as_deref() else {
            return Err(
                "write four numbers with commas between them, such as 107.3,33.8,107.9,34.2",
            );
        };
        Self::new([west, south, east, north])
    }
}

/// Both ends are included.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Levels {
    pub first: u8,
    pub last: u8,
}

impl Levels {
    const DEEPEST: u8 = 30;

    pub fn range(self) -> RangeInclusive<u8> {
        self.first..=self.last
    }
}

impl FromStr for Levels {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let (first, last) = ["..=", "..", "-"]
            .iter()
            .find_map(|mark| text.split_once(mark))
            .unwrap_or((text, text));
        match (first.trim().parse(), last.trim().parse()) {
            (Ok(first), Ok(last)) if first <= last && last <= Self::DEEPEST => {
                Ok(Self { first, last })
            }
            _ => Err("write the first and the last level, from 0 to 30, such as 0..13"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_area_may_cross_the_antimeridian() {
        let fiji: Area = "177, -19,-179.5,-16".parse().unwrap();
        assert_eq!(
            fiji.in_degrees(),
            [[177.0, -19.0, 180.0, -16.0], [-180.0, -19.0, -179.5, -16.0]]
        );
    }

    #[test]
    fn mistakes_in_an_area_are_refused() {
        for text in [
            "",
            "1,2,3",
            "1,2,3,4,5",
            "1,2,3,north",
            "33.8,107.3,34.2,107.9",
            "0,5,1,4",
            "NaN,0,1,1",
        ] {
            assert!(text.parse::<Area>().is_err(), "{text}");
        }
    }

    #[test]
    fn the_poles_end_at_the_edge_of_web_mercator() {
        let world: Area = "-180,-90,180,90".parse().unwrap();
        let boxes = world.project(&Crs::from_epsg(3857).unwrap()).unwrap();
        assert_eq!(
            boxes[0].map(f64::round),
            [-20_037_508.0, -20_037_508.0, 20_037_508.0, 20_037_508.0]
        );
    }

    #[test]
    fn levels_include_both_ends() {
        for (text, range) in [
            ("0..13", 0..=13),
            ("2..=3", 2..=3),
            ("4-6", 4..=6),
            ("7", 7..=7),
        ] {
            assert_eq!(text.parse::<Levels>().unwrap().range(), range);
        }
        for text in ["5..4", "0..31", "..", "-1..3"] {
            assert!(text.parse::<Levels>().is_err(), "{text}");
        }
    }
}
