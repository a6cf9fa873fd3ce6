//! `inspect`: what a tile holds, and what each rung of it costs and loses.

mod input;
mod mesh;
mod raster;
mod report;
mod table;
mod tv4f;

use std::io::{self, Write};
use std::path::PathBuf;

use anyhow::{Context, Result};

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
}

pub fn run(args: Args) -> Result<()> {
    let input = Input::read(&args)?;
    let report =
        examine(&input, args.encoding).with_context(|| format!("cannot inspect {}", input.name))?;
    if let Some(out) = &args.png {
        let picture = report.to_png(&input)?;
        std::fs::write(out, picture).with_context(|| format!("cannot write {}", out.display()))?;
    }
    let document = report.to_json(&input);
    let text = if args.json {
        format!("{document:#}\n")
    } else {
        table::render(&document)
    };
    match io::stdout().write_all(text.as_bytes()) {
        // A reader such as `head` has seen all that it wants.
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
        written => written.context("cannot print the report"),
    }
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
