//! Made-up tiles for tests, fuzzing and fixtures. The same arguments give the same bytes.

use super::{Address, Extension, Mesh, from_grid, math};
use crate::format::Limits;
use crate::format::grid::Grid;

/// Rugged hills around 1,000 m, on `samples` by `samples` points and an apron, as
/// [`from_grid`] takes them. They continue from tile to tile, and their relief of some
/// 30 units gives every rung something to do.
pub fn grid(address: Address, samples: usize) -> Grid {
    let [west, south, east, north] = address.bounds();
    let (x, y) = (west / (east - west), south / (north - south));
    let relief = (16.0 * address.unit()).min(4000.0);
    let cells = samples as f64 - 1.0;
    Grid::from_fn(samples + 2, samples + 2, |column, row| {
        let x = x.round() + (column as f64 - 1.0) / cells;
        let y = y.round() + (cells + 1.0 - row as f64) / cells;
        let waves = [(3.1, 1.7), (-4.3, 7.9), (15.7, 6.1), (-19.3, 31.9)];
        let sum = waves.iter().rev().fold(0.0, |finer, (a, b)| {
            0.45 * finer + math::sin_cos((a * x + b * y) % std::f64::consts::TAU).0
        });
        (1000.0 + relief * sum) as f32
    })
}

/// A tile of [`grid`] that keeps nearly every sample as a vertex, with the extensions whose ids
/// are listed. Its metadata says that all tiles of the next three levels are available.
///
/// # Panics
/// Unless `samples` is from 2 to 513.
pub fn tile(address: Address, samples: usize, extensions: &[u8]) -> Vec<u8> {
    let normals = extensions.contains(&Extension::NORMALS);
    let mut mesh = from_grid(&grid(address, samples), address, 0.0, normals)
        .and_then(|bytes| Mesh::decode(&bytes, &Limits::default()))
        .expect("a sample has 2 to 513 points a side");
    let others = extensions.iter().filter(|&&id| id != Extension::NORMALS);
    mesh.extensions.extend(others.map(|&id| match id {
        Extension::METADATA => Extension::metadata(availability(address).as_bytes()),
        _ => Extension { id, data: vec![0] },
    }));
    mesh.encode()
}

/// The `tile` with its header moved from the Earth to a body of this `radius`, in metres.
#[cfg(test)]
pub fn on_body(tile: &[u8], radius: f64) -> Vec<u8> {
    let mut mesh = Mesh::decode(tile, &Limits::default()).unwrap();
    let (header, scale) = (&mut mesh.header, radius / super::address::EQUATORIAL_RADIUS);
    header.center = math::scale(header.center, scale);
    header.sphere_center = math::scale(header.sphere_center, scale);
    header.sphere_radius *= scale;
    mesh.encode()
}

/// The interpolated height at `u`, `v`, found the slow and obvious way.
#[cfg(test)]
pub fn height_at(mesh: &Mesh, point: [i32; 2]) -> Option<f64> {
    mesh.triangles.iter().find_map(|triangle| {
        let corners = triangle.map(|i| mesh.vertices[i as usize]);
        let [a, b, c] = corners.map(super::Vertex::point);
        let weights = [(b, c), (c, a), (a, b)].map(|(p, q)| super::plane::area(p, q, point));
        let area: i64 = weights.iter().sum();
        (area > 0 && weights.iter().all(|&weight| weight >= 0)).then(|| {
            let part = |i: usize| weights[i] as f64 * mesh.header.metres(corners[i].height);
            (part(0) + part(1) + part(2)) / area as f64
        })
    })
}

fn availability(address: Address) -> String {
    let (x, y) = address.column_and_row();
    let levels = (1..=3).map(|depth| {
        let (x, y, side) = (u64::from(x) << depth, u64::from(y) << depth, 1 << depth);
        serde_json::json!([{"startX": x, "startY": y, "endX": x + side - 1, "endY": y + side - 1}])
    });
    serde_json::json!({"available": levels.collect::<Vec<_>>()}).to_string()
}
