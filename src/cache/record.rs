//! Originals and rungs as the stores hold them.
//!
//! A record is a format byte, a JSON description with its length in four bytes before it, and
//! then the bodies. A release reads every format that came before it, and takes one that it does
//! not know for a miss. A new field in the JSON needs no new format if it has a default.

use std::time::Duration;

use bytes::{Buf, BufMut, Bytes};
use http::header::CONTENT_ENCODING;
use http::{HeaderMap, HeaderName, HeaderValue, StatusCode};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use tokio::time::Instant;

use super::Entry;
use super::freshness::unix_time;
use super::vary::VaryKey;

const FORMAT: u8 = 1;
/// More than any reply has, and far fewer than would make a `HeaderMap` panic.
const MAX_FIELDS: usize = 4096;

/// An original as a store gave it back.
pub struct Stored {
    pub status: StatusCode,
    pub headers: HeaderMap,
    pub selection: VaryKey,
    pub age: Duration,
    pub version: u64,
    pub seeded: bool,
    pub body: Bytes,
}

#[derive(Serialize, Deserialize)]
struct OriginalHead {
    status: u16,
    /// Each byte of a value is one character.
    headers: Vec<(String, String)>,
    selection: Vec<(String, Option<String>)>,
    /// When the reply's age was zero, in milliseconds since 1970.
    born: u64,
    version: u64,
    /// Marks a 404 of a seeded area.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    seeded: bool,
}

pub fn write_original(Entry { head, original }: &Entry) -> Bytes {
    let text = |value: &HeaderValue| value.as_bytes().iter().copied().map(char::from).collect();
    // The label of a body that was unwrapped no longer holds. The bytes show whether it is gzip.
    let kept = head
        .headers
        .iter()
        .filter(|(name, _)| *name != CONTENT_ENCODING || !original.unwrapped);
    let description = OriginalHead {
        status: head.status.as_u16(),
        headers: kept
            .map(|(name, value)| (name.to_string(), text(value)))
            .collect(),
        selection: head
            .selection
            .0
            .iter()
            .map(|(name, value)| (name.to_string(), value.clone()))
            .collect(),
        born: unix_time()
            .saturating_sub(head.freshness.age(Instant::now()))
            .as_millis() as u64,
        version: original.version,
        seeded: head.freshness.is_seeded(),
    };
    write(&description, [original.body.stored()])
}

pub fn read_original(record: Bytes) -> Option<Stored> {
    let (head, body) =
        read::<OriginalHead>(record).filter(|(head, _)| head.headers.len() <= MAX_FIELDS)?;
    let header = |(name, text): (String, String)| {
        let bytes: Vec<u8> = text.chars().map(|c| c as u8).collect();
        Some((
            name.parse::<HeaderName>().ok()?,
            HeaderValue::from_bytes(&bytes).ok()?,
        ))
    };
    let field = |(name, value): (String, _)| Some((name.parse().ok()?, value));
    Some(Stored {
        status: StatusCode::from_u16(head.status).ok()?,
        headers: head
            .headers
            .into_iter()
            .map(header)
            .collect::<Option<_>>()?,
        selection: VaryKey(
            head.selection
                .into_iter()
                .map(field)
                .collect::<Option<_>>()?,
        ),
        age: unix_time().saturating_sub(Duration::from_millis(head.born)),
        version: head.version,
        seeded: head.seeded,
        body,
    })
}

/// A record of a description and its bodies.
pub fn write<'a>(
    description: &impl Serialize,
    bodies: impl IntoIterator<Item = &'a Bytes>,
) -> Bytes {
    let description = serde_json::to_vec(description).unwrap_or_default();
    let mut record = vec![FORMAT];
    record.put_u32(description.len() as u32);
    record.extend(description);
    bodies
        .into_iter()
        .for_each(|body| record.extend_from_slice(body));
    record.into()
}

/// The description and the bodies of a record.
pub fn read<T: DeserializeOwned>(mut record: Bytes) -> Option<(T, Bytes)> {
    record
        .try_get_u8()
        .ok()
        .filter(|&format| format == FORMAT)?;
    let length = record.try_get_u32().ok()? as usize;
    let description = serde_json::from_slice(record.get(..length)?).ok()?;
    Some((description, record.slice(length..)))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn record(description: &str, bodies: &str) -> Bytes {
        [
            &[1],
            &(description.len() as u32).to_be_bytes()[..],
            description.as_bytes(),
            bodies.as_bytes(),
        ]
        .concat()
        .into()
    }

    #[test]
    fn a_record_with_endless_headers_is_a_miss() {
        let headers: Vec<_> = (0..40_000).map(|n| (format!("x{n}"), "")).collect();
        let head = serde_json::json!({"status": 200, "headers": headers, "selection": [], "born": 0, "version": 7});
        assert!(read_original(record(&head.to_string(), "tile")).is_none());
    }
}
