use bytes::{Bytes, BytesMut};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use tokio_util::codec::Decoder;

use super::*;
use crate::format::grid::Grid;
use crate::format::{COARSEST, Error, Limits};
use crate::http::coding;
use crate::http::coding::Effort;

fn layout(tile: &Bytes) -> Result<Layout, Error> {
    Layout::read(tile, &Dialect::Ours, &Limits::default())
}

fn decode(tile: &Bytes) -> Tile {
    let read = Layout::survey(tile, &Dialect::Ours, &Limits::default(), |_, _| {});
    read.unwrap().1.unwrap()
}

fn split(tile: &Bytes) -> Vec<Record> {
    records(tile).collect::<Result<_, _>>().unwrap()
}

fn join(records: &[Record]) -> Bytes {
    let bytes = records.iter().flat_map(|record| record.bytes().to_vec());
    bytes.collect()
}

fn thin(tile: &Bytes, cut: Cut) -> Bytes {
    layout(tile).unwrap().slices(tile, cut).concat().into()
}

fn stream(tile: &Bytes, cut: Cut, dialect: Dialect, chunk: usize) -> Result<Bytes, Error> {
    let mut thinner = Thinner::new(cut, dialect, Limits::default());
    let mut out = Vec::new();
    for piece in tile.chunks(chunk) {
        thinner.feed(tile.slice_ref(piece), &mut out)?;
    }
    thinner.finish()?;
    Ok(out.concat().into())
}

/// A tile in whole metres from rows given north first.
fn metres(order: u8, heights: &[f32]) -> Tile {
    let side = (1 << order) + 1;
    let grid = Grid::from_fn(side, side, |x, y| heights[y * side + x]);
    Tile::new(Header::new(sample::name(order), 30, 1000), &grid).unwrap()
}

fn plain(tile: &Tile) -> Bytes {
    tile.write(Packing::Plain).unwrap().into()
}

fn count(tile: &Bytes, flag: u8) -> usize {
    let flags = split(tile).into_iter().map(|record| record.flag() & 0x7f);
    flags.filter(|&found| found == flag).count()
}

/// The same records, with the two streams interleaved at random and unknown records among them.
fn shuffled(tile: &Bytes, seed: u64) -> Bytes {
    let mut random = fastrand::Rng::with_seed(seed);
    let mut records = split(tile).into_iter();
    let mut out = vec![records.next().unwrap()];
    let (errors, heights): (Vec<_>, Vec<_>) = records.partition(|r| r.flag() & 0x7f == 3);
    let unknown = vec![Record::new(0x44, b"").unwrap(); 2];
    let mut streams = [errors, heights, unknown].map(Vec::into_iter);
    while streams.iter().any(|stream| stream.len() > 0) {
        out.extend(streams[random.usize(..3)].next());
    }
    join(&out)
}

#[test]
fn an_order_one_tile_has_the_documented_bytes() {
    let tile = metres(1, &[3., 9., 4., 0., 7., 3., 1., -2., 2.]);
    let records = split(&plain(&tile));
    assert_eq!(records[1].bytes(), &b"TV4F\x02\0\0\x0c\x04\x08\x0c\x10"[..]);
    // South edge -2 - 1, north edge 9 - 3, then the new row: 0 - 2, 7 - 3, 3 - 3.
    assert_eq!(records[2].bytes()[8..], [10, 24, 6, 16, 0]);
    assert_eq!((tile.header.lowest, tile.header.highest), (-2, 9));
}

#[test]
fn ground_at_the_void_mark_is_no_hole() {
    let tile = decode(&plain(&metres(0, &[-1000.0, -1000.4, f32::NAN, -999.6])));
    let heights = tile.surface.to_grid(1.0).heights;
    assert_eq!([heights[0], heights[1], heights[3]], [-999., -1001., -999.]);
    assert!(heights[2].is_nan());
}

#[test]
fn errors_are_the_distance_to_each_triangle() {
    let mut tile = metres(1, &[0., 0., 0., 0., 8., 0., 0., 3., 0.]);
    // 472 + 633 is odd, so the diagonal falls, and the south edge is in the first child.
    assert_eq!(tile.error_level(0), [8, 8]);
    assert_eq!(tile.error_level(1), [3, 0, 0, 0]);
    assert_eq!(tile.error_level(2), [0; 8]);
    tile.header.x += 1;
    assert_eq!(tile.error_level(1), [0, 3, 0, 0]);
}

#[test]
fn max_error_covers_either_diagonal_and_skips_voids() {
    let error = |heights: &[f32]| layout(&plain(&metres(1, heights))).unwrap().max_error(1);
    let void = f32::NAN;
    assert_eq!(error(&[0., 5., 10., 5., 10., 5., 10., 5., 0.]), Some(10.0));
    assert_eq!(error(&[0., 2., 0., 0., void, 0., 0., 0., 0.]), Some(2.0));
    assert_eq!(error(&[void; 9]), Some(0.0));
    let island = [void, void, void, void, 7., void, void, void, void];
    assert_eq!(error(&island), None);
}

#[test]
fn rungs_of_our_own_files_are_prefixes_in_the_same_memory() {
    let tile = sample::bytes(6, 1);
    let layout = layout(&tile).unwrap();
    for (rung, errors) in [9, 7, 5, 3, 1].into_iter().enumerate() {
        let slices = layout.slices(&tile, Cut::rung(rung as u8));
        assert_eq!((slices.len(), slices[0].as_ptr()), (1, tile.as_ptr()));
        assert_eq!(count(&slices[0], 2), 7 - rung);
        assert_eq!(count(&slices[0], 3), errors);
    }
    let dropped = layout.dropped(2);
    assert_eq!((dropped.elevation, dropped.error), (2, 4));
}

#[test]
fn small_and_short_tiles_have_fewer_distinct_rungs() {
    let rungs = |layout: &Layout| [0, 1, 2, 3, 4].map(|rung| layout.distinct(rung));
    let small = layout(&sample::bytes(2, 1)).unwrap();
    assert_eq!(rungs(&small), [0, 1, 2, 2, 2]);
    assert!(small.is_provably_whole());

    let short = layout(&thin(&sample::bytes(6, 1), Cut::rung(2))).unwrap();
    assert_eq!(rungs(&short), [0, 0, 0, 3, 4]);
    assert_eq!(short.max_error(2), Some(0.0));
    assert!(!short.is_provably_whole());
}

#[test]
fn another_dialect_passes_whole_until_its_flags_are_given() {
    let ours = sample::bytes(4, 1);
    let translate = |tile: &Bytes| {
        let opaque = |r: &Record| Record::new(0x10 * (r.flag() & 3), &r.bytes()[..5]).unwrap();
        join(&split(tile).iter().map(opaque).collect::<Vec<_>>())
    };
    let foreign = translate(&ours);
    assert!(layout(&foreign).unwrap().is_foreign());
    assert_eq!(thin(&foreign, Cut::rung(3)), foreign);

    let flags = Flags {
        elevation: vec![0x20],
        error: vec![0x30],
    };
    let named = Dialect::new(Some(&flags), "/a/1A2d.tvg");
    let mapped = Layout::read(&foreign, &named, &Limits::default()).unwrap();
    let expected = translate(&thin(&ours, Cut::rung(1)));
    assert_eq!(mapped.slices(&foreign, Cut::rung(1)).concat(), expected);
    assert_eq!(mapped.max_error(1), None);
    assert_eq!(stream(&foreign, Cut::rung(1), named, 3), Ok(expected));
    let unnamed = Dialect::new(Some(&flags), "/a/tile.tvg");
    assert_eq!(stream(&foreign, Cut::rung(1), unnamed, 3), Ok(foreign));
}

#[test]
fn extra_header_fields_and_other_error_trees_are_tolerated() {
    let original = sample::tile(3, 1);
    let mut records = split(&plain(&original));
    let extended = [&records[0].bytes()[8..], b"\x05hi\x08"].concat();
    records[0] = Record::new(0x81, &coding::gzip(&extended, Effort::Quick)).unwrap();
    let first_error = records.iter().position(|r| r.flag() == 3).unwrap();
    records[first_error] = Record::new(3, &[4]).unwrap();
    let tile = decode(&join(&records));
    assert_eq!((&tile.header, tile.errors.len()), (&original.header, 0));
    assert_eq!(tile.error_level(2), original.errors[2]);
}

#[test]
fn faults_are_named_with_their_place() {
    let good = split(&plain(&sample::tile(1, 1)));
    let with =
        |flag, data: &[u8]| join(&[&good[..2], &[Record::new(flag, data).unwrap()]].concat());
    for (bytes, cause) in [
        (Bytes::new(), "empty"),
        ("<html>".into(), "at byte 0, found \"<htm\""),
        ("TV4F\x01\0\0\x07".into(), "claims 7 bytes"),
        ("TV4F\x01\0\0\x08".into(), "header cannot be read"),
        (join(&good[..1]), "no elevation record"),
        (join(&good).slice(..45), "cut short"),
        (join(&[&good, &good[2..]].concat()), "more than the 2"),
        (with(2, &[0; 4]), "fewer than the 5 heights"),
        (with(2, &[0; 6]), "more than the 5 heights"),
        (with(2, &[1; 5]), "text in place of an integer"),
        (with(2, &[0xfe; 12]), "longer than 64 bits"),
        (with(0x82, &[0; 5]), "damaged gzip"),
        (with(3, &[0x80]), "error record at byte"),
    ] {
        let error = layout(&bytes).unwrap_err().to_string();
        assert!(error.contains(cause), "{error} lacks {cause}");
    }
}

#[test]
fn all_records_share_the_inflated_limit() {
    let limits = Limits {
        inflated: 20_000,
        ..Limits::default()
    };
    let read = |order| Layout::read(&sample::bytes(order, 1), &Dialect::Ours, &limits);
    assert!(read(5).is_ok());
    assert!(matches!(read(6), Err(Error::TooLarge { .. })));
}

#[test]
fn neither_the_codec_nor_the_thinner_copies_a_body() {
    let tile = sample::bytes(5, 1);
    let mut buffer = BytesMut::from(&tile[..tile.len() - 1]);
    let (mut at, mut codec) = (buffer.as_ptr(), RecordCodec::default());
    while let Some(record) = codec.decode(&mut buffer).unwrap() {
        assert_eq!(record.bytes().as_ptr(), at);
        at = record.bytes().as_ptr_range().end;
    }
    let error = codec.decode_eof(&mut buffer).unwrap_err();
    assert!(error.to_string().contains("cut short"), "{error}");

    let mut thinner = Thinner::new(Cut::rung(0), Dialect::Ours, Limits::default());
    let mut out = Vec::new();
    for piece in tile.chunks(100) {
        thinner.feed(tile.slice_ref(piece), &mut out).unwrap();
    }
    let copied = |piece: &&Bytes| !tile.as_ptr_range().contains(&piece.as_ptr());
    assert!(out[1..].iter().filter(copied).all(|piece| piece.len() < 8));
    assert_eq!((thinner.rung(), out.concat()), (Some(0), tile.to_vec()));
}

#[test]
fn names_have_one_spelling_and_a_place() {
    let sabino = Name::parse("502L465h.tvg").unwrap();
    assert_eq!((sabino.zone.number, sabino.order), (12, 8));
    assert_eq!(sabino.corner(30), (515_370.0, 3_571_200.0));
    let inside = Name::containing(sabino.zone, 8, 30, 523_049.0, 3_571_200.0);
    assert_eq!(inside, sabino);
    for file in ["472_33N_633h.tvg", "9_12S_0a.tvg", "-4_12N_7z.tvg"] {
        assert_eq!(Name::parse(file).unwrap().to_string(), file);
    }
    for file in [
        "0502L465h.tvg",
        "+502L465h.tvg",
        "502_12N_465h.tvg",
        "5_61N_4h.tvg",
        "5_0N_4h.tvg",
        "502l465h.tvg",
        "éL4é.tvg",
        ".tvg",
    ] {
        assert_eq!(Name::parse(file), None, "{file}");
    }
}

#[test]
fn the_index_lists_names_in_order_under_a_version() {
    let index = Index {
        title: "\"Ridge\"".into(),
        resolution: 30,
        granularity: 100,
        bounds: None,
        tiles: ["2L9h.tvg", "10L8h.tvg"]
            .map(|f| Name::parse(f).unwrap())
            .into(),
    };
    let json: serde_json::Value = serde_json::from_slice(&index.to_json()).unwrap();
    assert_eq!(json["tiles"], serde_json::json!(["10L8h.tvg", "2L9h.tvg"]));
    assert_eq!((&json["version"], &json["zone"]), (&1.into(), &12.into()));
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 48,
        rng_seed: RngSeed::Fixed(4),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn any_heights_survive_a_round_trip(order in 0..5u8, seed: u64, gzip: bool) {
        let mut random = fastrand::Rng::with_seed(seed);
        let heights: Vec<_> = (0..17 * 17)
            .map(|_| [f32::NAN, 3e9, -3e9, random.f32() * 9e3 - 2e3][random.usize(..9).min(3)])
            .collect();
        let tile = metres(order, &heights);
        let packing = if gzip { Packing::Gzip(Effort::Quick) } else { Packing::Plain };
        prop_assert_eq!(decode(&tile.write(packing).unwrap().into()), tile);
    }

    #[test]
    fn a_rung_and_its_refinement_make_the_finer_rung(
        order in 0..6u8, seed: u64, rung in 0..=COARSEST, held in 0..=COARSEST, chunk in 1..200usize,
    ) {
        let tile = shuffled(&sample::bytes(order, seed), seed);
        let refinement = Cut { rung, held: Some(held) };
        for cut in [Cut::rung(rung), refinement] {
            prop_assert_eq!(stream(&tile, cut, Dialect::Ours, chunk), Ok(thin(&tile, cut)));
        }
        let coarse = thin(&tile, Cut::rung(held));
        prop_assert_eq!(count(&coarse, 0x44), 2);
        let together: Bytes = [coarse, thin(&tile, refinement)].concat().into();
        let finer = thin(&tile, Cut::rung(rung.min(held)));
        prop_assert_eq!(together.len(), finer.len());
        prop_assert_eq!(decode(&together), decode(&finer));
        let expected = sample::tile(order, seed).surface.coarsened(order.saturating_sub(rung.min(held)));
        prop_assert_eq!(decode(&finer).surface, expected);
    }

    #[test]
    fn max_error_bounds_the_tree_and_is_reached_by_one_diagonal(order in 1..6u8, seed: u64) {
        let mut tile = sample::tile(order, seed);
        let layout = layout(&plain(&tile)).unwrap();
        tile.errors.clear();
        // At order 0 the two parities are the two diagonals.
        let mut worst = 0;
        for _ in 0..2 {
            for rung in 1..=order.min(COARSEST) {
                let level = tile.error_level(2 * (order - rung)).into_iter().max().unwrap();
                prop_assert!((layout.max_error(rung).unwrap() * 10.0 + 1e-6).ceil() >= level as f64);
            }
            worst = worst.max(tile.error_level(0).into_iter().max().unwrap());
            tile.header.x += 1;
        }
        if order <= COARSEST {
            prop_assert_eq!((layout.max_error(order).unwrap() * 10.0 - 1e-6).ceil(), worst as f64);
        }
    }

    #[test]
    fn damage_gives_an_error_or_a_tile_that_both_paths_thin_alike(seed: u64) {
        let mut random = fastrand::Rng::with_seed(seed);
        let good = plain(&sample::tile(3, seed));
        for _ in 0..40 {
            let mut bytes = good.to_vec();
            bytes[random.usize(..good.len())] = random.u8(..);
            bytes.truncate(random.usize(..4 * good.len()));
            let bytes = Bytes::from(bytes);
            let streamed = stream(&bytes, Cut::rung(1), Dialect::Ours, 7);
            if layout(&bytes).is_ok() {
                prop_assert_eq!(streamed, Ok(thin(&bytes, Cut::rung(1))));
            } else if records(&bytes).any(|record| record.is_err()) {
                prop_assert!(streamed.is_err());
            }
        }
    }
}
