//! The header record.

use super::record::{GZIPPED, HEADER, Record};
use super::value::{Values, put_integer, put_text};
use super::{MAX_ORDER, Name, VOID};
use crate::format::{Error, Limits};

/// The thirteen fields of the format, in their order. A reader ignores any that follow.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Header {
    pub title: String,
    pub version: String,
    pub comment: String,
    /// Metres between points, at the full order.
    pub resolution: i64,
    /// The UTM zone, negative south of the equator; 0 if there is none.
    pub zone: i64,
    /// 1 is NAD27, 2 WGS72, 3 WGS84 and 4 NAD83.
    pub datum: i64,
    /// The full order k. A thinned tile keeps its header, so it may hold a lower one.
    pub order: u8,
    /// The error levels written. A thinned tile may hold fewer.
    pub error_levels: i64,
    pub x: i64,
    pub y: i64,
    /// Millimetres in one unit of height.
    pub granularity: i64,
    /// The lowest height that is not void, in units.
    pub lowest: i64,
    pub highest: i64,
}

impl Header {
    /// The header of a new WGS84 tile. [`Tile::new`](super::Tile::new) fills in what depends on
    /// the heights.
    pub fn new(name: Name, resolution: u32, granularity: u32) -> Self {
        Self {
            title: String::new(),
            version: "4F".into(),
            comment: String::new(),
            resolution: resolution.into(),
            zone: name.zone.signed().into(),
            datum: 3,
            order: name.order,
            error_levels: 0,
            x: name.x.into(),
            y: name.y.into(),
            granularity: granularity.into(),
            lowest: VOID.into(),
            highest: VOID.into(),
        }
    }

    /// Metres in one unit of height.
    pub fn unit(&self) -> f64 {
        self.granularity as f64 / 1000.0
    }

    /// Reads a tile's first record, unless its flag is another dialect's.
    pub(super) fn read(record: &Record, limits: &Limits) -> Result<Option<Self>, Error> {
        if record.flag() & !GZIPPED != HEADER {
            return Ok(None);
        }
        let header = record.plain(limits).and_then(|data| Self::parse(&data));
        header.map(Some).map_err(|error| match error {
            Error::Malformed(cause) => Error::malformed(format!(
                "the TV4F header cannot be read: {cause}; for another dialect, set the route's `flags`"
            )),
            too_large => too_large,
        })
    }

    fn parse(data: &[u8]) -> Result<Self, Error> {
        let mut values = Values(data);
        Ok(Self {
            title: values.text()?.into(),
            version: values.text()?.into(),
            comment: values.text()?.into(),
            resolution: values.integer()?,
            zone: values.integer()?,
            datum: values.integer()?,
            order: checked_order(values.integer()?)?,
            error_levels: values.integer()?,
            x: values.integer()?,
            y: values.integer()?,
            granularity: values.integer()?,
            lowest: values.integer()?,
            highest: values.integer()?,
        })
    }

    pub(super) fn write(&self) -> Vec<u8> {
        let mut data = Vec::new();
        for text in [&self.title, &self.version, &self.comment] {
            put_text(&mut data, text);
        }
        for integer in [
            self.resolution,
            self.zone,
            self.datum,
            self.order.into(),
            self.error_levels,
            self.x,
            self.y,
            self.granularity,
            self.lowest,
            self.highest,
        ] {
            put_integer(&mut data, integer);
        }
        data
    }
}

fn checked_order(order: i64) -> Result<u8, Error> {
    u8::try_from(order)
        .ok()
        .filter(|&order| order <= MAX_ORDER)
        .ok_or_else(|| Error::malformed(format!("order {order} is not from 0 to {MAX_ORDER}")))
}
