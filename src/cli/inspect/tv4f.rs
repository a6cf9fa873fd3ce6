//! The report on a TV4F tile.

use anyhow::Result;
use serde_json::{Value, json};

use super::picture::Terrain;
use super::{Input, Report, Rung};
use crate::format::COARSEST;
use crate::format::tv4f::{Cut, Dialect, Layout, Role, Tile};

/// A tile of ours has at most 81 records; a file of nothing but empty ones could have millions.
const MAX_LISTED: usize = 1000;

const FOREIGN: &str =
    "a reply to `?held=`, or another dialect, which a route thins only with `flags`";

pub fn examine(input: &Input) -> Result<Report> {
    let (mut records, mut count) = (Vec::new(), 0);
    let (layout, tile) = Layout::survey(
        &input.bytes,
        &Dialect::Ours,
        &input.limits,
        |record, (role, last_rung)| {
            count += 1;
            if count <= MAX_LISTED {
                records.push(json!({
                    "flag": format!("{:#04x}", record.flag()),
                    "type": name(role),
                    "bytes": record.bytes().len(),
                    "gzip": (role != Role::Unknown).then(|| record.is_gzipped()),
                    "last_rung": last_rung,
                }));
            }
        },
    )?;

    let mut facts = json!({ "record_count": count });
    match &tile {
        Some(tile) => describe(tile, &mut facts),
        None => facts["note"] = FOREIGN.into(),
    }
    facts["records"] = records.into();
    let rungs = (0..=if layout.is_foreign() { 0 } else { COARSEST }).map(|rung| {
        let held = tile.as_ref().map(|tile| {
            let surface = tile.surface.coarsened(tile.order_at(rung));
            (surface.order(), surface.to_grid(tile.header.unit()))
        });
        let dropped = layout.dropped(rung);
        Rung {
            rung,
            bytes: layout.size(Cut::rung(rung)),
            max_error: layout.max_error(rung),
            facts: json!({
                "order": held.as_ref().map(|(order, _)| order),
                "points": held.as_ref().map(|(_, grid)| grid.heights.len()),
                "records": count - (dropped.elevation + dropped.error) as usize,
            }),
            terrain: held.map(|(_, grid)| Terrain::Grid(grid)),
        }
    });
    Ok(Report {
        format: "tv4f",
        facts,
        rungs: rungs.collect(),
    })
}

fn describe(tile: &Tile, facts: &mut Value) {
    let header = &tile.header;
    let metres = |units: i64| units as f64 * header.granularity as f64 / 1000.0;
    let heights = tile.surface.to_grid(header.unit()).heights;
    facts["voids"] = heights.iter().filter(|h| h.is_nan()).count().into();
    facts["header"] = json!({
        "title": header.title,
        "version": header.version,
        "comment": header.comment,
        "resolution_m": header.resolution,
        "zone": header.zone,
        "datum": header.datum,
        "order": header.order,
        "error_levels": header.error_levels,
        "x": header.x,
        "y": header.y,
        "granularity_mm": header.granularity,
        "lowest_m": metres(header.lowest),
        "highest_m": metres(header.highest),
    });
    let levels = (0..2 * tile.surface.order()).map(|depth| {
        let errors = tile.error_level(depth);
        json!({
            "level": depth,
            "triangles": errors.len(),
            "max_error_m": errors.into_iter().max().map(metres),
            "from": if usize::from(depth) < tile.errors.len() { "file" } else { "rebuilt" },
        })
    });
    facts["error_tree"] = levels.collect();
}

fn name(role: Role) -> &'static str {
    match role {
        Role::Header => "header",
        Role::Elevation => "elevation",
        Role::Error => "error",
        Role::Unknown => "unknown",
    }
}
