//! Requests for a part of a body (RFC 9110, section 14).

use std::ops::Range;

use http::header::{ETAG, IF_RANGE, LAST_MODIFIED, RANGE};
use http::{HeaderMap, HeaderValue};

use super::headers;

/// What `Range` asks for.
#[derive(Debug, PartialEq, Eq)]
pub enum ByteRange {
    All,
    Part(Range<usize>),
    Unsatisfiable,
}

/// The part that `Range` asks for. Several ranges, or a malformed one, get the whole.
pub fn byte_range(request: &HeaderMap, reply: &HeaderMap, length: usize) -> ByteRange {
    let bounds = headers::text(request, RANGE)
        .and_then(|range| range.strip_prefix("bytes=")?.trim().split_once('-'));
    let still_current = |held: &HeaderValue| {
        !held.as_bytes().starts_with(b"W/")
            && [ETAG, LAST_MODIFIED]
                .into_iter()
                .any(|name| reply.get(name) == Some(held))
    };
    let Some((first, last)) = bounds.filter(|_| request.get(IF_RANGE).is_none_or(still_current))
    else {
        return ByteRange::All;
    };
    let number = |text: &str| {
        (!text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit()))
            .then(|| text.parse().unwrap_or(usize::MAX))
    };
    let range = match (number(first), number(last)) {
        (Some(first), Some(last)) if first <= last => first..last.saturating_add(1).min(length),
        (Some(first), None) if last.is_empty() => first..length,
        (None, Some(count)) if first.is_empty() => length.saturating_sub(count)..length,
        _ => return ByteRange::All,
    };
    if range.is_empty() {
        ByteRange::Unsatisfiable
    } else {
        ByteRange::Part(range)
    }
}

/// The `Content-Range` of a part of `length` bytes. An empty part stands for none.
pub fn content_range(part: &Range<usize>, length: usize) -> HeaderValue {
    headers::value(match part.is_empty() {
        true => format!("bytes */{length}"),
        false => format!("bytes {}-{}/{length}", part.start, part.end - 1),
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::http::headers::from_pairs;

    #[test]
    fn ranges_are_clipped_to_the_body() {
        for (field, part) in [
            ("bytes=2-4", ByteRange::Part(2..5)),
            ("bytes=2-99999999999999999999999", ByteRange::Part(2..10)),
            ("bytes=9-", ByteRange::Part(9..10)),
            ("bytes=-30", ByteRange::Part(0..10)),
            ("bytes=10-", ByteRange::Unsatisfiable),
            ("bytes=-0", ByteRange::Unsatisfiable),
            ("bytes=4-2", ByteRange::All),
            ("bytes=0-1,4-5", ByteRange::All),
        ] {
            assert_eq!(
                byte_range(&from_pairs(&[("range", field)]), &HeaderMap::new(), 10),
                part,
                "{field}"
            );
        }
    }
}
