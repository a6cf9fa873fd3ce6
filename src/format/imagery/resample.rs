//! Halving a picture's pixel size, and doubling it again as a graphics card does.

use super::decode::Picture;

/// Smaller pictures gain too little to be halved.
const MIN_SIDE: usize = 128;

/// In 64ths. They sharpen a little, which undoes some of the blur of [`double`].
const HALVING: [i32; 6] = [-6, 1, 37, 37, 1, -6];

/// `None` if the picture has an odd side, or is small. One with transparency keeps its outline
/// only at its full size.
pub fn halve(picture: &Picture) -> Option<Picture> {
    let Picture { width, height, .. } = *picture;
    if picture.alpha.is_some()
        || [width, height]
            .iter()
            .any(|side| side % 2 == 1 || *side < MIN_SIDE)
    {
        return None;
    }
    let source =
        |at: usize, tap: usize, length: usize| (2 * at + tap).saturating_sub(2).min(length - 1);
    let (mut rgb, mut sums) = (
        Vec::with_capacity(picture.rgb.len() / 4),
        vec![0; 3 * width],
    );
    for y in 0..height / 2 {
        sums.fill(0);
        for (tap, weight) in HALVING.into_iter().enumerate() {
            for (sum, &sample) in sums
                .iter_mut()
                .zip(&picture.rgb[3 * width * source(y, tap, height)..])
            {
                *sum += weight * i32::from(sample);
            }
        }
        for at in 0..3 * width / 2 {
            let sum: i32 = HALVING
                .iter()
                .enumerate()
                .map(|(tap, weight)| weight * sums[3 * source(at / 3, tap, width) + at % 3])
                .sum();
            rgb.push(((sum + 2048) >> 12).clamp(0, 255) as u8);
        }
    }
    Some(Picture {
        width: width / 2,
        height: height / 2,
        rgb,
        alpha: None,
        is_grey: picture.is_grey,
    })
}

/// Bilinear, between the centres of pixels. Alpha is left out.
pub fn double(picture: &Picture) -> Picture {
    let Picture { width, height, .. } = *picture;
    // The pixel that a new one lies in, and the neighbour that it lies toward.
    let pair = |at: usize, length: usize| {
        (
            at / 2,
            if at.is_multiple_of(2) {
                (at / 2).saturating_sub(1)
            } else {
                (at / 2 + 1).min(length - 1)
            },
        )
    };
    let row = |y: usize| &picture.rgb[3 * width * y..][..3 * width];
    let mut rgb = Vec::with_capacity(4 * picture.rgb.len());
    for (near, far) in (0..2 * height).map(|y| pair(y, height)) {
        let mixed: Vec<u16> = row(near)
            .iter()
            .zip(row(far))
            .map(|(&a, &b)| 3 * u16::from(a) + u16::from(b))
            .collect();
        for (near, far) in (0..2 * width).map(|x| pair(x, width)) {
            rgb.extend(
                [0, 1, 2].map(|band| {
                    ((3 * mixed[3 * near + band] + mixed[3 * far + band] + 8) >> 4) as u8
                }),
            );
        }
    }
    Picture {
        width: 2 * width,
        height: 2 * height,
        rgb,
        alpha: None,
        is_grey: picture.is_grey,
    }
}
