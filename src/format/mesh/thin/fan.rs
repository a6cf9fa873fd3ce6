//! A fan of triangles whose apex has a place but no height yet.
//!
//! Each point of the original under the fan allows the apex a range of heights. The fan fits
//! if some height lies in all of them.

use wide::{i16x8, i32x4};

use super::lanes::{in_all_lanes, load_four};
use super::topology::MAX_PATCH;
use crate::format::mesh::plane::Point;
use crate::format::mesh::{MAX, Vertex};

/// Room for a patch's spokes, which are worked on four at a time.
const SPOKES: usize = MAX_PATCH + 8;

/// The doubled area between each spoke and some point.
pub type Turns = [i32; SPOKES];

/// All heights are quantized ones. The doubled area of a triangle in a tile fits in 31 bits.
#[derive(Default)]
pub struct Fan {
    /// The number of triangles. There is one spoke more, which in a closed fan is the first again.
    count: usize,
    is_open: bool,
    /// The end of each spoke, and the same turned left by a right angle about the origin.
    tips: [[i16; 2]; SPOKES],
    turned_tips: [[i16; 2]; SPOKES],
    heights: [f64; SPOKES],
    apex: Point,
    apex_lanes: i16x8,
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
    /// One over the weight.
    lever: f64,
}

/// A vertex, from the apex and beside one spoke.
#[derive(Clone, Copy)]
pub struct Sight {
    offset: Point,
    /// The doubled area between the spoke and the vertex.
    turn: i32,
    height: f64,
}

impl Sight {
    /// Whether the vertex is on the spoke's line or to its left.
    pub fn is_left(self) -> bool {
        self.turn >= 0
    }
}

impl Fan {
    pub fn set_ring(&mut self, ring: impl ExactSizeIterator<Item = Vertex>) {
        self.count = ring.len() - 1;
        for (i, vertex) in ring.enumerate() {
            let (u, v) = (vertex.u as i16, vertex.v as i16);
            (self.tips[i], self.turned_tips[i]) = ([u, v], [-v, u]);
            self.heights[i] = vertex.height.into();
        }
        self.is_open = self.tips[0] != self.tips[self.count];
    }

    /// Puts the apex at a place. Returns whether every triangle is then counter-clockwise.
    #[inline]
    pub fn set_apex(&mut self, apex: Point) -> bool {
        self.apex = apex;
        let (u, v) = (apex[0] as i16, apex[1] as i16);
        let (at, turned) = (in_all_lanes([u, v]), in_all_lanes([-v, u]));
        self.apex_lanes = at;
        let mut four = |i: usize| {
            let normals = load_four(&self.turned_tips, i) - turned;
            let areas = normals.dot(load_four(&self.tips, i + 1) - at);
            self.normals[i..i + 4]
                .as_flattened_mut()
                .copy_from_slice(normals.as_array());
            self.areas[i..i + 4].copy_from_slice(areas.as_array());
            (areas - i32x4::ONE).to_bitmask() << i
        };
        let mut flipped = four(0) | four(4) | four(8);
        if self.count >= 12 {
            flipped |= four(12) | four(16) | four(20) | four(24);
        }
        flipped & ((1 << self.count) - 1) == 0
    }

    /// One bit for each spoke that is not on the fan's outline.
    pub fn inner_spokes(&self) -> u32 {
        (1 << self.count) - 1 - u32::from(self.is_open)
    }

    /// One bit for each spoke, set if `vertex` is on it or to its left. The last spoke of an
    /// open fan counts its own points as being to its right, and so as inside.
    #[inline]
    pub fn sides(&self, vertex: Vertex) -> u32 {
        self.turns(vertex, &mut [0; SPOKES])
    }

    /// [`Self::sides`], and the doubled area between each spoke and `vertex`.
    #[inline(always)]
    fn turns(&self, vertex: Vertex, turns: &mut Turns) -> u32 {
        let offset = in_all_lanes([vertex.u as i16, vertex.v as i16]) - self.apex_lanes;
        let mut four = |i: usize| {
            let areas = load_four(&self.normals, i).dot(offset);
            turns[i..i + 4].copy_from_slice(areas.as_array());
            areas.to_bitmask() << i
        };
        let mut right = four(0) | four(4) | four(8);
        if self.count >= 12 {
            right |= four(12) | four(16) | four(20) | four(24);
        }
        if self.is_open && self.turn(self.count, self.offset(vertex.point())) == 0 {
            right |= 1 << self.count;
        }
        !right & ((2 << self.count) - 1)
    }

    /// The triangle in whose angle a point with these [`Self::sides`] lies.
    pub fn sector(&self, sides: u32) -> Option<usize> {
        let sector = (sides & !(sides >> 1)).trailing_zeros() as usize;
        (sector < self.count).then_some(sector)
    }

    /// How the fan's height at `vertex` comes about, unless the apex has no part in it.
    /// `turns` is scratch space.
    #[inline(always)]
    pub fn blend(&self, vertex: Vertex, turns: &mut Turns) -> Option<Blend> {
        let Some(i) = self
            .sector(self.turns(vertex, turns))
            .filter(|&i| i < MAX_PATCH)
        else {
            return (vertex.point() == self.apex).then_some(Blend {
                weight: 1.0,
                rest: 0.0,
                lever: 1.0,
            });
        };
        let (first, second) = (-turns[i + 1], turns[i]);
        let own = self.areas[i] - first - second;
        (own > 0).then(|| {
            let per_area = 1.0 / f64::from(self.areas[i]);
            let rest = f64::from(first) * self.heights[i] + f64::from(second) * self.heights[i + 1];
            Blend {
                weight: f64::from(own) * per_area,
                rest: rest * per_area,
                lever: f64::from(self.areas[i]) / f64::from(own),
            }
        })
    }

    /// An original vertex as a walk along `spoke` sees it.
    #[inline]
    pub fn sight(&self, spoke: usize, vertex: Vertex) -> Sight {
        let offset = self.offset(vertex.point());
        Sight {
            offset,
            turn: self.turn(spoke, offset),
            height: vertex.height.into(),
        }
    }

    /// Narrows `room` by the point where the edge from `right` to `left` crosses `spoke`, if that is
    /// between the apex and the tip. Returns whether the crossing comes before the tip.
    #[inline]
    pub fn cross(
        &self,
        spoke: usize,
        right: Sight,
        left: Sight,
        room: &mut Room,
        tolerance: f64,
    ) -> bool {
        // The apex's and the tip's weights at the crossing, as shares of `whole`.
        let whole = left.turn - right.turn;
        let tip = right.offset[0] * left.offset[1] - right.offset[1] * left.offset[0];
        let apex = whole - tip;
        if apex > 0 && tip >= 0 {
            let edge = right.height * f64::from(left.turn) - left.height * f64::from(right.turn);
            let wanted = edge - f64::from(tip) * self.heights[spoke % SPOKES];
            room.keep(wanted, tolerance * f64::from(whole), 1.0 / f64::from(apex));
        }
        apex > 0
    }

    fn offset(&self, point: Point) -> Point {
        [point[0] - self.apex[0], point[1] - self.apex[1]]
    }

    fn turn(&self, spoke: usize, [east, north]: Point) -> i32 {
        let [u, v] = self.normals[spoke % SPOKES];
        i32::from(u) * east + i32::from(v) * north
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
        self.keep(height - blend.rest, tolerance, blend.lever);
    }

    /// Keeps the heights within `slack` of `wanted`, both times `scale`.
    fn keep(&mut self, wanted: f64, slack: f64, scale: f64) {
        let (low, high) = ((wanted - slack) * scale, (wanted + slack) * scale);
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
