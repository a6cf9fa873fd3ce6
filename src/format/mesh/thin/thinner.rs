//! Chooses which changes to try.

use arrayvec::ArrayVec;

use super::Tolerance;
use super::editor::{Editor, Fit};
use super::topology::{MAX_PATCH, Patch};
use crate::format::mesh::Vertex;
use crate::format::mesh::plane::{self, Point};

/// How hard to look for vertices that can go.
pub struct Effort {
    /// The most passes over the mesh.
    passes: usize,
    /// How many of its neighbours a vertex tries to merge with.
    neighbours: usize,
    /// How many places are tried for the vertex that they become.
    places: usize,
    /// Whether to move vertices to better places, and then look again.
    settles: bool,
}

impl Effort {
    /// For rungs 1 to 4. The coarse ones have few vertices and go over the slowest links.
    pub const LADDER: [Self; 4] = [
        Self::new(2, 2, 2, false),
        Self::new(8, 3, 3, false),
        Self::new(32, 4, 6, false),
        Self::new(32, 6, MAX_PLACES, true),
    ];

    const fn new(passes: usize, neighbours: usize, places: usize, settles: bool) -> Self {
        Self {
            passes,
            neighbours,
            places,
            settles,
        }
    }
}

const MAX_PLACES: usize = 8;

/// A vertex moves only if its triangles' misfit falls to this share.
const WORTH_MOVING: f64 = 0.9;

/// A pass that removes this share of the vertices is on easy ground, and does not count.
const EASY_SHARE: f64 = 0.35;

#[derive(Clone, Copy, PartialEq)]
enum State {
    /// Its triangles have changed since it was last tried.
    Untried,
    Tried,
    /// It was made in this pass. Were it tried at once, one vertex would swallow all others.
    New,
}

pub struct Thinner<'a> {
    pub editor: Editor<'a>,
    states: Vec<State>,
    /// The vertices that may change.
    free: Vec<u32>,
}

impl<'a> Thinner<'a> {
    pub fn new(editor: Editor<'a>) -> Self {
        Self {
            states: vec![State::Untried; editor.vertices.len()],
            free: Vec::new(),
            editor,
        }
    }

    pub fn thin(&mut self, tolerance: Tolerance, effort: &Effort) {
        self.editor.set_tolerance(tolerance);
        self.states.fill(State::Untried);
        self.list_free();
        self.remove_vertices(effort);
        if effort.settles {
            self.pass(|this, vertex| this.settle(vertex, effort.places / 2));
            self.remove_vertices(effort);
        }
        self.pass(|this, vertex| !this.editor.is_round(vertex) && this.round(vertex));
    }

    fn remove_vertices(&mut self, effort: &Effort) {
        let mut passes = 0;
        while passes < effort.passes {
            let before = self.free.len();
            let removed = self.pass(|this, vertex| this.remove(vertex, effort));
            if removed == 0 {
                return;
            }
            passes += usize::from((removed as f64) < EASY_SHARE * before as f64);
        }
    }

    /// Offers `change` each free vertex, and counts its successes.
    fn pass(&mut self, change: impl Fn(&mut Self, u32) -> bool) -> usize {
        let mut changes = 0;
        for vertex in std::mem::take(&mut self.free) {
            changes += usize::from(!self.editor.budget.is_spent() && change(self, vertex));
        }
        self.list_free();
        changes
    }

    fn list_free(&mut self) {
        self.editor.budget.spend(self.states.len() / 8);
        let all = 0..self.states.len() as u32;
        self.free = all.filter(|&i| self.editor.topology.is_free(i)).collect();
        for &vertex in &self.free {
            if self.states[vertex as usize] == State::New {
                self.states[vertex as usize] = State::Untried;
            }
        }
    }

    /// Merges `vertex` with one of its nearest neighbours.
    fn remove(&mut self, vertex: u32, effort: &Effort) -> bool {
        if self.states[vertex as usize] != State::Untried {
            return false;
        }
        self.states[vertex as usize] = State::Tried;
        let Some(star) = self.editor.topology.star(vertex) else {
            return false;
        };
        let distance = |other| plane::distance_squared(self.point(vertex), self.point(other));
        // The squared distance, which is below 2^31, then the place in the ring.
        let key = |(at, other)| (distance(other) as u64) << 32 | at as u64;
        let mut partners: ArrayVec<u64, MAX_PATCH> =
            self.editor.topology.partners(&star).map(key).collect();
        // Few changes undo a fold, and it is worth finding them.
        let is_tangled = self.editor.is_tangled(&star);
        let tries = if is_tangled {
            MAX_PATCH
        } else {
            effort.neighbours
        };
        (0..tries.min(partners.len())).any(|_| {
            let nearest = partners.iter().copied().fold(u64::MAX, u64::min);
            partners
                .iter_mut()
                .for_each(|key| *key = if *key == nearest { u64::MAX } else { *key });
            let at = nearest as u32;
            let other = self.editor.topology.in_ring(&star, at as usize);
            let had_its_turn =
                self.states[other as usize] == State::Tried && self.editor.topology.is_free(other);
            (is_tangled || !had_its_turn) && self.merge(&star, at as usize, [vertex, other], effort)
        })
    }

    /// Makes one vertex of two, between them if both may move, and else where the second is.
    /// `star` is the first one's, and the second is at place `at` of its ring.
    fn merge(&mut self, star: &Patch, at: usize, pair: [u32; 2], effort: &Effort) -> bool {
        let [vertex, other] = pair;
        if let Some(merged) = &self.editor.topology.merge(star, at, vertex) {
            self.editor.open(merged, &pair);
            let (a, b) = (self.point(vertex), self.point(other));
            let middle = [a[0].midpoint(b[0]), a[1].midpoint(b[1])];
            let sides = self.editor.vertices[other as usize].sides();
            // A border has the tighter bound and most of a coarse tile's vertices.
            let places = if sides == 0 {
                effort.places
            } else {
                MAX_PLACES
            };
            if let Some(fit) = self.best_fit(merged, middle, sides, places)
                && self.apply(merged, &pair, fit)
            {
                self.states[fit.apex as usize] = State::New;
                return true;
            }
            if !self.editor.is_tangled(merged) {
                return false;
            }
        }
        let Some(collapse) = &self.editor.topology.collapse(star, at) else {
            return false;
        };
        self.editor.open(collapse, &[vertex]);
        (self.editor.fit(collapse, other)).is_some_and(|fit| self.apply(collapse, &[vertex], fit))
    }

    /// Gives `vertex` a round height, or one of the nearest `places` if that fits much better.
    fn settle(&mut self, vertex: u32, places: usize) -> bool {
        let Some(star) = self.editor.topology.star(vertex) else {
            return false;
        };
        self.editor.open(&star, &[vertex]);
        let now = self.editor.vertices[vertex as usize];
        let own = self.editor.fit(&star, vertex);
        let Some(fit) = self.best_fit(&star, now.point(), now.sides(), places) else {
            return false;
        };
        let is_worth_it = !self.editor.is_round(vertex)
            || own.is_none_or(|own| fit.misfit < WORTH_MOVING * own.misfit_at(now.height));
        is_worth_it && self.apply(&star, &[vertex], fit)
    }

    /// Gives `vertex` a round height where it is.
    fn round(&mut self, vertex: u32) -> bool {
        let Some(star) = self.editor.topology.star(vertex) else {
            return false;
        };
        self.editor.open(&star, &[vertex]);
        (self.editor.fit(&star, vertex)).is_some_and(|fit| self.apply(&star, &[vertex], fit))
    }

    /// The best apex among the `count` original vertices nearest to `point` that are on
    /// just these `sides` of the tile.
    fn best_fit(&mut self, patch: &Patch, point: Point, sides: u8, count: usize) -> Option<Fit> {
        let under = self.editor.under();
        let mut nearest = [u64::MAX; MAX_PLACES];
        match count {
            ..=2 => nearest[..2].copy_from_slice(&nearest_places::<2>(under, point, sides)),
            3..=4 => nearest[..4].copy_from_slice(&nearest_places::<4>(under, point, sides)),
            _ => nearest = nearest_places(under, point, sides),
        }
        let places = nearest[..count].iter().take_while(|&&key| key != u64::MAX);
        let places: ArrayVec<u32, MAX_PLACES> =
            places.map(|&key| under[key as u32 as usize].0).collect();
        let fits = places
            .iter()
            .filter_map(|&apex| self.editor.fit(patch, apex));
        fits.min_by(|a, b| a.misfit.total_cmp(&b.misfit))
    }

    fn apply(&mut self, patch: &Patch, freed: &[u32], fit: Fit) -> bool {
        if !self.editor.apply(patch, freed, fit) {
            return false;
        }
        for &vertex in self.editor.ring().iter().chain([&fit.apex]) {
            if self.states[vertex as usize] == State::Tried {
                self.states[vertex as usize] = State::Untried;
            }
        }
        true
    }

    fn point(&self, vertex: u32) -> Point {
        self.editor.vertices[vertex as usize].point()
    }
}

/// The vertices on just these `sides` of the tile that are nearest to `point`, in order. Each is
/// its squared distance above its place in the list, or `u64::MAX` where there are too few.
fn nearest_places<const COUNT: usize>(
    vertices: &[(u32, Vertex)],
    point: Point,
    sides: u8,
) -> [u64; COUNT] {
    let mut nearest = [u64::MAX; COUNT];
    for (&(_, vertex), at) in vertices.iter().zip(0..) {
        let mut key = (plane::distance_squared(vertex.point(), point) as u64) << 32 | at;
        if (COUNT <= 4 || key < nearest[COUNT - 1]) && vertex.sides() == sides {
            for slot in &mut nearest {
                (*slot, key) = (key.min(*slot), key.max(*slot));
            }
        }
    }
    nearest
}
