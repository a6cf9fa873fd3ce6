//! The compressions of strips and tiles.

use std::io::Read;

use lerc::SampleData;
use weezl::{BitOrder, LzwStatus};

use super::Error;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Compression {
    None,
    Lzw,
    Deflate,
    PackBits,
    Zstd,
    Lzma,
    Lerc,
}

impl Compression {
    pub fn from_tag(code: u16) -> Result<Self, Error> {
        let lacking = match code {
            1 => return Ok(Self::None),
            5 => return Ok(Self::Lzw),
            8 | 32946 => return Ok(Self::Deflate),
            32773 => return Ok(Self::PackBits),
            34887 => return Ok(Self::Lerc),
            34925 => return Ok(Self::Lzma),
            34926 | 50000 => return Ok(Self::Zstd),
            6 | 7 => "JPEG",
            34712 => "JPEG 2000",
            50001 => "WebP",
            50002 | 52546 => "JPEG XL",
            _ => "an unknown method",
        };
        Err(Error::refused(format!(
            "the TIFF is compressed with {lacking} (compression {code}), which terrapace cannot read; rewrite it with `gdal_translate -co COMPRESS=DEFLATE FILE out.tif`"
        )))
    }

    /// The first `most` bytes of what `packed` holds, or all if there are fewer.
    pub fn unpack(self, packed: &[u8], most: usize) -> Result<Vec<u8>, Error> {
        let unpacked = match self {
            Self::None | Self::Lerc => Ok(packed[..most.min(packed.len())].to_vec()),
            Self::Lzw => lzw(packed, most),
            Self::Deflate => deflate(packed, most),
            Self::PackBits => Ok(pack_bits(packed, most)),
            Self::Lzma => read_most(lzma_rust2::XzReader::new(packed, false), most),
            Self::Zstd => (ruzstd::decoding::StreamingDecoder::new(packed)
                .map_err(|cause| cause.to_string()))
            .and_then(|stream| read_most(stream, most)),
        };
        unpacked.map_err(|cause| Error::damaged(format!("its {self:?} data is damaged: {cause}")))
    }
}

/// The samples of a LERC block, `depth` to a cell, with NaN for those that it masks.
pub fn lerc(
    packed: &[u8],
    width: usize,
    depth: usize,
    most_rows: usize,
) -> Result<Vec<f64>, Error> {
    let damaged = |cause| Error::damaged(format!("its LERC data is damaged: {cause}"));
    let wrapping = match packed {
        [0x28, 0xb5, 0x2f, 0xfd, ..] => Compression::Zstd,
        [b'L' | b'C', ..] => Compression::None,
        _ => Compression::Deflate,
    };
    // At worst LERC holds plain doubles, a mask and its headers.
    let blob = wrapping.unpack(packed, width * depth * most_rows * 9 + 1024)?;
    let info = lerc::decode_info(&blob).map_err(damaged)?;
    if [info.width, info.depth, info.bands].map(|count| count as usize) != [width, depth, 1]
        || info.height as usize > most_rows
    {
        return Err(Error::damaged(
            "its LERC data has another size than the block",
        ));
    }
    let image = lerc::decode(&blob).map_err(damaged)?;
    let mut samples = match &image.data {
        SampleData::I8(samples) => widen(samples),
        SampleData::U8(samples) => widen(samples),
        SampleData::I16(samples) => widen(samples),
        SampleData::U16(samples) => widen(samples),
        SampleData::I32(samples) => widen(samples),
        SampleData::U32(samples) => widen(samples),
        SampleData::F32(samples) => widen(samples),
        SampleData::F64(samples) => widen(samples),
    };
    if let Some(mask) = image.mask() {
        for (_, cell) in samples
            .chunks_mut(depth)
            .enumerate()
            .filter(|(index, _)| !mask.is_valid(*index))
        {
            cell.fill(f64::NAN);
        }
    }
    Ok(samples)
}

fn widen<T: Copy + Into<f64>>(samples: &[T]) -> Vec<f64> {
    samples.iter().map(|&sample| sample.into()).collect()
}

fn deflate(packed: &[u8], most: usize) -> Result<Vec<u8>, String> {
    let mut out = vec![0; most];
    match libdeflater::Decompressor::new().zlib_decompress(packed, &mut out) {
        Ok(length) => out.truncate(length),
        Err(libdeflater::DecompressionError::InsufficientSpace) => {
            return Err("it is longer than the block".into());
        }
        Err(libdeflater::DecompressionError::BadData) => return Err("it does not inflate".into()),
    }
    Ok(out)
}

fn lzw(mut packed: &[u8], most: usize) -> Result<Vec<u8>, String> {
    let configuration = weezl::decode::Configuration::with_tiff_size_switch(BitOrder::Msb, 8);
    let mut decoder = configuration.with_yield_on_full_buffer(true).build();
    let (mut out, mut length) = (vec![0; most], 0);
    while length < most {
        let step = decoder.decode_bytes(packed, &mut out[length..]);
        packed = &packed[step.consumed_in..];
        length += step.consumed_out;
        if !matches!(
            step.status.map_err(|cause| cause.to_string())?,
            LzwStatus::Ok
        ) {
            break;
        }
    }
    out.truncate(length);
    Ok(out)
}

fn pack_bits(mut packed: &[u8], most: usize) -> Vec<u8> {
    let mut out = Vec::with_capacity(most);
    while let ([head, rest @ ..], true) = (packed, out.len() < most) {
        let taken = match (*head as i8, rest) {
            (count @ 0.., _) => {
                let literal = &rest[..rest.len().min(count as usize + 1)];
                out.extend_from_slice(literal);
                literal.len()
            }
            (count @ -127.., [repeated, ..]) => {
                out.extend(std::iter::repeat_n(
                    repeated,
                    usize::from(count.unsigned_abs()) + 1,
                ));
                1
            }
            _ => 0,
        };
        packed = &rest[taken..];
    }
    out.truncate(most);
    out
}

fn read_most(stream: impl Read, most: usize) -> Result<Vec<u8>, String> {
    let mut out = Vec::with_capacity(most);
    // Asking for one byte more takes a sound stream to its end, where its checksum is.
    (stream.take(most as u64 + 1).read_to_end(&mut out)).map_err(|cause| cause.to_string())?;
    out.truncate(most);
    Ok(out)
}
