//! quantized-mesh: `layer.json`, and the layers that its `parentUrl` leads to.

use anyhow::Context;
use serde_json::Value;
use url::Url;

use crate::format::mesh::{Layer, Projection};
use crate::service::plan::range::{Block, Tiling};
use crate::service::plan::{Documents, Sheet, Wish, json, zooms};

/// Ends a chain of parents that runs in a circle.
const MOST_LAYERS: usize = 8;

pub async fn plan(client: &dyn Documents, wish: &Wish<'_>) -> anyhow::Result<Vec<Sheet>> {
    let mut url = client.root().join("layer.json")?;
    let mut sheets = Vec::new();
    for _ in 0..MOST_LAYERS {
        let layer = json(client, &url)
            .await?
            .with_context(|| format!("the upstream has no {}", url.path()))?;
        sheets.extend(layer_sheets(&url, &layer, wish)?);
        let Some(parent) = layer["parentUrl"].as_str() else {
            break;
        };
        url = url.join(parent)?;
        url.set_path(&format!("{}/layer.json", url.path().trim_end_matches('/')));
    }
    Ok(sheets)
}

fn layer_sheets(url: &Url, layer: &Value, wish: &Wish) -> anyhow::Result<Vec<Sheet>> {
    let Layer {
        numbering,
        templates,
        ..
    } = Layer::from_json(layer)?;
    let (world, boxes) = match numbering.projection {
        Projection::Mercator => (Tiling::MERCATOR, wish.area_in("EPSG:3857")?),
        Projection::Geographic => (Tiling::DEGREES, wish.area.in_degrees()),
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

    let mut sheets = Vec::new();
    for level in zooms(layer, wish.levels()?) {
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
        sheets.extend(templates.iter().map(|template| Sheet {
            nested,
            ..Sheet::new(url, template, level, blocks.clone())
        }));
    }
    Ok(sheets)
}

fn range(range: &Value) -> Option<Block> {
    let at = |name| range[name].as_i64();
    Some(Block {
        x: [at("startX")?, at("endX")?],
        y: [at("startY")?, at("endY")?],
    })
}
