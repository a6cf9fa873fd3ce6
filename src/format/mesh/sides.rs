//! Which triangles meet. Side `3 * triangle + corner` runs from that corner to the next.

pub const NONE: u32 = u32::MAX;

pub fn next(side: u32) -> u32 {
    if side % 3 == 2 { side - 2 } else { side + 1 }
}

pub fn previous(side: u32) -> u32 {
    if side.is_multiple_of(3) {
        side + 2
    } else {
        side - 1
    }
}

/// For each side, the one that runs against it; [`NONE`] unless the two are alone on their edge.
pub fn across(triangles: &[[u32; 3]], vertex_count: usize) -> Vec<u32> {
    let starts = triangles.as_flattened();
    let ends = |side: u32| {
        let (from, to) = (starts[side as usize], starts[next(side) as usize]);
        (from.min(to) as usize, from.max(to))
    };
    // Grouping by the lower end leaves only short runs to sort by the higher.
    let (mut sorted, limits) = by_vertex(0..starts.len() as u32, vertex_count, |side| {
        let (low, high) = ends(side);
        (low, (high, side))
    });
    let mut across = vec![NONE; starts.len()];
    for run in limits.windows(2) {
        let run = &mut sorted[run[0] as usize..run[1] as usize];
        run.sort_unstable_by_key(|&(high, _)| high);
        for edge in run.chunk_by(|a, b| a.0 == b.0) {
            if let [(_, a), (_, b)] = *edge
                && starts[a as usize] != starts[b as usize]
            {
                across[a as usize] = b;
                across[b as usize] = a;
            }
        }
    }
    across
}

/// A counting sort. `entry` gives each side's vertex and what to list for it. Returns the list,
/// and limits such that `limits[vertex]..limits[vertex + 1]` is that vertex's part of it.
pub fn by_vertex<T: Copy + Default>(
    sides: impl Iterator<Item = u32> + Clone,
    vertex_count: usize,
    entry: impl Fn(u32) -> (usize, T),
) -> (Vec<T>, Vec<u32>) {
    let mut limits = vec![0; vertex_count + 1];
    sides.clone().for_each(|side| limits[entry(side).0] += 1);
    (1..limits.len()).for_each(|vertex| limits[vertex] += limits[vertex - 1]);
    let mut sorted = vec![T::default(); limits[vertex_count] as usize];
    for (vertex, listed) in sides.map(entry) {
        limits[vertex] -= 1;
        sorted[limits[vertex] as usize] = listed;
    }
    (sorted, limits)
}
