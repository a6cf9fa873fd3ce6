//! Pixels, lines and text.

use noto_sans_mono_bitmap::{FontWeight, RasterHeight, get_raster, get_raster_width};

use crate::format::Error;

pub type Colour = [u8; 3];

const FONT_SIZE: RasterHeight = RasterHeight::Size16;
const LETTER_WIDTH: usize = get_raster_width(FontWeight::Regular, FONT_SIZE);
pub const LINE_HEIGHT: usize = FONT_SIZE.val() + 2;

/// An image with its origin at the top left. Drawing outside it does nothing.
pub struct Canvas {
    width: usize,
    height: usize,
    pixels: Vec<Colour>,
}

impl Canvas {
    pub fn new(width: usize, height: usize, background: Colour) -> Self {
        Self {
            width,
            height,
            pixels: vec![background; width * height],
        }
    }

    pub fn blend(&mut self, [x, y]: [usize; 2], colour: Colour, opacity: f32) {
        if x < self.width && y < self.height {
            let pixel = &mut self.pixels[y * self.width + x];
            *pixel = mix(*pixel, colour, opacity);
        }
    }

    /// Each step along the line is shared between the two pixels beside it, which smooths it.
    pub fn line(&mut self, from: [f32; 2], to: [f32; 2], colour: Colour, opacity: f32) {
        let run = [to[0] - from[0], to[1] - from[1]];
        let along = usize::from(run[1].abs() > run[0].abs());
        let across = 1 - along;
        let [start, end] = [from[along].min(to[along]), from[along].max(to[along])];
        for step in start.round() as usize..end.round() as usize {
            let exact = from[across] + (step as f32 - from[along]) * run[across] / run[along];
            for (beside, share) in [(0, 1.0 - exact.fract()), (1, exact.fract())] {
                let mut at = [step; 2];
                at[across] = exact as usize + beside;
                self.blend(at, colour, opacity * share);
            }
        }
    }

    /// Writes as much of one line as fits in `room` pixels. The font has only ASCII.
    pub fn text(&mut self, [left, top]: [usize; 2], room: usize, text: &str, colour: Colour) {
        let raster = |letter| get_raster(letter, FontWeight::Regular, FONT_SIZE);
        let glyphs = text
            .chars()
            .filter_map(|letter| raster(letter).or_else(|| raster('?')));
        for (i, glyph) in glyphs.take(room / LETTER_WIDTH).enumerate() {
            for (y, row) in glyph.rows().enumerate() {
                for (x, &cover) in row.iter().enumerate() {
                    let at = [left + i * LETTER_WIDTH + x, top + y];
                    self.blend(at, colour, f32::from(cover) / 255.0);
                }
            }
        }
    }

    pub fn to_png(&self) -> Result<Vec<u8>, Error> {
        let mut file = Vec::new();
        let mut encoder = png::Encoder::new(&mut file, self.width as u32, self.height as u32);
        encoder.set_color(png::ColorType::Rgb);
        let written = encoder.write_header().and_then(|mut writer| {
            writer.write_image_data(self.pixels.as_flattened())?;
            writer.finish()
        });
        written.map_err(Error::malformed)?;
        Ok(file)
    }
}

pub fn mix(from: Colour, to: Colour, share: f32) -> Colour {
    std::array::from_fn(|i| {
        let (from, to) = (f32::from(from[i]), f32::from(to[i]));
        (from + (to - from) * share).round() as u8
    })
}
