//! What the operator says about an elevation file.

use super::Error;
use crate::format::frozen;

/// What the operator says about a file.
#[derive(Debug, Clone, Default)]
pub struct Options {
    /// The elevation table of a GeoPackage.
    pub table: Option<String>,
    /// Replaces the file's coordinate system.
    pub crs: Option<String>,
    /// Marks voids, beside the file's own mark.
    pub nodata: Option<f64>,
    /// Whether to wait for a large file's pyramid, so that no answer is provisional.
    pub patient: bool,
}

impl Options {
    /// Part of every ETag, so its form never changes.
    pub(super) fn as_text(&self) -> String {
        let Self {
            table,
            crs,
            nodata,
            patient,
        } = self;
        let (table, crs, nodata) = (
            frozen::text(table.as_deref()),
            frozen::text(crs.as_deref()),
            frozen::option(nodata.map(frozen::number)),
        );
        format!("Options {{ table: {table}, crs: {crs}, nodata: {nodata}, patient: {patient} }}")
    }
}

pub fn check_offset(metres: f64) -> Result<(), Error> {
    if metres.abs() < 100_000.0 {
        return Ok(());
    }
    Err(Error::refused(format!(
        "the height offset is {metres}, and must be a number of metres under 100,000"
    )))
}
