//! Telling heights from pictures by their colours alone.
//!
//! A height is one number written across three channels. So where a channel steps up by one, the
//! next wraps round from high to low. In a picture or a normal map, channels rise together.

use super::Encoding;
use super::pixels::Pixels;

/// An encoding with coarser steps than Mapbox's, such as whole metres above 0, has only small
/// codes. They would read as a deep sea floor, so a guess needs some ground above this height.
const LOWEST_LAND: f64 = -500.0;

/// Fewer neighbours than this prove nothing.
const ENOUGH: usize = 16;

/// How one channel changes between neighbouring pixels that agree in the channels above it.
#[derive(Default)]
struct Steps {
    /// By one.
    carries: usize,
    /// Those carries at which the next channel moves the other way.
    wraps: usize,
    /// By more than one.
    jumps: usize,
}

impl Steps {
    /// `shift` is the channel's lowest bit in the code.
    fn count(pairs: impl Iterator<Item = (u32, u32)>, shift: u32) -> Self {
        let mut steps = Self::default();
        for (a, b) in pairs.filter(|(a, b)| a >> shift >> 8 == b >> shift >> 8) {
            match (a >> shift).abs_diff(b >> shift) {
                0 => {}
                1 => {
                    steps.carries += 1;
                    steps.wraps += usize::from(a.abs_diff(b) < 3 << shift >> 2);
                }
                _ => steps.jumps += 1,
            }
        }
        steps
    }

    /// Even on ground so rough that the next channel is noise, over a quarter of carries wrap.
    fn wrap(&self) -> bool {
        self.wraps * 5 >= self.carries
    }

    fn are_none(&self) -> bool {
        self.carries + self.jumps == 0
    }
}

/// The encoding under which `pixels` are a surface with heights that the Earth has.
pub fn encoding(pixels: &Pixels) -> Option<Encoding> {
    [Encoding::Mapbox, Encoding::Terrarium]
        .into_iter()
        .find(|&encoding| is_surface(pixels, encoding))
}

/// Whether colours might be heights in any encoding, known or not. In doubt, they might.
pub fn may_be_heights(width: usize, rgb: &[[u8; 3]], alpha: Option<&[u8]>) -> bool {
    let colour = |(at, &[r, g, b]): (usize, &[u8; 3])| {
        u32::from_be_bytes([r, g, b, alpha.map_or(255, |alpha| alpha[at])])
    };
    let pixels = Pixels {
        width,
        height: rgb.len() / width,
        has_alpha: alpha.is_some(),
        colours: rgb.iter().enumerate().map(colour).collect(),
    };
    let [red, green] = [16, 8].map(|shift| Steps::count(pairs(&pixels, &(0..=u32::MAX)), shift));
    let wraps = |steps: &Steps| steps.carries > 0 && steps.wrap();
    let has_one_red = red.carries + red.jumps < rgb.len() / 25;
    encoding(&pixels).is_some()
        || (wraps(&red) && red.jumps <= 2 * red.carries)
        || red.are_none()
        || (has_one_red && wraps(&green))
}

fn is_surface(pixels: &Pixels, encoding: Encoding) -> bool {
    let plausible = encoding.plausible_codes();
    let codes = || {
        pixels
            .colours
            .iter()
            .filter(|&&colour| colour as u8 != 0)
            .map(|colour| colour >> 8)
    };
    let heights = || codes().filter(|code| plausible.contains(code));
    // Marks for "no data" are a few colours, however many pixels have them. Real tiles also have the odd spike.
    let mut marks: Vec<u32> = codes().filter(|code| !plausible.contains(code)).collect();
    marks.sort_unstable();
    marks.dedup();
    if marks.len() > 2 + heights().count() / 100 {
        return false;
    }
    let [red, green, blue] = [16, 8, 0].map(|shift| Steps::count(pairs(pixels, &plausible), shift));
    let red_is_smooth = red.wrap() && red.jumps <= 2 * red.carries;
    match encoding {
        Encoding::Mapbox => {
            let lowest = encoding.code(LOWEST_LAND);
            let has_land =
                heights().filter(|&code| code >= lowest).count() * 100 > heights().count();
            let is_flat = green.are_none() && blue.carries + blue.jumps >= ENOUGH;
            has_land && red_is_smooth && (green.carries > 0 && green.wrap() || is_flat)
        }
        Encoding::Terrarium => {
            let in_whole_metres = heights().all(|code| code as u8 == 0);
            let green_is_smooth = green.carries >= ENOUGH && (in_whole_metres || green.wrap());
            let is_flat = red.are_none() && green.are_none() && blue.jumps >= ENOUGH;
            red_is_smooth && (red.carries >= ENOUGH || green_is_smooth || is_flat)
        }
    }
}

/// The codes of each two visible pixels that are side by side or one above the other.
fn pairs<'a>(
    pixels: &'a Pixels,
    codes: &'a std::ops::RangeInclusive<u32>,
) -> impl Iterator<Item = (u32, u32)> + 'a {
    let width = pixels.width.max(1);
    let across = pixels
        .colours
        .chunks(width)
        .flat_map(|row| row.iter().zip(&row[1..]));
    let down = pixels.colours.iter().zip(pixels.colours.iter().skip(width));
    let counts = |colour: u32| colour as u8 != 0 && codes.contains(&(colour >> 8));
    across
        .chain(down)
        .filter(move |&(&a, &b)| counts(a) && counts(b))
        .map(|(a, b)| (a >> 8, b >> 8))
}
