//! Changes the mesh one patch at a time, and only within the bound.
//!
//! Each triangle keeps a list of the removed vertices that lie under it. They show cheaply which
//! apex suits a patch and which cannot fit. Only what passes there goes to the [`Judge`].

use super::fan::{Fan, Room, Turns};
use super::index::Bounds;
use super::judge::Judge;
use super::surface::Surface;
use super::topology::{Patch, Topology};
use super::{Budget, Tolerance};
use crate::format::mesh::Vertex;
use crate::format::mesh::sides::NONE;

/// The share of the tolerance that may be set aside for curvature. Beyond it, curvature is
/// measured.
const CURVATURE_SHARE: f64 = 1.0 / 8.0;

pub struct Editor<'a> {
    /// The original's vertices, at the heights that they now have.
    pub vertices: Vec<Vertex>,
    pub topology: Topology,
    pub budget: Budget,
    /// In metres.
    tolerance: Tolerance,
    /// New heights are multiples of this where they can be.
    pitch: u16,
    surface: &'a Surface,
    judge: Judge<'a>,
    ground: Vec<Ground>,
    /// For each removed vertex, the next under the same triangle.
    next_under: Vec<u32>,
    site: Site,
}

/// What lies under a triangle.
#[derive(Clone, Copy)]
struct Ground {
    first_under: u32,
    /// No original triangle there sags by more.
    sag: f32,
    /// Whether the triangle is a tangled one of the original's, whose sides were never measured.
    is_tangled: bool,
}

/// The patch that is being worked on.
#[derive(Default)]
struct Site {
    ring: Vec<u32>,
    under: Vec<(u32, Vertex)>,
    fan: Fan,
    bounds: Bounds,
    is_curved: bool,
    /// The tolerance in quantized heights, less what is set aside for curvature.
    steps: Tolerance,
}

/// An apex that fits the vertices under a patch.
#[derive(Clone, Copy)]
pub struct Fit {
    pub apex: u32,
    /// The height that fits best, and the sum of squared errors that it leaves.
    height: f64,
    pub misfit: f64,
    room: Room,
    squares: Squares,
}

impl Fit {
    /// The sum of squared errors with the apex at another height.
    pub fn misfit_at(&self, height: u16) -> f64 {
        self.squares.at(height.into())
    }
}

/// The sum of squared errors under a fan, as a quadratic in its apex's height.
#[derive(Clone, Copy, Default)]
struct Squares {
    weights: f64,
    products: f64,
    constant: f64,
}

impl Squares {
    /// Adds a point at which `weight` times the apex's height should be `wanted`.
    fn add(&mut self, weight: f64, wanted: f64) {
        self.weights += weight * weight;
        self.products += weight * wanted;
        self.constant += wanted * wanted;
    }

    fn at(self, height: f64) -> f64 {
        self.constant + height * (height * self.weights - 2.0 * self.products)
    }
}

impl<'a> Editor<'a> {
    pub fn new(surface: &'a Surface, pinned: impl Fn(usize) -> bool, mut budget: Budget) -> Self {
        let judge = Judge::new(surface, &mut budget);
        let mut ground: Vec<Ground> = (surface.sags.iter())
            .map(|&sag| Ground {
                first_under: NONE,
                sag: sag as f32,
                is_tangled: false,
            })
            .collect();
        for &triangle in &judge.tangles.triangles {
            ground[triangle as usize].is_tangled = true;
        }
        Self {
            vertices: surface.vertices.clone(),
            topology: Topology::new(surface, pinned),
            budget,
            tolerance: Tolerance::default(),
            pitch: 1,
            surface,
            judge,
            ground,
            next_under: vec![NONE; surface.vertices.len()],
            site: Site::default(),
        }
    }

    pub fn set_tolerance(&mut self, metres: Tolerance) {
        self.tolerance = metres;
        self.pitch = 1
            << (metres.in_steps(self.surface.step).inside as u16)
                .max(1)
                .ilog2();
    }

    /// Whether a vertex has one of the heights that compress well.
    pub fn is_round(&self, vertex: u32) -> bool {
        self.vertices[vertex as usize]
            .height
            .is_multiple_of(self.pitch)
    }

    /// The vertices round the site.
    pub fn ring(&self) -> &[u32] {
        &self.site.ring
    }

    /// The original vertices under the site, with their numbers.
    pub fn under(&self) -> &[(u32, Vertex)] {
        &self.site.under
    }

    /// Each vertex that has been removed, with the corners of the triangle above it.
    pub fn removed(&self) -> impl Iterator<Item = (u32, [u32; 3])> {
        let listed = |vertex: u32| Some(vertex).filter(|&vertex| vertex != NONE);
        (self.ground.iter().zip(0..)).flat_map(move |(ground, triangle)| {
            let next = move |&vertex: &u32| listed(self.next_under[vertex as usize]);
            std::iter::successors(listed(ground.first_under), next).map(move |vertex| {
                (
                    vertex,
                    [0, 1, 2].map(|i| self.topology.start(3 * triangle + i)),
                )
            })
        })
    }

    pub fn is_tangled(&self, patch: &Patch) -> bool {
        patch
            .triangles
            .iter()
            .any(|&i| self.ground[i as usize].is_tangled)
    }

    /// Makes `patch` the site. The `freed` vertices will leave the mesh.
    pub fn open(&mut self, patch: &Patch, freed: &[u32]) {
        let site = &mut self.site;
        let original = |i: u32| (i, self.surface.vertices[i as usize]);
        site.ring.clear();
        site.ring.extend(self.topology.ring(patch));
        let ring = site.ring.iter().map(|&i| self.vertices[i as usize]);
        site.fan.set_ring(ring.clone());
        let outside = patch.fixed_apex.map(|i| self.vertices[i as usize]);
        site.bounds = Bounds::around(ring.chain(outside).map(Vertex::point));
        site.under.clear();
        site.under.extend(freed.iter().copied().map(original));
        let mut sag = 0f32;
        for &triangle in &patch.triangles {
            let ground = self.ground[triangle as usize];
            sag = if ground.sag > sag { ground.sag } else { sag };
            let mut vertex = ground.first_under;
            while vertex != NONE {
                site.under.push(original(vertex));
                vertex = self.next_under[vertex as usize];
            }
        }
        let sag = self.surface.most_sag(site.bounds).max(sag.into());
        site.is_curved = sag > CURVATURE_SHARE * self.tolerance.border;
        let margin = if site.is_curved { 0.0 } else { sag };
        site.steps = self.tolerance.less(margin).in_steps(self.surface.step);
        self.budget.spend(site.ring.len() + site.under.len());
    }

    /// How well `apex` fits the site's vertices, at the best height that it may have.
    pub fn fit(&mut self, patch: &Patch, apex: u32) -> Option<Fit> {
        let site = &mut self.site;
        let place = self.vertices[apex as usize];
        if !site.fan.set_apex(place.point()) {
            return None;
        }
        self.budget.spend(site.under.len() / 2);
        let mut room = Room::new(patch.fixed_apex.map(|_| place.height));
        let (mut squares, mut turns) = (Squares::default(), Turns::default());
        for (i, &(_, vertex)) in site.under.iter().enumerate() {
            let Some(blend) = site.fan.blend(vertex, &mut turns) else {
                continue;
            };
            room.narrow(blend, vertex.height.into(), site.steps.at(vertex));
            if room.is_empty() {
                // What rules out one apex is likely to rule out the next.
                site.under[..=i].rotate_right(1);
                return None;
            }
            squares.add(blend.weight, f64::from(vertex.height) - blend.rest);
        }
        let height = room.nearest(squares.products / squares.weights);
        Some(Fit {
            apex,
            height,
            misfit: squares.at(height),
            room,
            squares,
        })
    }

    /// Replaces the site's `patch` by a fan, if that keeps the bound at every point.
    pub fn apply(&mut self, patch: &Patch, freed: &[u32], fit: Fit) -> bool {
        self.site
            .fan
            .set_apex(self.vertices[fit.apex as usize].point());
        let Some(height) = self.safe_height(patch, fit) else {
            return false;
        };
        self.vertices[fit.apex as usize].height = height;
        if freed == [fit.apex] && !self.is_tangled(patch) {
            return true;
        }
        self.topology.replace(patch, fit.apex, freed);
        let sags = patch.triangles.iter().map(|&i| self.ground[i as usize].sag);
        let bare = Ground {
            first_under: NONE,
            sag: sags.fold(0.0, f32::max),
            is_tangled: false,
        };
        for &triangle in &patch.triangles {
            self.ground[triangle as usize] = bare;
        }
        let Site { under, fan, .. } = &self.site;
        for &(i, vertex) in under.iter().filter(|&&(i, _)| i != fit.apex) {
            let sides = fan.sides(vertex);
            let ground = &mut self.ground[patch.triangles[fan.sector(sides).unwrap_or(0)] as usize];
            self.next_under[i as usize] = std::mem::replace(&mut ground.first_under, i);
        }
        true
    }

    fn safe_height(&mut self, patch: &Patch, fit: Fit) -> Option<u16> {
        let is_tangled = self.is_tangled(patch) || self.judge.tangles.overlapped[fit.apex as usize];
        let (site, budget, mut room) = (&self.site, &mut self.budget, fit.room);
        if !(self.judge).follow_spokes(&site.fan, fit.apex, &mut room, site.steps.inside, budget) {
            return None;
        }
        (self.judge).search_tangles(&site.fan, site.bounds, &mut room, site.steps, budget);
        let height = room.roundest(fit.height, self.pitch)?;
        if self.topology.touches_itself(patch) {
            return None;
        }
        let triangles = site.ring.windows(2).map(|side| {
            let numbers = [fit.apex, side[0], side[1]];
            let mut corners = numbers.map(|i| self.vertices[i as usize]);
            corners[0].height = height;
            (numbers, corners)
        });
        let is_plain = !site.is_curved && !is_tangled;
        (is_plain || self.judge.confirm(triangles, self.tolerance, budget)).then_some(height)
    }
}
