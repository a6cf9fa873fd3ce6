//! The report on an elevation file, a mosaic or an archive.

use std::path::Path;

use anyhow::{Context, Result};
use serde_json::{Value, json};

use crate::config::{Kind, Limits, Route, Upstream};
use crate::dem::{Archive, Dem, Opened, is_vrt};
use crate::source::{Nature, Recipe};

/// `None` if `place` is none of these, and so may be one tile.
pub fn describe(place: &Path) -> Result<Option<Value>> {
    let Ok(upstream) = place.to_string_lossy().parse::<Upstream>() else {
        return Ok(None);
    };
    let route = Route::new("/", Kind::Tv4f, upstream)?;
    let nature = match (Nature::of(&route), &route.upstream) {
        (_, Upstream::Path(path))
            if Dem::recognises(path) || Archive::recognises(path) || is_vrt(path) =>
        {
            Nature::File
        }
        (Nature::File, Upstream::Path(_)) | (Nature::Tileset, _) => return Ok(None),
        (nature, _) => nature,
    };
    let open = || {
        Ok::<_, anyhow::Error>(Recipe::new(&route, nature, &Limits::default(), None, true)?.open()?)
    };
    let (format, details) =
        match open().with_context(|| format!("cannot inspect {}", route.upstream))? {
            Opened::Archive(archive) => ("archive", archive.describe()),
            Opened::Heights(dem) if nature == Nature::Mosaic => ("mosaic", dem.describe()),
            Opened::Heights(dem) => ("elevation file", dem.describe()),
        };
    let mut facts = json!({"file": route.upstream.to_string(), "format": format});
    for (name, value) in details {
        facts[name] = value;
    }
    Ok(Some(facts))
}

pub fn render(facts: &Value) -> String {
    let lines = facts
        .as_object()
        .into_iter()
        .flatten()
        .map(|(name, value)| {
            format!(
                "{name:10}{}\n",
                value
                    .as_str()
                    .map_or_else(|| value.to_string(), str::to_owned)
            )
        });
    lines.collect::<String>()
        + "\nIt has no rungs of its own: `terrapace serve --upstream FILE` makes tiles of it.\n"
}
