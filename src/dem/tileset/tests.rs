use serde_json::Value;

use super::*;
use crate::config::Kind;
use crate::dem::crs::Crs;
use crate::dem::export;
use crate::dem::sample::{CORNER, Unwatched, hills, in_utm, placed};
use crate::format::grid::Grid;
use crate::format::tv4f::{Dialect, Layout, Name};
use crate::format::{Limits, lerc, mesh, rgb};

fn tileset(dem: Arc<Dem>, format: Kind) -> Tileset {
    Tileset::new(dem, format, Settings::default()).unwrap()
}

fn bytes(tileset: &Tileset, path: &str) -> Vec<u8> {
    let answer = tileset.answer(path).unwrap();
    answer
        .unwrap_or_else(|| panic!("nothing is at {path}"))
        .bytes
}

fn json(tileset: &Tileset, path: &str) -> Value {
    serde_json::from_slice(&bytes(tileset, path)).unwrap()
}

fn tv4f_grid(tileset: &Tileset, path: &str) -> Grid {
    let tile = Layout::survey(
        &bytes(tileset, path).into(),
        &Dialect::new(None, path),
        &Limits::default(),
        |_, _| {},
    );
    let tile = tile.unwrap().1.unwrap();
    tile.surface.to_grid(tile.header.unit())
}

fn esri_grid(tileset: &Tileset, path: &str) -> Grid {
    let tile = lerc::Tile::read(&bytes(tileset, path), &Limits::default());
    tile.unwrap().unwrap().grid()
}

fn column(grid: &Grid, column: usize) -> Vec<u32> {
    (0..grid.height)
        .map(|row| grid.at(column, row).to_bits())
        .collect()
}

/// A plane in UTM, which bilinear sampling gives back exactly.
fn slope([easting, northing]: [f64; 2]) -> f64 {
    1500.0 + 0.1 * (easting - CORNER[0]) + 0.03 * (northing - CORNER[1])
}

fn sloping() -> Arc<Dem> {
    in_utm(Grid::from_fn(400, 400, |x, y| {
        slope([
            CORNER[0] + 30.0 * (x as f64 + 0.5),
            CORNER[1] - 30.0 * (y as f64 + 0.5),
        ]) as f32
    }))
}

fn slope_at(code: u32, point: [f64; 2]) -> f64 {
    let [from, utm] = [code, 32612].map(|code| Crs::from_epsg(code).unwrap());
    slope(from.transform(&utm, point).unwrap())
}

/// The point of Web Mercator at a fractional column and row of level 12.
fn mercator(column: f64, row: f64) -> [f64; 2] {
    [column / 4096.0 - 0.5, 0.5 - row / 4096.0].map(|turns| turns * crate::format::raster::EQUATOR)
}

#[test]
fn tv4f_points_lie_where_the_name_says() {
    let tileset = tileset(sloping(), Kind::Tv4f);
    let index = json(&tileset, "index.json");
    let names = [
        "472L631h.tvg",
        "473L631h.tvg",
        "472L632h.tvg",
        "473L632h.tvg",
        "472L633h.tvg",
        "473L633h.tvg",
    ];
    assert_eq!(index["tiles"], Value::from(names.to_vec()));
    let grid = tv4f_grid(&tileset, "472L632h.tvg");
    let (west, south) = Name::parse("472L632h.tvg").unwrap().corner(30);
    assert!((f64::from(grid.at(100, 56)) - slope([west + 3000.0, south + 6000.0])).abs() <= 0.0501);
    assert!(
        grid.at(0, 0).is_nan(),
        "this point is 30 m west of the file"
    );
    assert_eq!(
        column(&grid, 256),
        column(&tv4f_grid(&tileset, "473L632h.tvg"), 0)
    );
    for absent in ["471L632h.tvg", "472K632h.tvg", "472L632g.tvg"] {
        assert!(tileset.answer(absent).unwrap().is_none(), "{absent}");
    }
}

#[test]
fn a_height_that_would_be_stored_as_the_void_is_no_hole() {
    for height in [-100.0, -1000.0] {
        let tileset = tileset(in_utm(Grid::from_fn(9, 9, |_, _| height)), Kind::Tv4f);
        let (lowest, highest) = tv4f_grid(&tileset, "472L633h.tvg").range().unwrap();
        assert!(
            lowest == highest && (lowest - height).abs() < 0.11,
            "{lowest}"
        );
    }
}

#[test]
fn tv4f_has_names_south_of_the_equator() {
    let tileset = tileset(
        placed(hills(9, 9), 4326, [151.0, -34.0], 1.0 / 3600.0),
        Kind::Tv4f,
    );
    let index = json(&tileset, "index.json");
    assert_eq!(
        (&index["zone"], &index["resolution"]),
        (&(-56).into(), &26.into())
    );
    assert!(
        tv4f_grid(&tileset, index["tiles"][0].as_str().unwrap())
            .range()
            .is_some()
    );
}

#[test]
fn esri_samples_corners_and_pictures_sample_centres() {
    let esri = tileset(sloping(), Kind::Esri);
    assert_eq!(
        json(&esri, "")["tileInfo"]["lods"]
            .as_array()
            .unwrap()
            .len(),
        13
    );
    let grid = esri_grid(&esri, "tile/12/1491/755");
    assert!((f64::from(grid.at(64, 128)) - slope_at(3857, mercator(755.25, 1491.5))).abs() < 0.11);
    assert_eq!(
        column(&grid, 0),
        column(&esri_grid(&esri, "tile/12/1491/754"), 256)
    );

    let settings = Settings {
        height_offset: -20.0,
        encoding: Encoding::Terrarium,
    };
    let png = bytes(
        &Tileset::new(sloping(), Kind::TerrainRgb, settings).unwrap(),
        "12/755/1491.png",
    );
    let grid = rgb::Tile::read(&png, &Limits::default())
        .unwrap()
        .unwrap()
        .grid(Encoding::Terrarium);
    let expected = slope_at(3857, mercator(755.0 + 64.5 / 256.0, 1491.0 + 128.5 / 256.0)) - 20.0;
    assert!((f64::from(grid.at(64, 128)) - expected).abs() < 0.06);
    assert!(
        bytes(
            &Tileset::new(sloping(), Kind::Tms, settings).unwrap(),
            "1.0.0/terrain/12/755/2604.png"
        ) == png
    );
}

#[test]
fn mesh_vertices_are_on_the_ground_and_both_roots_exist() {
    let tileset = tileset(sloping(), Kind::QuantizedMesh);
    let layer = json(&tileset, "layer.json");
    assert_eq!(layer["maxzoom"], 14);
    assert_eq!(
        layer["available"][0],
        serde_json::json!([{"startX": 0, "startY": 0, "endX": 1, "endY": 0}])
    );
    assert_eq!(
        layer["available"][3],
        serde_json::json!([{"startX": 2, "startY": 4, "endX": 3, "endY": 7}]),
        "a tile on the file has all four children"
    );
    let decode = |path| mesh::Mesh::decode(&bytes(&tileset, path), &Limits::default()).unwrap();
    assert_eq!(decode("0/1/0.terrain").header.height_step(), 0.0);

    let tile = decode("14/6044/12185.terrain");
    for vertex in &tile.vertices {
        let degrees =
            |index: f64, within: u16| (index + f64::from(within) / 32767.0) * 180.0 / 16384.0;
        let ground = slope_at(
            4326,
            [
                degrees(6044.0, vertex.u) - 180.0,
                degrees(12185.0, vertex.v) - 90.0,
            ],
        );
        assert!((tile.header.metres(vertex.height) - ground).abs() < 0.02);
    }
    for absent in [
        "15/12088/24370.terrain",
        "14/0/0.terrain",
        "0/2/0.terrain",
        "0/00/0.terrain",
        "999/0/0.terrain",
    ] {
        assert!(tileset.answer(absent).unwrap().is_none(), "{absent}");
    }
}

#[test]
fn voids_make_no_pit_and_only_the_outside_is_at_sea_level() {
    let mut grid = hills(400, 400);
    grid.heights[100 * 400..300 * 400].fill(f32::NAN);
    let tileset = tileset(in_utm(grid), Kind::Esri);
    let heights = esri_grid(&tileset, "tile/11/745/377").heights;
    let on_land = heights
        .iter()
        .filter(|height| (1699.0..2301.0).contains(*height))
        .count();
    assert_eq!(
        on_land + heights.iter().filter(|&&height| height == 0.0).count(),
        heights.len()
    );
    assert_eq!(
        esri_grid(&tileset, "tile/12/1491/755").heights[..128]
            .iter()
            .find(|&&height| height < 1699.0),
        None
    );
    assert!(on_land > 10_000 && on_land < heights.len());
}

#[test]
fn no_tilemap_can_hang_cesium_and_each_tells_the_truth() {
    let tileset = tileset(placed(hills(40, 40), 4326, [-0.1, 0.1], 0.002), Kind::Esri);
    let files: Vec<_> = tileset.files().collect();
    let mut advertised = 0;
    for path in files.iter().filter(|path| path.starts_with("tilemap/")) {
        let [level, top, left, side, _] = numbers(&path["tilemap/".len()..]).unwrap();
        let tilemap = json(&tileset, path);
        let cell = |row: i64, column: i64| tilemap["data"][(row * side + column) as usize] == 1;
        for (row, column) in (0..side * side).map(|index| (index / side, index % side)) {
            assert_eq!(cell(row, column), cell(row & !1, column & !1), "{path}");
            if cell(row, column) {
                assert!(files.contains(&format!("tile/{level}/{}/{}", top + row, left + column)));
                advertised += 1;
            }
        }
    }
    assert_eq!(
        advertised,
        files
            .iter()
            .filter(|path| path.starts_with("tile/"))
            .count()
    );
}

#[test]
fn an_esri_roots_full_extent_is_the_files_bounds() {
    let full_extent = |corner| {
        let root = json(
            &tileset(placed(hills(50, 50), 3857, corner, 100.0), Kind::Esri),
            "",
        );
        assert_eq!(
            root["fullExtent"]["spatialReference"],
            root["spatialReference"]
        );
        ["xmin", "ymin", "xmax", "ymax"].map(|side| root["fullExtent"][side].as_f64().unwrap())
    };
    let expected = [1_000_000.0, 1_995_000.0, 1_005_000.0, 2_000_000.0];
    let found = full_extent([1_000_000.0, 2_000_000.0]);
    assert!(
        found
            .iter()
            .zip(expected)
            .all(|(a, b)| (a - b).abs() <= 100.0),
        "{found:?}"
    );

    let across = json(
        &tileset(
            placed(hills(50, 50), 4326, [179.0, -16.0], 0.04),
            Kind::Esri,
        ),
        "",
    );
    for side in ["xmin", "xmax"] {
        assert_eq!(across["fullExtent"][side], across["extent"][side]);
    }
}

#[test]
fn tiles_meet_across_the_antimeridian() {
    // A file in UTM, one whose longitudes pass 180, and one that spans the globe.
    for dem in [
        placed(hills(50, 50), 32760, [700_000.0, 8_200_000.0], 4000.0),
        placed(hills(50, 50), 4326, [179.0, -16.0], 0.04),
        placed(hills(720, 360), 4326, [-180.0, 90.0], 0.5),
    ] {
        let tileset = tileset(dem, Kind::Esri);
        let east = column(&esri_grid(&tileset, "tile/2/2/3"), 256);
        assert_eq!(east, column(&esri_grid(&tileset, "tile/2/2/0"), 0));
        assert!(east.iter().any(|&bits| f32::from_bits(bits) > 1699.0));
    }
}

#[test]
fn a_file_round_a_pole_covers_every_longitude() {
    let dem = placed(hills(20, 20), 3031, [-100_000.0, 100_000.0], 10_000.0);
    let [west, south, east, north] = dem.bounds();
    assert!([west, south, east] == [-180.0, -90.0, 180.0] && (north + 88.7).abs() < 0.1);
    let tileset = tileset(dem, Kind::QuantizedMesh);
    let tile = mesh::Mesh::decode(&bytes(&tileset, "5/17/0.terrain"), &Limits::default()).unwrap();
    assert!(tile.header.metres(mesh::MAX) > 1699.0);
}

#[test]
fn tms_links_lead_on_from_however_a_document_was_named() {
    let tileset = tileset(sloping(), Kind::Tms);
    let first_link = |path: &str| {
        let text = String::from_utf8(bytes(&tileset, path)).unwrap();
        let href = text
            .split("href=\"")
            .nth(1)
            .unwrap()
            .split('"')
            .next()
            .unwrap();
        let url = url::Url::parse("http://host/route/")
            .unwrap()
            .join(path)
            .unwrap()
            .join(href)
            .unwrap();
        url.path().strip_prefix("/route/").unwrap().to_owned()
    };
    for start in ["", "index.xml"] {
        assert_eq!(
            first_link(&first_link(&first_link(start))),
            "1.0.0/terrain/0"
        );
    }
    assert_eq!(first_link("1.0.0"), "1.0.0/terrain/");
    assert_eq!(first_link("1.0.0/terrain"), "1.0.0/terrain/0");
}

#[test]
fn a_static_copy_holds_the_answers_and_says_what_it_is() {
    let tileset = tileset(
        placed(hills(9, 9), 4326, [10.0, 50.0], 1.0),
        Kind::TerrainRgb,
    );
    let folder = tempfile::tempdir().unwrap();
    export::folder(&tileset, folder.path(), &Unwatched).unwrap();
    let read = |path: &str| std::fs::read(folder.path().join(path)).unwrap();
    assert_eq!(
        read(export::MANIFEST),
        b"{\"version\":1,\"kind\":\"terrain-rgb\"}\n"
    );
    for path in ["tiles.json", "0/0/0.png", "1/1/0.png"] {
        assert!(read(path) == bytes(&tileset, path), "{path}");
    }
}
