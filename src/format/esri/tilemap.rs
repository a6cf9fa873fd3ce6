//! Tilemaps: which tiles of a window exist.

use serde_json::Value;

use crate::format::{Error, Limits, text};

/// A rectangle of tiles on one level.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Window {
    pub top: u64,
    pub left: u64,
    pub width: u64,
    pub height: u64,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Tilemap {
    window: Window,
    /// Row by row.
    present: Vec<bool>,
}

impl Window {
    /// Servers store tiles in bundles this wide and high, and answer for one bundle at a time.
    const BUNDLE: u64 = 128;

    pub fn cell(row: u64, column: u64) -> Self {
        Self {
            top: row,
            left: column,
            width: 1,
            height: 1,
        }
    }

    pub fn overlap(self, other: Self) -> Option<Self> {
        let (top, left) = (self.top.max(other.top), self.left.max(other.left));
        let height = self.bottom().min(other.bottom()).saturating_sub(top);
        let width = self.right().min(other.right()).saturating_sub(left);
        (width > 0 && height > 0).then_some(Self {
            top,
            left,
            width,
            height,
        })
    }

    /// The pieces of `level` that this window touches. They are the same whoever asks, so they
    /// cache well, and none crosses a bundle's edge. Where a level is smaller than a bundle, its
    /// square is a piece of its own: that is the window that CesiumJS asks for and `convert` writes.
    pub fn pieces(self, level: u8) -> Vec<Self> {
        let starts =
            |from: u64, to: u64| (from - from % Self::BUNDLE..to).step_by(Self::BUNDLE as usize);
        let mut pieces = Vec::new();
        for top in starts(self.top, self.bottom()) {
            for left in starts(self.left, self.right()) {
                let square = |side| Self {
                    top,
                    left,
                    width: side,
                    height: side,
                };
                let bundle = square(Self::BUNDLE);
                let first = if top + left == 0 {
                    square(1 << level.min(7))
                } else {
                    bundle
                };
                pieces.push(first);
                pieces.extend(bundle.beyond(first));
            }
        }
        pieces.retain(|piece| piece.overlap(self).is_some());
        pieces
    }

    /// What is left to the right of and below `corner`, a window with the same first tile.
    pub fn beyond(self, corner: Self) -> impl Iterator<Item = Self> {
        let right = Self {
            left: corner.right(),
            height: corner.height,
            ..self
        };
        let below = Self {
            top: corner.bottom(),
            ..self
        };
        [right, below]
            .into_iter()
            .filter_map(move |part| part.overlap(self))
    }

    fn bottom(self) -> u64 {
        self.top + self.height
    }

    fn right(self) -> u64 {
        self.left + self.width
    }

    fn cells(self) -> impl Iterator<Item = (u64, u64)> {
        (self.top..self.bottom())
            .flat_map(move |row| (self.left..self.right()).map(move |column| (row, column)))
    }

    fn index(self, row: u64, column: u64) -> usize {
        ((row - self.top) * self.width + column - self.left) as usize
    }
}

impl Tilemap {
    pub fn from_fn(window: Window, mut exists: impl FnMut(u64, u64) -> bool) -> Self {
        let present = window
            .cells()
            .map(|(row, column)| exists(row, column))
            .collect();
        Self { window, present }
    }

    /// Reads the reply to a request for `asked`. It may cover another size, but has the same first tile.
    pub fn parse(bytes: &[u8], asked: Window, limits: &Limits) -> Result<Self, Error> {
        let wrong = |what: String| Error::malformed(format!("not a valid tilemap: {what}"));
        let document = text::json(bytes, limits)?;
        if document["valid"] == false {
            return Err(wrong("it says `\"valid\": false`".into()));
        }
        let data = document["data"]
            .as_array()
            .ok_or_else(|| wrong("it has no `data`".into()))?;
        let window = location(&document["location"], asked)
            .ok_or_else(|| wrong("its `location` is not the one asked for".into()))?;
        if window.width.checked_mul(window.height) != Some(data.len() as u64) {
            let Window { width, height, .. } = window;
            return Err(wrong(format!(
                "{width} by {height} tiles have {} values",
                data.len()
            )));
        }
        let present = data
            .iter()
            .map(|cell| cell.as_bool().or_else(|| Some(cell.as_u64()? != 0)));
        let present = present
            .collect::<Option<_>>()
            .ok_or_else(|| wrong("a value is not a number".into()))?;
        Ok(Self { window, present })
    }

    pub fn window(&self) -> Window {
        self.window
    }

    /// Whether the tile exists, if it is in the window.
    pub fn exists(&self, row: u64, column: u64) -> Option<bool> {
        self.window.overlap(Window::cell(row, column))?;
        Some(self.present[self.window.index(row, column)])
    }

    /// Takes over what `piece` says of the tiles within `part`.
    pub fn copy_from(&mut self, piece: &Self, part: Window) {
        let shared = self
            .window
            .overlap(piece.window)
            .and_then(|shared| shared.overlap(part));
        for (row, column) in shared.into_iter().flat_map(Window::cells) {
            self.present[self.window.index(row, column)] =
                piece.present[piece.window.index(row, column)];
        }
    }

    /// Makes the last two columns alike, and the last two rows, by calling tiles present. CesiumJS
    /// loops for ever on any other map: <https://github.com/CesiumGS/cesium/issues/12040>.
    pub fn make_safe_for_cesium(&mut self) {
        let width = self.window.width as usize;
        for row in self.present.chunks_exact_mut(width) {
            if let [.., a, b] = row {
                (*a, *b) = (*a | *b, *a | *b);
            }
        }
        let mut rows = self.present.rchunks_exact_mut(width);
        if let (Some(last), Some(before)) = (rows.next(), rows.next()) {
            for (a, b) in last.iter_mut().zip(before) {
                (*a, *b) = (*a | *b, *a | *b);
            }
        }
    }

    /// The one form that both Esri's client and CesiumJS read rightly.
    pub fn to_json(&self) -> String {
        let Window {
            top,
            left,
            width,
            height,
        } = self.window;
        let mut json = format!(
            r#"{{"valid":true,"location":{{"left":{left},"top":{top},"width":{width},"height":{height}}},"data":["#
        );
        json.extend(
            self.present
                .iter()
                .map(|&present| if present { "1," } else { "0," }),
        );
        json.pop();
        json + "]}"
    }
}

/// The window that a reply covers. Some servers leave it out when they adjusted nothing.
fn location(location: &Value, asked: Window) -> Option<Window> {
    if location.is_null() {
        return Some(asked);
    }
    let [top, left, width, height] =
        ["top", "left", "width", "height"].map(|key| location[key].as_u64());
    let window = Window {
        top: top?,
        left: left?,
        width: width?,
        height: height?,
    };
    let same_corner = (window.top, window.left) == (asked.top, asked.left);
    (same_corner && window.width > 0 && window.height > 0).then_some(window)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn window(top: u64, left: u64, width: u64, height: u64) -> Window {
        Window {
            top,
            left,
            width,
            height,
        }
    }

    fn parse(json: &str) -> Result<Tilemap, Error> {
        Tilemap::parse(json.as_bytes(), window(4, 6, 2, 2), &Limits::default())
    }

    #[test]
    fn pieces_are_bundles_or_the_square_of_a_small_level() {
        let bundles = [(0, 0), (0, 128), (128, 0), (128, 128)];
        assert_eq!(
            window(120, 120, 32, 32).pieces(10),
            bundles.map(|(top, left)| window(top, left, 128, 128))
        );
        assert_eq!(window(1, 1, 2, 2).pieces(2), [window(0, 0, 4, 4)]);
        assert_eq!(
            window(0, 0, 32, 32).pieces(2),
            [
                window(0, 0, 4, 4),
                window(0, 4, 124, 4),
                window(4, 0, 128, 124)
            ]
        );
    }

    #[test]
    fn an_adjusted_reply_covers_only_its_own_window() {
        let map = parse(r#"{"adjusted":true,"location":{"top":4,"left":6,"width":2,"height":1},"data":[true,0]}"#).unwrap();
        assert_eq!(
            [map.exists(4, 6), map.exists(4, 7), map.exists(5, 6)],
            [Some(true), Some(false), None]
        );
        assert_eq!(parse(&map.to_json()), Ok(map));
    }

    #[test]
    fn a_reply_that_does_not_tell_the_truth_is_refused() {
        for json in [
            r#"{"valid":false,"data":[0,0,0,0]}"#,
            r#"{"valid":true}"#,
            r#"{"data":[1,1,1]}"#,
            r#"{"data":[1,1,1,"1"]}"#,
            r#"{"location":{"top":0,"left":0,"width":2,"height":2},"data":[1,1,1,1]}"#,
            r#"{"location":{"top":4,"left":6,"width":0,"height":0},"data":[]}"#,
            r#"{"location":{"top":4,"left":6,"width":4294967296,"height":4294967296},"data":[]}"#,
            "[]",
        ] {
            assert!(parse(json).is_err(), "{json}");
        }
    }

    #[test]
    fn a_safe_map_only_gains_tiles_and_only_along_its_last_edges() {
        let mut map = Tilemap::from_fn(window(0, 0, 4, 4), |row, column| {
            matches!((row, column), (0, 3) | (2, 0))
        });
        map.make_safe_for_cesium();
        assert!(
            map.to_json()
                .ends_with("[0,0,1,1,0,0,0,0,1,0,0,0,1,0,0,0]}")
        );
    }
}
