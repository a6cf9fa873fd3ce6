//! Reading an MBTiles file, whose `tiles` may be a table or a view.

use std::path::Path;

use bytes::Bytes;
use rusqlite::OptionalExtension;
use rusqlite::types::ValueRef;
use serde_json::{Map, Value, json};

use super::{Container, LIMITS};
use crate::dem::Error;
use crate::dem::patch::Rect;
use crate::dem::sqlite::ReadOnly;
use crate::format::coord::{MAX_LEVEL, TileCoord};
use crate::format::text;

/// A level with more tiles than this counts as full.
const MAX_LISTED: usize = 1 << 18;
const MAX_METADATA: usize = 256;

struct MbTiles {
    database: ReadOnly,
    zooms: [u8; 2],
}

/// Whether an SQLite file has MBTiles' tables, and is no GeoPackage.
pub fn recognises(path: &Path) -> bool {
    let names =
        "SELECT sum(name = 'tiles') > 0 AND sum(name = 'gpkg_contents') = 0 FROM sqlite_master";
    ReadOnly::open(path).is_ok_and(|database| {
        database
            .lock()
            .query_row(names, [], |row| row.get(0))
            .unwrap_or(false)
    })
}

pub fn open(path: &Path) -> Result<(Box<dyn Container>, Value), Error> {
    let database = ReadOnly::open(path)?;
    let mut metadata = metadata(&database)?;
    // The metadata's levels are often missing or wrong.
    let mut zooms = [0; 2];
    for (zoom, (name, order)) in zooms
        .iter_mut()
        .zip([("minzoom", "ASC"), ("maxzoom", "DESC")])
    {
        let query = format!("SELECT zoom_level FROM tiles ORDER BY zoom_level {order} LIMIT 1");
        let found: Option<i64> = database
            .lock()
            .query_row(&query, [], |row| row.get(0))
            .optional()
            .map_err(failed)?;
        *zoom = found.unwrap_or(0).clamp(0, MAX_LEVEL.into()) as u8;
        metadata.insert(name.into(), json!(*zoom));
    }
    Ok((Box::new(MbTiles { database, zooms }), metadata.into()))
}

fn metadata(database: &ReadOnly) -> Result<Map<String, Value>, Error> {
    let (mut metadata, connection) = (Map::new(), database.lock());
    let Ok(mut query) = connection.prepare(&format!(
        "SELECT CAST(name AS TEXT), CAST(value AS TEXT) FROM metadata LIMIT {MAX_METADATA}"
    )) else {
        return Ok(metadata);
    };
    let (mut rows, mut length) = (query.query([]).map_err(failed)?, 0);
    while let Some(row) = rows.next().map_err(failed)? {
        let (Ok(name), Ok(value)) = (row.get::<_, String>(0), row.get::<_, String>(1)) else {
            continue;
        };
        length += name.len() + value.len();
        text::check_length(length, &LIMITS)?;
        match name.as_str() {
            "json" | "layer_json" | "layer.json" => {
                if let Ok(Value::Object(fields)) = text::json(value.as_bytes(), &LIMITS) {
                    metadata.extend(fields);
                }
            }
            "bounds" => {
                let numbers = value
                    .split(',')
                    .map_while(|number| number.trim().parse::<f64>().ok());
                metadata.insert(name, numbers.collect());
            }
            _ => drop(metadata.insert(name, value.into())),
        }
    }
    Ok(metadata)
}

fn failed(cause: rusqlite::Error) -> Error {
    match Error::from(cause) {
        Error::Damaged(text) => Error::Damaged(text.replace("GeoPackage", "MBTiles file")),
        other => other,
    }
}

impl MbTiles {
    /// The first tiles of a level.
    fn list(&self, level: u8, most: usize) -> Result<Vec<TileCoord>, Error> {
        let connection = self.database.lock();
        let mut query = connection
            .prepare_cached("SELECT tile_column, tile_row FROM tiles WHERE zoom_level = ? LIMIT ?")
            .map_err(failed)?;
        let rows = query
            .query_map([level.into(), most as i64], |row| {
                Ok([row.get::<_, i64>(0)?, row.get(1)?])
            })
            .map_err(failed)?;
        let tile = |[column, row]: [i64; 2]| {
            let y = ((1u32 << level) - 1).checked_sub(row.try_into().ok()?)?;
            Some(TileCoord {
                level,
                x: column.try_into().ok()?,
                y,
            })
        };
        rows.filter_map(|row| row.map(tile).map_err(failed).transpose())
            .collect()
    }
}

impl Container for MbTiles {
    fn tile(&self, TileCoord { level, x, y }: TileCoord) -> Result<Option<Bytes>, Error> {
        if level > MAX_LEVEL {
            return Ok(None);
        }
        let connection = self.database.lock();
        let mut query = connection.prepare_cached("SELECT tile_data FROM tiles WHERE zoom_level = ? AND tile_column = ? AND tile_row = ?").map_err(failed)?;
        let body = query.query_row(
            [level.into(), x.into(), (1 << level) - 1 - i64::from(y)],
            |row| {
                Ok(match row.get_ref(0)? {
                    ValueRef::Blob(body) | ValueRef::Text(body) => Some(
                        LIMITS
                            .check_size("the tile", body.len() as u64)
                            .map(|()| Bytes::copy_from_slice(body)),
                    ),
                    _ => None,
                })
            },
        );
        Ok(body.optional().map_err(failed)?.flatten().transpose()?)
    }

    fn samples(&self) -> Result<Vec<TileCoord>, Error> {
        let [first, last] = self.zooms;
        let mut samples = Vec::new();
        for level in [first, first.midpoint(last), last] {
            let tiles = self.list(level, 64)?;
            samples.extend(tiles.get(tiles.len() / 2));
        }
        Ok(samples)
    }

    fn cover(&self) -> Result<Vec<Vec<Rect>>, Error> {
        let level = |level: u8| {
            let tiles = self.list(level, MAX_LISTED)?;
            if tiles.len() < MAX_LISTED {
                return Ok(tiles
                    .iter()
                    .map(|tile| Rect::new([tile.x.into(), tile.y.into()], [1, 1]))
                    .collect());
            }
            let extent = "SELECT min(tile_column), max(tile_row), max(tile_column), min(tile_row) FROM tiles WHERE zoom_level = ?";
            let rows = 1i64 << level;
            let rect = self.database.lock().query_row(extent, [level], |row| {
                let side = |index| row.get::<_, i64>(index).map(|at| at.clamp(0, 2 * rows));
                Ok(Rect {
                    left: side(0)?,
                    top: (rows - 1 - side(1)?).max(0),
                    right: side(2)? + 1,
                    bottom: rows - side(3)?,
                })
            });
            Ok(vec![rect.map_err(failed)?])
        };
        (0..=self.zooms[1]).map(level).collect()
    }
}
