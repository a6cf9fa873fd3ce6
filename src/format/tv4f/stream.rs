//! Thinning a tile while it arrives.

use bytes::{Buf, Bytes, BytesMut};

use super::ladder::{Ladder, Place};
use super::record::{FRAMING, Frame};
use super::{Cut, Dialect, RecordCodec};
use crate::format::{Error, Limits};

/// Filters chunks of any size down to one [`Cut`].
///
/// What comes out are slices of what went in, passed on without waiting for a record's end. Only
/// the header, and framing that straddles two chunks, are gathered first. Nothing else is
/// inflated or checked: [`Layout::read`](super::Layout::read) judges the whole tile.
#[derive(Debug)]
pub struct Thinner {
    cut: Cut,
    dialect: Dialect,
    limits: Limits,
    /// `None` until the header is whole.
    ladder: Option<Ladder>,
    gathered: BytesMut,
    /// Where the current record starts and ends in the tile, and whether it is sent.
    start: usize,
    end: usize,
    sending: bool,
    /// The bytes of the current record that are yet to come.
    remaining: usize,
}

impl Thinner {
    pub fn new(cut: Cut, dialect: Dialect, limits: Limits) -> Self {
        Self {
            cut,
            dialect,
            limits,
            ladder: None,
            gathered: BytesMut::new(),
            start: 0,
            end: 0,
            sending: false,
            remaining: 0,
        }
    }

    /// Takes the tile's next bytes and appends to `out` those to send. An error is final.
    pub fn feed(&mut self, mut chunk: Bytes, out: &mut Vec<Bytes>) -> Result<(), Error> {
        while !chunk.is_empty() {
            if self.remaining > 0 {
                let piece = chunk.split_to(self.remaining.min(chunk.len()));
                self.remaining -= piece.len();
                out.extend(self.sending.then_some(piece));
            } else if let Some(ladder) = &mut self.ladder {
                let earlier = self.gathered.len();
                let later = chunk.len().min(FRAMING - earlier);
                self.gathered.extend_from_slice(&chunk[..later]);
                let Some(frame) = Frame::read(&self.gathered, self.end)? else {
                    break;
                };
                let place = ladder.place(frame.flag)?;
                self.begin(place, frame.length);
                self.remaining = frame.length - earlier;
                if self.sending && earlier > 0 {
                    out.push(Bytes::copy_from_slice(&self.gathered[..earlier]));
                }
                self.gathered.clear();
            } else {
                self.gather_header(&mut chunk, out)?;
            }
        }
        Ok(())
    }

    /// Call at the end of the body: fails unless the tile ended between two records.
    #[cfg(any(test, feature = "internals"))]
    pub fn finish(&self) -> Result<(), Error> {
        use super::{ladder, record::cut_short};

        match &self.ladder {
            _ if self.remaining > 0 => Err(cut_short(self.start)),
            _ if !self.gathered.is_empty() => Err(cut_short(self.end)),
            Some(ladder) => ladder.finish(),
            None => Err(ladder::empty()),
        }
    }

    /// Once the header has passed, the finest rung that drops the same elevation records as the
    /// one asked for: 0 for a tile that cannot be thinned, and never more than the order.
    pub fn rung(&self) -> Option<u8> {
        let order = self.ladder.as_ref()?.order;
        Some(self.cut.rung.min(order.unwrap_or(0)))
    }

    fn gather_header(&mut self, chunk: &mut Bytes, out: &mut Vec<Bytes>) -> Result<(), Error> {
        let wanted = Frame::read(&self.gathered, 0)?.map_or(FRAMING, |frame| frame.length);
        let taken = chunk.len().min(wanted - self.gathered.len());
        self.gathered.extend_from_slice(&chunk[..taken]);
        chunk.advance(taken);
        if let Some(header) = RecordCodec::default().split(&mut self.gathered)? {
            let dialect = std::mem::take(&mut self.dialect);
            self.ladder = Some(Ladder::start(&header, dialect, &self.limits)?.0);
            self.begin(Place::HEADER, header.bytes().len());
            out.extend(self.sending.then(|| header.bytes().clone()));
        }
        Ok(())
    }

    fn begin(&mut self, place: Place, length: usize) {
        (self.start, self.end) = (self.end, self.end + length);
        self.sending = self.cut.sends(place);
    }
}
