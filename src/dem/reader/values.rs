//! From the numbers that a file stores to metres.

use crate::dem::crs::{Crs, FOOT, US_FOOT, plain};

/// No terrain is this many metres from sea level. Files often leave the marks for voids that lie
/// beyond it undeclared: -32768, 32767, 65535 and the ends of the floating-point range.
const IMPOSSIBLE: f64 = 32_000.0;

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Values {
    /// Stored numbers that mark a void: the file's and the operator's.
    pub voids: [Option<f64>; 2],
    pub scale: f64,
    pub offset: f64,
}

impl Values {
    /// Stored numbers as they are.
    pub const PLAIN: Self = Self {
        voids: [None; 2],
        scale: 1.0,
        offset: 0.0,
    };

    /// These values, multiplied by `scale` and then moved by `offset`.
    pub fn then(self, scale: f64, offset: f64) -> Self {
        Self {
            scale: self.scale * scale,
            offset: self.offset * scale + offset,
            ..self
        }
    }

    /// The function from a stored number to metres, or to NaN for a void.
    pub fn reader(self) -> impl Fn(f64) -> f32 + Copy {
        // A mark is written in decimal, and must match a sample of single precision.
        let [first, second] = self
            .voids
            .map(|mark| mark.map_or(f32::NAN, |mark| mark as f32));
        move |stored| {
            let metres = stored * self.scale + self.offset;
            let known =
                (stored as f32 != first) & (stored as f32 != second) & (metres.abs() < IMPOSSIBLE);
            if known { metres as f32 } else { f32::NAN }
        }
    }
}

/// Metres in one unit of height: by the operator's `crs`, else by the file's name for the unit,
/// else by what its coordinate system implies. It is negative for depths.
pub fn height_unit(
    crs: &Crs,
    crs_is_given: bool,
    named: Option<&str>,
    implied: Option<f64>,
) -> f64 {
    let given = crs.height_unit().filter(|_| crs_is_given);
    let implied = implied.or(crs.height_unit());
    let unit = given
        .or_else(|| Some(named.and_then(unit_named)?.copysign(implied.unwrap_or(1.0))))
        .or(implied);
    let name = named.filter(|name| !name.trim().is_empty());
    if unit.is_none() && (name.is_some() || (crs.unit() - 1.0).abs() > 1e-9) {
        tracing::warn!(
            unit = name,
            "the elevation file does not say that its heights are metres, and they are taken as such; for feet, give a `crs` with a vertical part, such as EPSG:2227+6360"
        );
    }
    unit.unwrap_or(1.0)
}

/// Knows the spellings of UCUM, EPSG, Esri and PROJ.
fn unit_named(name: &str) -> Option<f64> {
    Some(
        match plain(name)
            .replace("meter", "metre")
            .replace("feet", "foot")
            .trim_end_matches('s')
        {
            "m" | "metre" => 1.0,
            "dm" | "decimetre" => 0.1,
            "cm" | "centimetre" => 0.01,
            "mm" | "millimetre" => 0.001,
            "km" | "kilometre" => 1000.0,
            "ft" | "fti" | "foot" | "internationalfoot" | "footinternational" => FOOT,
            "ftu" | "usft" | "footu" | "usfoot" | "ussurveyfoot" | "surveyfoot" => US_FOOT,
            "fathom" | "fthi" => 6.0 * FOOT,
            _ => return None,
        },
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn units_are_known_in_their_usual_spellings() {
        for (names, metres) in [
            (&["m", "Meters", "metre"][..], 1.0),
            (&["ft", "[ft_i]", "Feet", "foot"], FOOT),
            (
                &["[ft_us]", "US survey foot", "Foot_US", "us-ft", "ftUS"],
                US_FOOT,
            ),
        ] {
            for name in names {
                assert_eq!(unit_named(name), Some(metres), "{name}");
            }
        }
        assert_eq!(unit_named("Cel"), None);
    }

    #[test]
    fn marks_are_matched_before_scaling_and_in_single_precision() {
        let values = Values {
            voids: [Some(-9999.9), Some(7.0)],
            ..Values::PLAIN
        };
        let metres = values.then(2.0, 1.0).reader();
        assert!(metres(f64::from(-9999.9f32)).is_nan() && metres(7.0).is_nan());
        assert_eq!(metres(3.0), 7.0);
        assert!(metres(f32::MIN.into()).is_nan() && metres(f64::INFINITY).is_nan());
    }
}
