//! The bodies that go out: one rung, cut for a request and compressed.

use std::sync::OnceLock;

use http::{HeaderName, HeaderValue};

use super::rung::Quality;
use crate::http::coding::Coding;
use crate::http::rope::Rope;

/// What tells the variants of one original apart.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct VariantKey {
    pub rung: u8,
    pub selector: u32,
    /// The coding that the client would like.
    pub coding: Coding,
}

/// A body that is ready to be sent.
pub struct Variant {
    pub key: VariantKey,
    pub body: Rope,
    /// The coding of `body`, which is none where compression gains nothing.
    pub coding: Coding,
    pub quality: Quality,
    /// Room for the headers that every reply with this body has.
    pub headers: OnceLock<Box<[(HeaderName, HeaderValue)]>>,
}

impl Variant {
    pub(super) fn new(key: VariantKey, body: Rope, coding: Coding, quality: Quality) -> Self {
        Self {
            key,
            body,
            coding,
            quality,
            headers: OnceLock::new(),
        }
    }
}
