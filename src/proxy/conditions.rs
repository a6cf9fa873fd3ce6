//! What a request's headers ask of its reply: codings and conditions.

use http::header::{
    ACCEPT_ENCODING, DATE, ETAG, IF_MATCH, IF_MODIFIED_SINCE, IF_NONE_MATCH, LAST_MODIFIED, RANGE,
};
use http::request::Parts;
use http::{HeaderMap, HeaderValue, Method, Version};

use crate::http::coding::Coding;
use crate::http::headers;

/// How much a client likes each coding, from 0 to 1.
#[derive(Debug, Clone, Copy)]
pub struct Codings {
    gzip: f32,
    brotli: f32,
}

impl Codings {
    pub fn read(request: &HeaderMap) -> Self {
        let mut lines = request
            .get_all(ACCEPT_ENCODING)
            .into_iter()
            .map(HeaderValue::as_bytes);
        // Nearly every client sends one of these.
        match (lines.next(), lines.next()) {
            (Some(b"gzip" | b"gzip, deflate"), None) => Self {
                gzip: 1.0,
                brotli: 0.0,
            },
            (Some(b"gzip, deflate, br" | b"gzip, deflate, br, zstd"), None) => Self {
                gzip: 1.0,
                brotli: 1.0,
            },
            _ => Self::parse(request),
        }
    }

    fn parse(request: &HeaderMap) -> Self {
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
pub fn allow_streaming(head: &Parts, is_plain: bool) -> bool {
    let conditional = !is_plain
        && [RANGE, IF_NONE_MATCH, IF_MODIFIED_SINCE, IF_MATCH]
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
}
