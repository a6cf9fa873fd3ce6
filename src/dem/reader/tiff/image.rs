//! One image of a TIFF: where its strips or tiles are, and the heights in a rectangle of it.

use std::io::{Read, Seek};
use std::sync::Arc;

use tiff::decoder::Decoder;
use tiff::tags::{ByteOrder, Tag};

use super::compression::Compression;
use super::samples::{Number, Predictor, Samples};
use super::{Error, Patch, Rect, Storage, Values, compression};
use crate::dem::reader::MAX_BLOCK_CELLS;

/// Uncompressed strips are read in parts of this size, so that a wide file costs no more per tile
/// than a narrow one.
const PART: [i64; 2] = [512, 32];

/// From this width on, inflating whole strips takes longer than making a tile.
const WIDE_STRIP: i64 = 8192;

/// A chunk is a strip or a tile.
#[derive(Debug, Clone)]
pub struct Image {
    size: [i64; 2],
    chunk: [i64; 2],
    /// The offset and the length of each chunk of each plane.
    extents: Arc<[(u64, u64)]>,
    /// The band that is read, if each band has chunks of its own.
    plane: usize,
    compression: Compression,
    samples: Samples,
    has_alpha: bool,
}

impl Image {
    /// The first band of the decoder's current image.
    pub fn new(decoder: &mut Decoder<impl Read + Seek>) -> Result<Self, Error> {
        let (width, height) = decoder.dimensions()?;
        let (chunk_width, chunk_height) = decoder.chunk_dimensions();
        let (chunk_height, offsets, lengths) = match decoder.find_tag(Tag::TileWidth)? {
            Some(_) => (chunk_height, Tag::TileOffsets, Tag::TileByteCounts),
            None => (
                chunk_height.min(height),
                Tag::StripOffsets,
                Tag::StripByteCounts,
            ),
        };
        let (offsets, lengths) = (
            decoder.get_tag_u64_vec(offsets)?,
            decoder.get_tag_u64_vec(lengths)?,
        );
        let compression = Compression::from_tag(first(decoder, Tag::Compression, 1)?)?;
        let bands = first(decoder, Tag::SamplesPerPixel, 1)?;
        let image = Self {
            size: [width, height].map(i64::from),
            chunk: [chunk_width, chunk_height].map(i64::from),
            extents: offsets.into_iter().zip(lengths).collect(),
            plane: 0,
            compression,
            samples: samples(decoder, compression, bands)?,
            has_alpha: bands == 2 && matches!(first(decoder, Tag::ExtraSamples, 0)?, 1 | 2),
        };
        image.check_chunks()?;
        Ok(image)
    }

    /// Signed 16-bit heights with nothing before or between them.
    pub fn of_big_endian_rows(size: [i64; 2]) -> Self {
        Self {
            size,
            chunk: size,
            extents: [(0, 2 * (size[0] * size[1]) as u64)].into(),
            plane: 0,
            compression: Compression::None,
            samples: Samples {
                number: Number::Signed,
                bits: 16,
                big_endian: true,
                predictor: Predictor::None,
                depth: 1,
                band: 0,
            },
            has_alpha: false,
        }
    }

    /// The alpha band, if the image has one.
    pub fn alpha(&self) -> Option<Self> {
        let band = usize::from(self.samples.depth > 1);
        self.has_alpha.then(|| Self {
            plane: 1 - band,
            samples: Samples {
                band,
                ..self.samples
            },
            ..self.clone()
        })
    }

    pub fn size(&self) -> [i64; 2] {
        self.size
    }

    pub fn has_strips(&self) -> bool {
        self.chunk[0] == self.size[0]
    }

    /// The bytes that it holds in memory.
    pub fn weight(&self) -> usize {
        size_of_val(&self.extents[..])
    }

    /// The size of the rectangles that are cheapest to read.
    pub fn block(&self) -> [i64; 2] {
        if self.is_read_in_parts() {
            PART
        } else {
            self.chunk
        }
    }

    /// Tells the operator of a layout that makes tiles slow.
    pub fn advise(&self) {
        if self.block()[0] >= WIDE_STRIP {
            tracing::warn!(
                width = self.size[0],
                "the GeoTIFF's compressed strips must be inflated across its whole width for each tile; a copy made with `gdal_translate -of COG` is served faster"
            );
        }
    }

    /// The heights in `rect`, as far as it is within the image.
    pub fn read(&self, storage: &Storage, rect: Rect, values: Values) -> Result<Patch, Error> {
        let mut patch = Patch::void(rect.meet(Rect::new([0, 0], self.size)));
        for chunk in patch.rect.in_blocks(self.chunk).cells() {
            self.read_chunk(storage, chunk, values, &mut patch)?;
        }
        Ok(patch)
    }

    fn read_chunk(
        &self,
        storage: &Storage,
        chunk: [i64; 2],
        values: Values,
        patch: &mut Patch,
    ) -> Result<(), Error> {
        let index = self.plane * self.chunks().area() as usize + self.chunks().index(chunk);
        let &(offset, length) = self
            .extents
            .get(index)
            .ok_or_else(|| Error::damaged("the TIFF does not say where it is"))?;
        let whole = Rect::of_block(chunk, self.chunk);
        let part = whole.meet(patch.rect);
        let (first, width) = ((part.left - whole.left) as usize, self.chunk[0] as usize);
        let row_length = self.samples.length(width);
        let rows = (part.top..part.bottom).map(|row| (row, (row - whole.top) as usize));
        let short = || Error::damaged("its data ends early");
        // No compression makes data twice as long, so the rest of such a length is not read.
        let packed = |most: usize| storage.read(offset, length.min(2 * most as u64 + 4096));

        if length == 0 {
            // A writer may leave out chunks of nodata, or of zeros if the file has no nodata.
            let height = values.reader()(values.voids[0].unwrap_or(0.0));
            rows.for_each(|(row, _)| patch.row_mut(row, part).fill(height));
        } else if self.is_read_in_parts() {
            let count = self.samples.length(part.width() as usize) as u64;
            for (row, within) in rows {
                let start = (within as u64)
                    .saturating_mul(row_length as u64)
                    .saturating_add(self.samples.length(first) as u64);
                if start.saturating_add(count) > length {
                    return Err(short());
                }
                let mut bytes = storage.read(offset.saturating_add(start), count)?;
                self.samples
                    .decode(bytes.to_mut(), 0, values, patch.row_mut(row, part));
            }
        } else if self.compression == Compression::Lerc {
            let Samples { depth, band, .. } = self.samples;
            let height = self.chunk[1] as usize;
            let samples = compression::lerc(&packed(row_length * height)?, width, depth, height)?;
            let metres = values.reader();
            for (row, within) in rows {
                let cells = samples
                    .chunks_exact(width * depth)
                    .nth(within)
                    .ok_or_else(short)?;
                for (height, cell) in patch
                    .row_mut(row, part)
                    .iter_mut()
                    .zip(cells.chunks(depth).skip(first))
                {
                    *height = metres(cell[band]);
                }
            }
        } else {
            let most = row_length * self.chunk[1] as usize;
            let mut bytes = self.compression.unpack(&packed(most)?, most)?;
            for (row, within) in rows {
                let cells = bytes
                    .chunks_exact_mut(row_length)
                    .nth(within)
                    .ok_or_else(short)?;
                self.samples
                    .decode(cells, first, values, patch.row_mut(row, part));
            }
        }
        Ok(())
    }

    fn chunks(&self) -> Rect {
        Rect::new([0, 0], self.size).in_blocks(self.chunk)
    }

    fn is_read_in_parts(&self) -> bool {
        self.compression == Compression::None
            && self.samples.is_separable()
            && self.chunk[0] > 2 * PART[0]
    }

    fn check_chunks(&self) -> Result<(), Error> {
        if self.chunk.contains(&0) || (self.extents.len() as i64) < self.chunks().area() {
            return Err(Error::damaged(
                "the TIFF lists fewer strips or tiles than its size needs",
            ));
        }
        let [width, height] = self.block();
        if width
            .saturating_mul(height)
            .saturating_mul(self.samples.depth as i64)
            > MAX_BLOCK_CELLS
        {
            return Err(Error::refused(format!(
                "the TIFF is stored in blocks of {width} by {height} cells, too large to unpack at once; rewrite it with `gdal_translate -of COG FILE out.tif`"
            )));
        }
        Ok(())
    }
}

fn samples(
    decoder: &mut Decoder<impl Read + Seek>,
    compression: Compression,
    bands: u16,
) -> Result<Samples, Error> {
    let bits = first(decoder, Tag::BitsPerSample, 1)?.into();
    if bands >= 3 && bits <= 8 {
        return Err(Error::refused(format!(
            "the TIFF has {bands} bands of colour, so it is a picture or Terrain-RGB. For Terrain-RGB, `gdal_calc.py -A FILE --A_band 1 -B FILE --B_band 2 -C FILE --C_band 3 --type Float32 --calc '(A*65536.0+B*256.0+C)/10-10000' --outfile out.tif` gives its heights; for Terrarium, use `--calc 'A*256.0+B+C/256.0-32768'`"
        )));
    }
    let number = match first(decoder, Tag::SampleFormat, 1)? {
        1 | 4 => Number::Unsigned,
        2 => Number::Signed,
        3 => Number::Float,
        _ => {
            return Err(Error::refused(
                "the TIFF holds complex numbers, which are no heights",
            ));
        }
    };
    // libtiff applies a predictor only within the compressions that have one.
    let predicts = !matches!(
        compression,
        Compression::None | Compression::PackBits | Compression::Lerc
    );
    let predictor = match first(decoder, Tag::Predictor, 1)? {
        2 if predicts => Predictor::Horizontal,
        3 if predicts => Predictor::FloatingPoint,
        _ => Predictor::None,
    };
    let in_planes = first(decoder, Tag::PlanarConfiguration, 1)? == 2;
    let big_endian = decoder.byte_order() == ByteOrder::BigEndian;
    Samples {
        number,
        bits,
        big_endian,
        predictor,
        depth: if in_planes { 1 } else { bands.into() },
        band: 0,
    }
    .checked()
}

/// The first value of a tag.
fn first(decoder: &mut Decoder<impl Read + Seek>, tag: Tag, default: u16) -> Result<u16, Error> {
    let values = decoder.find_tag_unsigned_vec(tag)?.unwrap_or_default();
    Ok(values.first().copied().unwrap_or(default))
}
