//! A Tile Map Service with one map of Terrain-RGB tiles, whose rows count from the south.

use quick_xml::escape::escape;

use super::rgb::Rgb;
use super::{Answer, Error, Layout, Paths, rgb};
use crate::format::raster::{EQUATOR, mercator_cell_size};

const MAP_FOLDER: &str = "1.0.0/terrain/";

#[derive(Debug, Clone, Copy)]
enum Document {
    Services,
    Service,
    Map,
}

impl Document {
    const ALL: [Self; 3] = [Self::Services, Self::Service, Self::Map];

    /// The path that the specification suggests.
    fn folder(self) -> &'static str {
        ["", "1.0.0/", MAP_FOLDER][self as usize]
    }

    /// The path in a static copy, where a folder cannot be a document.
    fn file(self) -> String {
        self.folder().to_owned() + ["index.xml", "index.xml", "tilemapresource.xml"][self as usize]
    }

    fn is_at(self, path: &str) -> bool {
        path.trim_end_matches('/') == self.folder().trim_end_matches('/') || path == self.file()
    }
}

pub struct Tms(pub Rgb);

impl Tms {
    /// Links are relative to `path`, and name files if it does.
    fn document(&self, document: Document, path: &str) -> String {
        let root = "../".repeat(path.matches('/').count());
        let link = |to: Document| {
            root.clone()
                + &if path.ends_with(".xml") {
                    to.file()
                } else {
                    to.folder().into()
                }
        };
        let title = self.0.scheme.view.dem.title.replace(char::is_control, " ");
        let title = escape(&title);
        let about = format!(
            "<Title>{title}</Title>\n  <Abstract>Heights in metres, as PNG colours in the {} encoding</Abstract>",
            self.0.encoding.name()
        );
        let (service, map) = (link(Document::Service), link(Document::Map));
        let body = match document {
            Document::Services => format!(
                r#"<Services>
  <TileMapService title="{title}" version="1.0.0" href="{service}"/>
</Services>"#
            ),
            Document::Service => format!(
                r#"<TileMapService version="1.0.0">
  {about}
  <TileMaps>
    <TileMap title="{title}" srs="EPSG:3857" profile="global-mercator" global-profile="1" href="{map}"/>
  </TileMaps>
</TileMapService>"#
            ),
            Document::Map => format!(
                "<TileMap version=\"1.0.0\" tilemapservice=\"{service}\">\n  {about}\n{}</TileMap>",
                self.grid(&root)
            ),
        };
        format!("<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n{body}\n")
    }

    /// GDAL counts tiles from the corner of the bounding box, so that must be the whole world.
    /// `DataExtents`, an extension of osgEarth's, says where the heights are.
    fn grid(&self, root: &str) -> String {
        let (edge, pixels) = (EQUATOR / 2.0, rgb::SHAPE.cells as usize);
        let set = |level| {
            let cell = mercator_cell_size(level, pixels);
            format!(
                "    <TileSet href=\"{root}{MAP_FOLDER}{level}\" units-per-pixel=\"{cell}\" order=\"{level}\"/>\n"
            )
        };
        let sets: String = (0..=self.0.scheme.deepest).map(set).collect();
        let [west, south, east, north] = self
            .0
            .scheme
            .view
            .extent
            .map(|degrees| degrees / 360.0 * EQUATOR);
        format!(
            r#"  <SRS>EPSG:3857</SRS>
  <BoundingBox minx="-{edge}" miny="-{edge}" maxx="{edge}" maxy="{edge}"/>
  <Origin x="-{edge}" y="-{edge}"/>
  <TileFormat width="{pixels}" height="{pixels}" mime-type="image/png" extension="png"/>
  <TileSets profile="global-mercator">
{sets}  </TileSets>
  <DataExtents>
    <DataExtent minx="{west}" miny="{south}" maxx="{east}" maxy="{north}"/>
  </DataExtents>
"#
        )
    }
}

impl Layout for Tms {
    /// The map is the whole world, and GDAL fails on a missing tile. So every tile exists, and
    /// those off the file are at sea level.
    fn answer(&self, path: &str) -> Result<Option<Answer>, Error> {
        if let Some(tile) = path
            .strip_prefix(MAP_FOLDER)
            .and_then(|path| self.0.named(path))
        {
            return self.0.picture(tile.flipped()).map(Some);
        }
        let document = Document::ALL
            .into_iter()
            .find(|document| document.is_at(path));
        Ok(document.map(|document| Answer::document("text/xml", self.document(document, path))))
    }

    fn files(&self) -> Paths<'_> {
        let tiles = self
            .0
            .scheme
            .tiles()
            .map(|tile| MAP_FOLDER.to_owned() + &rgb::path(tile.flipped()));
        Box::new(Document::ALL.into_iter().map(Document::file).chain(tiles))
    }
}
