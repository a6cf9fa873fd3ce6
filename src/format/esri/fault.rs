//! Errors as ArcGIS Server sends them, usually with status 200: JSON, JSONP or a page of HTML.

use serde_json::{Value, json};

use crate::format::{Limits, text};

/// Real errors are short, and a long body is not worth searching.
const LONGEST: usize = 64 << 10;

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Fault {
    /// Mostly an HTTP status; 498 and 499 ask for a token. A page of HTML may name none.
    pub code: Option<i64>,
    pub message: String,
    pub details: Vec<String>,
}

impl Fault {
    /// The error that `body` is, if it is one.
    pub fn find(body: &[u8]) -> Option<Self> {
        if body.len() > LONGEST {
            return None;
        }
        let text = text::decode(body).unwrap_or_else(|_| String::from_utf8_lossy(body));
        match text.trim() {
            page if page.starts_with('<') => Some(Self::from_html(page)),
            other => Self::from_json(without_callback(other)?),
        }
    }

    /// The form that Esri's clients look for, whatever form the error came in.
    pub fn to_json(&self) -> String {
        json!({ "error": { "code": self.code, "message": self.message, "details": self.details } })
            .to_string()
    }

    fn from_json(text: &str) -> Option<Self> {
        let document = text::json(text.as_bytes(), &Limits::default()).ok()?;
        let error = document.get("error").filter(|error| error.is_object())?;
        let code = &error["code"];
        let details = error["details"].as_array().into_iter().flatten();
        Some(Self {
            code: code.as_i64().or_else(|| code.as_str()?.parse().ok()),
            message: error["message"].as_str().unwrap_or_default().to_owned(),
            details: details
                .filter_map(Value::as_str)
                .map(str::to_owned)
                .collect(),
        })
    }

    /// The pages say `Error: Invalid Token` and `Code: 498`, amid markup that varies by version.
    fn from_html(page: &str) -> Self {
        let words: Vec<&str> = page
            .split('<')
            .filter_map(|piece| piece.split_once('>'))
            .filter(|(tag, _)| !tag.starts_with("style") && !tag.starts_with("script"))
            .flat_map(|(_, text)| text.split_whitespace())
            .collect();
        let numbers = |from: usize| {
            let pieces = words[from..]
                .iter()
                .flat_map(|word| word.split(|c: char| !c.is_alphanumeric()));
            pieces
                .filter_map(|piece| piece.parse().ok())
                .find(|code| (400..600).contains(code))
        };
        let label = words
            .iter()
            .position(|word| word.to_ascii_lowercase().starts_with("code"));
        Self {
            code: label.and_then(numbers).or_else(|| numbers(0)),
            message: words.join(" ").chars().take(300).collect(),
            details: Vec::new(),
        }
    }
}

/// The object inside `callback({...});`, or the text itself if it is an object.
fn without_callback(text: &str) -> Option<&str> {
    let (start, end) = (text.find('{')?, text.rfind('}')?);
    (start == 0 || text[..start].trim_end().ends_with('(')).then(|| text.get(start..=end))?
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_code_is_found_in_every_form() {
        for body in [
            r#"{"error":{"code":498,"message":"Invalid Token","details":[]}}"#,
            "\u{feff}\r\n{\r\n \"error\" : {\"message\": \"Invalid Token\",\n\"code\" : \"498\"}}",
            r#"/**/ dojo.io.script.cb_7 ({"error": {"code": 498, "message": "Invalid Token"}});"#,
            "<html><style>p { width: 500 }</style><h2>Server 404b</h2><b>Error: </b>Invalid Token<br/><b>Code: </b>498</html>",
            "<!DOCTYPE html><title>Error 498: Invalid Token</title>",
        ] {
            let fault = Fault::find(body.as_bytes()).unwrap();
            assert_eq!(fault.code, Some(498), "{body}");
            assert!(fault.message.contains("Invalid Token"), "{body}");
            assert_eq!(Fault::find(fault.to_json().as_bytes()), Some(fault));
        }
    }

    #[test]
    fn other_bodies_are_no_errors() {
        for body in [
            &br#"{"valid":true,"error":null}"#[..],
            b"CntZImage {}",
            b"}{",
            b"(}({",
            b"",
        ] {
            assert_eq!(Fault::find(body), None);
        }
    }
}
