//! The rungs of a picture.

use serde_json::{Value, json};

use super::picture::Terrain;
use super::{Input, Rung};
use crate::format::image::Image;
use crate::format::imagery::{self, Picture, Profile};

/// From rung 0. A picture that passes whole has only that, and a note in `facts`.
pub fn rungs(input: &Input, facts: &mut Value) -> Vec<Rung> {
    let describe = |rung: u8, bytes: &[u8], psnr: Option<f64>| {
        let picture = Picture::read(bytes, &input.limits).ok();
        let facts = json!({"psnr_db": psnr, "image": Image::sniff(bytes).map(Image::name), "width": picture.as_ref().map(|picture| picture.width)});
        Rung {
            rung,
            bytes: bytes.len(),
            max_error: None,
            facts,
            terrain: picture.map(Terrain::Picture),
        }
    };
    let mut rungs = vec![describe(0, &input.bytes, None)];
    let profile = if input.is_for_browser {
        Profile::Browser
    } else {
        Profile::AnyClient
    };
    match imagery::thin(&input.bytes, profile, &input.limits) {
        Ok(made) => rungs.extend(made.iter().zip(1..).filter_map(|(made, rung)| {
            made.as_ref()
                .map(|made| describe(rung, &made.bytes, Some(made.psnr)))
        })),
        Err(why) => facts["note"] = format!("imagery, which passes whole: {why}").into(),
    }
    rungs
}
