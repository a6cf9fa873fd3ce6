//! A decoded tile: reading it from records and writing it to them.

use super::record::{ELEVATION, ERROR, GZIPPED, HEADER};
use super::surface::{self, MAX_HELD_ORDER};
use super::value::{Values, put_integer};
use super::{Header, Record, Role, Surface, VOID, ladder, tree};
use crate::format::grid::Grid;
use crate::format::{Error, Limits};
use crate::http::coding;
use crate::http::coding::Effort;

/// Whether a writer compresses records.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Packing {
    #[cfg_attr(
        not(any(test, feature = "internals")),
        expect(dead_code, reason = "only fixtures are written so")
    )]
    Plain,
    /// Gzips each record that it makes smaller.
    Gzip(Effort),
}

/// A tile in our dialect. [`Layout::survey`](super::Layout::survey) reads one.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Tile {
    pub header: Header,
    /// Of the header's order, or of a lower one if the tile was thinned.
    pub surface: Surface,
    /// The top levels of the error tree, as far as the tile holds them.
    pub errors: Vec<Vec<i64>>,
}

impl Tile {
    /// Makes a tile from 2^order + 1 heights a side, with the usual levels of its error tree.
    pub fn new(mut header: Header, grid: &Grid) -> Result<Self, Error> {
        if header.granularity <= 0 {
            return Err(Error::malformed("the granularity must be at least 1 mm"));
        }
        let surface = Surface::from_grid(grid, header.order, header.unit())?;
        let (lowest, highest) = surface.range().unwrap_or((VOID, VOID));
        let levels = ladder::error_levels(header.order);
        (header.lowest, header.highest) = (lowest.into(), highest.into());
        header.error_levels = levels.into();
        let mut tile = Self {
            header,
            surface,
            errors: Vec::new(),
        };
        tile.errors = (0..levels).map(|depth| tile.error_level(depth)).collect();
        Ok(tile)
    }

    /// Level `depth` of the error tree, in units: as stored, or else rebuilt from the heights at
    /// hand. The leaves, at twice the order, are all zero, and there is nothing below them.
    pub fn error_level(&self, depth: u8) -> Vec<i64> {
        let even = (self.header.x ^ self.header.y) & 1 == 0;
        match self.errors.get(usize::from(depth)) {
            Some(stored) => stored.clone(),
            None if depth > 2 * self.surface.order() => Vec::new(),
            None => tree::level(&self.surface, even, depth),
        }
    }

    /// The order that `rung` leaves.
    pub fn order_at(&self, rung: u8) -> u8 {
        let order = self.header.order.saturating_sub(rung);
        order.min(self.surface.order())
    }

    pub(super) fn max_error(&self, rung: u8) -> Option<f64> {
        let units = self.surface.distance_to(self.order_at(rung))?;
        (self.header.granularity > 0).then(|| units * self.header.granularity as f64 / 1000.0)
    }

    /// Each error record follows the first elevation record that keeps it, so every rung is a
    /// prefix of the file.
    pub fn write(&self, packing: Packing) -> Result<Vec<u8>, Error> {
        let mut out = Vec::new();
        let mut put = |flag, data: Vec<u8>| {
            out.extend_from_slice(pack(flag, &data, packing)?.bytes());
            Ok::<_, Error>(())
        };
        put(HEADER, self.header.write())?;
        let mut depths = (0..self.errors.len()).peekable();
        for order in 0..=self.surface.order() {
            put(ELEVATION, self.surface.coarsened(order).write()?)?;
            let last = order == self.surface.order();
            let due = usize::from(ladder::error_levels(order));
            while let Some(depth) = depths.next_if(|&depth| last || depth < due) {
                put(ERROR, self.write_errors(depth))?;
            }
        }
        Ok(out)
    }

    fn write_errors(&self, depth: usize) -> Vec<u8> {
        let mut data = Vec::new();
        for (i, error) in self.errors[depth].iter().enumerate() {
            put_integer(&mut data, error - parent(&self.errors[..depth], i));
        }
        data
    }
}

/// The error of the parent of entry `i`, in the level that follows `above`.
fn parent(above: &[Vec<i64>], i: usize) -> i64 {
    let parent = above.last().and_then(|parents| parents.get(i / 2));
    parent.copied().unwrap_or(0)
}

fn pack(flag: u8, data: &[u8], packing: Packing) -> Result<Record, Error> {
    if let Packing::Gzip(effort) = packing {
        let gzipped = coding::gzip(data, effort);
        if gzipped.len() < data.len() {
            return Record::new(flag | GZIPPED, &gzipped);
        }
    }
    Record::new(flag, data)
}

/// Decodes the records after the header, within one budget for them all.
pub(super) struct Reader<'a> {
    header: Header,
    limits: &'a Limits,
    spent: u64,
    surface: Option<Surface>,
    errors: Vec<Vec<i64>>,
    /// Set once an error record has not had the size of its level. Other writers may shape the
    /// tree differently, and it can be rebuilt, so from there on it is only checked.
    foreign_tree: bool,
}

impl<'a> Reader<'a> {
    pub fn new(header: Header, limits: &'a Limits) -> Self {
        Self {
            header,
            limits,
            spent: 0,
            surface: None,
            errors: Vec::new(),
            foreign_tree: false,
        }
    }

    pub fn take(&mut self, record: &Record, role: Role, offset: usize) -> Result<(), Error> {
        let (kind, outcome) = match role {
            Role::Elevation => ("elevation", self.elevation(record)),
            Role::Error => ("error", self.error(record)),
            Role::Header | Role::Unknown => return Ok(()),
        };
        outcome.map_err(|error| match error {
            Error::Malformed(cause) => Error::malformed(format!(
                "the TV4F {kind} record at byte {offset} is damaged: {cause}"
            )),
            too_large => too_large,
        })
    }

    pub fn finish(self) -> Option<Tile> {
        Some(Tile {
            header: self.header,
            surface: self.surface?,
            errors: self.errors,
        })
    }

    fn elevation(&mut self, record: &Record) -> Result<(), Error> {
        let order = self.surface.as_ref().map_or(0, |old| old.order() + 1);
        if order > MAX_HELD_ORDER {
            return Err(Error::malformed(format!(
                "orders above {MAX_HELD_ORDER} cannot be read"
            )));
        }
        let data = record.plain(self.limits)?;
        self.spend(data.len() + surface::side(order).pow(2) * size_of::<i32>())?;
        self.surface = Some(Surface::read(self.surface.as_ref(), &data)?);
        Ok(())
    }

    fn error(&mut self, record: &Record) -> Result<(), Error> {
        let data = record.plain(self.limits)?;
        self.spend(data.len() * (1 + size_of::<i64>()))?;
        let mut values = Values(&data);
        let mut level = Vec::with_capacity(data.len());
        while !values.is_empty() {
            let parent = parent(&self.errors, level.len());
            level.push(values.integer()?.saturating_add(parent));
        }
        self.foreign_tree |= level.len() != 2 << self.errors.len();
        if !self.foreign_tree {
            self.errors.push(level);
        }
        Ok(())
    }

    fn spend(&mut self, bytes: usize) -> Result<(), Error> {
        self.spent += bytes as u64;
        self.limits.check_size("the decoded TV4F tile", self.spent)
    }
}
