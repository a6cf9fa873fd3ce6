//! A tile is thinned for the level and the body that it really has.

use super::*;
use crate::format::Outcome;
use crate::format::mesh::{TOLERANCE, thin};

/// Rung 4 of `tile`, as the codec makes it for `address`.
fn rung_4(tile: &[u8], address: Address) -> Vec<u8> {
    let metres = TOLERANCE.map(|units| units * address.unit());
    match thin(tile, address, metres, &Limits::default()).unwrap() {
        [.., Outcome::Thinned(thinned)] => thinned.bytes,
        _ => panic!("the sample has no rung 4"),
    }
}

#[tokio::test]
async fn a_tile_of_the_moon_passes_whole_with_or_without_a_layer() {
    let moon = Bytes::from(sample::on_body(&tile(&[]), 1_737_400.0));
    let listed = rig(ROUTE, json!({}), moon.clone());
    let body = moon.clone();
    let bare = TestProxy::new(ROUTE, move |request| {
        match request.path().ends_with(".json") {
            true => reply(404, &[], ""),
            false => reply(200, &[], body.clone()),
        }
    });
    for rig in [listed, bare] {
        for rung in 1..=4 {
            let got = rig.get(&format!("{TILE}?rung={rung}"), &[]).await;
            assert_eq!((got.rung(), &got.body), (0, &moon));
        }
    }
}

#[tokio::test]
async fn any_template_gives_the_level_in_any_folder_and_order() {
    let expected = rung_4(&tile(&[]), address());
    for template in [
        "{z}/{y}/{x}.terrain",
        "{x}/{y}/{z}",
        "{x}_{y}_{z}.terrain",
        "L{level}/R{y}C{x}.bin",
        "{version}.{z}.{x}.{y}.terrain",
        "{z}/{x}/{y}-5-1-1.terrain",
        "{z}/{x}/{y}.json",
        "tile.json?col={x}&row={y}&zoom={z}",
        "get?tile={z}/{x}/{y}.terrain",
    ] {
        for folder in ["", "/alps/2024"] {
            let document = format!("{folder}/layer.json");
            let rig = TestProxy::new(ROUTE, move |request| match request.path() {
                _ if !request.target.contains("token=good") => reply(401, &[], ""),
                path if path == document => {
                    reply(200, &[], layer(json!({"tiles": [template]})).to_string())
                }
                path if path.ends_with("/layer.json") => reply(404, &[], ""),
                _ => reply(200, &[], tile(&[])),
            });
            let fills = [
                ("{z}", "10"),
                ("{level}", "10"),
                ("{x}", "1635"),
                ("{y}", "705"),
                ("{version}", "1.0.0"),
            ];
            let name = fills.iter().fold(template.to_owned(), |name, (from, to)| {
                name.replace(from, to)
            });
            let separator = if name.contains('?') { '&' } else { '?' };
            let target = format!("/world{folder}/{name}{separator}token=good&rung=4");
            let got = rig.get(&target, &[]).await;
            assert!(got.body == expected, "{target}: {got:?}");
        }
    }
}

#[tokio::test]
async fn a_rungs_etag_follows_the_place_that_it_was_made_for() {
    let etag = async |template: &'static str, name: &str| {
        let rig = TestProxy::new(ROUTE, move |request| match request.path() {
            "/a/layer.json" => reply(200, &[], layer(json!({"tiles": [template]})).to_string()),
            path if path.ends_with(".json") => reply(404, &[], ""),
            _ => reply(200, &[], tile(&[])),
        });
        let got = rig.get(&format!("/world/a/{name}?rung=4"), &[]).await;
        assert_eq!(got.rung(), 4);
        got.header("etag").to_owned()
    };
    let plain = etag("{z}/{x}/{y}.terrain", "10/1635/705.terrain").await;
    assert_eq!(
        etag("{z}_{x}_{y}.terrain", "10_1635_705.terrain").await,
        plain
    );
    assert_ne!(
        etag("{z}_{y}_{x}.terrain", "10_705_1636.terrain").await,
        plain
    );
}

#[tokio::test]
async fn without_a_layer_a_guess_needs_the_headers_word() {
    let rig = TestProxy::new(ROUTE, |request| match request.path().ends_with(".json") {
        true => reply(404, &[], ""),
        false => reply(200, &[], tile(&[])),
    });
    let confirmed = rig.get("/world/705_1635_10.terrain?rung=4", &[]).await;
    assert!(confirmed.body == rung_4(&tile(&[]), address()));
    let unconfirmed = rig.get("/world/sheet-9-3-2.terrain?rung=4", &[]).await;
    assert_eq!((unconfirmed.rung(), &unconfirmed.body), (0, &tile(&[])));
}
