//! The check that a rung must pass. It sees only the rung's bytes and the original.

use super::footprint::Footprint;
use super::index::Bounds;
use super::overlay::Overlay;
use super::surface::Surface;
use super::{Budget, Tolerance};
use crate::format::Limits;
use crate::format::mesh::address::Frame;
use crate::format::mesh::{Mesh, Vertex};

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
    if Footprint::of(&mesh.vertices, &mesh.triangles) != surface.footprint {
        return Err("it does not cover what the original covers".into());
    }
    Ok(())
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
        match Overlay::new(surface, [a, b, c], [ups[i], ups[j], ups[k]]) {
            Some(overlay) => {
                let mut found = worst;
                budget.spend(overlay.measure(&mut found, &mut near));
                if !found.is_within(worst) && !is_original([a, b, c], surface, &mut near, budget) {
                    worst = found;
                }
            }
            None if is_original([a, b, c], surface, &mut near, budget) => {}
            None => return Err("it has a new folded or empty triangle".into()),
        }
        if budget.is_spent() {
            return Err(Budget::SPENT.into());
        }
    }
    Ok(worst)
}

/// Whether the original has just this triangle. `near` is scratch space.
fn is_original(
    [a, b, c]: [Vertex; 3],
    surface: &Surface,
    near: &mut Vec<u32>,
    budget: &mut Budget,
) -> bool {
    budget.spend(surface.index.search(Bounds::around([a.point()]), near));
    let turns = [[a, b, c], [b, c, a], [c, a, b]];
    (near.iter()).any(|&other| turns.contains(&surface.corners(other)))
}
