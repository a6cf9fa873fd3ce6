//! Synthetic mountains: land that rises while rivers cut into it.
//!
//! Noise alone has no valleys that lead anywhere. So a small grid is eroded until its rivers have
//! settled, and is then doubled, roughened and eroded again, until it has the size asked for.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use fastrand::Rng;

use crate::format::grid::Grid;

const SEED: u64 = 7;
/// Points along the side of the first grid.
const FIRST_SIDE: usize = 33;
/// The heights of the lowest valley and the highest summit, in metres.
const RANGE: (f32, f32) = (780.0, 3560.0);

/// The steepest that a hillside stands. Within the model the map's side is the unit of length.
const REPOSE: f32 = 0.95;
/// A river that drains the area A settles at a slope of uplift times `STEEPNESS` / A^`CONCAVITY`.
const STEEPNESS: f32 = 0.028;
const CONCAVITY: f32 = 0.44;

/// A square of 2^order + 1 heights a side, which is the same on every run.
pub fn generate(order: u8) -> Grid {
    let mut random = Rng::with_seed(SEED);
    let mut uplift = uplift(&mut random);
    let mut land = Grid::from_fn(FIRST_SIDE, FIRST_SIDE, |x, y| {
        0.02 * uplift.at(x, y) + 0.01 * random.f32()
    });
    for _ in 0..60 {
        erode(&mut land, &uplift, 0.5, &mut random);
    }
    while land.width <= 1 << order {
        let side = 2 * land.width - 1;
        let bends = [(); 2].map(|()| noise(side, 9, &mut random));
        [land, uplift] = [&land, &uplift].map(|grid| enlarged(grid, &bends));
        let [crags, hardness] = [3, 7].map(|period| noise(side, period, &mut random));
        for (at, rise) in uplift.heights.iter_mut().enumerate() {
            *rise *= 1.0 + 0.55 * hardness.heights[at];
            land.heights[at] += 1.6 * rise.sqrt() * crags.heights[at] / side as f32;
        }
        for _ in 0..(2100 / land.width).min(10) {
            erode(&mut land, &uplift, 0.3, &mut random);
        }
    }
    let (low, high) = land.range().unwrap_or((0.0, 1.0));
    for height in &mut land.heights {
        *height = RANGE.0 + (RANGE.1 - RANGE.0) * (*height - low) / (high - low);
    }
    land
}

/// How fast each place rises: most along a crooked crest in the north, least in the south-east.
fn uplift(random: &mut Rng) -> Grid {
    let noise = noise(FIRST_SIDE, 6, random);
    Grid::from_fn(FIRST_SIDE, FIRST_SIDE, |x, y| {
        let [east, south] = [x, y].map(|at| at as f32 / FIRST_SIDE as f32);
        let from_crest = (0.45 * (east - 0.42)).hypot(south - 0.36) + 0.25 * noise.at(x, y);
        0.1 + (-9.0 * from_crest * from_crest).exp()
    })
}

/// Moves each point by `share` of the way to where its river, or its hillside, would settle.
fn erode(land: &mut Grid, uplift: &Grid, share: f32, random: &mut Rng) {
    let side = land.width;
    let flows = drain(land, random);
    let mut areas = vec![1.0 / (side * side) as f32; side * side];
    for &(from, to) in flows.iter().rev() {
        areas[to] += areas[from];
    }
    for &(from, to) in &flows {
        let river = uplift.heights[from] * STEEPNESS / areas[from].powf(CONCAVITY);
        let slope = river.min(REPOSE * uplift.heights[from].sqrt());
        let settled = land.heights[to] + slope * distance(from, to, side) / side as f32;
        land.heights[from] += share * (settled - land.heights[from]);
    }
}

/// Each inner point and the neighbour that it drains to, from the map's edge upstream. Flooding
/// the land from the edge gives that order, and leads water out of every hollow.
fn drain(land: &Grid, random: &mut Rng) -> Vec<(usize, usize)> {
    #[derive(Clone, Copy, PartialEq)]
    enum State {
        Dry,
        Shore,
        Flooded,
    }
    let (side, heights) = (land.width, &land.heights);
    let is_edge = |at: usize| {
        [at % side, at / side]
            .iter()
            .any(|&c| c == 0 || c == side - 1)
    };
    // Heights stay above -1, and positive floats sort as their bits do.
    let entry = |at: usize| Reverse(u64::from((heights[at] + 1.0).to_bits()) << 32 | at as u64);
    let mut states = vec![State::Dry; heights.len()];
    let mut shore = BinaryHeap::new();
    for at in (0..heights.len()).filter(|&at| is_edge(at)) {
        states[at] = State::Shore;
        shore.push(entry(at));
    }
    let mut flows = Vec::with_capacity(heights.len());
    while let Some(Reverse(lowest)) = shore.pop() {
        let at = lowest as u32 as usize;
        let mut steepest = (f32::MIN, at);
        for near in neighbours(at, side) {
            if states[near] == State::Flooded {
                // Chance keeps rivers from running along the grid's eight directions.
                let fall = (heights[at] - heights[near]) / distance(at, near, side);
                let pull = fall * (0.3 + random.f32());
                if pull > steepest.0 {
                    steepest = (pull, near);
                }
            } else if states[near] == State::Dry {
                states[near] = State::Shore;
                shore.push(entry(near));
            }
        }
        states[at] = State::Flooded;
        if !is_edge(at) {
            flows.push((at, steepest.1));
        }
    }
    flows
}

fn neighbours(at: usize, side: usize) -> impl Iterator<Item = usize> {
    let around = move |c: usize| c.saturating_sub(1)..(c + 2).min(side);
    around(at / side).flat_map(move |y| around(at % side).map(move |x| y * side + x))
}

/// Between neighbours, in cells.
fn distance(a: usize, b: usize, side: usize) -> f32 {
    match a.abs_diff(b) {
        apart if apart == 1 || apart == side => 1.0,
        _ => std::f32::consts::SQRT_2,
    }
}

/// Doubles a grid. Shifting each point by `bends` makes straight valleys wind, and a slight zoom
/// cuts off the edge, which erosion leaves alone.
fn enlarged(grid: &Grid, bends: &[Grid; 2]) -> Grid {
    let side = bends[0].width;
    let middle = (grid.width / 2) as f32;
    Grid::from_fn(side, side, |x, y| {
        let source = |at: usize, bend: &Grid| {
            middle + 0.94 * (at as f32 / 2.0 - middle) + 2.4 * bend.at(x, y)
        };
        between(grid, source(x, &bends[0]), source(y, &bends[1]))
    })
}

/// Values from -0.5 to 0.5 that change over `period` points.
fn noise(side: usize, period: usize, random: &mut Rng) -> Grid {
    let knots = side / period + 2;
    let knots = Grid::from_fn(knots, knots, |_, _| random.f32() - 0.5);
    let shrunk = |at: usize| at as f32 / period as f32;
    Grid::from_fn(side, side, |x, y| between(&knots, shrunk(x), shrunk(y)))
}

/// The height at a place among a grid's points.
pub fn between(grid: &Grid, x: f32, y: f32) -> f32 {
    let [(column, u), (row, v)] = [x, y].map(|exact| {
        let before = (exact as usize).min(grid.width - 2);
        (before, exact - before as f32)
    });
    let in_row = |row| grid.at(column, row) * (1.0 - u) + grid.at(column + 1, row) * u;
    in_row(row) * (1.0 - v) + in_row(row + 1) * v
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_land_spans_its_range_and_nearly_all_of_it_drains() {
        let land = generate(7);
        assert_eq!((land.width, land.range()), (129, Some(RANGE)));
        let is_lowest_around = |&at: &usize| {
            neighbours(at, land.width).all(|near| land.heights[near] >= land.heights[at])
        };
        // In white noise one point in nine is a pit.
        let pits = (0..land.heights.len()).filter(is_lowest_around).count();
        assert!(pits * 100 < land.heights.len(), "{pits} pits");
    }
}
