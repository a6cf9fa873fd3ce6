//! Choosing a datum's shift to WGS 84. Many datums have several, each for a part of their area.

use proj_core::{
    AreaOfInterest, AreaOfUse, Coord, CoordinateOperation, CrsDef, GeographicCrsDef,
    OperationMethod, SelectionOptions, Transform,
};

use crate::dem::patch::Point;

/// The seven terms of `+towgs84` that hold at a longitude and latitude, as PROJ chooses them when
/// it has no grids: the most accurate shift whose area of use holds the place.
pub fn at(datum: u32, place: Point) -> Option<[f64; 7]> {
    let datum = proj_core::lookup_datum_epsg(datum)?.with_epsg(datum);
    let source = CrsDef::Geographic(GeographicCrsDef::new(0, datum, ""));
    let wgs84 = proj_core::lookup_epsg(4326)?;
    if source.datum().epsg() == wgs84.datum().epsg() {
        return Some([0.0; 7]);
    }
    let point = Coord::new(place[0], place[1]);
    let rank = |operation: &CoordinateOperation| {
        let area = operation
            .areas_of_use
            .iter()
            .find(|area| area.contains_point(point))?;
        let accuracy = operation
            .accuracy
            .map_or(f64::MAX, |accuracy| accuracy.meters);
        (!operation.deprecated && !operation.uses_grids())
            .then(|| (operation.superseded, accuracy, -size(area)))
    };
    let operations = proj_core::operations_between(&source, &wgs84);
    let best = (operations.iter())
        .filter_map(|operation| Some((rank(operation)?, operation)))
        .min_by(|(a, _), (b, _)| a.partial_cmp(b).unwrap_or(std::cmp::Ordering::Equal));
    if best.is_some_and(|(_, operation)| !is_current(operation, &operations)) {
        return None;
    }
    let mut options =
        SelectionOptions::new().with_area_of_interest(AreaOfInterest::geographic_point(point));
    match best.map(|(_, operation)| (&operation.method, operation.id)) {
        Some((OperationMethod::Identity, _)) => return Some([0.0; 7]),
        Some((OperationMethod::Helmert { params: p }, _)) => {
            return Some([p.dx(), p.dy(), p.dz(), p.rx(), p.ry(), p.rz(), p.ds()]);
        }
        Some((_, Some(id))) => options = options.with_operation(id),
        _ => options = options.require_exact_area_match(),
    }
    // Any other method is as good as a translation across one file.
    let transform =
        Transform::from_crs_defs_with_selection_options(&source, &wgs84, options).ok()?;
    let moved = transform.convert((place[0], place[1])).ok()?;
    let [from, to] = [geocentric(&source, place), geocentric(&wgs84, moved.into())];
    Some([
        to[0] - from[0],
        to[1] - from[1],
        to[2] - from[2],
        0.0,
        0.0,
        0.0,
        0.0,
    ])
}

/// Whether the datum has shifts, and `place` lies outside the area of each. PROJ then applies none.
pub fn is_outside_all(datum: u32, place: Point) -> bool {
    let source = proj_core::lookup_datum_epsg(datum)
        .map(|known| CrsDef::Geographic(GeographicCrsDef::new(0, known.with_epsg(datum), "")));
    let Some((source, wgs84)) = source.zip(proj_core::lookup_epsg(4326)) else {
        return false;
    };
    let operations = proj_core::operations_between(&source, &wgs84);
    let mut areas = operations
        .iter()
        .filter(|operation| is_current(operation, &operations))
        .flat_map(|operation| &operation.areas_of_use)
        .peekable();
    areas.peek().is_some() && !areas.any(|area| area.contains_point(Coord::new(place[0], place[1])))
}

/// Whether PROJ, with no grids, would consider one of a datum's `operations`. It passes over one
/// that is superseded, unless that may be by a grid.
fn is_current(operation: &CoordinateOperation, operations: &[CoordinateOperation]) -> bool {
    !operation.deprecated
        && !operation.uses_grids()
        && (!operation.superseded || operations.iter().any(CoordinateOperation::uses_grids))
}

/// In square degrees.
fn size(area: &AreaOfUse) -> f64 {
    (area.east - area.west).rem_euclid(360.000_001) * (area.north - area.south)
}

fn geocentric(system: &CrsDef, place: Point) -> [f64; 3] {
    let (ellipsoid, [longitude, latitude]) =
        (system.datum().ellipsoid(), place.map(f64::to_radians));
    let radius = ellipsoid.n_radius(latitude);
    [
        radius * latitude.cos() * longitude.cos(),
        radius * latitude.cos() * longitude.sin(),
        radius * (1.0 - ellipsoid.e2()) * latitude.sin(),
    ]
}
