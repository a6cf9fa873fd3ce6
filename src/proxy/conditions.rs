//! What a request's headers ask of its reply: codings, conditions and ranges.

use std::ops::Range;

use http::header::{
    ACCEPT_ENCODING, DATE, ETAG, IF_MATCH, IF_MODIFIED_SINCE, IF_NONE_MATCH, IF_RANGE,
    LAST_MODIFIED, RANGE,
};
use http::request::Parts;
use http::{HeaderMap, Method, Version};

use crate::http::coding::Coding;
use crate::http::headers;

/// How much a client likes each coding, from 0 to 1.
#[derive(Debug, Clone, Copy)]
pub struct Codings {
    gzip: f32,
    brotli: f32,
}

/// What `Range` asks for.
#[derive(Debug, PartialEq, Eq)]
pub enum ByteRange {
    All,
    Part(Range<usize>),
    Unsatisfiable,
}

impl Codings {
    pub fn read(request: &HeaderMap) -> Self {
        let (mut gzip, mut brotli, mut others) = (None, None, 0.0);
        for member in request
            .get_all(ACCEPT_ENCODING)
            .into_iter()
            .flat_map(|line| line.as_bytes().split(|&byte| byte == b','))
        {
            let mut parts = member.split(|&byte| byte == b';').map(<[u8]>::trim_ascii);
            let name = parts.next().unwrap_or_default();
            let weight = parts.find_map(|part| {
                str::from_utf8(part.strip_prefix(b"q=").or(part.strip_prefix(b"Q="))?)
                    .ok()?
                    .parse()
                    .ok()
            });
            match name {
                _ if name.eq_ignore_ascii_case(b"gzip") || name.eq_ignore_ascii_case(b"x-gzip") => {
                    gzip = weight.or(Some(1.0))
                }
                _ if name.eq_ignore_ascii_case(b"br") => brotli = weight.or(Some(1.0)),
                b"*" => others = weight.unwrap_or(1.0),
                _ => {}
            }
        }
        Self {
            gzip: gzip.unwrap_or(others),
            brotli: brotli.unwrap_or(0.0),
        }
    }

    pub fn best(self) -> Coding {
        match () {
            () if self.brotli > 0.0 && self.brotli >= self.gzip => Coding::Brotli,
            () if self.gzip > 0.0 => Coding::Gzip,
            () => Coding::Identity,
        }
    }

    pub fn accept(self, coding: Coding) -> bool {
        match coding {
            Coding::Identity => true,
            Coding::Gzip => self.gzip > 0.0,
            Coding::Brotli => self.brotli > 0.0,
        }
    }
}

/// Whether a reply can begin before its length and validators are known. HTTP/1.0 cannot tell a
/// body that was aborted from one that ended.
pub fn allow_streaming(head: &Parts) -> bool {
    let conditional = [RANGE, IF_NONE_MATCH, IF_MODIFIED_SINCE, IF_MATCH]
        .into_iter()
        .any(|name| head.headers.contains_key(name));
    head.method == Method::GET && head.version >= Version::HTTP_11 && !conditional
}

/// RFC 9111, section 4.3.2.
pub fn is_not_modified(request: &HeaderMap, reply: &HeaderMap) -> bool {
    if request.contains_key(IF_NONE_MATCH) {
        let current = headers::text(reply, ETAG);
        return headers::list(request, IF_NONE_MATCH).any(|held| {
            held == "*" || current.is_some_and(|current| headers::same_tag(held, current))
        });
    }
    let Some(since) = headers::date(request, IF_MODIFIED_SINCE) else {
        return false;
    };
    headers::date(reply, LAST_MODIFIED)
        .or_else(|| headers::date(reply, DATE))
        .is_some_and(|modified| modified <= since)
}

/// The part that `Range` asks for. Several ranges, or a malformed one, get the whole.
pub fn byte_range(request: &HeaderMap, reply: &HeaderMap, length: usize) -> ByteRange {
    let bounds = headers::text(request, RANGE)
        .and_then(|range| range.strip_prefix("bytes=")?.trim().split_once('-'));
    let still_current = |held: &http::HeaderValue| {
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::http::headers::from_pairs;

    #[test]
    fn a_client_gets_the_coding_that_it_likes_best() {
        for (field, coding) in [
            ("identity", Coding::Identity),
            ("gzip;q=0", Coding::Identity),
            ("*, gzip; q=0", Coding::Identity),
            ("*", Coding::Gzip),
            ("GZip, br;q=0.5", Coding::Gzip),
            ("gzip, deflate, br, zstd", Coding::Brotli),
        ] {
            assert_eq!(
                Codings::read(&from_pairs(&[("accept-encoding", field)])).best(),
                coding,
                "{field}"
            );
        }
    }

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
