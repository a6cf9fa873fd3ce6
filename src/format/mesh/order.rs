//! An order of triangles that compresses well.

use std::collections::VecDeque;

use super::sides::{self, NONE, next, previous};

/// Reorders `triangles` so that the mesh grows along a front, always by finishing the triangles
/// round its oldest vertex. Successive vertices are then neighbours, and the index codes repeat.
pub fn arrange(triangles: &[[u32; 3]], vertex_count: usize) -> Vec<[u32; 3]> {
    let across = sides::across(triangles, vertex_count);
    let starts = triangles.as_flattened();
    let on_border = (0..starts.len() as u32).find(|&side| across[side as usize] == NONE);
    let mut done = vec![false; triangles.len()];
    let mut ordered = Vec::with_capacity(triangles.len());
    // The side that starts at each vertex in the triangle that first used it, by age.
    let mut front = VecDeque::new();
    let mut used = vec![false; vertex_count];
    for seed in on_border
        .into_iter()
        .chain((0..starts.len() as u32).step_by(3))
    {
        let mut emit = |gate: u32, front: &mut VecDeque<u32>| {
            if !std::mem::replace(&mut done[gate as usize / 3], true) {
                let sides = [gate, next(gate), previous(gate)];
                ordered.push(sides.map(|side| starts[side as usize]));
                let is_new = |&side: &u32| {
                    !std::mem::replace(&mut used[starts[side as usize] as usize], true)
                };
                front.extend(sides.into_iter().filter(is_new));
            }
        };
        emit(seed, &mut front);
        while let Some(first) = front.pop_front() {
            let mut gate = across[previous(first) as usize];
            while gate != NONE && gate != first {
                emit(gate, &mut front);
                gate = across[previous(gate) as usize];
            }
            // A fan on a border is open, and has a part on the other side of `first`.
            let mut gate = if gate == NONE {
                across[first as usize]
            } else {
                NONE
            };
            while gate != NONE {
                emit(gate, &mut front);
                gate = across[next(gate) as usize];
            }
        }
    }
    ordered
}
