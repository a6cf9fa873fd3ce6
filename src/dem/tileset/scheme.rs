//! The quadtree over the whole Earth that all formats but TV4F share, and a file's part of it.

use super::Error;
use crate::dem::patch::Rect;
use crate::dem::view::{Lattice, MARGIN, Sampled, View, Voids};

/// Its samples are about a centimetre apart.
const DEEPEST: u8 = 24;

/// Tiles exist this many samples beyond the file: as far as the level above is off sea level.
/// Where a tile is missing, a client stretches its parent, and would show that margin for good.
const REACH: f64 = 2.0 * (MARGIN + 1.0);

/// Rows count from the north, whatever the format's paths do.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Tile {
    pub level: u8,
    pub column: i64,
    pub row: i64,
}

impl Tile {
    /// The same numbers with the row counted from the other pole.
    pub fn flipped(self) -> Self {
        Self {
            row: (1 << self.level) - 1 - self.row,
            ..self
        }
    }
}

/// How a format divides the Earth.
#[derive(Debug, Clone, Copy)]
pub struct Shape {
    /// The tiles side by side at level 0.
    pub roots: i64,
    /// The cells along the side of a tile.
    pub cells: i64,
    /// Whether samples are at the centres of cells, or at their corners, shared with neighbours.
    pub centred: bool,
    /// Whether tiles exist only together with their three siblings.
    pub in_fours: bool,
}

pub struct Scheme {
    pub view: View,
    /// The first level whose samples are no further apart than the file's.
    pub deepest: u8,
    shape: Shape,
}

impl Scheme {
    pub fn new(view: View, shape: Shape) -> Self {
        let mut scheme = Self {
            view,
            deepest: DEEPEST,
            shape,
        };
        let is_fine_enough = |&level: &u8| scheme.view.step([scheme.spacing(level); 2]) <= 1.001;
        scheme.deepest = (0..DEEPEST).find(is_fine_enough).unwrap_or(DEEPEST);
        scheme
    }

    /// The tile with these numbers, if the quadtree has one, on the file or not.
    pub fn tile(&self, [level, column, row]: [i64; 3]) -> Option<Tile> {
        let level = u8::try_from(level)
            .ok()
            .filter(|&level| level <= self.deepest)?;
        self.world(level)
            .contains([column, row])
            .then_some(Tile { level, column, row })
    }

    pub fn has(&self, Tile { level, column, row }: Tile) -> bool {
        self.ranges(level)
            .iter()
            .any(|range| range.contains([column, row]))
    }

    /// The file's tiles on a level: one rectangle, or two across the antimeridian.
    pub fn ranges(&self, level: u8) -> Vec<Rect> {
        let world = self.world(level);
        let (spacing, [west, south, east, north]) = (self.spacing(level), self.view.extent);
        let index = |degrees: f64, reach: f64| {
            ((degrees / spacing + reach) / self.shape.cells as f64).floor() as i64
        };
        let mut range = Rect {
            left: index(west + 180.0, -REACH),
            top: index(self.top() - north, -REACH),
            right: index(east + 180.0, REACH) + 1,
            bottom: index(self.top() - south, REACH) + 1,
        };
        if self.shape.in_fours {
            range = range.in_blocks([2, 2]).times(2);
        }
        if level == 0 || range.width() >= world.width() {
            (range.left, range.right) = (world.left, world.right);
        }
        let turns = [-world.width(), 0, world.width()];
        let turned = turns.map(|turn| {
            Rect {
                left: range.left + turn,
                right: range.right + turn,
                ..range
            }
            .meet(world)
        });
        turned
            .into_iter()
            .filter(|range| range.area() > 0)
            .collect()
    }

    /// All the file's tiles, from level 0.
    pub fn tiles(&self) -> impl Iterator<Item = Tile> + Send {
        (0..=self.deepest).flat_map(|level| {
            self.ranges(level)
                .into_iter()
                .flat_map(Rect::cells)
                .map(move |[column, row]| Tile { level, column, row })
        })
    }

    /// A tile's samples and `apron` more all round, with no void.
    pub fn sample(&self, tile: Tile, apron: i64) -> Result<Sampled, Error> {
        let Shape { cells, centred, .. } = self.shape;
        let spacing = self.spacing(tile.level);
        let inset = if centred { spacing / 2.0 } else { 0.0 };
        let lattice = Lattice {
            origin: [inset - 180.0, self.top() - inset],
            spacing: [spacing; 2],
        };
        let side = cells + i64::from(!centred) + 2 * apron;
        let samples = Rect::new(
            [tile.column, tile.row].map(|index| index * cells - apron),
            [side; 2],
        );
        self.view.sample(lattice, samples, Voids::Filled)
    }

    fn world(&self, level: u8) -> Rect {
        Rect::new([0, 0], [self.shape.roots << level, 1 << level])
    }

    fn top(&self) -> f64 {
        180.0 / self.shape.roots as f64
    }

    fn spacing(&self, level: u8) -> f64 {
        360.0 / (self.world(level).width() * self.shape.cells) as f64
    }
}
