//! Content codings: recognising and removing gzip, and making gzip and brotli.

use std::io::{self, Read};

use bytes::Bytes;

use crate::runtime::decode::{Error, Limits};

/// Servers that compress an already gzipped file give two layers; more than three is no accident.
const MAX_LAYERS: usize = 3;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Coding {
    Identity,
    Gzip,
    Brotli,
}

/// How much time compression may take.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Effort {
    /// For bytes that go over a fast link or are made for one request.
    Quick,
    /// For bytes that are made once and go over a slow link.
    Thorough,
}

/// Whether `bytes` begin like gzip. A raw tile can do so by chance: only inflating proves it.
pub fn looks_gzipped(bytes: &[u8]) -> bool {
    bytes.starts_with(&[0x1f, 0x8b, 0x08])
}

/// Inflates one layer of gzip.
pub fn gunzip(bytes: &[u8], limits: &Limits) -> Result<Vec<u8>, Error> {
    if let Some(plain) = gunzip_at_once(bytes, limits) {
        return Ok(plain);
    }
    read_bounded(
        || flate2::bufread::MultiGzDecoder::new(bytes),
        "gzip",
        limits,
    )
}

/// Twice as fast as a stream, for the usual file: one member, whose trailer gives its length.
fn gunzip_at_once(bytes: &[u8], limits: &Limits) -> Option<Vec<u8>> {
    /// More is possible, but then the length is not worth trusting with an allocation.
    const USUAL_RATIO: usize = 64;
    let (member, trailer) = bytes.split_last_chunk::<8>()?;
    let length = u32::from_le_bytes(*trailer.last_chunk()?) as usize;
    if length > limits.inflated.min(bytes.len().saturating_mul(USUAL_RATIO)) {
        return None;
    }
    let mut plain = vec![0; length];
    let written = libdeflater::Decompressor::new()
        .gzip_decompress(bytes, &mut plain)
        .ok()?;
    // libdeflate stops after the first member, which must be the one that this trailer ends.
    let is_only = trailer.starts_with(&libdeflater::crc32(&plain).to_le_bytes())
        && memchr::memmem::find(bytes, trailer) == Some(member.len());
    (written == length && is_only).then_some(plain)
}

/// Inflates a brotli stream.
pub fn unbrotli(bytes: &[u8], limits: &Limits) -> Result<Vec<u8>, Error> {
    read_bounded(|| brotli::Decompressor::new(bytes, 4096), "brotli", limits)
}

/// Measures first and keeps nothing, so that a body beyond the limit costs no memory.
fn read_bounded<R: Read>(
    open: impl Fn() -> R,
    name: &str,
    limits: &Limits,
) -> Result<Vec<u8>, Error> {
    let damaged = |cause| Error::malformed(format!("damaged {name} data: {cause}"));
    let length = io::copy(
        &mut open().take(limits.inflated as u64 + 1),
        &mut io::sink(),
    )
    .map_err(damaged)?;
    limits.check_size("the inflated body", length)?;
    let mut plain = vec![0; length as usize];
    open().read_exact(&mut plain).map_err(damaged)?;
    Ok(plain)
}

/// A body with every layer of gzip removed.
#[derive(Debug)]
pub struct Unwrapped {
    pub plain: Bytes,
    /// `plain` under exactly one layer, if it came that way.
    pub gzip: Option<Bytes>,
}

/// Removes the layers of gzip that the bytes themselves show, whatever their label said.
/// Bytes that begin like gzip and do not inflate are left for their own parser to judge.
/// The layers share one limit.
pub fn unwrap(body: Bytes, limits: &Limits) -> Result<Unwrapped, Error> {
    let mut unwrapped = Unwrapped {
        plain: body,
        gzip: None,
    };
    let mut left = *limits;
    for _ in 0..MAX_LAYERS {
        if !looks_gzipped(&unwrapped.plain) {
            break;
        }
        match gunzip(&unwrapped.plain, &left) {
            Ok(inner) => {
                left.inflated -= inner.len();
                unwrapped.gzip = Some(std::mem::replace(&mut unwrapped.plain, inner.into()))
            }
            Err(Error::Malformed(_)) => break,
            Err(Error::TooLarge { what, .. }) => return Err(limits.too_large(what)),
        }
    }
    Ok(unwrapped)
}

/// Compresses `plain`. The same input always gives the same bytes.
pub fn encode(plain: &[u8], coding: Coding, effort: Effort) -> Vec<u8> {
    let mut out = match coding {
        Coding::Identity => plain.to_vec(),
        Coding::Gzip => gzip(plain, effort),
        Coding::Brotli => brotli(plain, effort),
    };
    out.shrink_to_fit();
    out
}

/// libdeflate, because zlib-rs writes up to 17% more on meshes.
pub fn gzip(plain: &[u8], effort: Effort) -> Vec<u8> {
    let level = match effort {
        Effort::Thorough if plain.len() <= 256 << 10 => 10,
        _ => 6,
    };
    let mut compressor =
        libdeflater::Compressor::new(libdeflater::CompressionLvl::new(level).unwrap_or_default());
    let mut out = vec![0; compressor.gzip_compress_bound(plain.len())];
    let length = compressor
        .gzip_compress(plain, &mut out)
        .expect("the buffer has the size that libdeflate asked for");
    out.truncate(length);
    out
}

fn brotli(mut plain: &[u8], effort: Effort) -> Vec<u8> {
    // Quality 10 and up costs about 2 ms per kB, so only small bodies get it.
    let quality = match effort {
        Effort::Thorough if plain.len() <= 16 << 10 => 10,
        _ => 5,
    };
    let params = brotli::enc::BrotliEncoderParams {
        quality,
        lgwin: (plain.len().max(1).ilog2() as i32 + 1).clamp(16, 22),
        size_hint: plain.len(),
        ..Default::default()
    };
    let mut out = Vec::with_capacity(plain.len() / 2 + 64);
    brotli::BrotliCompress(&mut plain, &mut out, &params)
        .expect("memory neither fails to read nor to write");
    out
}

#[cfg(test)]
mod tests {
    use super::*;

    const PLAIN: &[u8] = b"ridge, ridge, ridge and valley";

    #[test]
    fn double_gzip_is_unwrapped_and_one_layer_kept() {
        let once = gzip(PLAIN, Effort::Quick);
        let twice = gzip(&once, Effort::Thorough);
        let unwrapped = unwrap(twice.into(), &Limits::default()).unwrap();
        assert_eq!(unwrapped.plain, PLAIN);
        assert_eq!(unwrapped.gzip.unwrap(), once);
    }

    #[test]
    fn layers_that_each_fit_the_limit_are_refused_together() {
        let mut random = fastrand::Rng::with_seed(1);
        let noise: Vec<u8> = (0..600).map(|_| random.u8(..)).collect();
        let once = gzip(&noise, Effort::Quick);
        let twice = gzip(&once, Effort::Quick);
        let limits = Limits {
            inflated: 1000,
            ..Limits::default()
        };
        assert_eq!(unwrap(once.into(), &limits).unwrap().plain, noise);
        assert_eq!(
            unwrap(twice.into(), &limits).unwrap_err(),
            limits.too_large("the inflated body")
        );
    }

    #[test]
    fn every_member_of_a_gzip_file_is_read() {
        let twice = gzip(PLAIN, Effort::Quick).repeat(2);
        assert_eq!(gunzip(&twice, &Limits::default()).unwrap(), PLAIN.repeat(2));
    }

    #[test]
    fn bytes_that_only_begin_like_gzip_stay_as_they_are() {
        let body = Bytes::from_static(b"\x1f\x8b\x08 is where this tile's centre happens to begin");
        let unwrapped = unwrap(body.clone(), &Limits::default()).unwrap();
        assert_eq!((unwrapped.plain, unwrapped.gzip), (body, None));
    }

    #[test]
    fn inflating_stops_at_the_limit_and_names_it() {
        let limits = Limits {
            inflated: 1000,
            ..Limits::default()
        };
        let zeros = [0; 1001];
        let error = unwrap(gzip(&zeros, Effort::Quick).into(), &limits).unwrap_err();
        assert!(error.to_string().contains("`limits.inflated`"), "{error}");
        assert_eq!(
            unbrotli(&brotli(&zeros, Effort::Quick), &limits),
            Err(error)
        );
        assert_eq!(
            unbrotli(&brotli(&zeros[1..], Effort::Thorough), &limits).unwrap(),
            zeros[1..]
        );
    }
}
