use proptest::prelude::*;

use super::*;

/// The cells of a reply, which must be for exactly this window.
async fn cells(
    rig: &TestProxy,
    prefix: &str,
    level: u64,
    Window {
        top,
        left,
        width,
        height,
    }: Window,
) -> Vec<u8> {
    let got = rig
        .get(
            &format!("{prefix}/e/tilemap/{level}/{top}/{left}/{width}/{height}"),
            &[],
        )
        .await;
    let mut map = parsed(&got);
    assert_eq!(
        (got.status.as_u16(), &map["valid"]),
        (200, &json!(true)),
        "{map}"
    );
    assert_eq!(
        map["location"],
        json!({ "top": top, "left": left, "width": width, "height": height })
    );
    serde_json::from_value(map["data"].take()).unwrap()
}

fn square(corner: u64, side: u64) -> Window {
    Window {
        top: corner,
        left: corner,
        width: side,
        height: side,
    }
}

/// A third of the bundles are empty, and half of the tiles in the others.
fn truth(seed: u64, level: u64, row: u64, column: u64) -> bool {
    let noise = |row: u64, column: u64| {
        ((seed ^ level << 40 ^ row << 20 ^ column).wrapping_mul(0x9e37_79b9_7f4a_7c15)) >> 40
    };
    row.max(column) < 1 << level
        && noise(row / 128, column / 128) % 3 != 0
        && noise(row, column) % 2 == 0
}

fn any_window() -> impl Strategy<Value = Window> {
    let start = || prop_oneof![0..8u64, 115..130u64, 245..260u64];
    let sides = prop_oneof![6 => (1..12u64, 1..12u64), 1 => (200..=256u64, 1..=2u64), 1 => (1..=2u64, 200..=256u64)];
    (start(), start(), sides).prop_map(|(top, left, (width, height))| Window {
        top,
        left,
        width,
        height,
    })
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 32,
        rng_seed: prop::test_runner::RngSeed::Fixed(4),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn any_window_is_the_truth_cut_at_max_level_and_agrees_with_the_tag(
        window in any_window(),
        level in prop_oneof![0..4u64, 7..12u64, 8..11u64],
        widest in prop::sample::select(vec![8, 50, 128]),
        (capped, has_placeholder, seed) in any::<(bool, bool, u64)>(),
    ) {
        let rig = || {
            let exists = Box::new(move |level, row, column| truth(seed, level, row, column));
            let placeholder = has_placeholder.then(|| ("\"none\"", tile()));
            Server { exists, widest, placeholder, ..Server::default() }.behind_proxy("").0
        };
        let prefix = if capped { "/k/capped" } else { "" };
        let runtime = tokio::runtime::Builder::new_current_thread().enable_time().start_paused(true).build().unwrap();
        runtime.block_on(async {
            // One proxy has the tilemap cached, and the other knows only what tiles tell it.
            let (warm, cold) = (rig(), rig());
            let cells = cells(&warm, prefix, level, window).await;
            assert_eq!(cells.len() as u64, window.width * window.height);
            let sentinel = warm.get("/e/tile/-1/0/0", &[]).await;
            for (index, cell) in (0..).zip(cells) {
                let (row, column) = (window.top + index / window.width, window.left + index % window.width);
                let exists = truth(seed, level, row, column) && !(capped && level > MAX_LEVEL);
                assert_eq!(cell, u8::from(exists), "{row}/{column}");
                for rig in [&warm, &cold] {
                    let held = [("if-none-match", sentinel.header("etag"))];
                    let got = rig.get(&format!("{prefix}/e/tile/{level}/{row}/{column}"), &held).await;
                    assert_eq!(got.status, if exists { 200 } else { 304 }, "{row}/{column}");
                }
            }
        });
    }
}

/// <https://github.com/iTwin/itwinjs-core/pull/6324>
#[tokio::test]
async fn a_422_empties_only_its_own_bundle() {
    let (rig, _) = Server {
        exists: Box::new(|_, _, column| column >= 128),
        ..Server::default()
    }
    .behind_proxy("");
    let row = [vec![0; 8], vec![1; 24]].concat();
    assert_eq!(cells(&rig, "", 10, square(120, 32)).await, row.repeat(32));
    cells(&rig, "", 10, square(0, 256)).await;
    assert_eq!(asked_for(&rig, "/tilemap/"), 4);
}

#[tokio::test]
async fn above_the_cap_all_is_zeros_and_the_upstream_is_not_asked() {
    let (rig, _) = Server::default().behind_proxy("");
    assert_eq!(
        cells(&rig, "/k/capped", 10, square(0, 128)).await,
        [0; 128 * 128]
    );
    let got = rig
        .get(
            "/k/capped/e/tilemap/10/0/0/128/128",
            &[("accept-encoding", "gzip")],
        )
        .await;
    assert_eq!(got.header("cache-control"), "private, max-age=300");
    assert!(got.body.len() < 300 && rig.requests().is_empty());
}

#[tokio::test]
async fn a_service_without_a_tilemap_gets_one_of_uniform_blocks() {
    let mut server = Server::default();
    server.root["capabilities"] = json!("Image");
    let (rig, _) = server.behind_proxy("");
    assert_eq!(parsed(&rig.get("/e", &[]).await)["capabilities"], "Image");
    assert_eq!(
        parsed(&rig.get("/k/capped/e", &[]).await)["capabilities"],
        "Image,Tilemap"
    );
    assert_eq!(cells(&rig, "/k/capped", 9, square(0, 2)).await, [1; 4]);
    assert_eq!(cells(&rig, "/k/capped", 10, square(0, 2)).await, [0; 4]);
    assert_eq!(asked_for(&rig, "/tilemap/"), 0);
}

/// <https://github.com/CesiumGS/cesium/issues/12040>
#[tokio::test]
async fn the_map_that_freezes_cesium_is_changed_only_on_request() {
    for (key, expected) in [("", [0, 1, 0, 0]), ("safe_tilemaps = true", [1; 4])] {
        let (rig, _) = Server {
            exists: Box::new(|_, row, column| (row, column) == (0, 1)),
            ..Server::default()
        }
        .behind_proxy(key);
        assert_eq!(cells(&rig, "", 1, square(0, 2)).await, expected);
    }
}

#[tokio::test(start_paused = true)]
async fn a_fault_gives_the_stale_copy_or_an_error_and_never_a_guess() {
    for fault in [
        (503, ""),
        (200, r#"{"valid":false}"#),
        (200, r#"{"valid":true,"data":[1,1,1]}"#),
    ] {
        let (rig, server) = Server::default().behind_proxy("");
        cells(&rig, "", 10, square(0, 2)).await;
        tokio::time::advance(Duration::from_secs(1001)).await;
        server.lock().fault = Some(fault);
        assert_eq!(cells(&rig, "", 10, square(0, 2)).await, [1; 4]);
        let got = rig.get("/e/tilemap/10/127/127/2/2", &[]).await;
        assert_eq!(
            (got.status.as_u16(), got.header("cache-control")),
            (502, "no-store")
        );
    }
}

#[tokio::test]
async fn past_the_extent_all_is_zeros_whatever_the_upstream_says() {
    let (rig, server) = Server::default().behind_proxy("");
    cells(&rig, "", 0, square(0, 1)).await;
    for fault in [(200, r#"{"valid":false}"#), (400, ""), (503, "")] {
        server.lock().fault = Some(fault);
        assert_eq!(cells(&rig, "", 0, square(0, 2)).await, [1, 0, 0, 0]);
    }
}

#[tokio::test]
async fn bad_windows_and_endless_pieces_are_refused() {
    let (rig, _) = Server::default().behind_proxy("");
    assert!(
        rig.get("/e/tilemap/9/0/0/257/1", &[])
            .await
            .text()
            .contains("`limits.tilemap` (256)")
    );
    for window in [
        "9/0/0/0/8",
        "9/-1/0/8/8",
        "9/0/0/8",
        "256/0/0/8/8",
        "9/0/99999999999999999999/8/8",
    ] {
        assert_eq!(
            rig.get(&format!("/e/tilemap/{window}"), &[]).await.status,
            400,
            "{window}"
        );
    }
    assert!(rig.requests().is_empty());

    let (rig, _) = Server {
        widest: 1,
        ..Server::default()
    }
    .behind_proxy("");
    assert_eq!(rig.get("/e/tilemap/9/0/0/256/256", &[]).await.status, 502);
    assert!(asked_for(&rig, "/tilemap/") <= 4096);
}

#[tokio::test]
async fn a_folder_without_tilemaps_is_listed() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::create_dir_all(folder.path().join("tile/9/128")).unwrap();
    std::fs::write(folder.path().join("tile/9/128/127"), tile()).unwrap();
    std::fs::write(
        folder.path().join("root.json"),
        Server::default().root.to_string(),
    )
    .unwrap();
    let rig = TestProxy::on_disk(
        &CONFIG.replace("https://gis.example/ImageServer", "."),
        folder.path(),
    );
    assert_eq!(cells(&rig, "", 9, square(127, 2)).await, [0, 0, 1, 0]);
    assert_eq!(rig.get("/e/tile/9/128/127?rung=4", &[]).await.rung(), 4);
}
