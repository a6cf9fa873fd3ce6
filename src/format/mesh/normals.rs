//! Vertex normals, oct-encoded in two bytes.

use super::address::Frame;
use super::math::{self, Vector};
use super::{Mesh, plane};

/// Normals for a mesh that has none: at each position, the mean of the triangles that meet
/// there, weighted by area.
pub(super) fn compute(mesh: &Mesh, frame: &Frame) -> Vec<u8> {
    let positions = mesh.positions(frame);
    let twins = mesh.first_twins();
    let mut sums = vec![[0.0; 3]; positions.len()];
    for triangle in &mesh.triangles {
        let [a, b, c] = triangle.map(|i| positions[i as usize]);
        let [p, q, r] = triangle.map(|i| mesh.vertices[i as usize].point());
        // A folded triangle is turned the right way up, and an empty one has no say.
        let side = plane::area(p, q, r).signum() as f64;
        let normal = math::scale(math::cross(math::sub(b, a), math::sub(c, a)), side);
        for &index in triangle {
            let sum = &mut sums[twins[index as usize] as usize];
            *sum = math::add(*sum, normal);
        }
    }
    (mesh.vertices.iter().zip(twins))
        .flat_map(|(vertex, twin)| {
            let up = frame.up(vertex.u.into(), vertex.v.into());
            encode_or(sums[twin as usize], up)
        })
        .collect()
}

/// Encodes the direction of `normal`, or `up` if it has none above the horizon.
pub(super) fn encode_or(normal: Vector, up: Vector) -> [u8; 2] {
    let above = math::normalize(normal).filter(|&normal| math::dot(normal, up) > 0.0);
    encode(above.unwrap_or(up))
}

/// Encodes the direction of `normal`.
pub(super) fn encode([x, y, z]: Vector) -> [u8; 2] {
    let sum = x.abs() + y.abs() + z.abs();
    let (x, y) = (x / sum, y / sum);
    let folded = if z < 0.0 {
        [(1.0 - y.abs()).copysign(x), (1.0 - x.abs()).copysign(y)]
    } else {
        [x, y]
    };
    folded.map(|t| ((t * 0.5 + 0.5) * 255.0).round() as u8)
}

/// The unit vector that `code` stands for.
pub(super) fn decode(code: [u8; 2]) -> Vector {
    let [x, y] = code.map(|t| f64::from(t) / 255.0 * 2.0 - 1.0);
    let z = 1.0 - x.abs() - y.abs();
    let normal = if z < 0.0 {
        [(1.0 - y.abs()).copysign(x), (1.0 - x.abs()).copysign(y), z]
    } else {
        [x, y, z]
    };
    math::scale(normal, 1.0 / math::length(normal))
}
