//! What the operator adds to upstream requests, and keeping it from clients.

use bytes::Bytes;
use http::HeaderMap;
use url::{Url, form_urlencoded};

use super::split_target;

/// A value this long is taken for a secret whatever its name, if it looks like one.
const LONG: usize = 16;

/// A secret this long is in no document by chance.
const DISTINCTIVE: usize = 8;
const TELLING_NAMES: [&str; 7] = ["token", "key", "secret", "pass", "sig", "auth", "cookie"];

/// What the operator adds to upstream requests.
#[derive(Debug, Clone, Default)]
pub struct Secrets {
    pub headers: HeaderMap,
    query: Vec<(String, String)>,
    /// Every spelling in which an upstream might repeat one.
    spellings: Vec<String>,
}

impl Secrets {
    pub fn new(headers: HeaderMap, query: Vec<(String, String)>) -> Self {
        let in_headers = headers.iter().filter_map(|(name, value)| {
            // The last word, so that the token of `Bearer TOKEN` is found alone too.
            Some((name.as_str(), value.to_str().ok()?.rsplit(' ').next()?))
        });

        let in_query = query
            .iter()
            .map(|(name, value)| (name.as_str(), value.as_str()));
        let secret = in_headers
            .filter(|(name, _)| is_telling(name))
            .chain(in_query.filter(|(name, value)| is_telling(name) || looks_random(value)));
        let spell = |(_, value): (_, &str)| {
            [
                value.to_owned(),
                form_urlencoded::byte_serialize(value.as_bytes()).collect(),
                value.replace('/', "\\/"),
            ]
        };
        let mut spellings: Vec<_> = secret
            .flat_map(spell)
            .filter(|spelling| spelling.len() > 2)
            .collect();
        spellings.dedup();
        Self {
            headers,
            query,
            spellings,
        }
    }

    /// Adds the operator's parameters, in place of any that have their names.
    pub fn sign(&self, url: &mut Url) {
        if !self.query.is_empty() {
            let others = self.others(url.query().unwrap_or_default());
            url.set_query(Some(&others));
            url.query_pairs_mut().extend_pairs(&self.query);
        }
    }

    /// `target` without the operator's parameters.
    pub fn unsign(&self, target: &str) -> String {
        let (path, query) = split_target(target);
        match self.others(query) {
            others if others.is_empty() => path.to_owned(),
            others => format!("{path}?{others}"),
        }
    }

    /// Whether there is nothing to keep from clients.
    pub fn is_empty(&self) -> bool {
        self.spellings.is_empty()
    }

    /// Redacts the secrets in something that the upstream wrote.
    pub fn redact(&self, text: Bytes) -> Bytes {
        self.redact_where(text, |_, _| true)
    }

    /// Like [`Self::redact`], but a secret that could be a plain word or number is redacted only where
    /// it is the value of a parameter or of a field with a telling name.
    pub fn redact_document(&self, text: Bytes) -> Bytes {
        self.redact_where(text, |before, secret| {
            let is_plain =
                secret.bytes().all(|byte| byte.is_ascii_lowercase()) && secret.len() < LONG;
            let name = String::from_utf8_lossy(&before[before.len().saturating_sub(24)..])
                .to_ascii_lowercase();
            let name = name.replace("%3d", "=");
            let field = name.trim_end_matches(['=', ':', '"', ' ']);
            let last_word = field
                .rsplit(['?', '&', '"', ' '])
                .next()
                .unwrap_or_default();
            (secret.len() >= DISTINCTIVE && !is_plain)
                || (field.len() < name.len() && (is_telling(last_word) || last_word == "bearer"))
        })
    }

    /// `is_meant` is given the text before a secret, and the secret.
    fn redact_where(&self, mut text: Bytes, is_meant: impl Fn(&[u8], &str) -> bool) -> Bytes {
        for secret in &self.spellings {
            let places: Vec<_> = memchr::memmem::find_iter(&text, secret)
                .filter(|&at| is_meant(&text[..at], secret))
                .collect();
            if !places.is_empty() {
                let mut clean = text.to_vec();
                for at in places {
                    clean[at..at + secret.len()].fill(b'x');
                }
                text = clean.into();
            }
        }
        text
    }

    fn others(&self, query: &str) -> String {
        let ours = |pair: &str| {
            let name = form_urlencoded::parse(pair.as_bytes())
                .next()
                .unwrap_or_default()
                .0;
            self.query
                .iter()
                .any(|(ours, _)| ours.eq_ignore_ascii_case(&name))
        };
        query
            .split('&')
            .filter(|pair| !pair.is_empty() && !ours(pair))
            .collect::<Vec<_>>()
            .join("&")
    }
}

fn is_telling(name: &str) -> bool {
    TELLING_NAMES
        .iter()
        .any(|part| name.to_ascii_lowercase().contains(part))
}

/// Whether a value is a long run of mixed letters and digits, unlike a word, a list or a URL.
fn looks_random(value: &str) -> bool {
    let is_mixed = |run: &str| {
        let has = |kind: fn(&u8) -> bool| usize::from(run.as_bytes().iter().any(kind));
        has(u8::is_ascii_digit) + has(u8::is_ascii_lowercase) + has(u8::is_ascii_uppercase) >= 2
    };
    let is_hex = value
        .bytes()
        .all(|byte| byte.is_ascii_hexdigit() || byte == b'-');
    let mut runs = value.split(|c: char| !c.is_ascii_alphanumeric());
    value.len() >= LONG && (is_hex || runs.any(|run| run.len() >= LONG - 4 && is_mixed(run)))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::http::headers::from_pairs;

    #[test]
    fn a_token_goes_up_and_never_comes_down() {
        let query =
            [("token", "a/b+c"), ("f", "json")].map(|(name, value)| (name.into(), value.into()));
        let secrets = Secrets::new(
            from_pairs(&[("authorization", "Bearer hunter2")]),
            query.into(),
        );
        let mut url = "http://a.example/x?Token=theirs&v=1".parse().unwrap();
        secrets.sign(&mut url);
        assert_eq!(url.query(), Some("v=1&token=a%2Fb%2Bc&f=json"));
        assert_eq!(
            secrets.unsign("/{z}?token=a%2Fb%2Bc&v={version}"),
            "/{z}?v={version}"
        );
        assert_eq!(
            secrets.redact("json a/b+c a%2Fb%2Bc hunter2".into()),
            "json xxxxx xxxxxxxxx xxxxxxx"
        );
    }

    #[test]
    fn redaction_leaves_a_documents_own_words() {
        let query = [
            ("extensions", "octvertexnormals"),
            ("key", "tiles"),
            ("sig", "256"),
            ("id", "Zq81xk20PPa9c7dd"),
        ];
        let secrets = Secrets::new(
            HeaderMap::new(),
            query
                .map(|(name, value)| (name.into(), value.into()))
                .into(),
        );
        let document = r#"{"extensions":["octvertexnormals"],"tiles":["a?key=tiles&sig=256"],"size":256,"x":"Zq81xk20PPa9c7dd"}"#;
        let redacted = r#"{"extensions":["octvertexnormals"],"tiles":["a?key=xxxxx&sig=xxx"],"size":256,"x":"xxxxxxxxxxxxxxxx"}"#;
        assert_eq!(secrets.redact_document(document.into()), redacted);
    }
}
