//! Esri services: the root, the tilemaps that clients ask for, and the tiles that those list.

use anyhow::Context;

use crate::format::Limits;
use crate::format::esri::Root;
use crate::service::plan::area::Bounds;
use crate::service::plan::range::{Block, Tiling};
use crate::service::plan::{Coverage, Documents, TileRange, json};

/// The side of the tilemaps that CesiumJS asks for, on levels that are large enough.
const WINDOW: i64 = 128;
/// The side of those that the ArcGIS SDK asks for, on every level.
const SMALLEST_WINDOW: i64 = 32;

pub async fn plan(
    client: &dyn Documents,
    coverage: &Coverage<'_>,
) -> anyhow::Result<Vec<TileRange>> {
    let document = client
        .document(&client.root().join("?f=json")?)
        .await?
        .context("the upstream has no service root")?;
    let root = Root::parse(&document, &Limits::default())?;
    // Some clients learn from this tile how a missing one looks. Not every server has it.
    let _ = client.document(&client.root().join("tile/-1/0/0")?).await;

    let boxes = area(&root, coverage)?;
    let levels = coverage.levels()?;
    // CesiumJS shows a tile only once it has the tilemap of its children.
    let wanted = levels.first..=levels.last + 1;

    let mut ranges = Vec::new();
    for level in root.levels().filter(|level| wanted.contains(level)) {
        let tiling =
            tiling(&root, level).context("the service root does not say where its tiles lie")?;
        let mut blocks = Vec::new();
        for all in tiling.cover(&[tiling.extent]) {
            let wanted = match level {
                0 => vec![all],
                _ => tiling.cover(&boxes),
            };
            // CesiumJS asks for the other children of a parent too, even where they are out of view.
            for block in wanted.iter().filter_map(|it| it.with_siblings().meet(all)) {
                blocks.extend(present(client, level, block).await?);
            }
        }
        if level <= levels.last {
            ranges.push(TileRange::new(
                client.root(),
                "tile/{z}/{y}/{x}",
                level,
                blocks,
            ));
        }
    }
    Ok(ranges)
}

/// The wanted area in the service's coordinate system, by the first of its names that is known.
fn area(root: &Root, coverage: &Coverage<'_>) -> anyhow::Result<Vec<Bounds>> {
    let attempts = root.system.names().map(|name| coverage.area_in(&name));
    attempts
        .reduce(|first, next| first.or_else(|error| next.or(Err(error))))
        .context("the service root has no `spatialReference`, so --bbox cannot be placed on it")?
}

fn tiling(root: &Root, level: u8) -> Option<Tiling> {
    let resolution = root.resolution(level)?;
    let origin = root.origin?;
    let [columns, rows] = root.tile_size?;
    let size = [columns * resolution, -rows * resolution];
    let [west, south, east, north] = root.extent()?;
    // Extents are rounded, and overshoot their last tiles by less than a pixel.
    let extent = [
        west.max(origin[0]),
        south + resolution / 2.0,
        east - resolution / 2.0,
        north.min(origin[1]),
    ];
    Some(Tiling {
        origin,
        size,
        extent,
    })
}

/// The runs of tiles within `block` that the tilemaps list. The proxy makes every window from the
/// same cached pieces, so these requests stand for those of all clients.
async fn present(client: &dyn Documents, level: u8, block: Block) -> anyhow::Result<Vec<Block>> {
    let side = (1 << level.min(7)).clamp(SMALLEST_WINDOW, WINDOW);
    let windows = Block {
        x: block.x.map(|x| x / side),
        y: block.y.map(|y| y / side),
    };
    let mut runs = Vec::<Block>::new();
    for [left, top] in windows.cells().map(|cell| cell.map(|index| index * side)) {
        let url = client
            .root()
            .join(&format!("tilemap/{level}/{top}/{left}/{side}/{side}"))?;
        let map = json(client, &url).await?.unwrap_or_default();
        let window = Block {
            x: [left, left + side - 1],
            y: [top, top + side - 1],
        };
        let is_listed =
            |[x, y]: &[i64; 2]| map["data"][((y - top) * side + x - left) as usize] != 0;
        for [x, y] in window
            .meet(block)
            .into_iter()
            .flat_map(Block::cells)
            .filter(is_listed)
        {
            match runs.last_mut() {
                Some(run) if run.y[0] == y && run.x[1] + 1 == x => run.x[1] = x,
                _ => runs.push(Block {
                    x: [x; 2],
                    y: [y; 2],
                }),
            }
        }
    }
    Ok(runs)
}
