use super::*;

async fn document(rig: &TestProxy, target: &str) -> Value {
    let got = rig.get(target, &[]).await;
    assert_eq!(got.status, 200, "{}", got.text());
    serde_json::from_slice(&got.plain()).unwrap()
}

/// Where a link leads by plain URL rules, for a client behind a front end that adds a prefix.
fn resolve(from: &str, link: &Value) -> String {
    let link = link
        .as_str()
        .unwrap()
        .replace("{z}/{x}/{y}", "10/1635/705")
        .replace("{version}", "1");
    let url = Url::parse(&format!("https://front.example/tiles{from}"))
        .unwrap()
        .join(&link)
        .unwrap();
    url.as_str()
        .strip_prefix("https://front.example/tiles")
        .unwrap()
        .to_owned()
}

#[tokio::test]
async fn every_link_leads_back_through_the_proxy() {
    let links = json!({
        "tiles": [
            "https://up.example/t/{z}/{x}/{y}.terrain",
            "/t/b/{z}/{x}/{y}.terrain",
            "//t3.example/p/{z}/{x}/{y}.terrain?v={version}",
            "//unlisted.example/{z}/{x}/{y}.terrain",
        ],
        "parentUrl": "https://up.example/t/parent",
    });
    let rig = rig(
        &format!("{ROUTE}also_upstreams = ['https://t3.example/p']"),
        links,
        tile(&[]),
    );
    let from = "/world/layer.json?own=1";
    let layer = document(&rig, from).await;
    let targets: Vec<_> = layer["tiles"]
        .as_array()
        .unwrap()
        .iter()
        .map(|link| resolve(from, link))
        .collect();
    assert_eq!(
        targets[..3],
        [
            TILE,
            "/world/b/10/1635/705.terrain",
            "/world/@1/10/1635/705.terrain?v=1"
        ]
    );
    assert_eq!(resolve(from, &layer["parentUrl"]), "/world/parent/");
    assert_eq!(
        rig.get(&format!("{}?rung=2", targets[1]), &[]).await.rung(),
        2
    );
    let outside = rig.get(&targets[3], &[]).await;
    assert!(
        outside.status == 502 && outside.text().contains("`also_upstreams`"),
        "{outside:?}"
    );
}

#[tokio::test]
async fn a_key_in_the_url_reaches_the_tiles_and_no_other_client() {
    let tiers = "default_tier = 'deny'\n[tiers.low]\nrungs = [4, 4]\n[[clients]]\ntier = 'low'\nkeys = ['anna', 'bert']\n";
    let rig = rig(&format!("{tiers}{ROUTE}"), json!({}), tile(&[]));
    for (from, key) in [
        ("/world/layer.json?key=anna", "anna"),
        ("/k/bert/world/layer.json", "bert"),
    ] {
        let target = resolve(from, &document(&rig, from).await["tiles"][0]);
        assert_eq!(target, format!("/k/{key}{TILE}?v=1"));
        assert_eq!(rig.get(&target, &[]).await.rung(), 4);
    }
    let by_header = rig.get("/world/layer.json", &[("x-api-key", "anna")]).await;
    assert!(by_header.status == 200 && !by_header.text().contains("anna"));
    assert_eq!(rig.requests().len(), 2);
}

#[tokio::test]
async fn nothing_is_invented_or_lost_however_the_document_was_saved() {
    let original = layer(json!({"name": "Höhe", "schema": "tms", "own": {"list": [1.50, null]}}));
    let text = format!("\u{feff}{original:#}").replace('\n', "\r\n");
    let wide: Vec<u8> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
    for body in [
        gzip(text.as_bytes(), Effort::Quick),
        text.into_bytes(),
        wide,
    ] {
        let rig = TestProxy::new(ROUTE, move |_| reply(200, &[], body.clone()));
        assert_eq!(document(&rig, "/world/layer.json").await, original);
    }
}

#[tokio::test]
async fn a_parent_is_trimmed_too_and_describes_its_own_tiles() {
    let mercator = Address::new(Projection::Mercator, 3, 1, 7).unwrap();
    let config = format!("default_tier = 'a'\n[tiers.a]\nmax_level = 3\n{ROUTE}");
    let rig = TestProxy::new(&config, move |request| {
        let mut layer =
            layer(json!({"maxzoom": 4, "available": [[], [], [], [], []], "parentUrl": "base"}));
        match request.path() {
            "/layer.json" => {}
            "/base/layer.json" => {
                layer["tiles"] = json!(["tile?row={y}&column={x}&level={z}"]);
                layer["projection"] = "EPSG:3857".into();
                layer["scheme"] = "slippyMap".into();
                layer["parentUrl"] = "..".into();
            }
            _ => return reply(200, &[], sample::tile(mercator, 9, &[])),
        }
        reply(200, &[], layer.to_string())
    });
    let got = rig
        .get("/world/base/tile?row=0&column=1&level=3&rung=1", &[])
        .await;
    let whole = Mesh::decode(&sample::tile(mercator, 9, &[]), &Limits::default()).unwrap();
    assert_eq!(got.rung(), 1);
    assert!((mesh(&got).header.center[2] / whole.header.center[2] - 1.0).abs() < 0.01);
    for target in ["/world/layer.json", "/world/base/layer.json"] {
        let layer = document(&rig, target).await;
        assert_eq!(
            (
                &layer["maxzoom"],
                layer["available"].as_array().unwrap().len()
            ),
            (&json!(3), 4)
        );
    }
    assert_eq!(rig.get("/world/circle", &[]).await.status, 404);
    assert_eq!(rig.requests().len(), 3);
}

#[tokio::test]
async fn tilesets_in_folders_each_have_their_own_layer() {
    let rig = TestProxy::new(ROUTE, |request| match request.path() {
        "/alps/layer.json" => reply(
            200,
            &[],
            layer(json!({"extensions": ["octvertexnormals"]})).to_string(),
        ),
        "/alps/meta.json" => reply(200, &[], r#"{"tiler": "own"}"#),
        "/layer.json" => reply(403, &[], ""),
        _ => reply(200, &[], tile(&[])),
    });
    let got = rig
        .get(
            "/world/alps/10/1635/705.terrain?extensions=octvertexnormals",
            &[],
        )
        .await;
    assert_eq!(ids(&got), [1]);
    assert_eq!(
        document(&rig, "/world/alps/meta.json").await["tiler"],
        "own"
    );
}

#[tokio::test]
async fn an_upstream_fault_is_never_a_404() {
    let config = format!("{ROUTE}missing_statuses = [403, 404]");
    for (status, body) in [
        (500, ""),
        (403, ""),
        (429, ""),
        (200, "<html>"),
        (200, r#"{"error": 498}"#),
    ] {
        let rig = TestProxy::new(&config, move |_| reply(status, &[], body));
        let got = rig.get("/world/layer.json", &[]).await;
        assert_eq!(
            (got.status.as_u16(), got.header("cache-control")),
            (502, "no-store"),
            "{status} {body}"
        );
    }
}
