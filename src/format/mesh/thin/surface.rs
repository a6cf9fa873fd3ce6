//! The original surface, which every change is measured against.

use wide::i16x8;

use super::footprint::Footprint;
use super::index::{Bounds, Index, WIDTH};
use crate::format::mesh::address::Frame;
use crate::format::mesh::math::Vector;
use crate::format::mesh::plane::Point;
use crate::format::mesh::{Mesh, Vertex, curve, sides};

/// Four triangles side by side: for each corner, its `u` and `v` in each of them.
pub type Quartet = [i16x8; 3];

/// The original's triangles with twin vertices welded. They may fold, overlap and leave holes.
pub struct Surface {
    pub vertices: Vec<Vertex>,
    /// The up vector at each vertex.
    pub ups: Vec<Vector>,
    pub triangles: Vec<[u32; 3]>,
    /// The side that runs against each side.
    pub across: Vec<u32>,
    /// The most that each triangle sags, in metres.
    pub sags: Vec<f64>,
    pub footprint: Footprint,
    pub index: Index,
    /// The triangles of each leaf of the index.
    pub leaves: Vec<[Quartet; WIDTH / 4]>,
    /// The metres in one step of quantized height.
    pub step: f64,
    angles: [f64; 2],
}

impl Surface {
    pub fn new(mesh: &Mesh, frame: &Frame) -> Self {
        let twins = mesh.first_twins();
        let vertex = |i: u32| mesh.vertices[i as usize];
        let bounds = |triangle: &[u32; 3]| Bounds::around(triangle.map(|i| vertex(i).point()));
        let mut ranked: Vec<(u32, [u32; 3])> = (mesh.triangles.iter())
            .map(|triangle| triangle.map(|i| twins[i as usize]))
            .filter(|&[a, b, c]| a != b && b != c && c != a)
            // What stands upright on a border is a skirt, and clients hang their own.
            .filter(|&[a, b, c]| vertex(a).sides() & vertex(b).sides() & vertex(c).sides() == 0)
            .map(|triangle| (bounds(&triangle).rank(), triangle))
            .collect();
        ranked.sort_by_key(|&(rank, _)| rank);
        let triangles: Vec<[u32; 3]> = ranked.into_iter().map(|(_, triangle)| triangle).collect();
        let ups = mesh.ups(frame);
        let leaf = |triangles: &[[u32; 3]]| {
            let mut places = [[[0; 8]; 3]; WIDTH / 4];
            for (i, triangle) in triangles.iter().enumerate() {
                for (lanes, &corner) in places[i / 4].iter_mut().zip(triangle) {
                    let Vertex { u, v, .. } = vertex(corner);
                    lanes[i % 4 * 2..][..2].copy_from_slice(&[u as i16, v as i16]);
                }
            }
            places.map(|quartet| quartet.map(i16x8::from_array))
        };
        Self {
            sags: (triangles.iter())
                .map(|triangle| curve::most_sag(curve::bows(triangle.map(|i| ups[i as usize]))))
                .collect(),
            footprint: Footprint::of(&mesh.vertices, &triangles),
            index: Index::new(triangles.iter().map(bounds).collect()),
            leaves: triangles.chunks(WIDTH).map(leaf).collect(),
            vertices: mesh.vertices.clone(),
            step: mesh.header.height_step().abs(),
            angles: frame.step_angles(),
            across: sides::across(&triangles, mesh.vertices.len()),
            triangles,
            ups,
        }
    }

    #[inline]
    pub fn corners(&self, triangle: u32) -> [Vertex; 3] {
        let [a, b, c] = self.triangles[triangle as usize];
        [
            self.vertices[a as usize],
            self.vertices[b as usize],
            self.vertices[c as usize],
        ]
    }

    #[inline]
    pub fn points(&self, triangle: u32) -> [Point; 3] {
        let [a, b, c] = self.corners(triangle);
        [a.point(), b.point(), c.point()]
    }

    /// The most that a triangle within `bounds` can sag, in metres.
    pub fn most_sag(&self, bounds: Bounds) -> f64 {
        let [width, height] = bounds.size();
        let diagonal = [
            f64::from(width) * self.angles[0],
            f64::from(height) * self.angles[1],
            0.0,
        ];
        curve::most_sag([curve::bow(diagonal, [0.0; 3]); 3])
    }
}
