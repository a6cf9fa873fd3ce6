//! The tiles to ask for, as rectangles, so that millions of them take no memory.

use url::Url;

use super::area::Bounds;
use crate::format::raster::EQUATOR;

/// An edge that lies this share of a tile or less inside it does not make the tile wanted.
const SLACK: f64 = 1e-6;

/// Columns and rows, the last ones included.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Block {
    pub x: [i64; 2],
    pub y: [i64; 2],
}

impl Block {
    pub fn meet(self, other: Self) -> Option<Self> {
        let common = |a: [i64; 2], b: [i64; 2]| {
            Some([a[0].max(b[0]), a[1].min(b[1])]).filter(|[from, to]| from <= to)
        };
        Some(Self {
            x: common(self.x, other.x)?,
            y: common(self.y, other.y)?,
        })
    }

    pub fn count(self) -> u64 {
        let side = |[from, to]: [i64; 2]| to.abs_diff(from).saturating_add(1);
        side(self.x).saturating_mul(side(self.y))
    }

    pub fn cells(self) -> impl Iterator<Item = [i64; 2]> {
        (self.y[0]..=self.y[1]).flat_map(move |y| (self.x[0]..=self.x[1]).map(move |x| [x, y]))
    }

    /// All the children of these tiles' parents.
    pub fn with_siblings(self) -> Self {
        let widen = |[from, to]: [i64; 2]| [from & !1, to | 1];
        Self {
            x: widen(self.x),
            y: widen(self.y),
        }
    }

    /// The same tiles, with the rows of `level` counted from the other end.
    pub fn flipped(self, level: u8) -> Self {
        Self {
            y: [flip(self.y[1], level), flip(self.y[0], level)],
            ..self
        }
    }
}

/// How one level's tiles lie on a map.
#[derive(Debug, Clone, Copy)]
pub struct Tiling {
    /// The corner from which columns and rows count.
    pub origin: [f64; 2],
    /// A tile's width and height. The height is negative where rows count from the north.
    pub size: [f64; 2],
    /// Where tiles exist.
    pub extent: Bounds,
}

impl Tiling {
    pub const DEGREES: Bounds = [-180.0, -90.0, 180.0, 90.0];
    pub const MERCATOR: Bounds = [-EQUATOR / 2.0, -EQUATOR / 2.0, EQUATOR / 2.0, EQUATOR / 2.0];

    /// Square tiles over all of `extent`, in this many rows that count from the south.
    pub fn global(extent: Bounds, rows: f64) -> Self {
        Self {
            origin: [extent[0], extent[1]],
            size: [(extent[3] - extent[1]) / rows; 2],
            extent,
        }
    }

    /// The tiles that touch `boxes`, in blocks that share none.
    pub fn cover(&self, boxes: &[Bounds]) -> Vec<Block> {
        let Some(all) = self.block(self.extent) else {
            return Vec::new();
        };
        let blocks: Vec<Block> = boxes
            .iter()
            .filter_map(|bounds| self.block(*bounds)?.meet(all))
            .collect();
        match blocks[..] {
            // The two sides of the antimeridian can reach the same tile of a coarse level.
            [a, b] if a.meet(b).is_some() => {
                let join = |a: [i64; 2], b: [i64; 2]| [a[0].min(b[0]), a[1].max(b[1])];
                vec![Block {
                    x: join(a.x, b.x),
                    y: join(a.y, b.y),
                }]
            }
            _ => blocks,
        }
    }

    fn block(&self, bounds: Bounds) -> Option<Block> {
        let span = |axis: usize| {
            let [a, b] = [bounds[axis], bounds[axis + 2]]
                .map(|at| (at - self.origin[axis]) / self.size[axis]);
            let (from, to) = ((a.min(b) + SLACK).floor(), (a.max(b) - SLACK).floor());
            // A document's numbers may be anything. These leave room to count with.
            let index = |at: f64| i64::from(at as i32);
            (!a.is_nan() && !b.is_nan()).then(|| [index(from.min(to)), index(from.max(to))])
        };
        Some(Block {
            x: span(0)?,
            y: span(1)?,
        })
    }
}

/// Tiles of one level that share a URL template.
#[derive(Debug, Clone)]
pub struct TileRange {
    /// The document that `template` is relative to.
    pub base: Url,
    pub template: String,
    pub level: u8,
    pub blocks: Vec<Block>,
    /// Whether a tile can exist only if its parent does.
    pub nested: bool,
}

impl TileRange {
    pub fn new(base: &Url, template: &str, level: u8, blocks: Vec<Block>) -> Self {
        Self {
            base: base.clone(),
            template: template.into(),
            level,
            blocks,
            nested: false,
        }
    }

    /// Just one tile, which has a name of its own.
    pub fn single(base: &Url, name: &str) -> Self {
        Self::new(
            base,
            name,
            0,
            vec![Block {
                x: [0; 2],
                y: [0; 2],
            }],
        )
    }

    pub fn count(&self) -> u64 {
        self.blocks
            .iter()
            .map(|block| block.count())
            .fold(0, u64::saturating_add)
    }

    pub fn url(&self, [x, y]: [i64; 2]) -> Result<Url, url::ParseError> {
        let level = i64::from(self.level);
        let numbers = [
            ("{z}", level),
            ("{level}", level),
            ("{x}", x),
            ("{y}", y),
            ("{-y}", flip(y, self.level)),
        ];
        let mut link = numbers
            .iter()
            .fold(self.template.clone(), |link, (name, number)| {
                link.replace(name, &number.to_string())
            });
        for (name, fill) in NAMES {
            if link.contains(name) {
                link = link.replace(name, &fill(self.level, [x, y]));
            }
        }
        self.base.join(&link)
    }
}

/// Spells a Web Mercator tile of a level, whose row counts from the north.
type Spelling = fn(u8, [i64; 2]) -> String;

/// MapLibre's other placeholders. The URL is the cache key, so each is spelt just as it does.
const NAMES: [(&str, Spelling); 3] = [
    ("{bbox-epsg-3857}", bbox),
    ("{quadkey}", quadkey),
    ("{prefix}", |_, [x, y]| format!("{:x}{:x}", x % 16, y % 16)),
];

fn bbox(level: u8, [x, y]: [i64; 2]) -> String {
    let edge = |index: i64| index as f64 * (EQUATOR / f64::from(level).exp2()) - EQUATOR / 2.0;
    let y = flip(y, level);
    format!("{},{},{},{}", edge(x), edge(y), edge(x + 1), edge(y + 1))
}

fn quadkey(level: u8, [x, y]: [i64; 2]) -> String {
    let digit = |bit| char::from(b'0' + (((x >> bit) & 1) + 2 * ((y >> bit) & 1)) as u8);
    (0..level).rev().map(digit).collect()
}

fn flip(row: i64, level: u8) -> i64 {
    (1 << level) - 1 - row
}

#[cfg(test)]
mod tests {
    use super::*;

    fn degrees(level: u8, boxes: &[Bounds]) -> Vec<([i64; 2], [i64; 2])> {
        let tiling = Tiling::global(Tiling::DEGREES, f64::from(level).exp2());
        tiling
            .cover(boxes)
            .iter()
            .map(|block| (block.x, block.y))
            .collect()
    }

    #[test]
    fn everest_is_in_the_tile_that_cesium_has_it_in() {
        assert_eq!(
            degrees(9, &[[86.925, 27.988, 86.925, 27.988]]),
            [([759, 759], [335, 335])]
        );
    }

    #[test]
    fn an_edge_on_a_border_adds_no_neighbour() {
        assert_eq!(degrees(1, &[[0.0, 0.0, 90.0, 90.0]]), [([2, 2], [1, 1])]);
        assert_eq!(degrees(1, &[Tiling::DEGREES]), [([0, 3], [0, 1])]);
        assert_eq!(
            degrees(1, &[[180.0, 90.0, 180.0, 90.0]]),
            [([3, 3], [1, 1])]
        );
    }

    #[test]
    fn the_two_sides_of_the_antimeridian_share_no_tile() {
        let sides = [[10.0, 1.0, 180.0, 2.0], [-180.0, 1.0, 5.0, 2.0]];
        assert_eq!(degrees(1, &sides), [([0, 3], [1, 1])]);
        assert_eq!(
            degrees(6, &sides),
            [([67, 127], [32, 32]), ([0, 65], [32, 32])]
        );
    }

    #[test]
    fn rows_may_count_from_the_north() {
        let tiling = Tiling {
            origin: [0.0, 100.0],
            size: [10.0, -10.0],
            extent: [0.0, 0.0, 50.0, 100.0],
        };
        assert_eq!(
            tiling.cover(&[[35.0, 75.0, 90.0, 95.0]]),
            [Block {
                x: [3, 4],
                y: [0, 2]
            }]
        );
        assert_eq!(tiling.cover(&[[60.0, 75.0, 90.0, 95.0]]), []);
    }

    #[test]
    fn a_tile_is_named_as_maplibre_names_it() {
        let base = Url::parse("http://localhost/").unwrap();
        let url = |template, level, cell| {
            let range = TileRange::new(&base, template, level, Vec::new());
            range.url(cell).unwrap()
        };
        assert_eq!(url("{prefix}/{quadkey}", 3, [3, 5]).path(), "/35/213");
        assert_eq!(url("{prefix}", 5, [26, 17]).path(), "/a1");
        assert_eq!(
            url("?b={bbox-epsg-3857}", 1, [0, 0]).query(),
            Some("b=-20037508.342789244,0,0,20037508.342789244")
        );
    }

    #[test]
    fn a_template_is_filled_and_resolved() {
        let base = Url::parse("http://localhost/world/layer.json").unwrap();
        let range = TileRange::new(&base, "{z}/{x}/{y}-{-y}.terrain?v=1", 3, Vec::new());
        assert_eq!(
            range.url([5, 1]).unwrap().as_str(),
            "http://localhost/world/3/5/1-6.terrain?v=1"
        );
    }
}
