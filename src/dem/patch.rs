//! Rectangles of cells, and the heights in them.

use crate::format::grid::Grid;

/// A position. Among cells, x runs right and y down, and the first cell's centre is (0.5, 0.5).
pub type Point = [f64; 2];

/// The cells from `left`, `top` up to but not including `right`, `bottom`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Rect {
    pub left: i64,
    pub top: i64,
    pub right: i64,
    pub bottom: i64,
}

impl Rect {
    pub fn new([left, top]: [i64; 2], [width, height]: [i64; 2]) -> Self {
        Self {
            left,
            top,
            right: left + width,
            bottom: top + height,
        }
    }

    /// The cells of one block, in a raster cut into blocks of `size`.
    pub fn of_block([column, row]: [i64; 2], size: [i64; 2]) -> Self {
        Self::new([column * size[0], row * size[1]], size)
    }

    /// The cells that interpolating at `points` reads, as far as they are `within` a raster.
    pub fn around(points: impl Iterator<Item = Point>, within: Self) -> Option<Self> {
        let [left, top, right, bottom] = extremes(points)?;
        let column = |x: f64| ((x - 0.5).floor() as i64).clamp(within.left - 1, within.right - 1);
        let row = |y: f64| ((y - 0.5).floor() as i64).clamp(within.top - 1, within.bottom - 1);
        let reach = Self {
            left: column(left),
            top: row(top),
            right: column(right) + 2,
            bottom: row(bottom) + 2,
        };
        Some(reach.meet(within))
    }

    pub fn width(self) -> i64 {
        (self.right - self.left).max(0)
    }

    pub fn height(self) -> i64 {
        (self.bottom - self.top).max(0)
    }

    pub fn area(self) -> i64 {
        self.width().saturating_mul(self.height())
    }

    /// The cells in both.
    pub fn meet(self, other: Self) -> Self {
        Self {
            left: self.left.max(other.left),
            top: self.top.max(other.top),
            right: self.right.min(other.right),
            bottom: self.bottom.min(other.bottom),
        }
    }

    /// The smallest rectangle around both.
    pub fn join(self, other: Self) -> Self {
        Self {
            left: self.left.min(other.left),
            top: self.top.min(other.top),
            right: self.right.max(other.right),
            bottom: self.bottom.max(other.bottom),
        }
    }

    /// The blocks of `size` that these cells lie in.
    pub fn in_blocks(self, [width, height]: [i64; 2]) -> Self {
        Self {
            left: self.left.div_euclid(width),
            top: self.top.div_euclid(height),
            right: (self.right - 1).div_euclid(width) + 1,
            bottom: (self.bottom - 1).div_euclid(height) + 1,
        }
    }

    /// The same ground in cells `factor` times finer.
    pub fn times(self, factor: i64) -> Self {
        Self::new(
            [self.left * factor, self.top * factor],
            [self.width() * factor, self.height() * factor],
        )
    }

    /// With `margin` more cells on every side.
    pub fn widened(self, margin: i64) -> Self {
        Self::new(
            [self.left - margin, self.top - margin],
            [self.width() + 2 * margin, self.height() + 2 * margin],
        )
    }

    pub fn contains(self, [column, row]: [i64; 2]) -> bool {
        (self.left..self.right).contains(&column) && (self.top..self.bottom).contains(&row)
    }

    /// Whether `point` is no further outside than `margin` cells.
    pub fn is_near(self, [x, y]: Point, margin: f64) -> bool {
        let between =
            |at: f64, low: i64, high: i64| at >= low as f64 - margin && at <= high as f64 + margin;
        between(x, self.left, self.right) && between(y, self.top, self.bottom)
    }

    /// The position at these fractions of the width and the height.
    pub fn point(self, [across, down]: [f64; 2]) -> Point {
        [
            self.left as f64 + across * self.width() as f64,
            self.top as f64 + down * self.height() as f64,
        ]
    }

    /// Each column and row, row by row.
    pub fn cells(self) -> impl Iterator<Item = [i64; 2]> + Send {
        (self.top..self.bottom)
            .flat_map(move |row| (self.left..self.right).map(move |column| [column, row]))
    }

    /// The place of a cell among [`Self::cells`].
    pub fn index(self, [column, row]: [i64; 2]) -> usize {
        ((row - self.top) * self.width() + column - self.left) as usize
    }
}

/// The least x and y of `points`, and then the greatest.
pub fn extremes(points: impl Iterator<Item = Point>) -> Option<[f64; 4]> {
    points.map(|[x, y]| [x, y, x, y]).reduce(|a, b| {
        [
            a[0].min(b[0]),
            a[1].min(b[1]),
            a[2].max(b[2]),
            a[3].max(b[3]),
        ]
    })
}

/// Heights in metres for the cells of `rect`, row by row. NaN marks a void.
#[derive(Debug, Clone)]
pub struct Patch {
    pub rect: Rect,
    pub heights: Vec<f32>,
}

impl Patch {
    pub fn void(rect: Rect) -> Self {
        Self {
            rect,
            heights: vec![f32::NAN; rect.area() as usize],
        }
    }

    pub fn into_grid(self) -> Grid {
        Grid {
            width: self.rect.width() as usize,
            height: self.rect.height() as usize,
            heights: self.heights,
        }
    }

    /// The heights of `part` in one row.
    pub fn row(&self, row: i64, part: Rect) -> &[f32] {
        &self.heights[self.rect.index([part.left, row])..][..part.width() as usize]
    }

    pub fn row_mut(&mut self, row: i64, part: Rect) -> &mut [f32] {
        &mut self.heights[self.rect.index([part.left, row])..][..part.width() as usize]
    }

    /// Takes the heights that `other` has `within` a rectangle.
    pub fn copy_from(&mut self, other: &Self, within: Rect) {
        let shared = self.rect.meet(other.rect).meet(within);
        if shared.area() > 0 {
            for row in shared.top..shared.bottom {
                self.row_mut(row, shared)
                    .copy_from_slice(other.row(row, shared));
            }
        }
    }

    pub fn has_void(&self) -> bool {
        self.heights.iter().any(|height| height.is_nan())
    }

    /// Gives each void the height that `other`, which has the same cells, has there.
    pub fn fill_from(&mut self, other: &Self) {
        for (height, &other) in self
            .heights
            .iter_mut()
            .zip(&other.heights)
            .filter(|(height, _)| height.is_nan())
        {
            *height = other;
        }
    }

    /// The mean of the known heights `within` a rectangle; NaN if there is none.
    pub fn mean(&self, within: Rect) -> f32 {
        let part = self.rect.meet(within);
        let (mut sum, mut count) = (0.0, 0.0);
        for row in (part.top..part.bottom).filter(|_| part.width() > 0) {
            for &height in self.row(row, part).iter().filter(|height| !height.is_nan()) {
                sum += f64::from(height);
                count += 1.0;
            }
        }
        (sum / count) as f32
    }

    /// Averages each two by two cells, leaving voids out. All four sides of `rect` are even.
    pub fn halved(&self) -> Self {
        let rect = self.rect.in_blocks([2, 2]);
        let width = self.rect.width() as usize;
        let mut heights = Vec::with_capacity(rect.area() as usize);
        for rows in self.heights.chunks_exact(2 * width) {
            let (upper, lower) = rows.split_at(width);
            let fours = upper
                .as_chunks::<2>()
                .0
                .iter()
                .zip(lower.as_chunks::<2>().0);
            heights.extend(fours.map(|(&[a, b], &[c, d])| {
                let known = |height: f32| {
                    if height.is_nan() {
                        (0.0, 0.0)
                    } else {
                        (height, 1.0)
                    }
                };
                let (a, b, c, d) = (known(a), known(b), known(c), known(d));
                ((a.0 + b.0) + (c.0 + d.0)) / ((a.1 + b.1) + (c.1 + d.1))
            }));
        }
        Self { rect, heights }
    }

    /// Interpolates between the centres of cells, as GDAL's bilinear resampling does: a point in a
    /// void cell is void, and other voids give their weight to the known cells. Beyond the outer
    /// centres the outer cells hold.
    pub fn bilinear(&self, [x, y]: Point) -> f32 {
        let (left, right, across) = straddle(x, self.rect.left, self.rect.right);
        let (upper, lower, down) = straddle(y, self.rect.top, self.rect.bottom);
        let width = self.rect.width() as usize;
        let at = |column: usize, row: usize| f64::from(self.heights[row * width + column]);
        let corners = [
            at(left, upper),
            at(right, upper),
            at(left, lower),
            at(right, lower),
        ];
        if corners[usize::from(across >= 0.5) + 2 * usize::from(down >= 0.5)].is_nan() {
            return f32::NAN;
        }
        let weights = [
            (1.0 - across) * (1.0 - down),
            across * (1.0 - down),
            (1.0 - across) * down,
            across * down,
        ];
        let (mut sum, mut total) = (0.0, 0.0);
        for (height, weight) in corners.into_iter().zip(weights) {
            if !height.is_nan() {
                sum += height * weight;
                total += weight;
            }
        }
        (sum / total) as f32
    }
}

/// The two cells of `first..end` whose centres lie either side of `at`, counted from `first`, and
/// the share of the second. The share does not depend on `first`, so that overlapping patches
/// give the very same heights.
fn straddle(at: f64, first: i64, end: i64) -> (usize, usize, f64) {
    // Rounding in a coordinate transform must not blur a point that is on a cell's centre.
    const SNAP: f64 = 1e-6;
    let at = (at - 0.5).clamp(first as f64, (end - 1) as f64);
    let before = (at + SNAP) as i64;
    let share = at - before as f64;
    let after = (before + 1).min(end - 1);
    (
        (before - first) as usize,
        (after - first) as usize,
        if share < SNAP { 0.0 } else { share },
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    fn square(heights: [f32; 4]) -> Patch {
        Patch {
            rect: Rect::new([10, 20], [2, 2]),
            heights: heights.into(),
        }
    }

    #[test]
    fn interpolation_is_between_centres_and_level_beyond_them() {
        let patch = square([0.0, 10.0, 100.0, 110.0]);
        assert_eq!(patch.bilinear([10.5, 20.5]), 0.0);
        assert_eq!(patch.bilinear([10.75, 21.0]), 52.5);
        assert_eq!(patch.bilinear([15.0, 19.0]), 10.0);
    }

    #[test]
    fn a_void_pulls_no_neighbour_down() {
        let patch = square([f32::NAN, 100.0, 100.0, 130.0]);
        assert!(patch.bilinear([10.9, 20.9]).is_nan());
        assert_eq!(patch.bilinear([11.0, 21.0]), 110.0);
        assert_eq!(patch.halved().heights, [110.0]);
        assert!(square([f32::NAN; 4]).halved().heights[0].is_nan());
    }
}
