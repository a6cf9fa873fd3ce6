//! The report on a quantized-mesh tile.

use anyhow::{Context, Result};
use serde_json::{Value, json};

use super::picture::Terrain;
use super::{Input, Report, Rung};
use crate::format::Outcome;
use crate::format::mesh::{self, Address, Extension, MAX, Mesh, Projection, TOLERANCE};
use crate::http::coding;
use crate::http::coding::Effort;

const NO_LEVEL: &str = "neither its path nor its header shows its level; name it with --level";

pub fn examine(input: &Input) -> Result<Report> {
    let mesh = Mesh::decode(&input.bytes, &input.limits)
        .context("it is none of TV4F, LERC, PNG, WebP and quantized-mesh")?;
    let mut facts = describe(&mesh);
    let mut rungs = vec![rung(0, &input.bytes, 0.0, 0.0, input)?];
    match place(input, &mesh, &mut facts) {
        Some(address) => rungs.extend(ladder(input, address)?),
        None => facts["note"] = NO_LEVEL.into(),
    }
    Ok(Report {
        format: "quantized-mesh",
        facts,
        rungs,
    })
}

fn describe(mesh: &Mesh) -> Value {
    let rounded = |height: f32| (f64::from(height) * 100.0).round() / 100.0;
    let [west, south, east, north] = mesh.edges.each_ref().map(Vec::len);
    let extensions = mesh.extensions.iter().map(|extension| {
        let name = match extension.id {
            Extension::NORMALS => "octvertexnormals",
            Extension::WATER_MASK => "watermask",
            Extension::METADATA => "metadata",
            _ => "unknown, sent at rung 0 only",
        };
        json!({"id": extension.id, "name": name, "bytes": extension.data.len()})
    });
    json!({
        "vertices": mesh.vertices.len(),
        "triangles": mesh.triangles.len(),
        "lowest_m": rounded(mesh.header.min_height),
        "highest_m": rounded(mesh.header.max_height),
        "edge_vertices": {"west": west, "south": south, "east": east, "north": north},
        "extensions": extensions.collect::<Vec<_>>(),
    })
}

/// The tile's address from its path, or else from its header and `--level`.
fn place(input: &Input, mesh: &Mesh, facts: &mut Value) -> Option<Address> {
    let numbers = mesh::numbers_in(&input.name)
        .filter(|numbers| input.level.map(u32::from) == Some(numbers[0]));
    let address = match numbers {
        Some(numbers) => mesh::address_by_header(&input.bytes, numbers),
        None => mesh::estimate_address(&mesh.header, input.level),
    }?;
    facts["level"] = address.level().into();
    facts["projection"] = match address.projection() {
        Projection::Geographic => "EPSG:4326".into(),
        Projection::Mercator => "EPSG:3857".into(),
    };
    if input.level.is_none() {
        facts["note"] = "the level is estimated from the header; name it with --level".into();
    }
    Some(address)
}

fn ladder(input: &Input, address: Address) -> Result<Vec<Rung>> {
    let tolerances = TOLERANCE.map(|units| units * address.unit());
    let outcomes = mesh::thin(&input.bytes, address, tolerances, &input.limits)?;
    let (mut tile, mut max_error) = (input.bytes.to_vec(), 0.0);
    let step = |((number, tolerance), outcome)| {
        let note = match outcome {
            Outcome::Thinned(thinned) => {
                (tile, max_error) = (thinned.bytes, thinned.max_error);
                None
            }
            Outcome::NoGain => Some("no smaller, so the finer rung stands in".into()),
            Outcome::Rejected(why) => Some(why),
        };
        let mut rung = rung(number, &tile, max_error, tolerance, input)?;
        if let Some(note) = note {
            rung.facts["note"] = note.into();
        }
        Ok(rung)
    };
    (1..).zip(tolerances).zip(outcomes).map(step).collect()
}

fn rung(rung: u8, tile: &[u8], max_error: f64, tolerance: f64, input: &Input) -> Result<Rung> {
    let mesh = Mesh::decode(tile, &input.limits)?;
    let share = |t: u16| f32::from(t) / f32::from(MAX);
    let vertices = (mesh.vertices.iter()).map(|vertex| {
        [
            share(vertex.u),
            share(vertex.v),
            mesh.header.metres(vertex.height) as f32,
        ]
    });
    Ok(Rung {
        rung,
        bytes: coding::gzip(tile, Effort::Thorough).len().min(tile.len()),
        max_error: Some(max_error),
        facts: json!({
            "tolerance_m": (tolerance * 1000.0).ceil() / 1000.0,
            "vertices": mesh.vertices.len(),
            "triangles": mesh.triangles.len(),
        }),
        terrain: Some(Terrain::Mesh {
            vertices: vertices.collect(),
            triangles: mesh.triangles,
        }),
    })
}
