//! The syntax of HTTP header fields, as far as more than one module needs it.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use http::header::{AsHeaderName, CONNECTION, DATE, RETRY_AFTER};
use http::{HeaderMap, HeaderName, HeaderValue};

pub const CACHE_STATUS: HeaderName = HeaderName::from_static("cache-status");
pub const DOWNLINK: HeaderName = HeaderName::from_static("downlink");
pub const SAVE_DATA: HeaderName = HeaderName::from_static("save-data");
pub const TERRAIN_DETAIL: HeaderName = HeaderName::from_static("terrain-detail");
pub const X_ESRI_AUTHORIZATION: HeaderName = HeaderName::from_static("x-esri-authorization");
pub const X_API_KEY: HeaderName = HeaderName::from_static("x-api-key");

/// RFC 9110, section 7.6.1, and RFC 9111, section 3.1.
const HOP_BY_HOP: [&str; 10] = [
    "connection",
    "keep-alive",
    "proxy-authenticate",
    "proxy-authentication-info",
    "proxy-authorization",
    "proxy-connection",
    "te",
    "trailer",
    "transfer-encoding",
    "upgrade",
];

/// The first line of a field, if it is ASCII.
pub fn text(headers: &HeaderMap, name: impl AsHeaderName) -> Option<&str> {
    headers.get(name)?.to_str().ok()
}

/// The members of a comma-separated field, over all its lines.
pub fn list(headers: &HeaderMap, name: impl AsHeaderName) -> impl Iterator<Item = &str> {
    let lines = headers.get_all(name).into_iter();
    lines
        .filter_map(|line| str::from_utf8(line.as_bytes()).ok())
        .flat_map(|line| split(line, ','))
}

/// Splits at each `separator` outside quotes, trims, and drops what is then empty.
pub fn split(text: &str, separator: char) -> impl Iterator<Item = &str> {
    let (mut quoted, mut escaped) = (false, false);
    let splits_here = move |c| {
        quoted ^= c == '"' && !escaped;
        escaped = quoted && c == '\\' && !escaped;
        c == separator && !quoted
    };
    text.split(splits_here)
        .map(str::trim)
        .filter(|member| !member.is_empty())
}

/// Splits `name=value`, and takes the quotes off the value.
pub fn parameter(member: &str) -> (&str, Option<&str>) {
    match member.split_once('=') {
        Some((name, value)) => (
            name,
            Some(
                value
                    .strip_prefix('"')
                    .and_then(|rest| rest.strip_suffix('"'))
                    .unwrap_or(value),
            ),
        ),
        None => (member, None),
    }
}

/// A date field in seconds since 1970. RFC 9111, section 4.2, asks caches to ignore its case.
pub fn date(headers: &HeaderMap, name: HeaderName) -> Option<u64> {
    let mut lines = headers.get_all(name).into_iter();
    let (text, None) = (lines.next()?.to_str().ok()?, lines.next()) else {
        return None;
    };
    let time =
        httpdate::parse_http_date(text).or_else(|_| httpdate::parse_http_date(&usual_case(text)));
    Some(time.ok()?.duration_since(UNIX_EPOCH).ok()?.as_secs())
}

/// How long `Retry-After` asks to wait, be it in seconds or until a date.
pub fn retry_after(headers: &HeaderMap) -> Option<Duration> {
    if let Ok(seconds) = text(headers, RETRY_AFTER)?.trim().parse::<u32>() {
        return Some(Duration::from_secs(seconds.into()));
    }
    let now = SystemTime::now().duration_since(UNIX_EPOCH).ok()?.as_secs();
    let sent = date(headers, DATE).unwrap_or(now);
    Some(Duration::from_secs(
        date(headers, RETRY_AFTER)?.saturating_sub(sent),
    ))
}

/// The bytes that a 206 holds, and the length of the whole.
pub fn content_range(headers: &HeaderMap) -> Option<(std::ops::Range<u64>, u64)> {
    let (range, length) = text(headers, http::header::CONTENT_RANGE)?
        .strip_prefix("bytes")?
        .split_once('/')?;
    let (first, last) = range.split_once('-')?;
    let [first, last, length] =
        [first, last, length].map(|number| number.trim().parse::<u64>().ok());
    (first? <= last? && last? < length?).then_some((first?..last?.checked_add(1)?, length?))
}

fn usual_case(date: &str) -> String {
    let mut starts_word = true;
    let recase = |c: char| match std::mem::replace(&mut starts_word, !c.is_ascii_alphabetic()) {
        true => c.to_ascii_uppercase(),
        false => c.to_ascii_lowercase(),
    };
    date.chars()
        .map(recase)
        .collect::<String>()
        .replace("Gmt", "GMT")
}

pub fn date_value(time: SystemTime) -> HeaderValue {
    let latest = UNIX_EPOCH + Duration::from_secs(253_402_300_799);
    value(httpdate::fmt_http_date(time.clamp(UNIX_EPOCH, latest)))
}

/// A value that this program composed. Should it hold a control character, it is left empty.
pub fn value(text: String) -> HeaderValue {
    HeaderValue::try_from(text).unwrap_or(HeaderValue::from_static(""))
}

/// Whether a request has only fields that clients send with every request. It then states no
/// condition, range or preference, and has no credentials, so a hit need not look for each of those.
pub fn is_plain(request: &HeaderMap) -> bool {
    request.keys().all(|name| match name.as_str() {
        "host" | "accept" | "accept-encoding" | "accept-language" | "user-agent" | "origin"
        | "referer" | "connection" | "priority" | "te" => true,
        other => other.starts_with("sec-") || other.starts_with("x-forwarded-"),
    })
}

/// Copies the end-to-end fields that `wanted` accepts. The copy owns its bytes, where hyper's
/// values would keep their connection's whole read buffer alive.
pub fn end_to_end(headers: &HeaderMap, wanted: impl Fn(&HeaderName) -> bool) -> HeaderMap {
    let named: Vec<_> = list(headers, CONNECTION).collect();
    let mut copy = HeaderMap::new();
    for (name, line) in headers {
        let this_hop = HOP_BY_HOP
            .iter()
            .chain(&named)
            .any(|hop| hop.eq_ignore_ascii_case(name.as_str()));
        if !this_hop
            && wanted(name)
            && let Ok(line) = HeaderValue::from_bytes(line.as_bytes())
        {
            copy.append(name, line);
        }
    }
    copy
}

/// About what a field takes in memory beside its text.
pub const FIELD_OVERHEAD: usize = 150;

/// The bytes that HTTP/1.1 takes to write the fields.
pub fn wire_size(headers: &HeaderMap) -> usize {
    headers
        .iter()
        .map(|(name, line)| name.as_str().len() + line.len() + ": \r\n".len())
        .sum()
}

/// About the bytes that the fields take in memory.
pub fn memory_size(headers: &HeaderMap) -> usize {
    wire_size(headers) + headers.len() * FIELD_OVERHEAD
}

/// The weak comparison of two entity tags. Some servers send theirs without quotes.
pub fn same_tag(a: &str, b: &str) -> bool {
    let opaque = |tag| str::trim_start_matches(tag, "W/").trim_matches('"');
    opaque(a) == opaque(b)
}

#[cfg(test)]
pub fn from_pairs(pairs: &[(&str, &str)]) -> HeaderMap {
    pairs
        .iter()
        .map(|(name, line)| (name.parse().unwrap(), line.parse().unwrap()))
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_comma_in_quotes_does_not_end_a_member() {
        let headers = from_pairs(&[("x", r#"a="1,\",2", b"#), ("x", ",c")]);
        assert_eq!(
            list(&headers, "x").collect::<Vec<_>>(),
            [r#"a="1,\",2""#, "b", "c"]
        );
    }

    #[test]
    fn fields_named_by_connection_stay_on_their_hop() {
        let headers = from_pairs(&[
            ("connection", "X-Hop"),
            ("x-hop", "1"),
            ("te", "trailers"),
            ("x-end", "2"),
        ]);
        assert_eq!(
            end_to_end(&headers, |_| true),
            from_pairs(&[("x-end", "2")])
        );
    }

    #[test]
    fn dates_are_read_in_any_case_but_only_in_gmt() {
        let read = |text| date(&from_pairs(&[("date", text)]), DATE);
        assert_eq!(read("THU, 01 jAN 1970 00:01:00 gmt"), Some(60));
        assert_eq!(read("Thu, 01 Jan 1970 00:01:00 UTC"), None);
    }
}
