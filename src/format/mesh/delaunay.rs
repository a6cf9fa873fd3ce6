//! A Delaunay triangulation of a square, grown one point at a time.

use super::plane::{self, Point};

const NONE: usize = usize::MAX;

/// Side `3 * triangle + corner` runs from that corner to the next, counter-clockwise.
pub struct Delaunay {
    pub points: Vec<Point>,
    pub triangles: Vec<[u32; 3]>,
    /// The triangles made or changed since the caller last emptied this list.
    pub changed: Vec<usize>,
    across: Vec<usize>,
}

impl Delaunay {
    /// The square from the origin to `size`, `size`.
    pub fn square(size: i32) -> Self {
        Self {
            points: vec![[0, 0], [size, 0], [size, size], [0, size]],
            triangles: vec![[0, 1, 2], [0, 2, 3]],
            changed: vec![0, 1],
            across: vec![NONE, NONE, 3, 2, NONE, NONE],
        }
    }

    pub fn corners(&self, triangle: usize) -> [Point; 3] {
        self.triangles[triangle].map(|i| self.points[i as usize])
    }

    /// Walks from `triangle` to one that holds `point`, which must lie in the square.
    pub fn locate(&self, point: Point, mut triangle: usize) -> usize {
        while let Some(side) = self.side_where(triangle, point, |area| area < 0) {
            triangle = self.across[side] / 3;
        }
        triangle
    }

    /// Adds a new `point` that lies in `triangle` or on one of its sides.
    pub fn insert(&mut self, point: Point, triangle: usize) {
        let others = |side: usize| [next(side), next(next(side))];
        let (mut slots, mut rim) = (vec![triangle], Vec::with_capacity(4));
        let mut closed = true;
        match self.side_where(triangle, point, |area| area == 0) {
            None => rim.extend(3 * triangle..3 * triangle + 3),
            Some(side) => {
                rim.extend(others(side));
                closed = self.across[side] != NONE;
                if closed {
                    rim.extend(others(self.across[side]));
                    slots.push(self.across[side] / 3);
                }
            }
        }
        let rim: Vec<_> = rim.into_iter().map(|side| self.side(side)).collect();
        while slots.len() < rim.len() {
            slots.push(self.triangles.len());
            self.triangles.push([0; 3]);
            self.across.extend([NONE; 3]);
        }

        let apex = self.points.len() as u32;
        self.points.push(point);
        for (&slot, &side) in slots.iter().zip(&rim) {
            self.set(slot, side, apex);
        }
        for i in 0..slots.len() - usize::from(!closed) {
            self.join(3 * slots[i] + 1, 3 * slots[(i + 1) % slots.len()] + 2);
        }
        while let Some(slot) = slots.pop() {
            if let Some(other) = self.flip_if_illegal(slot) {
                slots.extend([slot, other]);
            }
        }
    }

    /// Flips side 0 of `triangle` if the triangle across it breaks the empty-circle rule.
    /// Returns that triangle. The apex stays corner 2 of both.
    fn flip_if_illegal(&mut self, triangle: usize) -> Option<usize> {
        let facing = Some(self.across[3 * triangle]).filter(|&side| side != NONE)?;
        let (first, second) = (self.side(next(facing)), self.side(next(next(facing))));
        let [a, b, c] = self.corners(triangle);
        if !plane::in_circle(a, b, c, self.points[first.1 as usize]) {
            return None;
        }
        let (other, apex) = (facing / 3, self.triangles[triangle][2]);
        let (after, before) = (self.across[3 * triangle + 1], self.across[3 * triangle + 2]);
        self.set(triangle, first, apex);
        self.set(other, second, apex);
        self.join(3 * triangle + 2, before);
        self.join(3 * triangle + 1, 3 * other + 2);
        self.join(3 * other + 1, after);
        Some(other)
    }

    fn side_where(&self, triangle: usize, point: Point, test: fn(i64) -> bool) -> Option<usize> {
        let corners = self.corners(triangle);
        let found = (0..3).find(|&i| test(plane::area(corners[i], corners[(i + 1) % 3], point)));
        found.map(|i| 3 * triangle + i)
    }

    /// The ends of a side, and the side across it.
    fn side(&self, side: usize) -> (u32, u32, usize) {
        let corners = self.triangles.as_flattened();
        (corners[side], corners[next(side)], self.across[side])
    }

    fn set(&mut self, triangle: usize, (from, to, across): (u32, u32, usize), apex: u32) {
        self.triangles[triangle] = [from, to, apex];
        self.across[3 * triangle..][..3].fill(NONE);
        self.join(3 * triangle, across);
        self.changed.push(triangle);
    }

    fn join(&mut self, side: usize, other: usize) {
        self.across[side] = other;
        if other != NONE {
            self.across[other] = side;
        }
    }
}

fn next(side: usize) -> usize {
    side - side % 3 + (side + 1) % 3
}
