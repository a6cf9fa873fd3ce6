//! Quick tests that spare most pairs of a new and an original triangle from being measured exactly.

use wide::{f32x4, i16x8, i32x4};

use super::index::{Bounds, children};
use super::lanes::in_all_lanes;
use super::surface::{Quartet, Surface};
use crate::format::mesh::Vertex;

/// Well above the share of a value that a few steps in single precision can lose.
const ROUNDING: f32x4 = f32x4::splat(2e-6);

/// A new, counter-clockwise triangle, laid out for those tests.
pub struct Screen {
    /// The side that faces each corner.
    sides: [Line; 3],
    bounds: Bounds,
    corners: i16x8,
    /// Each corner's height over the doubled area, in all lanes.
    height_shares: [f32x4; 3],
}

/// The line through a triangle's side, in all lanes.
#[derive(Clone, Copy)]
struct Line {
    normal: i16x8,
    offset: i32x4,
}

impl Line {
    fn new(from: Vertex, to: Vertex) -> Self {
        let ([u, v], [to_u, to_v]) = (from.point(), to.point());
        Self {
            normal: in_all_lanes([(v - to_v) as i16, (to_u - u) as i16]),
            offset: i32x4::splat(to_u * v - u * to_v),
        }
    }

    /// The doubled area between the side and each of four places: positive on its left.
    fn areas(self, places: i16x8) -> i32x4 {
        self.normal.dot(places) - self.offset
    }
}

impl Screen {
    /// `per_area` is one over the triangle's doubled area.
    pub fn new(corners: [Vertex; 3], per_area: f64) -> Self {
        let [a, b, c] = corners;
        let share = |corner: Vertex| f32x4::splat((f64::from(corner.height) * per_area) as f32);
        Self {
            sides: [Line::new(b, c), Line::new(c, a), Line::new(a, b)],
            bounds: Bounds::around(corners.map(Vertex::point)),
            corners: in_lanes(corners),
            height_shares: corners.map(share),
        }
    }

    /// Fills `found` with the original triangles that may overlap this one. Returns the work that it took.
    pub fn search(&self, surface: &Surface, found: &mut Vec<u32>) -> usize {
        found.clear();
        let mut quartets = 0;
        let nodes = surface.index.search_leaves(self.bounds, |leaf, hits| {
            let mut untested = hits;
            while untested != 0 {
                let quartet = untested.trailing_zeros() as usize / 4;
                let inside = self.reach_inside(&surface.leaves[leaf as usize][quartet]);
                found.extend(children(leaf, hits & (inside << (4 * quartet)) as u16));
                untested &= !(0b1111 << (4 * quartet));
                quartets += 1;
            }
        });
        nodes + 2 * quartets + found.len()
    }

    /// One bit for each of four triangles, unless it lies wholly beyond one side of this one.
    #[inline]
    fn reach_inside(&self, [a, b, c]: &Quartet) -> u32 {
        // The sign is set where a corner is on the inner side.
        let inside = |Line { normal, offset }: Line| {
            (offset - normal.dot(*a)) | (offset - normal.dot(*b)) | (offset - normal.dot(*c))
        };
        let [x, y, z] = self.sides;
        (inside(x) & inside(y) & inside(z)).to_bitmask()
    }

    /// For each side, the doubled area between it and each corner of an `original`, one to a lane.
    #[inline]
    pub fn areas(&self, original: [Vertex; 3]) -> [i32x4; 3] {
        let places = in_lanes(original);
        self.sides.map(|side| side.areas(places))
    }

    /// Tries to prove that this triangle is within `steps` of quantized height of an `original`
    /// wherever they overlap. If it fails, that may still be so.
    /// Each lane holds a corner of the original, and the side that starts there.
    #[inline]
    pub fn proves_within(&self, original: [Vertex; 3], steps: f32) -> bool {
        let areas = self.areas(original).map(i32x4::round_float);
        let [a, b, c] = original.map(|corner| i32::from(corner.height));
        let old = i32x4::from_array([a, b, c, a]).round_float();
        let [x, y, z] = [0, 1, 2].map(|side| areas[side] * self.height_shares[side]);
        let rises = x + y + z - old;
        let sizes = x.abs() + y.abs() + z.abs() + old;
        let allowed = f32x4::splat(steps) - (sizes + onward(sizes)) * ROUNDING;
        if rises.abs().simd_le(allowed).all() {
            return true;
        }

        // The shares of each side's length at which it enters this triangle, and leaves it.
        let (mut enters, mut leaves) = (f32x4::ZERO, f32x4::ONE);
        let never = f32x4::splat(2.0);
        for start in areas {
            let end = onward(start);
            let starts_beyond = start.simd_lt(f32x4::ZERO);
            let ends_beyond = end.simd_lt(f32x4::ZERO);
            let cut = start / (start - end);
            enters = enters.fast_max(starts_beyond & ends_beyond.select(never, cut));
            leaves = ends_beyond.select(cut.fast_min(leaves), leaves);
        }
        let rise = |share: f32x4| (rises + (onward(rises) - rises) * share).abs();
        let is_within = rise(enters).fast_max(rise(leaves)).simd_le(allowed);
        let passes_by = enters.simd_gt(leaves + ROUNDING);
        // Every other corner of the overlap lies on a side of the original.
        (is_within | passes_by).all() && !self.has_corner_in(original)
    }

    /// Whether a corner of this triangle lies inside an original, whichever way that faces.
    fn has_corner_in(&self, [a, b, c]: [Vertex; 3]) -> bool {
        let areas = |from, to| Line::new(from, to).areas(self.corners);
        let (x, y, z) = (areas(a, b), areas(b, c), areas(c, a));
        ((x & y & z) | (-x & -y & -z)).to_bitmask() != 0
    }
}

/// The places of three corners, and of the first again.
fn in_lanes([a, b, c]: [Vertex; 3]) -> i16x8 {
    i16x8::from_array([a.u, a.v, b.u, b.v, c.u, c.v, a.u, a.v].map(|place| place as i16))
}

/// Gives each corner's lane the value of the next corner.
fn onward(values: f32x4) -> f32x4 {
    let [a, b, c, _] = values.to_array();
    f32x4::from_array([b, c, a, b])
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::format::mesh::{MAX, plane};

    type Place = [f64; 2];

    fn place(vertex: Vertex) -> Place {
        vertex.point().map(f64::from)
    }

    fn area(a: Place, b: Place, c: Place) -> f64 {
        (b[0] - a[0]) * (c[1] - a[1]) - (b[1] - a[1]) * (c[0] - a[0])
    }

    fn height_at(triangle: [Vertex; 3], at: Place) -> Option<f64> {
        let [a, b, c] = triangle.map(place);
        let weights =
            [area(b, c, at), area(c, a, at), area(a, b, at)].map(|part| part / area(a, b, c));
        let height = (0..3)
            .map(|i| weights[i] * f64::from(triangle[i].height))
            .sum();
        weights
            .iter()
            .all(|&weight| weight > -1e-10)
            .then_some(height)
    }

    /// The largest difference at any corner, or any crossing of two sides, that both triangles hold.
    fn largest_difference(new: [Vertex; 3], old: [Vertex; 3]) -> Option<f64> {
        let mut places: Vec<Place> = new.into_iter().chain(old).map(place).collect();
        for (i, j) in (0..9).map(|pair| (pair / 3, pair % 3)) {
            let [a, b, from, to] = [new[i], new[(i + 1) % 3], old[j], old[(j + 1) % 3]].map(place);
            let share = area(a, b, from) / (area(a, b, from) - area(a, b, to));
            places.push([0, 1].map(|axis| from[axis] + (to[axis] - from[axis]) * share));
        }
        let difference = |at| Some((height_at(new, at)? - height_at(old, at)?).abs());
        places.into_iter().filter_map(difference).reduce(f64::max)
    }

    #[test]
    fn it_proves_most_true_bounds_and_no_false_one() {
        let mut random = fastrand::Rng::with_seed(1);
        let (mut overlaps, mut proved) = (0, 0);
        for _ in 0..20_000 {
            // On a coarse lattice, corners and sides often coincide.
            let pitch = [1, 4000, 16_000][random.usize(..3)];
            let mut vertex = || Vertex {
                u: random.u16(..=MAX) / pitch * pitch,
                v: random.u16(..=MAX) / pitch * pitch,
                height: random.u16(..=MAX),
            };
            let [new, old] = [(); 2].map(|()| [vertex(), vertex(), vertex()]);
            let [new_area, old_area] =
                [new, old].map(|[a, b, c]| plane::area(a.point(), b.point(), c.point()));
            if new_area <= 0 || old_area == 0 {
                continue;
            }
            let Some(difference) = largest_difference(new, old) else {
                continue;
            };
            let screen = Screen::new(new, 1.0 / new_area as f64);
            assert!(
                !screen.proves_within(old, difference as f32 - 0.01),
                "{new:?} {old:?}"
            );
            overlaps += 1;
            proved += usize::from(screen.proves_within(old, difference as f32 + 10.0));
        }
        assert!(
            overlaps > 3000 && 2 * proved > overlaps,
            "{proved} of {overlaps}"
        );
    }
}
