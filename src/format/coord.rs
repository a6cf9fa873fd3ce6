//! A tile's level, column and row, and finding them in a path.

/// No tileset is deeper, and a column of this level still fits its type.
pub const MAX_LEVEL: u8 = 30;

/// A tile's numbers as its URL has them. Whether rows count from the north is the tileset's to say.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct TileCoord {
    pub level: u8,
    pub x: u32,
    pub y: u32,
}

impl TileCoord {
    pub fn new([level, x, y]: [u32; 3]) -> Option<Self> {
        Some(Self {
            level: level.try_into().ok()?,
            x,
            y,
        })
    }

    pub fn numbers(self) -> [u32; 3] {
        [self.level.into(), self.x, self.y]
    }

    /// The numbers of a path that ends like `/9/759/335.terrain` or `/11/385/803@2x.png`.
    pub fn ending(path: &str) -> Option<Self> {
        let mut segments = path.rsplit('/');
        let y = segments
            .next()?
            .split(['.', '@', '%'])
            .next()?
            .parse()
            .ok()?;
        let x = segments.next()?.parse().ok()?;
        Self::new([segments.next()?.parse().ok()?, x, y])
    }

    /// The last three numbers in a row that could be a tile's, as in `tile_9_214_379.tile`. It is only a guess.
    pub fn guess(path: &str) -> Option<Self> {
        let could_be =
            |coord: &Self| coord.level <= MAX_LEVEL && coord.x.max(coord.y) < 2 << coord.level;
        triples(path)
            .into_iter()
            .filter_map(Self::new)
            .find(could_be)
    }
}

/// Each three numbers in a row, from the end of `path`.
pub fn triples(path: &str) -> Vec<[u32; 3]> {
    let words = path.split(['/', '\\', '_', '-', '.', '@']);
    let numbers: Vec<Option<u32>> = words.map(|word| word.parse().ok()).collect();
    numbers
        .array_windows()
        .rev()
        .filter_map(|&[a, b, c]| Some([a?, b?, c?]))
        .collect()
}
