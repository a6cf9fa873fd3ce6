use crate::format::grid::Grid;
use crate::format::mesh::{self, Address, Projection};
use crate::format::rgb::Encoding;
use crate::format::{lerc, rgb};
use crate::rig::{TestProxy, reply};

const CONFIG: &str = r#"
    default_tier = "all"
    tiers.all = {}
    tiers.capped = { max_level = 0 }
    clients = [{ tier = "capped", keys = ["capped"] }]
    [[routes]]
    path = "/t"
    kind = "tms"
    upstream = "https://maps.example/tms/"
"#;
const SERVICES: &str = r#"<Services><TileMapService href="1.0.0/"/></Services>"#;
const SERVICE: &str = r#"<TileMapService services="https://maps.example/tms/">
    <TileMaps><TileMap href="https://maps.example/tms/maps/relief.xml"/></TileMaps></TileMapService>"#;
/// As in the specification, the names of the levels are numbers that are not their order.
const MAP: &str = r#"<TileMap tilemapservice="http://tms.osgeo.org/1.0.0"><SRS>EPSG:3005</SRS><TileSets>
    <TileSet href="../sets/32/" units-per-pixel="32" order="0"/>
    <TileSet href="/tms/sets/fein%20ä" units-per-pixel="16" order="1"/>
    <TileSet href="https://other.example/2" units-per-pixel="8" order="2"/>
</TileSets></TileMap>"#;

fn slope() -> Grid {
    Grid::from_fn(32, 32, |column, row| {
        (column * column * 7 + row * row * 3) as f32 / 37.0
    })
}

fn rig(route_keys: &str) -> TestProxy {
    TestProxy::new(&format!("{CONFIG}{route_keys}"), |request| {
        match request.path() {
            "/" => reply(200, &[], SERVICES),
            "/1.0.0/" => reply(200, &[], SERVICE),
            "/maps/relief.xml" | "/plain/tilemapresource.xml" => reply(200, &[], MAP),
            "/plain" => reply(200, &[], "<html>Index of /plain</html>"),
            "/sets/32/0/1.png" => reply(503, &[], ""),
            "/sets/32/0/2.png" => reply(200, &[], "<TileMapServerError/>"),
            "/sets/32/0/3.png" => reply(403, &[], ""),
            path if path.ends_with("/-1/-2.lerc") => {
                reply(200, &[], lerc::encode_lerc1(&slope(), 0.01))
            }
            path if path.ends_with("/-1/-2.png") || path == "/logo.png" => reply(
                200,
                &[],
                rgb::encode_png(&slope(), Encoding::Terrarium, 0.0),
            ),
            _ => reply(404, &[], ""),
        }
    })
}

async fn links(rig: &TestProxy, target: &str, host: &str) -> Vec<String> {
    let text = rig.get(target, &[("host", host)]).await.text();
    text.split('"')
        .filter(|value| value.contains("://"))
        .map(str::to_owned)
        .collect()
}

#[tokio::test]
async fn every_link_leads_to_the_proxy_with_the_clients_key() {
    let rig = rig("");
    assert_eq!(links(&rig, "/t", "p").await, ["http://p/t/1.0.0/"]);
    assert_eq!(
        links(&rig, "/t/1.0.0/", "p").await,
        ["http://p/t/", "http://p/t/maps/relief.xml"]
    );
    assert_eq!(
        links(&rig, "/t/maps/relief.xml", "p").await,
        [
            "http://p/t/maps/",
            "http://p/t/sets/32",
            "http://p/t/sets/fein%20%C3%A4",
            "http://p/t/@elsewhere/2"
        ]
    );
    assert_eq!(
        links(&rig, "/t/maps/relief.xml?key=capped", "p").await,
        ["http://p/k/capped/t/maps/", "http://p/k/capped/t/sets/32"]
    );
}

/// <https://github.com/mapproxy/mapproxy/pull/425>
#[tokio::test]
async fn the_first_callers_host_is_not_frozen_into_a_document() {
    let (rig, fixed) = (rig(""), rig("public_url = 'https://edge.example/tiles/t'"));
    for host in ["a.example", "b.example:8080"] {
        assert_eq!(
            links(&rig, "/t/1.0.0/", host).await[0],
            format!("http://{host}/t/")
        );
        assert_eq!(
            links(&fixed, "/t/1.0.0/", host).await[0],
            "https://edge.example/tiles/t/"
        );
    }
    // A document may repeat its host thousands of times.
    assert_eq!(
        links(&rig, "/t/1.0.0/", &"a".repeat(60_000)).await[0],
        "http://localhost/t/"
    );
    assert_eq!(rig.requests().len(), 1);
}

#[tokio::test]
async fn a_folder_stands_for_its_tilemapresource() {
    assert_eq!(
        links(&rig(""), "/t/plain", "p").await[..2],
        ["http://p/t/plain/", "http://p/t/sets/32"]
    );
}

#[tokio::test]
async fn levels_are_found_for_a_client_that_read_no_document() {
    let rig = rig("");
    assert_eq!(
        rig.get("/k/capped/t/sets/32/-1/-2.png", &[]).await.status,
        200
    );
    for spelling in ["sets/fein%20%C3%A4", "sets//%66ein%20%c3%a4", "unlisted/1"] {
        assert_eq!(
            rig.get(&format!("/t/{spelling}/-1/-2.png"), &[])
                .await
                .status,
            200
        );
        assert_eq!(
            rig.get(&format!("/k/capped/t/{spelling}/-1/-2.png"), &[])
                .await
                .status,
            404,
            "{spelling}"
        );
    }
}

#[tokio::test]
async fn terrain_is_thinned_by_its_cell_size() {
    let rig = rig("encoding = 'terrarium'");
    for (set, most) in [("32", 8.0), ("fein%20%C3%A4", 4.0)] {
        for extension in ["png", "lerc"] {
            let got = rig
                .get(&format!("/t/sets/{set}/-1/-2.{extension}?rung=4"), &[])
                .await;
            let error = got.detail("max-error").unwrap();
            assert!(
                got.rung() == 4 && error > most * 0.9 && error <= most,
                "{error}"
            );
        }
    }
}

#[tokio::test]
async fn a_mesh_is_thinned_only_where_its_level_is_one_of_the_globe() {
    let address = Address::new(Projection::Geographic, 10, 1500, 700).unwrap();
    for (units_per_pixel, rung) in [(0.703125 / 1024.0, 4), (1e-7, 0)] {
        let map = format!(
            "<TileMap><SRS>EPSG:4326</SRS><TileSet href='deep' units-per-pixel='{units_per_pixel}' order='10'/></TileMap>"
        );
        let rig = TestProxy::new(CONFIG, move |request| match request.path() {
            "/deep/1500/700.terrain" => reply(200, &[], mesh::sample::tile(address, 17, &[])),
            _ => reply(200, &[], map.clone()),
        });
        let got = rig.get("/t/deep/1500/700.terrain?rung=4", &[]).await;
        assert_eq!(got.rung(), rung);
        assert!(got.detail("max-error").unwrap() <= 4.0 * address.unit());
    }
}

#[tokio::test]
async fn the_images_of_a_converted_folder_need_no_encoding() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::create_dir_all(folder.path().join("3/0")).unwrap();
    std::fs::write(
        folder.path().join("3/0/0.png"),
        rgb::encode_png(&slope(), Encoding::Mapbox, 0.0),
    )
    .unwrap();
    let rung = async || {
        let rig = TestProxy::on_disk(
            &CONFIG.replace("https://maps.example/tms/", "."),
            folder.path(),
        );
        rig.get("/t/3/0/0.png?rung=4", &[]).await.rung()
    };
    assert_eq!(rung().await, 0);
    std::fs::write(folder.path().join("terrapace.json"), "{}").unwrap();
    assert_eq!(rung().await, 4);
}

#[tokio::test]
async fn imagery_passes_whole_with_both_lifetimes_and_no_search() {
    let rig = rig("");
    for target in ["/t/sets/32/-1/-2.png?rung=4", "/t/logo.png"] {
        let got = rig.get(target, &[]).await;
        assert_eq!(
            got.body,
            rgb::encode_png(&slope(), Encoding::Terrarium, 0.0)
        );
        assert!(
            got.header("cache-control").contains("max-age=3600")
                && got.header("expires").ends_with("GMT")
        );
    }
    assert_eq!(rig.requests().len(), 2);
}

#[tokio::test]
async fn errors_are_documents_with_the_specifications_statuses() {
    let rig = rig("");
    for (target, status, words) in [
        ("/t/sets/32/0/0.png", 404, "nothing"),
        ("/t/absent/", 404, "nothing"),
        ("/t/sets/32/0/1.png", 500, "503"),
        ("/t/sets/32/0/2.png", 500, "neither LERC nor an image"),
        ("/t/sets/32/0/3.png", 403, "403"),
        ("/t/@elsewhere/2/0/0.png", 502, "also_upstreams"),
        ("/t?key=unknown", 401, "key"),
    ] {
        let got = rig.get(target, &[]).await;
        assert_eq!(
            (got.status.as_u16(), got.header("content-type")),
            (status, super::XML),
            "{target}"
        );
        assert!(
            got.text().contains("<TileMapServerError>") && got.text().contains(words),
            "{}",
            got.text()
        );
        assert_eq!(got.header("cache-control") == "no-store", status != 404);
    }
}
