//! An order of triangles that compresses well.

/// Reorders `triangles` so that each shares an edge with one shortly before it. Indices then
/// stay close to the high-water mark, and successive vertices close to each other.
pub fn arrange(triangles: &[[u32; 3]], vertex_count: usize) -> Vec<[u32; 3]> {
    let across = neighbours(triangles, vertex_count);
    let mut done = vec![false; triangles.len()];
    let mut ordered = Vec::with_capacity(triangles.len());
    let mut gates = Vec::new();
    for start in 0..triangles.len() {
        gates.push(3 * start);
        while let Some(gate) = gates.pop() {
            let (triangle, side) = (gate / 3, gate % 3);
            if std::mem::replace(&mut done[triangle], true) {
                continue;
            }
            ordered.push([0, 1, 2].map(|i| triangles[triangle][(side + i) % 3]));
            gates.extend(
                [2, 1]
                    .iter()
                    .filter_map(|i| across[3 * triangle + (side + i) % 3]),
            );
        }
    }
    ordered
}

/// For side `3 * triangle + corner`, which starts at that corner: the side that runs against it.
fn neighbours(triangles: &[[u32; 3]], vertex_count: usize) -> Vec<Option<usize>> {
    let _ = vertex_count;
    let ends = |side: usize| {
        let triangle = triangles[side / 3];
        (triangle[side % 3], triangle[(side + 1) % 3])
    };
    let mut sides: Vec<(u64, u32)> = (0..3 * triangles.len())
        .map(|side| {
            let (from, to) = ends(side);
            let edge = u64::from(from.min(to)) << 32 | u64::from(from.max(to));
            (edge, side as u32)
        })
        .collect();
    sides.sort_unstable();
    let mut across = vec![None; sides.len()];
    for shared in sides.chunk_by(|a, b| a.0 == b.0) {
        if let [(_, a), (_, b)] = *shared {
            across[a as usize] = Some(b as usize);
            across[b as usize] = Some(a as usize);
        }
    }
    across
}
