use proptest::prelude::*;

use super::*;
use crate::format::grid::Grid;
use crate::format::mesh::{Extension, Projection, from_grid, math, normals, plane, sample};

const EARTH: f64 = 6_378_137.0;

type Spoiler<'a> = &'a dyn Fn(&mut Mesh);

fn geographic(level: u8, x: u32, y: u32) -> Address {
    Address::new(Projection::Geographic, level, x, y).unwrap()
}

fn decode(bytes: &[u8]) -> Mesh {
    Mesh::decode(bytes, &Limits::default()).unwrap()
}

fn ladder(tile: &[u8], address: Address) -> [Outcome; 4] {
    let metres = TOLERANCE.map(|units| units * address.unit());
    thin(tile, address, metres, &Limits::default()).unwrap()
}

/// Every height of a mesh at a place: as it is interpolated, and as it is drawn on a sphere.
fn heights(mesh: &Mesh, address: Address, [u, v]: [f64; 2]) -> Vec<[f64; 2]> {
    let layer = |triangle: &[u32; 3]| {
        let corners = triangle.map(|i| mesh.vertices[i as usize]);
        let [a, b, c] = corners.map(|corner| [f64::from(corner.u) - u, f64::from(corner.v) - v]);
        let areas = [(b, c), (c, a), (a, b)].map(|(p, q)| p[0] * q[1] - p[1] * q[0]);
        let whole: f64 = areas.iter().sum();
        if whole.abs() < 0.5 || areas.iter().any(|area| area / whole < -1e-9) {
            return None;
        }
        let (mut flat, mut drawn) = (0.0, [0.0; 3]);
        for (corner, area) in corners.iter().zip(areas) {
            let height = mesh.header.metres(corner.height);
            let up = address.frame().up(corner.u.into(), corner.v.into());
            flat += area / whole * height;
            drawn = math::add(drawn, math::scale(up, area / whole * (EARTH + height)));
        }
        Some([flat, math::length(drawn) - EARTH])
    };
    mesh.triangles.iter().filter_map(layer).collect()
}

/// Thins a tile, and compares each rung with it at random places, a quarter of them on borders.
fn assert_bound(tile: &[u8], address: Address, places: usize) -> Vec<Mesh> {
    let original = decode(tile);
    let mut random = fastrand::Rng::with_seed(7);
    let mut rungs = Vec::new();
    for (outcome, units) in ladder(tile, address).into_iter().zip(TOLERANCE) {
        let Thinned { bytes, max_error } = match outcome {
            Outcome::Thinned(thinned) => thinned,
            Outcome::NoGain => continue,
            Outcome::Rejected(why) => panic!("{address:?} at {units} units: {why}"),
        };
        assert!(max_error <= units * address.unit());
        let rung = decode(&bytes);
        for i in 0..places {
            let mut place = [0; 2].map(|_| random.f64() * f64::from(MAX));
            let mut bound = max_error;
            if i % 4 == 0 {
                place[i / 4 % 2] = f64::from(MAX) * (i / 8 % 2) as f64;
                bound = bound.min(address.unit());
            }
            let (before, after) = (
                heights(&original, address, place),
                heights(&rung, address, place),
            );
            assert_eq!(before.is_empty(), after.is_empty(), "{place:?}");
            for now in after {
                let error = |was: &[f64; 2]| (now[0] - was[0]).abs().max((now[1] - was[1]).abs());
                let error = before.iter().map(error).fold(f64::MAX, f64::min);
                assert!(
                    error <= bound + 1e-6,
                    "{address:?} {place:?}: {error} > {bound}"
                );
            }
        }
        rungs.push(rung);
    }
    rungs
}

#[test]
fn the_bound_holds_at_every_level_in_both_projections() {
    let mercator = |level, x, y| Address::new(Projection::Mercator, level, x, y).unwrap();
    for address in [
        geographic(0, 1, 0),
        geographic(2, 5, 3),
        geographic(6, 102, 44),
        geographic(9, 700, 511),
        geographic(20, 1_675_000, 722_000),
        mercator(0, 0, 0),
        mercator(3, 1, 7),
        mercator(11, 328, 1294),
    ] {
        let rungs = assert_bound(&sample::tile(address, 15, &[]), address, 100);
        assert!(!rungs.is_empty(), "{address:?}");
        assert!(rungs.is_sorted_by(|a, b| a.vertices.len() > b.vertices.len()));
    }
}

#[test]
fn a_flat_tile_keeps_its_corners_alone_unless_the_earth_curves_under_it() {
    for (address, vertices) in [
        (geographic(14, 9, 8000), 4..5),
        (geographic(1, 0, 0), 9..60),
    ] {
        let tile = from_grid(&Grid::from_fn(19, 19, |_, _| 0.0), address, 0.0, false).unwrap();
        let coarsest = assert_bound(&tile, address, 100).pop().unwrap();
        assert!(
            vertices.contains(&coarsest.vertices.len()),
            "{}",
            coarsest.vertices.len()
        );
    }
}

#[test]
fn known_extensions_stay_and_unknown_ones_go() {
    let address = geographic(12, 6543, 2820);
    let tile = sample::tile(address, 17, &[1, 2, 3, 4]);
    let (original, rungs) = (decode(&tile), assert_bound(&tile, address, 0));
    assert_eq!(rungs.len(), 4);
    for rung in rungs {
        assert_eq!(rung.extension(1).unwrap().len(), 2 * rung.vertices.len());
        assert_eq!(
            [2, 3, 4].map(|id| rung.extension(id)),
            [original.extension(2), None, original.extension(4)]
        );
    }
}

/// The normal that a client interpolates at a place.
fn normal_at(mesh: &Mesh, point: plane::Point) -> math::Vector {
    let codes = mesh.extension(Extension::NORMALS).unwrap().as_chunks().0;
    let inside = |triangle: &[u32; 3]| {
        let [a, b, c] = triangle.map(|i| mesh.vertices[i as usize].point());
        let weights = [(b, c), (c, a), (a, b)].map(|(p, q)| plane::area(p, q, point) as f64);
        let part = |i: usize| math::scale(normals::decode(codes[triangle[i] as usize]), weights[i]);
        let sum = || math::normalize(math::add(part(0), math::add(part(1), part(2))));
        weights.iter().all(|&weight| weight >= 0.0).then(sum)?
    };
    mesh.triangles.iter().find_map(inside).unwrap()
}

/// The RMS angle in degrees between two meshes' normals, at pairs of places.
fn shading_error(meshes: [&Mesh; 2], places: &[[plane::Point; 2]]) -> f64 {
    let square = |[a, b]: &[plane::Point; 2]| {
        let cosine = math::dot(normal_at(meshes[0], *a), normal_at(meshes[1], *b));
        cosine.min(1.0).acos().to_degrees().powi(2)
    };
    (places.iter().map(square).sum::<f64>() / places.len() as f64).sqrt()
}

/// A `rung` in which each vertex has the normal of the `original` at its place.
fn with_own_normals(rung: &Mesh, original: &Mesh) -> Mesh {
    let own = |vertex: &Vertex| normals::encode(normal_at(original, vertex.point()));
    let mut mesh = rung.clone();
    mesh.extensions[0].data = rung.vertices.iter().flat_map(own).collect();
    mesh
}

#[test]
fn fitted_normals_shade_the_ground_and_meet_the_neighbours_better_than_the_vertices_own() {
    let [(west, west_rungs), (east, east_rungs)] = [6543, 6544].map(|column| {
        let address = geographic(12, column, 2820);
        let tile = sample::tile(address, 33, &[1]);
        (decode(&tile), assert_bound(&tile, address, 0))
    });
    let steps = || (400..i32::from(MAX)).step_by(1500);
    let ground: Vec<_> = (steps().flat_map(|u| steps().map(move |v| [[u, v]; 2]))).collect();
    let border: Vec<_> = steps().map(|v| [[MAX.into(), v], [0, v]]).collect();
    let (mut seam, mut unfitted_seam) = (0.0, 0.0);
    for (rung, neighbour) in west_rungs.iter().zip(&east_rungs) {
        let unfitted = with_own_normals(rung, &west);
        let [now, before] = [rung, &unfitted].map(|rung| shading_error([rung, &west], &ground));
        assert!(now < 0.9 * before, "{now} degrees, and {before} unfitted");
        seam += shading_error([rung, neighbour], &border);
        unfitted_seam += shading_error([&unfitted, &with_own_normals(neighbour, &east)], &border);
    }
    assert!(seam < 0.6 * unfitted_seam, "{seam} and {unfitted_seam}");
}

#[test]
fn a_ragged_border_keeps_its_skirt() {
    let address = geographic(12, 6543, 2820);
    let mut mesh = decode(&sample::tile(address, 17, &[]));
    let ragged = mesh.edges[0][5] as usize;
    mesh.vertices[ragged].u = 2;
    for rung in assert_bound(&mesh.encode(), address, 0) {
        assert!(
            rung.edges[0]
                .iter()
                .any(|&i| rung.vertices[i as usize] == mesh.vertices[ragged])
        );
    }
}

#[test]
fn a_finer_rung_is_never_coarser_than_the_next() {
    let address = geographic(12, 6543, 2820);
    let tile = sample::tile(address, 17, &[]);
    let rungs = thin(&tile, address, [10.0, 90.0, 30.0, 30.0], &Limits::default()).unwrap();
    assert!(matches!(&rungs[1], Outcome::Thinned(rung) if (20.0..=30.0).contains(&rung.max_error)));
    assert_eq!(rungs[2..], [Outcome::NoGain, Outcome::NoGain]);
}

/// Nodes of a fleet share rungs and ETags. A change here needs a new ladder revision in the cache.
#[test]
fn the_bytes_are_the_same_on_every_machine() {
    let address = geographic(7, 204, 88);
    let hashes = ladder(&sample::tile(address, 33, &[1]), address).map(|rung| match rung {
        Outcome::Thinned(rung) => xxhash_rust::xxh3::xxh3_64(&rung.bytes) as u32,
        other => panic!("{other:?}"),
    });
    assert_eq!(
        hashes,
        [787_853_353, 3_560_575_649, 587_862_791, 1_275_540_984]
    );
}

#[test]
fn a_mesh_built_to_be_slow_runs_out_of_budget() {
    // Every triangle lies folded over all the others.
    let address = geographic(12, 6543, 2820);
    let mut mesh = decode(&sample::tile(address, 2, &[]));
    let vertex = |u, v| Vertex { u, v, height: u };
    for i in 0..1000 {
        let first = mesh.vertices.len() as u32;
        mesh.vertices
            .extend([vertex(i, 1), vertex(i, 30_000), vertex(20_000 + i, 1)]);
        mesh.triangles.push([first, first + 1, first + 2]);
    }
    let spent = Outcome::Rejected(Budget::SPENT.into());
    assert!(
        ladder(&mesh.encode(), address)
            .iter()
            .all(|rung| *rung == spent)
    );
}

#[test]
fn the_check_finds_each_kind_of_fault() {
    let address = geographic(12, 6543, 2820);
    let (frame, original) = (address.frame(), decode(&sample::tile(address, 9, &[])));
    let surface = Surface::new(&original, &frame);
    let inner = original
        .vertices
        .iter()
        .position(|vertex| vertex.sides() == 0)
        .unwrap();
    let steps = |units: f64| (units * address.unit() / surface.step) as u16;
    let verdict = |spoil: Spoiler| {
        let mut mesh = original.clone();
        spoil(&mut mesh);
        let tolerance = Tolerance::new(2.0 * address.unit(), address);
        check::check(
            &mesh.encode(),
            &surface,
            &frame,
            tolerance,
            &mut Budget(usize::MAX),
        )
    };
    let lift = |mesh: &mut Mesh, vertex: usize, units| mesh.vertices[vertex].height += steps(units);
    let error = verdict(&|mesh| lift(mesh, inner, 1.5)).unwrap();
    assert!((error / address.unit() - 1.5).abs() < 0.01, "{error}");

    let faults: [(Spoiler, &str); 6] = [
        (&|mesh| lift(mesh, inner, 2.1), "above the tolerance"),
        (
            &|mesh| lift(mesh, mesh.edges[0][3] as usize, 1.1),
            "above the tolerance",
        ),
        (&|mesh| mesh.edges[2].push(inner as u32), "edge lists"),
        (&|mesh| mesh.edges[1].truncate(1), "edge lists"),
        (&|mesh| mesh.triangles.truncate(100), "does not cover"),
        (&|mesh| mesh.vertices[inner].u ^= 0x4000, "folded"),
    ];
    for (spoil, fault) in faults {
        let found = verdict(spoil).unwrap_err();
        assert!(found.contains(fault), "{found}");
    }
}

/// Gives a mesh the faults of real ones: holes, twin vertices, upright triangles and folds.
fn spoil(mesh: &mut Mesh, random: &mut fastrand::Rng) {
    let triangle = random.usize(..mesh.triangles.len());
    let [a, b, c] = mesh.triangles[triangle].map(|i| i as usize);
    let (p, q) = (mesh.vertices[b], mesh.vertices[c]);
    match random.u8(..5) {
        0 => drop(mesh.triangles.swap_remove(triangle)),
        1 => {
            mesh.triangles[triangle][0] = mesh.vertices.len() as u32;
            mesh.vertices.push(mesh.vertices[a]);
        }
        _ if mesh.vertices[a].sides() != 0 || p.sides() & q.sides() != 0 => {}
        kind => {
            let moved = &mut mesh.vertices[a];
            let beyond = |from: u16, middle: u16| {
                let extra = (i32::from(middle) - i32::from(from)) * i32::from(kind - 2) / 4;
                (i32::from(middle) + extra).clamp(9, 32_000) as u16
            };
            (moved.u, moved.v) = (
                beyond(moved.u, p.u.midpoint(q.u)),
                beyond(moved.v, p.v.midpoint(q.v)),
            );
        }
    }
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 16,
        rng_seed: proptest::test_runner::RngSeed::Fixed(1),
        ..ProptestConfig::default()
    })]

    #[test]
    fn untidy_meshes_keep_the_bound_and_gain_no_folds(seed: u64, level in 3u8..18, faults in 1..8) {
        let mut random = fastrand::Rng::with_seed(seed);
        let address = geographic(level, random.u32(..2 << level), random.u32(..1 << level));
        let mut mesh = decode(&sample::tile(address, 13, &[]));
        (0..faults).for_each(|_| spoil(&mut mesh, &mut random));
        let folds = |mesh: &Mesh| {
            let points = mesh.triangles.iter().map(|t| t.map(|i| mesh.vertices[i as usize].point()));
            points.filter(|&[a, b, c]| plane::area(a, b, c) <= 0).count()
        };
        for rung in assert_bound(&mesh.encode(), address, 100) {
            prop_assert!(folds(&rung) <= folds(&mesh));
        }
    }
}
