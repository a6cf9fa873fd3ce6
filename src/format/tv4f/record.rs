//! The framing: `TV4F`, a flag byte, a three-byte length, and the data.

use std::borrow::Cow;
use std::io;

use bytes::{Bytes, BytesMut};
use tokio_util::codec::Decoder;

use crate::format::{Error, Limits};
use crate::http::coding;

pub(super) const MAGIC: &[u8] = b"TV4F";
/// The bytes before a record's data, which its length includes.
pub(super) const FRAMING: usize = 8;
const MAX_LENGTH: usize = (1 << 24) - 1;

pub(super) const HEADER: u8 = 0x01;
pub(super) const ELEVATION: u8 = 0x02;
pub(super) const ERROR: u8 = 0x03;
pub(super) const GZIPPED: u8 = 0x80;

/// What the framing says about one record.
#[derive(Debug, Clone, Copy)]
pub(super) struct Frame {
    pub flag: u8,
    pub length: usize,
}

impl Frame {
    /// Reads the framing at the start of `bytes`, which lie at `offset` in their tile. Gives
    /// `None` while it is incomplete, but refuses a wrong mark at its first byte.
    pub fn read(bytes: &[u8], offset: usize) -> Result<Option<Self>, Error> {
        let mark = &bytes[..bytes.len().min(MAGIC.len())];
        if !MAGIC.starts_with(mark) {
            return Err(Error::malformed(format!(
                "expected a TV4F record at byte {offset}, found \"{}\"",
                mark.escape_ascii()
            )));
        }
        let Some(&[.., flag, high, middle, low]) = bytes.first_chunk::<FRAMING>() else {
            return Ok(None);
        };
        let length = u32::from_be_bytes([0, high, middle, low]) as usize;
        if length < FRAMING {
            return Err(Error::malformed(format!(
                "the TV4F record at byte {offset} claims {length} bytes, fewer than its own framing"
            )));
        }
        Ok(Some(Self { flag, length }))
    }
}

pub(super) fn cut_short(offset: usize) -> Error {
    Error::malformed(format!(
        "the tile is cut short inside the TV4F record at byte {offset}"
    ))
}

/// One whole record. It shares the memory that it was read from.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Record(Bytes);

impl Record {
    /// Frames `data`, as it is, under `flag`.
    pub fn new(flag: u8, data: &[u8]) -> Result<Self, Error> {
        let length = FRAMING + data.len();
        if length > MAX_LENGTH {
            return Err(Error::malformed(format!(
                "a TV4F record holds at most {MAX_LENGTH} bytes, not {length}; use a lower order"
            )));
        }
        let length = (length as u32).to_be_bytes();
        Ok(Self([MAGIC, &[flag], &length[1..], data].concat().into()))
    }

    pub fn flag(&self) -> u8 {
        self.0[MAGIC.len()]
    }

    /// Whether the flag says, in our dialect, that the data is gzipped.
    pub fn is_gzipped(&self) -> bool {
        self.flag() & GZIPPED != 0
    }

    /// The record with its framing.
    pub fn bytes(&self) -> &Bytes {
        &self.0
    }

    /// The data, inflated if need be.
    pub(super) fn plain(&self, limits: &Limits) -> Result<Cow<'_, [u8]>, Error> {
        let data = &self.0[FRAMING..];
        if self.is_gzipped() {
            coding::gunzip(data, limits).map(Cow::Owned)
        } else {
            Ok(Cow::Borrowed(data))
        }
    }
}

/// The records of a tile in memory, as slices of it. Ends after the first fault.
pub fn records(tile: &Bytes) -> impl Iterator<Item = Result<Record, Error>> {
    let mut offset = 0;
    std::iter::from_fn(move || {
        let start = std::mem::replace(&mut offset, tile.len());
        let rest = tile.get(start..).filter(|rest| !rest.is_empty())?;
        Some(Frame::read(rest, start).and_then(|frame| match frame {
            Some(Frame { length, .. }) if length <= rest.len() => {
                offset = start + length;
                Ok(Record(tile.slice(start..offset)))
            }
            _ => Err(cut_short(start)),
        }))
    })
}

/// Splits records off a read buffer without copying them.
#[derive(Debug, Default)]
pub struct RecordCodec {
    offset: usize,
}

impl RecordCodec {
    /// [`Decoder::decode`], with the format's own error type.
    pub(super) fn split(&mut self, buffer: &mut BytesMut) -> Result<Option<Record>, Error> {
        match Frame::read(buffer, self.offset)? {
            Some(Frame { length, .. }) if length <= buffer.len() => {
                self.offset += length;
                Ok(Some(Record(buffer.split_to(length).freeze())))
            }
            // Nothing is reserved here: a claimed length costs no memory until its bytes arrive.
            _ => Ok(None),
        }
    }
}

impl Decoder for RecordCodec {
    type Item = Record;
    type Error = io::Error;

    fn decode(&mut self, buffer: &mut BytesMut) -> io::Result<Option<Record>> {
        self.split(buffer)
            .map_err(|cause| io::Error::new(io::ErrorKind::InvalidData, cause))
    }

    fn decode_eof(&mut self, buffer: &mut BytesMut) -> io::Result<Option<Record>> {
        match self.decode(buffer)? {
            None if !buffer.is_empty() => Err(io::Error::new(
                io::ErrorKind::UnexpectedEof,
                cut_short(self.offset),
            )),
            record => Ok(record),
        }
    }
}
