//! Opening the models that are more than one local file: mosaics, remote files and tiles.

use std::path::Path;
use std::sync::Arc;

use xxhash_rust::xxh3::xxh3_64;

use super::archive::{Archive, Content};
use super::memo::in_use;
use super::model::Dem;
use super::reader::mosaic::{files::Files, index::Index, vrt};
use super::reader::tiles::{self, FetchTile, TilePyramid};
use super::remote::{Location, Network, Watch};
use super::storage::Storage;
use super::{Error, Options, reader};
use crate::format::rgb::Encoding;

/// A file that has been opened.
pub enum Opened {
    Archive(Arc<Archive>),
    /// An elevation file or a `.vrt`.
    Heights(Arc<Dem>),
}

impl Opened {
    /// Goes by the file's first bytes. `network` leads to the URLs that a `.vrt` may name.
    pub fn file(
        location: &Location,
        network: &Arc<dyn Network>,
        options: &Options,
    ) -> Result<Self, Error> {
        let watch = Watch::of(location)?;
        let is_archive = match &watch {
            Watch::File(path, _) => Archive::recognises(path),
            Watch::Remote(file) => Archive::is_pmtiles(file.head()),
        };
        if is_archive {
            return Archive::open(location, watch).map(Self::Archive);
        }
        if let Location::Path(path) = location
            && !is_vrt(path)
        {
            return Dem::open(path, options).map(Self::Heights);
        }
        let open = || {
            let raster = match &watch {
                Watch::Remote(file) if reader::is_tiff(file.head()) => {
                    reader::place(reader::open_remote(file.clone(), options)?)?
                }
                Watch::Remote(file) if !vrt::recognises(file.head()) => {
                    return Err(Error::refused(
                        "the server's file is neither PMTiles nor a GeoTIFF nor a .vrt, and only those can be read by byte ranges; download it, and give its path",
                    ));
                }
                _ => vrt::open(location, &watch, network, options)?,
            };
            let version = xxh3_64(format!("{} {}", watch.version(), options.as_text()).as_bytes());
            Ok(
                Dem::new(&location.name(), version, vec![raster], options.patient)?
                    .watching(watch.clone()),
            )
        };
        in_use(
            format!("{} {:x} {}", watch.key(), network.key(), options.as_text()),
            open,
        )
        .map(Self::Heights)
    }
}

/// Whether a file that begins with these bytes is of a format that can be read by byte ranges.
pub fn is_read_by_ranges(start: &[u8]) -> bool {
    Archive::is_pmtiles(start) || reader::is_tiff(start) || vrt::recognises(start)
}

/// Whether the file at `path` is a `.vrt`.
pub fn is_vrt(path: &Path) -> bool {
    path.is_file()
        && Storage::open(path).is_ok_and(|file| {
            file.read(0, file.length().min(256))
                .is_ok_and(|start| vrt::recognises(&start))
        })
}

/// Whether a folder holds elevation files, and neither tiles nor a tileset's document.
pub fn is_mosaic(folder: &Path) -> bool {
    matches!(Files::in_folder(folder), Ok(Some(_)))
}

impl Dem {
    /// The heights in an archive's tiles, which `fetch` gives. `encoding` outranks the archive's own.
    pub fn of_archive(
        archive: &Arc<Archive>,
        encoding: Option<Encoding>,
        options: &Options,
        fetch: impl FnOnce() -> Result<FetchTile, Error>,
    ) -> Result<Arc<Self>, Error> {
        let (encoding, size) = match archive.content {
            Content::Meshes => Err("the archive holds quantized-mesh, which is served only as it is, on a route of that kind"),
            Content::Images(_, None) => Err("the archive holds pictures, and no exact heights; serve it with the kind `imagery`"),
            Content::Images(_, Some(evidence)) => match encoding.or(archive.encoding()).or(evidence.possible.filter(|_| !archive.has_custom_encoding())) {
                None if archive.has_custom_encoding() => Err("the archive's heights have a formula of their own, so it is served only as it is, with the kind `terrain-rgb`"),
                None => Err("the archive's tiles are not known to be Terrain-RGB or Terrarium; if they are, name their `encoding`, and if they are pictures, serve them with the kind `imagery`"),
                Some(encoding) if evidence.possible.is_some_and(|possible| possible != encoding) => Err("the archive's colours are no heights of the Earth in the encoding that is named for them, but are in the other; correct `encoding`"),
                Some(encoding) => Ok((encoding, evidence.size)),
            },
        }
        .map_err(Error::refused)?;
        in_use(
            format!("{} {encoding:?} {}", archive.watch.key(), options.patient),
            || {
                let pyramid = TilePyramid {
                    cover: Some(archive.cover()?),
                    is_remote: archive.is_remote(),
                    ..TilePyramid::mercator(
                        fetch()?,
                        encoding,
                        archive.zooms(),
                        size,
                        archive.bounds(),
                    )?
                };
                let version =
                    xxh3_64(format!("{} {}", archive.version(), encoding.name()).as_bytes());
                Ok(Self::new(
                    &archive.title,
                    version,
                    vec![tiles::open(pyramid)?],
                    options.patient,
                )?
                .watching(archive.watch.clone()))
            },
        )
    }

    /// The tiles of a server or a folder. `key` tells them from all others, and `describe` is
    /// called unless they are open already.
    pub fn of_tiles(
        title: &str,
        key: &str,
        options: &Options,
        describe: impl FnOnce() -> Result<TilePyramid, Error>,
    ) -> Result<Arc<Self>, Error> {
        in_use(format!("{key} {}", options.patient), || {
            let mut dem = Self::new(
                title,
                xxh3_64(key.as_bytes()),
                vec![tiles::open(describe()?)?],
                options.patient,
            )?;
            dem.is_live = true;
            Ok(Arc::new(dem))
        })
    }

    /// The elevation files in a folder, or those that match a glob.
    pub fn of_mosaic(place: &Path, options: &Options) -> Result<Arc<Self>, Error> {
        let files = match place.is_dir() {
            true => Files::in_folder(place)?.ok_or_else(|| Error::refused("the folder is no mosaic of elevation files; for heights from its tiles, name their kind in `from`"))?,
            false => Files::matching(place)?,
        };
        let (index, place) = (Index::new(files, options), std::path::absolute(place)?);
        let (version, name) = (index.version, place.display().to_string());
        in_use(format!("{name} {version} {}", options.patient), || {
            let title = place.file_name().unwrap_or_default().to_string_lossy();
            Self::new(
                &title,
                version,
                index.rasters(&name, options)?,
                options.patient,
            )
            .map(Arc::new)
        })
    }
}
