//! The values of a route's keys that are lists and tables.

use std::collections::BTreeMap;

use http::{HeaderMap, HeaderName, HeaderValue, Method, StatusCode};
use serde::Deserialize;

#[derive(Debug, Clone, Default, PartialEq, Deserialize)]
#[serde(try_from = "BTreeMap<String, String>")]
pub struct Headers(pub HeaderMap);

impl TryFrom<BTreeMap<String, String>> for Headers {
    type Error = String;

    fn try_from(pairs: BTreeMap<String, String>) -> Result<Self, String> {
        let header = |(name, value): (String, String)| {
            let mut value = HeaderValue::try_from(value)
                .map_err(|_| format!("the value of `{name}` cannot stand in a header"))?;
            value.set_sensitive(true);
            Ok((
                HeaderName::try_from(&name)
                    .map_err(|_| format!("`{name}` is not a header's name"))?,
                value,
            ))
        };
        pairs
            .into_iter()
            .map(header)
            .collect::<Result<_, String>>()
            .map(Self)
    }
}

/// Query parameters, decoded: from a table, or from a string such as `token=abc&f=json`.
#[derive(Debug, Clone, Default, PartialEq, Deserialize)]
#[serde(try_from = "toml::Value")]
pub struct Query(pub Vec<(String, String)>);

impl TryFrom<toml::Value> for Query {
    type Error = &'static str;

    fn try_from(value: toml::Value) -> Result<Self, Self::Error> {
        let text = |value: toml::Value| {
            value
                .as_str()
                .map_or_else(|| value.to_string(), str::to_owned)
        };
        match value {
            toml::Value::Table(table) => Ok(Self(
                table
                    .into_iter()
                    .map(|(name, value)| (name, text(value)))
                    .collect(),
            )),
            toml::Value::String(query) => {
                let pairs = url::form_urlencoded::parse(query.trim_start_matches('?').as_bytes());
                Ok(Self(pairs.into_owned().collect()))
            }
            _ => Err("`upstream_query` is a table of parameters and their values"),
        }
    }
}

/// The methods that a route takes.
#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(try_from = "Vec<String>")]
pub enum Methods {
    All,
    Listed(Vec<Method>),
}

impl Default for Methods {
    fn default() -> Self {
        Self::Listed(vec![Method::GET, Method::HEAD])
    }
}

impl Methods {
    pub fn allow(&self, method: &Method) -> bool {
        match self {
            Self::All => !matches!(*method, Method::CONNECT | Method::TRACE),
            Self::Listed(methods) => methods.contains(method),
        }
    }

    /// The value of an `Allow` header.
    pub fn list(&self) -> String {
        match self {
            Self::All => "GET, HEAD, POST, PUT, PATCH, DELETE, OPTIONS".into(),
            Self::Listed(methods) => methods
                .iter()
                .map(Method::as_str)
                .collect::<Vec<_>>()
                .join(", "),
        }
    }

    pub fn only_reads(&self) -> bool {
        matches!(self, Self::Listed(methods) if methods.iter().all(|method| matches!(*method, Method::GET | Method::HEAD)))
    }
}

impl TryFrom<Vec<String>> for Methods {
    type Error = String;

    fn try_from(names: Vec<String>) -> Result<Self, String> {
        if names.iter().any(|name| name == "*") {
            return Ok(Self::All);
        }
        let method = |name: &String| match name.trim().to_uppercase().parse() {
            Ok(Method::CONNECT) | Err(_) => {
                Err(format!("{name:?} is not a method that a route can take"))
            }
            Ok(method) => Ok(method),
        };
        names
            .iter()
            .map(method)
            .collect::<Result<_, _>>()
            .map(Self::Listed)
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Deserialize)]
#[serde(try_from = "u16")]
pub struct Status(pub StatusCode);

impl TryFrom<u16> for Status {
    type Error = String;

    fn try_from(code: u16) -> Result<Self, String> {
        match (code, StatusCode::from_u16(code)) {
            (204 | 400..=599, Ok(status)) => Ok(Self(status)),
            _ => Err(format!(
                "{code} cannot mean a missing tile; 204 and 400 to 599 can"
            )),
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Deserialize)]
#[serde(try_from = "Vec<f64>")]
pub struct Tolerance(pub [f64; 4]);

impl TryFrom<Vec<f64>> for Tolerance {
    type Error = &'static str;

    fn try_from(units: Vec<f64>) -> Result<Self, Self::Error> {
        match <[f64; 4]>::try_from(units) {
            Ok(units) if units.is_sorted() && units[0] >= 0.0 && units[3].is_finite() => {
                Ok(Self(units))
            }
            _ => Err(
                "`tolerance` is four rising numbers of units, for rungs 1 to 4, such as [0.5, 1, 2, 4]",
            ),
        }
    }
}

/// The flag bytes of another TV4F dialect.
#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(try_from = "FlagsTable")]
pub struct Flags {
    pub elevation: Vec<u8>,
    pub error: Vec<u8>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct FlagsTable {
    elevation: Vec<u8>,
    #[serde(default)]
    error: Vec<u8>,
}

impl TryFrom<FlagsTable> for Flags {
    type Error = &'static str;

    fn try_from(FlagsTable { elevation, error }: FlagsTable) -> Result<Self, Self::Error> {
        if elevation.is_empty() || elevation.iter().any(|flag| error.contains(flag)) {
            return Err("`flags` needs at least one elevation flag, and no flag in both lists");
        }
        Ok(Self { elevation, error })
    }
}
