//! Writing a WebP or a PNG at a given coarseness. Each `step` is about a quantiser's, in levels of a sample.

use super::decode::Picture;

/// A lossy WebP, whose alpha is exact.
pub fn webp(picture: &Picture, step: f64) -> Result<Vec<u8>, String> {
    let mut config = webp::WebPConfig::new().map_err(|()| "libwebp has the wrong version")?;
    // libwebp's quality is far from even: this makes the size fall about as the step rises.
    config.quality = (100.0 / (1.0 + (step / 24.0).powf(1.9))) as f32;
    (config.method, config.segments, config.sns_strength) = (4, 1, 0);
    let (width, height) = (picture.width as u32, picture.height as u32);
    let encoded = match &picture.alpha {
        None => webp::Encoder::from_rgb(&picture.rgb, width, height).encode_advanced(&config),
        Some(alpha) => {
            let pixels = picture.rgb.as_chunks().0.iter().zip(alpha);
            let rgba: Vec<u8> = pixels.flat_map(|(&[r, g, b], &a)| [r, g, b, a]).collect();
            webp::Encoder::from_rgba(&rgba, width, height).encode_advanced(&config)
        }
    };
    encoded
        .map(|bytes| bytes.to_vec())
        .map_err(|cause| format!("libwebp failed: {cause:?}"))
}

/// A PNG with exact alpha. Green is rounded to `step`, and red and blue keep their distance from
/// it more finely, so that no hue shifts.
pub fn png(picture: &Picture, step: u8) -> Result<Vec<u8>, String> {
    let round = |value: i32, step: i32| (value + step / 2).div_euclid(step) * step;
    let pixels = picture
        .rgb
        .as_chunks::<3>()
        .0
        .iter()
        .enumerate()
        .map(|(at, pixel)| {
            let [red, green, blue] = pixel.map(i32::from);
            let (rounded, finer) = (round(green, step.into()), i32::from(step).min(8));
            let [r, g, b] = [
                rounded + round(red - green, finer),
                rounded,
                rounded + round(blue - green, finer),
            ]
            .map(|band| band.clamp(0, 255) as u8);
            match picture.alpha.as_ref().map_or(255, |alpha| alpha[at]) {
                0 => [0; 4],
                alpha => [r, g, b, alpha],
            }
        });
    let (colour, bands): (_, &[usize]) = match (picture.is_grey, picture.alpha.is_some()) {
        (true, false) => (png::ColorType::Grayscale, &[1]),
        (true, true) => (png::ColorType::GrayscaleAlpha, &[1, 3]),
        (false, false) => (png::ColorType::Rgb, &[0, 1, 2]),
        (false, true) => (png::ColorType::Rgba, &[0, 1, 2, 3]),
    };
    let samples: Vec<u8> = pixels
        .flat_map(|pixel| bands.iter().map(move |&band| pixel[band]))
        .collect();
    let mut out = Vec::new();
    let mut encoder = png::Encoder::new(&mut out, picture.width as u32, picture.height as u32);
    encoder.set_color(colour);
    // Few distinct colours repeat as they are, and a filter would hide that from deflate.
    encoder.set_filter(png::Filter::NoFilter);
    encoder
        .write_header()
        .and_then(|mut writer| writer.write_image_data(&samples))
        .map_err(|cause| cause.to_string())?;
    Ok(out)
}
