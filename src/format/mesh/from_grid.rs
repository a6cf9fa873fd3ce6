//! Meshes from grids of heights, by greedy insertion.

use std::borrow::Cow;
use std::collections::BinaryHeap;
use std::ops::Range;

use super::address::Frame;
use super::delaunay::Delaunay;
use super::math::{self, Vector};
use super::plane::{self, Point};
use super::{Address, Draft, Extension, MAX, Vertex, curve, normals, voids};
use crate::format::Error;
use crate::format::grid::Grid;

const MAX_SAMPLES: usize = 513;

/// The share of the tolerance that may go to rounding heights. A border's vertices are chosen
/// within the rest, so that they do not depend on the height range of either tile.
const ROUNDING_SHARE: f64 = 1.0 / 8.0;

/// Makes a tile that is within `tolerance` metres of every sample of `grid`.
///
/// The grid is square, and spans the tile from edge to edge plus one sample all round. That
/// apron serves only the normals, which thus agree across borders. The vertices on a border
/// depend on that border's samples alone, so neighbours share them. Voids are bridged from
/// the heights around them.
///
/// Heights have 15 bits: the bound cannot be finer than the height range over 65,534.
pub fn from_grid(
    grid: &Grid,
    address: Address,
    tolerance: f64,
    with_normals: bool,
) -> Result<Vec<u8>, Error> {
    let samples = Samples::new(grid, address.frame())?;
    let mut mesh = Delaunay::square(samples.last);
    let mut near = 0;
    for point in samples.border(tolerance * (1.0 - ROUNDING_SHARE)) {
        near = mesh.locate(point, near);
        mesh.insert(point, near);
    }
    samples.refine(&mut mesh, tolerance);

    let normals = with_normals.then(|| Extension {
        id: Extension::NORMALS,
        data: (mesh.points.iter())
            .flat_map(|&point| samples.normal(point))
            .collect(),
    });
    let draft = Draft {
        heights: samples.range,
        vertices: &(mesh.points.iter())
            .map(|&point| samples.vertex(point))
            .collect::<Vec<_>>(),
        triangles: &mesh.triangles,
        listed: &[],
        extensions: normals.as_slice(),
    };
    Ok(draft.finish(&samples.frame).encode())
}

/// A grid addressed by column and row from the tile's south-west corner.
struct Samples<'a> {
    grid: Cow<'a, Grid>,
    frame: Frame,
    /// The column of the east border, and the row of the north one.
    last: i32,
    range: (f32, f32),
    /// The `u` of each column, which is also the `v` of each row.
    places: Vec<i32>,
}

impl<'a> Samples<'a> {
    fn new(grid: &'a Grid, frame: Frame) -> Result<Self, Error> {
        let side = grid.width;
        if grid.height != side || !(4..=MAX_SAMPLES + 2).contains(&side) {
            return Err(Error::malformed(format!(
                "a mesh needs a square grid of 2 to {MAX_SAMPLES} samples and an apron, not {side} by {}",
                grid.height
            )));
        }
        let mut grid = Cow::Borrowed(grid);
        if grid.heights.iter().any(|height| !height.is_finite()) {
            voids::fill(grid.to_mut());
        }
        let last = side as i32 - 3;
        let inner = Grid::from_fn(side - 2, side - 2, |x, y| grid.at(x + 1, y + 1));
        Ok(Self {
            grid,
            frame,
            last,
            range: inner.range().unwrap_or_default(),
            places: (0..=last)
                .map(|i| (i * i32::from(MAX) + last / 2) / last)
                .collect(),
        })
    }

    fn height(&self, [x, y]: Point) -> f64 {
        let (column, row) = (x + 1, self.last + 1 - y);
        self.grid.at(column as usize, row as usize).into()
    }

    fn height_step(&self) -> f64 {
        (f64::from(self.range.1) - f64::from(self.range.0)) / f64::from(MAX)
    }

    fn place(&self, point: Point) -> Point {
        point.map(|i| self.places[i as usize])
    }

    fn up(&self, point: Point) -> Vector {
        let [u, v] = self.place(point);
        self.frame.up(u.into(), v.into())
    }

    fn vertex(&self, point: Point) -> Vertex {
        let [u, v] = self.place(point).map(|t| t as u16);
        // A flat tile divides zero by zero, which the cast turns into 0.
        let steps = (self.height(point) - f64::from(self.range.0)) / self.height_step();
        let height = steps.round() as u16;
        Vertex { u, v, height }
    }

    fn normal(&self, [x, y]: Point) -> [u8; 2] {
        let cell = f64::from(MAX) / f64::from(self.last);
        let at = |x: i32, y: i32| {
            let (u, v) = (f64::from(x) * cell, f64::from(y) * cell);
            self.frame.position(u, v, self.height([x, y]))
        };
        let east = math::sub(at(x + 1, y), at(x - 1, y));
        let north = math::sub(at(x, y + 1), at(x, y - 1));
        // At a pole a whole row is one place, and has no slope.
        let at_pole = math::length(east) < 1e-6 * math::length(north);
        let up = self.up([x, y]);
        let normal = if at_pole {
            up
        } else {
            math::cross(east, north)
        };
        normals::encode_or(normal, up)
    }

    /// The samples that the four borders need between their corners, by Douglas-Peucker.
    fn border(&self, tolerance: f64) -> Vec<Point> {
        let last = self.last;
        let mut kept = Vec::new();
        let mut spans = vec![
            ([0, 0], [last, 0]),
            ([0, last], [last, last]),
            ([0, 0], [0, last]),
            ([last, 0], [last, last]),
        ];
        while let Some((from, to)) = spans.pop() {
            let axis = usize::from(from[0] == to[0]);
            // In single precision the tiles on both sides of the border work out the same bow.
            let bow = f64::from(curve::bow(self.up(from), self.up(to)) as f32);
            let along = |point: Point| f64::from(self.place(point)[axis] - self.place(from)[axis]);
            let mut worst = (tolerance, None);
            for i in from[axis] + 1..to[axis] {
                let mut point = from;
                point[axis] = i;
                let t = along(point) / along(to);
                let line = self.height(from) + t * (self.height(to) - self.height(from));
                let error =
                    curve::error(line - self.height(point), curve::sag(t * (1.0 - t) * bow));
                if error > worst.0 {
                    worst = (error, Some(point));
                }
            }
            if let Some(point) = worst.1 {
                kept.push(point);
                spans.extend([(from, point), (point, to)]);
            }
        }
        kept
    }

    /// Inserts the worst inner sample until none is further off than `tolerance`.
    fn refine(&self, mesh: &mut Delaunay, tolerance: f64) {
        // Rounding heights costs half a step. The rest covers samples that the rounding of `u`
        // and `v` moves across the side of a triangle.
        let tolerance = (tolerance - self.height_step()).max(0.0) * 0.99;
        let mut queue = BinaryHeap::new();
        loop {
            let mut changed = std::mem::take(&mut mesh.changed);
            changed.sort_unstable();
            changed.dedup();
            for triangle in changed {
                let (error, point) = self.worst(mesh.corners(triangle), tolerance);
                if error > tolerance {
                    queue.push((error.to_bits(), point, triangle, mesh.triangles[triangle]));
                }
            }
            let Some((_, point, triangle, corners)) = queue.pop() else {
                return;
            };
            if mesh.triangles[triangle] == corners {
                mesh.insert(point, triangle);
            }
        }
    }

    /// The largest error among the inner samples that a triangle covers, and where it is. Errors
    /// up to `tolerance` count as that much.
    fn worst(&self, corners: [Point; 3], tolerance: f64) -> (f64, Point) {
        let [a, b, c] = corners;
        let [pa, pb, pc] = corners.map(|corner| self.place(corner));
        let [ha, hb, hc] = corners.map(|corner| self.height(corner));
        let bows = curve::bows(corners.map(|corner| self.up(corner)));
        let per_area = 1.0 / plane::area(pa, pb, pc) as f64;
        let slope = |axis: usize| {
            ((hb - ha) * f64::from(pc[axis] - pa[axis])
                - (hc - ha) * f64::from(pb[axis] - pa[axis]))
                * per_area
        };
        let (eastward, northward) = (slope(1), -slope(0));
        // Rounding can put a sample just outside a thin triangle, where it sags by more.
        let most_sag = 2.0 * curve::most_sag(bows) + 1e-4;
        let mut worst = (tolerance, a);
        for y in a[1].min(b[1]).min(c[1]).max(1)..=a[1].max(b[1]).max(c[1]).min(self.last - 1) {
            let columns = self.columns_within(corners, y);
            let start = ha + northward * f64::from(self.places[y as usize] - pa[1])
                - eastward * f64::from(pa[0]);
            let row = &self.grid.heights[(self.last + 1 - y) as usize * self.grid.width + 1..];
            for (x, (&u, &height)) in columns
                .clone()
                .zip(self.places[columns.clone()].iter().zip(&row[columns]))
            {
                // Few samples come near the worst, and only those are measured with the Earth's curve.
                if (start + eastward * f64::from(u) - f64::from(height)).abs() + most_sag <= worst.0
                {
                    continue;
                }
                let point = [x as i32, y];
                let place = self.place(point);
                let wa = plane::area(place, pb, pc) as f64 * per_area;
                let wb = plane::area(pa, place, pc) as f64 * per_area;
                let wc = 1.0 - wa - wb;
                let rise = wa * ha + wb * hb + wc * hc - self.height(point);
                let sag = curve::sag_at([wa, wb, wc], bows);
                let error = curve::error(rise, sag);
                if error > worst.0 && !corners.contains(&point) {
                    worst = (error, point);
                }
            }
        }
        worst
    }

    /// The inner columns at which the row `y` lies in a triangle or on its sides.
    fn columns_within(&self, [a, b, c]: [Point; 3], y: i32) -> Range<usize> {
        let (mut first, mut last) = (1, self.last - 1);
        for (from, to) in [(a, b), (b, c), (c, a)] {
            let (run, rise) = ((to[0] - from[0]) * (y - from[1]), to[1] - from[1]);
            if rise > 0 {
                last = last.min(from[0] + run.div_euclid(rise));
            } else if rise < 0 {
                first = first.max(from[0] - run.div_euclid(-rise));
            }
        }
        first as usize..(last + 1).max(first) as usize
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::format::Limits;
    use crate::format::mesh::{Mesh, Projection, sample};

    fn mesh(level: u8, x: u32, y: u32) -> (Address, Grid, Mesh) {
        let address = Address::new(Projection::Geographic, level, x, y).unwrap();
        let grid = sample::grid(address, 33);
        let bytes = from_grid(&grid, address, address.unit() / 4.0, true).unwrap();
        (
            address,
            grid,
            Mesh::decode(&bytes, &Limits::default()).unwrap(),
        )
    }

    #[test]
    fn every_sample_is_within_the_tolerance() {
        for (level, x, y) in [(0, 1, 0), (4, 20, 15), (12, 6543, 2820)] {
            let (address, grid, mesh) = mesh(level, x, y);
            let samples = Samples::new(&grid, address.frame()).unwrap();
            assert!(mesh.vertices.len() < 33 * 33);
            for point in (0..33 * 33).map(|i| [i % 33, i / 33]) {
                let height = sample::height_at(&mesh, samples.place(point)).unwrap();
                let error = (height - samples.height(point)).abs();
                assert!(error <= address.unit() / 4.0, "{level} {point:?} {error}");
            }
        }
    }

    #[test]
    fn neighbours_share_their_border_vertices_and_normals() {
        let border = |mesh: &Mesh, side: usize| -> Vec<_> {
            let normals = mesh
                .extension(Extension::NORMALS)
                .unwrap()
                .as_chunks::<2>()
                .0;
            let describe = |&i: &u32| {
                let vertex = mesh.vertices[i as usize];
                (
                    vertex.v,
                    normals[i as usize],
                    mesh.header.metres(vertex.height),
                )
            };
            mesh.edges[side].iter().map(describe).collect()
        };
        let (west, east) = (mesh(12, 6543, 2820).2, mesh(12, 6544, 2820).2);
        let (ours, theirs) = (border(&west, 2), border(&east, 0));
        assert!(ours.len() > 4);
        assert_eq!(ours.len(), theirs.len());
        for (a, b) in ours.iter().zip(&theirs) {
            assert_eq!((a.0, a.1), (b.0, b.1));
            assert!((a.2 - b.2).abs() <= west.header.height_step().max(east.header.height_step()));
        }
    }
}
