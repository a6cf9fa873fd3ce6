//! A coordinate system that a file spells out: method, parameters and datum.

use std::collections::BTreeMap;

use super::{Crs, DatumName, plain, registry};

/// A projection method, with what each format calls it.
#[derive(Debug, PartialEq, Eq)]
pub struct Method {
    /// The value of `+proj`, and any switch that goes with it.
    pub(super) proj: &'static str,
    geotiff: &'static [u32],
    /// The first is OGC's. The others are EPSG's and Esri's.
    pub(super) names: &'static [&'static str],
}

const fn method(
    proj: &'static str,
    geotiff: &'static [u32],
    names: &'static [&'static str],
) -> Method {
    Method {
        proj,
        geotiff,
        names,
    }
}

#[rustfmt::skip]
pub(super) const METHODS: [Method; 27] = [
    method("tmerc", &[1], &["Transverse_Mercator", "Gauss_Kruger"]),
    method("tmerc +axis=wsu", &[27], &["Transverse_Mercator_South_Orientated"]),
    method("omerc +no_uoff", &[3], &["Hotine_Oblique_Mercator", "Rectified_Skew_Orthomorphic_Natural_Origin", "Hotine Oblique Mercator (variant A)", "Hotine_Oblique_Mercator_Azimuth_Natural_Origin"]),
    method("omerc", &[9815], &["Hotine_Oblique_Mercator_Azimuth_Center", "Hotine Oblique Mercator (variant B)", "Rectified_Skew_Orthomorphic_Center"]),
    method("merc", &[7], &["Mercator_1SP", "Mercator_2SP", "Mercator", "Mercator (variant A)", "Mercator (variant B)"]),
    method("webmerc", &[], &["Popular_Visualisation_Pseudo_Mercator", "Mercator_Auxiliary_Sphere", "Mercator (1SP) (Spherical)"]),
    method("lcc", &[8, 9], &["Lambert_Conformal_Conic_2SP", "Lambert_Conformal_Conic_1SP", "Lambert_Conformal_Conic", "Lambert Conic Conformal (1SP)", "Lambert Conic Conformal (2SP)"]),
    method("laea", &[10], &["Lambert_Azimuthal_Equal_Area"]),
    method("aea", &[11], &["Albers_Conic_Equal_Area", "Albers Equal Area", "Albers"]),
    method("aeqd", &[12], &["Azimuthal_Equidistant", "Modified Azimuthal Equidistant"]),
    method("eqdc", &[13], &["Equidistant_Conic"]),
    method("stere", &[15], &[POLAR, "Polar Stereographic (variant A)", "Polar Stereographic (variant B)", "Stereographic_North_Pole", "Stereographic_South_Pole"]),
    method("stere", &[14], &["Stereographic"]),
    method("sterea", &[16], &["Oblique_Stereographic", "Double_Stereographic"]),
    method("eqc", &[17], &["Equirectangular", "Equidistant_Cylindrical", "Plate_Carree"]),
    method("cass", &[18], &["Cassini_Soldner", "Cassini"]),
    method("gnom", &[19], &["Gnomonic"]),
    method("mill", &[20], &["Miller_Cylindrical"]),
    method("ortho", &[21], &["Orthographic"]),
    method("poly", &[22], &["Polyconic", "American Polyconic"]),
    method("robin", &[23], &["Robinson"]),
    method("sinu", &[24], &["Sinusoidal"]),
    method("cea", &[28], &["Cylindrical_Equal_Area", "Lambert Cylindrical Equal Area", "Behrmann"]),
    method("moll", &[], &["Mollweide"]),
    method("eqearth", &[], &["Equal_Earth"]),
    method("somerc", &[], &["Swiss_Oblique_Cylindrical"]),
    method("krovak", &[], &["Krovak", "Krovak (North Orientated)"]),
];

const POLAR: &str = "Polar_Stereographic";

impl Method {
    pub fn by_geotiff_code(code: u32) -> Option<&'static Self> {
        METHODS.iter().find(|method| method.geotiff.contains(&code))
    }

    pub(super) fn by_name(name: &str) -> Option<&'static Self> {
        METHODS
            .iter()
            .find(|method| method.names.iter().any(|known| plain(known) == plain(name)))
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Parameter {
    Latitude,
    Longitude,
    FirstParallel,
    SecondParallel,
    Scale,
    Easting,
    Northing,
    Azimuth,
    GridAngle,
}

impl Parameter {
    pub fn is_length(self) -> bool {
        matches!(self, Self::Easting | Self::Northing)
    }

    /// Knows the names of OGC, EPSG and Esri by the words that they share.
    pub(super) fn by_name(name: &str) -> Option<Self> {
        const WORDS: [(&str, Parameter); 13] = [
            ("xyplanerotation", Parameter::GridAngle),
            ("colatitude", Parameter::Azimuth),
            ("scalefactor", Parameter::Scale),
            ("standardparallel2", Parameter::SecondParallel),
            ("2ndstandardparallel", Parameter::SecondParallel),
            ("standardparallel", Parameter::FirstParallel),
            ("easting", Parameter::Easting),
            ("northing", Parameter::Northing),
            ("latitude", Parameter::Latitude),
            ("longitude", Parameter::Longitude),
            ("centralmeridian", Parameter::Longitude),
            ("azimuth", Parameter::Azimuth),
            ("rectified", Parameter::GridAngle),
        ];
        let name = plain(name);
        WORDS
            .into_iter()
            .find(|(word, _)| name.contains(word))
            .map(|(_, parameter)| parameter)
    }

    fn key(self, proj: &str) -> &'static str {
        match self {
            Self::Latitude => "lat_0",
            Self::Longitude if proj.starts_with("omerc") => "lonc",
            Self::Longitude => "lon_0",
            Self::FirstParallel if matches!(proj, "merc" | "eqc" | "cea" | "stere") => "lat_ts",
            Self::FirstParallel => "lat_1",
            Self::SecondParallel => "lat_2",
            Self::Scale => "k_0",
            Self::Easting => "x_0",
            Self::Northing => "y_0",
            Self::Azimuth => "alpha",
            Self::GridAngle => "gamma",
        }
    }
}

#[derive(Debug, Clone, PartialEq)]
pub struct Projection {
    pub method: &'static Method,
    /// In degrees and metres.
    pub parameters: BTreeMap<Parameter, f64>,
    /// Metres in one unit of the coordinates.
    pub unit: f64,
    /// Where the axes point, as in `+axis`, if that is not east and north.
    pub axes: Option<&'static str>,
}

impl Projection {
    pub fn utm(zone: u32, south: bool, unit: f64) -> Self {
        let parameters = [
            (Parameter::Longitude, f64::from(zone) * 6.0 - 183.0),
            (Parameter::Scale, 0.9996),
            (Parameter::Easting, 500_000.0),
            (Parameter::Northing, if south { 10_000_000.0 } else { 0.0 }),
        ];
        Self {
            method: &METHODS[0],
            parameters: parameters.into(),
            unit,
            axes: None,
        }
    }

    /// The zone and whether it is southern, if this is UTM under another name.
    fn as_utm(&self) -> Option<(u32, bool)> {
        let stated = |projection: &Self| {
            let mut parameters = projection.parameters.clone();
            parameters.retain(|_, value| *value != 0.0);
            (projection.method, parameters)
        };
        let zone = ((self.parameters.get(&Parameter::Longitude)? + 183.0) / 6.0) as u32;
        let south = [false, true]
            .into_iter()
            .find(|&south| stated(self) == stated(&Self::utm(zone, south, self.unit)))?;
        Some((zone, south))
    }

    /// Adds the parameters that the formats leave implied and PROJ needs.
    fn complete(&mut self) {
        let latitude = self.parameters.get(&Parameter::Latitude).copied();
        let parallel = self
            .parameters
            .get(&Parameter::FirstParallel)
            .copied()
            .or(latitude);
        match (self.method.proj, self.method.names[0], parallel) {
            ("krovak", ..) => self.parameters.retain(|parameter, _| {
                !matches!(parameter, Parameter::GridAngle | Parameter::FirstParallel)
            }),
            ("omerc" | "omerc +no_uoff", ..) => {
                if let Some(&azimuth) = self.parameters.get(&Parameter::Azimuth) {
                    self.parameters
                        .entry(Parameter::GridAngle)
                        .or_insert(azimuth);
                }
            }
            ("lcc", _, Some(parallel)) => self.parameters.extend([
                (Parameter::FirstParallel, parallel),
                (Parameter::Latitude, latitude.unwrap_or(parallel)),
            ]),
            (_, POLAR, Some(parallel)) => self.parameters.extend([
                (Parameter::FirstParallel, parallel),
                (Parameter::Latitude, 90f64.copysign(parallel)),
            ]),
            _ => {}
        }
    }
}

/// An ellipsoid, its shift to WGS 84 and a prime meridian.
#[derive(Debug, Clone, PartialEq)]
pub struct Datum {
    /// Those of a PROJ string.
    terms: String,
    /// `None` if the file states the shift itself.
    pub(super) name: Option<DatumName>,
}

impl Datum {
    /// An inverse flattening of zero or infinity makes a sphere.
    pub fn new(radius: f64, inverse_flattening: f64, shift: &[f64], prime_meridian: f64) -> Self {
        let mut terms = match inverse_flattening.is_normal() {
            true => format!("+a={radius} +rf={inverse_flattening}"),
            false => format!("+a={radius} +b={radius}"),
        };
        if matches!(shift.len(), 3 | 7) {
            terms += &format!(
                " +towgs84={}",
                shift
                    .iter()
                    .map(f64::to_string)
                    .collect::<Vec<_>>()
                    .join(",")
            );
        }
        if prime_meridian != 0.0 {
            terms += &format!(" +pm={prime_meridian}");
        }
        Self { terms, name: None }
    }

    /// Names the datum, so that its shift can be looked up, unless the file has stated one.
    pub fn named(self, code: Option<u32>, name: &str) -> Self {
        let name = DatumName {
            code: code.or_else(|| registry::datum_named(name)),
            name: name.to_owned(),
        };
        let is_wanted =
            !self.terms.contains("+towgs84=") && (name.code.is_some() || !name.name.is_empty());
        Self {
            name: is_wanted.then_some(name),
            ..self
        }
    }

    /// The datum of the geographic system with this EPSG code.
    pub fn of_system(code: u32) -> Option<Self> {
        let system = Crs::from_epsg(code).ok()?;
        system
            .definition
            .strip_prefix("+proj=longlat ")
            .map(|terms| Self {
                terms: terms.into(),
                name: system.datum.clone(),
            })
    }
}

pub(super) fn definition(projection: Option<Projection>, datum: &Datum) -> String {
    let datum = &datum.terms;
    let Some(mut projection) = projection else {
        return format!("+proj=longlat {datum}");
    };
    projection.complete();
    let (mut proj, mut datum) = (projection.method.proj, datum.as_str());
    // Web Mercator takes latitudes on WGS 84 for those on a sphere.
    if proj == "webmerc" {
        (proj, datum) = ("merc", "+a=6378137 +b=6378137 +nadgrids=@null");
    }
    let axes = projection
        .axes
        .filter(|_| !proj.contains("+axis"))
        .map_or(String::new(), |axes| format!(" +axis={axes}"));
    let terms: String = match projection.as_utm() {
        Some((zone, south)) => format!("utm +zone={zone}{}", if south { " +south" } else { "" }),
        None => (projection.parameters.iter()).fold(proj.into(), |terms, (parameter, value)| {
            format!("{terms} +{}={value}", parameter.key(proj))
        }),
    };
    format!("+proj={terms}{axes} {datum} +to_meter={}", projection.unit)
}
