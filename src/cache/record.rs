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

use super::freshness::unix_time;
use super::vary::Selection;
use super::{Entry, Rung};

const FORMAT: u8 = 1;
/// More than any reply has, and far fewer than would make a `HeaderMap` panic.
const MOST_FIELDS: usize = 4096;

pub struct Stored {
    pub status: StatusCode,
    pub headers: HeaderMap,
    pub selection: Selection,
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

#[derive(Serialize, Deserialize)]
struct RungsHead {
    /// Stands for the original's bytes and the settings that the rungs were made with.
    basis: u64,
    rungs: [RungHead; 4],
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum RungHead {
    /// The error is the bits of a float, which JSON would round.
    Made {
        length: usize,
        max_error: Option<u64>,
    },
    NoGain,
    Rejected(String),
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
        read::<OriginalHead>(record).filter(|(head, _)| head.headers.len() <= MOST_FIELDS)?;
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
        selection: Selection(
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

pub fn write_rungs(basis: u64, rungs: &[Rung; 4]) -> Bytes {
    let mut pieces = Vec::new();
    let rungs = rungs.each_ref().map(|rung| match rung {
        Rung::Made { tile, max_error } => {
            pieces.extend(tile.pieces());
            RungHead::Made {
                length: tile.len(),
                max_error: max_error.map(f64::to_bits),
            }
        }
        Rung::NoGain => RungHead::NoGain,
        Rung::Rejected(why) => RungHead::Rejected(why.clone()),
    });
    write(&RungsHead { basis, rungs }, pieces)
}

/// `None` also for the rungs of another original, or those made with other settings.
pub fn read_rungs(basis: u64, record: Bytes) -> Option<[Rung; 4]> {
    let (head, mut bodies) = read::<RungsHead>(record).filter(|(head, _)| head.basis == basis)?;
    let rungs = head.rungs.into_iter().map(|rung| match rung {
        RungHead::Made { length, max_error } => (length <= bodies.len()).then(|| Rung::Made {
            tile: bodies.split_to(length).into(),
            max_error: max_error.map(f64::from_bits),
        }),
        RungHead::NoGain => Some(Rung::NoGain),
        RungHead::Rejected(why) => Some(Rung::Rejected(why)),
    });
    rungs.collect::<Option<Vec<_>>>()?.try_into().ok()
}

fn write<'a>(description: &impl Serialize, bodies: impl IntoIterator<Item = &'a Bytes>) -> Bytes {
    let description = serde_json::to_vec(description).unwrap_or_default();
    let mut record = vec![FORMAT];
    record.put_u32(description.len() as u32);
    record.extend(description);
    bodies
        .into_iter()
        .for_each(|body| record.extend_from_slice(body));
    record.into()
}

fn read<T: DeserializeOwned>(mut record: Bytes) -> Option<(T, Bytes)> {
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

    #[test]
    fn format_1_is_read_as_it_was_first_written() {
        let original = r#"{"status":200,"headers":[["etag","\"ü\""]],"selection":[["foo",null]],"born":0,"version":7}"#;
        let stored = read_original(record(original, "tile")).unwrap();
        assert_eq!(
            (stored.status.as_u16(), stored.version, &stored.body[..]),
            (200, 7, &b"tile"[..])
        );
        assert_eq!(stored.headers["etag"].as_bytes(), b"\"\xfc\"");

        let rungs = r#"{"basis":9,"rungs":[{"made":{"length":2,"max_error":4609434218613702656}},"no_gain",{"rejected":"why"},{"made":{"length":1,"max_error":null}}]}"#;
        let read = read_rungs(9, record(rungs, "abc")).unwrap();
        assert!(
            matches!(&read[0], Rung::Made { tile, max_error: Some(1.5) } if tile.to_bytes() == "ab")
        );
        assert_eq!(write_rungs(9, &read), record(rungs, "abc"));
        assert!(read_rungs(8, record(rungs, "abc")).is_none());
        assert!(read_rungs(9, record(rungs, "ab")).is_none());
    }
}
