//! Cutting a tile's extensions down to what one request names.

use serde_json::Value;

use super::codec::Layout;
use super::{Address, Extension, Mesh, extension, normals, other_body};
use crate::format::{Error, Limits, text};

/// Which extensions a tile goes out with. It fits in a number, to be part of an ETag.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
pub struct ExtensionSet(pub u32);

impl ExtensionSet {
    const NORMALS: u32 = 1;
    const WATER_MASK: u32 = 2;
    const METADATA: u32 = 4;
    /// Ids that the specification lacks. Nothing says which name each has, so they go together.
    const UNKNOWN: u32 = 8;
    /// Clients that ask for normals by their old name read all lengths as big-endian.
    const BIG_ENDIAN: u32 = 16;
    /// From this bit up: the levels of availability to keep, plus one. Zero keeps all.
    const LEVELS: u32 = 5;
    /// Normals that are computed for another body than the Earth. It lies above the levels.
    const OFF_EARTH: u32 = 1 << 16;

    /// Reads a list of names such as `octvertexnormals-watermask`.
    pub fn named(names: &str) -> Self {
        let (mut bits, mut has_old_name) = (0, false);
        for name in names.split(['-', ',']).map(str::trim) {
            match name {
                "octvertexnormals" => bits |= Self::NORMALS,
                "watermask" => bits |= Self::WATER_MASK,
                "metadata" => bits |= Self::METADATA,
                "vertexnormals" => has_old_name = true,
                "" => {}
                _ => bits |= Self::UNKNOWN,
            }
        }
        if has_old_name && bits & Self::NORMALS == 0 {
            bits |= Self::NORMALS | Self::BIG_ENDIAN;
        }
        Self(bits)
    }

    pub fn has_normals(self) -> bool {
        self.has(Self::NORMALS)
    }

    pub fn with_normals(self) -> Self {
        Self(self.0 | Self::NORMALS)
    }

    /// The extensions that this cut has and `other` lacks.
    pub fn without(self, other: Self) -> Self {
        Self(self.0 & !other.0 & (Self::BIG_ENDIAN - 1))
    }

    pub fn is_empty(self) -> bool {
        self.0 == 0
    }

    fn has(self, bits: u32) -> bool {
        self.0 & bits != 0
    }

    fn bit(id: u8) -> u32 {
        match id {
            Extension::NORMALS => Self::NORMALS,
            Extension::WATER_MASK => Self::WATER_MASK,
            Extension::METADATA => Self::METADATA,
            _ => Self::UNKNOWN,
        }
    }
}

/// What a valid tile holds beside its geometry.
#[derive(Debug, Clone, Copy)]
pub struct Contents {
    /// The cut that leaves the tile as it is.
    pub whole: ExtensionSet,
    /// How many levels below the tile its metadata lists as available.
    levels: usize,
    is_off_earth: bool,
}

impl Contents {
    /// Checks every count, index and length of an uncompressed tile.
    pub fn read(tile: &[u8], limits: &Limits) -> Result<Self, Error> {
        let layout = Layout::read(tile)?;
        let mut bits = if layout.is_big_endian {
            ExtensionSet::BIG_ENDIAN
        } else {
            0
        };
        let mut levels = 0;
        for &(id, data) in &layout.extensions {
            bits |= ExtensionSet::bit(id);
            if id == Extension::METADATA {
                levels = levels.max(
                    metadata(data, limits)?["available"]
                        .as_array()
                        .map_or(0, Vec::len),
                );
            }
        }
        Ok(Self {
            whole: ExtensionSet(bits),
            levels,
            is_off_earth: false,
        })
    }

    /// The same contents in a tile of another body, whose computed normals get a cut of their own.
    pub fn off_earth(self) -> Self {
        Self {
            is_off_earth: true,
            ..self
        }
    }

    /// The part of what is `named` that this tile can give. Requests that come to the same
    /// bytes get the same cut.
    pub fn cut(
        &self,
        named: ExtensionSet,
        makes_normals: bool,
        levels_allowed: Option<u8>,
    ) -> ExtensionSet {
        let offered = self.whole.0
            | if makes_normals {
                ExtensionSet::NORMALS
            } else {
                0
            };
        let mut bits = named.0 & offered & !ExtensionSet::BIG_ENDIAN;
        if bits != 0 {
            bits |= named.0 & ExtensionSet::BIG_ENDIAN;
        }
        if self.is_off_earth && ExtensionSet(bits).without(self.whole).has_normals() {
            bits |= ExtensionSet::OFF_EARTH;
        }
        if let Some(allowed) = levels_allowed
            && ExtensionSet(bits).has(ExtensionSet::METADATA)
            && usize::from(allowed) < self.levels
        {
            bits |= (u32::from(allowed) + 1) << ExtensionSet::LEVELS;
        }
        ExtensionSet(bits)
    }
}

/// The `tile` with just the extensions of `cut`. Normals that it lacks are computed, if its
/// `address` is known. The geometry stays byte for byte.
pub fn filter_extensions(
    tile: &[u8],
    cut: ExtensionSet,
    address: Option<Address>,
    limits: &Limits,
) -> Result<Vec<u8>, Error> {
    let layout = Layout::read(tile)?;
    let order = if cut.has(ExtensionSet::BIG_ENDIAN) {
        u32::to_be_bytes
    } else {
        u32::to_le_bytes
    };
    let mut out = layout.geometry.to_vec();
    let lacks_normals = layout
        .extensions
        .iter()
        .all(|&(id, _)| id != Extension::NORMALS);
    if let Some(address) = address.filter(|_| cut.has_normals() && lacks_normals) {
        let mut mesh = Mesh::decode(tile, limits)?;
        // Slopes stay the same if a body is scaled to the Earth's size with its heights.
        if let Some(scale) = other_body(&mesh.header, address) {
            mesh.header.min_height /= scale as f32;
            mesh.header.max_height /= scale as f32;
        }
        let normals = normals::compute(&mesh, &address.frame());
        extension::append(&mut out, Extension::NORMALS, &normals, order);
    }
    for &(id, data) in layout
        .extensions
        .iter()
        .filter(|&&(id, _)| cut.has(ExtensionSet::bit(id)))
    {
        match ((cut.0 & !ExtensionSet::OFF_EARTH) >> ExtensionSet::LEVELS).checked_sub(1) {
            Some(levels) if id == Extension::METADATA => {
                let mut json = metadata(data, limits)?;
                if let Some(Value::Array(available)) = json.get_mut("available") {
                    available.truncate(levels as usize);
                }
                let trimmed = Extension::metadata(json.to_string().as_bytes());
                extension::append(&mut out, id, &trimmed.data, order);
            }
            _ => extension::append(&mut out, id, data, order),
        }
    }
    Ok(out)
}

/// Metadata that is not JSON lists nothing, and harms only a client that asks for it.
fn metadata(data: &[u8], limits: &Limits) -> Result<Value, Error> {
    match text::json(extension::metadata_json(data).unwrap_or_default(), limits) {
        Err(Error::Malformed(_)) => Ok(Value::Null),
        other => other,
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::format::mesh::{Projection, sample};

    fn address() -> Address {
        Address::new(Projection::Geographic, 10, 1635, 705).unwrap()
    }

    fn cut(tile: &[u8], names: &str, levels: Option<u8>) -> Vec<u8> {
        let limits = Limits::default();
        let cut =
            Contents::read(tile, &limits)
                .unwrap()
                .cut(ExtensionSet::named(names), true, levels);
        filter_extensions(tile, cut, Some(address()), &limits).unwrap()
    }

    fn decode(tile: &[u8]) -> Mesh {
        Mesh::decode(tile, &Limits::default()).unwrap()
    }

    #[test]
    fn only_what_is_named_stays() {
        let tile = sample::tile(address(), 5, &[1, 2, 3, 4]);
        for (names, ids) in [
            ("", &[][..]),
            ("watermask", &[2]),
            ("metadata-octvertexnormals", &[1, 4]),
            ("bvh", &[3]),
        ] {
            let kept: Vec<u8> = decode(&cut(&tile, names, None))
                .extensions
                .iter()
                .map(|e| e.id)
                .collect();
            assert_eq!(kept, ids, "{names}");
        }
        assert_eq!(
            cut(&tile, "octvertexnormals-metadata-watermask-bvh", Some(3)),
            tile
        );
    }

    #[test]
    fn the_old_name_for_normals_gets_big_endian_lengths_and_the_new_one_undoes_them() {
        let tile = sample::tile(address(), 2, &[1]);
        let old = cut(&tile, "vertexnormals", None);
        assert_eq!(old[old.len() - 13..][..5], [1, 0, 0, 0, 8]);
        assert_eq!(
            Contents::read(&old, &Limits::default()).unwrap().whole,
            ExtensionSet::named("vertexnormals")
        );
        assert_eq!(cut(&old, "vertexnormals-octvertexnormals", None), tile);
    }

    #[test]
    fn availability_ends_at_the_level_allowed() {
        let tile = sample::tile(address(), 2, &[4]);
        for (allowed, left) in [(0, 0), (2, 2), (9, 3)] {
            let mesh = decode(&cut(&tile, "metadata", Some(allowed)));
            let json = metadata(mesh.extension(4).unwrap(), &Limits::default()).unwrap();
            assert_eq!(json["available"].as_array().unwrap().len(), left);
        }
    }

    #[test]
    fn computed_normals_are_as_steep_as_the_slopes_are_on_their_body() {
        let tile = sample::tile(address(), 9, &[]);
        let mut taller = decode(&tile);
        taller.header.min_height *= 4.0;
        taller.header.max_height *= 4.0;
        let normals = |tile: &[u8]| {
            decode(&cut(tile, "octvertexnormals", None))
                .extensions
                .remove(0)
                .data
        };
        let on_small_body = normals(&sample::on_body(&tile, 6_378_137.0 / 4.0));
        let is_like = |other: Vec<u8>| {
            on_small_body
                .iter()
                .zip(other)
                .all(|(a, b)| a.abs_diff(b) <= 1)
        };
        assert!(is_like(normals(&taller.encode())));
        assert!(!is_like(normals(&tile)));
    }

    #[test]
    fn computed_normals_agree_with_those_from_the_grid() {
        let from_grid = decode(&sample::tile(address(), 33, &[1]));
        let computed = decode(&cut(
            &sample::tile(address(), 33, &[]),
            "octvertexnormals",
            None,
        ));
        let pairs = from_grid
            .extension(1)
            .unwrap()
            .iter()
            .zip(computed.extension(1).unwrap());
        let apart: usize = pairs.map(|(a, b)| usize::from(a.abs_diff(*b))).sum();
        assert!(apart < 2 * 2 * from_grid.vertices.len(), "{apart}");
    }
}
