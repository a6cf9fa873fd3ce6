//! The two tags in which GDAL says what a band's numbers mean.

use std::io::{Read, Seek};

use tiff::decoder::Decoder;
use tiff::tags::Tag;

use super::Error;

const GDAL_METADATA: u16 = 42112;

#[derive(Debug, Default, PartialEq)]
pub struct Metadata {
    pub nodata: Option<f64>,
    /// The scale and the offset.
    pub scaling: Option<(f64, f64)>,
    pub unit: Option<String>,
}

impl Metadata {
    pub fn read(decoder: &mut Decoder<impl Read + Seek>) -> Result<Self, Error> {
        let mut text = |tag| decoder.get_tag_ascii_string(tag).ok();
        let items = text(Tag::from_u16_exhaustive(GDAL_METADATA)).unwrap_or_default();
        let number = |role| item(&items, role).map(|text| parse(role, text)).transpose();
        let (scale, offset) = (number("scale")?, number("offset")?);
        Ok(Self {
            // What is no number here is a spelling of NaN or infinity, which are voids anyway.
            nodata: text(Tag::GdalNodata).and_then(|text| parse("nodata", &text).ok()),
            scaling: scale
                .or(offset)
                .map(|_| (scale.unwrap_or(1.0), offset.unwrap_or(0.0))),
            unit: item(&items, "unittype").map(str::to_owned),
        })
    }
}

/// The text of the first band's `<Item>` with this role. Only GDAL writes these, in one way.
fn item<'a>(items: &'a str, role: &str) -> Option<&'a str> {
    let role = format!("role=\"{role}\"");
    items.split("<Item ").find_map(|item| {
        let (attributes, rest) = item.split_once('>')?;
        let wanted = attributes.contains(&role) && attributes.contains("sample=\"0\"");
        wanted.then(|| rest.split('<').next())?
    })
}

/// Writers that follow their locale put a comma for the point.
fn parse(what: &str, text: &str) -> Result<f64, Error> {
    (text.trim().replace(',', ".").parse())
        .map_err(|_| Error::damaged(format!("the band's {what} is {text:?}, which is no number")))
}
