//! The error tree: right triangles, each halved from its right angle to its longest side.

use super::Surface;

type Point = [i64; 2];

/// Corners in counter-clockwise order, from the right angle.
#[derive(Clone, Copy)]
struct Triangle([Point; 3]);

/// The 2^(depth + 1) errors of one level, in units. The children of entry i are entries 2i and
/// 2i + 1 of the next. `even` is the parity of the tile's x + y.
pub(super) fn level(surface: &Surface, even: bool, depth: u8) -> Vec<i64> {
    let far = surface.side() as i64 - 1;
    let [sw, se, nw, ne] = [[0, 0], [far, 0], [0, far], [far, far]];
    let roots = if even {
        [[se, ne, sw], [nw, sw, ne]]
    } else {
        [[sw, se, nw], [ne, nw, se]]
    };
    let mut errors = Vec::with_capacity(2 << depth);
    for root in roots {
        Triangle(root).descend(depth, &mut |triangle| errors.push(triangle.error(surface)));
    }
    errors
}

impl Triangle {
    fn descend(self, depth: u8, visit: &mut impl FnMut(Self)) {
        if depth == 0 {
            return visit(self);
        }
        let [apex, first, second] = self.0;
        let middle = [(first[0] + second[0]) / 2, (first[1] + second[1]) / 2];
        Self([middle, apex, first]).descend(depth - 1, visit);
        Self([middle, second, apex]).descend(depth - 1, visit);
    }

    /// The furthest that a point in or on the triangle lies from its plane, rounded up. A void
    /// counts as its stored value, so the edge of the data is refined first.
    fn error(self, surface: &Surface) -> i64 {
        let height = |[east, north]: Point| i64::from(surface.at(east as usize, north as usize));
        let [apex, first, second] = self.0;
        let along = |leg: Point, point: Point| {
            (point[0] - apex[0]) * (leg[0] - apex[0]) + (point[1] - apex[1]) * (leg[1] - apex[1])
        };
        let span = |axis: usize| {
            let [a, b, c] = self.0.map(|corner| corner[axis]);
            a.min(b).min(c)..a.max(b).max(c) + 1
        };
        let scale = along(first, first);
        let base = height(apex);
        let rises = [height(first) - base, height(second) - base];
        let mut furthest = 0;
        for north in span(1) {
            for east in span(0) {
                let point = [east, north];
                let (u, v) = (along(first, point), along(second, point));
                if u >= 0 && v >= 0 && u + v <= scale {
                    let above = (height(point) - base) * scale - u * rises[0] - v * rises[1];
                    furthest = above.abs().max(furthest);
                }
            }
        }
        (furthest + scale - 1) / scale
    }
}
