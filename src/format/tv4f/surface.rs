//! The square of stored heights, and the elevation records that refine it.

use super::VOID;
use super::value::{Values, put_integer};
use crate::format::Error;
use crate::format::grid::Grid;

/// Up to here the error tree's arithmetic fits in 64 bits.
pub(super) const MAX_HELD_ORDER: u8 = 14;

/// 2^order + 1 points a side, in units, row by row from the south-west corner.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Surface {
    order: u8,
    units: Vec<i32>,
}

impl Surface {
    /// Rounds a grid to steps of `unit` metres.
    pub(super) fn from_grid(grid: &Grid, order: u8, unit: f64) -> Result<Self, Error> {
        let side = side(order.min(MAX_HELD_ORDER));
        if order > MAX_HELD_ORDER || (grid.width, grid.height) != (side, side) {
            return Err(Error::malformed(format!(
                "a grid of {} by {} points cannot make a TV4F tile of order {order}",
                grid.width, grid.height
            )));
        }
        let rows = grid.heights.chunks(side).rev();
        let units = rows.flatten().map(|&height| stored(height, unit)).collect();
        Ok(Self { order, units })
    }

    /// The heights in metres, with voids as NaN.
    pub fn to_grid(&self, unit: f64) -> Grid {
        let side = self.side();
        Grid::from_fn(side, side, |column, row| {
            (self.known(column, side - 1 - row) * unit) as f32
        })
    }

    pub fn order(&self) -> u8 {
        self.order
    }

    pub fn side(&self) -> usize {
        side(self.order)
    }

    pub(super) fn at(&self, east: usize, north: usize) -> i32 {
        self.units[north * self.side() + east]
    }

    /// The lowest and the highest height that is not void.
    pub(super) fn range(&self) -> Option<(i32, i32)> {
        let known = || self.units.iter().copied().filter(|&height| height != VOID);
        known().min().zip(known().max())
    }

    /// The points that a tile thinned to `order` still has.
    pub fn coarsened(&self, order: u8) -> Self {
        let order = order.min(self.order);
        let step = 1 << (self.order - order);
        let rows = self.units.chunks(self.side()).step_by(step);
        let units = rows.flat_map(|row| row.iter().step_by(step)).copied();
        Self {
            order,
            units: units.collect(),
        }
    }

    /// The furthest that any point lies from the surface of `order`, in units, whichever diagonal
    /// splits that surface's cells. Bilinear interpolation lies between the two, so it is covered.
    ///
    /// Voids, and triangles with a void corner, have no height to compare. If that leaves nothing
    /// of a tile that has ground, the distance is unknown.
    pub(super) fn distance_to(&self, order: u8) -> Option<f64> {
        let step = 1 << self.order.saturating_sub(order);
        let corners = || (0..self.side() - 1).step_by(step);
        let mut furthest = f64::NAN;
        for south in corners() {
            for west in corners() {
                furthest = furthest.max(self.distance_in_cell(west, south, step));
            }
        }
        match furthest {
            _ if !furthest.is_nan() => Some(furthest),
            _ => self.range().is_none().then_some(0.0),
        }
    }

    /// A void is NaN here, which `max` passes over.
    fn distance_in_cell(&self, west: usize, south: usize, step: usize) -> f64 {
        let [sw, se, nw, ne] = [(0, 0), (step, 0), (0, step), (step, step)]
            .map(|(east, north)| self.known(west + east, south + north));
        let share = 1.0 / step as f64;
        let mut furthest = f64::NAN;
        for north in 0..=step {
            for east in 0..=step {
                let (u, v) = (east as f64 * share, north as f64 * share);
                let rising = if east >= north {
                    sw + u * (se - sw) + v * (ne - se)
                } else {
                    sw + u * (ne - nw) + v * (nw - sw)
                };
                let falling = if east + north <= step {
                    sw + u * (se - sw) + v * (nw - sw)
                } else {
                    ne + (1.0 - u) * (nw - ne) + (1.0 - v) * (se - ne)
                };
                let height = self.known(west + east, south + north);
                furthest = furthest.max((height - rising).abs().max((height - falling).abs()));
            }
        }
        furthest
    }

    fn known(&self, east: usize, north: usize) -> f64 {
        match self.at(east, north) {
            VOID => f64::NAN,
            height => height.into(),
        }
    }

    /// Reads the next elevation record on top of `coarser`, or the corner record without it.
    pub(super) fn read(coarser: Option<&Self>, data: &[u8]) -> Result<Self, Error> {
        let order = coarser.map_or(0, |coarser| coarser.order + 1);
        let side = side(order);
        let count = side * side - coarser.map_or(0, |coarser| coarser.units.len());
        let miscounted = |more_or_fewer| {
            Error::malformed(format!(
                "it has {more_or_fewer} than the {count} heights of order {order}"
            ))
        };
        if data.len() < count {
            return Err(miscounted("fewer"));
        }
        let mut values = Values(data);
        let mut next = |expected: i64| {
            i32::try_from(values.integer()? + expected)
                .map_err(|_| Error::malformed("a height does not fit in 32 bits"))
        };
        let mut units = vec![0; side * side];
        match coarser {
            None => {
                for corner in &mut units {
                    *corner = next(0)?;
                }
            }
            Some(coarser) => {
                let rows = units.chunks_mut(side).step_by(2);
                for (row, old) in rows.zip(coarser.units.chunks(coarser.side())) {
                    for (point, &height) in row.iter_mut().step_by(2).zip(old) {
                        *point = height;
                    }
                }
                each_new_point(side, |at, apart| {
                    units[at] = next(midway(&units, at, apart))?;
                    Ok(())
                })?;
            }
        }
        if !values.is_empty() {
            return Err(miscounted("more"));
        }
        Ok(Self { order, units })
    }

    /// The data of the elevation record that brings a tile to this order.
    pub(super) fn write(&self) -> Result<Vec<u8>, Error> {
        let mut data = Vec::with_capacity(self.units.len());
        if self.order == 0 {
            for &corner in &self.units {
                put_integer(&mut data, corner.into());
            }
            return Ok(data);
        }
        each_new_point(self.side(), |at, apart| {
            let expected = midway(&self.units, at, apart);
            put_integer(&mut data, i64::from(self.units[at]) - expected);
            Ok(())
        })?;
        Ok(data)
    }
}

pub(super) fn side(order: u8) -> usize {
    (1 << order) + 1
}

/// Visits the points of the finest record in their order, each as its index and the distance to
/// the two that predict it: new points in existing rows, then the new rows.
fn each_new_point(
    side: usize,
    mut visit: impl FnMut(usize, usize) -> Result<(), Error>,
) -> Result<(), Error> {
    for north in (0..side).step_by(2) {
        for east in (1..side).step_by(2) {
            visit(north * side + east, 1)?;
        }
    }
    for north in (1..side).step_by(2) {
        for east in 0..side {
            visit(north * side + east, side)?;
        }
    }
    Ok(())
}

fn midway(units: &[i32], at: usize, apart: usize) -> i64 {
    (i64::from(units[at - apart]) + i64::from(units[at + apart])) >> 1
}

/// Rounds a height to units. Ground that would land on the mark for a void takes the nearer
/// neighbouring value instead.
fn stored(height: f32, unit: f64) -> i32 {
    let exact = f64::from(height) / unit;
    match exact.round() as i32 {
        _ if !height.is_finite() => VOID,
        VOID if exact < f64::from(VOID) => VOID - 1,
        VOID => VOID + 1,
        units => units,
    }
}
