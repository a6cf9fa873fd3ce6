//! Thinning: four ever smaller tiles, each within a height error of the original at every point.
//!
//! One mesh is thinned step by step and written out at each tolerance. Every change is measured
//! against the original, so errors do not add up. Vertices keep the places of original ones, but
//! take the heights and normals that fit best.

mod check;
mod editor;
mod fan;
mod footprint;
mod index;
mod judge;
mod lanes;
mod overlay;
mod screen;
mod shading;
mod surface;
mod tangles;
#[cfg(test)]
mod tests;
mod thinner;
mod topology;

use self::editor::Editor;
use self::shading::Shading;
use self::surface::Surface;
use self::thinner::{Effort, Thinner};
use super::{Address, Draft, Extension, MAX, Mesh, Vertex, other_body};
use crate::format::{Error, Limits, Outcome, Thinned};

/// The tolerances of rungs 1 to 4, in units of the tile's level.
pub const TOLERANCE: [f64; 4] = [0.5, 1.0, 2.0, 4.0];

/// The tolerance on a border is at most this many units, so that skirts hide what opens up.
const BORDER_UNITS: f64 = 1.0;

/// Thinning aims this far inside the tolerance, since the check rounds differently.
const AIM: f64 = 0.997;

/// Makes rungs 1 to 4 of an uncompressed `tile`, each within its tolerance in `metres`.
/// The same arguments give the same bytes on every machine.
pub fn thin(
    tile: &[u8],
    address: Address,
    mut metres: [f64; 4],
    limits: &Limits,
) -> Result<[Outcome; 4], Error> {
    let mesh = Mesh::decode(tile, limits)?;
    if let Some(obstacle) = obstacle(&mesh, address) {
        return Ok(std::array::from_fn(|_| Outcome::Rejected(obstacle.into())));
    }
    for rung in (0..3).rev() {
        metres[rung] = metres[rung].min(metres[rung + 1]);
    }
    let frame = address.frame();
    let surface = Surface::new(&mesh, &frame);
    let listed = listed_sides(&mesh);
    let is_ragged = |i: usize| listed[i] & !mesh.vertices[i].sides() != 0;
    let shading =
        (mesh.extension(Extension::NORMALS)).map(|normals| Shading::new(&mesh, normals, &listed));
    let mut extensions = mesh.extensions.clone();
    let budget = Budget::for_thinning(surface.triangles.len());
    let mut thinner = Thinner::new(Editor::new(&surface, is_ragged, budget));
    let mut budget = Budget::for_checking(surface.triangles.len());
    let (mut finer_metres, mut finer_vertices) = (f64::NAN, mesh.vertices.len());
    Ok(std::array::from_fn(|rung| {
        if metres[rung] == finer_metres || surface.triangles.is_empty() {
            return Outcome::NoGain;
        }
        if thinner.editor.budget.is_spent() || budget.is_spent() {
            return Outcome::Rejected(Budget::SPENT.into());
        }
        let tolerance = Tolerance::new(metres[rung], address);
        thinner.thin(tolerance.scaled(AIM), &Effort::LADDER[rung]);
        let triangles = thinner.editor.topology.triangles();
        if let Some(shading) = &shading {
            let fitted = shading.fit(&thinner.editor, &triangles);
            for normals in extensions.iter_mut().filter(|e| e.id == Extension::NORMALS) {
                normals.data.clone_from(&fitted);
            }
        }
        let draft = Draft {
            heights: (mesh.header.min_height, mesh.header.max_height),
            vertices: &thinner.editor.vertices,
            triangles: &triangles,
            listed: &listed,
            extensions: &extensions,
        };
        let thinned = draft.finish(&frame);
        let bytes = thinned.encode();
        if thinned.vertices.len() >= finer_vertices || bytes.len() >= tile.len() {
            return Outcome::NoGain;
        }
        match check::check(&bytes, &surface, &frame, tolerance, &mut budget) {
            Ok(max_error) => {
                (finer_metres, finer_vertices) = (metres[rung], thinned.vertices.len());
                Outcome::Thinned(Thinned { bytes, max_error })
            }
            Err(fault) => Outcome::Rejected(fault),
        }
    }))
}

/// Why a well-formed tile is left as it is.
fn obstacle(mesh: &Mesh, address: Address) -> Option<&'static str> {
    // Tolerances, curvature and the new header are all worked out for the Earth.
    if other_body(&mesh.header, address).is_some() {
        return Some("its header lies on another body than the Earth");
    }
    let is_outside = |vertex: &Vertex| vertex.u.max(vertex.v).max(vertex.height) > MAX;
    if mesh.vertices.iter().any(is_outside) {
        return Some("it has coordinates above 32,767");
    }
    (mesh.triangles.len().max(mesh.vertices.len()) > Budget::MAX_TRIANGLES).then_some(Budget::SPENT)
}

/// For each vertex, the edge lists that hold it with reason. Some tilers leave border vertices
/// a little inside the tile, and those need their skirts too.
fn listed_sides(mesh: &Mesh) -> Vec<u8> {
    let twins = mesh.first_twins();
    let mut listed = vec![0; mesh.vertices.len()];
    for (side, edge) in mesh.edges.iter().enumerate() {
        for &vertex in edge {
            let near = mesh.vertices[vertex as usize].near_sides();
            listed[twins[vertex as usize] as usize] |= near & 1 << side;
        }
    }
    listed
}

/// A height error, allowed or found: anywhere in the tile, and on its border.
#[derive(Debug, Clone, Copy, Default)]
struct Tolerance {
    inside: f64,
    border: f64,
}

impl Tolerance {
    fn new(metres: f64, address: Address) -> Self {
        let inside = metres.max(0.0);
        let border = inside.min(BORDER_UNITS * address.unit());
        Self { inside, border }
    }

    fn at(self, vertex: Vertex) -> f64 {
        if vertex.sides() == 0 {
            self.inside
        } else {
            self.border
        }
    }

    fn is_within(self, other: Self) -> bool {
        self.inside <= other.inside && self.border <= other.border
    }

    fn scaled(self, by: f64) -> Self {
        self.map(|error| error * by)
    }

    fn less(self, margin: f64) -> Self {
        self.map(|error| error - margin)
    }

    /// From metres to quantized heights. A flat tile has steps of zero.
    fn in_steps(self, step: f64) -> Self {
        self.map(|metres| (metres / step).min(f64::from(MAX)))
    }

    fn map(self, change: impl Fn(f64) -> f64) -> Self {
        Self {
            inside: change(self.inside),
            border: change(self.border),
        }
    }
}

/// The work left for a tile, counted in triangles and vertices looked at. Counting in place of
/// timing keeps the result the same on every machine.
#[derive(Debug, Clone, Copy)]
struct Budget(usize);

impl Budget {
    const SPENT: &str = "thinning it would take too long";
    const MAX_TRIANGLES: usize = 300_000;

    /// About three times what the costliest real tiles take. Those are small and of low levels,
    /// so large tiles get less for each triangle.
    fn for_thinning(triangles: usize) -> Self {
        Self((100_000 + 3000 * triangles).min(60_000_000 + 800 * triangles))
    }

    fn for_checking(triangles: usize) -> Self {
        Self((50_000 + 400 * triangles).min(8_000_000 + 200 * triangles))
    }

    fn spend(&mut self, work: usize) {
        self.0 = self.0.saturating_sub(work);
    }

    fn is_spent(self) -> bool {
        self.0 == 0
    }
}
