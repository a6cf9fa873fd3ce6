//! Where the original has more than one height: at folded triangles, and at upright ones.

use super::Budget;
use super::index::{Bounds, Index};
use super::surface::Surface;
use crate::format::mesh::plane::{self, Point};

pub struct Tangles {
    /// The triangles that do not face up, and those that overlap them.
    pub triangles: Vec<u32>,
    /// Finds places in [`Self::triangles`].
    pub index: Index,
    /// Whether each vertex is a corner of an overlapping triangle.
    pub overlapped: Vec<bool>,
}

impl Tangles {
    pub fn find(surface: &Surface, budget: &mut Budget) -> Self {
        let mut is_tangled = vec![false; surface.triangles.len()];
        let mut overlapped = vec![false; surface.vertices.len()];
        let mut near = Vec::new();
        for triangle in 0..surface.triangles.len() as u32 {
            let [a, b, c] = surface.points(triangle);
            let area = plane::area(a, b, c);
            is_tangled[triangle as usize] |= area <= 0;
            if area >= 0 || budget.is_spent() {
                continue;
            }
            budget.spend(4 * surface.index.search(Bounds::around([a, b, c]), &mut near));
            for &other in &near {
                let points = surface.points(other);
                let is_apart = || separates([c, b, a], points) || separates(points, [a, b, c]);
                if other == triangle || !is_apart() {
                    is_tangled[other as usize] = true;
                    for vertex in surface.triangles[other as usize] {
                        overlapped[vertex as usize] = true;
                    }
                }
            }
        }
        let all = 0..surface.triangles.len() as u32;
        let triangles: Vec<u32> = all.filter(|&i| is_tangled[i as usize]).collect();
        let boxes = triangles.iter().map(|&i| Bounds::around(surface.points(i)));
        Self {
            index: Index::new(boxes.collect()),
            triangles,
            overlapped,
        }
    }
}

/// Whether the `others` all lie beyond one side of a counter-clockwise triangle.
fn separates([a, b, c]: [Point; 3], others: [Point; 3]) -> bool {
    let beyond =
        |&(p, q): &(Point, Point)| others.iter().all(|&other| plane::area(p, q, other) <= 0);
    [(a, b), (b, c), (c, a)].iter().any(beyond)
}
