//! The binary layout of a tile.

use super::{Extension, Header, Mesh, Vertex, extension, malformed};
use crate::format::{Error, Limits};

/// The most vertices that 16-bit indices serve. CesiumJS cannot read a tile of exactly this many.
pub(super) const NARROW_VERTICES: usize = 65_536;

impl Mesh {
    /// Reads an uncompressed tile.
    pub fn decode(bytes: &[u8], limits: &Limits) -> Result<Self, Error> {
        let layout = Layout::read(bytes)?;
        // Indices are held at twice their stored width.
        limits.check_size("the decoded mesh", 2 * bytes.len() as u64)?;
        let [u, v, height] = layout.coordinates.map(undelta);
        let vertices = u.zip(v).zip(height);
        let indices: Vec<u32> = layout.indices().collect();
        Ok(Self {
            header: layout.header,
            vertices: vertices
                .map(|((u, v), height)| Vertex { u, v, height })
                .collect(),
            triangles: indices.as_chunks().0.to_vec(),
            edges: layout.edges.map(|edge| layout.numbers(edge).collect()),
            extensions: (layout.extensions.iter())
                .map(|&(id, data)| Extension {
                    id,
                    data: data.to_vec(),
                })
                .collect(),
        })
    }

    /// Writes the tile as it stands. Vertices that are not in the order of their first use get
    /// wrapped codes, which not every client reads.
    pub fn encode(&self) -> Vec<u8> {
        let width = index_width(self.vertices.len());
        let mut out =
            Vec::with_capacity(256 + 8 * self.vertices.len() + 3 * width * self.triangles.len());
        let header = &self.header;
        out.extend(header.center.iter().flat_map(|x| x.to_le_bytes()));
        out.extend(header.min_height.to_le_bytes());
        out.extend(header.max_height.to_le_bytes());
        out.extend(header.sphere_center.iter().flat_map(|x| x.to_le_bytes()));
        out.extend(header.sphere_radius.to_le_bytes());
        out.extend(header.horizon_point.iter().flat_map(|x| x.to_le_bytes()));

        out.extend((self.vertices.len() as u32).to_le_bytes());
        for axis in 0..3 {
            let mut last = 0;
            for vertex in &self.vertices {
                let value = [vertex.u, vertex.v, vertex.height][axis];
                let delta = value.wrapping_sub(last) as i16;
                out.extend(((delta << 1) ^ (delta >> 15)).to_le_bytes());
                last = value;
            }
        }

        out.resize(out.len().next_multiple_of(width), 0);
        out.extend((self.triangles.len() as u32).to_le_bytes());
        let mut highest = 0u32;
        for &index in self.triangles.as_flattened() {
            out.extend(&highest.wrapping_sub(index).to_le_bytes()[..width]);
            highest += u32::from(index == highest);
        }
        for edge in &self.edges {
            out.extend((edge.len() as u32).to_le_bytes());
            for index in edge {
                out.extend(&index.to_le_bytes()[..width]);
            }
        }
        for Extension { id, data } in &self.extensions {
            extension::append(&mut out, *id, data, u32::to_le_bytes);
        }
        out
    }
}

/// The sections of a tile whose counts, lengths and indices have all been checked.
pub(super) struct Layout<'a> {
    pub header: Header,
    pub vertex_count: usize,
    /// Everything before the extensions.
    pub geometry: &'a [u8],
    pub extensions: Vec<(u8, &'a [u8])>,
    pub is_big_endian: bool,
    coordinates: [&'a [u8]; 3],
    codes: &'a [u8],
    edges: [&'a [u8]; 4],
}

impl<'a> Layout<'a> {
    pub fn read(bytes: &'a [u8]) -> Result<Self, Error> {
        let mut reader = Reader(bytes);
        let header = reader.header()?;
        let vertices = reader.counted("vertices", 6)?;
        let vertex_count = vertices.len() / 6;
        let width = index_width(vertex_count);
        reader.take("the padding", vertices.len() % width)?;
        let codes = reader.counted("triangles", 3 * width)?;
        let mut edges = [&bytes[..0]; 4];
        for edge in &mut edges {
            *edge = reader.counted("edge vertices", width)?;
        }
        let (extensions, is_big_endian) = extension::split(reader.0, vertex_count)?;
        let layout = Self {
            header,
            vertex_count,
            geometry: &bytes[..bytes.len() - reader.0.len()],
            extensions,
            is_big_endian,
            coordinates: [0, 1, 2]
                .map(|axis| &vertices[2 * vertex_count * axis..][..2 * vertex_count]),
            codes,
            edges,
        };
        let on_edges = edges.iter().flat_map(|edge| layout.numbers(edge));
        match layout.indices().chain(on_edges).max() {
            Some(index) if index as usize >= vertex_count => Err(malformed(format!(
                "it refers to vertex {index} and has only {vertex_count}"
            ))),
            _ => Ok(layout),
        }
    }

    pub fn header(bytes: &[u8]) -> Result<Header, Error> {
        Reader(bytes).header()
    }

    fn numbers(&self, bytes: &'a [u8]) -> impl Iterator<Item = u32> + use<'a> {
        let numbers = bytes.chunks_exact(index_width(self.vertex_count));
        numbers.map(|number| match *number {
            [a, b, c, d] => u32::from_le_bytes([a, b, c, d]),
            _ => u16::from_le_bytes([number[0], number[1]]).into(),
        })
    }

    /// Undoes the high-water-mark coding. Some tilers rely on 16-bit codes wrapping around, as
    /// they do in CesiumJS.
    fn indices(&self) -> impl Iterator<Item = u32> + use<'a> {
        let mask = u32::MAX >> (32 - 8 * index_width(self.vertex_count));
        let mut highest = 0u32;
        self.numbers(self.codes).map(move |code| {
            let index = highest.wrapping_sub(code) & mask;
            highest += u32::from(code == 0);
            index
        })
    }
}

fn index_width(vertex_count: usize) -> usize {
    if vertex_count > NARROW_VERTICES { 4 } else { 2 }
}

fn undelta(codes: &[u8]) -> impl Iterator<Item = u16> {
    let mut value = 0u16;
    codes.as_chunks().0.iter().map(move |&code| {
        let code = u16::from_le_bytes(code);
        value = value.wrapping_add((code >> 1) ^ (code & 1).wrapping_neg());
        value
    })
}

struct Reader<'a>(&'a [u8]);

impl<'a> Reader<'a> {
    fn take(&mut self, what: &str, length: usize) -> Result<&'a [u8], Error> {
        (self.0.split_off(..length)).ok_or_else(|| malformed(format!("it ends inside {what}")))
    }

    fn array<const N: usize>(&mut self, what: &str) -> Result<[u8; N], Error> {
        let bytes = self.take(what, N)?;
        Ok(std::array::from_fn(|i| bytes[i]))
    }

    /// A count, and that many items of `size` bytes.
    fn counted(&mut self, what: &str, size: usize) -> Result<&'a [u8], Error> {
        let count = u32::from_le_bytes(self.array("a count")?);
        let left = self.0.len();
        (self.0.split_off(..size.saturating_mul(count as usize))).ok_or_else(|| {
            malformed(format!(
                "it claims {count} {what}, and only {left} bytes follow"
            ))
        })
    }

    fn double(&mut self) -> Result<f64, Error> {
        self.array("the header").map(f64::from_le_bytes)
    }

    fn vector(&mut self) -> Result<[f64; 3], Error> {
        Ok([self.double()?, self.double()?, self.double()?])
    }

    /// Only the heights are checked: real tiles have infinite horizon points, and centres in
    /// other coordinate systems.
    fn header(&mut self) -> Result<Header, Error> {
        let header = Header {
            center: self.vector()?,
            min_height: f32::from_le_bytes(self.array("the header")?),
            max_height: f32::from_le_bytes(self.array("the header")?),
            sphere_center: self.vector()?,
            sphere_radius: self.double()?,
            horizon_point: self.vector()?,
        };
        if !header.height_step().is_finite() {
            return Err(malformed("its lowest or highest height is not a number"));
        }
        Ok(header)
    }
}
