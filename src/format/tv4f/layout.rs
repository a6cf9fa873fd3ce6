//! What is learnt once about a whole tile, so that every rung of it is a few slices.

use std::ops::Range;

use bytes::Bytes;

use super::ladder::{self, Ladder, Place};
use super::tile::Reader;
use super::{Cut, Dialect, Dropped, Record, Role, Tile, records};
use crate::format::{COARSEST, Error, Limits};

const RUNGS: usize = COARSEST as usize + 1;

/// A valid tile's records and rungs. It is small and does not hold the tile.
#[derive(Debug, Clone, PartialEq)]
pub struct Layout {
    /// One for each record, but a run of unknown records is one span, so there are under 170.
    spans: Vec<(Range<usize>, Place)>,
    order: Option<u8>,
    elevations: u8,
    max_errors: [Option<f64>; RUNGS],
}

impl Layout {
    /// Validates a tile and measures its rungs. In our dialect every value is decoded; in another
    /// only the framing can be checked.
    pub fn read(tile: &Bytes, dialect: &Dialect, limits: &Limits) -> Result<Self, Error> {
        Ok(Self::survey(tile, dialect, limits, |_, _| {})?.0)
    }

    /// Like [`Self::read`], but shows each record, with its role and the coarsest rung that has
    /// it, to `visit`, and gives the decoded tile too if it is in our dialect.
    pub fn survey(
        tile: &Bytes,
        dialect: &Dialect,
        limits: &Limits,
        mut visit: impl FnMut(&Record, (Role, u8)),
    ) -> Result<(Self, Option<Tile>), Error> {
        let mut records = records(tile);
        let first = records.next().ok_or_else(ladder::empty)??;
        let (mut ladder, header) = Ladder::start(&first, dialect.clone(), limits)?;
        visit(&first, (Role::Header, COARSEST));
        let mut reader = header.map(|header| Reader::new(header, limits));
        let mut end = first.bytes().len();
        let mut spans = vec![(0..end, Place::HEADER)];
        for record in records {
            let record = record?;
            let place = ladder.place(record.flag())?;
            if let Some(reader) = &mut reader {
                reader.take(&record, place.role, end)?;
            }
            visit(&record, (place.role, place.last_rung));
            let start = end;
            end += record.bytes().len();
            match spans.last_mut() {
                Some((span, last)) if *last == place && place.role == Role::Unknown => {
                    span.end = end;
                }
                _ => spans.push((start..end, place)),
            }
        }
        ladder.finish()?;

        let decoded = reader.and_then(Reader::finish);
        let mut layout = Self {
            spans,
            order: ladder.order.filter(|_| ladder.elevations > 0),
            elevations: ladder.elevations,
            max_errors: [None; RUNGS],
        };
        layout.max_errors = std::array::from_fn(|rung| match &decoded {
            _ if layout.dropped(rung as u8).elevation == 0 => Some(0.0),
            Some(decoded) => decoded.max_error(rung as u8),
            None => None,
        });
        Ok((layout, decoded))
    }

    /// Whether the tile passes whole because the roles of its flags, or its order, are unknown.
    pub fn is_foreign(&self) -> bool {
        self.order.is_none()
    }

    /// Whether the records alone show that the tile is complete. A stream cut between two records
    /// looks like a valid rung, so any other tile needs its transport to prove that it ended.
    pub fn is_provably_whole(&self) -> bool {
        self.order.is_some_and(|order| self.elevations > order)
    }

    /// The finest rung with the same bytes as `rung`.
    pub fn distinct(&self, rung: u8) -> u8 {
        let size = self.size(Cut::rung(rung));
        (0..rung)
            .find(|&finer| self.size(Cut::rung(finer)) == size)
            .unwrap_or(rung)
    }

    /// The furthest that `rung` is from the whole tile, in metres, if that can be computed.
    pub fn max_error(&self, rung: u8) -> Option<f64> {
        self.max_errors[usize::from(rung.min(COARSEST))]
    }

    pub fn size(&self, cut: Cut) -> usize {
        self.sent(cut).map(|span| span.len()).sum()
    }

    pub fn dropped(&self, rung: u8) -> Dropped {
        let mut dropped = Dropped::default();
        for &(_, place) in &self.spans {
            dropped.count(place, rung);
        }
        dropped
    }

    /// The cut, as the fewest slices of `tile`, which must be the bytes that were read. For a tile
    /// that we wrote there is one.
    pub fn slices(&self, tile: &Bytes, cut: Cut) -> Vec<Bytes> {
        let mut spans = self.sent(cut).peekable();
        std::iter::from_fn(|| {
            let mut run = spans.next()?;
            while let Some(next) = spans.next_if(|next| next.start == run.end) {
                run.end = next.end;
            }
            Some(tile.slice(run))
        })
        .collect()
    }

    fn sent(&self, cut: Cut) -> impl Iterator<Item = Range<usize>> {
        let sent = self
            .spans
            .iter()
            .filter(move |(_, place)| cut.sends(*place));
        sent.map(|(span, _)| span.clone())
    }
}
