//! GDAL's `.vrt`, as far as it lists the files of a mosaic.

use std::collections::HashMap;
use std::path::Path;
use std::sync::Arc;

use quick_xml::events::{BytesStart, Event};

use super::{Crs, Error, Member, Options, Placement, Raster, Rect};
use crate::dem::reader::{choose_crs, place};
use crate::dem::remote::{Location, Network, Watch};
use crate::dem::storage::Storage;
use crate::format::text;

/// Room for some hundred thousand files.
const MAX_LENGTH: u64 = 64 << 20;
const MAX_DEPTH: usize = 16;

/// Whether a file that begins with these bytes is a `.vrt`.
pub fn recognises(start: &[u8]) -> bool {
    memchr::memmem::find(&start[..start.len().min(256)], b"<VRTDataset").is_some()
}

/// What the document says of the mosaic and of its first band.
#[derive(Default)]
struct Document {
    size: [f64; 2],
    crs: Option<String>,
    placement: Option<Placement>,
    nodata: Option<f64>,
    bands: usize,
    sources: Vec<Listed>,
}

#[derive(Default)]
struct Listed {
    link: String,
    window: Option<[f64; 4]>,
    place: Option<[f64; 4]>,
    nodata: Option<f64>,
}

/// `network` leads to the URLs that a local `.vrt` may name.
pub fn open(
    location: &Location,
    watch: &Watch,
    network: &Arc<dyn Network>,
    options: &Options,
) -> Result<Raster, Error> {
    let storage = Storage::of(watch)?;
    if storage.length() > MAX_LENGTH {
        return Err(Error::refused(
            "the .vrt is larger than 64 MiB; give the folder of its files instead",
        ));
    }
    let document = parse(&text::decode(&storage.read(0, storage.length())?)?)?;
    let placement = document.placement.ok_or_else(|| {
        Error::refused("the .vrt has no GeoTransform, so it does not say where it lies")
    })?;
    let crs = choose_crs(options, || {
        Crs::parse(document.crs.as_deref().ok_or("the .vrt has no SRS")?)
    })?;
    let folder = match location {
        Location::Path(path) => std::path::absolute(path)?
            .parent()
            .map(Path::canonicalize)
            .transpose()?,
        Location::Remote(..) => None,
    };
    let member = |source: Listed| {
        let place = source
            .place
            .unwrap_or([0.0, 0.0, document.size[0], document.size[1]]);
        let found = resolve(&source.link, location, folder.as_deref(), network)?;
        Ok(Member {
            location: found,
            place,
            window: source.window,
            nodata: source.nodata.or(document.nodata),
            watch: None,
        })
    };
    // GDAL draws later files over earlier ones.
    let members = document
        .sources
        .into_iter()
        .rev()
        .map(member)
        .collect::<Result<_, Error>>()?;
    // The files are placed by the document, so they need no system of their own.
    let of_members = Options {
        crs: options.crs.clone().or(document.crs),
        ..options.clone()
    };
    let within = Rect::new(
        [0, 0],
        document.size.map(|side| side.clamp(0.0, 1e12) as i64),
    );
    place(super::raster(
        members,
        Some(within),
        crs,
        placement,
        &of_members,
    )?)
}

/// A file below the `.vrt`'s own folder, or a URL that the route may reach.
fn resolve(
    link: &str,
    vrt: &Location,
    folder: Option<&Path>,
    network: &Arc<dyn Network>,
) -> Result<Location, Error> {
    let in_s3 = link
        .strip_prefix("/vsis3/")
        .map(|key| format!("s3://{key}"));
    let link = in_s3
        .as_deref()
        .or(link.strip_prefix("/vsicurl/"))
        .unwrap_or(link);
    let shown = link.split('?').next().unwrap_or_default();
    if link.starts_with("/vsi") || shown.to_lowercase().ends_with(".vrt") {
        return Err(beyond_a_mosaic(&format!("the source {shown}")));
    }
    match folder.filter(|_| !link.contains("://")) {
        Some(folder) => {
            let path = folder.join(link);
            // A file that is missing fails its own tiles only.
            let path = path.canonicalize().unwrap_or(path);
            match path.starts_with(folder)
                && !path
                    .components()
                    .any(|part| part == std::path::Component::ParentDir)
            {
                true => Ok(Location::Path(path)),
                false => Err(Error::refused(format!(
                    "the .vrt names {shown}, which is outside its own folder; build it in a folder that holds all its files"
                ))),
            }
        }
        None => {
            let from = match vrt {
                Location::Remote(_, target) => target.as_str(),
                Location::Path(_) => "/",
            };
            if link.starts_with('/') && !link.starts_with("//") {
                return Err(Error::refused(format!(
                    "the remote .vrt names the local file {shown}; build it again with relative paths"
                )));
            }
            let target = network.follow(from, link).ok_or_else(|| Error::refused(format!("the .vrt names {shown}, which is outside this route's `upstream`; add it to `also_upstreams` if it is to be trusted")))?;
            Ok(Location::Remote(network.clone(), target))
        }
    }
}

fn beyond_a_mosaic(what: &str) -> Error {
    Error::refused(format!(
        "the .vrt needs more than a mosaic of files ({what}); `gdal_translate -of COG FILE out.tif` writes its heights"
    ))
}

fn parse(xml: &str) -> Result<Document, Error> {
    let mut reader = quick_xml::Reader::from_str(xml);
    reader.config_mut().expand_empty_elements = true;
    let (mut document, mut open, mut text) = (Document::default(), Vec::new(), String::new());
    loop {
        match reader
            .read_event()
            .map_err(|cause| Error::damaged(format!("the .vrt is not sound XML: {cause}")))?
        {
            Event::Start(_) if open.len() == MAX_DEPTH => {
                return Err(Error::damaged("the .vrt is nested too deeply"));
            }
            Event::Start(element) => {
                open.push(element.local_name().as_ref().to_owned());
                document.start(
                    &open.iter().map(String::as_str).collect::<Vec<_>>(),
                    &element,
                )?;
                text.clear();
            }
            Event::Text(part) => text += &part,
            Event::CData(part) => text += &part,
            Event::GeneralRef(name) => {
                text += &quick_xml::escape::unescape(&format!("&{};", &*name)).unwrap_or_default()
            }
            Event::End(_) => {
                document.end(
                    &open.iter().map(String::as_str).collect::<Vec<_>>(),
                    std::mem::take(&mut text).trim(),
                )?;
                open.pop();
            }
            Event::Eof if open.is_empty() => return Ok(document),
            Event::Eof => return Err(Error::damaged("the .vrt is cut short")),
            _ => {}
        }
    }
}

impl Document {
    fn start(&mut self, path: &[&str], element: &BytesStart) -> Result<(), Error> {
        let attributes: HashMap<String, String> = element
            .attributes()
            .flatten()
            .map(|attribute| {
                (
                    attribute.key.as_ref().to_owned(),
                    attribute.value.to_string(),
                )
            })
            .collect();
        let number = |name: &str| {
            attributes
                .get(name)
                .and_then(|text| text.trim().parse::<f64>().ok())
                .filter(|number| number.is_finite())
        };
        if let Some(class) = attributes
            .get("subClass")
            .filter(|class| *class != "VRTSourcedRasterBand")
        {
            return Err(beyond_a_mosaic(class));
        }
        match *path {
            [_] => {
                self.size = ["rasterXSize", "rasterYSize"].map(|name| number(name).unwrap_or(0.0))
            }
            [_, "VRTRasterBand"] => self.bands += 1,
            _ if self.bands != 1 => {}
            [
                _,
                "VRTRasterBand",
                "SimpleSource" | "ComplexSource" | "AveragedSource",
            ] => self.sources.push(Listed::default()),
            [_, "VRTRasterBand", other] if other.ends_with("Source") => {
                return Err(beyond_a_mosaic(other));
            }
            [_, "VRTRasterBand", _, name @ ("SrcRect" | "DstRect")] => {
                let rect = match ["xOff", "yOff", "xSize", "ySize"].map(number) {
                    [Some(x), Some(y), Some(width), Some(height)]
                        if width > 0.0 && height > 0.0 =>
                    {
                        Some([x, y, width, height])
                    }
                    _ => {
                        return Err(Error::damaged(format!(
                            "a {name} of the .vrt is no rectangle"
                        )));
                    }
                };
                if let Some(source) = self.sources.last_mut() {
                    *(if name == "SrcRect" {
                        &mut source.window
                    } else {
                        &mut source.place
                    }) = rect;
                }
            }
            _ => {}
        }
        Ok(())
    }

    fn end(&mut self, path: &[&str], text: &str) -> Result<(), Error> {
        let number = text.parse::<f64>().ok();
        match (path, self.sources.last_mut()) {
            ([_, "SRS"], _) if !text.is_empty() => self.crs = Some(text.into()),
            ([_, "GeoTransform"], _) => {
                if let [x, a, b, y, d, e] = text
                    .split(',')
                    .map_while(|word| word.trim().parse().ok())
                    .take(7)
                    .collect::<Vec<f64>>()[..]
                {
                    self.placement = Some(Placement {
                        corner: [x, y],
                        across: [a, d],
                        down: [b, e],
                    });
                }
            }
            _ if self.bands != 1 => {}
            ([_, "VRTRasterBand", "NoDataValue"], _) => self.nodata = number,
            ([_, "VRTRasterBand", source, "SourceFilename"], Some(last))
                if source.ends_with("Source") =>
            {
                last.link = text.into()
            }
            ([_, "VRTRasterBand", _, "NODATA"], Some(last)) => last.nodata = number,
            ([_, "VRTRasterBand", .., name], _) => {
                let changes_heights = match *name {
                    "Scale" | "ScaleRatio" | "Exponent" => number != Some(1.0),
                    "SourceBand" => path.len() == 4 && number != Some(1.0),
                    "Offset" | "ScaleOffset" => number != Some(0.0),
                    "LUT" | "ColorTableComponent" => true,
                    _ => false,
                };
                if changes_heights {
                    return Err(beyond_a_mosaic(name));
                }
            }
            _ => {}
        }
        Ok(())
    }
}
