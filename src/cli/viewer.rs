//! The viewer: a page that draws terrain routes, compiled into the binary.

use std::path::Path;
use std::sync::Arc;

use bytes::Bytes;
use serde::Serialize;

use crate::config::{Kind, Route, Upstream};
use crate::dem;
use crate::proxy::PREVIEW;
use crate::source::{Pages, Source};

macro_rules! embed {
    ($($path:literal),* $(,)?) => {
        &[$(($path, include_bytes!(concat!("../../viewer", $path)))),*]
    };
}

const FILES: &[(&str, &[u8])] = embed![
    "/camera.js",
    "/choose.js",
    "/documents.js",
    "/dom.js",
    "/formats.js",
    "/gl.js",
    "/grid.js",
    "/http.js",
    "/icon.svg",
    "/index.html",
    "/lerc.js",
    "/loader.js",
    "/main.js",
    "/mesh.js",
    "/pane.js",
    "/pyramid.js",
    "/renderer.js",
    "/scene.js",
    "/shaders.js",
    "/solid.js",
    "/style.css",
    "/tv4f.js",
    "/worker.js",
];

/// What the page is told about its server, as `viewer.json`. Paths are relative to the page.
#[derive(Default, Serialize)]
pub struct Viewer {
    pub title: String,
    pub synthetic: bool,
    pub routes: Vec<TerrainRoute>,
    /// A template of the pictures that are draped on the terrain.
    pub pictures: Option<&'static str>,
    /// With links the page has two panes, and without them one.
    pub links: Vec<Link>,
    pub addresses: Vec<ClientAddress>,
}

/// A route that the page can draw.
#[derive(Serialize)]
pub struct TerrainRoute {
    kind: &'static str,
    path: String,
    encoding: Option<&'static str>,
}

/// The keys of two clients that have the same rate.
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
    /// One pane, named after a file or folder.
    pub fn of_file(path: &Path) -> Self {
        Self {
            title: path.file_name().unwrap_or_default().display().to_string(),
            ..Self::default()
        }
    }

    /// Offers those of `routes` that have heights.
    pub fn show<'a>(&mut self, routes: impl IntoIterator<Item = &'a Route>) {
        let terrain = routes
            .into_iter()
            .filter(|route| dem::KINDS.contains(&route.kind));
        self.routes.extend(terrain.map(|route| TerrainRoute {
            kind: route.kind.name(),
            path: format!(".{}/", route.path.prefix()),
            encoding: route.encoding.map(|encoding| encoding.name()),
        }));
    }

    /// The page's route, and the source that is to stand for its upstream. It is at `/` unless
    /// the terrain is.
    pub fn mount(mut self) -> anyhow::Result<(Route, Arc<dyn Source>)> {
        let mut place = "/";
        if self.routes.iter().any(|route| route.path == "./") {
            place = PREVIEW;
            let routes = self.routes.iter_mut().map(|route| &mut route.path);
            for path in routes.chain(self.addresses.iter_mut().map(|address| &mut address.path)) {
                path.insert_str(0, &"../".repeat(PREVIEW.matches('/').count()));
            }
        }
        let files = FILES.iter().map(|&(path, body)| (path, Bytes::from(body)));
        let manifest = ("/viewer.json", serde_json::to_vec(&self)?.into());
        let route = Route::new(place, Kind::Http, Upstream::Path("viewer".into()))?;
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
