//! From terrain to a height for each pixel, and from heights to a hillshade.

use super::Terrain;
use super::canvas::{Colour, mix};
use crate::format::grid::Grid;

pub const VOID: Colour = [206, 220, 236];

/// From the lowest ground to the highest.
const TINTS: [Colour; 4] = [
    [142, 176, 138],
    [206, 202, 156],
    [206, 176, 146],
    [246, 243, 238],
];
const SHADOW: Colour = [30, 36, 54];

/// Heights are scaled until the mean slope is this, so that a plain shows as much as a mountain.
const MEAN_SLOPE: f32 = 0.55;

/// The terrain's height at each pixel of a picture whose longer side is `side`.
pub fn sample(terrain: &Terrain, side: usize) -> Grid {
    match terrain {
        // Only its shape counts.
        Terrain::Picture(picture) => sample(
            &Terrain::Grid(Grid::from_fn(
                picture.width.max(2),
                picture.height.max(2),
                |_, _| 0.0,
            )),
            side,
        ),
        Terrain::Grid(grid) => resample(grid, side),
        Terrain::Mesh {
            vertices,
            triangles,
        } => {
            let mut pixels = Grid::from_fn(side, side, |_, _| f32::NAN);
            projected(vertices, triangles, side).for_each(|corners| fill(&mut pixels, corners));
            pixels
        }
    }
}

/// The corners of each triangle as column, row and height. One that names no vertex is left out.
pub fn projected(
    vertices: &[[f32; 3]],
    triangles: &[[u32; 3]],
    side: usize,
) -> impl Iterator<Item = [[f32; 3]; 3]> {
    let pixel = move |share: f32| share.clamp(0.0, 1.0) * (side - 1) as f32;
    let corner = move |index: u32| {
        let &[east, north, height] = vertices.get(index as usize)?;
        Some([pixel(east), pixel(1.0 - north), height])
    };
    triangles
        .iter()
        .filter_map(move |&[a, b, c]| Some([corner(a)?, corner(b)?, corner(c)?]))
}

fn resample(grid: &Grid, side: usize) -> Grid {
    let longer = grid.width.max(grid.height).max(1);
    let [width, height] = [grid.width, grid.height].map(|count| (count * side).div_ceil(longer));
    let between = |pixel: usize, pixels: usize, points: usize| {
        let exact = (pixel * (points - 1)) as f32 / (pixels - 1).max(1) as f32;
        let before = (exact as usize).min(points - 1);
        (before, (before + 1).min(points - 1), exact.fract())
    };
    Grid::from_fn(width, height, |column, row| {
        let (west, east, u) = between(column, width, grid.width);
        let (north, south, v) = between(row, height, grid.height);
        let in_row = |row| grid.at(west, row) * (1.0 - u) + grid.at(east, row) * u;
        in_row(north) * (1.0 - v) + in_row(south) * v
    })
}

fn fill(pixels: &mut Grid, [a, b, c]: [[f32; 3]; 3]) {
    let area = |p: [f32; 3], q: [f32; 3], [x, y]: [f32; 2]| {
        (q[0] - p[0]) * (y - p[1]) - (q[1] - p[1]) * (x - p[0])
    };
    let whole = area(a, b, [c[0], c[1]]);
    let span = |i: usize| a[i].min(b[i]).min(c[i]) as usize..=a[i].max(b[i]).max(c[i]) as usize;
    for row in span(1) {
        for column in span(0) {
            let at = [column as f32, row as f32];
            let [u, v, w] = [(b, c), (c, a), (a, b)].map(|(p, q)| area(p, q, at) / whole);
            // The margin closes the gaps that rounding would leave along shared edges.
            if [u, v, w].iter().all(|share| (-1e-3..1.001).contains(share)) {
                pixels.heights[row * pixels.width + column] = u * a[2] + v * b[2] + w * c[2];
            }
        }
    }
}

/// A sun in the north-west, 45 degrees up, and tints by height.
pub struct Light {
    lowest: f32,
    highest: f32,
    exaggeration: f32,
}

impl Light {
    pub fn suiting(pixels: &Grid) -> Self {
        let (lowest, highest) = pixels.range().unwrap_or_default();
        let (total, count) = (0..pixels.heights.len())
            .map(|i| slope(pixels, i % pixels.width, i / pixels.width))
            .map(|[east, south]| east.hypot(south))
            .filter(|&steepness| steepness > 0.0)
            .fold((0.0, 0.0), |(total, count), steepness| {
                (total + steepness, count + 1.0)
            });
        Self {
            lowest,
            highest,
            exaggeration: MEAN_SLOPE * count / f32::max(total, 1e-6),
        }
    }

    pub fn colour(&self, pixels: &Grid, column: usize, row: usize) -> Colour {
        let height = pixels.at(column, row);
        if height.is_nan() {
            return VOID;
        }
        let share = (height - self.lowest) / (self.highest - self.lowest).max(1e-3);
        let step = share.clamp(0.0, 0.999) * (TINTS.len() - 1) as f32;
        let tint = mix(TINTS[step as usize], TINTS[step as usize + 1], step.fract());
        let [east, south] = slope(pixels, column, row).map(|rise| rise * self.exaggeration);
        let facing = 0.5 * (east + south) + std::f32::consts::FRAC_1_SQRT_2;
        let lit = facing / (1.0 + east * east + south * south).sqrt();
        mix(SHADOW, tint, (0.15 + 0.9 * lit).clamp(0.1, 1.0))
    }
}

/// The rise per pixel to the east and to the south. There is none across a void.
fn slope(pixels: &Grid, column: usize, row: usize) -> [f32; 2] {
    let around = |at: usize, count: usize| (at.saturating_sub(1), (at + 1).min(count - 1));
    let (west, east) = around(column, pixels.width);
    let (north, south) = around(row, pixels.height);
    [
        (pixels.at(east, row) - pixels.at(west, row)) / (east - west) as f32,
        (pixels.at(column, south) - pixels.at(column, north)) / (south - north) as f32,
    ]
    .map(|rise| if rise.is_finite() { rise } else { 0.0 })
}
