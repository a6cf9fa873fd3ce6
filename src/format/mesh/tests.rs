//! The codec, and the headers that we write.

use proptest::prelude::*;

use super::*;
use crate::format::{Error, Limits};

fn address(level: u8, x: u32, y: u32) -> Address {
    Address::new(Projection::Geographic, level, x, y).unwrap()
}

fn decode(bytes: &[u8]) -> Result<Mesh, Error> {
    Mesh::decode(bytes, &Limits::default())
}

/// A strip of `count` vertices between the south and north borders.
fn strip(count: u32) -> (Vec<Vertex>, Vec<[u32; 3]>) {
    let vertex = |i: u32| Vertex {
        u: (i / 2).min(MAX.into()) as u16,
        v: if i.is_multiple_of(2) { MAX } else { 0 },
        height: (i % 1000) as u16,
    };
    let triangle = |i: u32| [i + i % 2, i + 1 - i % 2, i + 2];
    (
        (0..count).map(vertex).collect(),
        (0..count - 2).map(triangle).collect(),
    )
}

#[test]
fn index_width_and_padding_follow_the_vertex_count() {
    let mut mesh = decode(&sample::tile(address(9, 1, 1), 2, &[])).unwrap();
    for (count, width, padding) in [
        (65_535, 2, 0),
        (65_536, 2, 0),
        (65_537, 4, 2),
        (65_538, 4, 0),
    ] {
        (mesh.vertices, mesh.triangles) = strip(count);
        let bytes = mesh.encode();
        let indices = 3 * (count - 2) + 8;
        assert_eq!(
            bytes.len() as u32,
            92 + 6 * count + padding + 20 + width * indices
        );
        assert!(decode(&bytes).unwrap() == mesh, "{count}");
    }
}

#[test]
fn exactly_65536_vertices_are_never_written() {
    let (vertices, triangles) = strip(65_536);
    let draft = Draft {
        heights: (0.0, 100.0),
        vertices: &vertices,
        triangles: &triangles,
        listed: &[],
        extensions: &[],
    };
    assert_eq!(
        draft.finish(&address(9, 1, 1).frame()).vertices.len(),
        65_537
    );
}

#[test]
fn codes_that_wrap_around_are_read() {
    let mut mesh = decode(&sample::tile(address(9, 1, 1), 5, &[])).unwrap();
    mesh.triangles.reverse();
    assert_eq!(decode(&mesh.encode()).unwrap(), mesh);
}

#[test]
fn impossible_tiles_are_refused_with_the_cause() {
    let tile = sample::tile(address(9, 1, 1), 2, &[1]);
    let with = |at: usize, bytes: &[u8]| [&tile[..at], bytes, &tile[at + bytes.len()..]].concat();
    for (bytes, cause) in [
        (
            b"<html>Too many requests</html>".to_vec(),
            "ends inside the header",
        ),
        (with(24, &f32::NAN.to_le_bytes()), "not a number"),
        (with(88, &[255; 4]), "claims 4294967295 vertices"),
        (with(116, &[255; 4]), "claims 4294967295 triangles"),
        (with(136, &[9, 0]), "refers to vertex 9"),
        (with(tile.len() - 12, &[6]), "cannot be 6 bytes"),
        ([&tile[..], &[0]].concat(), "1 stray bytes"),
    ] {
        let error = decode(&bytes).unwrap_err().to_string();
        assert!(error.contains(cause), "{error}");
    }
}

/// The test that CesiumJS makes, in the frame where the ellipsoid is the unit sphere.
fn is_hidden(point: math::Vector, camera: math::Vector) -> bool {
    let to_point = math::sub(point, camera);
    let (along, horizon) = (
        -math::dot(to_point, camera),
        math::dot(camera, camera) - 1.0,
    );
    along > horizon && along * along / math::dot(to_point, to_point) > horizon
}

#[test]
fn the_sphere_holds_every_vertex_and_the_horizon_point_hides_none() {
    let mut random = fastrand::Rng::with_seed(1);
    for address in [
        address(0, 0, 0),
        address(1, 3, 1),
        address(5, 50, 22),
        address(14, 26170, 11280),
    ] {
        let mesh = decode(&sample::tile(address, 9, &[])).unwrap();
        let (header, positions) = (mesh.header, mesh.positions(&address.frame()));
        let reach = |&point| math::length(math::sub(point, header.sphere_center));
        assert!(
            positions
                .iter()
                .map(reach)
                .all(|reach| reach <= header.sphere_radius)
        );
        // No point can stand for a whole hemisphere.
        let tries = if address.level() == 0 { 0 } else { 500 };
        let cameras = (0..tries).map(|_| {
            let direction = math::normalize([0; 3].map(|_| random.f64() - 0.5)).unwrap();
            math::scale(direction, 1.001 + 2.0 * random.f64())
        });
        for camera in cameras.filter(|&camera| is_hidden(header.horizon_point, camera)) {
            let above_ground = positions.iter().map(|&point| header::scaled(point));
            let mut points = above_ground.filter(|&point| math::length(point) >= 1.0);
            assert!(points.all(|point| is_hidden(point, camera)), "{address:?}");
        }
    }
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 300,
        rng_seed: proptest::test_runner::RngSeed::Fixed(1),
        ..ProptestConfig::default()
    })]

    #[test]
    fn a_damaged_tile_is_refused_or_else_thinned_and_cut_without_a_panic(
        damage in prop::collection::vec((any::<prop::sample::Index>(), any::<u8>()), 1..4),
    ) {
        let (address, limits) = (address(11, 3270, 1411), Limits::default());
        let mut tile = sample::tile(address, 5, &[1, 4]);
        for (at, byte) in damage {
            *at.get_mut(&mut tile) = byte;
        }
        let thinned = thin(&tile, address, TOLERANCE.map(|units| units * address.unit()), &limits);
        let cut = filter_extensions(&tile, ExtensionSet::named("octvertexnormals"), Some(address), &limits);
        prop_assert_eq!(thinned.is_ok(), decode(&tile).is_ok());
        prop_assert_eq!(cut.is_ok(), thinned.is_ok());
    }
}
