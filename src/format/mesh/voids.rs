//! Bridges the voids of a grid, since a mesh cannot have any.

use crate::format::grid::Grid;

/// Fills every void of a square grid with an apron from the heights around it.
///
/// A border is filled from that border alone, so neighbours agree on it, unless a void covers
/// a corner and all eight samples round it. A grid that is all void becomes sea level.
pub fn fill(grid: &mut Grid) {
    let (side, last) = (grid.width, grid.width - 2);
    for (x, y) in [(1, 1), (last, 1), (1, last), (last, last)] {
        if !grid.at(x, y).is_finite() {
            grid.heights[y * side + x] = corner(grid, x, y);
        }
    }
    let mut sums = vec![(0.0, 0.0); side * side];
    for lines in [vec![1, last], (2..last).collect()] {
        for line in lines {
            bridge(
                &grid.heights,
                (1..=last).map(|x| line * side + x),
                &mut sums,
            );
            bridge(
                &grid.heights,
                (1..=last).map(|y| y * side + line),
                &mut sums,
            );
        }
        for (height, &(sum, weight)) in grid.heights.iter_mut().zip(&sums) {
            if weight > 0.0 {
                *height = (sum / weight) as f32;
            }
        }
    }
    for i in 0..side * side {
        if !grid.heights[i].is_finite() {
            grid.heights[i] = grid.at((i % side).clamp(1, last), (i / side).clamp(1, last));
        }
    }
}

/// The mean of the samples next to a corner, which all four tiles there see; else the nearest.
fn corner(grid: &Grid, x: usize, y: usize) -> f32 {
    let known = (grid.heights.iter().enumerate()).filter(|(_, height)| height.is_finite());
    let distance = |i: usize| {
        (i % grid.width)
            .abs_diff(x)
            .max((i / grid.width).abs_diff(y))
    };
    let Some(nearest) = known.clone().map(|(i, _)| distance(i)).min() else {
        return 0.0;
    };
    let ring = known.filter(|&(i, _)| distance(i) == nearest);
    ring.clone().map(|(_, height)| height).sum::<f32>() / ring.count() as f32
}

/// Adds to each void on a line the known heights before and after it, weighted by nearness.
fn bridge(heights: &[f32], line: impl Iterator<Item = usize>, sums: &mut [(f64, f64)]) {
    let line: Vec<usize> = line.collect();
    let mut before = 0;
    for after in (1..line.len()).filter(|&at| heights[line[at]].is_finite()) {
        for void in before + 1..after {
            for end in [before, after] {
                let weight = 1.0 / void.abs_diff(end) as f64;
                sums[line[void]].0 += weight * f64::from(heights[line[end]]);
                sums[line[void]].1 += weight;
            }
        }
        before = after;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_void_in_a_slope_becomes_that_slope() {
        let slope = |x: usize, y: usize| (2000 + 10 * x + 3 * y) as f32;
        let void = |x: usize, y: usize| x < 6 && (3..7).contains(&y);
        let mut grid = Grid::from_fn(
            11,
            11,
            |x, y| if void(x, y) { f32::NAN } else { slope(x, y) },
        );
        fill(&mut grid);
        for (x, y) in (1..10).flat_map(|x| (1..10).map(move |y| (x, y))) {
            assert!((grid.at(x, y) - slope(x, y)).abs() < 1e-3, "{x} {y}");
        }
        assert_eq!(grid.at(0, 4), grid.at(1, 4));
    }

    #[test]
    fn one_known_height_fills_the_grid_and_none_gives_sea_level() {
        for (known, filled) in [(3000.0, 3000.0), (f32::NAN, 0.0)] {
            let mut grid =
                Grid::from_fn(9, 9, |x, y| if (x, y) == (4, 5) { known } else { f32::NAN });
            fill(&mut grid);
            assert_eq!(grid.heights, [filled; 81]);
        }
    }
}
