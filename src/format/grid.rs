//! A rectangle of heights: what readers give and encoders take.

/// Heights in metres, row by row from the north-west corner. NaN marks a void.
#[derive(Debug, Clone)]
pub struct Grid {
    pub width: usize,
    pub height: usize,
    pub heights: Vec<f32>,
}

impl Grid {
    /// Builds a grid from the height at each column and row.
    pub fn from_fn(width: usize, height: usize, mut at: impl FnMut(usize, usize) -> f32) -> Self {
        let heights = (0..width * height)
            .map(|i| at(i % width, i / width))
            .collect();
        Self {
            width,
            height,
            heights,
        }
    }

    pub fn at(&self, column: usize, row: usize) -> f32 {
        self.heights[row * self.width + column]
    }

    /// The lowest and the highest height, unless all is void.
    pub fn range(&self) -> Option<(f32, f32)> {
        let known = self.heights.iter().filter(|height| !height.is_nan());
        known.fold(None, |range, &height| {
            let (low, high) = range.unwrap_or((height, height));
            Some((low.min(height), high.max(height)))
        })
    }
}
