//! A rough likeness of a coarse level, from a bounded number of the file's blocks.

use super::{Averager, Error, Layer, MAX_DECODED, Patch, Rect};

/// Interpolates between nodes that lie a power of two apart, so that the tiles of one descent
/// keep coming back to the same blocks. Each node is a mean within one block.
pub fn window(file: &Averager, index: usize, rect: Rect) -> Result<Patch, Error> {
    let (source, factor) = file.pyramid.source(index);
    let layer = &file.pyramid.layers[source];
    let ground = rect.times(factor).meet(layer.cells);
    let spacing = spacing(layer, ground, factor);
    let mut nodes = ground.in_blocks(spacing);
    (nodes.right, nodes.bottom) = (nodes.right + 1, nodes.bottom + 1);

    let mut means = Patch::void(nodes);
    for ([column, row], mean) in nodes.cells().zip(&mut means.heights) {
        let cell = [
            (column * spacing[0]).clamp(layer.cells.left, layer.cells.right - 1),
            (row * spacing[1]).clamp(layer.cells.top, layer.cells.bottom - 1),
        ];
        if let Some(block) =
            file.block(source, [0, 1].map(|axis| cell[axis] / layer.block[axis]))?
        {
            let around = Rect::new(cell.map(|at| at - factor / 2), [factor; 2]);
            *mean = block.mean(around.meet(layer.cells));
        }
    }
    let among_nodes = |cell: [i64; 2]| {
        [0, 1].map(|axis| (cell[axis] as f64 + 0.5) * factor as f64 / spacing[axis] as f64 + 0.5)
    };
    Ok(Patch {
        rect,
        heights: rect
            .cells()
            .map(|cell| means.bilinear(among_nodes(cell)))
            .collect(),
    })
}

/// The finest spacing of nodes at which they lie in few enough blocks.
fn spacing(layer: &Layer, ground: Rect, finest: i64) -> [i64; 2] {
    let span = [ground.width(), ground.height()];
    let most = (MAX_DECODED / (layer.block[0] * layer.block[1])).max(4);
    let mut spacing = [finest; 2];
    loop {
        let blocks = [0, 1].map(|axis| span[axis] / spacing[axis].max(layer.block[axis]) + 1);
        if blocks[0].saturating_mul(blocks[1]) <= most {
            return spacing;
        }
        // Where both sides have many blocks, keep the nodes about as far apart each way.
        let widens_rows = blocks[0] <= 2 || (blocks[1] > 2 && spacing[1] <= spacing[0]);
        spacing[usize::from(widens_rows)] *= 2;
    }
}
