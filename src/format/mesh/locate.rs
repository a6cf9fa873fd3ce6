//! Which tile a URL names, and where a tile without a `layer.json` lies.

use std::f64::consts::PI;

use super::address::EQUATORIAL_RADIUS;
use super::codec::Layout;
use super::{Address, Header, MAX, Numbering, Projection, math};

/// The level, column and row in a path and query that were made from `template`. Parameters
/// that hold none of the three do not matter.
pub fn match_template(template: &str, target: &str) -> Option<[u32; 3]> {
    let split = |url| str::split_once(url, '?').unwrap_or((url, ""));
    let ((path_pattern, patterns), (path, query)) = (split(template), split(target));
    let mut numbers = [None; 3];
    match_text(path_pattern, path, &mut numbers)?;
    for pattern in patterns.split('&').filter(|pattern| pattern.contains('{')) {
        let mut pairs = query.split('&');
        let matched = pairs.find_map(|pair| {
            let mut found = numbers;
            match_text(pattern, pair, &mut found).map(|()| found)
        });
        numbers = matched.unwrap_or(numbers);
    }
    Some([numbers[0]?, numbers[1]?, numbers[2]?])
}

fn match_text(mut pattern: &str, mut text: &str, numbers: &mut [Option<u32>; 3]) -> Option<()> {
    while let Some((literal, rest)) = pattern.split_once('{') {
        let (name, rest) = rest.split_once('}')?;
        text = text.strip_prefix(literal)?;
        let slot = match name {
            "z" | "level" => Some(0),
            "x" => Some(1),
            "y" => Some(2),
            _ => None,
        };
        let end = match (slot, rest.split('{').next()) {
            (Some(_), _) => text
                .find(|c: char| !c.is_ascii_digit())
                .unwrap_or(text.len()),
            (None, None | Some("")) => text.len(),
            (None, Some(following)) => text.find(following)?,
        };
        if let Some(slot) = slot {
            numbers[slot] = Some(text[..end].parse().ok()?);
        }
        (pattern, text) = (rest, &text[end..]);
    }
    (pattern == text).then_some(())
}

/// The last three numbers in a row that could be a level, a column and a row, as in
/// `9/759/335.terrain` or `9_759_335.terrain`.
pub fn numbers_in(path: &str) -> Option<[u32; 3]> {
    let words = path.split(['/', '\\', '_', '-', '.']);
    let numbers: Vec<Option<u32>> = words.map(|word| word.parse().ok()).collect();
    numbers.array_windows().rev().find_map(|&[level, x, y]| {
        let numbers = [level?, x?, y?];
        NUMBERINGS[0].address(numbers).map(|_| numbers)
    })
}

const NUMBERINGS: [Numbering; 4] = {
    const fn numbering(projection: Projection, rows_from_north: bool) -> Numbering {
        Numbering {
            projection,
            rows_from_north,
        }
    }
    [
        numbering(Projection::Geographic, false),
        numbering(Projection::Mercator, false),
        numbering(Projection::Geographic, true),
        numbering(Projection::Mercator, true),
    ]
};

/// The address that `numbers` stand for, going by the centre in the tile's header. Failing that,
/// by the format's defaults.
pub fn address_by_header(tile: &[u8], numbers: [u32; 3]) -> Option<Address> {
    let header = Layout::header(tile).ok()?;
    let mut addresses = NUMBERINGS
        .iter()
        .filter_map(|numbering| numbering.address(numbers));
    let default = addresses.clone().next();
    addresses
        .find(|address| is_centred(&header, *address))
        .or(default)
}

fn is_centred(header: &Header, address: Address) -> bool {
    let (middle, (x, y)) = (f64::from(MAX) / 2.0, address.column_and_row());
    let height = header.metres(MAX / 2);
    let side = PI / f64::from(1u32 << address.level());
    let off = math::sub(
        header.center,
        address.frame().position(middle, middle, height),
    );
    let relief = f64::from(header.max_height - header.min_height).abs();
    // Some tilers write the centre in Web Mercator metres.
    let is_at = |metres: f64, tile: u32| {
        ((metres / EQUATORIAL_RADIUS + PI) / (2.0 * side)).floor() == f64::from(tile)
    };
    math::length(off) < side * EQUATORIAL_RADIUS / 2.0 + relief
        || address.projection() == Projection::Mercator
            && is_at(header.center[0], x)
            && is_at(header.center[1], y)
}

/// The tile in EPSG:4326 at the centre in `header`: at `level`, or else at the one whose tiles
/// are about as large as the header's sphere.
pub fn estimate_address(header: &Header, level: Option<u8>) -> Option<Address> {
    let [x, y, z] = header.center;
    let (longitude, latitude) = (y.atan2(x), (z / (1.0 - 0.006_694_38)).atan2(x.hypot(y)));
    let level = level.or_else(|| {
        let root = PI * EQUATORIAL_RADIUS / 2.0 * latitude.cos().hypot(1.0);
        let level = (root / header.sphere_radius).log2().round();
        // A root tile is a hemisphere, whose sphere is much smaller than its sides suggest.
        let level = if header.sphere_radius > 0.95 * EQUATORIAL_RADIUS {
            0.0
        } else {
            level
        };
        let is_on_earth = math::length(header.center) < 1.01 * EQUATORIAL_RADIUS
            && math::length(header.center) > 0.9 * EQUATORIAL_RADIUS - header.sphere_radius;
        (is_on_earth && level >= 0.0).then_some(level as u8)
    })?;
    let tile = |angle: f64| (angle / PI * 2f64.powi(level.into()) * (1.0 - 1e-12)) as u32;
    Address::new(
        Projection::Geographic,
        level,
        tile(longitude + PI),
        tile(latitude + PI / 2.0),
    )
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::format::Limits;
    use crate::format::mesh::{Mesh, sample};

    #[test]
    fn templates_give_back_their_numbers() {
        for (template, target, numbers) in [
            (
                "/{z}/{x}/{y}.terrain?v={version}",
                "/3/12/5.terrain",
                Some([3, 12, 5]),
            ),
            (
                "/{version}/{level}-{y}-{x}",
                "/1.2.0/3-5-12?token=t",
                Some([3, 12, 5]),
            ),
            (
                "/tile?x={x}&y={y}&z={z}",
                "/tile?z=3&y=5&x=12",
                Some([3, 12, 5]),
            ),
            ("/tile?x={x}&y={y}&z={z}", "/tile?z=3&y=5", None),
            ("/a/{z}/{x}/{y}.terrain", "/b/3/12/5.terrain", None),
            ("/{z}/{x}/{y}.terrain", "/3/12/99999999999.terrain", None),
            ("/{z}/{x}/{y", "/3/12/5", None),
        ] {
            assert_eq!(
                match_template(template, target),
                numbers,
                "{template} {target}"
            );
        }
    }

    #[test]
    fn a_header_tells_projection_rows_and_level() {
        for numbering in NUMBERINGS {
            let address = numbering.address([10, 164, 647]).unwrap();
            let tile = sample::tile(address, 3, &[]);
            assert_eq!(address_by_header(&tile, [10, 164, 647]), Some(address));
        }
        for numbers in [[0, 1, 0], [1, 2, 1], [4, 3, 14], [13, 13087, 5639]] {
            let address = NUMBERINGS[0].address(numbers);
            let mesh = Mesh::decode(&sample::tile(address.unwrap(), 9, &[]), &Limits::default());
            assert_eq!(estimate_address(&mesh.unwrap().header, None), address);
        }
    }

    #[test]
    fn a_centre_in_mercator_metres_is_understood() {
        let address = NUMBERINGS[1].address([10, 164, 647]).unwrap();
        let mut mesh = Mesh::decode(&sample::tile(address, 2, &[]), &Limits::default()).unwrap();
        mesh.header.center = [-13_599_676.0, 5_302_895.0, 1900.0];
        assert_eq!(
            address_by_header(&mesh.encode(), [10, 164, 647]),
            Some(address)
        );
    }
}
