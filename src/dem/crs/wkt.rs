//! Well-known text: reading both versions and Esri's dialect, and writing version 1.

use std::collections::BTreeMap;

use super::parts::METHODS;
use super::{Crs, Datum, Method, Parameter, Projection, plain};

/// Real definitions nest six deep.
const DEEPEST: usize = 16;

const PROJECTED: &[&str] = &["PROJCS", "PROJCRS", "PROJECTEDCRS"];
const GEOGRAPHIC: &[&str] = &[
    "GEOGCS",
    "GEOGCRS",
    "GEODCRS",
    "BASEGEOGCRS",
    "BASEGEODCRS",
    "GEOGRAPHICCRS",
    "GEODETICCRS",
];
const VERTICAL: &[&str] = &["VERT_CS", "VERTCS", "VERTCRS", "VERTICALCRS"];
const UNIT: &[&str] = &["UNIT", "LENGTHUNIT", "ANGLEUNIT", "SCALEUNIT"];

pub fn parse(mut text: &str) -> Result<Crs, String> {
    let root = Node::read(&mut text, 0).ok_or("its well-known text is malformed")?;
    let crs = match (root.find(PROJECTED), root.find(GEOGRAPHIC)) {
        (Some(projected), _) => projected.by_reference().map_or_else(
            || Crs::from_parts(Some(projection(projected)?), &datum(projected, &root)?),
            Ok,
        )?,
        (None, Some(geographic)) => geographic
            .by_reference()
            .map_or_else(|| Crs::from_parts(None, &datum(geographic, &root)?), Ok)?
            .in_angle_unit(geographic.unit().map_or(1.0, degrees)),
        (None, None) => {
            return Err(format!(
                "a system of the kind {} has no place on the Earth",
                root.keyword
            ));
        }
    };
    Ok(match root.find(VERTICAL).and_then(height_unit) {
        Some(metres) => crs.with_height_unit(metres),
        None => crs,
    })
}

/// Metres upward in one unit of a vertical system. Esri gives the direction as a parameter.
fn height_unit(system: &Node) -> Option<f64> {
    let is_down = |node: &Node| {
        (node.is(&["AXIS"]) && node.direction() == Some(b'd'))
            || (node.is(&["PARAMETER"])
                && plain(node.name()) == "direction"
                && node.number(1) == Some(-1.0))
    };
    let sign = if system.children.iter().any(is_down) {
        -1.0
    } else {
        1.0
    };
    Some(sign * system.unit()?)
}

/// The directions of a projected system's axes, unless GDAL reads them as easting and northing.
fn axes(system: &Node, method: &Method) -> Option<&'static str> {
    let axes = system.children.iter().filter(|node| node.is(&["AXIS"]));
    let scale = |name: &str| {
        let named = |node: &&Node| node.is(&["PARAMETER"]) && plain(node.name()) == name;
        system.children.iter().find(named)?.number(1)
    };
    match axes.filter_map(Node::direction).collect::<Vec<_>>()[..] {
        [b's', b'w', ..] => Some("swu"),
        [b'w', b's', ..] => Some("wsu"),
        // Esri's two Krovak grids differ in this parameter alone.
        _ if method.proj == "krovak" && scale("xscale") == Some(1.0) => Some("swu"),
        _ => None,
    }
}

pub fn write(crs: &Crs) -> String {
    let name = crs
        .code
        .map_or("unnamed".into(), |code| format!("EPSG:{code}"));
    let authority = crs.code.map_or(String::new(), |code| {
        format!(",AUTHORITY[\"EPSG\",\"{code}\"]")
    });
    let (major, minor) = crs.proj.ellipse_parameters();
    let inverse_flattening = if major == minor {
        0.0
    } else {
        major / (major - minor)
    };
    let datum = DATUM_NAMES
        .iter()
        .find(|(proj, ..)| crs.datum_name() == Some(proj))
        .map_or("unknown", |(_, _, names)| names[0]);
    let shift = crs
        .term("towgs84")
        .map_or(String::new(), |shift| format!(",TOWGS84[{shift}]"));
    let geographic = format!(
        "DATUM[\"{datum}\",SPHEROID[\"unnamed\",{major},{inverse_flattening:.9}]{shift}],PRIMEM[\"unnamed\",{}],UNIT[\"degree\",0.0174532925199433]",
        crs.proj.from_greenwich().to_degrees()
    );
    if crs.is_geographic() {
        return format!("GEOGCS[\"{name}\",{geographic}{authority}]");
    }
    let proj = crs
        .term("proj")
        .unwrap_or_default()
        .replace("utm", "tmerc")
        .replace("etmerc", "tmerc");
    let method = METHODS
        .iter()
        .find(|method| method.proj == proj)
        .map_or(&proj[..], |method| method.names[0]);
    let angle = |key| crs.term(key).and_then(|degrees| degrees.parse().ok());
    let parameters = [
        (
            "latitude_of_origin",
            Some(crs.proj.latitude_of_origin().to_degrees()),
        ),
        (
            "central_meridian",
            angle("lonc").or(Some(crs.proj.longitude_of_origin().to_degrees())),
        ),
        ("standard_parallel_1", angle("lat_1").or(angle("lat_ts"))),
        ("standard_parallel_2", angle("lat_2")),
        ("azimuth", angle("alpha")),
        ("rectified_grid_angle", angle("gamma")),
        ("scale_factor", Some(crs.proj.scaling_factor())),
        ("false_easting", Some(crs.proj.false_easting() / crs.unit())),
        (
            "false_northing",
            Some(crs.proj.false_northing() / crs.unit()),
        ),
    ];
    let parameters: String = (parameters.into_iter())
        .filter_map(|(name, value)| {
            Some(format!(
                ",PARAMETER[\"{name}\",{}]",
                (value? * 1e10).round() / 1e10
            ))
        })
        .collect();
    // GDAL and PROJ prefer the extension, which says exactly what the names can only come near.
    format!(
        "PROJCS[\"{name}\",GEOGCS[\"unnamed\",{geographic}],PROJECTION[\"{method}\"]{parameters},UNIT[\"unnamed\",{}],EXTENSION[\"PROJ4\",\"{}\"]{authority}]",
        crs.unit(),
        crs.definition.replace('"', "")
    )
}

/// Datums that files often give by name alone: PROJ's name, the EPSG code of the geographic
/// system, and the names in well-known text.
const DATUM_NAMES: [(&str, u32, &[&str]); 5] = [
    ("WGS84", 4326, &["WGS_1984", "World Geodetic System 1984"]),
    (
        "NAD83",
        4269,
        &["North_American_Datum_1983", "North_American_1983"],
    ),
    (
        "NAD27",
        4267,
        &["North_American_Datum_1927", "North_American_1927"],
    ),
    (
        "OSGB36",
        4277,
        &["OSGB_1936", "Ordnance Survey of Great Britain 1936"],
    ),
    ("potsdam", 4314, &["Deutsches_Hauptdreiecksnetz"]),
];

fn projection(system: &Node) -> Result<Projection, String> {
    let conversion = system.child(&["CONVERSION"]).unwrap_or(system);
    let name = conversion
        .child(&["PROJECTION", "METHOD"])
        .map_or("", Node::name);
    let method = Method::by_name(name)
        .ok_or_else(|| format!("the projection method {name:?} is unknown"))?;
    let unit = system.unit().unwrap_or(1.0);
    let mut parameters = BTreeMap::new();
    for node in conversion
        .children
        .iter()
        .filter(|node| node.is(&["PARAMETER"]))
    {
        let (Some(parameter), Some(value)) = (Parameter::by_name(node.name()), node.number(1))
        else {
            continue;
        };
        let factor = match parameter {
            Parameter::Scale => node.unit(),
            _ if parameter.is_length() => node.unit().or(Some(unit)),
            _ => node
                .unit()
                .or_else(|| system.child(GEOGRAPHIC)?.unit())
                .map(degrees),
        };

        parameters.insert(parameter, value * factor.unwrap_or(1.0));
    }
    let mut axes = axes(system, method);
    // Esri writes a grid that counts west and south as one with a negative scale.
    if let Some(scale) = parameters
        .get_mut(&Parameter::Scale)
        .filter(|scale| **scale < 0.0)
    {
        (*scale, axes) = (-*scale, Some("wsu"));
    }
    Ok(Projection {
        method,
        parameters,
        unit,
        axes,
    })
}

fn datum(system: &Node, root: &Node) -> Result<Datum, String> {
    let node = system.find(&["DATUM", "ENSEMBLE"]);
    let full_name = node.map_or("", Node::name);
    let name = plain(full_name.trim_start_matches("D_"));
    let by_name = DATUM_NAMES
        .iter()
        .find(|(.., names)| names.iter().any(|known| plain(known) == name));
    let code = system
        .find(GEOGRAPHIC)
        .and_then(Node::code)
        .or(by_name.map(|(_, code, _)| *code));
    let shift = shift(root);
    if let Some(known) = code
        .filter(|_| shift.iter().all(|&term| term == 0.0))
        .and_then(Datum::of_system)
    {
        return Ok(known);
    }
    let ellipsoid = system.find(&["SPHEROID", "ELLIPSOID"]).and_then(|node| {
        Some((
            node.number(1)? * node.unit().unwrap_or(1.0),
            node.number(2)?,
        ))
    });
    let (radius, inverse_flattening) = ellipsoid.ok_or("its well-known text has no ellipsoid")?;
    let meridian = system
        .find(&["PRIMEM"])
        .and_then(|node| Some(node.number(1)? * node.unit().map_or(1.0, degrees)));
    Ok(
        Datum::new(radius, inverse_flattening, &shift, meridian.unwrap_or(0.0))
            .named(node.and_then(Node::code), full_name),
    )
}

/// The three or seven terms of the shift to WGS 84, if the text has one.
fn shift(root: &Node) -> Vec<f64> {
    if let Some(node) = root.find(&["TOWGS84"]) {
        return (0..7).map_while(|index| node.number(index)).collect();
    }
    let Some(transformation) = root.find(&["ABRIDGEDTRANSFORMATION"]) else {
        return Vec::new();
    };
    let parameters = transformation
        .children
        .iter()
        .filter(|node| node.is(&["PARAMETER"]));
    let mut terms: Vec<f64> = parameters.filter_map(|node| node.number(1)).collect();
    if let [_, _, _, rotations @ .., scale] = &mut terms[..] {
        *scale = (*scale - 1.0) * 1e6;
        if transformation
            .child(&["METHOD"])
            .is_some_and(|method| plain(method.name()).contains("coordinateframe"))
        {
            rotations
                .iter_mut()
                .for_each(|rotation| *rotation = -*rotation);
        }
    }
    terms
}

/// Degrees in a unit of so many radians, with the rounding of its decimal spelling taken out.
fn degrees(radians: f64) -> f64 {
    (radians.to_degrees() * 1e12).round() / 1e12
}

/// `KEYWORD[value, ..., CHILD[...], ...]`
struct Node<'a> {
    keyword: &'a str,
    values: Vec<&'a str>,
    children: Vec<Node<'a>>,
}

impl<'a> Node<'a> {
    fn read(text: &mut &'a str, depth: usize) -> Option<Self> {
        let (keyword, rest) = text.split_once(['[', '(']).filter(|_| depth < DEEPEST)?;
        let mut node = Self {
            keyword: keyword.trim(),
            values: Vec::new(),
            children: Vec::new(),
        };
        *text = rest;
        loop {
            *text = text.trim_start_matches(|character: char| {
                character == ',' || character.is_whitespace()
            });
            if let Some(rest) = text.strip_prefix([']', ')']) {
                *text = rest;
                return Some(node);
            }
            // A doubled quote within a text reads as the start of another, which only a name can have.
            if let Some(quoted) = text.strip_prefix('"') {
                let (value, rest) = quoted.split_once('"')?;
                node.values.push(value);
                *text = rest;
                continue;
            }
            let (value, rest) = text.split_at(text.find([',', '[', '(', ']', ')'])?);
            if rest.starts_with(['[', '(']) {
                node.children.push(Self::read(text, depth + 1)?);
            } else {
                node.values.push(value.trim());
                *text = rest;
            }
        }
    }

    fn is(&self, keywords: &[&str]) -> bool {
        keywords
            .iter()
            .any(|keyword| keyword.eq_ignore_ascii_case(self.keyword))
    }

    fn child(&self, keywords: &[&str]) -> Option<&Self> {
        self.children.iter().find(|child| child.is(keywords))
    }

    /// This node or the first below it that has one of `keywords`.
    fn find(&self, keywords: &[&str]) -> Option<&Self> {
        if self.is(keywords) {
            Some(self)
        } else {
            self.children.iter().find_map(|child| child.find(keywords))
        }
    }

    fn name(&self) -> &'a str {
        self.values.first().copied().unwrap_or_default()
    }

    /// The first letter of an axis's direction. One along a meridian is a polar grid's easting or northing.
    fn direction(&self) -> Option<u8> {
        let word = self
            .values
            .get(1)
            .filter(|_| self.child(&["MERIDIAN"]).is_none())?;
        Some(word.bytes().next()?.to_ascii_lowercase())
    }

    fn number(&self, index: usize) -> Option<f64> {
        self.values.get(index)?.trim().parse().ok()
    }

    /// The size of the node's unit, or of its first axis's, in metres or radians.
    fn unit(&self) -> Option<f64> {
        self.child(UNIT)
            .or_else(|| self.child(&["AXIS"])?.child(UNIT))?
            .number(1)
    }

    fn code(&self) -> Option<u32> {
        let authority = self
            .child(&["AUTHORITY", "ID"])
            .filter(|node| node.name().eq_ignore_ascii_case("EPSG"))?;
        authority.number(1).map(|code| code as u32)
    }

    /// The system that the node's EPSG code or PROJ string stands for, if it has one that we know.
    fn by_reference(&self) -> Option<Crs> {
        let by_code = self.code().and_then(|code| Crs::from_epsg(code).ok());
        by_code.or_else(|| {
            Crs::from_definition(
                self.child(&["EXTENSION"])
                    .filter(|node| node.name() == "PROJ4")?
                    .values
                    .get(1)?,
            )
            .ok()
        })
    }
}
