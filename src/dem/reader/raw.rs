//! Formats that are a header and then plain numbers: `.bil` and `.flt`, DTED, and PROJ's `.gtx`.

use std::collections::HashMap;
use std::path::Path;

use super::values::{Values, height_unit};
use super::{
    Crs, Error, Layer, Options, Patch, Placement, Raster, ReadBlock, Rect, choose_crs, sidecar,
};
use crate::dem::storage::Storage;

/// The longest side of a raster.
const MAX_SIDE: f64 = 16_777_216.0;

/// The bytes of one number, and how to read them.
pub type Number = (usize, fn(&[u8]) -> f64);

macro_rules! number {
    ($from:expr, $bytes:literal) => {
        ($bytes, |bytes| {
            bytes
                .first_chunk()
                .map_or(f64::NAN, |&bytes| $from(bytes).into())
        })
    };
}

pub const FLOAT: Number = number!(f32::from_le_bytes, 4);

/// The order of the numbers in a file.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Order {
    RowsFromNorth,
    RowsFromSouth,
    /// From the west, each from the south.
    Columns,
}

/// Where a raster's numbers are in its file. A line is a row or a column.
#[derive(Clone, Copy)]
pub struct Lines {
    pub size: [i64; 2],
    pub start: u64,
    /// From one line to the next, in bytes.
    pub stride: u64,
    pub order: Order,
    pub number: Number,
    pub values: Values,
}

impl Lines {
    pub fn block(&self) -> [i64; 2] {
        if self.order == Order::Columns {
            [32, 512]
        } else {
            [512, 32]
        }
    }

    pub fn read(&self, storage: &Storage, rect: Rect) -> Result<Patch, Error> {
        let ([_, height], (bytes, number), metres) = (self.size, self.number, self.values.reader());
        let mut patch = Patch::void(rect);
        let line = |line: i64, first: i64, count: i64| {
            storage.read(
                self.start + line as u64 * self.stride + first as u64 * bytes as u64,
                count as u64 * bytes as u64,
            )
        };
        if self.order == Order::Columns {
            for column in rect.left..rect.right {
                let numbers = line(column, height - rect.bottom, rect.height())?;
                for (row, stored) in (rect.top..rect.bottom)
                    .rev()
                    .zip(numbers.chunks_exact(bytes))
                {
                    patch.heights[rect.index([column, row])] = metres(number(stored));
                }
            }
            return Ok(patch);
        }
        for row in rect.top..rect.bottom {
            let at = if self.order == Order::RowsFromSouth {
                height - 1 - row
            } else {
                row
            };
            let numbers = line(at, rect.left, rect.width())?;
            for (height, stored) in patch
                .row_mut(row, rect)
                .iter_mut()
                .zip(numbers.chunks_exact(bytes))
            {
                *height = metres(number(stored));
            }
        }
        Ok(patch)
    }

    fn into_raster(
        mut self,
        storage: Storage,
        crs: Crs,
        placement: Placement,
        options: &Options,
    ) -> Result<Raster, Error> {
        let [along, lines] = if self.order == Order::Columns {
            [self.size[1], self.size[0]]
        } else {
            self.size
        }
        .map(|count| count as u64);
        if self.start + (lines - 1) * self.stride + along * self.number.0 as u64 > storage.length()
        {
            return Err(Error::damaged(format!(
                "the file is cut short: it has no room for {} by {} heights",
                self.size[0], self.size[1]
            )));
        }
        self.values.voids[1] = options.nodata;
        self.values = self
            .values
            .then(height_unit(&crs, options.crs.is_some(), None, None), 0.0);
        let layer = Layer::whole(self.size, self.block());
        Ok(Raster {
            crs,
            placement,
            is_corrected: false,
            blocks: Box::new(Raw {
                storage,
                lines: self,
                cells: layer.cells,
            }),
            layers: vec![layer],
        })
    }
}

struct Raw {
    storage: Storage,
    lines: Lines,
    cells: Rect,
}

impl ReadBlock for Raw {
    fn read(&self, _: usize, block: [i64; 2]) -> Result<Patch, Error> {
        self.lines.read(
            &self.storage,
            Rect::of_block(block, self.lines.block()).meet(self.cells),
        )
    }
}

/// The names and values of a header of Esri's, such as `ncols 1201`.
pub struct Fields(HashMap<String, String>);

impl Fields {
    pub fn parse(text: &str) -> Self {
        let pairs = text
            .split(['\n', '\r'])
            .filter_map(|line| line.trim().split_once(char::is_whitespace));
        Self(
            pairs
                .map(|(name, value)| (name.to_ascii_lowercase(), value.trim().to_ascii_lowercase()))
                .collect(),
        )
    }

    fn text(&self, name: &str) -> &str {
        self.0.get(name).map_or("", String::as_str)
    }

    /// The first of these fields that is a number.
    pub fn number(&self, names: &[&str]) -> Option<f64> {
        names
            .iter()
            .find_map(|name| self.text(name).replace(',', ".").parse().ok())
    }

    fn needed(&self, names: &[&str]) -> Result<f64, Error> {
        self.number(names).filter(|number| number.is_finite()).ok_or_else(|| Error::refused(format!("the header has no number for `{}`; `gdal_translate FILE out.tif` turns most elevation formats into a GeoTIFF", names[0])))
    }

    pub fn grid(&self) -> Result<([i64; 2], Placement), Error> {
        let size = checked_size([self.needed(&["ncols"])?, self.needed(&["nrows"])?])?;
        let cell = [
            self.needed(&["cellsize", "xdim", "dx"])?,
            self.needed(&["cellsize", "ydim", "dy"])?,
        ];
        let west = match self.number(&["xllcorner"]) {
            Some(west) => west,
            None => self.needed(&["xllcenter", "ulxmap"])? - cell[0] / 2.0,
        };
        let north = match (self.number(&["yllcorner"]), self.number(&["ulymap"])) {
            (Some(south), _) => south + size[1] as f64 * cell[1],
            (_, Some(centre)) => centre + cell[1] / 2.0,
            _ => self.needed(&["yllcenter"])? + (size[1] as f64 - 0.5) * cell[1],
        };
        Ok((size, Placement::north_up([west, north], cell)))
    }

    pub fn values(&self) -> Values {
        Values {
            voids: [self.number(&["nodata_value", "nodata"]), None],
            ..Values::PLAIN
        }
    }
}

fn checked_size(size: [f64; 2]) -> Result<[i64; 2], Error> {
    match size.iter().all(|side| (1.0..=MAX_SIDE).contains(side)) {
        true => Ok(size.map(|side| side as i64)),
        false => Err(Error::damaged(format!(
            "the header gives a size of {} by {} cells",
            size[0], size[1]
        ))),
    }
}

/// The operator's coordinate system, or that of the `.prj` beside the file.
pub fn crs_beside(path: &Path, options: &Options) -> Result<Crs, Error> {
    choose_crs(options, || {
        let prj = sidecar::replaced(path, "prj").ok_or("it has no .prj beside it")?;
        Crs::parse(&sidecar::read_text(&prj).map_err(|error| error.to_string())?)
    })
}

/// Esri's band-interleaved and floating-point grids, which a `.hdr` describes. The first band is read.
pub fn open_bil(path: &Path, options: &Options) -> Result<Raster, Error> {
    let header = sidecar::replaced(path, "hdr")
        .ok_or_else(|| Error::refused("a .bil or .flt file needs its .hdr beside it"))?;
    let fields = Fields::parse(&sidecar::read_text(&header)?);
    let (size, placement) = fields.grid()?;
    let is_flt = path
        .extension()
        .is_some_and(|extension| extension.eq_ignore_ascii_case("flt"));
    let is_float = is_flt || fields.text("pixeltype").starts_with("float");
    let bits = fields
        .number(&["nbits"])
        .unwrap_or(if is_flt { 32.0 } else { 8.0 }) as u32;
    let values = fields.values();
    // Old headers state no sign, and their 16-bit heights have one.
    let is_signed = !fields.text("pixeltype").starts_with("unsigned");
    let number: Number = match (
        bits,
        is_float,
        is_signed,
        fields.text("byteorder").starts_with('m'),
    ) {
        (8, false, ..) => number!(u8::from_le_bytes, 1),
        (16, false, true, true) => number!(i16::from_be_bytes, 2),
        (16, false, true, false) => number!(i16::from_le_bytes, 2),
        (16, false, false, true) => number!(u16::from_be_bytes, 2),
        (16, false, false, false) => number!(u16::from_le_bytes, 2),
        (32, false, _, true) => number!(i32::from_be_bytes, 4),
        (32, false, _, false) => number!(i32::from_le_bytes, 4),
        (32, true, _, true) => number!(f32::from_be_bytes, 4),
        (32, true, _, false) => FLOAT,
        _ => {
            return Err(Error::refused(format!(
                "the .hdr gives numbers of {bits} bits that terrapace cannot read; `gdal_translate FILE out.tif` writes a GeoTIFF"
            )));
        }
    };
    if fields.number(&["nbands"]).is_some_and(|bands| bands != 1.0) {
        return Err(Error::refused(
            "the file has several bands; `gdal_translate -b 1 FILE out.tif` takes the first",
        ));
    }
    let bytes = |name| fields.number(&[name]).map(|bytes| u64::from(bytes as u32));
    let row = size[0] as u64 * number.0 as u64;
    let lines = Lines {
        size,
        start: bytes("skipbytes").unwrap_or(0),
        stride: bytes("totalrowbytes").unwrap_or(0).max(row),
        order: Order::RowsFromNorth,
        number,
        values,
    };
    lines.into_raster(
        Storage::open(path)?,
        crs_beside(path, options)?,
        placement,
        options,
    )
}

/// Digital Terrain Elevation Data, levels 0 to 2 (MIL-PRF-89020).
pub fn open_dted(path: &Path, options: &Options) -> Result<Raster, Error> {
    /// The user header label, the data set identification and the accuracy record.
    const HEADERS: u64 = 80 + 648 + 2700;
    let storage = Storage::open(path)?;
    let damaged = || Error::damaged("the DTED header is damaged");
    // Tapes had up to two labels of their own in front.
    let labels = storage.read(0, 240)?.into_owned();
    let (skipped, label) = labels
        .chunks(80)
        .enumerate()
        .find(|(_, label)| label.starts_with(b"UHL"))
        .ok_or_else(damaged)?;
    let number = |at: usize, length: usize| {
        let digits = str::from_utf8(&label[at..at + length])
            .ok()
            .and_then(|text| text.trim().parse::<u16>().ok());
        digits.map(f64::from).ok_or_else(damaged)
    };
    let angle = |at: usize| {
        let sign = if b"WS".contains(&label[at + 7]) {
            -1.0
        } else {
            1.0
        };
        Ok::<_, Error>(
            sign * (number(at, 3)? + number(at + 3, 2)? / 60.0 + number(at + 5, 2)? / 3600.0),
        )
    };
    let cell = [number(20, 4)? / 36_000.0, number(24, 4)? / 36_000.0];
    let size = checked_size([number(47, 4)?, number(51, 4)?])?;
    let corner = [
        angle(4)? - cell[0] / 2.0,
        angle(12)? + (size[1] as f64 - 0.5) * cell[1],
    ];
    let lines = Lines {
        size,
        start: 80 * skipped as u64 + HEADERS + 8,
        stride: 12 + 2 * size[1] as u64,
        order: Order::Columns,
        number: number!(dted_height, 2),
        values: Values::PLAIN,
    };
    lines.into_raster(
        storage,
        choose_crs(options, || Crs::from_epsg(4326))?,
        Placement::north_up(corner, cell),
        options,
    )
}

/// The sign is a bit of its own, but some writers use two's complement.
fn dted_height(bytes: [u8; 2]) -> i16 {
    match u16::from_be_bytes(bytes) {
        negative @ (0x8000..0xc000 | 0xffff) => -((negative & 0x7fff) as i16),
        other => other as i16,
    }
}

/// A grid of a geoid's heights.
pub fn open_gtx(path: &Path, options: &Options) -> Result<Raster, Error> {
    let storage = Storage::open(path)?;
    let header = storage.read(0, 40)?.into_owned();
    let [south, west, down, across] =
        std::array::from_fn(|index| f64::from_be_bytes(header.as_chunks().0[index]));
    let size =
        checked_size([9, 8].map(|index| i32::from_be_bytes(header.as_chunks().0[index]).into()))?;
    let values = Values {
        voids: [Some(-88.8888), None],
        ..Values::PLAIN
    };
    let lines = Lines {
        size,
        start: 40,
        stride: 4 * size[0] as u64,
        order: Order::RowsFromSouth,
        number: number!(f32::from_be_bytes, 4),
        values,
    };
    let placement = Placement::north_up(
        [west - across / 2.0, south + (size[1] as f64 - 0.5) * down],
        [across, down],
    );
    lines.into_raster(
        storage,
        choose_crs(options, || Crs::from_epsg(4326))?,
        placement,
        options,
    )
}
