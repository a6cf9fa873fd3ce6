//! The quadtree over the whole Earth that all formats but TV4F share, and a file's part of it.

use std::sync::OnceLock;

use super::Error;
use crate::dem::parts::{add_disjoint, outline};
use crate::dem::patch::Rect;
use crate::dem::sampler::{Lattice, MARGIN};
use crate::dem::view::{Sampled, View, Voids};

/// Its samples are about a centimetre apart.
const DEEPEST: u8 = 24;

/// Tiles exist this many samples beyond the file: as far as the level above is off sea level.
/// Where a tile is missing, a client stretches its parent, and would show that margin for good.
const REACH: f64 = 2.0 * (MARGIN + 1.0);

/// The most rectangles in which one level is listed.
const MAX_RANGES: usize = 256;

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
    /// The first level whose samples are no further apart than the finest heights.
    pub deepest: u8,
    shape: Shape,
    /// The extents that have heights, each with the deepest level that adds any there.
    areas: Vec<([f64; 4], u8)>,
    /// The ranges of each level.
    listed: OnceLock<Vec<Vec<Rect>>>,
}

impl Scheme {
    pub fn new(view: View, shape: Shape) -> Self {
        let mut scheme = Self {
            view,
            deepest: DEEPEST,
            shape,
            areas: Vec::new(),
            listed: OnceLock::new(),
        };
        let deepest = |density: f64| {
            (0..DEEPEST)
                .find(|&level| density * scheme.spacing(level) <= 1.001)
                .unwrap_or(DEEPEST)
        };
        scheme.areas = scheme
            .view
            .areas()
            .map(|(extent, density)| (extent, deepest(density)))
            .collect();
        scheme.deepest = scheme
            .areas
            .iter()
            .map(|&(_, deepest)| deepest)
            .max()
            .unwrap_or(0);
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

    /// Beside those that are listed, there are the deeper tiles over coarse heights: a client of
    /// TileJSON cannot know where the heights are fine.
    pub fn has(&self, Tile { level, column, row }: Tile) -> bool {
        let over_heights = self
            .areas
            .iter()
            .flat_map(|&(extent, _)| self.ranges_over(extent, level));
        self.ranges(level)
            .iter()
            .copied()
            .chain(over_heights)
            .any(|range| range.contains([column, row]))
    }

    /// The tiles of a level that add heights, in rectangles that do not overlap.
    pub fn ranges(&self, level: u8) -> &[Rect] {
        self.listed
            .get_or_init(|| self.list())
            .get(usize::from(level))
            .map_or(&[], Vec::as_slice)
    }

    /// From the deepest level up, so that every tile's parent is listed too.
    fn list(&self) -> Vec<Vec<Rect>> {
        let group = if self.shape.in_fours { 2 } else { 1 };
        let mut levels: Vec<Vec<Rect>> = Vec::new();
        for level in (0..=self.deepest).rev() {
            let areas = self.areas.iter().filter(|&&(_, deepest)| deepest >= level);
            let own = areas.flat_map(|&(extent, _)| self.ranges_over(extent, level));
            let parents = levels
                .last()
                .into_iter()
                .flatten()
                .map(|range| range.in_blocks([2, 2]));
            let groups: Vec<_> = own
                .chain(parents)
                .map(|range| range.in_blocks([group; 2]))
                .collect();
            let mut disjoint = Vec::new();
            for &range in &groups {
                add_disjoint(&mut disjoint, range);
                if disjoint.len() > MAX_RANGES {
                    disjoint = outline(&groups, MAX_RANGES);
                    break;
                }
            }
            levels.push(
                disjoint
                    .into_iter()
                    .map(|range| range.times(group).meet(self.world(level)))
                    .collect(),
            );
        }
        levels.reverse();
        levels
    }

    /// The tiles over an extent: one rectangle, or two across the antimeridian.
    fn ranges_over(
        &self,
        [west, south, east, north]: [f64; 4],
        level: u8,
    ) -> impl Iterator<Item = Rect> {
        let (world, spacing) = (self.world(level), self.spacing(level));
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
        turned.into_iter().filter(|range| range.area() > 0)
    }

    /// All the file's tiles, from level 0.
    pub fn tiles(&self) -> impl Iterator<Item = Tile> + Send {
        (0..=self.deepest).flat_map(|level| {
            self.ranges(level)
                .iter()
                .copied()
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
