//! What was found in a tile, whatever its format.

use anyhow::Result;
use serde_json::{Value, json};

use super::picture::{Panel, Terrain};
use super::{Input, picture};

pub struct Report {
    pub format: &'static str,
    /// A JSON object. In text, an object within it is a section and a list of objects is a table.
    pub facts: Value,
    /// From rung 0.
    pub rungs: Vec<Rung>,
}

pub struct Rung {
    pub rung: u8,
    /// What a client that accepts gzip would be sent.
    pub bytes: usize,
    /// In metres, if it is known.
    pub max_error: Option<f64>,
    /// A JSON object of further columns.
    pub facts: Value,
    pub terrain: Option<Terrain>,
}

impl Report {
    pub fn to_json(&self, input: &Input) -> Value {
        let mut document = json!({
            "source": input.name,
            "format": self.format,
            "stored_bytes": input.stored,
        });
        extend(&mut document, &self.facts);
        let rows = self.rungs.iter().map(|rung| {
            let mut row = json!({
                "rung": rung.rung,
                "bytes": rung.bytes,
                "percent": self.percent(rung),
                "max_error_m": rung.max_error.map(rounded_up),
            });
            extend(&mut row, &rung.facts);
            row
        });
        document["rungs"] = rows.collect();
        document
    }

    pub fn to_png(&self, input: &Input) -> Result<Vec<u8>> {
        let panels = self.rungs.iter().filter_map(|rung| {
            let error = rung.max_error.map_or("unknown error".into(), |metres| {
                format!("within {} m", rounded_up(metres))
            });
            let error = rung.facts["psnr_db"]
                .as_f64()
                .map_or(error, |decibels| format!("{decibels:.1} dB"));
            let title = match rung.rung {
                0 => "rung 0, the original".into(),
                number => format!("rung {number}, {error}"),
            };
            let size = format!("{} bytes, {}%", rung.bytes, self.percent(rung));
            Some(Panel {
                terrain: rung.terrain.as_ref()?,
                caption: vec![title, size],
            })
        });
        let heading = format!("{}: {}", self.format, input.name);
        let panels: Vec<_> = panels.collect();
        Ok(picture::side_by_side(&heading, &panels)?)
    }

    /// A rung's share of the bytes of rung 0, to one decimal.
    fn percent(&self, rung: &Rung) -> f64 {
        let whole = self.rungs.first().map_or(1, |whole| whole.bytes.max(1));
        (rung.bytes as f64 * 1000.0 / whole as f64).round() / 10.0
    }
}

/// To the millimetre and upwards, since the figure is a bound.
fn rounded_up(metres: f64) -> f64 {
    (metres * 1000.0 - 1e-6).ceil().abs() / 1000.0
}

fn extend(object: &mut Value, more: &Value) {
    for (key, value) in more.as_object().into_iter().flatten() {
        object[key] = value.clone();
    }
}
