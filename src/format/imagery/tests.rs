use super::*;
use crate::format::grid::Grid;
use crate::format::rgb::{self, Encoding};

fn rungs(original: &[u8], profile: Profile) -> Vec<(Thinned, Picture)> {
    let made = thin(original, profile, &Limits::default())
        .unwrap()
        .into_iter()
        .flatten();
    made.map(|rung| {
        (
            rung.clone(),
            Picture::read(&rung.bytes, &Limits::default()).unwrap(),
        )
    })
    .collect()
}

#[test]
fn rungs_are_steps_of_size_in_a_form_that_the_reader_takes() {
    use Image::{Jpeg, Png, WebP};
    let picture = sample::photograph(192, 1);
    for (original, profile, formats, last_width) in [
        (sample::jpeg(&picture), Profile::AnyClient, [Jpeg; 4], 192),
        (
            sample::jpeg(&picture),
            Profile::Browser,
            [Jpeg, Jpeg, WebP, WebP],
            96,
        ),
        (sample::png(&picture), Profile::AnyClient, [Jpeg; 4], 192),
        (sample::png(&picture), Profile::SameFormat, [Png; 4], 192),
        (sample::webp(&picture), Profile::AnyClient, [WebP; 4], 192),
    ] {
        let rungs = rungs(&original, profile);
        assert_eq!(
            rungs
                .iter()
                .map(|(rung, _)| Image::sniff(&rung.bytes).unwrap())
                .collect::<Vec<_>>(),
            formats
        );
        assert_eq!((rungs[0].1.width, rungs[3].1.width), (192, last_width));
        assert!(rungs.is_sorted_by(|a, b| a.0.psnr >= b.0.psnr) && rungs[3].0.psnr > 24.0);
        let is_small = |((rung, _), times): (&(Thinned, _), f64)| {
            original.len() as f64 >= times * rung.bytes.len() as f64
        };
        assert!(
            formats[0] == Png || rungs.iter().zip([2.0, 3.0, 4.5, 6.5]).all(is_small),
            "{profile:?} {formats:?}"
        );
    }
}

#[test]
fn transparency_and_a_single_band_stay() {
    let alpha = Some(
        (0..128 * 128)
            .map(|at| if at % 128 < 40 { 0 } else { 255 })
            .collect(),
    );
    let picture = Picture {
        alpha,
        ..sample::photograph(128, 2)
    };
    for profile in [Profile::AnyClient, Profile::Browser] {
        let rungs = rungs(&sample::png(&picture), profile);
        assert!(rungs.len() > 2 && rungs.iter().all(|(_, rung)| rung.alpha == picture.alpha));
    }
    let grey = rungs(
        &sample::jpeg(&Picture {
            is_grey: true,
            ..sample::photograph(128, 2)
        }),
        Profile::AnyClient,
    );
    assert!(grey.len() > 2 && grey.iter().all(|(_, rung)| rung.is_grey));
}

#[test]
fn maps_labels_heights_and_damage_go_out_whole() {
    let mut labelled = sample::photograph(128, 3);
    let mut drawn = Picture {
        rgb: [242, 239, 233].repeat(128 * 128),
        ..labelled.clone()
    };
    for at in (1..128 * 128).filter(|at| at / 128 % 40 < 9 && at % 5 == 0) {
        drawn.rgb[3 * at..][..3].fill(60);
        labelled.rgb[3 * at - 3..][..6].copy_from_slice(&[20, 20, 20, 255, 255, 255]);
    }
    let ground = Grid::from_fn(128, 128, |x, y| {
        900.0 + 400.0 * (x as f32 / 20.0).sin() * (y as f32 / 30.0).cos()
    });
    let whole = sample::jpeg(&sample::photograph(128, 3));
    for (original, reason) in [
        (sample::png(&drawn), "drawn"),
        (sample::jpeg(&drawn), "drawn"),
        (sample::jpeg(&labelled), "labels"),
        (rgb::encode_png(&ground, Encoding::Mapbox, 0.0), "heights"),
        (
            rgb::encode_png(&ground, Encoding::Terrarium, 0.5),
            "heights",
        ),
        (whole[..whole.len() / 2].to_vec(), "cut short"),
        (b"<html>Sorry</html>".to_vec(), "no picture"),
    ] {
        let refusal = thin(&original, Profile::Browser, &Limits::default()).unwrap_err();
        assert!(refusal.contains(reason), "{reason}: {refusal}");
    }
    assert!(
        thin(
            &whole,
            Profile::Browser,
            &Limits {
                inflated: 100_000,
                depth: 1
            }
        )
        .unwrap_err()
        .contains("`limits.inflated`")
    );
}

#[test]
fn a_jpeg_of_any_size_decodes_to_its_picture() {
    let large = sample::photograph(64, 2);
    for (width, height, is_grey) in [
        (1, 1, false),
        (37, 21, false),
        (17, 64, true),
        (64, 8, false),
    ] {
        let pixels = large
            .rgb
            .as_chunks::<3>()
            .0
            .chunks(64)
            .take(height)
            .flat_map(|row| &row[..width]);
        let rgb = pixels
            .flat_map(|&pixel| if is_grey { [pixel[1]; 3] } else { pixel })
            .collect();
        let picture = Picture {
            width,
            height,
            rgb,
            alpha: None,
            is_grey,
        };
        let decoded = Picture::read(
            &Spectrum::of(&picture).unwrap().encode(1.0),
            &Limits::default(),
        )
        .unwrap();
        assert_eq!(
            (decoded.width, decoded.height, decoded.is_grey),
            (width, height, is_grey)
        );
        assert!(psnr(&picture, &decoded) > 38.0, "{width} by {height}");
    }
}

#[test]
fn one_word_on_a_photograph_keeps_it_whole() {
    let mut picture = sample::photograph(256, 3);
    for (x, y) in (0..8).flat_map(|stroke| (100..110).map(move |y| (90 + 5 * stroke, y))) {
        picture.rgb[3 * (256 * y + x)..][..9]
            .copy_from_slice(&[255, 255, 255, 0, 0, 0, 255, 255, 255]);
    }
    let refusal = thin(
        &sample::png(&picture),
        Profile::AnyClient,
        &Limits::default(),
    );
    assert!(refusal.unwrap_err().contains("labels"));
}
