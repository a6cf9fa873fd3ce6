//! Measures a fan against the original between the original's vertices.
//!
//! A fan's rim stays as it is, and so keeps the bound already. Inside it the largest error lies
//! at an original vertex, or where an original edge crosses a spoke.

use super::fan::{Fan, Room, Turns};
use super::index::Bounds;
use super::overlay::Overlay;
use super::surface::Surface;
use super::tangles::Tangles;
use super::{Budget, Tolerance};
use crate::format::mesh::sides::{NONE, by_vertex, next, previous};
use crate::format::mesh::{Vertex, plane};

pub struct Judge<'a> {
    pub tangles: Tangles,
    surface: &'a Surface,
    /// What a walk finds behind each side.
    behind: Vec<Behind>,
    /// The triangles round each vertex, from `wedges[first_wedge[vertex]]` on. Only those that face
    /// up are listed.
    wedges: Vec<Wedge>,
    first_wedge: Vec<u32>,
    near: Vec<u32>,
}

/// The triangle across a side.
#[derive(Clone, Copy)]
struct Behind {
    /// Its corner that is not on that side.
    third: Vertex,
    /// The sides by which a walk leaves it with that corner on its right, and on its left.
    /// They are [`NONE`] if there is no triangle.
    exits: [u32; 2],
}

/// A triangle as one of its corners sees it: the opposite side, and that side's ends.
#[derive(Clone, Copy)]
struct Wedge {
    exit: u32,
    right: Vertex,
    left: Vertex,
}

impl<'a> Judge<'a> {
    pub fn new(surface: &'a Surface, budget: &mut Budget) -> Self {
        let starts = surface.triangles.as_flattened();
        let start = |side: u32| surface.vertices[starts[side as usize] as usize];
        let behind = |&entry: &u32| match entry {
            NONE => Behind {
                third: start(0),
                exits: [NONE; 2],
            },
            _ => Behind {
                third: start(previous(entry)),
                exits: [previous(entry), next(entry)],
            },
        };
        let faces_up = |&triangle: &u32| {
            let [a, b, c] = surface.points(triangle);
            plane::area(a, b, c) > 0
        };
        let upward = (0..surface.triangles.len() as u32).filter(faces_up);
        let sides: Vec<u32> = upward.flat_map(|i| [3 * i, 3 * i + 1, 3 * i + 2]).collect();
        let (sorted, first_wedge) =
            by_vertex(sides.iter().copied(), surface.vertices.len(), |side| {
                (starts[side as usize] as usize, side)
            });
        let wedge = |side: u32| Wedge {
            exit: next(side),
            right: start(next(side)),
            left: start(previous(side)),
        };
        Self {
            tangles: Tangles::find(surface, budget),
            surface,
            behind: surface.across.iter().map(behind).collect(),
            wedges: sorted.into_iter().map(wedge).collect(),
            first_wedge,
            near: Vec::new(),
        }
    }

    /// Narrows `room` by the edges that each spoke crosses on its way from `apex`. Returns
    /// whether any is left.
    pub fn follow_spokes(
        &self,
        fan: &Fan,
        apex: u32,
        room: &mut Room,
        tolerance: f64,
        budget: &mut Budget,
    ) -> bool {
        let mut unfollowed = fan.inner_spokes();
        let [first, end] =
            [apex, apex + 1].map(|vertex| self.first_wedge[vertex as usize] as usize);
        budget.spend(end - first);
        for wedge in &self.wedges[first..end] {
            let mut spokes = !fan.sides(wedge.right) & fan.sides(wedge.left) & unfollowed;
            unfollowed &= !spokes;
            while spokes != 0 {
                let spoke = spokes.trailing_zeros() as usize;
                if !self.follow(fan, spoke, wedge, room, tolerance, budget) {
                    return false;
                }
                spokes &= spokes - 1;
            }
        }
        unfollowed == 0
    }

    /// Walks through the original along a spoke, which starts in `wedge`.
    fn follow(
        &self,
        fan: &Fan,
        spoke: usize,
        wedge: &Wedge,
        room: &mut Room,
        tolerance: f64,
        budget: &mut Budget,
    ) -> bool {
        let mut exit = wedge.exit;
        // The ends of the side by which the spoke leaves a triangle: the right one, then the left.
        let mut ends = [wedge.right, wedge.left].map(|end| fan.sight(spoke, end));
        while fan.cross(spoke, ends[0], ends[1], room, tolerance) {
            budget.spend(1);
            let behind = &self.behind[exit as usize];
            let third = fan.sight(spoke, behind.third);
            ends[usize::from(third.is_left())] = third;
            exit = behind.exits[usize::from(third.is_left())];
            // In a fold the walk can go in a circle.
            if room.is_empty() || exit == NONE || exit == wedge.exit {
                return false;
            }
        }
        true
    }

    /// Narrows `room` by the layers of the original that a walk can miss.
    pub fn search_tangles(
        &mut self,
        fan: &Fan,
        bounds: Bounds,
        room: &mut Room,
        tolerance: Tolerance,
        budget: &mut Budget,
    ) {
        budget.spend(4 * self.tangles.index.search(bounds, &mut self.near));
        for &found in &self.near {
            let corners = self.surface.corners(self.tangles.triangles[found as usize]);
            let sides = corners.map(|corner| fan.sides(corner));
            for (from, to) in [(0, 1), (1, 2), (2, 0)] {
                let corner = corners[from];
                if let Some(blend) = fan.blend(corner, &mut Turns::default()) {
                    room.narrow(blend, corner.height.into(), tolerance.at(corner));
                }
                let mut spokes = (sides[from] ^ sides[to]) & fan.inner_spokes();
                while spokes != 0 {
                    let spoke = spokes.trailing_zeros() as usize;
                    let [a, b] = [corner, corners[to]].map(|end| fan.sight(spoke, end));
                    let (right, left) = if b.is_left() { (a, b) } else { (b, a) };
                    fan.cross(spoke, right, left, room, tolerance.inside);
                    spokes &= spokes - 1;
                }
            }
        }
    }

    /// Measures triangles in full, curvature included. It takes nothing for granted, and costs more.
    pub fn confirm(
        &mut self,
        mut triangles: impl Iterator<Item = ([u32; 3], [Vertex; 3])>,
        tolerance: Tolerance,
        budget: &mut Budget,
    ) -> bool {
        let surface = self.surface;
        triangles.all(|(numbers, corners)| {
            let ups = numbers.map(|i| surface.ups[i as usize]);
            let mut worst = tolerance;
            Overlay::new(surface, corners, ups).is_some_and(|overlay| {
                budget.spend(2 * overlay.measure(&mut worst, &mut self.near));
                worst.is_within(tolerance)
            })
        })
    }
}
