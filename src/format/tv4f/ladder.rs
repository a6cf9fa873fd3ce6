//! Which records belong to which rung. Streams and cached tiles share this one rule, so a rung is
//! the same bytes whichever way it was made.

use super::record::{ELEVATION, ERROR, GZIPPED, Record};
use super::{Header, name};
use crate::format::{COARSEST, Error, Limits};

/// The roles of another dialect's flag bytes.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Flags {
    pub elevation: Vec<u8>,
    pub error: Vec<u8>,
}

/// How to read a tile's flags and where to find its order.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub enum Dialect {
    /// Our flags, and the order from the header. A tile with other flags passes whole.
    #[default]
    Ours,
    /// Configured flags. The data is opaque, so only the framing is checked.
    Mapped { flags: Flags, order: Option<u8> },
}

impl Dialect {
    /// The dialect of the file at `path` on a route with these `flags`.
    pub fn new(flags: Option<&Flags>, path: &str) -> Self {
        flags.map_or(Self::Ours, |flags| Self::Mapped {
            flags: flags.clone(),
            order: name::order_in(path),
        })
    }

    fn role(&self, flag: u8) -> Role {
        match self {
            Self::Ours if flag & !GZIPPED == ELEVATION => Role::Elevation,
            Self::Ours if flag & !GZIPPED == ERROR => Role::Error,
            Self::Mapped { flags, .. } if flags.elevation.contains(&flag) => Role::Elevation,
            Self::Mapped { flags, .. } if flags.error.contains(&flag) => Role::Error,
            _ => Role::Unknown,
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Role {
    Header,
    Elevation,
    Error,
    Unknown,
}

/// The records that one reply carries: those of `rung`, less those of `held`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Cut {
    pub rung: u8,
    pub held: Option<u8>,
}

impl Cut {
    /// All of one rung.
    pub fn rung(rung: u8) -> Self {
        Self { rung, held: None }
    }

    pub(super) fn sends(self, place: Place) -> bool {
        place.is_in(self.rung) && !self.held.is_some_and(|held| place.is_in(held))
    }
}

/// How many records a rung goes without. Those that the client already holds are not counted.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Dropped {
    pub elevation: u32,
    pub error: u32,
}

impl Dropped {
    pub(super) fn count(&mut self, place: Place, rung: u8) {
        match place.role {
            _ if place.is_in(rung) => {}
            Role::Elevation => self.elevation += 1,
            Role::Error => self.error += 1,
            Role::Header | Role::Unknown => {}
        }
    }
}

/// A record's place in the ladder.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Place {
    pub role: Role,
    /// The coarsest rung that has the record.
    pub last_rung: u8,
}

impl Place {
    pub(super) const HEADER: Self = Self::always(Role::Header);

    const fn always(role: Role) -> Self {
        Self {
            role,
            last_rung: COARSEST,
        }
    }

    pub(super) fn is_in(self, rung: u8) -> bool {
        rung.min(COARSEST) <= self.last_rung
    }
}

/// The error levels that a tile of this order keeps.
pub(super) fn error_levels(order: u8) -> u8 {
    (2 * order).saturating_sub(3)
}

/// Places the records after the header, one by one.
#[derive(Debug)]
pub(super) struct Ladder {
    dialect: Dialect,
    /// `None` when the tile cannot be thinned.
    pub order: Option<u8>,
    pub elevations: u8,
    pub errors: u8,
    pub unknown: bool,
}

impl Ladder {
    /// Starts from a tile's first record, and gives the header too if it is in our dialect.
    pub fn start(
        first: &Record,
        dialect: Dialect,
        limits: &Limits,
    ) -> Result<(Self, Option<Header>), Error> {
        let (order, header) = match &dialect {
            Dialect::Mapped { order, .. } => (*order, None),
            Dialect::Ours => {
                let header = Header::read(first, limits)?;
                (header.as_ref().map(|header| header.order), header)
            }
        };
        let ladder = Self {
            dialect,
            order,
            elevations: 0,
            errors: 0,
            unknown: false,
        };
        Ok((ladder, header))
    }

    pub fn place(&mut self, flag: u8) -> Result<Place, Error> {
        let role = self.dialect.role(flag);
        let (order, seen, most, kept): (_, _, _, fn(u8) -> u8) = match (self.order, role) {
            (Some(k), Role::Elevation) => (k, &mut self.elevations, k + 1, |m| m + 1),
            (Some(k), Role::Error) => (k, &mut self.errors, 2 * k + 1, error_levels),
            _ => {
                self.unknown = true;
                return Ok(Place::always(Role::Unknown));
            }
        };
        if *seen == most {
            let kind = if role == Role::Error {
                "error"
            } else {
                "elevation"
            };
            return Err(Error::malformed(format!(
                "the TV4F tile has more than the {most} {kind} records that order {order} allows"
            )));
        }
        // Rungs count down from the declared order, not from the records present, because a
        // stream does not know how many will follow.
        let last_rung = (1..=COARSEST)
            .take_while(|&rung| *seen < kept(order.saturating_sub(rung)))
            .count() as u8;
        *seen += 1;
        Ok(Place { role, last_rung })
    }

    /// Checks, at the tile's end, that it held something.
    pub fn finish(&self) -> Result<(), Error> {
        if self.elevations == 0 && !self.unknown {
            return Err(Error::malformed("the TV4F tile has no elevation record"));
        }
        Ok(())
    }
}

pub(super) fn empty() -> Error {
    Error::malformed("the body is empty, where a TV4F tile was expected")
}
