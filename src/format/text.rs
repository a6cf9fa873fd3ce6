//! Text as people save it, and JSON read within a depth limit.

use serde_json::Value;

use super::{Error, Limits};
pub use crate::runtime::decode::{decode, decode_or};

/// A document is in memory this many times at once: as it came, parsed, rewritten and compressed.
const COPIES: u64 = 4;
/// A list of URL templates names mirrors, and one of extensions has a handful.
const MAX_LISTED: usize = 32;
/// More than servers take in a request's line.
const MAX_LINK: usize = 16 << 10;

/// Parses JSON. Key order and the spelling of numbers survive a round trip.
pub fn json(bytes: &[u8], limits: &Limits) -> Result<Value, Error> {
    check_length(bytes.len(), limits)?;
    let text = decode(bytes)?;
    check_json(&text, limits)?;
    serde_json::from_str(&text).map_err(|cause| Error::malformed(format!("not JSON: {cause}")))
}

/// Refuses a document whose text alone would take too much memory to work on.
pub fn check_length(length: usize, limits: &Limits) -> Result<(), Error> {
    limits.check_size("the parsed document", length as u64 * COPIES)
}

/// The first strings of the list `name`. Requests work on each, so there are few, and none is long.
pub fn listed(document: &Value, name: &str) -> Result<Vec<String>, Error> {
    let list = document[name].as_array().into_iter().flatten();
    let strings = list.filter_map(Value::as_str).take(MAX_LISTED);
    strings.map(|text| link(text, name)).collect()
}

/// The `text` of the field `name`, if it is short enough to be part of a request.
pub fn link(text: &str, name: &str) -> Result<String, Error> {
    if text.len() > MAX_LINK {
        return Err(Error::malformed(format!(
            "`{name}` has a value of {} bytes; no more than {MAX_LINK} fit in a request",
            text.len()
        )));
    }
    Ok(text.to_owned())
}

/// Bounds the nesting, and the memory of the tree: two bytes of text can make one node.
fn check_json(text: &str, limits: &Limits) -> Result<(), Error> {
    const NODE: u64 = size_of::<Value>() as u64 + 32;
    let (mut depth, mut nodes) = (0usize, 0u64);
    let (mut in_string, mut escaped) = (false, false);
    for byte in text.bytes() {
        match byte {
            _ if escaped => escaped = false,
            b'\\' if in_string => escaped = true,
            b'"' => in_string = !in_string,
            _ if in_string => {}
            b'[' | b'{' => {
                depth += 1;
                nodes += 2;
                limits.check_depth("the nesting of the JSON document", depth)?;
            }
            b']' | b'}' => depth = depth.saturating_sub(1),
            b',' => nodes += 1,
            _ => {}
        }
    }
    limits.check_size("the parsed JSON document", nodes * NODE)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_unicode_form_gives_the_same_document() {
        let text = "{\r\n\"name\": \"Zürich\"}";
        let marked = format!("\u{feff}{text}");
        let utf16 = |text: &str, order: fn(u16) -> [u8; 2]| {
            text.encode_utf16().flat_map(order).collect::<Vec<_>>()
        };
        for bytes in [
            text.into(),
            marked.clone().into_bytes(),
            utf16(&marked, u16::to_le_bytes),
            utf16(&marked, u16::to_be_bytes),
            utf16(text, u16::to_le_bytes),
            utf16(text, u16::to_be_bytes),
        ] {
            assert_eq!(json(&bytes, &Limits::default()).unwrap()["name"], "Zürich");
        }
    }

    #[test]
    fn a_code_page_is_refused_with_its_line() {
        let error = decode(b"a = 1\nb = \"Z\xfcrich\"").unwrap_err();
        assert_eq!(
            error.to_string(),
            "line 2 is not valid UTF-8; save the text as UTF-8"
        );
    }

    #[test]
    fn one_long_string_counts_as_well_as_many_values() {
        let limits = Limits {
            inflated: 4000,
            ..Limits::default()
        };
        let string = |length| format!("\"{}\"", "a".repeat(length));
        assert!(json(string(998).as_bytes(), &limits).is_ok());
        for text in [string(999), format!("[{}0]", "0,".repeat(100))] {
            let error = json(text.as_bytes(), &limits).unwrap_err();
            assert!(error.to_string().contains("`limits.inflated`"), "{error}");
        }
    }

    #[test]
    fn depth_counts_brackets_outside_strings() {
        let nested = |depth| format!(r#"{}"\"[[["{}"#, "[".repeat(depth), "]".repeat(depth));
        assert!(json(nested(64).as_bytes(), &Limits::default()).is_ok());
        let error = json(nested(65).as_bytes(), &Limits::default()).unwrap_err();
        assert!(error.to_string().contains("`limits.depth`"), "{error}");
    }
}
