//! Telling photographs from what a lossy encoding would ruin: drawn maps, labels and heights.

use super::decode::Picture;
use crate::format::rgb;

/// Neighbours that differ by no more than this are one flat colour, with JPEG's noise on it.
const FLAT: u8 = 1;
/// A line or a letter differs from what is beside it by this much.
const INK: u8 = 48;
/// A lens and a sensor blur any edge, so few neighbours in a photograph differ by this much.
const SHARP: u8 = 140;
/// Two sharp edges this few pixels apart are the sides of a stroke.
const STROKE_WIDTH: usize = 2;
/// About the strokes of one word, on every second row of a tile of 256 by 256 pixels.
const WORD: usize = 20;
/// The bands of a map's background. Snow and cloud that are as flat are at the top of the range.
const PAPER: std::ops::RangeInclusive<u8> = 190..=252;

/// An error says what else the picture is.
pub fn ensure_photograph(picture: &Picture, is_lossy: bool) -> Result<(), &'static str> {
    let [
        mut pairs,
        mut flat,
        mut inked,
        mut sharp,
        mut outlines,
        mut change,
        mut paper,
        mut strokes,
        mut last_sharp,
    ] = [0; 9];
    let pixels = picture.rgb.as_chunks::<3>().0;
    let alpha = |at: usize| picture.alpha.as_ref().map_or(255, |alpha| alpha[at]);
    // Black fills what lies beyond the edge of a photograph's coverage.
    let is_blank = |at: usize| alpha(at) == 0 || pixels[at].iter().all(|&band| band < 3);
    for at in (0..picture.height)
        .step_by(2)
        .flat_map(|row| row * picture.width + 1..(row + 1) * picture.width)
    {
        outlines += usize::from(alpha(at - 1).abs_diff(alpha(at)) >= INK);
        if (is_blank(at - 1) && is_blank(at)) || alpha(at - 1) == 0 || alpha(at) == 0 {
            continue;
        }
        let step = (0..3)
            .map(|band| pixels[at - 1][band].abs_diff(pixels[at][band]))
            .fold(0, u8::max);
        pairs += 1;
        flat += usize::from(step <= FLAT);
        inked += usize::from(step >= INK);
        paper += usize::from(step <= FLAT && pixels[at].iter().all(|band| PAPER.contains(band)));
        if step >= SHARP {
            sharp += 1;
            strokes += usize::from(at - last_sharp <= STROKE_WIDTH);
            last_sharp = at;
        }
        change += usize::from(step);
    }
    let is_smooth_grey = pixels.iter().all(|&[r, g, b]| r == g && g == b) && change < 3 * pairs;
    if !is_lossy
        && (is_smooth_grey || rgb::may_be_heights(picture.width, pixels, picture.alpha.as_deref()))
    {
        return Err("its colours may be heights");
    }
    let is_plain = flat * 100 >= pairs * 97 && !is_lossy;
    let has_lines = flat * 100 >= pairs * 45 && inked * 1000 >= pairs * 3;
    let is_on_paper = paper * 100 >= pairs * 15 && inked * 1000 >= pairs;
    let has_a_word = strokes >= WORD * (picture.area() >> 16).max(1);
    // As in the "no data" picture of ArcGIS, which CesiumJS knows by its bytes.
    let has_faint_writing = flat * 100 >= pairs * 85 && change > flat + 6 * (pairs - flat);
    if is_plain
        || has_lines
        || is_on_paper
        || has_a_word
        || has_faint_writing
        || sharp * 1000 >= pairs * 6
        || outlines * 100 >= pairs * 4
    {
        return Err("it is drawn, or has labels, which a coarser picture would blur");
    }
    Ok(())
}
