//! The coordinate system that a root names, and the unit of its coordinates.

use serde_json::Value;

use crate::format::raster::EQUATOR;

/// The length of a degree at the equator, in metres.
pub const DEGREE: f64 = EQUATOR / 360.0;
const FOOT: f64 = 0.3048;

/// Esri's scales count 39.37 inches to a metre.
const INCHES_PER_METRE: f64 = 39.37;

/// Longer text is not kept. Real definitions have one or two thousand bytes.
const MAX_WKT_BYTES: usize = 16 << 10;

/// A `spatialReference`. It may name its system by code, by definition, by both or not at all.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct System {
    /// `latestWkid` and then `wkid`. Each is a code of EPSG or of Esri.
    pub codes: Vec<u32>,
    pub wkt: Option<String>,
}

impl System {
    pub(super) fn from_json(reference: &Value) -> Self {
        let wkt = reference["wkt"].as_str().or(reference["wkt2"].as_str());
        Self {
            codes: ["latestWkid", "wkid"]
                .iter()
                .filter_map(|name| code(&reference[name]))
                .collect(),
            wkt: wkt
                .filter(|text| (1..=MAX_WKT_BYTES).contains(&text.len()))
                .map(str::to_owned),
        }
    }

    /// Each way in which the system is named, as text, the preferred one first.
    pub fn names(&self) -> impl Iterator<Item = String> {
        let codes = self.codes.iter().map(u32::to_string);
        codes.chain(self.wkt.clone())
    }

    /// The length of one unit of the coordinates at the equator, in metres. `unit_of_code` gives
    /// the same for the codes that it knows.
    pub(super) fn unit(&self, unit_of_code: impl Fn(u32) -> Option<f64>) -> Option<f64> {
        let by_code = |&code: &u32| unit_of_code(code).or(unit_of_esri_code(code));
        let by_definition = || unit_of_wkt(self.wkt.as_deref()?);
        self.codes.iter().find_map(by_code).or_else(by_definition)
    }
}

/// A whole number, which servers also write as `4326.0` and as `"4326"`.
fn code(value: &Value) -> Option<u32> {
    let number = match value {
        Value::String(text) => text.trim().parse().ok()?,
        other => other.as_f64()?,
    };
    let code = number as u32;
    (code > 0 && f64::from(code) == number).then_some(code)
}

/// Esri's own codes for Web Mercator, and the blocks that it keeps for geographic systems.
fn unit_of_esri_code(code: u32) -> Option<f64> {
    match code {
        102_100 | 102_113 => Some(1.0),
        37_001..38_000 | 104_000..105_000 => Some(DEGREE),
        _ => None,
    }
}

/// In both versions of WKT, the unit of the coordinates is the last one before any vertical
/// system. Only that is read, so the projection may be one that nothing here can evaluate.
fn unit_of_wkt(wkt: &str) -> Option<f64> {
    // Quoted names may hold anything, so only the text between them counts.
    let keywords: String = wkt.split('"').step_by(2).collect();
    let keywords = keywords.to_ascii_uppercase();
    let horizontal = keywords.split("VERT").next()?;
    let (_, unit) = horizontal.rsplit_once("UNIT")?;
    let size: f64 = unit.split([',', ']', ')']).nth(1)?.trim().parse().ok()?;
    if !size.is_normal() || size < 0.0 {
        return None;
    }
    if horizontal.contains("PROJ") || !horizontal.contains("GEO") {
        return Some(size);
    }
    // An angle is given in radians, rounded to some number of digits.
    Some((size.to_degrees() * 1e6).round() / 1e6 * DEGREE)
}

/// The unit that makes a level's `scale` agree with its `resolution`, if it is a common one.
pub(super) fn unit_of_scale(lod: &Value, dpi: f64) -> Option<f64> {
    let metres = lod["scale"].as_f64()? / (dpi * INCHES_PER_METRE * lod["resolution"].as_f64()?);
    [1.0, FOOT, DEGREE]
        .into_iter()
        .find(|unit| (metres / unit - 1.0).abs() < 0.01)
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn a_code_may_be_a_float_or_a_string() {
        for wkid in [json!(4326), json!(4326.0), json!("4326"), json!(" 4326.0")] {
            assert_eq!(System::from_json(&json!({ "wkid": wkid })).codes, [4326]);
        }
        for wkid in [json!(4326.5), json!(-1), json!(0), json!("NaN"), json!([])] {
            assert!(System::from_json(&json!({ "wkid": wkid })).codes.is_empty());
        }
        let all = System::from_json(&json!({"wkid": 102100, "latestWkid": 3857, "wkt": "W"}));
        assert_eq!(Vec::from_iter(all.names()), ["3857", "102100", "W"]);
    }

    #[test]
    fn a_definition_gives_its_horizontal_unit() {
        let degrees = r#"GEOGCS["PROJ UNIT",DATUM["D"],UNIT["Degree",0.0174532925199433]]"#;
        let feet = format!(r#"PROJCS["Vertou",{degrees},PROJECTION["Odd"],UNIT["Foot",0.3048]]"#);
        let vertical = r#"VERTCS["H",UNIT["Meter",1.0]]"#;
        for (wkt, unit) in [
            (degrees.to_owned(), Some(DEGREE)),
            (format!("{degrees},{vertical}"), Some(DEGREE)),
            (format!("{feet},{vertical}"), Some(FOOT)),
            (
                r#" geodcrs["G",CS[ellipsoidal,2],ANGLEUNIT["grad",0.015707963267949]]"#.into(),
                Some(0.9 * DEGREE),
            ),
            (r#"PROJCS["P",UNIT["Meter",-1]]"#.into(), None),
            ("UNIT".into(), None),
        ] {
            assert_eq!(unit_of_wkt(&wkt), unit, "{wkt}");
        }
    }
}
