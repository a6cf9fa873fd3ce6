//! Where each file of a mosaic lies. Finding that out opens every file, so the answers are kept
//! in the user's cache folder for the next start.

use std::collections::BTreeMap;
use std::io::Write;
use std::path::{Path, PathBuf};

use rayon::prelude::*;
use xxhash_rust::xxh3::{Xxh3, xxh3_64};

use super::files::Files;
use super::{Crs, Error, Member, Options, Placement, Raster, quietly};
use crate::dem::reader;
use crate::dem::remote::{Location, Watch, state};

/// Files whose cells differ in size by less than this factor share a grid.
const LIKE: f64 = 1.02;
/// A folder of the wrong files has thousands that cannot be read, and a few say it all.
const MAX_REPORTS: usize = 5;

/// A hash of a file's coordinate system; its outer corner, and the steps along a row and a column;
/// its width and height. Numbers other than the hash are the bits of an `f64`.
type Entry = [u64; 9];
/// The version of the kept file, which is a checksum and then the entries. One of another is made again.
const FORMAT: u64 = 1;
/// Stands for a file that could not be opened.
const UNREAD: Entry = [0; 9];

/// The files of a mosaic, as they are now.
pub struct Index {
    paths: Vec<PathBuf>,
    stamps: Vec<String>,
    /// Changes when any file does.
    pub version: u64,
}

impl Index {
    pub fn new(files: Files, options: &Options) -> Self {
        let stamps = |paths: &[PathBuf]| -> Vec<String> {
            paths
                .par_iter()
                .map(|path| state(path).unwrap_or_default())
                .collect()
        };
        let (own, beside) = (stamps(&files.elevation), stamps(&files.sidecars));
        let mut version = Xxh3::new();
        version.update(
            Options {
                patient: false,
                ..options.clone()
            }
            .as_text()
            .as_bytes(),
        );
        for (path, stamp) in files
            .elevation
            .iter()
            .zip(&own)
            .chain(files.sidecars.iter().zip(&beside))
        {
            version.update(path.file_name().unwrap_or_default().as_encoded_bytes());
            version.update(stamp.as_bytes());
        }
        Self {
            paths: files.elevation,
            stamps: own,
            version: version.digest(),
        }
    }

    /// One raster for each coordinate system and size of cell, the finest first. `name` is the
    /// folder or the glob.
    pub fn rasters(self, name: &str, options: &Options) -> Result<Vec<Raster>, Error> {
        let mut grids: BTreeMap<_, Vec<_>> = BTreeMap::new();
        for (index, entry) in self
            .entries(name, options)?
            .into_iter()
            .enumerate()
            .filter(|(_, entry)| *entry != UNREAD)
        {
            let [x, y, a, b, c, d, width, height] =
                std::array::from_fn(|at| f64::from_bits(entry[at + 1]));
            let placement = Placement {
                corner: [x, y],
                across: [a, b],
                down: [c, d],
            };
            let like = |[x, y]: [f64; 2]| {
                [x.hypot(y).log(LIKE), y.atan2(x) * 1e6].map(|measure| measure.round() as i64)
            };
            grids
                .entry((entry[0], like(placement.across), like(placement.down)))
                .or_default()
                .push((index, placement, [width, height]));
        }
        let mut rasters = Vec::new();
        for files in grids.into_values() {
            let (first, mut grid, _) = files[0];
            let corners = files
                .iter()
                .map(|(_, placement, _)| grid.to_cells(placement.corner));
            let [left, top, ..] = crate::dem::patch::extremes(corners).unwrap_or_default();
            grid.corner = grid.to_world([left.round(), top.round()]);
            let member = |(index, placement, size): (usize, Placement, [f64; 2])| {
                let ([left, top], [right, bottom]) = (
                    grid.to_cells(placement.corner),
                    grid.to_cells(placement.to_world(size)),
                );
                let path = &self.paths[index];
                let watch = Some(Watch::File(path.clone(), self.stamps[index].clone()));
                Member {
                    location: Location::Path(path.clone()),
                    place: [left, top, right - left, bottom - top],
                    window: None,
                    nodata: None,
                    watch,
                }
            };
            let (crs, ..) = outline(&self.paths[first], options)?;
            rasters.push(reader::place(super::raster(
                files.into_iter().map(member).collect(),
                None,
                crs,
                grid,
                options,
            )?)?);
        }
        let metres = |raster: &Raster| {
            raster.placement.down[0].hypot(raster.placement.down[1])
                * if raster.crs.is_geographic() {
                    111_000.0
                } else {
                    raster.crs.unit()
                }
        };
        rasters.sort_by(|a, b| metres(a).total_cmp(&metres(b)));
        Ok(rasters)
    }

    fn entries(&self, name: &str, options: &Options) -> Result<Vec<Entry>, Error> {
        let file = cache_folder()
            .map(|folder| folder.join(format!("mosaic-{:016x}", xxh3_64(name.as_bytes()))));
        let kept = file
            .as_ref()
            .and_then(|file| self.recall(&std::fs::read(file).ok()?));
        let is_new = kept.is_none();
        let mut entries = kept.unwrap_or_else(|| vec![UNREAD; self.paths.len()]);
        let unread = entries
            .par_iter_mut()
            .zip(&self.paths)
            .filter(|(entry, _)| **entry == UNREAD);
        let failures: Vec<_> = unread
            .filter_map(|(entry, path)| {
                let error = quietly(|| outline(path, options))
                    .map(|outline| *entry = entry_of(outline))
                    .err()?;
                Some(error.within(path.file_name().unwrap_or_default().display()))
            })
            .collect();
        if failures.len() == entries.len()
            && let Some(first) = failures.first()
        {
            return Err(first
                .clone()
                .within(format!("none of its {} files can be read", entries.len())));
        }
        for error in failures.iter().take(MAX_REPORTS) {
            tracing::warn!(
                of = failures.len(),
                "a file is left out of the mosaic: {error}"
            );
        }
        if let Some(file) = file.filter(|_| is_new)
            && let Err(cause) = self.keep(&file, &entries)
        {
            tracing::info!(
                "the next start will open every file of the mosaic again, since {} cannot be written: {cause}",
                file.display()
            );
        }
        Ok(entries)
    }

    /// Another release may place the same files otherwise.
    fn checksum(&self, body: &[u8]) -> [u8; 8] {
        (xxh3_64(body) ^ FORMAT ^ self.version ^ xxh3_64(env!("CARGO_PKG_VERSION").as_bytes()))
            .to_le_bytes()
    }

    fn recall(&self, bytes: &[u8]) -> Option<Vec<Entry>> {
        let (checksum, body) = bytes.split_first_chunk()?;
        let numbers: Vec<u64> = body
            .as_chunks()
            .0
            .iter()
            .map(|&eight| u64::from_le_bytes(eight))
            .collect();
        let entries: Vec<Entry> = numbers.as_chunks().0.to_vec();
        (*checksum == self.checksum(body) && entries.len() == self.paths.len()).then_some(entries)
    }

    fn keep(&self, file: &Path, entries: &[Entry]) -> std::io::Result<()> {
        // A small mosaic opens in no time, and is not worth a file.
        if entries.len() < 64 {
            return Ok(());
        }
        let body: Vec<u8> = entries
            .as_flattened()
            .iter()
            .flat_map(|number| number.to_le_bytes())
            .collect();
        std::fs::create_dir_all(file.parent().unwrap_or(file))?;
        std::fs::File::create(file)?.write_all(&[&self.checksum(&body), &body[..]].concat())
    }
}

/// A file's coordinate system, the place of its first cell, and its size.
type Outline = (Crs, Placement, [i64; 2]);

fn outline(path: &Path, options: &Options) -> Result<Outline, Error> {
    if let Some((placement, size)) = reader::hgt::outline(path) {
        return Ok((
            reader::choose_crs(options, || Crs::from_epsg(4326))?,
            placement,
            size,
        ));
    }
    if path.extension().is_some_and(|extension| {
        ["pmtiles", "mbtiles", "vrt"]
            .iter()
            .any(|other| extension == *other)
    }) {
        return Err(Error::refused(
            "an archive or a .vrt cannot be part of a mosaic; list such files in `upstream`, as layers",
        ));
    }
    let Raster {
        crs,
        placement,
        layers,
        ..
    } = reader::open_unplaced(path, options)?;
    if !placement.cell_area().is_normal() {
        return Err(Error::damaged("the file gives its cells no size"));
    }
    let cells = layers[0].cells;
    let corner = placement.to_world(cells.point([0.0; 2]));
    Ok((
        crs,
        Placement {
            corner,
            ..placement
        },
        [cells.width(), cells.height()],
    ))
}

fn entry_of((crs, placement, [width, height]): Outline) -> Entry {
    let system = xxh3_64(format!("{:?} {:?}", crs.code(), crs.own_definition()).as_bytes());
    let ([x, y], [a, b], [c, d]) = (placement.corner, placement.across, placement.down);
    let numbers = [x, y, a, b, c, d, width as f64, height as f64];
    std::array::from_fn(|at| at.checked_sub(1).map_or(system, |at| numbers[at].to_bits()))
}

/// systemd's `CacheDirectory`, or else the user's.
fn cache_folder() -> Option<PathBuf> {
    let folder = |name| {
        std::env::var_os(name)
            .map(PathBuf::from)
            .filter(|path| path.is_absolute())
    };
    folder("CACHE_DIRECTORY").or_else(|| {
        Some(
            folder("XDG_CACHE_HOME")
                .or_else(|| Some(folder("HOME")?.join(".cache")))?
                .join("terrapace"),
        )
    })
}
