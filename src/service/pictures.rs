//! The ladder of pictures, for every route kind that thins them.

use bytes::Bytes;
use http::header::ORIGIN;
use xxhash_rust::xxh3::xxh3_64;

use super::{ServiceRequest, Tile};
use crate::cache::Found;
use crate::config::{Kind, Route};
use crate::format::Limits;
use crate::format::image::Image;
use crate::format::imagery::{self, Profile};
use crate::http::rope::Rope;
use crate::ladder::{Ladder, Quality, Rung, Rungs};
use crate::tier::Subject;

/// Raise it when the same picture gives other rungs than before.
const REVISION: u8 = 1;

/// The selector of a request that may get WebP and half the pixel size.
const BROWSER: u32 = 1;

/// How one route thins its pictures.
#[derive(Debug, Clone, Copy)]
pub struct Pictures {
    keep_format: bool,
}

struct PictureLadder {
    keep_format: bool,
    limits: Limits,
}

impl Pictures {
    /// `None` if the route's pictures pass whole.
    pub fn of(route: &Route) -> Option<Self> {
        (route.imagery || route.kind == Kind::Imagery).then_some(Self {
            keep_format: route.keep_format,
        })
    }

    pub fn ladder(self, limits: &Limits) -> impl Ladder {
        PictureLadder {
            keep_format: self.keep_format,
            limits: *limits,
        }
    }
}

/// The answer for a tile that may be a picture.
pub fn tile(request: &ServiceRequest, found: Found) -> Tile {
    let rungs = Rungs::of(&found.entry.original);
    let has_alternative = rungs
        .ladder()
        .is_some_and(|ladder| ladder.has_alternative(BROWSER));
    if !has_alternative || asks_for_a_size(request.query) {
        return Tile::new(found);
    }
    // Node's `fetch` sends `Sec-Fetch-Mode`, so that one proves nothing.
    let is_browser =
        request.headers.contains_key(ORIGIN) || request.headers.contains_key("sec-fetch-site");
    Tile {
        selector: if is_browser { BROWSER } else { 0 },
        vary: Some("Origin, Sec-Fetch-Site"),
        ..Tile::new(found)
    }
}

/// Whether a query is WMS's or that of an ArcGIS export, whose replies have the size that it names.
fn asks_for_a_size(query: &str) -> bool {
    let mut names = query
        .split('&')
        .filter_map(|pair| Some(pair.split_once('=')?.0));
    names.any(|name| name.eq_ignore_ascii_case("width") || name.eq_ignore_ascii_case("size"))
}

impl PictureLadder {
    fn thin_for(&self, original: &[u8], profile: Profile) -> [Rung; 4] {
        match imagery::thin(original, profile, &self.limits) {
            Ok(rungs) => rungs.map(|rung| {
                rung.map_or(Rung::NoGain, |rung| Rung::Made {
                    tile: rung.bytes.into(),
                    quality: Quality::Psnr(rung.psnr),
                })
            }),
            Err(why) => std::array::from_fn(|_| Rung::Rejected(why.clone())),
        }
    }
}

impl Ladder for PictureLadder {
    fn thin(&self, original: &Bytes) -> [Rung; 4] {
        self.thin_for(
            original,
            if self.keep_format {
                Profile::SameFormat
            } else {
                Profile::AnyClient
            },
        )
    }

    fn has_alternative(&self, selector: u32) -> bool {
        selector == BROWSER && !self.keep_format
    }

    fn thin_alternative(&self, original: &Bytes) -> [Rung; 4] {
        self.thin_for(original, Profile::Browser)
    }

    fn subject(&self) -> Subject {
        Subject::Picture
    }

    fn media_type(&self, rung: &Rope) -> Option<&'static str> {
        Image::sniff(&rung.to_bytes()).map(Image::media_type)
    }

    fn fingerprint(&self) -> u64 {
        xxh3_64(&[REVISION, self.keep_format.into()])
    }

    fn keeps_original(&self, _: u32) -> bool {
        true
    }
}
