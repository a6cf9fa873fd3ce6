//! Tile Map Services: every document below the route's root, and the tiles of each TileMap.

use anyhow::{Context, ensure};
use url::Url;

use crate::format::Limits;
use crate::format::tms::{Attributes, Document, Kind, Target};
use crate::service::plan::range::Tiling;
use crate::service::plan::{Coverage, Documents, TileRange};

const MAX_DOCUMENTS: usize = 256;

pub async fn plan(
    client: &dyn Documents,
    coverage: &Coverage<'_>,
) -> anyhow::Result<Vec<TileRange>> {
    let (mut urls, mut ranges) = (vec![client.root().clone()], Vec::new());
    let mut next = 0;
    while let Some(url) = urls.get(next).cloned() {
        next += 1;
        let body = client
            .document(&url)
            .await?
            .with_context(|| format!("the upstream has no document at {}", url.path()))?;
        let document = Document::parse(&body, &Limits::default())?;
        if document.kind == Kind::TileMap {
            let map = map_sheets(&url, &document, &Attributes::read(&body)?, coverage);
            ranges.extend(map.with_context(|| format!("cannot seed {}", url.path()))?);
        }
        for link in document
            .links
            .iter()
            .filter(|link| link.target == Target::Child)
        {
            let child = url.join(&link.href)?;
            if !urls.contains(&child) {
                urls.push(child);
            }
        }
        ensure!(
            urls.len() <= MAX_DOCUMENTS,
            "the service has over {MAX_DOCUMENTS} documents; seed through a route for one of its maps"
        );
    }
    Ok(ranges)
}

fn map_sheets(
    url: &Url,
    map: &Document,
    attributes: &Attributes,
    coverage: &Coverage,
) -> anyhow::Result<Vec<TileRange>> {
    let number = |name| attributes.number(name);
    let pixels = [number("TileFormat width")?, number("TileFormat height")?];
    let extension = attributes.text("TileFormat extension");
    // A global profile fixes the grid. gdal2tiles states another origin, and in degrees at that.
    let (world, boxes) = match attributes
        .text("TileSets profile")
        .trim_start_matches("global-")
    {
        "mercator" => (Some(Tiling::MERCATOR), coverage.area_in("EPSG:3857")?),
        "geodetic" => (Some(Tiling::DEGREES), coverage.area.in_degrees()),
        _ if map.is_in_degrees() => (None, coverage.area.in_degrees()),
        _ => (
            None,
            coverage.area_in(&map.srs.replace("OSGEO:41001", "EPSG:3857"))?,
        ),
    };
    let (levels, mut ranges) = (coverage.levels()?.range(), Vec::new());
    for link in &map.links {
        let Target::Tiles(set) = link.target else {
            continue;
        };
        let cell = set
            .units_per_pixel
            .context("a TileSet has no units-per-pixel")?;
        let size = pixels.map(|pixels| pixels * cell);
        let tiling = match world {
            // The stated size is rounded, which would add up to whole tiles on a deep level.
            Some(world) => Tiling::global(
                world,
                ((world[3] - world[1]) / size[1]).log2().round().exp2(),
            ),
            None => {
                let [west, south, east, north] = [
                    "BoundingBox minx",
                    "BoundingBox miny",
                    "BoundingBox maxx",
                    "BoundingBox maxy",
                ]
                .map(number);
                Tiling {
                    origin: [number("Origin x")?, number("Origin y")?],
                    size,
                    extent: [west?, south?, east?, north?],
                }
            }
        };
        if levels.contains(&set.level) {
            let (path, query) = link
                .href
                .split_at(link.href.find('?').unwrap_or(link.href.len()));
            ranges.push(TileRange::new(
                url,
                &format!("{path}/{{x}}/{{y}}.{extension}{query}"),
                set.level,
                tiling.cover(&boxes),
            ));
        }
    }
    Ok(ranges)
}
