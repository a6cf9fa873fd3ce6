//! `seed` into a disk cache, in front of a scripted upstream.

use std::time::Duration;

use std::sync::Arc;

use futures_util::future::join_all;
use serde_json::json;
use tempfile::TempDir;
use tokio::time::Instant;

use super::*;
use crate::format::grid::Grid;
use crate::format::lerc;
use crate::http::error::HttpError;
use crate::rig::{TestProxy, reply};
use crate::source::{Reply, Request};

type Answer = Result<Reply, HttpError>;

/// A folder with a disk cache, and a config of one route.
struct Site {
    folder: TempDir,
    config: String,
}

impl Site {
    fn new(kind: &str, size: &str, route_keys: &str) -> Self {
        let config = format!(
            "cache.disk = {{ path = 'cache.db', size = '{size}' }}\n\
             [[routes]]\npath = '/t'\nkind = '{kind}'\nupstream = 'https://tiles.example/t'\n{route_keys}"
        );
        let folder = tempfile::tempdir().unwrap();
        Self { folder, config }
    }

    fn start(&self, answer: impl Fn(&Request) -> Answer + Send + Sync + 'static) -> TestProxy {
        TestProxy::with_stores(&self.config, self.folder.path(), answer)
    }

    fn start_offline(&self) -> TestProxy {
        self.start(|_| Err(HttpError::upstream("the ship has sailed")))
    }

    /// Seeds the world down to level 2, and gives what `seed` says of it.
    async fn seed(
        &self,
        pin: bool,
        answer: impl Fn(&Request) -> Answer + Send + Sync + 'static,
    ) -> Result<String, String> {
        let proxy = self.start(answer).proxy;
        let route = proxy.config.routes[0].clone();
        let coverage = Coverage {
            area: "-180,-85,180,85".parse().unwrap(),
            levels: Some("0..2".parse().unwrap()),
            template: (route.kind == crate::config::Kind::Http).then_some("{z}/{x}/{y}"),
        };
        let client = Client::new(proxy, &route, None).unwrap();
        match seed(&client, &route, &coverage, 4, pin, std::io::sink()).await {
            Ok(hold) => Ok(format!("{hold}; {}", hold.warning().unwrap_or_default())),
            Err(error) => Err(format!("{error:#}")),
        }
    }
}

fn tiles(control: &'static str) -> impl Fn(&Request) -> Answer {
    move |_| reply(200, &[("cache-control", control)], vec![7; 30_000])
}

/// An ArcGIS server with no tilemap bundle, and so no tile, below level 1.
fn arcgis(control: &'static str) -> impl Fn(&Request) -> Answer {
    move |request| {
        let edge = 20_037_508.34;
        let lod = |level: u32| json!({ "level": level, "resolution": 156_543.034 / f64::from(1 << level) });
        let parts: Vec<_> = request.path().split('/').skip(1).collect();
        let body = match parts[..] {
            ["tile", "-1", ..] | ["tilemap", "2" | "3", ..] => return reply(404, &[], ""),
            ["tile", ..] => lerc_tile(),
            ["tilemap", _, top, left, width, height] => {
                let [top, left, width, height] =
                    [top, left, width, height].map(|text| text.parse::<usize>().unwrap());
                let location =
                    json!({ "top": top, "left": left, "width": width, "height": height });
                json!({ "location": location, "data": vec![1; width * height] })
                    .to_string()
                    .into()
            }
            _ => json!({
                "capabilities": "Image,Tilemap",
                "extent": { "xmin": -edge, "ymin": -edge, "xmax": edge, "ymax": edge },
                "tileInfo": {
                    "rows": 256, "cols": 256, "format": "LERC",
                    "spatialReference": { "wkid": 3857.0 },
                    "origin": { "x": -edge, "y": edge }, "lods": Vec::from_iter((0..=3).map(lod)),
                },
            })
            .to_string()
            .into(),
        };
        reply(200, &[("cache-control", control)], body)
    }
}

fn lerc_tile() -> Vec<u8> {
    lerc::encode_lerc1(
        &Grid::from_fn(17, 17, |column, row| {
            (column * column * 7 + row * 31) as f32 / 3.0
        }),
        0.1,
    )
}

#[track_caller]
fn assert_says(text: &str, part: &str) {
    assert!(text.contains(part), "{text}");
}

#[tokio::test]
async fn the_route_outranks_an_upstream_that_forbids_stale_tiles() {
    let mapbox = "max-age=43200,s-maxage=300";
    let said = Site::new("http", "8MiB", "")
        .seed(false, tiles(mapbox))
        .await
        .unwrap();
    assert_says(&said, "for 5 minutes");
    assert_says(&said, "under a month");

    let site = Site::new("http", "8MiB", "stale_if_error = '30d'");
    let said = site.seed(false, tiles(mapbox)).await.unwrap();
    assert!(
        said.contains("for 30 days") && !said.contains("month"),
        "{said}"
    );
}

#[tokio::test]
async fn an_area_that_lapses_at_once_fails_and_names_the_key() {
    for control in ["max-age=0, must-revalidate", "max-age=30, must-revalidate"] {
        let site = Site::new("esri", "8MiB", "");
        assert_says(
            &site.seed(false, arcgis(control)).await.unwrap_err(),
            "`stale_if_error`",
        );
    }
    let site = Site::new("esri", "8MiB", "stale_if_error = '90d'");
    site.seed(false, arcgis("max-age=0, must-revalidate"))
        .await
        .unwrap();
    assert_eq!(
        site.start_offline().get("/t/?f=json", &[]).await.status,
        200
    );
}

#[tokio::test]
async fn a_seeded_404_is_served_offline_even_after_it_was_fetched_again() {
    let site = Site::new("esri", "8MiB", "missing_ttl = '0s'");
    let bundle = "/t/tilemap/2/0/0/4/4";
    let server = site.start(arcgis("max-age=0"));
    let ask_online = async || {
        assert_eq!(server.get(bundle, &[]).await.status, 200);
        server.proxy.instance.cache.settle().await;
    };
    ask_online().await;
    assert_eq!(site.start_offline().get(bundle, &[]).await.status, 502);

    site.seed(false, arcgis("max-age=0")).await.unwrap();
    assert_eq!(site.start_offline().get(bundle, &[]).await.status, 200);
    ask_online().await;
    assert_eq!(site.start_offline().get(bundle, &[]).await.status, 200);
}

#[tokio::test]
async fn a_seed_may_outlast_tiles_that_have_no_validators() {
    let said = Site::new("http", "8MiB", "")
        .seed(false, tiles("max-age=0"))
        .await;
    assert_says(&said.unwrap(), "no time limit");
}

#[tokio::test]
async fn an_area_that_is_larger_than_the_cache_fails() {
    let large = |_: &Request| reply(200, &[("cache-control", "max-age=60")], vec![7; 100_000]);
    let said = Site::new("http", "1MiB", "").seed(false, large).await;
    assert_says(&said.unwrap_err(), "does not fit");
}

#[tokio::test]
async fn only_a_pinned_area_outlasts_other_traffic() {
    for (pin, status) in [(false, 502), (true, 200)] {
        let site = Site::new("http", "1MiB", "");
        site.seed(pin, tiles("max-age=0")).await.unwrap();
        let server = site.start(tiles("max-age=0"));
        for column in 0..60 {
            server.get(&format!("/t/9/{column}/0"), &[]).await;
        }
        server.proxy.instance.cache.settle().await;
        assert_eq!(
            site.start_offline().get("/t/2/1/1", &[]).await.status,
            status
        );
    }
}

#[tokio::test(start_paused = true)]
async fn all_requests_wait_as_long_as_retry_after_says() {
    let (start, times) = (
        Instant::now(),
        Arc::new(parking_lot::Mutex::new(Vec::new())),
    );
    let noted = times.clone();
    let rig = TestProxy::new(&Site::new("http", "1MiB", "").config, move |request| {
        noted.lock().push(start.elapsed().as_secs());
        match start.elapsed().as_secs() {
            ..100 => reply(429, &[("retry-after", "20")], ""),
            _ => tiles("max-age=60")(request),
        }
    });
    let route = rig.proxy.config.routes[0].clone();
    let client = Client::new(rig.proxy, &route, None).unwrap();
    let ask = async |number: u64| {
        tokio::time::sleep(Duration::from_secs(number)).await;
        let url = client.root.join(&number.to_string()).unwrap();
        client.tile(&url).await.unwrap();
    };
    join_all((0..4).map(ask)).await;
    let times = times.lock();
    assert!(times.iter().all(|second| second % 20 == 0), "{times:?}");
}
