//! The ground that a mesh covers, in a form that is quick to compare.

use crate::format::mesh::{Vertex, plane};

/// What two meshes have in common if they cover the same ground.
#[derive(Default, PartialEq)]
pub struct Footprint {
    area: i64,
    /// One bit for each corner of the tile that a triangle reaches.
    corners: u16,
    /// A checksum of the sides, in which those that run against each other cancel out. Sides on
    /// the tile's border are left out, so that what remains outlines holes and ragged borders.
    outline: u64,
}

impl Footprint {
    pub fn of(vertices: &[Vertex], triangles: &[[u32; 3]]) -> Self {
        let key = |vertex: Vertex| u64::from(vertex.u) << 16 | u64::from(vertex.v);
        let mix = |a: Vertex, b: Vertex| {
            let bits = (key(a) << 32 | key(b)).wrapping_mul(0x9e37_79b9_7f4a_7c15);
            bits.wrapping_mul(bits >> 32 | 1)
        };
        let mut footprint = Self::default();
        for &[a, b, c] in triangles {
            let (a, b, c) = (
                vertices[a as usize],
                vertices[b as usize],
                vertices[c as usize],
            );
            footprint.area += plane::area(a.point(), b.point(), c.point());
            for (from, to) in [(a, b), (b, c), (c, a)] {
                let sides = from.sides();
                footprint.corners |= u16::from(sides & sides.wrapping_sub(1) != 0) << sides;
                if sides & to.sides() == 0 {
                    let side = mix(from, to).wrapping_sub(mix(to, from));
                    footprint.outline = footprint.outline.wrapping_add(side);
                }
            }
        }
        footprint
    }
}
