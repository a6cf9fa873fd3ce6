//! The height error of a triangle at every point, from its overlay with the original.
//!
//! Clipping each original triangle to the new one gives convex cells in which both are flat, so
//! that the largest difference lies at a corner of a cell, but for a remainder due to curvature.

use super::Tolerance;
use super::screen::Screen;
use super::surface::Surface;
use crate::format::mesh::math::{self, Vector};
use crate::format::mesh::{Vertex, curve, plane};

/// Cells with less than this doubled area are where two triangles merely touch.
const TOUCHING: f64 = 1e-6;

/// A triangle that is being measured.
pub struct Overlay<'a> {
    surface: &'a Surface,
    screen: Screen,
    heights: Vector,
    bows: Vector,
    sag: f64,
    per_area: f64,
    /// For each corner, whether the side that faces it lies on the tile's border.
    borders: [bool; 3],
}

/// A corner of a cell.
#[derive(Debug, Clone, Copy, Default)]
struct Place {
    /// Its barycentric weights in the new triangle, and the first two in the original one.
    new: Vector,
    old: [f64; 2],
    /// How far the new triangle is above the original one, in metres.
    rise: f64,
}

impl Place {
    fn towards(self, other: Self, share: f64) -> Self {
        let mix = |a: f64, b: f64| a + (b - a) * share;
        Self {
            new: math::add(self.new, math::scale(math::sub(other.new, self.new), share)),
            old: [
                mix(self.old[0], other.old[0]),
                mix(self.old[1], other.old[1]),
            ],
            rise: mix(self.rise, other.rise),
        }
    }
}

impl<'a> Overlay<'a> {
    /// `None` unless the triangle is counter-clockwise.
    pub fn new(surface: &'a Surface, corners: [Vertex; 3], ups: [Vector; 3]) -> Option<Self> {
        let [a, b, c] = corners;
        let area = plane::area(a.point(), b.point(), c.point());
        let sides = [(b, c), (c, a), (a, b)];
        let per_area = 1.0 / area as f64;
        let bows = curve::bows(ups);
        (area > 0).then(|| Self {
            surface,
            screen: Screen::new(corners, per_area),
            heights: heights(corners),
            bows,
            sag: curve::most_sag(bows),
            per_area,
            borders: sides.map(|(from, to)| from.sides() & to.sides() != 0),
        })
    }

    /// Raises `worst` to the error over all of the original that lies under the triangle.
    /// `near` is scratch space. Returns the work that it took.
    pub fn measure(&self, worst: &mut Tolerance, near: &mut Vec<u32>) -> usize {
        let surface = self.surface;
        let work = self.screen.search(surface, near);
        for &triangle in near.iter() {
            let sag = self.sag.max(surface.sags[triangle as usize]);
            let steps = (self.harmless(*worst) - sag) / surface.step;
            if !self
                .screen
                .proves_within(surface.corners(triangle), steps as f32)
            {
                self.measure_overlap(triangle, sag, worst);
            }
        }
        work
    }

    /// The error up to which a part of this triangle cannot raise `worst`.
    fn harmless(&self, worst: Tolerance) -> f64 {
        match self.borders {
            [false, false, false] => worst.inside,
            _ => worst.inside.min(worst.border),
        }
    }

    /// Neither this triangle nor the original `triangle` sags by more than `sag`.
    fn measure_overlap(&self, triangle: u32, sag: f64, worst: &mut Tolerance) {
        let original = self.surface.corners(triangle);
        let areas = self.screen.areas(original);
        let old = heights(original);
        let corner = |i: usize| {
            let new = areas.map(|areas| f64::from(areas.as_array()[i]) * self.per_area);
            Place {
                new,
                old: [f64::from(i == 0), f64::from(i == 1)],
                rise: (math::dot(new, self.heights) - old[i]) * self.surface.step,
            }
        };
        let mut cell = Cell::whole([corner(0), corner(1), corner(2)]);
        let harmless = self.harmless(*worst);
        for (side, areas) in areas.iter().enumerate() {
            // What is harmless over a larger cell needs no further cutting.
            if cell.most_rise() + sag <= harmless {
                return;
            }
            if areas.to_bitmask() != 0 {
                cell.clip(side);
            }
        }
        let rough = cell.most_rise() + sag;
        let [a, b, c] = self.surface.points(triangle);
        if rough > harmless && cell.share() * plane::area(a, b, c).abs() as f64 > TOUCHING {
            let error = self.curved_error(cell.places(), triangle);
            worst.inside = worst.inside.max(error.inside.min(rough));
            worst.border = worst.border.max(error.border);
        }
    }

    fn curved_error(&self, cell: &[Place], triangle: u32) -> Tolerance {
        let corners = self.surface.triangles[triangle as usize];
        let bows = curve::bows(corners.map(|i| self.surface.ups[i as usize]));
        let sag = |at: Place| {
            let [a, b] = at.old;
            curve::sag_at(at.new, self.bows) - curve::sag_at([a, b, 1.0 - a - b], bows)
        };
        let (mut error, mut bulge) = (Tolerance::default(), 0.0);
        let mut sags = [0.0; Cell::ROOM];
        for (i, &at) in cell.iter().enumerate() {
            sags[i] = sag(at);
            let here = curve::error(at.rise, sags[i]);
            error.inside = error.inside.max(here);
            if (0..3).any(|side| self.borders[side] && at.new[side] == 0.0) {
                error.border = error.border.max(here);
            }
            for (&other, other_sag) in cell[..i].iter().zip(sags) {
                let straight = (sags[i] + other_sag) / 2.0;
                bulge = (sag(at.towards(other, 0.5)) - straight).abs().max(bulge);
            }
        }
        // Inside a triangle a quadratic bulges by at most 4/3 of what it does along the sides.
        // The sag is not quite a quadratic.
        error.inside += 1.5 * bulge;
        error
    }
}

fn heights([a, b, c]: [Vertex; 3]) -> Vector {
    [a.height.into(), b.height.into(), c.height.into()]
}

/// A convex part of an original triangle. Each of three cuts adds at most one corner; the
/// spare room is for rounding.
struct Cell {
    places: [Place; Self::ROOM],
    count: usize,
}

impl Cell {
    const ROOM: usize = 7;

    fn whole(corners: [Place; 3]) -> Self {
        let mut places = [Place::default(); Self::ROOM];
        places[..3].copy_from_slice(&corners);
        Self { places, count: 3 }
    }

    fn most_rise(&self) -> f64 {
        let rises = self.places().iter().map(|place| place.rise.abs());
        rises.fold(0.0, |most, rise| if rise > most { rise } else { most })
    }

    fn places(&self) -> &[Place] {
        &self.places[..self.count]
    }

    /// Cuts off what lies beyond the side of the new triangle that faces corner `side`.
    fn clip(&mut self, side: usize) {
        let (places, count) = (self.places, std::mem::take(&mut self.count));
        let mut last = &places[count.saturating_sub(1)];
        for place in &places[..count] {
            let (from, to) = (last.new[side], place.new[side]);
            if from * to < 0.0 {
                let mut cut = last.towards(*place, from / (from - to));
                cut.new[side] = 0.0;
                self.push(cut);
            }
            if to >= 0.0 {
                self.push(*place);
            }
            last = place;
        }
    }

    fn push(&mut self, place: Place) {
        if let Some(free) = self.places.get_mut(self.count) {
            *free = place;
            self.count += 1;
        }
    }

    /// How much of the original triangle is left.
    fn share(&self) -> f64 {
        let [x, y] = self.places[0].old;
        let slice = |pair: &[Place]| {
            let (a, b) = (pair[0].old, pair[1].old);
            (a[0] - x) * (b[1] - y) - (a[1] - y) * (b[0] - x)
        };
        self.places().windows(2).skip(1).map(slice).sum()
    }
}
