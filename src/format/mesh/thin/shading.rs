//! Fits a rung's normals to the ground that they shade.
//!
//! A client interpolates normals across each triangle. If a vertex kept its own, the foot of one
//! cliff would darken a whole plain. So the normals are those whose interpolation comes nearest
//! to the original's, by least squares over the area.
//!
//! A neighbour knows only the border of this tile. Normals there are therefore fitted along the
//! border alone, and those of the corners stay.

use super::editor::Editor;
use crate::format::mesh::math::{self, Vector};
use crate::format::mesh::{MAX, Mesh, Vertex, normals, plane};

/// Each round leaves at most 0.6 of what the last left to gain.
const ROUNDS: usize = 4;
const OVERSHOOT: f64 = 1.6;

/// Normals on a border are smoothed over this share of the mean gap between its vertices.
const BORDER_BLUR: f64 = 0.25;

/// The original's normals. Vertices have the numbers that they have there.
pub struct Shading {
    normals: Vec<Vector>,
    /// How much ground each vertex stands for.
    areas: Vec<f64>,
    /// The vertices of each border, in order along it.
    borders: [Vec<u32>; 4],
    /// The borders that each vertex is on, one bit for each.
    sides: Vec<u8>,
}

/// The normal that is wanted at an original vertex, and how the rung interpolates there.
struct Sample {
    normal: Vector,
    weight: f64,
    corners: [u32; 3],
    shares: Vector,
}

impl Shading {
    /// `encoded` are the normals of `mesh`, and `listed` the edge lists that hold each vertex.
    pub fn new(mesh: &Mesh, encoded: &[u8], listed: &[u8]) -> Self {
        let twins = mesh.first_twins();
        let mut areas = vec![0.0; twins.len()];
        for triangle in &mesh.triangles {
            let [a, b, c] = triangle.map(|i| mesh.vertices[i as usize].point());
            // An upright triangle counts a little, so that each vertex in use has a normal.
            let area = plane::area(a, b, c).abs().max(1) as f64;
            triangle.iter().for_each(|&i| areas[i as usize] += area);
        }
        // Twins are welded, and may have different normals.
        let mut sums = vec![[0.0; 3]; twins.len()];
        for (vertex, (&twin, &code)) in twins.iter().zip(encoded.as_chunks().0).enumerate() {
            let (twin, area) = (twin as usize, std::mem::take(&mut areas[vertex]));
            sums[twin] = math::add(sums[twin], math::scale(normals::decode(code), area));
            areas[twin] += area;
        }
        let sides: Vec<u8> = (mesh.vertices.iter().zip(listed))
            .map(|(vertex, listed)| vertex.sides() | listed)
            .collect();
        let border = |side: usize| {
            let is_on = |&i: &u32| sides[i as usize] & 1 << side != 0 && areas[i as usize] > 0.0;
            let mut border: Vec<u32> = (0..sides.len() as u32).filter(is_on).collect();
            border.sort_by_key(|&i| along(mesh.vertices[i as usize], side));
            border
        };
        Self {
            normals: (sums.into_iter())
                .map(|sum| math::normalize(sum).unwrap_or_default())
                .collect(),
            borders: [0, 1, 2, 3].map(border),
            areas,
            sides,
        }
    }

    /// Encoded normals for all vertices, of which those of the `triangles` in use are fitted.
    pub fn fit(&self, editor: &Editor, triangles: &[[u32; 3]]) -> Vec<u8> {
        let mut is_kept = vec![false; self.sides.len()];
        for &vertex in triangles.as_flattened() {
            is_kept[vertex as usize] = true;
        }
        let mut fitted = self.normals.clone();
        let on_borders: Vec<Sample> = (0..4)
            .flat_map(|side| self.border_samples(side, &editor.vertices, &is_kept))
            .collect();
        self.solve(&on_borders, |sides| sides.count_ones() == 1, &mut fitted);
        let inside = self.ground_samples(editor, &is_kept);
        self.solve(&inside, |sides| sides == 0, &mut fitted);
        let mut encoded = vec![[0; 2]; fitted.len()];
        for vertex in (0..fitted.len()).filter(|&vertex| is_kept[vertex]) {
            encoded[vertex] = normals::encode(fitted[vertex]);
        }
        encoded.into_flattened()
    }

    fn border_samples(&self, side: usize, vertices: &[Vertex], is_kept: &[bool]) -> Vec<Sample> {
        let border = &self.borders[side];
        let at = |place: usize| f64::from(along(vertices[border[place] as usize], side));
        let kept: Vec<usize> = (0..border.len())
            .filter(|&place| is_kept[border[place] as usize])
            .collect();
        // The neighbour keeps other vertices, and agrees only on what is too smooth to miss.
        let reach = BORDER_BLUR * f64::from(MAX) / kept.len().max(1) as f64;
        let mut wanted: Vec<Vector> = border.iter().map(|&i| self.normals[i as usize]).collect();
        let steps = (1..border.len()).map(|place| (place - 1, place));
        for (from, to) in steps.clone().chain(steps.rev().map(|(a, b)| (b, a))) {
            let share = reach / (reach + (at(to) - at(from)).abs());
            wanted[to] = math::add(
                math::scale(wanted[from], share),
                math::scale(wanted[to], 1.0 - share),
            );
        }
        let mut samples = Vec::new();
        for pair in kept.windows(2) {
            let (first, last) = (pair[0], pair[1]);
            samples.extend((first..=last).map(|place| {
                let share = (at(place) - at(first)) / (at(last) - at(first)).max(1.0);
                Sample {
                    normal: wanted[place],
                    weight: at(last.min(place + 1)) - at(place.max(first + 1) - 1),
                    corners: [first, last, last].map(|place| border[place]),
                    shares: [1.0 - share, share, 0.0],
                }
            }));
        }
        samples
    }

    fn ground_samples(&self, editor: &Editor, is_kept: &[bool]) -> Vec<Sample> {
        let sample = |vertex: u32, corners, shares| Sample {
            normal: self.normals[vertex as usize],
            weight: self.areas[vertex as usize],
            corners,
            shares,
        };
        let kept = (0..is_kept.len() as u32).filter(|&vertex| is_kept[vertex as usize]);
        let removed = editor.removed().map(|(vertex, corners)| {
            let point = |i: u32| editor.vertices[i as usize].point();
            let [a, b, c] = corners.map(point);
            // In a fold, a vertex can lie outside the triangle that it is listed under.
            let parts = [(b, c), (c, a), (a, b)]
                .map(|(from, to)| plane::area(from, to, point(vertex)).max(0) as f64);
            let whole = (parts[0] + parts[1] + parts[2]).max(1.0);
            sample(vertex, corners, math::scale(parts, 1.0 / whole))
        });
        kept.map(|vertex| sample(vertex, [vertex; 3], [1.0, 0.0, 0.0]))
            .chain(removed)
            .collect()
    }

    /// Moves the normal of each vertex whose sides are free by the mean of the errors that it has a
    /// part in, again and again.
    fn solve(&self, samples: &[Sample], is_free: impl Fn(u8) -> bool, fitted: &mut [Vector]) {
        let mut sums = vec![([0.0; 3], 0.0); fitted.len()];
        for round in 0..ROUNDS {
            for sample in samples {
                let parts = || sample.corners.into_iter().zip(sample.shares);
                let error = parts().fold(sample.normal, |error, (i, share)| {
                    math::sub(error, math::scale(fitted[i as usize], share))
                });
                for (corner, share) in parts() {
                    let (errors, weight) = &mut sums[corner as usize];
                    *errors = math::add(*errors, math::scale(error, share * sample.weight));
                    *weight += share * sample.weight;
                }
            }
            let pace = if round + 1 < ROUNDS { OVERSHOOT } else { 1.0 };
            for (vertex, sum) in sums.iter_mut().enumerate().filter(|(_, sum)| sum.1 > 0.0) {
                let (errors, weight) = std::mem::take(sum);
                if is_free(self.sides[vertex]) {
                    fitted[vertex] = math::add(fitted[vertex], math::scale(errors, pace / weight));
                }
            }
        }
    }
}

/// How far along a border of the tile a vertex lies.
fn along(vertex: Vertex, side: usize) -> i32 {
    vertex.point()[1 - side % 2]
}
