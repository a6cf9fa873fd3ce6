//! Which resolutions a pyramid has, and where each comes from.

use super::{Layer, Point, Rect};

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Level {
    pub cells: Rect,
    /// The size of a cell, in cells of the full resolution.
    pub(super) scale: [f64; 2],
    /// How often a layer of the file is halved to make this level.
    pub(super) halvings: u32,
    /// The file's layer at this resolution. After halving, it fills what finer levels lack.
    pub(super) layer: Option<usize>,
}

impl Level {
    /// A point of the full resolution, in this level's cells.
    pub fn point(&self, [x, y]: Point) -> Point {
        [x / self.scale[0], y / self.scale[1]]
    }

    /// The centre of a cell, in cells of the full resolution.
    pub(super) fn centre(&self, cell: [i64; 2]) -> Point {
        [0, 1].map(|axis| (cell[axis] as f64 + 0.5) * self.scale[axis])
    }

    /// One halving is cheap to repeat, and would take three quarters of the store.
    pub(super) fn is_stored(&self) -> bool {
        self.halvings >= 2
    }

    fn of(layers: &[Layer], index: usize) -> Self {
        let Layer { cells, scale, .. } = layers[index];
        Self {
            cells,
            scale,
            halvings: 0,
            layer: Some(index),
        }
    }

    fn halved(&self) -> Self {
        Self {
            cells: self.cells.in_blocks([2, 2]),
            scale: self.scale.map(|scale| 2.0 * scale),
            halvings: self.halvings + 1,
            layer: None,
        }
    }
}

/// Takes the next overview where it is about twice as coarse as the last level, and halves that
/// level otherwise.
pub fn plan(layers: &[Layer]) -> Vec<Level> {
    let mut level = Level::of(layers, 0);
    let mut levels = vec![level];
    while level.cells.width().max(level.cells.height()) > 2 {
        let halved = level.halved();
        let near = |index: &usize| (1.4..2.9).contains(&(layers[*index].scale[0] / level.scale[0]));
        let aligned = |index: usize| {
            (0..2).all(|axis| (layers[index].scale[axis] / halved.scale[axis] - 1.0).abs() < 1e-6)
        };
        level = match (1..layers.len()).find(near) {
            Some(index) if covers(&layers[index], &layers[..index]) => Level::of(layers, index),
            partial => Level {
                layer: partial.filter(|&index| aligned(index)),
                ..halved
            },
        };
        levels.push(level);
    }
    levels
}

/// Whether `overview` has a block wherever a finer layer has one.
fn covers(overview: &Layer, finer: &[Layer]) -> bool {
    let is_covered = |layer: &Layer| {
        let centre =
            |rect: &Rect| [0, 1].map(|axis| rect.point([0.5; 2])[axis] * layer.scale[axis]);
        layer.present.is_some()
            && layer
                .occupied()
                .iter()
                .all(|rect| overview.holds_point(centre(rect)))
    };
    overview.present.is_none() || finer.iter().all(is_covered)
}
