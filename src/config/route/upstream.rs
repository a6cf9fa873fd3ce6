//! A route's `upstream`, the layers that it may list, and the keys that say how those are read.

use std::fmt;
use std::path::{Path, PathBuf};
use std::str::FromStr;

use serde::de::value::{MapAccessDeserializer, SeqAccessDeserializer};
use serde::de::{Error, MapAccess, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer};
use url::Url;

use super::encoding::Encoding;
use super::places::WebUrl;
use crate::runtime::units::deserialize_by_parsing;

/// What a route reads from.
#[derive(Debug, Clone, PartialEq)]
pub enum Upstream {
    Web(WebUrl),
    /// `s3://bucket/key`.
    S3(Url),
    /// A folder, a document in one, an archive, an elevation file or a glob of them.
    Path(PathBuf),
    /// The first that has a height wins.
    Layers(Vec<Layer>),
}

/// One source of heights in a list.
#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Layer {
    pub upstream: Upstream,
    pub from: Option<HeightTiles>,
    pub encoding: Option<Encoding>,
    pub table: Option<String>,
    pub crs: Option<String>,
    pub nodata: Option<f64>,
    pub height_offset: Option<f64>,
    pub geoid: Option<Upstream>,
}

/// The values of `from`: the kinds of tiles that heights can be read from.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum HeightTiles {
    TerrainRgb,
    Esri,
}

/// A route's `s3` table. What it leaves out comes from the environment.
#[derive(Clone, Default, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct S3 {
    pub endpoint: Option<WebUrl>,
    pub region: Option<String>,
    pub access_key_id: Option<String>,
    pub secret_access_key: Option<String>,
    pub session_token: Option<String>,
}

impl fmt::Debug for S3 {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.debug_struct("S3")
            .field("endpoint", &self.endpoint)
            .field("region", &self.region)
            .finish_non_exhaustive()
    }
}

impl From<Upstream> for Layer {
    fn from(upstream: Upstream) -> Self {
        Self {
            upstream,
            from: None,
            encoding: None,
            table: None,
            crs: None,
            nodata: None,
            height_offset: None,
            geoid: None,
        }
    }
}

impl Upstream {
    /// Several upstreams as layers, or the only one as it is.
    pub fn of_all(all: &[Self]) -> Option<Self> {
        match all {
            [] => None,
            [only] => Some(only.clone()),
            all => Some(Self::Layers(all.iter().cloned().map(Layer::from).collect())),
        }
    }

    /// Anchors relative paths at `folder`.
    pub(super) fn anchor(&mut self, folder: &Path) {
        match self {
            Self::Path(path) => *path = folder.join(&*path),
            Self::Layers(layers) => {
                for layer in layers {
                    layer.upstream.anchor(folder);
                    layer
                        .geoid
                        .iter_mut()
                        .for_each(|geoid| geoid.anchor(folder));
                }
            }
            Self::Web(_) | Self::S3(_) => {}
        }
    }

    /// The extension of the path's or the URL's last name, in lower case.
    pub fn extension(&self) -> Option<String> {
        let name = match self {
            Self::Web(WebUrl(url)) | Self::S3(url) => url.path().rsplit('/').next()?,
            Self::Path(path) => path.file_name()?.to_str()?,
            Self::Layers(_) => return None,
        };
        Some(name.rsplit_once('.')?.1.to_ascii_lowercase())
    }

    /// Whether this is a URL that is named like a file that can be read by byte ranges.
    pub fn is_remote_file(&self) -> bool {
        !matches!(self, Self::Path(_))
            && matches!(
                self.extension().as_deref(),
                Some("pmtiles" | "tif" | "tiff" | "vrt")
            )
    }

    /// Whether this is a pattern of file names, rather than the name of something that exists.
    pub fn is_glob(&self) -> bool {
        matches!(self, Self::Path(path) if !path.exists() && path.ancestors().take_while(|part| !part.exists()).filter_map(Path::file_name).any(|name| name.to_string_lossy().contains(['*', '?', '['])))
    }
}

impl FromStr for Upstream {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let url = Url::parse(text).ok();
        let of_scheme = |scheme| url.as_ref().filter(|url| url.scheme() == scheme);
        if let Some(url) = of_scheme("s3").filter(|url| url.has_host() && url.password().is_none())
        {
            return Ok(Self::S3(url.clone()));
        }
        match of_scheme("file").and_then(|url| url.to_file_path().ok()) {
            Some(path) => Ok(Self::Path(path)),
            None if text.contains("://") => text.parse().map(Self::Web),
            None if text.is_empty() => {
                Err("an upstream is a URL, a folder or an elevation file".into())
            }
            None => Ok(Self::Path(text.into())),
        }
    }
}

impl fmt::Display for Upstream {
    /// Leaves out the query, which may hold a token.
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Web(WebUrl(url)) | Self::S3(url) => f.write_str(&url[..url::Position::AfterPath]),
            Self::Path(path) => path.display().fmt(f),
            Self::Layers(layers) => {
                let names: Vec<_> = layers
                    .iter()
                    .map(|layer| layer.upstream.to_string())
                    .collect();
                f.write_str(&names.join(" over "))
            }
        }
    }
}

impl FromStr for HeightTiles {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text.trim().to_ascii_lowercase().as_str() {
            "terrain-rgb" | "terrarium" => Ok(Self::TerrainRgb),
            "esri" => Ok(Self::Esri),
            _ => Err(format!(
                "heights cannot be read from {text:?}, only from terrain-rgb (which covers Terrarium) or esri"
            )),
        }
    }
}

deserialize_by_parsing!(HeightTiles);

impl<'de> Deserialize<'de> for Upstream {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct TextOrList;

        impl<'de> Visitor<'de> for TextOrList {
            type Value = Upstream;

            fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
                f.write_str("a URL, a path, or a list of layers")
            }

            fn visit_str<E: Error>(self, text: &str) -> Result<Upstream, E> {
                text.parse().map_err(E::custom)
            }

            fn visit_seq<A: SeqAccess<'de>>(self, list: A) -> Result<Upstream, A::Error> {
                let listed = Vec::<Listed>::deserialize(SeqAccessDeserializer::new(list))?;
                let is_list =
                    |Listed(layer): &Listed| matches!(layer.upstream, Upstream::Layers(_));
                if listed.is_empty() || listed.iter().any(is_list) {
                    return Err(A::Error::custom(
                        "a list of layers has one or more, and none is itself a list",
                    ));
                }
                Ok(Upstream::Layers(
                    listed.into_iter().map(|Listed(layer)| layer).collect(),
                ))
            }
        }

        deserializer.deserialize_any(TextOrList)
    }
}

/// A layer as a list has it: a table, or its upstream alone.
struct Listed(Layer);

impl<'de> Deserialize<'de> for Listed {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct TextOrTable;

        impl<'de> Visitor<'de> for TextOrTable {
            type Value = Layer;

            fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
                f.write_str("a URL, a path, or a table with `upstream`")
            }

            fn visit_str<E: Error>(self, text: &str) -> Result<Layer, E> {
                text.parse::<Upstream>().map(Layer::from).map_err(E::custom)
            }

            fn visit_map<A: MapAccess<'de>>(self, table: A) -> Result<Layer, A::Error> {
                Layer::deserialize(MapAccessDeserializer::new(table))
            }
        }

        deserializer.deserialize_any(TextOrTable).map(Self)
    }
}
