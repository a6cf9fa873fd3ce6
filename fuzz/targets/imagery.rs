//! Pictures: each rung of a JPEG, PNG or WebP is read back and compared with it. Also the links of
//! WMS and WMTS capabilities.

#![no_main]

use std::cell::RefCell;

use terrapace::internals::capabilities::{is_capabilities, relinked};
use terrapace::internals::image::Image;
use terrapace::internals::imagery::{Picture, Profile, sample, thin};
use terrapace_fuzz::{LIMITS, choice};

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let profile = [Profile::SameFormat, Profile::AnyClient, Profile::Browser][choice(input) % 3];
    match Image::sniff(input) {
        Some(_) => check(input, profile),
        None if is_capabilities(input) => check_links(input),
        // Mutating a compressed image seldom leaves one that decodes, so other inputs are pixels.
        None => painted(input).iter().for_each(|file| check(file, profile)),
    }
});

/// A file of any size up to 132 by 132, which is enough to be halved, and of any format.
fn painted(input: &[u8]) -> Option<Vec<u8>> {
    let (&[width, height, form], samples) = input.split_first_chunk()?;
    let [width, height] = [width, height].map(|side| usize::from(side) % 132 + 1);
    let samples = || samples.iter().copied().chain([255]).cycle();
    let picture = Picture {
        width,
        height,
        rgb: samples().take(3 * width * height).collect(),
        alpha: (form & 4 > 0).then(|| samples().take(width * height).collect()),
        is_grey: false,
    };
    Some([sample::jpeg, sample::png, sample::webp, sample::png][usize::from(form & 3)](&picture))
}

fn check(file: &[u8], profile: Profile) {
    let Ok(rungs) = thin(file, profile, &LIMITS) else {
        return;
    };
    let original = Picture::read(file, &LIMITS).expect("what was thinned is a picture");
    let mut finer = file.len();
    for rung in rungs.into_iter().flatten() {
        assert!(rung.bytes.len() < finer);
        finer = rung.bytes.len();
        assert!(rung.psnr >= 0.0 && rung.psnr.is_finite(), "{}", rung.psnr);
        if profile == Profile::SameFormat {
            assert_eq!(Image::sniff(&rung.bytes), Image::sniff(file));
        }
        let thinned = Picture::read(&rung.bytes, &LIMITS).expect("a rung is valid");
        assert!(thinned.alpha == original.alpha, "the transparency changed");
        let sizes = [&thinned, &original].map(|picture| [picture.width, picture.height]);
        if profile == Profile::Browser && sizes[0].map(|side| 2 * side) == sizes[1] {
            continue;
        }
        assert_eq!(sizes[0], sizes[1]);
        let psnr = psnr(&original, &thinned);
        assert!(rung.psnr <= psnr + 1e-6, "{} dB stated, {psnr}", rung.psnr);
    }
}

fn psnr(original: &Picture, rung: &Picture) -> f64 {
    let is_seen = |at: &usize| (original.alpha.as_ref()).is_none_or(|alpha| alpha[at / 3] > 0);
    let seen = || (0..original.rgb.len()).filter(is_seen);
    let square = |at: usize| f64::from(original.rgb[at].abs_diff(rung.rgb[at])).powi(2);
    match seen().map(square).sum::<f64>() {
        0.0 => f64::INFINITY,
        sum => 10.0 * (255.0 * 255.0 * seen().count() as f64 / sum).log10(),
    }
}

/// A document keeps its bytes if no link changes, and gives back the links that were put in.
fn check_links(document: &[u8]) {
    const LINK: &str = "https://edge.example/wms?a=<1>&b=\"2\"&c='3'";
    let links_in = |document: &[u8]| {
        let links = RefCell::new(Vec::new());
        let same = relinked(document, usize::MAX, |link| {
            links.borrow_mut().push(link.to_owned());
            None
        });
        assert_eq!(same.as_deref(), Some(document));
        links.into_inner()
    };
    let had_links = !links_in(document).is_empty();
    if let Some(rewritten) = relinked(document, 2 * document.len(), |_| Some(LINK.into())) {
        assert!(rewritten.len() <= 3 * document.len());
        let has_ours = links_in(&rewritten).iter().any(|link| link == LINK);
        assert_eq!(has_ours, had_links);
    }
}
