//! The check that a rung must pass. It sees only the rung's bytes and the original.

use super::index::Bounds;
use super::overlay::Overlay;
use super::surface::Surface;
use super::{Budget, Tolerance};
use crate::format::Limits;
use crate::format::mesh::address::Frame;
use crate::format::mesh::{Mesh, Vertex, plane};

/// The largest error of the tile in `bytes`, in metres, or why the tile must not be served.
pub fn check(
    bytes: &[u8],
    surface: &Surface,
    frame: &Frame,
    tolerance: Tolerance,
    budget: &mut Budget,
) -> Result<f64, String> {
    let unlimited = Limits {
        inflated: usize::MAX,
        ..Limits::default()
    };
    let mesh = Mesh::decode(bytes, &unlimited).map_err(|error| error.to_string())?;
    check_outline(&mesh, surface)?;
    // Only the error inside is reported, so the border's needs no measuring below its bound.
    let least = Tolerance {
        inside: 0.0,
        border: tolerance.border,
    };
    let worst = measure(&mesh, surface, frame, least, budget)?;
    if !worst.is_within(tolerance) {
        return Err(format!(
            "its error of {:.3} m ({:.3} m on the border) is above the tolerance",
            worst.inside, worst.border
        ));
    }
    Ok(worst.inside)
}

fn check_outline(mesh: &Mesh, surface: &Surface) -> Result<(), String> {
    let mut listed = vec![0; mesh.vertices.len()];
    for (side, edge) in mesh.edges.iter().enumerate() {
        edge.iter().for_each(|&i| listed[i as usize] |= 1 << side);
    }
    let is_right = |(vertex, &listed): (&Vertex, &u8)| {
        vertex.sides() & !listed == 0 && listed & !vertex.near_sides() == 0
    };
    if !mesh.vertices.iter().zip(&listed).all(is_right) {
        return Err("its edge lists are wrong".into());
    }
    let before = Footprint::of(&surface.vertices, &surface.triangles);
    if Footprint::of(&mesh.vertices, &mesh.triangles) != before {
        return Err("it does not cover what the original covers".into());
    }
    Ok(())
}

/// What two meshes have in common if they cover the same ground.
#[derive(Default, PartialEq)]
struct Footprint {
    area: i64,
    /// One bit for each corner of the tile that a triangle reaches.
    corners: u16,
    /// A checksum of the sides, in which those that run against each other cancel out. Sides on
    /// the tile's border are left out, so that what remains outlines holes and ragged borders.
    outline: u64,
}

impl Footprint {
    fn of(vertices: &[Vertex], triangles: &[[u32; 3]]) -> Self {
        let key = |vertex: Vertex| u64::from(vertex.u) << 16 | u64::from(vertex.v);
        let mix = |a: Vertex, b: Vertex| {
            let bits = (key(a) << 32 | key(b)).wrapping_mul(0x9e37_79b9_7f4a_7c15);
            bits.wrapping_mul(bits >> 32 | 1)
        };
        let mut footprint = Self::default();
        for &[a, b, c] in triangles {
            let (a, b, c) = (
                vertices[a as usize],
                vertices[b as usize],
                vertices[c as usize],
            );
            footprint.area += plane::area(a.point(), b.point(), c.point());
            for (from, to) in [(a, b), (b, c), (c, a)] {
                let sides = from.sides();
                footprint.corners |= u16::from(sides & sides.wrapping_sub(1) != 0) << sides;
                if sides & to.sides() == 0 {
                    let side = mix(from, to).wrapping_sub(mix(to, from));
                    footprint.outline = footprint.outline.wrapping_add(side);
                }
            }
        }
        footprint
    }
}

/// Every triangle must be one of the original's, or face up and be measured against all of the
/// original that lies under it.
fn measure(
    mesh: &Mesh,
    surface: &Surface,
    frame: &Frame,
    mut worst: Tolerance,
    budget: &mut Budget,
) -> Result<Tolerance, String> {
    let ups = mesh.ups(frame);
    let mut near = Vec::new();
    for &[i, j, k] in &mesh.triangles {
        let (i, j, k) = (i as usize, j as usize, k as usize);
        let [a, b, c] = [mesh.vertices[i], mesh.vertices[j], mesh.vertices[k]];
        let bounds = Bounds::around([a.point(), b.point(), c.point()]);
        budget.spend(surface.index.search(bounds, &mut near));
        if budget.is_spent() {
            return Err(Budget::SPENT.into());
        }
        let turns = [[a, b, c], [b, c, a], [c, a, b]];
        let is_original = || {
            near.iter()
                .any(|&other| turns.contains(&surface.corners(other)))
        };
        let Some(overlay) = Overlay::new(surface, [a, b, c], [ups[i], ups[j], ups[k]]) else {
            if is_original() {
                continue;
            }
            return Err("it has a new folded or empty triangle".into());
        };
        let mut found = worst;
        near.iter()
            .for_each(|&other| overlay.measure(other, &mut found));
        if !found.is_within(worst) && !is_original() {
            worst = found;
        }
    }
    Ok(worst)
}
