//! The extensions that follow a tile's geometry.

use super::malformed;
use crate::format::Error;

/// No tiler writes an id twice, so there cannot be more.
const MAX_EXTENSIONS: usize = 256;

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Extension {
    pub id: u8,
    pub data: Vec<u8>,
}

impl Extension {
    pub const NORMALS: u8 = 1;
    pub const WATER_MASK: u8 = 2;
    pub const METADATA: u8 = 4;

    /// The metadata extension that holds `json`.
    pub fn metadata(json: &[u8]) -> Self {
        Self {
            id: Self::METADATA,
            data: [&(json.len() as u32).to_le_bytes(), json].concat(),
        }
    }
}

/// Each extension's id and data.
type Sections<'a> = Vec<(u8, &'a [u8])>;

/// Splits what follows the edge lists, and says whether the lengths are big-endian, as in tiles
/// from the time of `vertexnormals`.
pub(super) fn split(bytes: &[u8], vertex_count: usize) -> Result<(Sections<'_>, bool), Error> {
    match split_with(bytes, vertex_count, u32::from_le_bytes) {
        Ok(sections) => Ok((sections, false)),
        Err(error) => (split_with(bytes, vertex_count, u32::from_be_bytes))
            .map(|sections| (sections, true))
            .or(Err(error)),
    }
}

fn split_with(
    mut bytes: &[u8],
    vertex_count: usize,
    order: fn([u8; 4]) -> u32,
) -> Result<Sections<'_>, Error> {
    let mut extensions = Vec::new();
    while let Some((&[id, length @ ..], rest)) = bytes.split_first_chunk::<5>() {
        let length = order(length) as usize;
        let (data, rest) = rest.split_at_checked(length).ok_or_else(|| {
            malformed(format!(
                "extension {id} claims {length} bytes, and only {} follow",
                rest.len()
            ))
        })?;
        let possible = match id {
            Extension::NORMALS => length == 2 * vertex_count,
            Extension::WATER_MASK => length > 0 && length.isqrt().pow(2) == length,
            Extension::METADATA => metadata_json(data).is_some(),
            _ => true,
        };
        if !possible {
            return Err(malformed(format!(
                "extension {id} cannot be {length} bytes long"
            )));
        }
        if extensions.len() == MAX_EXTENSIONS {
            return Err(malformed(format!(
                "it has more than {MAX_EXTENSIONS} extensions"
            )));
        }
        extensions.push((id, data));
        bytes = rest;
    }
    match bytes.len() {
        0 => Ok(extensions),
        stray => Err(malformed(format!(
            "{stray} stray bytes follow its last section"
        ))),
    }
}

/// The JSON inside a metadata extension.
pub(super) fn metadata_json(data: &[u8]) -> Option<&[u8]> {
    let (length, json) = data.split_first_chunk()?;
    json.get(..u32::from_le_bytes(*length) as usize)
}

pub(super) fn append(out: &mut Vec<u8>, id: u8, data: &[u8], order: fn(u32) -> [u8; 4]) {
    out.push(id);
    out.extend(order(data.len() as u32));
    out.extend(data);
}
