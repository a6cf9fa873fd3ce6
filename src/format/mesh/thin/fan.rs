//! A fan of triangles whose apex has a place but no height yet.
//!
//! Each point of the original under the fan allows the apex a range of heights. The fan fits
//! if some height lies in all of them.

use wide::i16x8;

use super::topology::MAX_PATCH;
use crate::format::mesh::plane::Point;
use crate::format::mesh::{MAX, Vertex};

const SPOKES: usize = MAX_PATCH + 8;

/// All heights are quantized ones. The doubled area of a triangle in a tile fits in 31 bits.
#[derive(Default)]
pub struct Fan {
    /// The number of triangles. There is one spoke more, which in a closed fan is the first again.
    count: usize,
    is_open: bool,
    tips: [Point; SPOKES],
    heights: [f64; SPOKES],
    apex: Point,
    /// Each spoke, turned left by a right angle.
    normals: [[i16; 2]; SPOKES],
    /// The doubled area of each triangle.
    areas: [i32; SPOKES],
}

/// The fan's height at some point is `rest + weight * apex`.
#[derive(Debug, Clone, Copy)]
pub struct Blend {
    pub weight: f64,
    pub rest: f64,
}

impl Fan {
    pub fn set_ring(&mut self, ring: impl ExactSizeIterator<Item = Vertex>) {
        self.count = ring.len() - 1;
        for (i, vertex) in ring.enumerate() {
            self.tips[i] = vertex.point();
            self.heights[i] = vertex.height.into();
        }
        self.is_open = self.tips[0] != self.tips[self.count];
    }

    /// Puts the apex at a place. Returns whether every triangle is then counter-clockwise.
    pub fn set_apex(&mut self, apex: Point) -> bool {
        self.apex = apex;
        let (mut last, mut least) = ([0, 0], i32::MAX);
        for i in 0..=self.count {
            let [east, north] = self.offset(self.tips[i]);
            self.normals[i] = [-north as i16, east as i16];
            if i > 0 {
                self.areas[i - 1] = last[0] * north - last[1] * east;
                least = least.min(self.areas[i - 1]);
            }
            last = [east, north];
        }
        least > 0
    }

    /// One bit for each spoke that is not on the fan's outline.
    pub fn inner_spokes(&self) -> u32 {
        (1 << self.count) - 1 - u32::from(self.is_open)
    }

    /// One bit for each spoke, set if `point` is on it or to its left. The last spoke of an
    /// open fan counts its own points as being to its right, and so as inside.
    #[inline]
    pub fn sides(&self, point: Point) -> u32 {
        let [east, north] = self.offset(point);
        let (u, v) = (east as i16, north as i16);
        let pair = i16x8::from_array([u, v, u, v, u, v, u, v]);
        let fours = self.normals.as_flattened().as_chunks().0;
        let four = |i: usize| i16x8::from_array(fours[i]).dot(pair).to_bitmask() << (4 * i);
        let mut right = four(0) | four(1) | four(2);
        if self.count >= 12 {
            right |= (3..SPOKES / 4).map(four).sum::<u32>();
        }
        if self.is_open && self.turn(self.count, [east, north]) == 0 {
            right |= 1 << self.count;
        }
        !right & ((2 << self.count) - 1)
    }

    /// The triangle in whose angle a point with these [`Self::sides`] lies.
    pub fn sector(&self, sides: u32) -> Option<usize> {
        let sector = (sides & !(sides >> 1)).trailing_zeros() as usize;
        (sector < self.count).then_some(sector)
    }

    /// How the fan's height at `point` comes about, unless the apex has no part in it.
    #[inline]
    pub fn blend(&self, point: Point, sides: u32) -> Option<Blend> {
        let offset = self.offset(point);
        let Some(i) = self.sector(sides) else {
            return (offset == [0, 0]).then_some(Blend {
                weight: 1.0,
                rest: 0.0,
            });
        };
        let (first, second) = (-self.turn(i + 1, offset), self.turn(i, offset));
        let own = self.areas[i] - first - second;
        (own > 0).then(|| {
            let per_area = 1.0 / f64::from(self.areas[i]);
            let rest = f64::from(first) * self.heights[i] + f64::from(second) * self.heights[i + 1];
            Blend {
                weight: f64::from(own) * per_area,
                rest: rest * per_area,
            }
        })
    }

    /// Where the edge from `a` to `b` crosses the line of a spoke, whose two sides its ends are
    /// on: the fan's blend, with a weight outside 0 to 1 if that is off the spoke, and the
    /// edge's height.
    #[inline]
    pub fn crossing(&self, spoke: usize, a: Vertex, b: Vertex) -> (Blend, f64) {
        let (from, to) = (self.offset(a.point()), self.offset(b.point()));
        let (before, after) = (self.turn(spoke, from), self.turn(spoke, to));
        let span = from[0] * to[1] - from[1] * to[0];
        let per_gap = 1.0 / f64::from(after - before);
        let weight = f64::from(after - before - span) * per_gap;
        let rest = (1.0 - weight) * self.heights[spoke % SPOKES];
        let (low, high) = (f64::from(a.height), f64::from(b.height));
        (
            Blend { weight, rest },
            low - f64::from(before) * per_gap * (high - low),
        )
    }

    pub fn is_left(&self, spoke: usize, point: Point) -> bool {
        self.turn(spoke, self.offset(point)) >= 0
    }

    fn offset(&self, point: Point) -> Point {
        [point[0] - self.apex[0], point[1] - self.apex[1]]
    }

    fn turn(&self, spoke: usize, [east, north]: Point) -> i32 {
        let [u, v] = self.normals[spoke % SPOKES];
        i32::from(u) * east + i32::from(v) * north
    }
}

impl Blend {
    /// Whether the point is between the apex and the rim.
    pub fn is_inside(self) -> bool {
        self.weight > 0.0 && self.weight < 1.0 + 1e-12
    }
}

/// The heights that an apex may have.
#[derive(Debug, Clone, Copy)]
pub struct Room {
    low: f64,
    high: f64,
}

impl Room {
    /// Just `fixed`, or else all that a tile can hold.
    pub fn new(fixed: Option<u16>) -> Self {
        Self {
            low: fixed.unwrap_or(0).into(),
            high: fixed.unwrap_or(MAX).into(),
        }
    }

    /// Keeps the heights that bring a blend within `tolerance` of `height`.
    pub fn narrow(&mut self, blend: Blend, height: f64, tolerance: f64) {
        let (wanted, per_weight) = (height - blend.rest, 1.0 / blend.weight);
        let (low, high) = (
            (wanted - tolerance) * per_weight,
            (wanted + tolerance) * per_weight,
        );
        self.low = if low > self.low { low } else { self.low };
        self.high = if high < self.high { high } else { self.high };
    }

    pub fn is_empty(&self) -> bool {
        self.low > self.high
    }

    pub fn nearest(&self, height: f64) -> f64 {
        height.max(self.low).min(self.high)
    }

    /// The height nearest to `wanted` among the multiples of `pitch`, a power of two; failing
    /// that, of ever smaller powers. Round heights compress better.
    pub fn roundest(&self, wanted: f64, pitch: u16) -> Option<u16> {
        if self.is_empty() {
            return None;
        }
        let (low, high) = (self.low.ceil() as u32, self.high as u32);
        (0..=pitch.ilog2()).rev().find_map(|bits| {
            let (first, last) = (low.div_ceil(1 << bits), high >> bits);
            let nearest = (wanted as u32).saturating_add(1 << bits >> 1) >> bits;
            (first <= last).then(|| (nearest.clamp(first, last) << bits) as u16)
        })
    }
}
