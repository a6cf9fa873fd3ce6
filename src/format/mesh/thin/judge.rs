//! Measures a fan against the original between the original's vertices.
//!
//! A fan's rim stays as it is, and so keeps the bound already. Inside it the largest error lies
//! at an original vertex, or where an original edge crosses a spoke.

use super::fan::{Fan, Room};
use super::index::Bounds;
use super::overlay::Overlay;
use super::surface::Surface;
use super::tangles::Tangles;
use super::{Budget, Tolerance};
use crate::format::mesh::sides::{NONE, next, previous};
use crate::format::mesh::{Vertex, plane};

pub struct Judge<'a> {
    pub tangles: Tangles,
    surface: &'a Surface,
    /// For each vertex the first side that starts there, and for each side the next. Only
    /// triangles that face up are listed.
    first_side: Vec<u32>,
    next_side: Vec<u32>,
    near: Vec<u32>,
}

impl<'a> Judge<'a> {
    pub fn new(surface: &'a Surface, budget: &mut Budget) -> Self {
        let mut first_side = vec![NONE; surface.vertices.len()];
        let mut next_side = vec![NONE; 3 * surface.triangles.len()];
        for (corners, triangle) in surface.triangles.iter().zip(0..) {
            let [a, b, c] = surface.points(triangle);
            if plane::area(a, b, c) > 0 {
                for (&vertex, side) in corners.iter().zip(3 * triangle..) {
                    next_side[side as usize] =
                        std::mem::replace(&mut first_side[vertex as usize], side);
                }
            }
        }
        Self {
            tangles: Tangles::find(surface, budget),
            surface,
            first_side,
            next_side,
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
        let mut side = self.first_side[apex as usize];
        while side != NONE && unfollowed != 0 {
            budget.spend(1);
            let sides = |side: u32| fan.sides(self.start(side).point());
            let mut spokes = !sides(next(side)) & sides(previous(side)) & unfollowed;
            unfollowed &= !spokes;
            while spokes != 0 {
                let spoke = spokes.trailing_zeros() as usize;
                if !self.follow(fan, spoke, next(side), room, tolerance, budget) {
                    return false;
                }
                spokes &= spokes - 1;
            }
            side = self.next_side[side as usize];
        }
        unfollowed == 0
    }

    /// Walks through the original along a spoke. `exit` is the side by which it leaves a
    /// triangle, and runs from its right to its left.
    fn follow(
        &self,
        fan: &Fan,
        spoke: usize,
        mut exit: u32,
        room: &mut Room,
        tolerance: f64,
        budget: &mut Budget,
    ) -> bool {
        let (first, mut right, mut left) = (exit, self.start(exit), self.start(next(exit)));
        loop {
            budget.spend(1);
            let (blend, height) = fan.crossing(spoke, right, left);
            if blend.weight <= 0.0 {
                return true;
            }
            if blend.is_inside() {
                room.narrow(blend, height, tolerance);
            }
            let entry = self.surface.across[exit as usize];
            if room.is_empty() || entry == NONE {
                return false;
            }
            let third = self.start(previous(entry));
            if fan.is_left(spoke, third.point()) {
                (left, exit) = (third, next(entry));
            } else {
                (right, exit) = (third, previous(entry));
            }
            // In a fold the walk can go in a circle.
            if exit == first {
                return false;
            }
        }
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
            let sides = corners.map(|corner| fan.sides(corner.point()));
            for (from, to) in [(0, 1), (1, 2), (2, 0)] {
                let corner = corners[from];
                if let Some(blend) = fan.blend(corner.point(), sides[from]) {
                    room.narrow(blend, corner.height.into(), tolerance.at(corner));
                }
                let mut spokes = (sides[from] ^ sides[to]) & fan.inner_spokes();
                while spokes != 0 {
                    let (blend, height) =
                        fan.crossing(spokes.trailing_zeros() as usize, corner, corners[to]);
                    if blend.is_inside() {
                        room.narrow(blend, height, tolerance.inside);
                    }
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
            let bounds = Bounds::around(corners.iter().map(|corner| corner.point()));
            budget.spend(2 * surface.index.search(bounds, &mut self.near));
            let ups = numbers.map(|i| surface.ups[i as usize]);
            let mut worst = tolerance;
            Overlay::new(surface, corners, ups).is_some_and(|overlay| {
                self.near.iter().all(|&original| {
                    overlay.measure(original, &mut worst);
                    worst.is_within(tolerance)
                })
            })
        })
    }

    fn start(&self, side: u32) -> Vertex {
        self.surface.vertices[self.surface.triangles.as_flattened()[side as usize] as usize]
    }
}
