//! GeoTIFF and BigTIFF.
//!
//! The `tiff` crate reads the directories. The pixels are decoded here, because that crate reads
//! through one cursor, reads no part of a strip, and lacks LERC and LZMA.

mod compression;
mod geokeys;
mod image;
mod metadata;
mod samples;

use std::fs::File;
use std::io::{BufReader, Cursor, Read, Seek};
use std::path::Path;
use std::sync::Arc;

use tiff::decoder::Decoder;
use tiff::tags::Tag;

use self::geokeys::GeoKeys;
pub use self::image::Image;
use self::metadata::Metadata;
use super::sidecar::Sidecars;
use super::values::{Values, height_unit};
use super::{Crs, Error, Layer, Options, Patch, Raster, ReadBlock, Rect, choose_crs};
use crate::dem::remote::{HEAD, RemoteFile};
use crate::dem::storage::Storage;

/// The bits of the tag NewSubfileType.
const OVERVIEW: u32 = 1;
const MASK: u32 = 4;

/// More than the overviews and masks of any one raster.
const MAX_DIRECTORIES: usize = 128;

/// A remote file's strips are small and are wanted side by side, so this much is fetched at once.
const STRIP_PAGE: u64 = 1 << 20;

pub fn open(path: &Path, options: &Options) -> Result<Raster, Error> {
    read(Storage::open(path)?, Sidecars::read(path)?, options)
}

/// No file beside it is looked for.
pub fn open_remote(file: Arc<RemoteFile>, options: &Options) -> Result<Raster, Error> {
    read(Storage::Remote(file, HEAD), Sidecars::default(), options)
}

fn read(mut storage: Storage, beside: Sidecars, options: &Options) -> Result<Raster, Error> {
    let mut decoder = Decoder::new(BufReader::new(storage.cursor()))?;
    let full = Band::new(Image::new(&mut decoder)?);
    let keys = GeoKeys::read(&mut decoder)?;
    let own_placement = keys.placement(&mut decoder)?;
    let placement = beside.placement.or(own_placement).or(beside.world).ok_or_else(|| Error::refused(
        "the TIFF does not say where it lies, and has no world file beside it; `gdal_translate -a_ullr` places it, and `gdalwarp FILE out.tif` does so from control points or a .tab file",
    ))?;
    let crs = choose_crs(options, || {
        beside.crs.as_deref().map_or_else(|| keys.crs(), Crs::parse)
    })?;
    let own = Metadata::read(&mut decoder)?;
    let metadata = Metadata {
        nodata: beside.nodata.or(own.nodata),
        scaling: (beside.scale.or(beside.offset))
            .map(|_| (beside.scale.unwrap_or(1.0), beside.offset.unwrap_or(0.0)))
            .or(own.scaling),
        unit: beside.unit.or(own.unit),
    };
    let (scale, offset) = metadata
        .scaling
        .or(keys.scaling(&mut decoder)?)
        .unwrap_or((1.0, 0.0));
    let implied = keys
        .height_unit()
        .filter(|_| beside.crs.is_none() || crs.height_unit().is_none());
    let unit = height_unit(
        &crs,
        options.crs.is_some(),
        metadata.unit.as_deref(),
        implied,
    );

    let values = Values {
        voids: [metadata.nodata, options.nodata],
        scale,
        offset,
    }
    .then(unit, 0.0);
    let mut bands = with_overviews(full, decoder)?;
    let mut mask_file = None;
    if let Some(path) = beside.mask.filter(|_| bands[0].mask.is_none()) {
        let file = File::open(path)?;
        let mask = Image::new(&mut Decoder::new(BufReader::new(&file))?)?;
        if mask.size() == bands[0].heights.size() {
            bands.truncate(1);
            (bands[0].mask, mask_file) = (Some(mask), Some(Storage::of_file(file)?));
        }
    }
    bands[0].heights.advise();
    if let Storage::Remote(_, page) = &mut storage {
        *page = if bands[0].heights.has_strips() {
            STRIP_PAGE
        } else {
            0
        };
    }
    Ok(Raster {
        is_corrected: unit < 0.0,
        crs,
        placement,
        layers: bands.iter().map(|band| band.layer(&bands[0])).collect(),
        blocks: Box::new(GeoTiff {
            storage,
            mask_file,
            bands,
            values,
        }),
    })
}

/// Decodes a whole TIFF of `size`, such as a tile of a GeoPackage.
pub fn decode(bytes: Vec<u8>, size: [i64; 2], values: Values) -> Result<Vec<f32>, Error> {
    let image = Image::new(&mut Decoder::new(Cursor::new(&bytes))?)?;
    if image.size() != size {
        return Err(Error::damaged(format!(
            "the TIFF measures {:?}, not {size:?}",
            image.size()
        )));
    }
    Ok(image
        .read(&Storage::Memory(bytes), Rect::new([0, 0], size), values)?
        .heights)
}

struct GeoTiff {
    storage: Storage,
    /// Holds the mask, if that is not in `storage`.
    mask_file: Option<Storage>,
    bands: Vec<Band>,
    values: Values,
}

/// The heights at one resolution.
struct Band {
    heights: Image,
    /// Zero where there is no height: an alpha band or a mask.
    mask: Option<Image>,
}

impl Band {
    fn new(heights: Image) -> Self {
        Self {
            mask: heights.alpha(),
            heights,
        }
    }

    fn layer(&self, full: &Self) -> Layer {
        let size = self.heights.size();
        Layer {
            scale: [0, 1].map(|axis| full.heights.size()[axis] as f64 / size[axis] as f64),
            ..Layer::whole(size, self.heights.block())
        }
    }
}

impl ReadBlock for GeoTiff {
    fn read(&self, layer: usize, block: [i64; 2]) -> Result<Patch, Error> {
        let Band { heights, mask } = &self.bands[layer];
        let rect = Rect::of_block(block, heights.block());
        let mut patch = heights.read(&self.storage, rect, self.values)?;
        if let Some(mask) = mask {
            let mask = mask.read(
                self.mask_file.as_ref().unwrap_or(&self.storage),
                rect,
                Values::PLAIN,
            )?;
            for (height, _) in patch
                .heights
                .iter_mut()
                .zip(mask.heights)
                .filter(|(_, mask)| *mask == 0.0)
            {
                *height = f32::NAN;
            }
        }
        Ok(patch)
    }

    fn is_remote(&self) -> bool {
        self.storage.is_remote()
    }

    fn weight(&self) -> usize {
        self.bands.iter().map(|band| band.heights.weight()).sum()
    }
}

/// Gathers the images that follow the first. One that cannot be read is left out, since the
/// pyramid can make it.
fn with_overviews(full: Band, mut decoder: Decoder<impl Read + Seek>) -> Result<Vec<Band>, Error> {
    let (mut bands, mut masks) = (vec![full], Vec::new());
    for _ in 0..MAX_DIRECTORIES {
        match decoder
            .more_images()
            .then(|| decoder.next_image().map_err(Error::from))
        {
            Some(Ok(())) => {}
            Some(Err(error @ Error::Io(_))) => return Err(error),
            _ => break,
        }
        let role: u32 = decoder.get_tag_unsigned(Tag::NewSubfileType).unwrap_or(0);
        match Image::new(&mut decoder) {
            Ok(image) if role & MASK != 0 => masks.push(image),
            Ok(image) if role & OVERVIEW != 0 => bands.push(Band::new(image)),
            // Another page begins.
            Ok(_) => break,
            Err(error @ Error::Io(_)) => return Err(error),
            Err(_) => {}
        }
    }
    let [width, height] = bands[0].heights.size();
    bands.retain(|band| band.heights.size()[0] <= width && band.heights.size()[1] <= height);
    bands.sort_by_key(|band| -band.heights.size()[0]);
    bands.dedup_by_key(|band| band.heights.size()[0]);
    for mask in masks {
        if let Some(band) = bands
            .iter_mut()
            .find(|band| band.heights.size() == mask.size())
        {
            band.mask = Some(mask);
        }
    }
    if bands[0].mask.is_some() {
        bands.retain(|band| band.mask.is_some());
    }
    Ok(bands)
}
