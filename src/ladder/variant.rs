//! The bodies that go out: one rung, cut for a request and compressed.

use std::any::Any;
use std::sync::OnceLock;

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
    /// Where the proxy keeps the headers of its replies with this body.
    pub head: OnceLock<Box<dyn Any + Send + Sync>>,
}

impl Variant {
    pub(super) fn new(key: VariantKey, body: Rope, coding: Coding, quality: Quality) -> Self {
        Self {
            key,
            body,
            coding,
            quality,
            head: OnceLock::new(),
        }
    }
}
