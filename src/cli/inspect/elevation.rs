//! The report on an elevation file.

use std::path::Path;

use anyhow::{Context, Result};
use serde_json::{Value, json};

use crate::dem::{Dem, Options};

/// `None` if the file is not in one of the formats of elevation files.
pub fn describe(path: &Path) -> Result<Option<Value>> {
    if !Dem::recognises(path) {
        return Ok(None);
    }
    let options = Options {
        patient: true,
        ..Options::default()
    };
    let dem =
        Dem::open(path, &options).with_context(|| format!("cannot inspect {}", path.display()))?;
    let mut facts = json!({"file": path.display().to_string(), "format": "elevation file"});
    for (name, value) in dem.describe() {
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
