//! Finds the links and levels of a document, and where in its text they stand.

use std::ops::Range;

use encoding_rs::{Encoding, UTF_8, WINDOWS_1252};
use quick_xml::events::{BytesStart, Event};
use quick_xml::{Reader, XmlVersion};

use super::{Document, Kind, Link, Target, TileSet};
use crate::format::{Error, Limits, text};

/// What a link takes in memory and in a rewritten document, however short it was.
const BYTES_PER_LINK: u64 = 1024;

impl Document {
    pub fn parse(bytes: &[u8], limits: &Limits) -> Result<Self, Error> {
        text::check_length(bytes.len(), limits)?;
        let text = as_utf8(bytes)?;
        if text.contains('\0') {
            return Err(malformed("it is not text"));
        }
        let mut reader = Reader::from_str(&text);
        reader.config_mut().expand_empty_elements = true;
        let mut scan = Scan {
            text: &text,
            ..Scan::default()
        };
        loop {
            let start = reader.buffer_position() as usize;
            match reader.read_event().map_err(malformed)? {
                Event::Start(element) => scan.open(&element, start)?,
                Event::End(_) => scan.close(reader.buffer_position() as usize),
                Event::Text(words) => scan.words(words.trim_ascii())?,
                Event::CData(_) | Event::GeneralRef(_) if scan.path.is_empty() => {
                    return Err(outside_root());
                }
                Event::Eof => break,
                _ => {}
            }
            limits.check_depth("the nesting of the XML document", scan.path.len())?;
            limits.check_size(
                "the list of links",
                scan.links.len() as u64 * BYTES_PER_LINK,
            )?;
        }
        let Scan {
            kind,
            path,
            links,
            srs,
            ..
        } = scan;
        if let Some(name) = path.last() {
            return Err(malformed(format!("it ends inside <{name}>")));
        }
        let kind = kind.ok_or_else(|| malformed("it has no element"))?;
        Ok(Self {
            kind,
            links,
            srs,
            text,
        })
    }
}

#[derive(Default)]
struct Scan<'a> {
    text: &'a str,
    kind: Option<Kind>,
    /// The names of the elements that are open.
    path: Vec<String>,
    links: Vec<Link>,
    /// The depth of the TileSet that is open, which is then the last of `links`.
    open_set: Option<usize>,
    srs: String,
}

impl Scan<'_> {
    fn open(&mut self, element: &BytesStart, start: usize) -> Result<(), Error> {
        let name = element.local_name().as_ref().to_owned();
        let link = match (self.path.is_empty(), self.kind, name.as_str()) {
            (true, None, root) => {
                let (kind, parent) = root_kind(root)?;
                self.kind = Some(kind);
                parent.map(|key| (key, Target::Parent))
            }
            (true, Some(_), _) => return Err(malformed("it has two root elements")),
            _ if self.open_set.is_some() => None,
            (_, Some(Kind::Services), "TileMapService") => Some(("href", Target::Child)),
            (_, Some(Kind::TileMapService), "TileMap") => Some(("href", Target::Child)),
            (_, Some(Kind::TileMap), "TileSet") => {
                Some(("href", Target::Tiles(self.tile_set(element)?)))
            }
            _ => None,
        };
        self.path.push(name);
        if let Some((key, target)) = link
            && let Some((href, value)) = self.attribute(element, key)?
        {
            if matches!(target, Target::Tiles(_)) {
                self.open_set = Some(self.path.len());
            }
            let element = self.text[..start].trim_end().len()..start;
            self.links.push(Link {
                href,
                target,
                value,
                element,
            });
        }
        Ok(())
    }

    fn words(&mut self, words: &str) -> Result<(), Error> {
        match &self.path[..] {
            [] if !words.is_empty() => return Err(outside_root()),
            [_, name] if name == "SRS" => self.srs += words,
            _ => {}
        }
        Ok(())
    }

    fn close(&mut self, end: usize) {
        if self
            .open_set
            .take_if(|depth| *depth == self.path.len())
            .is_some()
            && let Some(set) = self.links.last_mut()
        {
            set.element.end = end;
        }
        self.path.pop();
    }

    fn tile_set(&self, element: &BytesStart) -> Result<TileSet, Error> {
        let value = |key| Ok::<_, Error>(self.attribute(element, key)?.map(|(value, _)| value));
        let next = match self.links.last().map(|link| link.target) {
            Some(Target::Tiles(previous)) => previous.level.saturating_add(1),
            _ => 0,
        };
        let size = value("units-per-pixel")?.and_then(|size| size.parse::<f64>().ok());
        Ok(TileSet {
            level: value("order")?
                .and_then(|order| order.parse().ok())
                .unwrap_or(next),
            units_per_pixel: size.filter(|size| size.is_finite() && *size > 0.0),
        })
    }

    /// An attribute's value, and where it is written.
    fn attribute(
        &self,
        element: &BytesStart,
        key: &str,
    ) -> Result<Option<(String, Range<usize>)>, Error> {
        let Some(attribute) = element.try_get_attribute(key).map_err(malformed)? else {
            return Ok(None);
        };
        // A reader of a string lends slices of that string.
        let start = attribute.value.as_ptr().addr() - self.text.as_ptr().addr();
        let value = attribute
            .normalized_value(XmlVersion::Implicit1_0)
            .map_err(|cause| {
                malformed(format!(
                    "in `{key}`, where only XML's own entities may stand: {cause}"
                ))
            })?;
        Ok(Some((
            value.trim().to_owned(),
            start..start + attribute.value.len(),
        )))
    }
}

/// The kind of document, and the attribute of its root that leads to its parent.
fn root_kind(name: &str) -> Result<(Kind, Option<&'static str>), Error> {
    match name {
        "Services" => Ok((Kind::Services, None)),
        "TileMapService" => Ok((Kind::TileMapService, Some("services"))),
        "TileMap" => Ok((Kind::TileMap, Some("tilemapservice"))),
        other => Err(malformed(format!(
            "its root is <{other:.40}>, not <Services>, <TileMapService> or <TileMap>"
        ))),
    }
}

/// Decodes the document, and makes its declaration say so. Editors change a file's encoding without
/// touching the declaration, so the bytes count for more than it does.
fn as_utf8(bytes: &[u8]) -> Result<String, Error> {
    let head = String::from_utf8_lossy(&bytes[..bytes.len().min(200)]);
    let declared = encoding_name(&head).and_then(|name| Encoding::for_label(head[name].as_bytes()));
    let fallback = declared
        .map(Encoding::output_encoding)
        .filter(|&encoding| encoding != UTF_8);
    // A stray byte amid UTF-8 is damage, and no reason to read all the rest as a code page.
    let is_partly_utf8 = || bytes.utf8_chunks().any(|chunk| !chunk.valid().is_ascii());
    let text = match (text::decode(bytes), fallback) {
        (Err(_), Some(declared)) => text::decode_or(bytes, declared)?,
        (Err(_), None) if !is_partly_utf8() => text::decode_or(bytes, WINDOWS_1252)?,
        (decoded, _) => decoded?,
    };
    // XML allows nothing before the declaration, and the reader would skip a second mark unseen.
    let mut text = text
        .trim_start_matches(|c: char| c.is_whitespace() || c == '\u{feff}')
        .to_owned();
    if let Some(name) =
        encoding_name(&text).filter(|name| !text[name.clone()].eq_ignore_ascii_case("utf-8"))
    {
        text.replace_range(name, "UTF-8");
    }
    Ok(text)
}

/// Where the XML declaration names an encoding.
fn encoding_name(text: &str) -> Option<Range<usize>> {
    let declaration = &text[..text.find("?>")?];
    let key = declaration
        .find("encoding")
        .filter(|_| declaration.trim_start().starts_with("<?xml "))?;
    let start = key + declaration[key..].find(['"', '\''])? + 1;
    Some(start..start + declaration[start..].find(['"', '\''])?)
}

fn outside_root() -> Error {
    malformed("it has text outside its root element")
}

fn malformed(cause: impl std::fmt::Display) -> Error {
    Error::malformed(format!("not a TMS document: {cause}"))
}
