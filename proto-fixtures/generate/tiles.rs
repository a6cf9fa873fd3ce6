//! Tiles of each format, whole and damaged.

use anyhow::{Context, Result};
use bytes::Bytes;
use terrapace::internals::coding::{self, Effort};
use terrapace::internals::grid::Grid;
use terrapace::internals::mesh::{self, Address, Extension, Projection};
use terrapace::internals::rgb::{self, Encoding};
use terrapace::internals::tv4f::{self, Cut, Dialect, Header, Layout, Packing, Record, Tile};
use terrapace::internals::{Limits, lerc::encode_lerc1};

use super::{Fixture, fixture};

pub fn all() -> Result<Vec<Fixture>> {
    let groups = [
        tv4f_rungs()?,
        tv4f_records()?,
        meshes()?,
        lercs()?,
        images()?,
    ];
    Ok(groups.into_iter().flatten().collect())
}

/// Hills of 33 by 33 points.
fn hills() -> Grid {
    tv4f::sample::tile(5, 1).surface.to_grid(0.1)
}

fn hills_with_a_void() -> Grid {
    let hills = hills();
    Grid::from_fn(hills.width, hills.height, |x, y| match (x, y) {
        (5..9, 3..6) => f32::NAN,
        _ => hills.at(x, y),
    })
}

fn halved(bytes: &[u8]) -> &[u8] {
    &bytes[..bytes.len() / 2]
}

fn tv4f_rungs() -> Result<Vec<Fixture>> {
    let tile = tv4f::sample::bytes(5, 1);
    let layout = Layout::read(&tile, &Dialect::Ours, &Limits::default())?;
    let cut = |rung, held| layout.slices(&tile, Cut { rung, held }).concat();
    let header = Header::new(tv4f::sample::name(5), 30, 100);
    let with_void = Tile::new(header, &hills_with_a_void())?;
    Ok(vec![
        fixture(
            "tv4f/472L633e.tvg",
            "Order 5 with 7 error levels. Records are gzipped where that is smaller",
            &tile[..],
        ),
        fixture("tv4f/rung-2.tvg", "The same tile at rung 2", cut(2, None)),
        fixture(
            "tv4f/refinement.tvg",
            "The reply to `?held=2&rung=0`. After `rung-2.tvg` it makes the whole tile",
            cut(0, Some(2)),
        ),
        fixture(
            "tv4f/void.tvg",
            "Twelve missing heights, stored as -1000. Nothing is gzipped",
            with_void.write(Packing::Plain)?,
        ),
        fixture(
            "tv4f/bad-cut-short.tvg",
            "Ends inside a record",
            halved(&tile),
        ),
    ])
}

fn tv4f_records() -> Result<Vec<Fixture>> {
    let plain = Bytes::from(tv4f::sample::tile(3, 1).write(Packing::Plain)?);
    let records: Vec<_> = tv4f::records(&plain).collect::<Result<_, _>>()?;
    let data = |record: &Record| record.bytes()[8..].to_vec();
    let with_flag = |flag| -> Vec<u8> {
        let chosen = records.iter().filter(|record| record.flag() == flag);
        chosen.flat_map(|record| record.bytes().to_vec()).collect()
    };
    let [header, heights, errors] = [1, 2, 3].map(with_flag);
    let longer_header = Record::new(1, &[&data(&records[0])[..], b"\x09note\x1c"].concat())?;
    let unknown = Record::new(0x44, b"for another reader")?;
    let mut foreign = Vec::new();
    for record in &records {
        foreign.extend(Record::new(0x10 * record.flag(), &data(record))?.bytes());
    }
    Ok(vec![
        fixture(
            "tv4f/errors-first.tvg",
            "Order 3, with all error records before the elevation records",
            [&header[..], &errors, &heights].concat(),
        ),
        fixture(
            "tv4f/no-errors.tvg",
            "The same without error records, which a reader rebuilds",
            [&header[..], &heights].concat(),
        ),
        fixture(
            "tv4f/extended.tvg",
            "The same with two extra header fields, and a record with the unknown flag `0x44`",
            [
                longer_header.bytes(),
                &heights[..],
                unknown.bytes(),
                &errors,
            ]
            .concat(),
        ),
        fixture(
            "tv4f/other-dialect/472L633c.tvg",
            "The same with other flags. It is thinned under `flags = { elevation = [0x20], error = [0x30] }`",
            foreign,
        ),
        fixture(
            "tv4f/bad-length.tvg",
            "A record that claims 7 bytes, fewer than its framing",
            [&header[..], b"TV4F\x02\0\0\x07"].concat(),
        ),
    ])
}

fn meshes() -> Result<Vec<Fixture>> {
    let tile = |level, x, y, samples, extensions: &[u8]| {
        let address = Address::new(Projection::Geographic, level, x, y).context("no such tile")?;
        anyhow::Ok(mesh::sample::tile(address, samples, extensions))
    };
    let plain = tile(12, 1510, 3046, 17, &[])?;
    let extensions = [
        Extension::NORMALS,
        Extension::WATER_MASK,
        Extension::METADATA,
    ];
    let mut miscounted = plain.clone();
    miscounted[88..92].fill(0xff);
    Ok(vec![
        fixture(
            "quantized-mesh/0/0/0.terrain",
            "The western root in EPSG:4326, where the Earth's curve sets the triangles",
            tile(0, 0, 0, 9, &[])?,
        ),
        fixture(
            "quantized-mesh/12/1510/3046.terrain",
            "Hills from 17 by 17 samples, with no extension",
            &plain[..],
        ),
        fixture(
            "quantized-mesh/12/1511/3046.terrain",
            "Its eastern neighbour, with normals, a water mask and metadata",
            tile(12, 1511, 3046, 17, &extensions)?,
        ),
        fixture(
            "quantized-mesh/12/1510/3047.terrain",
            "Its northern neighbour, gzipped under a plain name as many tilers write them",
            coding::gzip(&tile(12, 1510, 3047, 17, &[])?, Effort::Quick),
        ),
        fixture(
            "quantized-mesh/bad-cut-short.terrain",
            "Half of a tile",
            halved(&plain),
        ),
        fixture(
            "quantized-mesh/bad-count.terrain",
            "Claims four billion vertices",
            miscounted,
        ),
    ])
}

fn lercs() -> Result<Vec<Fixture>> {
    let hills = hills();
    let side = hills.width as u32;
    let lerc1 = encode_lerc1(&hills_with_a_void(), 0.1);
    let metres: Vec<_> = hills.heights.iter().map(|&height| height as i16).collect();
    Ok(vec![
        fixture(
            "esri/masked.lerc1",
            "Lerc1: 33 by 33 heights within 0.1 m, twelve of them masked",
            &lerc1[..],
        ),
        fixture(
            "esri/float.lerc2",
            "Lerc2: 32-bit floats within 0.1 m",
            lerc::encode_slice(side, side, &hills.heights, lerc::Precision::Tolerance(0.1))?,
        ),
        fixture(
            "esri/integer.lerc2",
            "Lerc2: 16-bit integers, lossless",
            lerc::encode_slice(side, side, &metres, lerc::Precision::Lossless)?,
        ),
        fixture("esri/bad-cut-short.lerc1", "Half of a tile", halved(&lerc1)),
    ])
}

fn images() -> Result<Vec<Fixture>> {
    let hills = hills();
    let grid = Grid::from_fn(32, 32, |x, y| hills.at(x, y));
    let png = rgb::encode_png(&grid, Encoding::Mapbox, 0.0);
    let colours = grid.heights.iter().flat_map(|&height| {
        let [_, colour @ ..] = Encoding::Mapbox.code(height.into()).to_be_bytes();
        colour
    });
    let mut webp = Vec::new();
    let encoder = image_webp::WebPEncoder::new(&mut webp);
    encoder.encode(
        &colours.collect::<Vec<_>>(),
        32,
        32,
        image_webp::ColorType::Rgb8,
    )?;
    Ok(vec![
        fixture(
            "terrain-rgb/mapbox.png",
            "32 by 32 heights as Terrain-RGB",
            &png[..],
        ),
        fixture("terrain-rgb/mapbox.webp", "The same as lossless WebP", webp),
        fixture(
            "terrain-rgb/terrarium.png",
            "The same heights as Terrarium",
            rgb::encode_png(&grid, Encoding::Terrarium, 0.0),
        ),
        fixture(
            "terrain-rgb/bad-cut-short.png",
            "Half of a tile",
            halved(&png),
        ),
    ])
}
