//! Chooses which changes to try.

use smallvec::SmallVec;

use super::Tolerance;
use super::editor::{Editor, Fit};
use super::topology::{MAX_PATCH, Patch};
use crate::format::mesh::plane::{self, Point};
use crate::format::mesh::sides::NONE;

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
        self.pass(|this, vertex| !this.editor.is_round(vertex) && this.settle(vertex, 1));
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
        let mut neighbours: SmallVec<[_; MAX_PATCH]> = (self.editor.topology.partners(&star))
            .map(|(at, other)| (distance(other), at as u32, other))
            .collect();
        neighbours.sort_unstable();
        // Few changes undo a fold, and it is worth finding them.
        let is_tangled = self.editor.is_tangled(&star);
        let tries = if is_tangled {
            MAX_PATCH
        } else {
            effort.neighbours
        };
        neighbours.iter().take(tries).any(|&(_, at, other)| {
            let had_its_turn =
                self.states[other as usize] == State::Tried && self.editor.topology.is_free(other);
            (is_tangled || !had_its_turn)
                && (self.editor.topology.collapse(&star, at as usize))
                    .is_some_and(|collapse| self.merge(&collapse, [vertex, other], effort))
        })
    }

    /// Makes one vertex of two, between them if both may move, and else where the second is.
    fn merge(&mut self, collapse: &Patch, pair: [u32; 2], effort: &Effort) -> bool {
        let [vertex, other] = pair;
        if let Some(merged) = &self.editor.topology.merge(collapse, vertex, other) {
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
        let Some(fit) = self.best_fit(&star, now.point(), now.sides(), places) else {
            return false;
        };
        let is_worth_it = !self.editor.is_round(vertex)
            || fit.misfit < WORTH_MOVING * self.editor.misfit(&star, vertex);
        is_worth_it && self.apply(&star, &[vertex], fit)
    }

    /// The best apex among the `count` original vertices nearest to `point` that are on
    /// just these `sides` of the tile.
    fn best_fit(&mut self, patch: &Patch, point: Point, sides: u8, count: usize) -> Option<Fit> {
        let nearest = &mut [(i64::MAX, NONE); MAX_PLACES][..count];
        for &(number, vertex) in self.editor.under() {
            let mut entry = (plane::distance_squared(vertex.point(), point), number);
            if entry.0 < nearest[count - 1].0 && vertex.sides() == sides {
                for slot in nearest.iter_mut() {
                    if entry.0 < slot.0 {
                        std::mem::swap(slot, &mut entry);
                    }
                }
            }
        }
        let places = nearest.iter().take_while(|&&(_, number)| number != NONE);
        let fits = places.filter_map(|&(_, apex)| self.editor.fit(patch, apex));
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
