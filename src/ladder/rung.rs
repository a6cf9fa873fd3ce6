//! What a format tells the ladder: how one tile is thinned, and how good each rung is.

use bytes::Bytes;

use crate::cache::Body;
use crate::config::Tier;
use crate::format::{self, Outcome};
use crate::http::rope::Rope;
use crate::tier::Subject;

/// How far a rung is from its original.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Quality {
    /// No point is further off than this many metres.
    MaxError(f64),
    /// A picture's peak signal-to-noise ratio, in decibels.
    Psnr(f64),
    /// Heights whose error is not known, or a picture that is whole.
    Unknown,
}

impl Quality {
    /// Whether it is known to be as good as `tier` demands.
    pub fn meets(self, tier: &Tier) -> bool {
        match self {
            Self::MaxError(error) => tier.max_error.is_none_or(|most| error <= most),
            Self::Psnr(decibels) => tier.min_psnr.is_none_or(|least| decibels >= least),
            Self::Unknown => tier.max_error.is_none(),
        }
    }
}

/// How one tile is thinned. Its methods run on the pool, once for each result.
pub trait Ladder: Send + Sync + 'static {
    /// Makes rungs 1 to 4. The same original must always give the same bytes.
    fn thin(&self, original: &Bytes) -> [Rung; 4];

    /// Whether requests with this selector get a second set of rungs, which is made on its own.
    fn has_alternative(&self, _selector: u32) -> bool {
        false
    }

    /// Makes that second set.
    fn thin_alternative(&self, original: &Bytes) -> [Rung; 4] {
        self.thin(original)
    }

    fn subject(&self) -> Subject {
        Subject::Terrain
    }

    /// The media type of a rung, if that may differ from its original's.
    fn media_type(&self, _rung: &Rope) -> Option<&'static str> {
        None
    }

    /// A hash of whatever the rungs depend on beside the original and the route's keys, such as a
    /// revision of the method or an encoding that a document states. It is part of the ETags of
    /// rungs 1 to 4 and of the key of stored rungs. Zero stands for the first release's rungs.
    fn fingerprint(&self) -> u64 {
        0
    }

    /// Cuts a rung down to what one request wants. `None` leaves it as it is.
    fn select(&self, _cutting: &Selected) -> Result<Option<Rope>, format::Error> {
        Ok(None)
    }

    /// Whether this cut of the original is known to be the original, so that no work is needed.
    fn keeps_original(&self, _cut: u32) -> bool {
        false
    }

    /// Whether `thin` and `selector` only take slices, so that they need neither the pool nor a store.
    fn only_slices(&self) -> bool {
        false
    }

    /// The elevation and error records that a rung goes without.
    fn records_dropped(&self, _rung: u8) -> [u32; 2] {
        [0; 2]
    }
}

/// A rung, and what one request wants of it.
pub struct Selected<'a> {
    pub original: &'a Body,
    /// The rung's bytes. For rung 0 they are the original.
    pub tile: &'a Rope,
    pub rung: u8,
    /// The service's own number for what the request wants. It has few values.
    pub selector: u32,
}

/// One of the rungs 1 to 4.
#[derive(Debug, Clone)]
pub enum Rung {
    Made {
        tile: Rope,
        quality: Quality,
    },
    /// No smaller than the next finer rung, which stands in for it.
    NoGain,
    /// Not safe, for the reason given. The next finer rung stands in for it.
    Rejected(String),
}

impl From<Outcome> for Rung {
    fn from(outcome: Outcome) -> Self {
        match outcome {
            Outcome::Thinned(thinned) => Self::Made {
                tile: thinned.bytes.into(),
                quality: Quality::MaxError(thinned.max_error),
            },
            Outcome::NoGain => Self::NoGain,
            Outcome::Rejected(why) => Self::Rejected(why),
        }
    }
}

/// Thins a tile while it arrives.
pub trait StreamThinner: Send {
    /// Takes the next bytes and appends to `out` those to send.
    fn feed(&mut self, chunk: Bytes, out: &mut Vec<Bytes>) -> Result<(), format::Error>;

    /// The rung that is coming out, once enough has been fed to tell.
    fn rung(&self) -> Option<u8>;
}
