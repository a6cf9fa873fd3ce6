//! The viewer: a page that draws `/tv4f` and `/quantized-mesh`, compiled into the binary.

use std::path::Path;
use std::sync::Arc;

use bytes::Bytes;
use serde::Serialize;

use crate::config::{Kind, Route, Upstream};
use crate::source::{Pages, Source};

macro_rules! embed {
    ($($path:literal),* $(,)?) => {
        &[$(($path, include_bytes!(concat!("../../viewer", $path)))),*]
    };
}

const FILES: &[(&str, &[u8])] = embed![
    "/camera.js",
    "/dom.js",
    "/formats.js",
    "/gl.js",
    "/icon.svg",
    "/index.html",
    "/loader.js",
    "/main.js",
    "/mesh.js",
    "/pane.js",
    "/renderer.js",
    "/scene.js",
    "/shaders.js",
    "/style.css",
    "/tv4f.js",
    "/worker.js",
];

/// What the page is told about its server, as `viewer.json`. Paths are relative to the page.
#[derive(Default, Serialize)]
pub struct Viewer {
    pub title: String,
    pub synthetic: bool,
    /// With links the page has two panes, and without them one.
    pub links: Vec<Link>,
    pub addresses: Vec<ClientAddress>,
}

/// The path prefixes of two clients that have the same rate.
#[derive(Serialize)]
pub struct Link {
    pub label: &'static str,
    pub whole: String,
    pub ladder: String,
}

#[derive(Serialize)]
pub struct ClientAddress {
    pub client: &'static str,
    pub path: String,
}

impl Viewer {
    /// One pane on an elevation file.
    pub fn of_file(path: &Path) -> Self {
        Self {
            title: path.file_name().unwrap_or_default().display().to_string(),
            ..Self::default()
        }
    }

    /// The route at `/`, and the source that is to stand for its upstream.
    pub fn mount(&self) -> anyhow::Result<(Route, Arc<dyn Source>)> {
        let files = FILES.iter().map(|&(path, body)| (path, Bytes::from(body)));
        let manifest = ("/viewer.json", serde_json::to_vec(self)?.into());
        let route = Route::new("/", Kind::Http, Upstream::Path("viewer".into()))?;
        Ok((route, Arc::new(Pages(files.chain([manifest]).collect()))))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_file_of_the_page_is_compiled_in() {
        let folder = concat!(env!("CARGO_MANIFEST_DIR"), "/viewer");
        for entry in std::fs::read_dir(folder).unwrap() {
            let path = format!("/{}", entry.unwrap().file_name().display());
            let embedded = FILES.iter().any(|(name, _)| *name == path);
            assert!(embedded || path == "/types.js", "add {path} to FILES");
        }
    }
}
