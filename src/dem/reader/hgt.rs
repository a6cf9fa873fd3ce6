//! SRTM `.hgt`: one degree square of big-endian 16-bit heights, placed by its file name.

use std::fs::File;
use std::io::{Read, Seek, SeekFrom};
use std::path::Path;

use super::tiff::Image;
use super::values::{Values, height_unit};
use super::{Crs, Error, Layer, Options, Patch, Placement, Raster, ReadBlock, Rect, choose_crs};
use crate::dem::storage::Storage;

/// Room for 7201 by 7201 heights, four times as many as SRTM's finest.
const MAX_UNPACKED: u64 = 128 << 20;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Packing {
    Plain,
    Zip,
    Gzip,
}

pub fn open(path: &Path, packing: Packing, options: &Options) -> Result<Raster, Error> {
    let file = File::open(path)?;
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    let (storage, inner_name) = match packing {
        Packing::Plain => (Storage::of_file(file)?, None),
        Packing::Gzip => (unpack(flate2::read::MultiGzDecoder::new(file))?, None),
        Packing::Zip => unzip(file).map(|(storage, name)| (storage, Some(name)))?,
    };
    let [west, south] = (inner_name.as_deref().and_then(corner).or_else(|| corner(&name))).ok_or_else(|| {
        Error::refused("an .hgt file is placed by its name alone; name it after its south-west corner, such as N42E001.hgt")
    })?;
    let size = size(storage.length())?;
    let crs = choose_crs(options, || Crs::from_epsg(4326))?;
    let values = Values {
        voids: [None, options.nodata],
        ..Values::PLAIN
    };
    let values = values.then(height_unit(&crs, options.crs.is_some(), None, None), 0.0);
    let image = Image::of_big_endian_rows(size);
    Ok(Raster {
        is_corrected: false,
        crs,
        placement: placement([west, south], size),
        layers: vec![Layer::whole(size, image.block())],
        blocks: Box::new(Hgt {
            storage,
            image,
            values,
        }),
    })
}

/// The place and the size of a file that is named after its corner, without unpacking it. One that
/// is damaged is taken to have SRTM's usual size, so that a mosaic knows where its tiles must fail.
pub fn outline(path: &Path) -> Option<(Placement, [i64; 2])> {
    let name = path.file_name()?.to_string_lossy().to_lowercase();
    let corner = corner(&name).filter(|_| name.contains(".hgt"))?;
    let length = || {
        let mut file = File::open(path).ok()?;
        if name.ends_with(".zip") {
            let mut archive = zip::ZipArchive::new(file).ok()?;
            (0..archive.len())
                .filter_map(|index| Some(archive.by_index_raw(index).ok()?.size()))
                .max()
        } else if name.ends_with(".gz") {
            let mut stated = [0; 4];
            file.seek(SeekFrom::End(-4))
                .and_then(|_| file.read_exact(&mut stated))
                .ok()?;
            Some(u32::from_le_bytes(stated).into())
        } else {
            Some(file.metadata().ok()?.len())
        }
    };
    let size = length()
        .and_then(|length| size(length).ok())
        .unwrap_or([1201; 2]);
    Some((placement(corner, size), size))
}

/// The outer rows and columns lie on the whole degrees.
fn placement([west, south]: [f64; 2], size: [i64; 2]) -> Placement {
    let cell = size.map(|count| 1.0 / (count - 1) as f64);
    Placement::north_up([west - cell[0] / 2.0, south + 1.0 + cell[1] / 2.0], cell)
}

struct Hgt {
    storage: Storage,
    image: Image,
    values: Values,
}

impl ReadBlock for Hgt {
    fn read(&self, _: usize, block: [i64; 2]) -> Result<Patch, Error> {
        self.image.read(
            &self.storage,
            Rect::of_block(block, self.image.block()),
            self.values,
        )
    }

    fn weight(&self) -> usize {
        match &self.storage {
            Storage::Memory(bytes) => bytes.len(),
            _ => 0,
        }
    }
}

/// The one `.hgt` in an archive, and its name.
fn unzip(file: File) -> Result<(Storage, String), Error> {
    let damaged = |cause| Error::damaged(format!("not a sound zip archive: {cause}"));
    let mut archive = zip::ZipArchive::new(file).map_err(damaged)?;
    let names = archive.file_names_raw().map(|name| {
        let base = name.rsplit(|byte| b"/\\".contains(byte)).next();
        String::from_utf8_lossy(base.unwrap_or(name)).into_owned()
    });
    // macOS adds a hidden twin of each file.
    let is_hgt = |name: &str| name.to_lowercase().ends_with(".hgt") && !name.starts_with("._");
    let found: Vec<_> = names.enumerate().filter(|(_, name)| is_hgt(name)).collect();
    let [(index, name)] = &found[..] else {
        return Err(Error::refused(format!(
            "the archive holds {} .hgt files, and must hold one; unzip it and give one elevation file",
            found.len()
        )));
    };
    Ok((
        unpack(archive.by_index(*index).map_err(damaged)?)?,
        name.clone(),
    ))
}

fn unpack(packed: impl Read) -> Result<Storage, Error> {
    let mut bytes = Vec::new();
    (packed.take(MAX_UNPACKED + 1).read_to_end(&mut bytes))
        .map_err(|cause| Error::damaged(format!("the .hgt cannot be unpacked: {cause}")))?;
    if bytes.len() as u64 > MAX_UNPACKED {
        return Err(Error::refused(
            "the .hgt unpacks to more than 128 MiB; unpack it first",
        ));
    }
    bytes.shrink_to_fit();
    Ok(Storage::Memory(bytes))
}

/// The longitude and latitude in a name such as `N42E001.SRTMGL1.hgt`.
fn corner(name: &str) -> Option<[f64; 2]> {
    let degrees = |text: &[u8], [positive, negative]: [u8; 2], most: u16| {
        let size: u16 = str::from_utf8(&text[1..]).ok()?.parse().ok()?;
        let sign = [(positive, 1.0), (negative, -1.0)]
            .into_iter()
            .find(|(letter, _)| text[0].eq_ignore_ascii_case(letter))?
            .1;
        (size <= most).then_some(sign * f64::from(size))
    };
    name.as_bytes().windows(7).find_map(|text| {
        Some([
            degrees(&text[3..], *b"EW", 180)?,
            degrees(&text[..3], *b"NS", 90)?,
        ])
    })
}

/// Columns and rows. Far from the equator, some files have only every second column.
fn size(length: u64) -> Result<[i64; 2], Error> {
    let side = (length / 2).isqrt();
    match length {
        _ if side >= 2 && length == 2 * side * side => Ok([side as i64; 2]),
        _ if length == 2 * 1801 * 3601 => Ok([1801, 3601]),
        _ => Err(Error::damaged(format!(
            "{length} bytes are no square of 16-bit heights, such as 1201 by 1201; the .hgt may be cut short"
        ))),
    }
}
