//! The route through the whole proxy, with the faults that terrain servers are known for.

use bytes::Bytes;
use serde_json::{Value, json};
use url::Url;

use crate::format::Limits;
use crate::format::mesh::{Address, Mesh, Projection, sample};
use crate::http::coding::{Effort, gzip};
use crate::http::error::HttpError;
use crate::http::headers;
use crate::rig::{TestProxy, TestResponse, reply};
use crate::source::{Reply, Request};

mod documents;
mod places;
mod tiles;

const ROUTE: &str =
    "[[routes]]\npath = '/world'\nkind = 'quantized-mesh'\nupstream = 'https://up.example/t'\n";
const TILE: &str = "/world/10/1635/705.terrain";
const GZIP: (&str, &str) = ("accept-encoding", "gzip");

fn address() -> Address {
    Address::new(Projection::Geographic, 10, 1635, 705).unwrap()
}

fn tile(extensions: &[u8]) -> Bytes {
    sample::tile(address(), 11, extensions).into()
}

fn layer(more: Value) -> Value {
    let mut layer = json!({
        "format": "quantized-mesh-1.0",
        "tiles": ["{z}/{x}/{y}.terrain?v={version}"],
        "version": "1.0.0",
    });
    layer
        .as_object_mut()
        .unwrap()
        .extend(more.as_object().unwrap().clone());
    layer
}

/// An upstream with `layer` at its root and `tiles` for all that is no JSON.
fn rig_with(
    config: &str,
    layer: Value,
    tiles: impl Fn(&Request) -> Result<Reply, HttpError> + Send + Sync + 'static,
) -> TestProxy {
    TestProxy::new(config, move |request| match request.path() {
        "/layer.json" => reply(200, &[], layer.to_string()),
        path if path.ends_with(".json") => reply(404, &[], ""),
        _ => tiles(request),
    })
}

fn rig(config: &str, more: Value, tile: Bytes) -> TestProxy {
    rig_with(config, layer(more), move |_| reply(200, &[], tile.clone()))
}

fn tile_requests(rig: &TestProxy) -> Vec<Request> {
    let mut requests = rig.requests();
    requests.retain(|request| !request.path().ends_with(".json"));
    requests
}

fn mesh(got: &TestResponse) -> Mesh {
    assert_eq!(got.status, 200, "{}", got.text());
    Mesh::decode(&got.plain(), &Limits::default()).unwrap()
}

fn ids(got: &TestResponse) -> Vec<u8> {
    mesh(got)
        .extensions
        .iter()
        .map(|extension| extension.id)
        .collect()
}

fn accept(names: &str) -> String {
    format!("application/vnd.quantized-mesh;extensions={names},application/octet-stream;q=0.9")
}
