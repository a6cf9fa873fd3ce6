//! Pictures of the rungs of a tile, side by side.

mod canvas;
mod relief;

use canvas::{Canvas, Colour, LINE_HEIGHT};
use relief::Light;

use crate::format::Error;
use crate::format::grid::Grid;
use crate::format::imagery::Picture;

/// Pixels along the longer side of a panel.
const SIDE: usize = 360;
const GAP: usize = 12;

const PAPER: Colour = [250, 249, 246];
const INK: Colour = [28, 32, 38];
const FAINT_INK: Colour = [96, 104, 114];

/// Ground to draw.
#[derive(Debug, Clone)]
pub enum Terrain {
    Grid(Grid),
    /// Drawn as it is.
    Picture(Picture),
    /// Drawn with its edges. A vertex is east and north, each from 0 to 1, and a height in metres.
    Mesh {
        vertices: Vec<[f32; 3]>,
        triangles: Vec<[u32; 3]>,
    },
}

#[derive(Debug, Clone)]
pub struct Panel<'a> {
    pub terrain: &'a Terrain,
    /// Lines of text under the picture. The first is its title.
    pub caption: Vec<String>,
}

/// A PNG of hillshades in a row. All are lit and tinted as suits the first, so that they compare.
pub fn side_by_side(heading: &str, panels: &[Panel]) -> Result<Vec<u8>, Error> {
    let reliefs: Vec<_> = panels
        .iter()
        .map(|panel| relief::sample(panel.terrain, SIDE))
        .collect();
    let first = reliefs
        .first()
        .ok_or_else(|| Error::malformed("the tile has no heights to draw"))?;
    let light = Light::suiting(first);

    let lines = panels.iter().map(|panel| panel.caption.len()).max();
    let top = 2 * GAP + LINE_HEIGHT;
    let captions = top + first.height + GAP / 2;
    let width = GAP + panels.len() * (SIDE + GAP);
    let height = captions + lines.unwrap_or(0) * LINE_HEIGHT + GAP / 2;
    let mut canvas = Canvas::new(width, height, PAPER);
    canvas.text([GAP, GAP], width - 2 * GAP, heading, INK);

    for (i, (panel, relief)) in panels.iter().zip(&reliefs).enumerate() {
        let left = GAP + i * (SIDE + GAP);
        for row in 0..relief.height {
            for column in 0..relief.width {
                let colour = match panel.terrain {
                    Terrain::Picture(picture) => {
                        picture.rgb.as_chunks().0[row * picture.height / relief.height
                            * picture.width
                            + column * picture.width / relief.width]
                    }
                    _ => light.colour(relief, column, row),
                };
                canvas.blend([left + column, top + row], colour, 1.0);
            }
        }
        draw_edges(&mut canvas, [left, top], panel.terrain);
        for (line, text) in panel.caption.iter().enumerate() {
            let ink = if line == 0 { INK } else { FAINT_INK };
            canvas.text([left, captions + line * LINE_HEIGHT], SIDE, text, ink);
        }
    }
    canvas.to_png()
}

fn draw_edges(canvas: &mut Canvas, [left, top]: [usize; 2], terrain: &Terrain) {
    let Terrain::Mesh {
        vertices,
        triangles,
    } = terrain
    else {
        return;
    };
    // The denser the mesh, the fainter its lines, or they would hide the ground.
    let opacity = (9.0 / (triangles.len() as f32).sqrt()).min(0.35);
    for corners in relief::projected(vertices, triangles, SIDE) {
        let [a, b, c] = corners.map(|[x, y, _]| [left as f32 + x, top as f32 + y]);
        for (from, to) in [(a, b), (b, c), (c, a)] {
            canvas.line(from, to, INK, opacity);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The picture of one terrain, as the colour at a share of its panel's width and height.
    fn drawn(terrain: Terrain) -> impl Fn(f32, f32) -> Colour {
        let panel = Panel {
            terrain: &terrain,
            caption: vec!["rung 0, and a caption with ü that is far too long to fit".repeat(3)],
        };
        let file = side_by_side("tile", &[panel]).unwrap();
        let decoder = png::Decoder::new(std::io::Cursor::new(file));
        let mut reader = decoder.read_info().unwrap();
        let mut pixels = vec![0; reader.output_buffer_size().unwrap()];
        let stride = reader.next_frame(&mut pixels).unwrap().line_size;
        move |across, down| {
            let [x, y] = [across, down].map(|share| (share * SIDE as f32) as usize);
            let at = (2 * GAP + LINE_HEIGHT + y) * stride + 3 * (GAP + x);
            pixels[at..at + 3].try_into().unwrap()
        }
    }

    #[test]
    fn light_comes_from_the_north_west_and_voids_stand_out() {
        let colour = drawn(Terrain::Grid(Grid::from_fn(41, 41, |x, y| match (x, y) {
            (..5, ..5) => f32::NAN,
            _ => -(x.abs_diff(20) as f32) - y.abs_diff(20) as f32,
        })));
        assert!(colour(0.3, 0.3)[1] > colour(0.7, 0.7)[1] + 40);
        assert_eq!(colour(0.02, 0.02), relief::VOID);
    }

    #[test]
    fn a_mesh_has_north_up_and_may_be_faulty() {
        let colour = drawn(Terrain::Mesh {
            vertices: vec![[0., 0., 5.], [1., 0., 5.], [0., 1., 5.], [f32::NAN, 9., 0.]],
            triangles: vec![[0, 2, 1], [0, 0, 1], [0, 1, 7], [3, 3, 3]],
        });
        assert_ne!(colour(0.2, 0.8), relief::VOID);
        assert_eq!(colour(0.8, 0.2), relief::VOID);
    }
}
