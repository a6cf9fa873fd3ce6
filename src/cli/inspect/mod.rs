//! `inspect`: what a tile holds, and what each rung of it costs and loses.

mod elevation;
mod imagery;
mod input;
mod mesh;
mod picture;
mod raster;
mod report;
mod table;
mod tv4f;

use std::io::Write;
use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use serde_json::Value;

use crate::format::rgb::Encoding;
use input::Input;
use report::{Report, Rung};

/// Show a tile's structure, and the bytes and error of each rung
#[derive(Debug, clap::Args)]
pub struct Args {
    /// The tile. Its format is recognised from its bytes
    #[arg(value_name = "FILE_OR_URL")]
    tile: PathBuf,
    /// Print JSON instead of tables
    #[arg(long)]
    json: bool,
    /// Also draw the rungs side by side, as a PNG
    #[arg(long, value_name = "OUT")]
    png: Option<PathBuf>,
    /// The tile's zoom level, which sets its tolerances [default: from its path]
    #[arg(long, value_parser = clap::value_parser!(u8).range(..=i64::from(input::DEEPEST)))]
    level: Option<u8>,
    /// How a PNG or WebP holds heights: mapbox or terrarium [default: from its colours]
    #[arg(long)]
    encoding: Option<Encoding>,
    /// Show the rungs of a picture that a browser gets
    #[arg(long)]
    browser: bool,
}

pub fn run(args: Args) -> Result<()> {
    super::log::start(Default::default());
    if let Some(facts) = elevation::describe(&args.tile)? {
        ensure!(
            args.png.is_none(),
            "--png draws the rungs of a tile, and this is an elevation file; serve it, and inspect one of its tiles"
        );
        return print(&args, &facts, elevation::render);
    }
    let input = Input::read(&args)?;
    let report =
        examine(&input, args.encoding).with_context(|| format!("cannot inspect {}", input.name))?;
    if let Some(out) = &args.png {
        let picture = report.to_png(&input)?;
        std::fs::write(out, picture).with_context(|| format!("cannot write {}", out.display()))?;
    }
    print(&args, &report.to_json(&input), table::render)
}

fn print(args: &Args, document: &Value, render: fn(&Value) -> String) -> Result<()> {
    let text = if args.json {
        format!("{document:#}\n")
    } else {
        render(document)
    };
    super::pipe::stdout()
        .write_all(text.as_bytes())
        .context("cannot print the report")
}

fn examine(input: &Input, encoding: Option<Encoding>) -> Result<Report> {
    if raster::recognise(&input.bytes) {
        return raster::examine(input, encoding);
    }
    if crate::format::tv4f::recognise(&input.bytes) {
        return tv4f::examine(input);
    }
    mesh::examine(input)
}
