//! Finds the triangles near a place: a packed tree of bounding boxes.

use wide::i16x16;

use crate::format::mesh::plane::Point;

const WIDTH: usize = 16;

/// A box with its borders, as west, south, and the negated east and north. In that form a
/// union is a minimum.
#[derive(Debug, Clone, Copy, Default)]
pub struct Bounds([i16; 4]);

impl Bounds {
    const EMPTY: Self = Self([i16::MAX; 4]);

    pub fn around(points: impl IntoIterator<Item = Point>) -> Self {
        let alone = |[u, v]: Point| Self([u as i16, v as i16, -u as i16, -v as i16]);
        points.into_iter().map(alone).fold(Self::EMPTY, Self::union)
    }

    /// The width and the height.
    pub fn size(self) -> Point {
        [0, 1].map(|axis| -i32::from(self.0[axis] + self.0[axis + 2]))
    }

    /// Where the centre lies along a Z-order curve.
    pub fn rank(self) -> u32 {
        let spread = |axis: usize| {
            let mut bits = (i32::from(self.0[axis]) - i32::from(self.0[axis + 2])) as u32;
            for (shift, mask) in [
                (8, 0x00ff_00ff),
                (4, 0x0f0f_0f0f),
                (2, 0x3333_3333),
                (1, 0x5555_5555),
            ] {
                bits = (bits | bits << shift) & mask;
            }
            bits
        };
        spread(0) | spread(1) << 1
    }

    fn union(self, other: Self) -> Self {
        Self(std::array::from_fn(|i| self.0[i].min(other.0[i])))
    }
}

/// The boxes of up to [`WIDTH`] children, side by side so that one instruction tests many.
type Node = [i16x16; 4];

pub struct Index {
    /// The leaves come first and the root last.
    levels: Vec<Vec<Node>>,
}

impl Index {
    /// Indexes boxes that are sorted by [`Bounds::rank`].
    pub fn new(mut boxes: Vec<Bounds>) -> Self {
        let mut levels = Vec::new();
        while levels.is_empty() || boxes.len() > 1 {
            let node = |children: &[Bounds]| {
                let child = |i: usize| children.get(i).unwrap_or(&Bounds::EMPTY);
                std::array::from_fn(|side| {
                    i16x16::from_array(std::array::from_fn(|i| child(i).0[side]))
                })
            };
            levels.push(boxes.chunks(WIDTH).map(node).collect());
            boxes = (boxes.chunks(WIDTH))
                .map(|children| children.iter().copied().fold(Bounds::EMPTY, Bounds::union))
                .collect();
        }
        Self { levels }
    }

    /// Fills `found` with the boxes that touch `bounds`. Returns the work that it took.
    pub fn search(&self, bounds: Bounds, found: &mut Vec<u32>) -> usize {
        let [west, south, east, north] = bounds.0;
        found.clear();
        let nodes = self.visit(
            self.levels.len() - 1,
            0,
            [-east, -north, -west, -south],
            found,
        );
        nodes + found.len()
    }

    fn visit(&self, level: usize, at: usize, most: [i16; 4], found: &mut Vec<u32>) -> usize {
        let Some(node) = self.levels[level].get(at) else {
            return 0;
        };
        let beyond = |side: usize| node[side].simd_gt(i16x16::splat(most[side]));
        let mut hits = !(beyond(0) | beyond(1) | beyond(2) | beyond(3)).to_bitmask() as u16;
        let mut nodes = 1;
        while hits != 0 {
            let child = at * WIDTH + hits.trailing_zeros() as usize;
            hits &= hits - 1;
            match level {
                0 => found.push(child as u32),
                _ => nodes += self.visit(level - 1, child, most, found),
            }
        }
        nodes
    }
}
