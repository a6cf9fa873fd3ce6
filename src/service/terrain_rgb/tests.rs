use serde_json::{Value, json};

use crate::format::Limits;
use crate::format::grid::Grid;
use crate::format::rgb::{self, Encoding};
use crate::rig::{Rig, reply};

const CONFIG: &str = r#"
    default_tier = "all"
    tiers.all = {}
    tiers.capped = { max_level = 12, max_error = 5 }
    clients = [{ tier = "capped", keys = ["capped"] }]
    [[routes]]
    path = "/r"
    kind = "terrain-rgb"
    upstream = "https://tiles.example/dem?access_token=s3cr3t"
    also_upstreams = ["https://b.example/dem"]
"#;

fn tile(encoding: Encoding) -> Vec<u8> {
    let mut random = fastrand::Rng::with_seed(1);
    rgb::encode_png(
        &Grid::from_fn(32, 32, |_, _| random.f32() * 300.0),
        encoding,
        0.0,
    )
}

fn rig(route_keys: &str) -> Rig {
    Rig::new(&format!("{CONFIG}{route_keys}"), |request| {
        let tiles = [
            "https://tiles.example/dem",
            "//b.example/dem",
            "https://c.example",
        ];
        let tiles = tiles.map(|base| format!("{base}/{{z}}/{{x}}/{{y}}.png?access_token=s3cr3t"));
        match request.path() {
            "/tiles.json" => reply(
                200,
                &[],
                json!({ "tiles": tiles, "maxzoom": 15, "name": "Höhen" }).to_string(),
            ),
            "/custom.json" => reply(
                200,
                &[],
                json!({ "tiles": tiles, "encoding": "custom" }).to_string(),
            ),
            "/5/0/1.png" => reply(204, &[], ""),
            "/5/0/2.png" => reply(200, &[], tile(Encoding::Mapbox)[..500].to_vec()),
            path if path.starts_with("/terrarium") => reply(200, &[], tile(Encoding::Terrarium)),
            _ => reply(200, &[], tile(Encoding::Mapbox)),
        }
    })
}

#[tokio::test]
async fn tilejson_leads_to_the_proxy_and_ends_at_the_cap() {
    let got = rig("encoding = 'terrarium'")
        .get("/r?key=capped", &[])
        .await;
    let tiles = ["", "/@1", "/@elsewhere"]
        .map(|root| format!("http://proxy.example/k/capped/r{root}/{{z}}/{{x}}/{{y}}.png"));
    assert_eq!(
        serde_json::from_slice::<Value>(&got.body).unwrap(),
        json!({ "tiles": tiles, "maxzoom": 12, "name": "Höhen", "encoding": "terrarium" })
    );
}

#[tokio::test]
async fn a_tile_shows_its_own_encoding_and_keeps_its_size() {
    let rig = rig("");
    let heights = |bytes: &[u8], encoding| {
        rgb::Tile::read(bytes, &Limits::default())
            .unwrap()
            .unwrap()
            .grid(encoding)
            .heights
    };
    for (encoding, name) in [
        (Encoding::Mapbox, "0.png"),
        (Encoding::Terrarium, "0@2x.pngraw"),
    ] {
        let got = rig
            .get(&format!("/r/{}/5/0/{name}?rung=4", encoding.name()), &[])
            .await;
        let (original, rung) = (
            heights(&tile(encoding), encoding),
            heights(&got.body, encoding),
        );
        let worst = original
            .iter()
            .zip(&rung)
            .map(|(a, b)| f64::from(a - b).abs())
            .fold(0.0, f64::max);
        assert_eq!((got.rung(), rung.len()), (4, original.len()));
        assert!(
            (31.0..=32.0).contains(&worst)
                && (got.detail("max-error").unwrap() - worst).abs() < 0.01
        );
    }
    assert_eq!(rig.get("/k/capped/r/5/0/0.png?rung=4", &[]).await.rung(), 1);
}

#[tokio::test]
async fn a_custom_encoding_passes_whole() {
    let rig = rig("");
    rig.get("/r/custom.json", &[]).await;
    assert_eq!(
        rig.get("/r/5/0/0.png?rung=4", &[]).await.body,
        tile(Encoding::Mapbox)
    );
}

/// An empty tile stops MapLibre drawing: <https://github.com/maplibre/maplibre-gl-js/issues/1551>.
#[tokio::test]
async fn a_missing_tile_is_404_and_a_damaged_one_502() {
    let rig = rig("");
    for (target, status) in [
        ("/r/5/0/1.png", 404),
        ("/k/capped/r/13/0/0.png", 404),
        ("/r/5/0/2.png", 502),
    ] {
        assert_eq!(rig.get(target, &[]).await.status, status, "{target}");
    }
    assert_eq!(rig.requests().len(), 2);
}
