//! The mesh that is being thinned, and the one change made to it: a patch of triangles gives
//! way to a fan around one vertex.

use arrayvec::ArrayVec;

use super::surface::Surface;
use crate::format::mesh::sides::{NONE, next, previous};

/// The most triangles in a patch. It bounds the cost of a change.
pub const MAX_PATCH: usize = 24;

pub type Sides = ArrayVec<u32, MAX_PATCH>;

/// Vertices keep the numbers that they have in the original.
pub struct Topology {
    /// The vertex at which each side starts, or [`NONE`] once its triangle is gone.
    starts: Vec<u32>,
    across: Vec<u32>,
    /// A side that starts at each vertex, or [`NONE`] if the vertex is gone or must stay as it is.
    handles: Vec<u32>,
}

/// Triangles to replace.
#[derive(Default)]
pub struct Patch {
    pub triangles: Sides,
    /// The sides that will face the fan's apex, counter-clockwise.
    pub rim: Sides,
    /// If the fan does not go all the way round: the sides across its first and last spokes.
    pub ends: Option<[u32; 2]>,
    /// The apex, if it is a vertex of the outline and so must stay as it is.
    pub fixed_apex: Option<u32>,
}

impl Patch {
    /// The sides of a star's rim that do not touch the partner at place `at`, in order from there.
    fn rim_beyond(&self, at: usize) -> impl Iterator<Item = u32> {
        let count = self.rim.len();
        let places = match self.ends {
            None => at + 1..at + count - 1,
            Some(_) if at == 0 => 1..count,
            Some(_) => 0..count - 1,
        };
        places.map(move |place| self.rim[if place < count { place } else { place - count }])
    }
}

impl Topology {
    /// A vertex may change if its triangles form one fan, which is closed or stands on a border
    /// of the tile, and it is not among the `pinned`.
    pub fn new(surface: &Surface, pinned: impl Fn(usize) -> bool) -> Self {
        let mut topology = Self {
            starts: surface.triangles.as_flattened().to_vec(),
            across: surface.across.clone(),
            handles: vec![NONE; surface.vertices.len()],
        };
        let mut uses = vec![0; surface.vertices.len()];
        for (side, &vertex) in topology.starts.iter().enumerate() {
            topology.handles[vertex as usize] = side as u32;
            uses[vertex as usize] += 1;
        }
        for (vertex, &uses) in uses.iter().enumerate() {
            let sides = |vertex: u32| surface.vertices[vertex as usize].sides();
            let own = sides(vertex as u32);
            let is_clean = |star: Patch| {
                let stands = match star.ends {
                    None => own == 0,
                    Some(_) => {
                        own.count_ones() == 1 && {
                            let [first, last] = topology.tips(&star);
                            own & sides(first) & sides(last) != 0
                        }
                    }
                };
                stands && star.rim.len() == uses
            };
            if pinned(vertex) || !topology.star(vertex as u32).is_some_and(is_clean) {
                topology.handles[vertex] = NONE;
            }
        }
        topology
    }

    pub fn triangles(&self) -> Vec<[u32; 3]> {
        let all = self.starts.as_chunks().0.iter().copied();
        all.filter(|triangle| triangle[0] != NONE).collect()
    }

    pub fn start(&self, side: u32) -> u32 {
        self.starts[side as usize]
    }

    pub fn is_free(&self, vertex: u32) -> bool {
        self.handles[vertex as usize] != NONE
    }

    /// The first and the last vertex of a rim.
    pub fn tips(&self, patch: &Patch) -> [u32; 2] {
        [patch.rim[0], next(patch.rim[patch.rim.len() - 1])].map(|side| self.start(side))
    }

    /// The vertices along a rim. If it is closed, the first comes again at the end.
    pub fn ring(&self, patch: &Patch) -> impl Iterator<Item = u32> {
        let starts = patch.rim.iter().map(|&side| self.start(side));
        starts.chain([self.tips(patch)[1]])
    }

    /// The vertex at place `at` of the [`Self::ring`].
    pub fn in_ring(&self, patch: &Patch, at: usize) -> u32 {
        match patch.rim.get(at) {
            Some(&side) => self.start(side),
            None => self.tips(patch)[1],
        }
    }

    /// The triangles round a vertex that may change.
    pub fn star(&self, vertex: u32) -> Option<Patch> {
        let handle = Some(self.handles[vertex as usize]).filter(|&side| side != NONE)?;
        let mut star = Patch::default();
        let mut spoke = handle;
        while star.rim.len() < MAX_PATCH && spoke != NONE {
            star.rim.push(next(spoke));
            star.triangles.push(spoke / 3);
            spoke = self.across[previous(spoke) as usize];
            if spoke == handle {
                break;
            }
        }
        if spoke != handle {
            star.ends = Some([NONE; 2]);
            let mut behind = self.across[handle as usize];
            while star.rim.len() < MAX_PATCH && behind != NONE {
                star.rim.insert(0, previous(behind));
                star.triangles.push(behind / 3);
                behind = self.across[next(behind) as usize];
            }
        }
        (star.rim.len() < MAX_PATCH).then_some(star)
    }

    /// The neighbours that a star's vertex can collapse into, with their places in its ring.
    /// On a border they are the two along it.
    pub fn partners(&self, star: &Patch) -> impl Iterator<Item = (usize, u32)> {
        let last = star.rim.len();
        self.ring(star)
            .enumerate()
            .filter(move |&(at, _)| match star.ends {
                None => at < last,
                Some(_) => at == 0 || at == last,
            })
    }

    /// A star, to become a fan around the one of its [`Self::partners`] at place `at`.
    pub fn collapse(&self, star: &Patch, at: usize) -> Option<Patch> {
        let rim: Sides = star.rim_beyond(at).collect();
        let (count, is_closed) = (star.rim.len(), star.ends.is_none());
        let outside = |place: usize| self.across[star.rim[place] as usize];
        let first = if at < count { outside(at) } else { NONE };
        let last = if at > 0 || is_closed {
            outside((at + count - 1) % count)
        } else {
            NONE
        };
        (!rim.is_empty()).then(|| Patch {
            triangles: star.triangles.clone(),
            rim,
            ends: Some([first, last]),
            fixed_apex: Some(self.in_ring(star, at)),
        })
    }

    /// The `star` of `from`, joined with that of its partner at place `at`.
    pub fn merge(&self, star: &Patch, at: usize, from: u32) -> Option<Patch> {
        let other = self.star(self.in_ring(star, at))?;
        let mut merged = Patch {
            triangles: star.triangles.clone(),
            rim: Sides::new(),
            ends: other.ends,
            fixed_apex: None,
        };
        let mut beyond = star.rim_beyond(at);
        for &side in &other.rim {
            if self.start(side) == from || self.start(next(side)) == from {
                beyond.try_for_each(|side| merged.rim.try_push(side)).ok()?;
            } else {
                merged.rim.try_push(side).ok()?;
                merged.triangles.try_push(side / 3).ok()?;
            }
        }
        // Two vertices that share more than one edge do not make a disc.
        let shared = if star.ends.is_some() { 1 } else { 2 };
        let is_disc = star.rim.len() > shared
            && merged.triangles.len() == merged.rim.len() + shared
            && other.triangles.len() + star.triangles.len() == merged.triangles.len() + shared;
        is_disc.then_some(merged)
    }

    /// Replaces a patch by a fan around `apex`. Triangle `i` of the fan takes the number
    /// `patch.triangles[i]`. The `freed` vertices leave the mesh.
    pub fn replace(&mut self, patch: &Patch, apex: u32, freed: &[u32]) {
        let rim: ArrayVec<_, MAX_PATCH> = (patch.rim.iter())
            .map(|&side| {
                (
                    self.start(side),
                    self.start(next(side)),
                    self.across[side as usize],
                )
            })
            .collect();
        for &triangle in &patch.triangles {
            self.starts[3 * triangle as usize..][..3].fill(NONE);
        }
        for &vertex in freed {
            self.handles[vertex as usize] = NONE;
        }
        let last = 3 * patch.triangles[rim.len() - 1] + 2;
        let mut behind = patch.ends.map_or(last, |ends| ends[0]);
        for (&triangle, &(from, to, outside)) in patch.triangles.iter().zip(&rim) {
            let spoke = 3 * triangle;
            for (side, vertex) in (spoke..).zip([apex, from, to]) {
                self.starts[side as usize] = vertex;
                if self.is_free(vertex) || (vertex == apex && patch.fixed_apex.is_none()) {
                    self.handles[vertex as usize] = side;
                }
            }
            self.join(spoke, behind);
            self.join(spoke + 1, outside);
            behind = spoke + 2;
        }
        if let Some([_, end]) = patch.ends {
            self.join(last, end);
        }
    }

    /// Whether the patch borders on itself, as it can in a folded mesh.
    pub fn touches_itself(&self, patch: &Patch) -> bool {
        let outside = patch.rim.iter().map(|&side| self.across[side as usize]);
        (outside.chain(patch.ends.into_iter().flatten()))
            .any(|side| patch.triangles.contains(&(side / 3)))
    }

    fn join(&mut self, side: u32, other: u32) {
        self.across[side as usize] = other;
        if other != NONE {
            self.across[other as usize] = side;
        }
    }
}
