//! The capabilities documents of WMS and WMTS, as far as their links go. The bytes are not decoded,
//! so a document stays in whichever ASCII-compatible encoding it came.

use std::ops::Range;

use memchr::memmem;
use quick_xml::escape::{escape, unescape};

const LINK_ATTRIBUTES: [&str; 3] = ["href", "template", "onlineResource"];

/// Whether `body` begins like a capabilities document.
pub fn is_capabilities(body: &[u8]) -> bool {
    let start = &body[..body.len().min(4096)];
    let mut tags = start
        .split(|&byte| byte == b'<')
        .skip(1)
        .filter(|tag| tag.first().is_some_and(u8::is_ascii_alphabetic));
    let root = tags.next().and_then(|tag| {
        tag.split(|byte| byte.is_ascii_whitespace() || *byte == b'>')
            .next()
    });
    root.is_some_and(|name| name.ends_with(b"Capabilities"))
}

/// The document with each link replaced that `relink` has another for. `None` once that is
/// longer than `most` bytes.
pub fn relinked(
    document: &[u8],
    most: usize,
    relink: impl Fn(&str) -> Option<String>,
) -> Option<Vec<u8>> {
    let mut places: Vec<_> = LINK_ATTRIBUTES
        .iter()
        .flat_map(|name| {
            memmem::find_iter(document, name).filter_map(|at| value(document, at + name.len()))
        })
        .collect();
    places.sort_by_key(|place| place.start);
    let (mut out, mut copied) = (Vec::with_capacity(document.len()), 0);
    for place in places {
        let link = str::from_utf8(&document[place.clone()])
            .ok()
            .and_then(|text| unescape(text).ok());
        if let Some(link) = link
            .filter(|_| place.start >= copied)
            .and_then(|link| relink(&link))
        {
            out.extend_from_slice(&document[copied..place.start]);
            out.extend_from_slice(escape(&link).as_bytes());
            copied = place.end;
        }
        if out.len() > most {
            return None;
        }
    }
    out.extend_from_slice(&document[copied..]);
    Some(out)
}

/// Where the value lies of an attribute whose name ends at `at`.
fn value(document: &[u8], at: usize) -> Option<Range<usize>> {
    const MAX_LINK: usize = 8192;
    let rest = document[at..]
        .trim_ascii_start()
        .strip_prefix(b"=")?
        .trim_ascii_start();
    let (&quote, rest) = rest
        .split_first()
        .filter(|(quote, _)| b"\"'".contains(quote))?;
    let start = document.len() - rest.len();
    Some(start..start + memchr::memchr(quote, &rest[..rest.len().min(MAX_LINK)])?)
}
