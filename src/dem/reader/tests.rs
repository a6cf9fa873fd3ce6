use std::io::{Cursor, Write};
use std::sync::Arc;

use ::tiff::encoder::{Compression, DeflateLevel};

use super::*;
use crate::config::Kind;
use crate::dem::sample::{CORNER, File, UTM_KEYS, geotiff, heights, hills, in_utm};
use crate::dem::{Dem, Settings, Tileset};
use crate::format::grid::Grid;

const COMPRESSIONS: [Compression; 4] = [
    Compression::Uncompressed,
    Compression::Lzw,
    Compression::Deflate(DeflateLevel::Fast),
    Compression::Packbits,
];

fn refusal(file: &File, options: Options) -> String {
    Dem::open(&file.path, &options).err().unwrap().to_string()
}

fn plain_tiff(grid: &Grid, keys: &[[u16; 2]], texts: &[(u16, &str)]) -> File {
    File::new(
        "dem.tif",
        &geotiff(grid, Compression::Uncompressed, keys, texts),
    )
}

#[test]
fn strips_give_their_heights_in_each_compression() {
    // Wide enough for uncompressed strips to be read in parts.
    let grid = hills(1100, 7);
    for compression in COMPRESSIONS {
        let file = File::new("dem.tif", &geotiff(&grid, compression, &UTM_KEYS, &[]));
        assert!(heights(&file.open().unwrap()).unwrap().heights == grid.heights);
    }
}

#[test]
fn a_point_pixel_lies_half_a_cell_from_an_area_pixel() {
    let corner = |raster_type| {
        let file = plain_tiff(
            &hills(4, 4),
            &[UTM_KEYS[0], [1025, raster_type], UTM_KEYS[1]],
            &[],
        );
        file.open().unwrap().top().geometry.placement.corner
    };
    assert_eq!(corner(1), CORNER);
    assert_eq!(corner(2), [CORNER[0] - 15.0, CORNER[1] + 15.0]);
}

#[test]
fn nodata_is_matched_before_scale_offset_and_feet() {
    let items = r#"<GDALMetadata><Item name="OFFSET" sample="0" role="offset">100</Item>
        <Item name="SCALE" sample="0" role="scale">0.5</Item><Item name="UNITTYPE" sample="0" role="unittype">ft</Item></GDALMetadata>"#;
    let grid = Grid::from_fn(3, 1, |x, _| [1800.0, -9999.0, 7.0][x]);
    let file = plain_tiff(&grid, &UTM_KEYS, &[(42112, items), (42113, "-9999")]);
    let dem = Dem::open(
        &file.path,
        &Options {
            nodata: Some(7.0),
            ..Options::default()
        },
    )
    .unwrap();
    assert_eq!(
        format!("{:?}", heights(&dem).unwrap().heights),
        "[304.8, NaN, NaN]"
    );
}

#[test]
fn a_missing_or_wrong_coordinate_system_is_refused_and_can_be_given() {
    let file = plain_tiff(&hills(4, 4), &[], &[]);
    let given = |crs: &str| Options {
        crs: Some(crs.into()),
        ..Options::default()
    };
    assert!(refusal(&file, Options::default()).contains("--crs"));
    assert!(refusal(&file, given("EPSG:4326")).contains("nowhere on the Earth"));
    let [west, ..] = Dem::open(&file.path, &given("EPSG:32612"))
        .unwrap()
        .bounds();
    assert!((west + 113.68).abs() < 0.01, "{west}");
}

#[test]
fn a_compression_that_we_lack_is_refused_at_once() {
    let mut bytes = geotiff(&hills(4, 4), Compression::Uncompressed, &UTM_KEYS, &[]);
    let entry = bytes
        .windows(9)
        .position(|entry| entry == [3, 1, 3, 0, 1, 0, 0, 0, 1])
        .unwrap();
    bytes[entry + 8] = 7;
    let refusal = refusal(&File::new("dem.tif", &bytes), Options::default());
    assert!(
        refusal.contains("JPEG") && refusal.contains("gdal_translate"),
        "{refusal}"
    );
}

#[test]
fn routes_share_a_file_until_it_changes() {
    let file = plain_tiff(&hills(4, 4), &UTM_KEYS, &[]);
    let first = file.open().unwrap();
    assert!(Arc::ptr_eq(&first, &file.open().unwrap()));
    std::fs::write(
        &file.path,
        geotiff(&hills(5, 4), Compression::Uncompressed, &UTM_KEYS, &[]),
    )
    .unwrap();
    assert_eq!(file.open().unwrap().top().geometry.cells.width(), 5);
}

#[test]
fn an_hgt_is_placed_by_its_name_plain_or_zipped() {
    let bytes: Vec<u8> = [1i16, 2, 3, 4, -32768, 6, 7, 8, -9]
        .into_iter()
        .flat_map(i16::to_be_bytes)
        .collect();
    let mut archive = zip::ZipWriter::new(Cursor::new(Vec::new()));
    for name in ["__MACOSX/._s09w078.hgt", "cells/s09w078.hgt"] {
        archive
            .start_file(name, zip::write::SimpleFileOptions::default())
            .unwrap();
        archive.write_all(&bytes).unwrap();
    }
    let zipped = archive.finish().unwrap().into_inner();
    for file in [
        File::new("S09W078.HGT", &bytes),
        File::new("download.zip", &zipped),
    ] {
        let dem = file.open().unwrap();
        assert_eq!(
            dem.top().geometry.placement.to_cells([-78.0, -9.0]),
            [0.5, 2.5]
        );
        assert_eq!(
            format!("{:?}", heights(&dem).unwrap().heights),
            "[1.0, 2.0, 3.0, 4.0, NaN, 6.0, 7.0, 8.0, -9.0]"
        );
    }
    assert!(refusal(&File::new("peru.hgt", &bytes), Options::default()).contains("N42E001.hgt"));
    assert!(
        refusal(&File::new("S09W078.hgt", &bytes[2..]), Options::default()).contains("cut short")
    );
}

#[test]
fn a_geopackage_gives_back_what_was_exported_and_is_left_untouched() {
    let mut grid = hills(300, 20);
    grid.heights[77] = f32::NAN;
    let file = File::geopackage(in_utm(grid.clone()), "PRAGMA journal_mode = WAL");
    let dem = file.open().unwrap();
    assert_eq!(
        dem.top().geometry.placement,
        Placement::north_up(CORNER, [30.0; 2])
    );
    assert!(format!("{:?}", heights(&dem).unwrap().heights) == format!("{:?}", grid.heights));
    assert_eq!(file.folder.path().read_dir().unwrap().count(), 1);
}

#[test]
fn png_tiles_are_scaled_by_the_tile_and_then_by_the_coverage() {
    let file = File::geopackage(
        in_utm(hills(2, 1)),
        "UPDATE gpkg_tile_matrix SET tile_width = 2, tile_height = 1;
         UPDATE gpkg_2d_gridded_tile_ancillary SET scale = 2, offset = 10;
         UPDATE gpkg_2d_gridded_coverage_ancillary SET datatype = 'integer', scale = 3, offset = 370,
           data_null = 210, uom = '[ft_i]', grid_cell_encoding = 'grid-value-is-corner'",
    );
    let mut png = Vec::new();
    let mut encoder = png::Encoder::new(&mut png, 2, 1);
    encoder.set_depth(png::BitDepth::Sixteen);
    encoder
        .write_header()
        .unwrap()
        .write_image_data(&[0, 100, 0, 210])
        .unwrap();
    file.database()
        .execute("UPDATE elevation SET tile_data = ?", [png])
        .unwrap();

    let dem = file.open().unwrap();
    assert_eq!(
        format!("{:?}", heights(&dem).unwrap().heights),
        "[304.8, NaN]"
    );
    assert_eq!(
        dem.top().geometry.placement.to_world([0.5, 0.5]),
        [CORNER[0], CORNER[1] - 30.0]
    );
}

#[test]
fn tables_are_chosen_by_name_and_the_name_stays_text() {
    const NAME: &str = r#"a"; DROP TABLE x; --'"#;
    let renames = ["gpkg_contents", "gpkg_tile_matrix_set", "gpkg_tile_matrix"]
        .map(|table| format!("UPDATE {table} SET table_name = 'a\"; DROP TABLE x; --''';"));
    let file = File::geopackage(
        in_utm(hills(3, 3)),
        &(renames.concat()
            + r#"ALTER TABLE elevation RENAME TO "a""; DROP TABLE x; --'";
            INSERT INTO gpkg_2d_gridded_coverage_ancillary (tile_matrix_set_name) SELECT table_name FROM gpkg_contents"#),
    );
    let table = |name: &str| Options {
        table: Some(name.into()),
        ..Options::default()
    };
    let several = refusal(&file, Options::default());
    assert!(
        several.contains("\"elevation\"") && several.contains("--table"),
        "{several}"
    );
    assert!(refusal(&file, table("' OR 1 --")).contains("no elevation table"));
    let dem = Dem::open(&file.path, &table(NAME)).unwrap();
    assert_eq!(heights(&dem).unwrap().heights, hills(3, 3).heights);

    let none = File::geopackage(
        in_utm(hills(3, 3)),
        "DROP TABLE gpkg_2d_gridded_coverage_ancillary",
    );
    assert!(refusal(&none, Options::default()).contains("no elevation table"));
}

#[test]
fn in_a_sparse_pyramid_each_level_stands_in_for_the_other() {
    let slope = Grid::from_fn(1024, 8, |x, _| x as f32);
    let file = File::geopackage(
        in_utm(slope),
        "DELETE FROM elevation WHERE (zoom_level, tile_column) IN (VALUES (2, 0), (1, 1), (0, 0))",
    );
    let dem = file.open().unwrap();
    let mut reading = dem.top().pyramid.reading();
    assert_eq!(
        reading
            .filled(0, Rect::new([100, 4], [1, 1]))
            .unwrap()
            .heights,
        [100.0]
    );
    assert_eq!(dem.top().pyramid.level_holding(0, [100.5, 4.5]), 1);
    assert_eq!(
        reading
            .window(1, Rect::new([400, 2], [1, 1]))
            .unwrap()
            .heights,
        [800.5]
    );
    assert_eq!(
        reading
            .window(2, Rect::new([10, 1], [1, 1]))
            .unwrap()
            .heights,
        [41.5]
    );
}

#[test]
fn damage_anywhere_in_a_tiff_gives_heights_or_an_error() {
    let mut random = fastrand::Rng::with_seed(5);
    let (mut opened, mut refused) = (0, 0);
    for compression in COMPRESSIONS.into_iter().cycle().take(600) {
        let mut bytes = geotiff(&hills(5, 6), compression, &UTM_KEYS, &[]);
        for _ in 0..random.usize(1..4) {
            let at = random.usize(4..bytes.len());
            bytes[at] = [0, 255, random.u8(..)][random.usize(..3)];
        }
        let file = File::new("dem.tif", &bytes);
        let read = file.open().and_then(|dem| {
            Tileset::new(dem.clone(), Kind::Esri, Settings::default())?.answer("")?;
            dem.top()
                .pyramid
                .reading()
                .filled(0, dem.top().geometry.cells.meet(Rect::new([0, 0], [8, 8])))
        });
        *(if read.is_ok() {
            &mut opened
        } else {
            &mut refused
        }) += 1;
    }
    assert!(
        opened > 100 && refused > 100,
        "{opened} opened, {refused} refused"
    );
}

fn centre(file: &File) -> [f64; 2] {
    let [west, south, east, north] = file.open().unwrap().bounds();
    [west.midpoint(east), south.midpoint(north)]
}

#[test]
fn the_files_beside_a_tiff_outrank_it_and_are_followed() {
    let grid = Grid::from_fn(2, 1, |x, _| [-9999.0, 5670.0][x]);
    let file = plain_tiff(&grid, &UTM_KEYS, &[]);
    let (before, held) = (centre(&file), file.open().unwrap());
    let xml = "<PAMDataset><SRS>EPSG:32613</SRS><GeoTransform>285000, 30, 0, 4866111, 0, -30</GeoTransform>
        <PAMRasterBand band='1'><NoDataValue>-9.999E+03</NoDataValue><Offset>2000</Offset><Scale>0.1</Scale></PAMRasterBand>
        <PAMRasterBand band='2'><Scale>7</Scale></PAMRasterBand></PAMDataset>";
    std::fs::write(file.path.with_added_extension("aux.xml"), xml).unwrap();
    let (dem, after) = (file.open().unwrap(), centre(&file));
    assert_eq!(
        format!("{:?}", heights(&dem).unwrap().heights),
        "[NaN, 2567.0]"
    );
    assert!(
        (after[0] - before[0] - 6.0).abs() < 0.001 && (after[1] - before[1] - 0.01).abs() < 0.0001
    );
    assert!(held.fingerprint.is_none() && dem.fingerprint.is_some() && dem.version != held.version);
}

#[test]
fn esris_text_of_a_projection_outranks_the_code_of_its_base() {
    let text = r#"ESRI PE String = PROJCS["Web",GEOGCS["GCS",DATUM["D_WGS_1984",SPHEROID["WGS_1984",6378137.0,298.257223563]]],PROJECTION["Mercator_Auxiliary_Sphere"],UNIT["Meter",1.0]]|"#;
    let grid = Grid::from_fn(1, 1, |_, _| 2567.0);
    let by_text = plain_tiff(&grid, &[[1024, 32767], [2048, 4326]], &[(34737, text)]);
    let by_code = plain_tiff(&grid, &[[1024, 1], [3072, 3857]], &[]);
    let ([x, y], [east, north]) = (centre(&by_text), centre(&by_code));
    assert!((x - east).hypot(y - north) < 1e-9);
}

#[test]
fn a_depth_is_below_the_sea() {
    let keys = [UTM_KEYS[0], UTM_KEYS[1], [4096, 5715], [4099, 9001]];
    let file = plain_tiff(&Grid::from_fn(1, 1, |_, _| 2567.0), &keys, &[]);
    assert_eq!(heights(&file.open().unwrap()).unwrap().heights, [-2567.0]);
}

#[test]
fn a_float_coverage_has_no_scale_and_an_endless_view_is_refused() {
    let scaled = "UPDATE gpkg_2d_gridded_coverage_ancillary SET scale = 3, offset = 370; UPDATE gpkg_2d_gridded_tile_ancillary SET scale = 2";
    let file = File::geopackage(in_utm(hills(3, 3)), scaled);
    assert_eq!(
        heights(&file.open().unwrap()).unwrap().heights,
        hills(3, 3).heights
    );
    let endless = "DROP TABLE elevation; CREATE VIEW elevation AS WITH RECURSIVE n(id) AS (SELECT 1 UNION ALL SELECT id + 1 FROM n)
        SELECT id, 0 zoom_level, 0 tile_column, 0 tile_row, x'00' tile_data FROM n";
    let file = File::geopackage(in_utm(hills(3, 3)), endless);
    assert!(refusal(&file, Options::default()).contains("may never end"));
}
