use serde_json::{Value, json};

use crate::format::Limits;
use crate::format::grid::Grid;
use crate::format::rgb::{self, Encoding};
use crate::rig::{TestProxy, reply};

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

fn rig(route_keys: &str) -> TestProxy {
    TestProxy::new(&format!("{CONFIG}{route_keys}"), |request| {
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
async fn a_custom_encoding_passes_whole_whatever_is_asked_first() {
    for (upstream, document, target) in [
        ("/dem/custom.json", "/custom.json", "/r/5/0/0.png"),
        ("/dem", "/a.json", "/r/a/5/0/0.png"),
    ] {
        for first in [None, Some("/r/other.json"), Some("/r")] {
            let rig = TestProxy::new(&route(upstream), move |request| match request.path() {
                path if path == document => {
                    let tiles = [target.replace("/r/", "").replace("5/0/0", "{z}/{x}/{y}")];
                    reply(
                        200,
                        &[],
                        json!({"tiles": tiles, "encoding": "custom"}).to_string(),
                    )
                }
                "/other.json" => reply(
                    200,
                    &[],
                    json!({"tiles": ["b/{z}/{x}/{y}.png"]}).to_string(),
                ),
                path if path.ends_with(".png") => reply(200, &[], tile(Encoding::Mapbox)),
                _ => reply(404, &[], ""),
            });
            if let Some(first) = first {
                rig.get(first, &[]).await;
            }
            assert_eq!(
                rig.get(&format!("{target}?rung=4"), &[]).await.body,
                tile(Encoding::Mapbox)
            );
        }
    }
}

fn route(upstream: &str) -> String {
    format!(
        "[[routes]]\npath = '/r'\nkind = 'terrain-rgb'\nupstream = 'https://tiles.example{upstream}'"
    )
}

#[tokio::test]
async fn any_template_leads_to_tiles_and_gives_their_level() {
    for (template, target) in [
        (
            "wms?bbox={bbox-epsg-3857}&f=png",
            "/wms?bbox=0,0,9783.94,9783.94&f=png&",
        ),
        ("./?bbox={bbox-epsg-3857}", "/?bbox=0,0,9783.94,9783.94&"),
        ("{x}/{y}/{z}.png", "/3/4/12.png?"),
        ("q{quadkey}", "/q012301230123?"),
        ("tile?x={x}&y={y}&z={z}", "/tile?x=1&y=2&z=12&"),
    ] {
        let rig = TestProxy::new(&route("/dem/tiles.json"), move |request| {
            match request.path() {
                "/tiles.json" => reply(200, &[], json!({"tiles": [template]}).to_string()),
                _ => reply(200, &[], tile(Encoding::Mapbox)),
            }
        });
        let got = rig.get(&format!("/r{target}rung=1"), &[]).await;
        // Cells of 306 m, which is what 32 pixels make of level 12.
        assert_eq!(got.detail("max-error"), Some(4.0), "{template}: {got:?}");
    }
}

/// A colour for each place, and the metres in one step of the code if the colours are heights.
fn sample(kind: usize, random: &mut fastrand::Rng) -> (Vec<[u8; 3]>, Option<f64>) {
    let (base, relief, phase) = (
        random.f64() * 2500.0,
        5.0 + random.f64() * 600.0,
        random.f64() * 6.0,
    );
    let red = random.u8(81..=165);
    let colours = (0..48 * 48).map(|index| {
        let (x, y) = (f64::from(index % 48), f64::from(index / 48));
        let (wave, slope) = (
            (x / 9.0 + phase).sin() * (y / 7.0).cos(),
            (x / 9.0 + phase).cos(),
        );
        let height = base + relief * (1.0 + wave) + random.f64();
        let code = |code: f64| {
            let [_, r, g, b] = (code as u32).to_be_bytes();
            [r, g, b]
        };
        let shade = (wave * 25.0) as i8;
        match kind {
            0 => [red.saturating_add_signed(shade); 3],
            1 => [red, 140, 60]
                .map(|channel| channel.saturating_add_signed(shade + random.i8(-3..=3))),
            2 => [
                128u8.saturating_add_signed((slope * 30.0) as i8),
                128u8.saturating_add_signed(shade),
                250,
            ],
            3 => [
                2,
                40u8.saturating_add_signed(shade),
                90u8.saturating_add_signed(shade),
            ],
            4 => code(height),
            5 => code((height + 10_000.0) * 2.0),
            6 if x < 12.0 && y < 12.0 => [128, 0, 0],
            6 => code(height * 100.0),
            7 => code((height + 32_768.0) * 256.0),
            _ => code((height + 10_000.0) * 10.0),
        }
    });
    let step = [
        None,
        None,
        None,
        None,
        Some(1.0),
        Some(0.5),
        Some(0.01),
        Some(1.0 / 256.0),
        Some(0.1),
    ];
    (colours.collect(), step[kind])
}

#[tokio::test]
async fn each_reply_is_the_original_or_within_its_error_by_the_datas_own_formula() {
    let mut random = fastrand::Rng::with_seed(7);
    for round in 0..180 {
        let (kind, has_document) = (round % 9, round % 2 == 0);
        let (colours, step) = sample(kind, &mut random);
        let mut original = Vec::new();
        let mut encoder = png::Encoder::new(&mut original, 48, 48);
        encoder.set_color(png::ColorType::Rgb);
        encoder
            .write_header()
            .unwrap()
            .write_image_data(colours.as_flattened())
            .unwrap();
        let body = original.clone();
        let rig = TestProxy::new(&route("/dem"), move |request| match request.path() {
            "/tiles.json" if has_document => {
                reply(200, &[], json!({"tiles": ["{z}/{x}/{y}.png"]}).to_string())
            }
            "/9/0/0.png" => reply(200, &[], body.clone()),
            _ => reply(404, &[], ""),
        });
        let got = rig.get("/r/9/0/0.png?rung=4", &[]).await;
        assert!(
            kind < 7 || got.rung() > 0,
            "round {round} is plain heights, and was not thinned"
        );
        if got.body == original {
            continue;
        }
        let step = step.unwrap_or_else(|| panic!("round {round} is a picture, and was thinned"));
        let mut validator = png::Decoder::new(std::io::Cursor::new(&got.body))
            .read_info()
            .unwrap();
        let mut thinned = vec![0; 48 * 48 * 3];
        validator.next_frame(&mut thinned).unwrap();
        let code = |&[r, g, b]: &[u8; 3]| u32::from_be_bytes([0, r, g, b]);
        for (before, after) in colours.iter().zip(thinned.as_chunks().0) {
            let error = f64::from(code(before).abs_diff(code(after))) * step;
            assert!(
                error <= got.detail("max-error").unwrap() + 1e-9,
                "round {round}"
            );
            assert!(*before != [128, 0, 0] || before == after);
        }
    }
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
    let tiles = rig
        .requests()
        .into_iter()
        .filter(|request| request.path().ends_with(".png"));
    assert_eq!(tiles.count(), 2);
}
