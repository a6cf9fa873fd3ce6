//! An original's bytes, in the form that takes least memory.

use bytes::Bytes;

use crate::http::coding;
use crate::runtime::decode::Limits;

/// A tile that came gzipped stays so. That is a third of the size, and what most clients are sent.
#[derive(Clone, PartialEq, Eq)]
pub struct Body {
    stored: Bytes,
    /// The length of the plain bytes, if `stored` is their gzip.
    inflated: Option<usize>,
}

impl Body {
    pub(super) fn of_plain(plain: Bytes) -> Self {
        Self {
            stored: plain,
            inflated: None,
        }
    }

    /// `gzip` must be known to inflate to `length` bytes.
    pub(super) fn of_gzip(gzip: Bytes, length: usize) -> Self {
        Self {
            stored: gzip,
            inflated: Some(length),
        }
    }

    /// The bytes with no content coding. This inflates a body that is kept gzipped.
    pub fn plain(&self) -> Bytes {
        let Some(inflated) = self.inflated else {
            return self.stored.clone();
        };
        let limits = Limits {
            inflated,
            ..Limits::default()
        };
        coding::gunzip(&self.stored, &limits)
            .expect("the body has been inflated before")
            .into()
    }

    pub fn plain_length(&self) -> usize {
        self.inflated.unwrap_or(self.stored.len())
    }

    pub fn gzip(&self) -> Option<&Bytes> {
        self.inflated.map(|_| &self.stored)
    }

    pub fn stored(&self) -> &Bytes {
        &self.stored
    }
}
