//! Many rectangles: finding those at a place, and outlining them with a few.

use std::collections::{BTreeSet, HashMap};

use super::patch::{Point, Rect};

/// The rectangles of a raster that has data only in some places, such as the files of a mosaic.
#[derive(Debug)]
pub struct Parts {
    /// From the left, each with its place in the list that was given.
    sorted: Vec<(Rect, usize)>,
    widest: i64,
}

impl Parts {
    pub fn new(rects: impl IntoIterator<Item = Rect>) -> Self {
        let mut sorted: Vec<_> = rects.into_iter().zip(0..).collect();
        sorted.sort_by_key(|(rect, _)| rect.left);
        Self {
            widest: sorted
                .iter()
                .map(|(rect, _)| rect.width())
                .max()
                .unwrap_or(0),
            sorted,
        }
    }

    pub fn all(&self) -> impl Iterator<Item = Rect> {
        self.sorted.iter().map(|&(rect, _)| rect)
    }

    /// Those that share a cell with `rect`, in no order.
    pub fn meeting(&self, rect: Rect) -> impl Iterator<Item = (Rect, usize)> {
        let first = self
            .sorted
            .partition_point(|(part, _)| part.left + self.widest <= rect.left);
        let strip = self.sorted[first..]
            .iter()
            .copied()
            .take_while(move |(part, _)| part.left < rect.right);
        strip.filter(move |(part, _)| part.meet(rect).area() > 0)
    }

    /// One that is no further from `point` than `margin` cells.
    pub fn near(&self, point: Point, margin: f64) -> Option<Rect> {
        let reach = margin.min(1e12) as i64 + 2;
        let around = Rect::new(point.map(|at| at as i64 - reach), [2 * reach + 1; 2]);
        self.meeting(around)
            .map(|(part, _)| part)
            .find(|part| part.is_near(point, margin))
    }
}

/// At most `most` rectangles, or four, that cover `rects` and little else. None overlaps another.
pub fn outline(rects: &[Rect], most: usize) -> Vec<Rect> {
    let Some(whole) = rects.iter().copied().reduce(Rect::join) else {
        return Vec::new();
    };
    let affordable = 4 * rects.len() as i64 + (1 << 14);
    let work = |side: i64| {
        rects
            .iter()
            .map(|rect| rect.in_blocks([side; 2]).area())
            .fold(0, i64::saturating_add)
    };
    let mut side = 1;
    while work(side) > affordable {
        side *= 2;
    }
    let blocks = rects
        .iter()
        .flat_map(|rect| rect.in_blocks([side; 2]).cells());
    let mut blocks: BTreeSet<_> = blocks.map(|[column, row]| [row, column]).collect();
    loop {
        let merged = merge(&blocks);
        if merged.len() <= most.max(4) {
            return merged
                .into_iter()
                .map(|rect| rect.times(side).meet(whole))
                .collect();
        }
        blocks = blocks
            .into_iter()
            .map(|block| block.map(|at| at >> 1))
            .collect();
        side *= 2;
    }
}

/// Joins cells, given as row and column, into runs, and equal runs of neighbouring rows.
fn merge(cells: &BTreeSet<[i64; 2]>) -> Vec<Rect> {
    let mut runs: Vec<Rect> = Vec::new();
    for &[row, column] in cells {
        match runs.last_mut() {
            Some(run) if (run.top, run.right) == (row, column) => run.right += 1,
            _ => runs.push(Rect::new([column, row], [1, 1])),
        }
    }
    let (mut merged, mut latest) = (Vec::<Rect>::new(), HashMap::<_, usize>::new());
    for run in runs {
        match latest.get(&(run.left, run.right)) {
            Some(&above) if merged[above].bottom == run.top => merged[above].bottom += 1,
            _ => {
                latest.insert((run.left, run.right), merged.len());
                merged.push(run);
            }
        }
    }
    merged
}

/// Adds to `disjoint` what it lacks of `rect`.
pub fn add_disjoint(disjoint: &mut Vec<Rect>, rect: Rect) {
    let mut pieces = vec![rect];
    for &held in disjoint.iter().filter(|held| held.meet(rect).area() > 0) {
        let around = |piece: Rect| {
            let hole = piece.meet(held);
            if hole.area() == 0 {
                return vec![piece];
            }
            let beside = Rect {
                top: hole.top,
                bottom: hole.bottom,
                ..piece
            };
            vec![
                Rect {
                    bottom: hole.top,
                    ..piece
                },
                Rect {
                    top: hole.bottom,
                    ..piece
                },
                Rect {
                    right: hole.left,
                    ..beside
                },
                Rect {
                    left: hole.right,
                    ..beside
                },
            ]
        };
        pieces = pieces
            .into_iter()
            .flat_map(around)
            .filter(|piece| piece.area() > 0)
            .collect();
    }
    disjoint.extend(pieces.into_iter().filter(|piece| piece.area() > 0));
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_outline_is_short_covers_all_and_keeps_far_places_apart() {
        let mut random = fastrand::Rng::with_seed(1);
        let mut near =
            |at: i64| Rect::new([at + random.i64(0..300), at + random.i64(0..300)], [1, 1]);
        let rects: Vec<_> = (0..2000).map(|index| near(index % 2 * 1_000_000)).collect();
        let outline = outline(&rects, 16);
        assert!(
            outline.len() <= 16 && outline.iter().map(|rect| rect.area()).sum::<i64>() < 1 << 20
        );
        let parts = Parts::new(outline);
        assert!(rects.iter().all(|&rect| parts.meeting(rect).count() == 1));
    }

    #[test]
    fn no_cell_is_added_twice() {
        let mut disjoint = vec![Rect::new([2, 2], [2, 2])];
        add_disjoint(&mut disjoint, Rect::new([0, 0], [5, 5]));
        add_disjoint(&mut disjoint, Rect::new([4, 4], [2, 2]));
        assert_eq!(disjoint.iter().map(|rect| rect.area()).sum::<i64>(), 28);
    }
}
