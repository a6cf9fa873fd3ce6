//! Coordinate systems. However a file or an operator states one, it becomes a PROJ string, which
//! the `proj4rs` crate evaluates.

mod parts;
mod registry;
mod shift;
#[cfg(test)]
mod tests;
mod wkt;

use proj4rs::Proj;

pub use self::parts::{Datum, Method, Parameter, Projection};
pub use self::registry::{
    ellipsoid, ellipsoid_of_datum, prime_meridian, unit_of_angle, unit_of_geographic_system,
    unit_of_length, unit_of_vertical_system,
};
use super::patch::Point;
use crate::format::tv4f::Zone;

pub const FOOT: f64 = 0.3048;
pub const US_FOOT: f64 = 1200.0 / 3937.0;

/// NAD27 is defined by grids, which we lack. EPSG's mean for the conterminous United States is
/// good to about 10 m there.
const NAD27_SHIFT: &str = "+towgs84=-8,160,176";

/// A shift that moves a file by fewer degrees than this, about a metre, is no correction.
const SAME_PLACE: f64 = 1e-5;

/// A horizontal coordinate system, and perhaps a unit of height.
#[derive(Debug, Clone)]
pub struct Crs {
    definition: String,
    code: Option<u32>,
    proj: Proj,
    /// Where the two axes point, as in PROJ's `+axis`.
    axes: [u8; 2],
    /// Degrees in one unit of a geographic system's coordinates, as a file states them.
    angle_unit: f64,
    /// What is known of the datum, unless the definition states a shift of its own.
    datum: Option<DatumName>,
    /// Whether `definition` is the table's for `code`, unchanged.
    is_as_listed: bool,
}

/// A datum's EPSG code, if it is known, and what to call it.
#[derive(Debug, Clone, PartialEq)]
pub struct DatumName {
    pub code: Option<u32>,
    pub name: String,
}

impl Crs {
    /// Reads `EPSG:32612`, `EPSG:2227+6360`, a bare code, a PROJ string or well-known text.
    pub fn parse(text: &str) -> Result<Self, String> {
        let text = text.trim();
        if text.contains(['[', '(']) {
            return wkt::parse(text);
        }
        if text.contains("+proj=") {
            return Self::from_definition(text);
        }
        let code = |text: &str| {
            plain(text)
                .trim_start_matches("urnogcdefcrs")
                .trim_start_matches("epsg")
                .parse()
                .ok()
                .filter(|_| !text.contains('.'))
        };
        match text.split('+').map(code).collect::<Vec<_>>()[..] {
            [Some(code)] => Self::from_epsg(code),
            [Some(code), Some(vertical)] => {
                Ok(Self::from_epsg(code)?.with_height_unit(unit_of_vertical_system(vertical)))
            }
            _ => Err(format!(
                "{text:?} is not an EPSG code such as EPSG:32612, a PROJ string or well-known text"
            )),
        }
    }

    pub fn from_epsg(code: u32) -> Result<Self, String> {
        // Web Mercator went by these numbers before it had its own.
        let code = if matches!(code, 3785 | 102_100 | 102_113 | 900_913) {
            3857
        } else {
            code
        };
        let (definition, is_as_listed) =
            registry::definition(code).ok_or_else(|| match proj_core::lookup_epsg(code) {
                Some(_) => format!("EPSG:{code} has a projection that terrapace lacks"),
                None => format!("EPSG:{code} is unknown"),
            })?;
        let mut crs =
            Self::from_definition(&definition).map_err(|cause| format!("EPSG:{code}: {cause}"))?;
        crs.is_as_listed = is_as_listed;
        if let Some(unit) =
            registry::vertical_unit_of(code).filter(|&unit| Some(unit) != crs.height_unit())
        {
            crs = crs.with_height_unit(unit);
        }
        let (datum, name) = registry::datum_of(code).unzip();
        Ok(Self {
            code: Some(code),
            angle_unit: registry::unit_of_geographic_system(code),
            datum: Some(DatumName {
                code: datum,
                name: name.unwrap_or(format!("that of EPSG:{code}")),
            }),
            ..crs
        })
    }

    /// A zone of UTM on WGS 84.
    pub fn from_zone(zone: Zone) -> Result<Self, String> {
        Self::from_epsg(if zone.south { 32700 } else { 32600 } + u32::from(zone.number))
    }

    /// Without a projection, the system is one of longitude and latitude.
    pub fn from_parts(projection: Option<Projection>, datum: &Datum) -> Result<Self, String> {
        let crs = Self::from_definition(&parts::definition(projection, datum))?;
        Ok(Self {
            datum: datum.name.clone(),
            ..crs
        })
    }

    fn from_definition(definition: &str) -> Result<Self, String> {
        let needs_grid = |term: &&str| term.starts_with("+nadgrids=") && *term != "+nadgrids=@null";
        let mut terms: Vec<_> = definition
            .split_whitespace()
            .filter(|term| !needs_grid(term))
            .collect();
        if term(definition, "datum") == Some("NAD27") && term(definition, "towgs84").is_none() {
            terms.push(NAD27_SHIFT);
        }
        let definition = terms.join(" ");
        let axes = match term(&definition, "axis").map(str::as_bytes) {
            None => *b"en",
            Some(
                &[x @ (b'e' | b'w'), y @ (b'n' | b's'), _]
                | &[x @ (b'n' | b's'), y @ (b'e' | b'w'), _],
            ) => [x, y],
            Some(_) => return Err(format!("{definition:?} has axes that do not span a map")),
        };
        // `transform` turns the axes itself.
        terms.retain(|term| !term.starts_with("+axis="));
        match Proj::from_proj_string(&terms.join(" ")) {
            Ok(proj) if proj.is_geocent() || !proj.has_inverse() => {
                Err(format!("{definition:?} does not describe a map"))
            }
            Ok(proj) => Ok(Self {
                datum: term(&definition, "datum")
                    .filter(|&name| name == "NAD27")
                    .map(|name| DatumName {
                        code: Some(6267),
                        name: name.into(),
                    }),
                definition,
                code: None,
                proj,
                axes,
                angle_unit: 1.0,
                is_as_listed: false,
            }),
            Err(cause) => Err(format!("{definition:?} cannot be evaluated ({cause})")),
        }
    }

    /// The same system with `added` in place of the terms that begin with one of `replaced`.
    fn with_terms(&self, replaced: &[&str], added: &str) -> Result<Self, String> {
        let kept = self
            .definition
            .split(' ')
            .filter(|term| !replaced.iter().any(|name| term.starts_with(name)));
        let definition = format!("{} {added}", kept.collect::<Vec<_>>().join(" "));
        Ok(Self {
            datum: self.datum.clone(),
            angle_unit: self.angle_unit,
            ..Self::from_definition(&definition)?
        })
    }

    /// The same system with the datum shift that holds at `point`.
    pub fn shifted_for(self, point: Point) -> Self {
        let Ok(wgs84) = Self::from_epsg(4326) else {
            return self;
        };
        let Some(place) = self.transform(&wgs84, point) else {
            return self;
        };
        let code = self.datum.as_ref().and_then(|datum| datum.code);
        let (major, minor) = self.proj.ellipse_parameters();
        let (ellipsoid, old) = (
            format!("+a={major} +b={minor}"),
            ["+towgs84=", "+ellps=", "+a=", "+b=", "+rf=", "+datum="],
        );
        let shifted = match code.and_then(|code| shift::at(code, place)) {
            // The datum's name stays, since TV4F has codes for some. `+towgs84` outranks it.
            Some(shift) => self.with_terms(
                &old[..5],
                &format!(
                    "{ellipsoid} +towgs84={}",
                    shift.map(|term| term.to_string()).join(",")
                ),
            ),
            None if code.is_some_and(|code| shift::is_outside_all(code, place)) => {
                self.with_terms(&old, &ellipsoid)
            }
            None => return self,
        };
        let Some(shifted) = shifted.ok().filter(|_| self.term("nadgrids").is_none()) else {
            return self;
        };
        match shifted.transform(&wgs84, point) {
            Some([x, y]) if (x - place[0]).hypot(y - place[1]) >= SAME_PLACE => Self {
                code: self.code,
                ..shifted
            },
            _ => Self {
                datum: None,
                ..self
            },
        }
    }

    /// The name of a datum whose shift to WGS 84 is unknown. Call it after [`Self::shifted_for`].
    pub fn unshifted_datum(&self) -> Option<String> {
        if ["towgs84", "datum", "nadgrids"]
            .iter()
            .any(|name| self.term(name).is_some())
        {
            return None;
        }
        let (major, minor) = self.proj.ellipse_parameters();
        let is_like_wgs84 = major == 6_378_137.0 && (minor - 6_356_752.314).abs() < 0.01;
        match &self.datum {
            Some(datum) => Some(datum.name.clone()),
            None if is_like_wgs84 || self.code.is_some() => None,
            None => Some(format!(
                "an unnamed one on an ellipsoid of radius {major} m"
            )),
        }
    }

    /// Degrees in one unit of a file's coordinates, and the same system in degrees, which is all
    /// that [`Self::transform`] takes.
    pub fn into_degrees(self) -> (f64, Self) {
        if self.angle_unit == 1.0 || !self.is_geographic() {
            return (1.0, self);
        }
        (
            self.angle_unit,
            Self {
                code: None,
                angle_unit: 1.0,
                is_as_listed: false,
                ..self
            },
        )
    }

    /// The same system with angles in units of so many `degrees`.
    pub fn in_angle_unit(self, degrees: f64) -> Self {
        Self {
            angle_unit: degrees,
            ..self
        }
    }

    /// The definition, unless it is the table's for an EPSG code.
    pub fn own_definition(&self) -> Option<&str> {
        (!self.is_as_listed).then_some(&self.definition)
    }

    /// The same system with coordinates in units of `metres`.
    pub fn in_unit(self, metres: f64) -> Result<Self, String> {
        if (self.unit() / metres - 1.0).abs() < 1e-9 {
            return Ok(self);
        }
        self.with_terms(&["+units=", "+to_meter="], &format!("+to_meter={metres}"))
    }

    fn with_height_unit(mut self, metres: f64) -> Self {
        let kept = self
            .definition
            .split(' ')
            .filter(|term| !term.starts_with("+vto_meter="));
        self.definition = format!("{} +vto_meter={metres}", kept.collect::<Vec<_>>().join(" "));
        self.is_as_listed = false;
        self
    }

    pub fn code(&self) -> Option<u32> {
        self.code
    }

    pub fn is_geographic(&self) -> bool {
        self.proj.is_latlong()
    }

    /// Metres in one unit of the coordinates; 1 if they are degrees.
    pub fn unit(&self) -> f64 {
        self.proj.to_meter()
    }

    /// Metres upward in one unit of height, if the system has a vertical part. A depth's is negative.
    pub fn height_unit(&self) -> Option<f64> {
        let stated = self
            .term("vto_meter")
            .and_then(|metres| metres.parse().ok());
        stated.or_else(|| self.term("vunits").map(|_| self.proj.vto_meter()))
    }

    /// The zone, if this is UTM in metres.
    pub fn zone(&self) -> Option<Zone> {
        let number = self.term("zone")?.parse().ok()?;
        let is_utm = self.term("proj") == Some("utm") && self.unit() == 1.0;
        is_utm.then(|| Zone {
            number,
            south: self.term("south").is_some(),
        })
    }

    /// PROJ's name for the datum, if it has one.
    pub fn datum_name(&self) -> Option<&str> {
        self.term("datum")
    }

    /// The system as OGC well-known text, version 1.
    pub fn to_wkt(&self) -> String {
        wkt::write(self)
    }

    /// Where `point` lies in `target`, if it has a place there. Angles are in degrees.
    pub fn transform(&self, target: &Self, point: Point) -> Option<Point> {
        if self.definition == target.definition {
            return Some(point);
        }
        let point = to_east_north(self.axes, point);
        let [x, y] = if self.is_geographic() {
            point.map(f64::to_radians)
        } else {
            point
        };
        let point: Point = proj4rs::adaptors::transform_xy(&self.proj, &target.proj, x, y)
            .ok()?
            .into();
        let point = if target.is_geographic() {
            point.map(f64::to_degrees)
        } else {
            point
        };
        point
            .iter()
            .all(|at| at.is_finite())
            .then(|| from_east_north(target.axes, point))
    }

    fn term(&self, name: &str) -> Option<&str> {
        term(&self.definition, name)
    }
}

/// The size of one horizontal unit of a coordinate system.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum CrsUnit {
    Metres(f64),
    Degrees(f64),
}

/// The unit of the system with this EPSG code, or with one of Esri's codes for Web Mercator.
pub fn unit_of_epsg(code: u32) -> Option<CrsUnit> {
    let crs = Crs::from_epsg(code).ok()?;
    Some(if crs.is_geographic() {
        CrsUnit::Degrees(crs.angle_unit)
    } else {
        CrsUnit::Metres(crs.unit())
    })
}

/// The index of the coordinate that runs east or north for an axis that points so, and its sign.
fn direction(axis: u8) -> (usize, f64) {
    (
        usize::from(matches!(axis, b'n' | b's')),
        if matches!(axis, b'w' | b's') {
            -1.0
        } else {
            1.0
        },
    )
}

fn to_east_north(axes: [u8; 2], point: Point) -> Point {
    let mut turned = point;
    for (axis, value) in axes.into_iter().zip(point) {
        let (index, sign) = direction(axis);
        turned[index] = sign * value;
    }
    turned
}

fn from_east_north(axes: [u8; 2], point: Point) -> Point {
    axes.map(direction).map(|(index, sign)| sign * point[index])
}

/// A name in lower case, with nothing but its letters and digits.
pub fn plain(name: &str) -> String {
    name.to_lowercase()
        .replace(|character: char| !character.is_alphanumeric(), "")
}

/// The value of `+name` in a PROJ string; empty if it is a switch.
fn term<'a>(definition: &'a str, name: &str) -> Option<&'a str> {
    definition.split_whitespace().find_map(|term| {
        let (key, value) = term.split_once('=').unwrap_or((term, ""));
        (key.strip_prefix('+') == Some(name)).then_some(value)
    })
}
