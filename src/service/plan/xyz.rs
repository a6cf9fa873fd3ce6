//! Web Mercator pyramids, from TileJSON or from a template.

use anyhow::ensure;
use serde_json::Value;

use super::area::Area;
use super::range::Tiling;
use super::{Coverage, Documents, TileRange, json, zooms};
use crate::format::tilejson;

/// For a Terrain-RGB upstream with no TileJSON.
const USUAL: &str = "{z}/{x}/{y}.png";

pub async fn needs_template(_: &dyn Documents, _: &Coverage<'_>) -> anyhow::Result<Vec<TileRange>> {
    anyhow::bail!("an http route has no document that names its tiles; give --template")
}

pub fn from_template(
    client: &dyn Documents,
    template: &str,
    coverage: &Coverage,
) -> anyhow::Result<Vec<TileRange>> {
    let has = |name| template.contains(name);
    let is_numbered = has("{z}") && has("{x}") && (has("{y}") || has("{-y}"));
    ensure!(
        (is_numbered || has("{quadkey}") || has("{bbox-epsg-3857}")) && !has("://"),
        "--template is a path below the route with {{z}}, {{x}} and {{y}}, or {{-y}} for rows that count from the south"
    );
    ranges(
        client,
        &[&format!("./{}", template.trim_start_matches('/'))],
        &Value::Null,
        coverage,
    )
}

pub async fn from_tilejson(
    client: &dyn Documents,
    coverage: &Coverage<'_>,
) -> anyhow::Result<Vec<TileRange>> {
    let Some(document) = json(client, client.root()).await? else {
        return from_template(client, USUAL, coverage);
    };
    let templates: Vec<_> = document["tiles"]
        .as_array()
        .into_iter()
        .flatten()
        .filter_map(Value::as_str)
        .collect();
    ranges(client, &templates, &document, coverage)
}

fn ranges(
    client: &dyn Documents,
    templates: &[&str],
    document: &Value,
    coverage: &Coverage,
) -> anyhow::Result<Vec<TileRange>> {
    let boxes = coverage.area_in("EPSG:3857")?;
    let extent = match tilejson::bounds(document).and_then(|bounds| Area::new(bounds).ok()) {
        Some(area) => Coverage { area, ..*coverage }.area_in("EPSG:3857")?,
        None => Vec::new(),
    };
    // The scheme turns only `{y}` round, and not the other names of a tile.
    let row = if document["scheme"] == "tms" {
        "{-y}"
    } else {
        "{y}"
    };
    let mut ranges = Vec::new();
    for level in zooms(document, coverage.levels()?) {
        let mut tiling = Tiling::global(Tiling::MERCATOR, f64::from(level).exp2());
        if let [extent] = extent[..] {
            tiling.extent = extent;
        }
        let mut blocks = tiling.cover(&boxes);
        blocks
            .iter_mut()
            .for_each(|block| *block = block.flipped(level));
        // Clients spread their requests over the templates, each by a rule of its own.
        ranges.extend(templates.iter().map(|template| {
            TileRange::new(
                client.root(),
                &template.replace("{ratio}", "").replace("{y}", row),
                level,
                blocks.clone(),
            )
        }));
    }
    Ok(ranges)
}
