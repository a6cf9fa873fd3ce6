//! quantized-mesh: `layer.json`, and the layers that its `parentUrl` leads to.

use anyhow::Context;
use serde_json::Value;
use url::Url;

use crate::format::mesh::{Layer, Projection};
use crate::service::plan::range::{Block, Tiling};
use crate::service::plan::{Coverage, Documents, TileRange, json, zooms};

/// Ends a chain of parents that runs in a circle.
const MAX_LAYERS: usize = 8;

pub async fn plan(
    client: &dyn Documents,
    coverage: &Coverage<'_>,
) -> anyhow::Result<Vec<TileRange>> {
    let mut url = client.root().join("layer.json")?;
    let mut ranges = Vec::new();
    for _ in 0..MAX_LAYERS {
        let layer = json(client, &url)
            .await?
            .with_context(|| format!("the upstream has no {}", url.path()))?;
        ranges.extend(layer_sheets(&url, &layer, coverage)?);
        let Some(parent) = layer["parentUrl"].as_str() else {
            break;
        };
        url = url.join(parent)?;
        url.set_path(&format!("{}/layer.json", url.path().trim_end_matches('/')));
    }
    Ok(ranges)
}

fn layer_sheets(url: &Url, layer: &Value, coverage: &Coverage) -> anyhow::Result<Vec<TileRange>> {
    let Layer {
        numbering,
        templates,
        ..
    } = Layer::from_json(layer)?;
    let (world, boxes) = match numbering.projection {
        Projection::Mercator => (Tiling::MERCATOR, coverage.area_in("EPSG:3857")?),
        Projection::Geographic => (Tiling::DEGREES, coverage.area.in_degrees()),
    };
    let version = layer["version"]
        .as_str()
        .map_or_else(|| layer["version"].to_string(), str::to_owned);
    let templates: Vec<_> = templates
        .iter()
        .map(|template| template.replace("{version}", &version))
        .collect();
    // Where the tiles carry their own availability, CesiumJS ignores the list.
    let listed = layer["available"]
        .as_array()
        .filter(|_| layer["metadataAvailability"].is_null());

    let mut ranges = Vec::new();
    for level in zooms(layer, coverage.levels()?) {
        // CesiumJS draws nothing until it has every root tile.
        let wanted = if level == 0 { &[world][..] } else { &boxes };
        let mut blocks = Tiling::global(world, f64::from(level).exp2()).cover(wanted);
        if let Some(listed) = listed {
            let ranges = listed
                .get(usize::from(level))
                .and_then(Value::as_array)
                .into_iter()
                .flatten()
                .filter_map(range);
            blocks = ranges
                .flat_map(|range| blocks.iter().filter_map(move |block| block.meet(range)))
                .collect();
        }
        if numbering.rows_from_north {
            blocks
                .iter_mut()
                .for_each(|block| *block = block.flipped(level));
        }
        let nested = !layer["metadataAvailability"].is_null();
        ranges.extend(templates.iter().map(|template| TileRange {
            nested,
            ..TileRange::new(url, template, level, blocks.clone())
        }));
    }
    Ok(ranges)
}

fn range(range: &Value) -> Option<Block> {
    let at = |name| range[name].as_i64();
    Some(Block {
        x: [at("startX")?, at("endX")?],
        y: [at("startY")?, at("endY")?],
    })
}
