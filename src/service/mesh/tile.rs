//! Mesh tiles: one original with all its extensions, cut down for each request.

use std::borrow::Cow;

use bytes::Bytes;
use http::HeaderMap;
use http::header::ACCEPT;
use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::locate::{self, Listing};
use crate::cache::{Content, Found, Received, Validator};
use crate::format::mesh::{self, Address, Contents, ExtensionSet};
use crate::format::{self, Limits};
use crate::http::error::HttpError;
use crate::http::headers;
use crate::http::rope::Rope;
use crate::ladder::{Ladder, Rung, Selected, WithLadder};
use crate::service::{Answer, ServiceRequest, Tile, parameter};

/// Raise it when the same tile gives other rungs than before.
const REVISION: u64 = 3;

const MEDIA_TYPE: &str = "application/vnd.quantized-mesh";

/// The name of the list of extensions, in the query and in `Accept`.
const EXTENSIONS: &str = "extensions";

/// What to ask an upstream for when no layer says what it has.
const ALL_EXTENSIONS: &str = "octvertexnormals-watermask-metadata";

/// A `heightmap-1.0` tile has 65 by 65 heights, a child mask, and a water mask of one byte or
/// of 256 by 256.
const HEIGHTMAP_LENGTHS: [usize; 2] = [65 * 65 * 2 + 2, 65 * 65 * 2 + 1 + 256 * 256];

/// Checking a tile of this length takes less time than a trip to the pool.
const QUICK_LENGTH: usize = 64 << 10;

/// What tells where a route's tiles lie.
#[derive(Clone, Copy)]
pub enum Locator {
    Layer,
    /// Another document, which gives this address or none.
    Given(Option<Address>),
}

struct TileValidator {
    place: Place,
    expected: Expected,
    /// The extensions to ask the upstream for.
    extensions: String,
    /// Whether the tileset advertises normals, so that each tile must have them.
    promises_normals: bool,
    /// Whether the tile's level is one that has metadata.
    may_have_metadata: bool,
    units: [f64; 4],
}

enum Place {
    Known(Address),
    /// A path, whose numbers the tile's header has to confirm.
    Path(String),
    Unknown,
}

#[derive(Clone, Copy, PartialEq)]
enum Expected {
    Mesh,
    Heightmap,
    Either,
}

/// What a request needs to know of a cached tile.
#[derive(Clone, Copy)]
struct Facts {
    level: Option<u8>,
    /// `None` for a heightmap.
    contents: Option<Contents>,
    makes_normals: bool,
    may_have_metadata: bool,
}

struct MeshLadder {
    address: Option<Address>,
    units: [f64; 4],
    whole: ExtensionSet,
    limits: Limits,
    /// Whether the tile lacks the normals that its tileset advertises.
    makes_normals: bool,
}

/// The request's target without its list of extensions, so that all lists share one original.
fn target<'a>(request: &ServiceRequest<'a>) -> Cow<'a, str> {
    if !request.query.contains(EXTENSIONS) {
        return request.target.into();
    }
    match without(request.query, EXTENSIONS) {
        rest if rest.is_empty() => request.path.into(),
        rest => format!("{}?{rest}", request.path).into(),
    }
}

/// A query without the parameter `name`.
fn without(query: &str, name: &str) -> String {
    let is_other = |pair: &&str| pair.split('=').next() != Some(name);
    query
        .split('&')
        .filter(is_other)
        .collect::<Vec<_>>()
        .join("&")
}

/// The tile that a request names.
pub async fn serve(
    request: &ServiceRequest<'_>,
    locator: Locator,
    units: [f64; 4],
) -> Result<Answer, HttpError> {
    let original = async |target: &str| match request.hit(target) {
        Some(found) => found,
        None => Box::pin(fetch(request, target, locator, units)).await,
    };
    let shared = original(&target(request)).await?;
    // Some upstreams read only the query. The client's own request shows whether this one does,
    // and if that fails the shared original is still a tile.
    let lacking = lacking(request, &shared);
    if !lacking.is_empty()
        && let Ok(own) = Box::pin(original(request.target)).await
        && self::lacking(request, &own) != lacking
    {
        return answer(request, own);
    }
    answer(request, shared)
}

/// The extensions that the request's query names and that an original from a web server lacks.
fn lacking(request: &ServiceRequest<'_>, original: &Found) -> ExtensionSet {
    let named = named_in_query(request).filter(|_| request.upstream().is_web(request.target));
    let Some((named, facts)) = named.zip(original.facts::<Facts>()) else {
        return ExtensionSet::default();
    };
    match facts.contents {
        None => ExtensionSet::default(),
        Some(contents) if facts.may_have_metadata => named.without(contents.whole),
        Some(contents) => named
            .without(contents.whole)
            .without(ExtensionSet::named("metadata")),
    }
}

/// An original that memory lacks.
async fn fetch(
    request: &ServiceRequest<'_>,
    target: &str,
    locator: Locator,
    units: [f64; 4],
) -> Result<Found, HttpError> {
    let validator = match locator {
        Locator::Given(address) => {
            TileValidator::new(address.map_or(Place::Unknown, Place::Known), units)
        }
        Locator::Layer => match locate::tile(request, target).await? {
            Some(listing) => TileValidator::listed(&listing, units)?,
            None if request.path.contains(".terrain") => {
                TileValidator::new(Place::Path(request.path.into()), units)
            }
            None => {
                return Err(HttpError::missing(
                    "this route has layer.json, and the tiles that it lists",
                ));
            }
        },
    };
    if let Some(level) = validator.level() {
        request.check_level(level)?;
    }
    request.get(target, || validator).await
}

/// The mesh tile that a request names, for a route that has no `layer.json` and knows the
/// tile's `address` by other means. Without one the tile is not thinned.
pub async fn tile_at(
    request: &ServiceRequest<'_>,
    address: Option<Address>,
    units: Option<[f64; 4]>,
) -> Result<Answer, HttpError> {
    serve(
        request,
        Locator::Given(address),
        units.unwrap_or(mesh::TOLERANCE),
    )
    .await
}

fn answer(request: &ServiceRequest<'_>, found: Found) -> Result<Answer, HttpError> {
    let Some(&facts) = found.facts::<Facts>() else {
        return Ok(Tile::new(found).into());
    };
    facts
        .level
        .map(|level| request.check_level(level))
        .transpose()?;
    let Some(contents) = facts.contents else {
        return Ok(Tile::new(found).into());
    };
    let levels_left = (request.tier.max_level.zip(facts.level)).map(|(last, level)| last - level);
    let tile = Tile {
        selector: contents
            .cut(named(request), facts.makes_normals, levels_left)
            .0,
        vary: Some("Accept"),
        ..Tile::new(found)
    };
    Ok(tile.into())
}

/// The extensions that a request names: in its query like cesium-native, or else in `Accept`.
fn named(request: &ServiceRequest<'_>) -> ExtensionSet {
    if let Some(named) = named_in_query(request) {
        return named;
    }
    // Parsing all of `Accept` would cost every hit, and most name nothing.
    if !(request.headers.get_all(ACCEPT).iter()).any(|line| mentions_extensions(line.as_bytes())) {
        return ExtensionSet::default();
    }
    let mut parameters = (headers::list(request.headers, ACCEPT))
        .flat_map(|member| headers::split(member, ';'))
        .map(headers::parameter);
    let names = parameters.find(|(name, _)| name.eq_ignore_ascii_case(EXTENSIONS));
    names
        .and_then(|(_, names)| names)
        .map_or(ExtensionSet::default(), ExtensionSet::named)
}

fn named_in_query(request: &ServiceRequest<'_>) -> Option<ExtensionSet> {
    if !request.query.contains(EXTENSIONS) {
        return None;
    }
    parameter(request.query, EXTENSIONS).map(|names| ExtensionSet::named(&names))
}

fn mentions_extensions(line: &[u8]) -> bool {
    memchr::memchr_iter(b'=', line).any(|at| {
        line[at.saturating_sub(EXTENSIONS.len())..at].eq_ignore_ascii_case(EXTENSIONS.as_bytes())
    })
}

impl TileValidator {
    fn new(place: Place, units: [f64; 4]) -> Self {
        Self {
            place,
            expected: Expected::Either,
            extensions: ALL_EXTENSIONS.into(),
            promises_normals: false,
            may_have_metadata: true,
            units,
        }
    }

    fn listed(listing: &Listing, units: [f64; 4]) -> Result<Self, HttpError> {
        let layer = &listing.layer;
        let address = (layer.numbering.address(listing.numbers))
            .ok_or_else(|| HttpError::missing("this level has no tile at that column and row"))?;
        let is_plain = |name: &&str| {
            !name.is_empty()
                && name
                    .bytes()
                    .all(|byte| byte.is_ascii_alphanumeric() || byte == b'_')
        };
        let advertised = layer.extensions.iter().map(String::as_str);
        let has_new_name = advertised.clone().any(|name| name == "octvertexnormals");
        let names = advertised
            .filter(is_plain)
            .filter(|&name| name != "vertexnormals" || !has_new_name);
        let extensions = names.collect::<Vec<_>>().join("-");
        Ok(Self {
            place: Place::Known(address),
            may_have_metadata: (layer.metadata_interval)
                .is_none_or(|interval| u64::from(address.level()).is_multiple_of(interval)),
            expected: if layer.is_heightmap {
                Expected::Heightmap
            } else {
                Expected::Mesh
            },
            promises_normals: ExtensionSet::named(&extensions).has_normals(),
            extensions,
            units,
        })
    }

    /// The level, if it is known without the tile.
    fn level(&self) -> Option<u8> {
        match &self.place {
            Place::Known(address) => Some(address.level()),
            Place::Path(path) => mesh::plain_numbers(path)?[0].try_into().ok(),
            Place::Unknown => None,
        }
    }

    fn heightmap(&self, body: &[u8]) -> Result<Content, format::Error> {
        if !HEIGHTMAP_LENGTHS.contains(&body.len()) {
            let [short, long] = HEIGHTMAP_LENGTHS;
            return Err(format::Error::malformed(format!(
                "not a heightmap-1.0 tile: it has {} bytes, not {short} or {long}",
                body.len()
            )));
        }
        let facts = Facts {
            level: self.level(),
            contents: None,
            makes_normals: false,
            may_have_metadata: false,
        };
        Ok(Content::new("application/octet-stream")
            .compressible()
            .with_facts(facts, 0))
    }

    fn mesh(&self, body: &[u8], limits: &Limits) -> Result<Content, format::Error> {
        let mut contents = Contents::read(body, limits)?;
        let address = match &self.place {
            Place::Known(address) => Some(*address),
            Place::Path(path) => mesh::address_in_path(body, path),
            Place::Unknown => None,
        };
        let is_off_earth = address.is_some_and(|address| mesh::is_off_earth(body, address));
        if is_off_earth {
            contents = contents.off_earth();
        }
        let ladder = MeshLadder {
            address,
            units: self.units,
            whole: contents.whole,
            limits: *limits,
            makes_normals: self.promises_normals && !contents.whole.has_normals(),
        };
        let facts = Facts {
            level: address.map(|address| address.level()),
            contents: Some(contents),
            makes_normals: self.promises_normals,
            may_have_metadata: self.may_have_metadata,
        };
        let content = Content::new(MEDIA_TYPE).compressible().with_ladder(ladder);
        Ok(content.with_facts(facts, size_of::<(Facts, MeshLadder)>()))
    }
}

impl Validator for TileValidator {
    fn validate(&self, &Received { body, limits, .. }: &Received) -> Result<Content, HttpError> {
        Ok(match self.expected {
            Expected::Mesh => self.mesh(body, limits)?,
            Expected::Heightmap => self.heightmap(body)?,
            Expected::Either => {
                (self.mesh(body, limits)).or_else(|error| self.heightmap(body).or(Err(error)))?
            }
        })
    }

    fn is_quick(&self, body: &[u8]) -> bool {
        body.len() <= QUICK_LENGTH
    }

    fn prepare(&self, headers: &mut HeaderMap) {
        let wanted = match &self.extensions[..] {
            _ if self.expected == Expected::Heightmap => return,
            "" => MEDIA_TYPE.to_owned(),
            names => format!("{MEDIA_TYPE};{EXTENSIONS}={names}"),
        };
        let accept = format!("{wanted},application/octet-stream;q=0.9,*/*;q=0.01");
        headers.insert(ACCEPT, headers::value(accept));
    }
}

impl Ladder for MeshLadder {
    fn thin(&self, original: &Bytes) -> [Rung; 4] {
        let rejected = |why: String| std::array::from_fn(|_| Rung::Rejected(why.clone()));
        let Some(address) = self.address else {
            return rejected("neither a template nor its header tells its level".into());
        };
        let metres = self.units.map(|units| units * address.unit());
        // Normals that are fitted to the original's shade better than a rung's own triangles.
        let tile = match self.makes_normals {
            true => mesh::filter_extensions(
                original,
                self.whole.with_normals(),
                Some(address),
                &self.limits,
            )
            .map(Bytes::from),
            false => Ok(original.clone()),
        };
        match tile.and_then(|tile| mesh::thin(&tile, address, metres, &self.limits)) {
            Ok(outcomes) => outcomes.map(Rung::from),
            Err(error) => rejected(error.to_string()),
        }
    }

    fn fingerprint(&self) -> u64 {
        let place = self.address.map_or([u32::MAX; 4], |address| {
            let (column, row) = address.column_and_row();
            [
                address.projection() as u32,
                address.level().into(),
                column,
                row,
            ]
        });
        let facts = [
            place.map(u32::to_le_bytes).as_flattened(),
            &[self.makes_normals.into()],
        ]
        .concat();
        xxh3_64_with_seed(&facts, REVISION)
    }

    fn select(&self, selected: &Selected) -> Result<Option<Rope>, format::Error> {
        let tile = selected.tile.to_bytes();
        let cut = mesh::filter_extensions(
            &tile,
            ExtensionSet(selected.selector),
            self.address,
            &self.limits,
        )?;
        Ok((cut != tile).then(|| cut.into()))
    }

    fn keeps_original(&self, cut: u32) -> bool {
        ExtensionSet(cut) == self.whole
    }
}
