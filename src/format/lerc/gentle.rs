//! Finer steps for gentle ground, which the largest step would turn into terraces.
//!
//! LERC has one step for a whole tile, and each halving costs a bit for every sample. So a tile is
//! refined only if all of it is gentle, or one of its edges is. An edge gets its step from its own
//! heights, which the neighbour has too.

use super::blocks::Stepped;

/// A step is halved while the ground takes more than this many cells to rise by it.
const WIDEST_TERRACE: f64 = 8.0;
const MOST_HALVINGS: usize = 2;

/// Rounds `heights` to `largest` or to a half or a quarter of it. Steps for integers stay even.
pub fn round(width: usize, heights: &[f64], largest: f64, are_integers: bool) -> Option<Stepped> {
    let step_for = |rise: f64| {
        let halves = std::iter::successors(Some(largest), |&step| {
            let can_halve = !are_integers || step % 4.0 == 0.0;
            (can_halve && step > WIDEST_TERRACE * rise).then_some(step / 2.0)
        });
        halves.take(1 + MOST_HALVINGS).fold(largest, f64::min)
    };
    let last_row = heights.len().checked_sub(width)?;
    let (last_column, all) = (width.checked_sub(1)?, heights.len());
    let edges = [
        (0..width).step_by(1),
        (last_row..all).step_by(1),
        (0..all).step_by(width),
        (last_column..all).step_by(width),
    ];
    let across = heights
        .chunks(width)
        .flat_map(|row| row.iter().zip(&row[1..]));
    let down = heights.iter().zip(&heights[width..]);
    let mut finest = step_for(rise(across.chain(down)));
    let mut rounded = heights.to_vec();
    let mut round_to =
        |step: f64, at: usize| rounded[at] = (heights[at] / step + 0.5).floor() * step;
    for edge in edges {
        let along = edge.clone().map(|at| &heights[at]);
        let step = step_for(rise(along.clone().zip(along.skip(1))));
        edge.for_each(|at| round_to(step, at));
        finest = finest.min(step);
    }
    // Four tiles meet at a corner, and have nothing else in common.
    for corner in [0, last_column, last_row, all - 1] {
        round_to(largest, corner);
    }
    Stepped::new(width, rounded.into_iter(), finest)
}

/// The mean difference between neighbouring heights that differ. It is infinite if few do, since
/// level water has no terraces.
fn rise<'a>(pairs: impl Iterator<Item = (&'a f64, &'a f64)>) -> f64 {
    let (mut sum, mut differing, mut all) = (0.0, 0, 0);
    for difference in pairs.map(|(a, b)| (a - b).abs()) {
        if difference > 0.0 {
            sum += difference;
            differing += 1;
        }
        all += 1;
    }
    if 4 * differing > all {
        sum / f64::from(differing)
    } else {
        f64::INFINITY
    }
}
