//! The documents that describe tilesets.

use serde_json::{Value, json};
use terrapace::internals::esri::{Tilemap, Window};
use terrapace::internals::raster::{EQUATOR, mercator_cell_size};
use terrapace::internals::tv4f::{self, Index};

use super::{Fixture, fixture};

pub const WINDOW: Window = Window {
    top: 0,
    left: 0,
    width: 4,
    height: 4,
};

const TILE_MAP: &str = r#"<?xml version="1.0" encoding="UTF-8"?>
<TileMap version="1.0.0" tilemapservice="https://tiles.example/1.0.0/">
  <Title>Höhen &amp; Täler</Title>
  <SRS>EPSG:4326</SRS>
  <BoundingBox minx="-180" miny="-90" maxx="180" maxy="90"/>
  <Origin x="-180" y="-90"/>
  <TileFormat width="256" height="256" mime-type="image/png" extension="png"/>
  <TileSets profile="global-geodetic">
    <TileSet href="https://tiles.example/1.0.0/hills/0" units-per-pixel="0.703125" order="0"/>
    <TileSet href="1" units-per-pixel="0.3515625" order="1"/>
  </TileSets>
</TileMap>
"#;

const SERVICE: &str = r#"<?xml version="1.0" encoding="UTF-8"?>
<TileMapService version="1.0.0" services="https://tiles.example/">
  <TileMaps>
    <TileMap title="Hills" srs="EPSG:4326" profile="global-geodetic" href="https://tiles.example/1.0.0/hills"/>
  </TileMaps>
</TileMapService>
"#;

const SERVICES: &str = r#"<?xml version="1.0" encoding="UTF-8"?>
<Services>
  <TileMapService title="Terrain" version="1.0.0" href="https://tiles.example/1.0.0/"/>
</Services>
"#;

pub fn all() -> Vec<Fixture> {
    let index = Index {
        title: "Hills".into(),
        resolution: 30,
        granularity: 100,
        bounds: None,
        tiles: vec![tv4f::sample::name(5)],
    };
    let tilemap = Tilemap::from_fn(WINDOW, |row, column| row >= column);
    let expired = json!({"error": {"code": 498, "message": "Invalid token", "details": []}});
    let tile_json = json!({
        "tilejson": "3.0.0",
        "tiles": ["https://tiles.example/hills/{z}/{x}/{y}.png"],
        "encoding": "mapbox",
        "maxzoom": 12,
    });
    let utf16 = "\u{feff}".to_owned() + &TILE_MAP.replace("UTF-8", "UTF-16").replace('\n', "\r\n");
    let utf16: Vec<_> = utf16.encode_utf16().flat_map(u16::to_le_bytes).collect();
    vec![
        fixture(
            "tv4f/index.json",
            "The list of a tileset's tiles",
            index.to_json(),
        ),
        fixture(
            "quantized-mesh/layer.json",
            "A tileset's description, with a template on another host",
            pretty(&layer()),
        ),
        fixture(
            "esri/root.json",
            "An elevation service of three levels",
            pretty(&root()),
        ),
        fixture(
            "esri/tilemap.json",
            "The reply to `tilemap/2/0/0/4/4`",
            tilemap.to_json(),
        ),
        fixture(
            "esri/bad-root.json",
            "An error, which Esri servers send with status 200",
            pretty(&expired),
        ),
        fixture("terrain-rgb/tiles.json", "TileJSON", pretty(&tile_json)),
        fixture("tms/services.xml", "The root document", SERVICES),
        fixture("tms/service.xml", "A TileMapService", SERVICE),
        fixture(
            "tms/tilemap.xml",
            "A TileMap with an absolute and a relative link",
            TILE_MAP,
        ),
        fixture(
            "tms/tilemap-utf16.xml",
            "The same in UTF-16, with a BOM and CRLF",
            utf16,
        ),
        fixture(
            "tms/bad-cut-short.xml",
            "A TileMap that is never closed",
            TILE_MAP.replace("</TileMap>", ""),
        ),
    ]
}

fn layer() -> Value {
    json!({
        "tilejson": "2.1.0",
        "format": "quantized-mesh-1.0",
        "version": "1.0.0",
        "scheme": "tms",
        "projection": "EPSG:4326",
        "tiles": ["//tiles.example/hills/{z}/{x}/{y}.terrain?v={version}"],
        "extensions": ["octvertexnormals", "watermask"],
        "maxzoom": 1,
        "available": [
            [{"startX": 0, "startY": 0, "endX": 1, "endY": 0}],
            [{"startX": 0, "startY": 1, "endX": 0, "endY": 1}],
        ],
    })
}

fn root() -> Value {
    let half = EQUATOR / 2.0;
    let lods = [0, 1, 2]
        .map(|level| json!({"level": level, "resolution": mercator_cell_size(level, 256)}));
    json!({
        "capabilities": "Image,Tilemap",
        "cacheType": "Elevation",
        "spatialReference": {"wkid": 102100, "latestWkid": 3857},
        "extent": {"xmin": -half, "ymin": -half, "xmax": half, "ymax": half},
        "maxLOD": 2,
        "tileInfo": {
            "rows": 256,
            "cols": 256,
            "format": "LERC",
            "lercError": 0.1,
            "origin": {"x": -half, "y": half},
            "lods": lods,
        },
    })
}

fn pretty(document: &Value) -> String {
    format!("{document:#}\n")
}
