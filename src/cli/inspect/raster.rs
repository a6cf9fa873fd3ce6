//! The report on a LERC tile or an image.

use anyhow::{Context, Result};
use serde_json::{Value, json};

use super::picture::Terrain;
use super::{Input, Report, Rung};
use crate::format::grid::Grid;
use crate::format::image::Image;
use crate::format::raster::{self, DEFAULT_UNITS};
use crate::format::rgb::Encoding;
use crate::format::{Outcome, lerc, rgb};
use crate::http::coding;
use crate::http::coding::Effort;

const NO_LEVEL: &str =
    "the level is unknown, so these are the coarsest tolerances; name it with --level";

pub fn recognise(bytes: &[u8]) -> bool {
    lerc::is_lerc(bytes) || Image::sniff(bytes).is_some()
}

pub fn examine(input: &Input, encoding: Option<Encoding>) -> Result<Report> {
    match Image::sniff(&input.bytes) {
        Some(image) => examine_image(input, image, encoding),
        None => examine_lerc(input),
    }
}

fn examine_lerc(input: &Input) -> Result<Report> {
    let header = lerc::Header::read(&input.bytes, &input.limits)?;
    let mut facts = json!({
        "version": match header.version {
            lerc::Version::Lerc1 => "Lerc1".to_owned(),
            lerc::Version::Lerc2(version) => format!("Lerc2 v{version}"),
        },
        "width": header.width,
        "height": header.height,
        "sample": format!("{:?}", header.sample).to_lowercase(),
        "lerc_error_m": header.max_error,
    });
    let sent = |bytes: &[u8]| coding::gzip(bytes, Effort::Thorough).len().min(bytes.len());
    let rungs = match lerc::Tile::read(&input.bytes, &input.limits)? {
        None => whole(sent(&input.bytes), &mut facts),
        Some(tile) => {
            let tolerances = tolerances(input, header.width, &mut facts);
            let original = original(sent(&input.bytes), tile.grid(), &mut facts);
            ladder(original, tolerances, tile.ladder(tolerances), |bytes| {
                let rung =
                    lerc::Tile::read(bytes, &input.limits)?.context("a rung holds no heights")?;
                Ok((sent(bytes), rung.grid()))
            })?
        }
    };
    Ok(Report {
        format: "lerc",
        facts,
        rungs,
    })
}

fn examine_image(input: &Input, image: Image, encoding: Option<Encoding>) -> Result<Report> {
    let mut facts = json!({ "image": image.name() });
    let tile = rgb::Tile::read(&input.bytes, &input.limits)?;
    let encoding = encoding.or_else(|| tile.as_ref()?.likely_encoding());
    let Some((tile, encoding)) = tile.zip(encoding) else {
        let rungs = super::imagery::rungs(input, &mut facts);
        return Ok(Report {
            format: "image",
            facts,
            rungs,
        });
    };
    let grid = tile.grid(encoding);
    facts["encoding"] = encoding.name().into();
    facts["width"] = grid.width.into();
    facts["height"] = grid.height.into();
    facts["alpha"] = tile.has_alpha().into();
    let tolerances = tolerances(input, tile.width(), &mut facts);
    let original = original(input.bytes.len(), grid, &mut facts);
    let rungs = ladder(
        original,
        tolerances,
        tile.ladder(encoding, tolerances),
        |bytes| {
            let rung = rgb::Tile::read(bytes, &input.limits)?.context("a rung holds no heights")?;
            Ok((bytes.len(), rung.grid(encoding)))
        },
    )?;
    Ok(Report {
        format: "terrain-rgb",
        facts,
        rungs,
    })
}

/// A lone tile does not say how large its cells are, so it is taken to be Web Mercator.
fn tolerances(input: &Input, width: usize, facts: &mut Value) -> [f64; 4] {
    match input.level {
        Some(level) => facts["level"] = level.into(),
        None => facts["note"] = NO_LEVEL.into(),
    }
    let cell_size = raster::mercator_cell_size(input.level.unwrap_or(0), width);
    raster::tolerances(cell_size, DEFAULT_UNITS)
}

fn whole(bytes: usize, facts: &mut Value) -> Vec<Rung> {
    facts["note"] = "no heights, so it passes whole".into();
    vec![Rung {
        rung: 0,
        bytes,
        max_error: None,
        facts: json!({}),
        terrain: None,
    }]
}

fn original(bytes: usize, grid: Grid, facts: &mut Value) -> (usize, Grid) {
    let rounded = |height: f32| (f64::from(height) * 100.0).round() / 100.0;
    facts["voids"] = grid
        .heights
        .iter()
        .filter(|height| height.is_nan())
        .count()
        .into();
    facts["lowest_m"] = grid.range().map(|(low, _)| rounded(low)).into();
    facts["highest_m"] = grid.range().map(|(_, high)| rounded(high)).into();
    (bytes, grid)
}

/// `open` gives the size as sent and the heights of a rung.
fn ladder(
    (mut bytes, mut grid): (usize, Grid),
    tolerances: [f64; 4],
    outcomes: [Outcome; 4],
    open: impl Fn(&[u8]) -> Result<(usize, Grid)>,
) -> Result<Vec<Rung>> {
    let mut max_error = 0.0;
    let mut rungs = Vec::new();
    let thinned = tolerances.into_iter().zip(outcomes.map(Some));
    for (rung, (tolerance, outcome)) in (0..).zip([(0.0, None)].into_iter().chain(thinned)) {
        let mut facts = json!({ "tolerance_m": (tolerance * 1000.0).ceil() / 1000.0 });
        match outcome {
            Some(Outcome::Thinned(thinned)) => {
                (bytes, grid) = open(&thinned.bytes)?;
                max_error = thinned.max_error;
            }
            Some(Outcome::NoGain) => {
                facts["note"] = "no smaller, so the finer rung stands in".into()
            }
            Some(Outcome::Rejected(why)) => facts["note"] = why.into(),
            None => {}
        }
        let terrain = Some(Terrain::Grid(grid.clone()));
        rungs.push(Rung {
            rung,
            bytes,
            max_error: Some(max_error),
            facts,
            terrain,
        });
    }
    Ok(rungs)
}
