//! Getting a tile, and what its address says about it.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use bytes::Bytes;
use http::HeaderValue;
use http::header::ACCEPT;
use url::Url;

use super::Args;
use crate::cli::runner;
use crate::format::Limits;
use crate::format::coord::TileCoord;
use crate::http::coding;
use crate::source;

pub const DEEPEST: u8 = 30;

/// A mesh server sends only the extensions that are asked for.
const EVERY_EXTENSION: &str =
    "application/vnd.quantized-mesh;extensions=octvertexnormals-watermask-metadata,*/*;q=0.9";

pub struct Input {
    /// The path or URL, without a query or credentials.
    pub name: String,
    /// The tile, with any gzip around it removed.
    pub bytes: Bytes,
    /// Its size before that.
    pub stored: usize,
    /// From `--level`, or else from the path.
    pub level: Option<u8>,
    pub limits: Limits,
    pub is_for_browser: bool,
}

impl Input {
    pub fn read(args: &Args) -> Result<Self> {
        let limits = Limits::default();
        let (name, path, body) = match web_url(&args.tile)? {
            Some(url) => {
                let name = format!("{}{}", url.origin().ascii_serialization(), url.path());
                (name, url.path().to_owned(), download(url))
            }
            None => {
                let path = std::path::absolute(&args.tile)?.display().to_string();
                let name = args.tile.display().to_string();
                (name, path, read_file(&args.tile, &limits))
            }
        };
        let body = body.with_context(|| format!("cannot read {name}"))?;
        ensure!(!body.is_empty(), "{name} is empty");
        Ok(Self {
            stored: body.len(),
            bytes: coding::unwrap(body, &limits)?.plain,
            level: args.level.or(level_in(&path)),
            name,
            limits,
            is_for_browser: args.browser,
        })
    }
}

fn web_url(tile: &Path) -> Result<Option<Url>> {
    let is_web = |text: &&str| {
        let scheme = text
            .split_once("://")
            .map(|(scheme, _)| scheme.to_ascii_lowercase());
        matches!(scheme.as_deref(), Some("http" | "https"))
    };
    let url = tile.to_str().filter(is_web).map(Url::parse);
    url.transpose().context("the URL is not valid")
}

fn download(url: Url) -> Result<Bytes> {
    let headers = [(ACCEPT, HeaderValue::from_static(EVERY_EXTENSION))];
    let fetch = source::download(url, headers.into_iter().collect());
    Ok(runner::runtime(1)?.block_on(fetch)?.1)
}

fn read_file(path: &Path, limits: &Limits) -> Result<Bytes> {
    let mut body = Vec::new();
    let most = limits.inflated;
    File::open(path)?
        .take(most as u64 + 1)
        .read_to_end(&mut body)?;
    ensure!(body.len() <= most, "no tile has over {} MiB", most >> 20);
    Ok(body.into())
}

/// The level that a path suggests.
fn level_in(path: &str) -> Option<u8> {
    TileCoord::guess(path).map(|coord| coord.level)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_level_comes_from_an_address_in_the_path() {
        for (path, level) in [
            ("/v1/2/12/6543/2817.terrain", Some(12)),
            ("/ImageServer/tile/9/214/379", Some(9)),
            ("/10_1563_590_light_watermask.terrain.gz", Some(10)),
            (r"C:\höhen\0\1\0@2x.png", Some(0)),
            ("/2024/05/17/tile.terrain", None),
            ("/california_400_400_1_float.lerc2", None),
            ("/3/99/1.png", None),
        ] {
            assert_eq!(level_in(path), level, "{path}");
        }
    }
}
