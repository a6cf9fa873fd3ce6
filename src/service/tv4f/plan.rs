//! TV4F: the tiles that `index.json` lists in the area, or else those that the format names there.

use std::collections::HashMap;
use std::collections::hash_map::Entry;

use anyhow::{Context, ensure};
use serde_json::Value;

use crate::dem::Crs;
use crate::format::tv4f::{Index, Name, Zone};
use crate::service::plan::area::{Area, Bounds, Levels};
use crate::service::plan::{Coverage, Documents, TileRange, json};

/// Metres between points where no index says, as in the format's own example.
const USUAL_RESOLUTION: u32 = 30;
/// The orders that a file name can express.
const ORDERS: std::ops::RangeInclusive<u8> = 1..=26;
const MAX_GUESSES: usize = 1 << 20;
/// Degrees from its central meridian beyond which a zone has no tiles, and its projection folds over.
const REACH: f64 = 45.0;

pub async fn plan(
    client: &dyn Documents,
    coverage: &Coverage<'_>,
) -> anyhow::Result<Vec<TileRange>> {
    let names = match json(client, &client.root().join(Index::FILE)?).await? {
        Some(index) => listed(&index, coverage.area)?,
        None => {
            let orders = coverage.levels.context("the upstream has no index.json, so give the orders of its tiles as --levels, such as 8")?;
            guessed(coverage.area, orders)?
        }
    };
    Ok(names
        .iter()
        .map(|name| TileRange::single(client.root(), &name.to_string()))
        .collect())
}

fn listed(index: &Value, area: Area) -> anyhow::Result<Vec<Name>> {
    let resolution = index["resolution"]
        .as_u64()
        .map_or(USUAL_RESOLUTION, |metres| metres as u32);
    let (mut zones, mut names) = (HashMap::new(), Vec::new());
    for name in index["tiles"]
        .as_array()
        .into_iter()
        .flatten()
        .filter_map(|name| Name::parse(name.as_str()?))
    {
        let boxes = match zones.entry(name.zone) {
            Entry::Occupied(known) => known.into_mut(),
            Entry::Vacant(new) => new.insert(project(area, name.zone, REACH)?),
        };
        let is_in = |bounds: &Bounds| {
            let [first, last] = corners(*bounds, name.zone, name.order, resolution);
            (first.x..=last.x).contains(&name.x) && (first.y..=last.y).contains(&name.y)
        };
        if boxes.iter().any(is_in) {
            names.push(name);
        }
    }
    Ok(names)
}

fn guessed(area: Area, orders: Levels) -> anyhow::Result<Vec<Name>> {
    let mut names = Vec::new();
    for zone in (1..=60).flat_map(|number| [false, true].map(|south| Zone { number, south })) {
        let half = if zone.south {
            [-80.0, 0.0]
        } else {
            [0.0, 84.0]
        };
        for part in area.within([-180.0, half[0], 180.0, half[1]]) {
            for bounds in project(part, zone, 3.0)? {
                for order in orders.range().filter(|order| ORDERS.contains(order)) {
                    let [first, last] = corners(bounds, zone, order, USUAL_RESOLUTION);
                    let all = (first.y..=last.y)
                        .flat_map(|y| (first.x..=last.x).map(move |x| Name { x, y, ..first }));
                    names.extend(all.take(MAX_GUESSES));
                    ensure!(
                        names.len() < MAX_GUESSES,
                        "that is over a million tiles; without an index.json, --levels are orders, such as 8"
                    );
                }
            }
        }
    }
    Ok(names)
}

/// The part of `area` within `reach` degrees of the zone's central meridian, in its metres.
fn project(area: Area, zone: Zone, reach: f64) -> anyhow::Result<Vec<Bounds>> {
    let crs = Crs::from_zone(zone).map_err(anyhow::Error::msg)?;
    let meridian = f64::from(zone.number) * 6.0 - 183.0;
    let strips = [-360.0, 0.0, 360.0].map(|turn| {
        [
            meridian + turn - reach,
            -90.0,
            meridian + turn + reach,
            90.0,
        ]
    });
    let parts = strips.into_iter().flat_map(|strip| area.within(strip));
    Ok(parts
        .map(|part| part.project(&crs))
        .collect::<anyhow::Result<Vec<_>>>()?
        .concat())
}

fn corners(
    [west, south, east, north]: Bounds,
    zone: Zone,
    order: u8,
    resolution: u32,
) -> [Name; 2] {
    [(west, south), (east, north)].map(|(x, y)| Name::containing(zone, order, resolution, x, y))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The format's own example.
    const SABINO_CANYON: &str = "-110.80,32.32,-110.79,32.33";

    #[test]
    fn names_are_guessed_as_the_format_gives_them() {
        let names = guessed(SABINO_CANYON.parse().unwrap(), "8".parse().unwrap()).unwrap();
        assert_eq!(
            names.iter().map(Name::to_string).collect::<Vec<_>>(),
            ["502L465h.tvg"]
        );
    }

    #[test]
    fn an_index_is_cut_to_the_area() {
        let index = serde_json::json!({"resolution": 30, "tiles": ["501L465h.tvg", "502L465h.tvg", "502_42N_465h.tvg"]});
        let names = |area: &str| listed(&index, area.parse().unwrap()).unwrap().len();
        assert_eq!(
            (
                names(SABINO_CANYON),
                names("-180,-90,180,90"),
                names("0,0,1,1")
            ),
            (1, 3, 0)
        );
    }
}
