//! From vertices and triangles to a strictly valid tile.

use super::address::Frame;
use super::codec::NARROW_VERTICES;
use super::{Extension, Header, Mesh, Vertex, order};

/// A mesh that has no header or edge lists yet, and may have unused vertices.
pub(super) struct Draft<'a> {
    /// The metres that the lowest and the highest quantized height stand for.
    pub heights: (f32, f32),
    pub vertices: &'a [Vertex],
    pub triangles: &'a [[u32; 3]],
    /// For each vertex, edge lists to put it in even if it is not quite on them. May be empty.
    pub listed: &'a [u8],
    pub extensions: &'a [Extension],
}

impl Draft<'_> {
    /// Numbers the used vertices by first use, lists the edges and makes a header that holds.
    /// Unknown extensions are left out, since they may refer to vertices.
    pub fn finish(&self, frame: &Frame) -> Mesh {
        let mut triangles = order::arrange(self.triangles, self.vertices.len());
        let mut numbers = vec![u32::MAX; self.vertices.len()];
        let mut used = Vec::new();
        for index in triangles.as_flattened_mut() {
            let number = &mut numbers[*index as usize];
            if *number == u32::MAX {
                *number = used.len() as u32;
                used.push(*index as usize);
            }
            *index = *number;
        }
        if used.len() == NARROW_VERTICES {
            used.push(used[0]);
        }

        let vertices: Vec<Vertex> = used.iter().map(|&i| self.vertices[i]).collect();
        let extensions = self.extensions.iter().filter_map(|extension| {
            let data = match extension.id {
                Extension::NORMALS => (used.iter())
                    .flat_map(|&i| [extension.data[2 * i], extension.data[2 * i + 1]])
                    .collect(),
                Extension::WATER_MASK | Extension::METADATA => extension.data.clone(),
                _ => return None,
            };
            let id = extension.id;
            Some(Extension { id, data })
        });
        let sides: Vec<u8> = (used.iter())
            .map(|&i| self.vertices[i].sides() | self.listed.get(i).unwrap_or(&0))
            .collect();
        let (low, high) = self.heights;
        let mut mesh = Mesh {
            header: Header::around(&[[0.0; 3]], low, high),
            edges: [0, 1, 2, 3].map(|side| edge_list(&vertices, &sides, side)),
            vertices,
            triangles,
            extensions: extensions.collect(),
        };
        mesh.header = Header::around(&mesh.positions(frame), low, high);
        mesh
    }
}

/// In order along the edge: not every client sorts them before it hangs a skirt.
fn edge_list(vertices: &[Vertex], sides: &[u8], side: usize) -> Vec<u32> {
    let mut list: Vec<u32> = (0..vertices.len() as u32)
        .filter(|&i| sides[i as usize] & 1 << side != 0)
        .collect();
    list.sort_by_key(|&i| vertices[i as usize].point()[1 - side % 2]);
    list
}
