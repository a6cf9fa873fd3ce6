//! Made-up aerial photographs of the synthetic mountains: `{x}/{y}.jpg`, from the north-west.

use std::array::from_fn;
use std::sync::Arc;

use futures_util::future::BoxFuture;
use http::StatusCode;

use super::mountains::between;
use crate::format::grid::Grid;
use crate::format::imagery::{Picture, Spectrum};
use crate::http::error::HttpError;
use crate::source::{Reply, Request, Source};

/// Pictures along a side of the ground, and pixels along a side of each. The page counts on both.
const ACROSS: usize = 4;
const SIDE: usize = 512;
const JPEG_STEP: f64 = 7.0;

/// Heights in metres.
const TREE_LINE: f32 = 1950.0;
const SNOW_LINE: f32 = 2550.0;

type Colour = [f32; 3];
const MEADOW: Colour = [122.0, 138.0, 82.0];
const STUBBLE: Colour = [176.0, 160.0, 108.0];
const FOREST: Colour = [52.0, 84.0, 58.0];
const TURF: Colour = [142.0, 134.0, 90.0];
const ROCK: Colour = [134.0, 124.0, 118.0];
const GRAVEL: Colour = [178.0, 176.0, 168.0];
const SNOW: Colour = [238.0, 241.0, 246.0];

/// Paints each picture when it is asked for.
#[derive(Clone)]
pub struct Pictures {
    pub land: Arc<Grid>,
    /// Metres between heights.
    pub cell: f32,
}

impl Source for Pictures {
    fn fetch(&self, request: Request) -> BoxFuture<'_, Result<Reply, HttpError>> {
        let pictures = self.clone();
        Box::pin(async move {
            let mut places = (0..ACROSS * ACROSS).map(|at| (at % ACROSS, at / ACROSS));
            let Some((x, y)) = places.find(|(x, y)| request.path() == format!("/{x}/{y}.jpg"))
            else {
                return Ok(Reply::empty(StatusCode::NOT_FOUND));
            };
            match tokio::task::spawn_blocking(move || pictures.jpeg(x, y)).await {
                Ok(Some(jpeg)) => Ok(Reply::whole("image/jpeg", jpeg.into())),
                _ => Err(HttpError::upstream("the picture could not be painted")),
            }
        })
    }

    fn identity(&self) -> String {
        "pictures".into()
    }
}

impl Pictures {
    fn jpeg(&self, column: usize, row: usize) -> Option<Vec<u8>> {
        let pixel = |at: usize| {
            let [x, y] = [column * SIDE + at % SIDE, row * SIDE + at / SIDE];
            self.colour(x as f32 + 0.5, y as f32 + 0.5)
        };
        let channels = (0..SIDE * SIDE).flat_map(pixel);
        let rgb: Vec<u8> = channels.map(|channel| channel as u8).collect();
        let picture = Picture {
            width: SIDE,
            height: SIDE,
            rgb,
            alpha: None,
            is_grey: false,
        };
        Some(Spectrum::of(&picture).ok()?.encode(JPEG_STEP))
    }

    /// What covers the ground at a pixel of the whole mosaic. The page adds the sun.
    fn colour(&self, x: f32, y: f32) -> Colour {
        let last = (self.land.width - 1) as f32;
        let height_at = |east: f32, south: f32| {
            let [x, y] = [(x, east), (y, south)].map(|(pixel, cells)| {
                (pixel * last / (ACROSS * SIDE) as f32 + cells).clamp(0.0, last)
            });
            between(&self.land, x, y)
        };
        let height = height_at(0.0, 0.0);
        let [west, east, north, south] = [(-1.5, 0.0), (1.5, 0.0), (0.0, -1.5), (0.0, 1.5)]
            .map(|(east, south)| height_at(east, south));
        let northward = (south - north) / (3.0 * self.cell);
        let slope = northward.hypot((east - west) / (3.0 * self.cell));
        let hollow = ((west + east + north + south) / 4.0 - height) / self.cell;
        let [grain, clumps, patches] = [1.7, 9.0, 60.0].map(|period| noise(x / period, y / period));
        // Trees and snow reach lower on the slopes that face north.
        let climate = height + 190.0 * northward + 220.0 * patches + 130.0 * clumps;

        let field = chance((0.05 * x + 0.02 * y).floor(), (0.08 * y - 0.03 * x).floor());
        let farmed = ramp(1350.0, 1150.0, height) * ramp(0.3, 0.18, slope);
        let wooded =
            slope + 0.5 * patches + 0.3 * clumps + 0.25 * grain + (height - 1400.0) / 2500.0;
        let wooded = ramp(0.2, 0.3, wooded) * ramp(TREE_LINE + 60.0, TREE_LINE - 60.0, climate);
        let bare = slope - hollow + 0.3 * clumps + 0.5 * ramp(1700.0, 2700.0, height);
        let snowy = climate + 1300.0 * hollow - 420.0 * (slope - 0.7);
        let layers = [
            (STUBBLE, farmed * (2.0 * field + 0.3).clamp(0.0, 1.0)),
            (TURF, ramp(1500.0, TREE_LINE + 100.0, climate)),
            (FOREST, wooded),
            (ROCK, ramp(0.95, 1.25, bare)),
            (GRAVEL, 0.7 * ramp(0.17, 0.3, hollow)),
            (SNOW, ramp(SNOW_LINE - 50.0, SNOW_LINE + 50.0, snowy)),
        ];
        let cover = layers.into_iter().fold(MEADOW, |under, (over, share)| {
            from_fn(|channel| under[channel] + (over[channel] - under[channel]) * share)
        });
        cover.map(|channel| channel + (16.0 + 22.0 * wooded) * grain + 12.0 * clumps)
    }
}

/// Goes from 0 at `from` to 1 at `to`.
fn ramp(from: f32, to: f32, value: f32) -> f32 {
    ((value - from) / (to - from)).clamp(0.0, 1.0)
}

/// From -0.5 to 0.5, changing smoothly between whole coordinates.
fn noise(x: f32, y: f32) -> f32 {
    let (column, row) = (x.floor(), y.floor());
    let mix = |a: f32, b: f32, share: f32| a + (b - a) * share;
    let in_row = |row| mix(chance(column, row), chance(column + 1.0, row), x - column);
    mix(in_row(row), in_row(row + 1.0), y - row)
}

/// From -0.5 to 0.5, and always the same for one place.
fn chance(x: f32, y: f32) -> f32 {
    let seed = u64::from(x.to_bits()) << 32 | u64::from(y.to_bits());
    fastrand::Rng::with_seed(seed).f32() - 0.5
}
