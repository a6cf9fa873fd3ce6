//! What a GeoPackage says about its elevation tables and their coordinate systems.

use rusqlite::types::FromSql;
use rusqlite::{Connection, OptionalExtension, Row};

use super::Error;
use crate::dem::crs::Crs;

/// One elevation table.
pub struct Coverage {
    pub name: String,
    pub scale: f64,
    pub offset: f64,
    /// The stored number, before any scaling, that marks a void.
    pub data_null: Option<f64>,
    pub unit: Option<String>,
    /// Whether each height is that of its cell's south-west corner rather than its centre.
    pub heights_are_at_corners: bool,
    pub has_tile_scaling: bool,
    pub is_float: bool,
}

impl Coverage {
    /// The table `wanted`, or the only one. Both editions of the extension list theirs alike.
    pub fn find(database: &Connection, wanted: Option<&str>) -> Result<Self, Error> {
        let mut all = Self::all(database)?;
        let names = all
            .iter()
            .map(|coverage| format!("{:?}", coverage.name))
            .collect::<Vec<_>>()
            .join(", ");
        let named = |name: &str| {
            all.iter()
                .position(|coverage| coverage.name.eq_ignore_ascii_case(name))
        };
        let index = match (wanted, all.len()) {
            (_, 0) => Err("the GeoPackage has no elevation table (a tiled gridded coverage); imagery and features hold no heights. `gdal_translate -ot Float32 dem.tif out.gpkg` writes one".into()),
            (None, 1) => Ok(0),
            (None, _) => Err(format!("the GeoPackage has several elevation tables: {names}; choose one with --table or the route key `table`")),
            (Some(name), _) => named(name).ok_or_else(|| format!("the GeoPackage has no elevation table {name:?}; it has {names}")),
        };
        Ok(all.swap_remove(index.map_err(Error::Refused)?))
    }

    /// The table's name as it stands in SQL, which cannot bind one.
    pub fn quoted_name(&self) -> String {
        format!("\"{}\"", self.name.replace('"', "\"\""))
    }

    fn all(database: &Connection) -> Result<Vec<Self>, Error> {
        if !has_table(database, "gpkg_2d_gridded_coverage_ancillary")? {
            return Ok(Vec::new());
        }
        let has_tile_scaling = has_table(database, "gpkg_2d_gridded_tile_ancillary")?;
        let mut tables = database.prepare(
            "SELECT * FROM gpkg_2d_gridded_coverage_ancillary ORDER BY tile_matrix_set_name",
        )?;
        let coverages = tables.query_map([], |row| {
            let encoding: Option<String> = optional(row, "grid_cell_encoding")?;
            Ok(Self {
                name: row.get("tile_matrix_set_name")?,
                scale: optional(row, "scale")?.unwrap_or(1.0),
                offset: optional(row, "offset")?.unwrap_or(0.0),
                data_null: optional(row, "data_null")?,
                unit: optional(row, "uom")?,
                heights_are_at_corners: encoding.as_deref() == Some("grid-value-is-corner"),
                has_tile_scaling,
                is_float: optional::<String>(row, "datatype")?
                    .is_some_and(|name| name.eq_ignore_ascii_case("float")),
            })
        })?;
        Ok(coverages.collect::<Result<_, _>>()?)
    }
}

/// The system that `srs` stands for. That number is private to the file, and often no EPSG code.
pub fn crs(database: &Connection, srs: i64) -> Result<Crs, String> {
    let found = database.query_row(
        "SELECT * FROM gpkg_spatial_ref_sys WHERE srs_id = ?",
        [srs],
        |row| {
            let organization: Option<String> = optional(row, "organization")?;
            let is_epsg = organization.is_some_and(|name| name.trim().eq_ignore_ascii_case("EPSG"));
            let code: Option<u32> = if is_epsg {
                optional(row, "organization_coordsys_id")?
            } else {
                None
            };
            let texts: [Option<String>; 2] = [
                optional(row, "definition")?,
                optional(row, "definition_12_063")?,
            ];
            Ok((code, texts))
        },
    );
    let (code, texts) = (found.optional().map_err(|cause| cause.to_string())?)
        .ok_or_else(|| format!("srs_id {srs} is not in gpkg_spatial_ref_sys"))?;
    let texts = texts
        .into_iter()
        .flatten()
        .filter(|text| text.contains(['[', '(']));
    let mut readings = code
        .map(Crs::from_epsg)
        .into_iter()
        .chain(texts.map(|text| Crs::parse(&text)));
    let first = readings
        .next()
        .unwrap_or_else(|| Err(format!("srs_id {srs} is undefined")));
    first.or_else(|cause| readings.find(Result::is_ok).unwrap_or(Err(cause)))
}

/// Whether the coverage or any of its tiles has a scale or an offset.
pub fn states_scaling(database: &Connection, coverage: &Coverage) -> Result<bool, Error> {
    let tiles = "SELECT 1 FROM gpkg_2d_gridded_tile_ancillary WHERE tpudt_name = ? AND (scale != 1 OR \"offset\" != 0)";
    Ok((coverage.scale, coverage.offset) != (1.0, 0.0)
        || (coverage.has_tile_scaling && database.prepare(tiles)?.exists([&coverage.name])?))
}

fn has_table(database: &Connection, name: &str) -> Result<bool, Error> {
    let mut search =
        database.prepare("SELECT 1 FROM sqlite_master WHERE name = ? COLLATE NOCASE")?;
    Ok(search.exists([name])?)
}

/// A column that may be null, and that older files lack.
fn optional<T: FromSql>(row: &Row, column: &str) -> rusqlite::Result<Option<T>> {
    match row.get(column) {
        Err(rusqlite::Error::InvalidColumnName(_)) => Ok(None),
        value => value,
    }
}
