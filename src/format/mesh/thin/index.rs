//! Finds the triangles near a place: a packed tree of bounding boxes.

use wide::{i16x8, i16x16};

use crate::format::mesh::plane::Point;

/// How many children a node has. A leaf's are boxes that follow each other.
pub const WIDTH: usize = 16;

/// A box with its borders, as west, south, and the negated east and north. In that form a
/// union is a minimum.
#[derive(Debug, Clone, Copy, Default)]
pub struct Bounds([i16; 4]);

impl Bounds {
    const EMPTY: Self = Self([i16::MAX; 4]);

    pub fn around(points: impl IntoIterator<Item = Point>) -> Self {
        let alone = |[u, v]: Point| {
            i16x8::from_array([u as i16, v as i16, -u as i16, -v as i16, 0, 0, 0, 0])
        };
        let least = points
            .into_iter()
            .map(alone)
            .fold(i16x8::splat(i16::MAX), i16x8::min);
        Self(std::array::from_fn(|i| least.as_array()[i]))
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
        while levels.len() < 2 || boxes.len() > 1 {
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
        found.clear();
        self.search_leaves(bounds, |leaf, hits| found.extend(children(leaf, hits))) + found.len()
    }

    /// Gives `report` each leaf that touches `bounds`, with one bit for each of its boxes that
    /// does. Returns the number of nodes that it looked at.
    #[inline]
    pub fn search_leaves(&self, bounds: Bounds, mut report: impl FnMut(u32, u16)) -> usize {
        let [west, south, east, north] = bounds.0;
        let most = [-east, -north, -west, -south].map(i16x16::splat);
        self.visit(self.levels.len() - 1, 0, &most, &mut report)
    }

    fn visit(
        &self,
        level: usize,
        at: u32,
        most: &Node,
        report: &mut impl FnMut(u32, u16),
    ) -> usize {
        let Some(node) = self.levels[level].get(at as usize) else {
            return 0;
        };
        let (leaves, mut work) = (&self.levels[0], 1);
        for child in children(at, touching(node, most)) {
            if level > 1 {
                work += self.visit(level - 1, child, most, report);
            } else if let Some(leaf) = leaves.get(child as usize) {
                report(child, touching(leaf, most));
                work += 1;
            }
        }
        work
    }
}

fn touching(node: &Node, most: &Node) -> u16 {
    let beyond = |side: usize| node[side].simd_gt(most[side]);
    !(beyond(0) | beyond(1) | beyond(2) | beyond(3)).to_bitmask() as u16
}

/// The numbers of those children of `node` whose bits are set in `hits`.
pub fn children(node: u32, mut hits: u16) -> impl Iterator<Item = u32> {
    std::iter::from_fn(move || {
        let child = (hits != 0).then(|| node * WIDTH as u32 + hits.trailing_zeros());
        hits &= hits.wrapping_sub(1);
        child
    })
}
