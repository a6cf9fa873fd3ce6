//! Rounds heights without leaving terraces.
//!
//! A step shows as a false contour line where it is much higher than the ground's own rise from
//! one pixel to the next. Gentle ground therefore gets steps of about that rise, and pays for them
//! by giving each square of 2 by 2 pixels one height. Steep ground gets the largest step that the
//! tolerance allows.

use std::ops::{Range, RangeInclusive};

use super::Encoding;
use super::pixels::Pixels;

/// The side of the blocks of pixels that share a step.
const BLOCK: usize = 16;

/// A gentle block's step is the largest power of two that is at most this many times its rise.
const STEP_PER_RISE: f32 = 1.75;

/// It is at most a third of the largest step, and at least about a sixteenth.
const LEAST_SAVING: u32 = 3;
const MOST_SAVING: u32 = 16;

/// `pixels` with each height moved by at most `tolerance` metres. Alpha, sea level and colours that
/// are no plausible height stay.
pub fn round(pixels: &Pixels, encoding: Encoding, tolerance: f64) -> Pixels {
    let rounder = Rounder {
        pixels,
        encoding,
        plausible: encoding.plausible_codes(),
        sea_level: encoding.code(0.0),
        step: encoding.step(tolerance),
    };
    let mut colours = pixels.colours.clone();
    let (rows, columns) = (unshared(pixels.height), unshared(pixels.width));
    for top in rows.clone().step_by(BLOCK) {
        for left in columns.clone().step_by(BLOCK) {
            let (bottom, right) = (rows.end.min(top + BLOCK), columns.end.min(left + BLOCK));
            rounder.block(top..bottom, left..right, &mut colours);
        }
    }
    // A neighbour has the same pixels and other surroundings, so here each is rounded by itself.
    let step = 2 * rounder.finest().min(rounder.step / 2);
    for (row, colours) in colours.chunks_exact_mut(pixels.width).enumerate() {
        let own = if rows.contains(&row) {
            &columns
        } else {
            &(0..0)
        };
        for column in (0..own.start).chain(own.end..pixels.width) {
            colours[column] = rounder.alone(colours[column], step.max(1));
        }
    }
    Pixels { colours, ..*pixels }
}

/// Those of a tile's rows or columns that no neighbour has too. A tile of 256 pixels shares none,
/// one of 257 its outermost, and one of 258 the outer two.
fn unshared(length: usize) -> Range<usize> {
    let shared = match length - (1 << length.ilog2()) {
        excess @ 0..=4 => excess,
        _ => 1,
    };
    shared..(length - shared).max(shared)
}

/// Heights and steps are in codes.
struct Rounder<'a> {
    pixels: &'a Pixels,
    encoding: Encoding,
    plausible: RangeInclusive<u32>,
    sea_level: u32,
    /// The largest that the tolerance allows. No height moves by more than half of it.
    step: u32,
}

impl Rounder<'_> {
    fn block(&self, rows: Range<usize>, columns: Range<usize>, out: &mut [u32]) {
        let width = self.pixels.width;
        let mut squares = Vec::with_capacity(BLOCK * BLOCK / 4);
        for top in rows.clone().step_by(2) {
            let bottom = (top + 1).min(rows.end - 1);
            squares.extend(columns.clone().step_by(2).map(|left| {
                let right = (left + 1).min(columns.end - 1);
                let (top, bottom) = (top * width, bottom * width);
                let places = [top + left, top + right, bottom + left, bottom + right];
                let colours = places.map(|at| self.pixels.colours[at]);
                (places, colours, colours.iter().all(|&c| self.is_ground(c)))
            }));
        }
        let on_ground = squares.iter().filter(|square| square.2);
        let step = self.step_for(on_ground.map(|square| square.1));
        for (places, colours, is_ground) in squares {
            let shared = is_ground.then(|| self.together(colours, step)).flatten();
            let own_step = if is_ground { self.step } else { step };
            for (at, colour) in places.into_iter().zip(colours) {
                out[at] = match shared {
                    Some(code) => code << 8 | colour & 0xff,
                    None => self.alone(colour, own_step),
                };
            }
        }
    }

    /// Whether a pixel is neither a mark, nor a void, nor the sea.
    fn is_ground(&self, colour: u32) -> bool {
        let code = colour >> 8;
        self.plausible.contains(&code) && code != self.sea_level && colour & 0xff != 0
    }

    fn finest(&self) -> u32 {
        1 << (self.step / MOST_SAVING).max(1).ilog2()
    }

    /// The step for a block of these squares. The mean is that of the roots of their rises, so that
    /// one bank does not make a plain count as steep.
    fn step_for(&self, squares: impl Iterator<Item = [u32; 4]>) -> u32 {
        let (mut roots, mut count) = (0.0, 0.0);
        for square in squares {
            let [a, b, c, d] = square.map(|colour| (colour >> 8) as i32);
            let (east, south) = ((b + d - a - c) as f32, (c + d - a - b) as f32);
            roots += ((east * east + south * south).sqrt() / 2.0).sqrt();
            count += 1.0;
        }
        let root = roots / f32::max(count, 1.0);
        let wanted = (STEP_PER_RISE * root * root) as u32;
        match 1 << wanted.max(self.finest()).ilog2() {
            fine if fine <= self.step.div_ceil(LEAST_SAVING) => fine,
            _ => self.step,
        }
    }

    /// One height on the grid of `step` for a whole square, if the tolerance allows any.
    fn together(&self, colours: [u32; 4], step: u32) -> Option<u32> {
        let [a, b, c, d] = colours.map(|colour| colour >> 8);
        let lowest = (a.max(b).max(c).max(d)).saturating_sub(self.step / 2);
        let highest = a.min(b).min(c).min(d) + self.step / 2;
        if lowest > highest {
            return None;
        }
        let mean = (a + b + c + d + 2) / 4;
        let code = match self.encoding.round(mean.clamp(lowest, highest), step) {
            code if code < lowest => code + step,
            code if code > highest => code.saturating_sub(step),
            code => code,
        };
        ((lowest..=highest).contains(&code) && self.plausible.contains(&code)).then_some(code)
    }

    fn alone(&self, colour: u32, step: u32) -> u32 {
        if self.plausible.contains(&(colour >> 8)) {
            self.encoding.round(colour >> 8, step) << 8 | colour & 0xff
        } else {
            colour
        }
    }
}
