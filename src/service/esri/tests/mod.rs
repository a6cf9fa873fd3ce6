//! The route in front of a scripted ArcGIS server.

mod missing;
mod tilemap;

use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use serde_json::{Value, json};

use super::numbers;
use crate::format::esri::{Tilemap, Window};
use crate::format::grid::Grid;
use crate::format::lerc;
use crate::http::error::HttpError;
use crate::rig::{TestProxy, TestResponse, reply};
use crate::source::{Reply, Request};

const MAX_LEVEL: u64 = 9;
const CONFIG: &str = r#"
    default_tier = "all"
    tiers.all = {}
    tiers.capped = { max_level = 9, rungs = [2, 3], max_error = 12 }
    tiers.exact = { rungs = [0, 0] }
    clients = [{ tier = "capped", keys = ["capped"] }, { tier = "exact", keys = ["exact"] }]
    [[routes]]
    path = "/e"
    kind = "esri"
    upstream = "https://gis.example/ImageServer"
"#;

struct Server {
    root: Value,
    exists: Box<dyn Fn(u64, u64, u64) -> bool + Send>,
    /// The longest side of a tilemap that it answers.
    widest: u64,
    /// The tag and the body of its placeholder.
    placeholder: Option<(&'static str, Vec<u8>)>,
    /// A status and a body that it sends for everything.
    fault: Option<(u16, &'static str)>,
}

impl Default for Server {
    fn default() -> Self {
        let lod = |level: u32| json!({ "level": level, "resolution": 156_543.034 / f64::from(1 << level), "scale": 1 << (30 - level) });
        let edge = 20_037_508.34;
        Self {
            root: json!({
                "capabilities": "Image,Tilemap",
                "cacheType": "Elevation",
                "extent": { "xmin": -edge, "ymin": -edge, "xmax": edge, "ymax": edge },
                "tileInfo": {
                    "rows": 256, "cols": 256, "format": "LERC", "lercError": 0.1,
                    "origin": { "x": -edge, "y": edge }, "lods": Vec::from_iter((0..=14).map(lod)),
                },
            }),
            exists: Box::new(|_, _, _| true),
            widest: 128,
            placeholder: None,
            fault: None,
        }
    }
}

impl Server {
    fn behind_proxy(self, route_keys: &str) -> (TestProxy, Arc<Mutex<Self>>) {
        let server = Arc::new(Mutex::new(self));
        let shared = server.clone();
        (
            TestProxy::new(&format!("{CONFIG}{route_keys}"), move |request| {
                shared.lock().answer(request)
            }),
            server,
        )
    }

    fn answer(&self, request: &Request) -> Result<Reply, HttpError> {
        let lasting = ("cache-control", "max-age=1000");
        if let Some((status, body)) = self.fault {
            return reply(status, &[lasting, ("etag", "\"fault\"")], body);
        }
        if let Some([level, top, left, width, height]) =
            request.path().strip_prefix("/tilemap/").and_then(numbers)
        {
            return self.tilemap(
                level,
                Window {
                    top,
                    left,
                    width,
                    height,
                },
            );
        }
        let Some(address) = request.path().strip_prefix("/tile/") else {
            return reply(200, &[lasting], self.root.to_string());
        };
        match (numbers(address), &self.placeholder) {
            (Some([level, row, column]), _) if (self.exists)(level, row, column) => {
                reply(200, &[lasting, ("etag", "\"real\"")], tile())
            }
            (_, Some((tag, body))) => reply(200, &[lasting, ("etag", tag)], body.clone()),
            (_, None) => reply(404, &[("etag", "\"error-page\"")], ""),
        }
    }

    /// Clips to the bundle that holds the first tile, and says 422 if that bundle is empty.
    fn tilemap(&self, level: u64, asked: Window) -> Result<Reply, HttpError> {
        let (top, left) = (asked.top / 128 * 128, asked.left / 128 * 128);
        if !(0..128 * 128).any(|index| (self.exists)(level, top + index / 128, left + index % 128))
        {
            let status = if level.is_multiple_of(2) { 422 } else { 200 };
            return reply(
                status,
                &[],
                r#"{"error":{"code":422,"message":"Unprocessable Entity"}}"#,
            );
        }
        let width = asked.width.min(left + 128 - asked.left).min(self.widest);
        let height = asked.height.min(top + 128 - asked.top).min(self.widest);
        let map = Tilemap::from_fn(
            Window {
                width,
                height,
                ..asked
            },
            |row, column| (self.exists)(level, row, column),
        );
        reply(200, &[("cache-control", "max-age=1000")], map.to_json())
    }
}

fn tile() -> Vec<u8> {
    lerc::encode_lerc1(
        &Grid::from_fn(17, 17, |column, row| {
            (column * column * 7 + row * 31) as f32 / 3.0
        }),
        0.1,
    )
}

fn parsed(got: &TestResponse) -> Value {
    serde_json::from_slice(&got.plain()).unwrap()
}

fn asked_for(rig: &TestProxy, prefix: &str) -> usize {
    rig.requests()
        .iter()
        .filter(|request| request.target.starts_with(prefix))
        .count()
}

#[tokio::test]
async fn the_root_is_fetched_once_and_cut_for_each_tier() {
    let (rig, _) = Server::default().behind_proxy("");
    let info = async |target| parsed(&rig.get(target, &[]).await)["tileInfo"].take();
    for (target, levels, error) in [
        ("/e?f=json", 15, 32.1),
        ("/k/capped/e/?f=pjson", 10, 12.1),
        ("/e?key=exact", 15, 0.1),
    ] {
        let info = info(target).await;
        assert_eq!(
            (info["lods"].as_array().unwrap().len(), &info["lercError"]),
            (levels, &json!(error))
        );
    }
    assert_eq!(
        Vec::from_iter(rig.requests().iter().map(|request| &*request.target)),
        ["?f=json"]
    );
}

#[tokio::test]
async fn tolerances_follow_the_roots_resolution() {
    let mut server = Server::default();
    server.root["tileInfo"]["lods"][3]["resolution"] = json!(8);
    let (rig, _) = server.behind_proxy("tolerance = [1, 2, 3, 4]");
    for (rung, most) in [(1, 2.0), (4, 8.0)] {
        let error = rig
            .get(&format!("/e/tile/3/0/0?rung={rung}"), &[])
            .await
            .detail("max-error")
            .unwrap();
        assert!(error > most * 0.9 && error <= most, "{error}");
    }
}

#[tokio::test]
async fn a_cache_of_imagery_passes_whole() {
    let mut server = Server::default();
    server.root["cacheType"] = json!("Raster");
    let (rig, _) = server.behind_proxy("");
    assert_eq!(rig.get("/e/tile/3/0/0?rung=4", &[]).await.body, tile());
    assert_eq!(
        parsed(&rig.get("/e", &[]).await)["tileInfo"]["lercError"],
        json!(0.1)
    );
}

/// <https://github.com/Esri/resource-proxy/issues/214>, 301 and 496.
#[tokio::test(start_paused = true)]
async fn an_error_sent_as_200_shows_its_code_and_is_never_kept() {
    for body in [
        "{ \"error\" :\r\n{\"code\" : 498, \"message\": \"Invalid Token\"}}",
        r#"callback_1({"error":{"code":498,"message":"Invalid Token"}});"#,
        "<html><b>Error: </b>Invalid Token<br/><b>Code: </b>498</html>",
    ] {
        let (rig, server) = Server {
            fault: Some((200, body)),
            ..Server::default()
        }
        .behind_proxy("");
        let targets = ["/e?f=json", "/e/tilemap/3/0/0/8/8", "/e/tile/3/0/0"];
        for target in targets.into_iter().chain(["/e/tile/-1/0/0"]) {
            let got = rig.get(target, &[]).await;
            assert_eq!(
                (got.status.as_u16(), &parsed(&got)["error"]["code"]),
                (498, &json!(498)),
                "{target}"
            );
            assert_eq!(
                (got.header("cache-control"), got.header("etag")),
                ("no-store", "")
            );
        }
        server.lock().fault = None;
        for target in targets {
            assert_eq!(rig.get(target, &[]).await.status, 200);
        }
        assert_eq!(
            rig.get("/k/capped/e/tile/10/0/0", &[("if-none-match", "\"fault\"")])
                .await
                .status,
            404
        );
    }
}

#[tokio::test(start_paused = true)]
async fn a_server_error_sent_as_200_gives_the_stale_copy_if_there_is_one() {
    let (rig, server) = Server::default().behind_proxy("");
    rig.get("/e/tile/3/0/0", &[]).await;
    tokio::time::advance(Duration::from_secs(1001)).await;
    server.lock().fault = Some((200, r#"{"error":{"code":500,"message":"Out of disk"}}"#));
    assert_eq!(rig.get("/e/tile/3/0/0", &[]).await.body, tile());
    let got = rig.get("/e/tile/3/0/1", &[]).await;
    assert_eq!(
        (got.status.as_u16(), &parsed(&got)["error"]["code"]),
        (502, &json!(500))
    );
}

#[tokio::test]
async fn the_operators_token_is_blotted_out_of_errors() {
    let fault = Some((
        200,
        r#"{"error":{"code":498,"message":"s3cr3t has expired"}}"#,
    ));
    let (rig, _) = Server {
        fault,
        ..Server::default()
    }
    .behind_proxy("upstream_query = { token = 's3cr3t' }");
    assert_eq!(
        parsed(&rig.get("/e", &[]).await)["error"]["message"],
        "xxxxxx has expired"
    );
}

#[tokio::test]
async fn a_clients_token_goes_with_every_request_and_has_its_own_entries() {
    let (rig, _) = Server::default().behind_proxy("");
    for token in ["a", "b", "a"] {
        rig.get(&format!("/e/tile/3/0/0?token={token}"), &[]).await;
    }
    assert_eq!(asked_for(&rig, "/tile/3/0/0?token="), 2);
    assert!(
        rig.requests()
            .iter()
            .all(|request| request.target.contains("token="))
    );
}

#[tokio::test]
async fn a_root_without_a_full_extent_gets_one() {
    let mut server = Server::default();
    server.root["spatialReference"] = json!({"wkid": 102_100});
    let mut expected = server.root["extent"].clone();
    expected["spatialReference"] = json!({"wkid": 102_100});
    let (rig, _) = server.behind_proxy("");
    assert_eq!(parsed(&rig.get("/e", &[]).await)["fullExtent"], expected);
}

/// Rung 4 of a service whose level 0 has this `resolution` and `scale` in `system`.
async fn rung_4_in(system: Value, resolution: f64, scale: f64) -> TestResponse {
    let mut server = Server::default();
    server.root["tileInfo"]["spatialReference"] = system;
    server.root["tileInfo"]["lods"] =
        json!([{"level": 0, "resolution": resolution, "scale": scale}]);
    let (rig, _) = server.behind_proxy("");
    rig.get("/e/tile/0/0/0?rung=4", &[]).await
}

#[tokio::test]
async fn the_unit_comes_from_the_definition_of_the_system() {
    let feet = r#"PROJCS["P",GEOGCS["G",UNIT["Degree",0.0174532925199433]],UNIT["Foot",0.3048]]"#;
    for (system, resolution, scale, most) in [
        (json!({"wkid": 4547}), 2.0, 1.0, 0.5),
        (json!({"wkid": 6318}), 0.001, 1.0, 27.83),
        (json!({"wkid": "4326"}), 0.001, 1.0, 27.83),
        (
            json!({"wkid": 102_718, "latestWkid": 2263}),
            40.0,
            1.0,
            3.05,
        ),
        (json!({ "wkt": feet }), 40.0, 1.0, 3.05),
        // No table has this code, but the level's scale shows feet.
        (json!({"wkid": 999_999}), 40.0, 46_080.0, 3.05),
    ] {
        let got = rung_4_in(system.clone(), resolution, scale).await;
        let error = got.detail("max-error").unwrap();
        assert!(error > 0.6 * most && error <= most, "{system}: {error}");
    }
}

#[tokio::test]
async fn a_rungs_etag_follows_its_tolerance() {
    let etag = async |wkid: u32, resolution| {
        let got = rung_4_in(json!({ "wkid": wkid }), resolution, 1.0).await;
        got.header("etag").to_owned()
    };
    assert_ne!(etag(32612, 4.0).await, etag(32612, 2.0).await);
    assert_eq!(etag(4547, 2.0).await, etag(32612, 2.0).await);
    assert_eq!(etag(4547, 500.0).await, etag(32612, 500.0).await);
    assert_eq!(etag(4326, 0.01).await, etag(32612, 500.0).await);
}

#[tokio::test(start_paused = true)]
async fn a_tile_passes_whole_while_its_root_fails() {
    let rig = TestProxy::new(CONFIG, |request| {
        match request.path().starts_with("/tile/3") {
            true => reply(200, &[], tile()),
            false => reply(500, &[], ""),
        }
    });
    assert_eq!(rig.get("/e/tile/3/0/0?rung=4", &[]).await.body, tile());
}
