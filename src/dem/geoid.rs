//! A grid of the geoid's heights above the ellipsoid.

use std::sync::Arc;

use super::memo::in_use;
use super::patch::{Patch, Rect};
use super::reader::{Layer, Raster, ReadBlock};
use super::remote::{Location, Watch};
use super::surface::{Surface, overlap};
use super::{Error, Options, reader};

/// The geoid is nowhere further from the ellipsoid than 107 m.
const MAX_HEIGHT: f32 = 150.0;

/// What turns heights above sea level into heights above the ellipsoid.
pub struct Geoid {
    pub(super) surface: Arc<Surface>,
    pub(super) watch: Watch,
}

impl Geoid {
    /// A `.gtx` or a GeoTIFF. Gives the same `Geoid` while the file is unchanged.
    pub fn open(location: &Location) -> Result<Arc<Self>, Error> {
        let (watch, options) = (Watch::of(location)?, Options::default());
        in_use(watch.key(), || {
            let raster = match &watch {
                Watch::File(path, _) => reader::open(path, &options)?,
                Watch::Remote(file) => reader::place(reader::open_remote(file.clone(), &options)?)?,
            };
            let surface = Surface::new(closed(raster), true)?;
            let [x, y] = surface.geometry.cells.point([0.5; 2]);
            let middle = surface
                .pyramid
                .reading()
                .window(0, Rect::new([x as i64, y as i64], [8, 8]))?;
            if let Some(height) = middle
                .heights
                .iter()
                .find(|height| height.abs() > MAX_HEIGHT)
            {
                return Err(Error::refused(format!(
                    "it has a height of {height} m, so it is no geoid; give a grid such as PROJ's egm96_15.gtx"
                )));
            }
            Ok(Arc::new(Self {
                surface,
                watch: watch.clone(),
            }))
        })
    }

    /// Refuses a model that lies elsewhere, and warns of one that reaches beyond the grid.
    pub(super) fn check(&self, footprint: [f64; 4]) -> Result<(), Error> {
        let shared = overlap(footprint, self.surface.footprint).ok_or_else(|| Error::refused("it lies outside the grid that `geoid` names; give one that covers it, such as PROJ's egm96_15.gtx"))?;
        if shared
            .iter()
            .zip(footprint)
            .any(|(shared, own)| (shared - own).abs() > 1e-6)
        {
            static WARNED: std::sync::Once = std::sync::Once::new();
            WARNED.call_once(|| tracing::warn!("the heights reach beyond the grid that `geoid` names, and the geoid's height at its edge is used there"));
        }
        Ok(())
    }
}

/// A grid that goes all round gets its first column again at its end, to interpolate between the two.
fn closed(raster: Raster) -> Raster {
    let (mut layer, step) = (raster.layers[0].clone(), raster.placement.across[0]);
    if !raster.crs.is_geographic() || (layer.cells.width() as f64 * step - 360.0).abs() > step / 2.0
    {
        return raster;
    }
    let blocks = Box::new(Closed {
        blocks: raster.blocks,
        layer: layer.clone(),
    });
    layer.cells.right += 1;
    Raster {
        layers: vec![layer],
        blocks,
        ..raster
    }
}

struct Closed {
    blocks: Box<dyn ReadBlock>,
    /// As the file has it.
    layer: Layer,
}

impl ReadBlock for Closed {
    fn read(&self, _: usize, block: [i64; 2]) -> Result<Patch, Error> {
        let Layer {
            cells, block: size, ..
        } = self.layer;
        let mut patch = Patch::void(Rect::of_block(block, size));
        if patch.rect.meet(cells).area() > 0 {
            patch.copy_from(&self.blocks.read(0, block)?, cells);
        }
        if patch.rect.right > cells.right {
            let mut first = self.blocks.read(0, [0, block[1]])?;
            first.rect.left += cells.width();
            first.rect.right += cells.width();
            patch.copy_from(
                &first,
                Rect {
                    left: cells.right,
                    right: cells.right + 1,
                    ..cells
                },
            );
        }
        Ok(patch)
    }

    fn is_remote(&self) -> bool {
        self.blocks.is_remote()
    }
}
