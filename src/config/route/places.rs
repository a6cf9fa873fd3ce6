//! The values of a route's keys that are paths and URLs.

use std::str::FromStr;

use url::Url;

use crate::runtime::units::deserialize_by_parsing;

/// The path at which a route is served, with no slash at its end: `/world`, or empty for `/`.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Mount(String);

impl Mount {
    pub fn prefix(&self) -> &str {
        &self.0
    }

    /// As the config, the logs and the metrics spell it.
    pub fn label(&self) -> &str {
        if self.0.is_empty() { "/" } else { &self.0 }
    }
}

impl FromStr for Mount {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let text = text.trim();
        let odd = |segment| matches!(segment, "" | "." | "..");
        if !text.starts_with('/')
            || text.contains(['?', '#', '\\'])
            || text.trim_end_matches('/').split('/').skip(1).any(odd)
        {
            return Err(format!(
                "{text:?} is not a route's path; write one such as \"/world\" or \"/\""
            ));
        }
        // Clients percent-encode by the rules of URLs, so the same rules give what they will send.
        let url = Url::parse(&format!("http://host{text}")).map_err(|cause| cause.to_string())?;
        Ok(Self(url.path().trim_end_matches('/').to_owned()))
    }
}

/// An `http` or `https` URL.
#[derive(Debug, Clone, PartialEq)]
pub struct WebUrl(pub Url);

impl FromStr for WebUrl {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let url = Url::parse(text.trim()).map_err(|cause| format!("this is not a URL: {cause}"))?;
        if !matches!(url.scheme(), "http" | "https") {
            return Err(format!(
                "the scheme is {}; only http and https are allowed",
                url.scheme()
            ));
        }
        if !url.username().is_empty() || url.password().is_some() {
            return Err(
                "a URL cannot hold a password; put an Authorization header in `upstream_headers`"
                    .into(),
            );
        }
        if text.contains("{z}") {
            return Err("this is a tile template; give the part of the URL before {z}".into());
        }
        Ok(Self(url))
    }
}

/// A web origin, as browsers send it, or `*`.
#[derive(Debug, Clone, PartialEq)]
pub struct Origin(pub String);

impl FromStr for Origin {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text.parse() {
            Ok(WebUrl(url)) if url.path() == "/" => Ok(Self(url.origin().ascii_serialization())),
            _ if text == "*" => Ok(Self(text.into())),
            _ => Err(format!(
                "{text:?} is not an origin; write one such as \"https://maps.example\", or \"*\""
            )),
        }
    }
}

/// A URL whose path has placeholders such as `{z}`.
#[derive(Debug, Clone, PartialEq)]
pub struct Template {
    /// The part up to the last slash before the first placeholder.
    pub folder: Url,
    /// The rest of the path, from that slash.
    pub pattern: String,
}

impl FromStr for Template {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let path = text.split(['?', '#']).next().unwrap_or_default();
        let slash = path.find('{').and_then(|brace| path[..brace].rfind('/'));
        let (folder, pattern) = path.split_at(slash.ok_or("a template has placeholders in its path, such as https://tiles.example/dem/{z}/{x}/{y}.png")?);
        Ok(Self {
            folder: folder.parse::<WebUrl>()?.0,
            pattern: pattern.to_owned(),
        })
    }
}

deserialize_by_parsing!(Template, Mount, WebUrl, Origin);

/// Whether a name is that of a tileset's document.
pub fn is_document(name: &str) -> bool {
    name.rsplit_once('.').is_some_and(|(_, extension)| {
        ["json", "xml"]
            .iter()
            .any(|known| extension.eq_ignore_ascii_case(known))
    })
}
