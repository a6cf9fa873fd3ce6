//! Laying heights over one another. The first layer that has a height wins, and fades into those
//! below it over the last few samples before it ends.

use super::patch::{Patch, Rect};

/// The layers so far.
pub struct Blend {
    rect: Rect,
    /// For each sample, the sum of its weighted heights and the weight that lower layers may still have.
    samples: Vec<(f64, f64)>,
}

impl Blend {
    pub fn new(rect: Rect) -> Self {
        Self {
            rect,
            samples: vec![(0.0, 1.0); rect.area() as usize],
        }
    }

    /// Whether lower layers would change nothing.
    pub fn is_covered(&self) -> bool {
        self.samples.iter().all(|&(_, left)| left == 0.0)
    }

    /// Adds a layer below the others. It fades over `fade` samples, and reaches as many beyond the
    /// result, so that neighbouring tiles agree.
    pub fn add(&mut self, layer: &Patch, fade: u8) {
        let distances = distances_to_voids(layer, fade + 1);
        for (cell, (sum, left)) in self.rect.cells().zip(&mut self.samples) {
            let index = layer.rect.index(cell);
            if distances[index] > 0 {
                let weight = *left * (f64::from(distances[index]) / f64::from(fade + 1));
                *sum += weight * f64::from(layer.heights[index]);
                *left -= weight;
            }
        }
    }

    /// A layer with none below it keeps its heights to its edge.
    pub fn finish(self) -> Patch {
        let height = |(sum, left): (f64, f64)| (sum / (1.0 - left)) as f32;
        Patch {
            rect: self.rect,
            heights: self.samples.into_iter().map(height).collect(),
        }
    }
}

/// In steps along rows and columns, and at most `most`.
fn distances_to_voids(layer: &Patch, most: u8) -> Vec<u8> {
    let width = layer.rect.width() as usize;
    let start = |height: &f32| if height.is_nan() { 0 } else { most };
    let mut distances: Vec<u8> = layer.heights.iter().map(start).collect();
    // The second pass runs from the opposite corner.
    for _ in 0..2 {
        let mut above = vec![most; width];
        for row in distances.chunks_exact_mut(width) {
            let mut before = most;
            for (distance, above) in row.iter_mut().zip(&mut above) {
                *distance = (*distance).min(before.min(*above) + 1);
                (before, *above) = (*distance, *distance);
            }
        }
        distances.reverse();
    }
    distances
}
