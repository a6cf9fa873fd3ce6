//! quantized-mesh-1.0 tiles: the codec, meshes from grids, and thinning within a height error.

mod address;
mod body;
mod codec;
mod curve;
mod delaunay;
mod draft;
mod extension;
mod filter;
mod from_grid;
mod header;
mod layer;
mod locate;
mod math;
mod normals;
mod order;
mod plane;
#[cfg(any(test, feature = "internals"))]
pub mod sample;
mod sides;

#[cfg(test)]
mod tests;
mod thin;
mod voids;

use address::Frame;
pub use address::{Address, Projection};
use body::other_body;
use draft::Draft;
pub use extension::Extension;
pub use filter::{Contents, ExtensionSet, filter_extensions};
pub use from_grid::from_grid;
pub use header::Header;
pub use layer::{Layer, LayerChanges, Numbering};
pub use locate::{
    address_by_header, address_in_path, estimate_address, is_off_earth, numbers_in, plain_numbers,
};

pub use thin::{TOLERANCE, thin};

/// The largest `u`, `v` and quantized height.
pub const MAX: u16 = 32767;

/// A decoded tile.
#[derive(Debug, Clone, PartialEq)]
pub struct Mesh {
    pub header: Header,
    pub vertices: Vec<Vertex>,
    /// Counter-clockwise, in a well-made tile.
    pub triangles: Vec<[u32; 3]>,
    /// The vertices on the west, south, east and north edges.
    pub edges: [Vec<u32>; 4],
    pub extensions: Vec<Extension>,
}

/// `u` runs east and `v` north, from 0 to [`MAX`]. [`Header::metres`] reads the height.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Vertex {
    pub u: u16,
    pub v: u16,
    pub height: u16,
}

impl Mesh {
    /// The data of the extension `id`.
    pub fn extension(&self, id: u8) -> Option<&[u8]> {
        let found = self.extensions.iter().find(|extension| extension.id == id);
        found.map(|extension| &extension.data[..])
    }

    fn positions(&self, frame: &Frame) -> Vec<math::Vector> {
        let position = |vertex: &Vertex| {
            let height = self.header.metres(vertex.height);
            frame.position(vertex.u.into(), vertex.v.into(), height)
        };
        self.vertices.iter().map(position).collect()
    }

    fn ups(&self, frame: &Frame) -> Vec<math::Vector> {
        let up = |vertex: &Vertex| frame.up(vertex.u.into(), vertex.v.into());
        self.vertices.iter().map(up).collect()
    }

    /// For each vertex, the first that has the same place and height.
    fn first_twins(&self) -> Vec<u32> {
        let key = |vertex: &Vertex| {
            u64::from(vertex.u) << 32 | u64::from(vertex.v) << 16 | u64::from(vertex.height)
        };
        let mut sorted: Vec<(u64, u32)> = self.vertices.iter().map(key).zip(0..).collect();
        sorted.sort_unstable();
        let mut twins = vec![0; sorted.len()];
        for same in sorted.chunk_by(|a, b| a.0 == b.0) {
            for &(_, index) in same {
                twins[index as usize] = same[0].1;
            }
        }
        twins
    }
}

impl Vertex {
    fn point(self) -> plane::Point {
        [self.u.into(), self.v.into()]
    }

    /// One bit for each edge of the tile that the vertex is on, in the order of [`Mesh::edges`].
    fn sides(self) -> u8 {
        self.sides_within(0)
    }

    /// The edges that the vertex is so near to that a tiler may have meant it to be on them.
    fn near_sides(self) -> u8 {
        self.sides_within(8)
    }

    fn sides_within(self, reach: u16) -> u8 {
        u8::from(self.u <= reach)
            | u8::from(self.v <= reach) << 1
            | u8::from(self.u >= MAX - reach) << 2
            | u8::from(self.v >= MAX - reach) << 3
    }
}

fn malformed(cause: impl std::fmt::Display) -> super::Error {
    super::Error::malformed(format!("not a quantized-mesh tile: {cause}"))
}
