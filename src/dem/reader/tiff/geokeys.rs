//! The keys and tags that place a TIFF on the Earth (OGC GeoTIFF 1.1).

use std::collections::HashMap;
use std::io::{Read, Seek};

use tiff::decoder::Decoder;
use tiff::tags::Tag;

use super::Error;
use crate::dem::crs;
use crate::dem::crs::{Crs, Datum, Method, Parameter, Projection};
use crate::dem::reader::Placement;

const MODEL_TYPE: u16 = 1024;
const RASTER_TYPE: u16 = 1025;
const GEOGRAPHIC_CRS: u16 = 2048;
const DATUM: u16 = 2050;
const PRIME_MERIDIAN_CODE: u16 = 2051;
const ANGULAR_UNIT: u16 = 2054;
const ANGULAR_UNIT_SIZE: u16 = 2055;
const ELLIPSOID: u16 = 2056;
const SEMI_MAJOR_AXIS: u16 = 2057;
const SEMI_MINOR_AXIS: u16 = 2058;
const INVERSE_FLATTENING: u16 = 2059;
const PRIME_MERIDIAN: u16 = 2061;
const TO_WGS84: u16 = 2062;
const PROJECTED_CRS: u16 = 3072;
const PROJECTION: u16 = 3074;
const METHOD: u16 = 3075;
const LINEAR_UNIT: u16 = 3076;
const LINEAR_UNIT_SIZE: u16 = 3077;
const VERTICAL_CRS: u16 = 4096;
const VERTICAL_UNIT: u16 = 4099;

const GEOGRAPHIC_MODEL: u32 = 2;
const PIXEL_IS_POINT: u32 = 2;
const USER_DEFINED: u32 = 32767;

/// The keys that may hold each parameter. Writers differ on which they use for a method.
const PARAMETERS: [(Parameter, &[u16]); 9] = [
    (Parameter::FirstParallel, &[3078]),
    (Parameter::SecondParallel, &[3079]),
    (Parameter::Longitude, &[3095, 3080, 3084, 3088]),
    (Parameter::Latitude, &[3081, 3085, 3089]),
    (Parameter::Easting, &[3082, 3086, 3090]),
    (Parameter::Northing, &[3083, 3087, 3091]),
    (Parameter::Scale, &[3092, 3093]),
    (Parameter::Azimuth, &[3094]),
    (Parameter::GridAngle, &[3096]),
];

pub struct GeoKeys {
    numbers: HashMap<u16, Vec<f64>>,
    /// All the citations.
    text: String,
}

impl GeoKeys {
    pub fn read(decoder: &mut Decoder<impl Read + Seek>) -> Result<Self, Error> {
        let directory: Vec<u16> = decoder
            .find_tag_unsigned_vec(Tag::GeoKeyDirectoryTag)?
            .unwrap_or_default();
        let doubles = doubles(decoder, Tag::GeoDoubleParamsTag)?;
        let entries = directory.as_chunks::<4>().0.iter().skip(1);
        let numbers = entries.filter_map(|&[key, tag, count, value]| match tag {
            0 => Some((key, vec![value.into()])),
            // No key has more numbers than a datum shift.
            _ if tag == Tag::GeoDoubleParamsTag.to_u16() && count <= 7 => Some((
                key,
                doubles.get(value.into()..)?.get(..count.into())?.to_vec(),
            )),
            _ => None,
        });
        Ok(Self {
            numbers: numbers.collect(),
            text: decoder
                .get_tag_ascii_string(Tag::GeoAsciiParamsTag)
                .unwrap_or_default(),
        })
    }

    /// `None` if the TIFF does not say where it lies.
    pub fn placement(
        &self,
        decoder: &mut Decoder<impl Read + Seek>,
    ) -> Result<Option<Placement>, Error> {
        let scale = doubles(decoder, Tag::ModelPixelScaleTag)?;
        let ties = doubles(decoder, Tag::ModelTiepointTag)?;
        let matrix = doubles(decoder, Tag::ModelTransformationTag)?;
        let mut placement = match (&scale[..], &ties[..], &matrix[..]) {
            // Like GDAL, this takes a negative height for a writer's mistake.
            (&[width, height, ..], &[column, row, _, x, y, ..], _) if width != 0.0 => {
                Placement::north_up(
                    [x - column * width, y + row * height.abs()],
                    [width, height.abs()],
                )
            }
            (_, _, &[a, b, _, x, d, e, _, y, ..]) => Placement {
                corner: [x, y],
                across: [a, d],
                down: [b, e],
            },
            _ => return Ok(None),
        };
        if self.code(RASTER_TYPE) == Some(PIXEL_IS_POINT) {
            placement.corner = placement.to_world([-0.5, -0.5]);
        }
        Ok(Some(placement))
    }

    /// The scale and offset of heights, which these tags hold only beside a vertical system.
    pub fn scaling(
        &self,
        decoder: &mut Decoder<impl Read + Seek>,
    ) -> Result<Option<(f64, f64)>, Error> {
        let scale = doubles(decoder, Tag::ModelPixelScaleTag)?;
        let ties = doubles(decoder, Tag::ModelTiepointTag)?;
        Ok(match (&scale[..], &ties[..]) {
            (&[_, _, scale], &[_, _, stored, _, _, height, ..])
                if scale != 0.0 && self.number(VERTICAL_CRS).is_some() =>
            {
                Some((scale, height - stored * scale))
            }
            _ => None,
        })
    }

    /// Metres upward in one unit of height. A depth's is negative.
    pub fn height_unit(&self) -> Option<f64> {
        let implied = self.code(VERTICAL_CRS).map(crs::unit_of_vertical_system);
        let stated = self.code(VERTICAL_UNIT).and_then(crs::unit_of_length);
        stated
            .map(|metres| metres.copysign(implied.unwrap_or(1.0)))
            .or(implied)
    }

    pub fn crs(&self) -> Result<Crs, String> {
        let esri = self
            .text
            .split_once("ESRI PE String = ")
            .and_then(|(_, wkt)| wkt.split('|').next());
        let geographic = match self.code(MODEL_TYPE) {
            Some(model) => model == GEOGRAPHIC_MODEL,
            // Esri's writers give a code for the geographic base alone, and the rest as text.
            None if esri.is_some_and(|wkt| wkt.starts_with("PROJCS")) => false,
            None => self.number(GEOGRAPHIC_CRS).is_some() && self.number(PROJECTED_CRS).is_none(),
        };
        let by_code = self
            .code(if geographic {
                GEOGRAPHIC_CRS
            } else {
                PROJECTED_CRS
            })
            .map(Crs::from_epsg);
        match (by_code, esri) {
            // Some writers give a code, and then another unit than the code's own.
            (Some(Ok(crs)), _) => self
                .linear_unit()
                .filter(|_| !geographic)
                .map_or(Ok(crs.clone()), |unit| crs.in_unit(unit)),
            (_, Some(wkt)) => Crs::parse(wkt),
            (Some(Err(unknown)), None) => self.spelled_out(geographic).map_err(|_| unknown),
            (None, None) => self.spelled_out(geographic),
        }
    }

    fn spelled_out(&self, geographic: bool) -> Result<Crs, String> {
        let projection = if geographic {
            None
        } else {
            Some(self.projection()?)
        };
        Ok(Crs::from_parts(projection, &self.datum()?)?.in_angle_unit(self.angular_unit()))
    }

    fn projection(&self) -> Result<Projection, String> {
        let unit = self.linear_unit().unwrap_or(1.0);
        let code = match (self.code(METHOD), self.code(PROJECTION)) {
            (Some(code), _) => code,
            (None, Some(code @ (16001..=16060 | 16101..=16160))) => {
                return Ok(Projection::utm(code % 100, code > 16100, unit));
            }
            (None, _) => return Err("its GeoTIFF keys name none".into()),
        };
        let method = Method::by_geotiff_code(code)
            .ok_or_else(|| format!("the projection method {code} is unknown"))?;
        let parameters = PARAMETERS.into_iter().filter_map(|(parameter, keys)| {
            let value = keys.iter().find_map(|&key| self.number(key))?;
            Some((
                parameter,
                if parameter.is_length() {
                    value * unit
                } else {
                    value
                },
            ))
        });
        Ok(Projection {
            method,
            parameters: parameters.collect(),
            unit,
            axes: None,
        })
    }

    fn datum(&self) -> Result<Datum, String> {
        let shift = self.numbers.get(&TO_WGS84).map_or(&[][..], Vec::as_slice);
        if let Some(datum) = self.code(GEOGRAPHIC_CRS).and_then(Datum::of_system) {
            return Ok(datum);
        }
        let stated = self.number(SEMI_MAJOR_AXIS).map(|radius| {
            let by_axes = self
                .number(SEMI_MINOR_AXIS)
                .map(|minor| radius / (radius - minor));
            (
                radius,
                self.number(INVERSE_FLATTENING).or(by_axes).unwrap_or(0.0),
            )
        });
        // Most datums have the code of their geographic system plus 2000.
        let code = self.code(DATUM);
        let usual = code
            .filter(|code| (6001..7000).contains(code))
            .and_then(|code| Datum::of_system(code - 2000));
        if let Some(datum) = usual {
            return Ok(datum);
        }
        let (radius, inverse_flattening) = stated
            .or_else(|| crs::ellipsoid(self.code(ELLIPSOID)?))
            .or_else(|| crs::ellipsoid_of_datum(code?))
            .ok_or("its GeoTIFF keys name no datum or ellipsoid")?;
        let meridian = (self.code(PRIME_MERIDIAN_CODE).and_then(crs::prime_meridian)).or(self
            .number(PRIME_MERIDIAN)
            .map(|angle| angle * self.angular_unit()));
        let name = self
            .text
            .split('|')
            .find_map(|part| part.strip_prefix("Datum = "));
        let name = name
            .map(str::to_owned)
            .or(code.map(|code| format!("EPSG:{code}")));
        let datum = Datum::new(radius, inverse_flattening, shift, meridian.unwrap_or(0.0));
        Ok(datum.named(code, &name.unwrap_or_default()))
    }

    /// Degrees in one unit of angle.
    fn angular_unit(&self) -> f64 {
        (self.code(ANGULAR_UNIT).and_then(crs::unit_of_angle))
            .or(self.number(ANGULAR_UNIT_SIZE).map(f64::to_degrees))
            .or(self
                .code(GEOGRAPHIC_CRS)
                .map(crs::unit_of_geographic_system))
            .unwrap_or(1.0)
    }

    fn linear_unit(&self) -> Option<f64> {
        self.code(LINEAR_UNIT)
            .and_then(crs::unit_of_length)
            .or(self.number(LINEAR_UNIT_SIZE))
    }

    fn number(&self, key: u16) -> Option<f64> {
        self.numbers.get(&key)?.first().copied()
    }

    fn code(&self, key: u16) -> Option<u32> {
        self.number(key)
            .map(|code| code as u32)
            .filter(|code| ![0, USER_DEFINED].contains(code))
    }
}

fn doubles(decoder: &mut Decoder<impl Read + Seek>, tag: Tag) -> Result<Vec<f64>, Error> {
    Ok(decoder
        .find_tag(tag)?
        .map(|value| value.into_f64_vec())
        .transpose()?
        .unwrap_or_default())
}
