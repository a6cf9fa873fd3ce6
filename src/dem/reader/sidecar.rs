//! The files beside a raster that GDAL reads with it: `.aux.xml`, a world file and a mask.

use std::io::Read;
use std::path::{Path, PathBuf};

use quick_xml::events::Event;

use super::{Error, Placement};
use crate::format::text;

/// Histograms make some `.aux.xml` files large, but none this large.
const MAX_LENGTH: u64 = 16 << 20;

/// What the files beside a raster say.
#[derive(Debug, Default)]
pub struct Sidecars {
    /// From `.aux.xml`, whose word outranks the raster's own.
    pub crs: Option<String>,
    pub placement: Option<Placement>,
    pub nodata: Option<f64>,
    pub scale: Option<f64>,
    pub offset: Option<f64>,
    pub unit: Option<String>,
    /// From a world file, which counts only if the raster does not say where it lies.
    pub world: Option<Placement>,
    /// A TIFF that is zero where there is no height.
    pub mask: Option<PathBuf>,
}

/// The files beside `path` that change how it is read.
pub fn paths(path: &Path) -> Vec<PathBuf> {
    let found = [
        appended(path, "aux.xml"),
        world_file(path),
        appended(path, "msk"),
        replaced(path, "prj"),
        replaced(path, "hdr"),
    ];
    found.into_iter().flatten().collect()
}

/// `path` with another extension, in either case, if that file exists.
pub fn replaced(path: &Path, extension: &str) -> Option<PathBuf> {
    let names = [extension.to_owned(), extension.to_uppercase()];
    names
        .into_iter()
        .map(|name| path.with_extension(name))
        .find(|path| path.is_file())
}

fn appended(path: &Path, extension: &str) -> Option<PathBuf> {
    let names = [extension.to_owned(), extension.to_uppercase()];
    names
        .into_iter()
        .map(|name| path.with_added_extension(name))
        .find(|path| path.is_file())
}

fn world_file(path: &Path) -> Option<PathBuf> {
    let own = path.extension()?.to_str()?.to_lowercase();
    let short = format!("{}{}w", own.chars().next()?, own.chars().last()?);
    [short, own + "w", "wld".into()]
        .iter()
        .find_map(|name| replaced(path, name))
}

/// A small text file, in any of the encodings that editors save.
pub fn read_text(path: &Path) -> Result<String, Error> {
    let mut bytes = Vec::new();
    std::fs::File::open(path)?
        .take(MAX_LENGTH)
        .read_to_end(&mut bytes)?;
    Ok(text::decode(&bytes)?.into_owned())
}

impl Sidecars {
    pub fn read(path: &Path) -> Result<Self, Error> {
        let mut sidecars = Self {
            mask: appended(path, "msk"),
            ..Self::default()
        };
        if let Some(file) = appended(path, "aux.xml") {
            let read = read_text(&file).and_then(|xml| sidecars.read_xml(&xml));
            if let Err(error) = read {
                // GDAL too reads the raster without it.
                tracing::warn!("the .aux.xml beside the elevation file is ignored: {error}");
                sidecars = Self {
                    mask: sidecars.mask,
                    ..Self::default()
                };
            }
        }
        if let Some(file) = world_file(path)
            && let [a, d, b, e, x, y, ..] = numbers(&read_text(&file)?.replace(',', "."))[..]
        {
            // It gives the centre of the first cell.
            let corner = [x - (a + b) / 2.0, y - (d + e) / 2.0];
            sidecars.world = Some(Placement {
                corner,
                across: [a, d],
                down: [b, e],
            });
        }
        Ok(sidecars)
    }

    fn read_xml(&mut self, xml: &str) -> Result<(), Error> {
        let mut reader = quick_xml::Reader::from_str(xml);
        let (mut open, mut text, mut is_first_band) = (Vec::new(), String::new(), false);
        loop {
            match reader.read_event().map_err(Error::damaged)? {
                Event::Start(element) => {
                    if element.local_name().as_ref() == "PAMRasterBand" {
                        let band = element.try_get_attribute("band").map_err(Error::damaged)?;
                        is_first_band = band.is_none_or(|band| band.value.trim() == "1");
                    }
                    open.push(element.local_name().as_ref().to_owned());
                    text.clear();
                }
                Event::Text(part) => text += &part,
                Event::CData(part) => text += &part,
                Event::GeneralRef(name) => {
                    text +=
                        &quick_xml::escape::unescape(&format!("&{};", &*name)).unwrap_or_default()
                }
                Event::End(_) => {
                    self.take(&open, std::mem::take(&mut text).trim(), is_first_band);
                    open.pop();
                }
                Event::Eof => return Ok(()),
                _ => {}
            }
        }
    }

    /// Notes the `text` of the innermost of the `open` elements.
    fn take(&mut self, open: &[String], text: &str, is_first_band: bool) {
        let name = |depth: usize| open.get(depth).map_or("", String::as_str);
        let number = text.replace(',', ".").parse().ok();
        match (open.len(), name(1), name(2)) {
            _ if text.is_empty() => {}
            (2, "SRS", _) => self.crs = Some(text.into()),
            (2, "GeoTransform", _) => {
                if let [x, a, b, y, d, e] = numbers(&text.replace(',', " "))[..] {
                    self.placement = Some(Placement {
                        corner: [x, y],
                        across: [a, d],
                        down: [b, e],
                    });
                }
            }
            (3, "PAMRasterBand", field) if is_first_band => match field {
                "NoDataValue" => self.nodata = number,
                "Scale" => self.scale = number,
                "Offset" => self.offset = number,
                "UnitType" => self.unit = Some(text.into()),
                _ => {}
            },
            // ArcGIS's own way to name the system.
            (5, "Metadata", "GeodataXform")
                if name(3) == "SpatialReference" && name(4) == "WKT" =>
            {
                self.crs.get_or_insert(text.into());
            }
            _ => {}
        }
    }
}

fn numbers(text: &str) -> Vec<f64> {
    text.split_whitespace()
        .map_while(|word| word.parse().ok())
        .take(7)
        .collect()
}
