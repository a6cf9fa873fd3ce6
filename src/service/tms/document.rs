//! Finding a document, and turning its links toward the proxy.

use std::sync::Arc;

use super::XML;

use crate::cache::{Content, Found, Received, RouteCache, Validator};
use crate::format::image::Image;
use crate::format::text;
use crate::format::tms::{self, Link, Target};
use crate::http::error::HttpError;
use crate::service::{Answer, Document, ServiceRequest, Tile, candidates, raster};
use crate::source::{Upstream, split_target};

/// What stands for a folder on a server of plain files. gdal2tiles writes the first.
const INDEXES: [&str; 2] = ["tilemapresource.xml", "index.xml"];

/// A document whose links are targets of the route.
pub struct Linked(pub tms::Document);

struct DocumentValidator {
    route_cache: Arc<RouteCache>,
    target: String,
}

/// `learn` is shown the document as the upstream has it.
pub async fn answer(
    request: &ServiceRequest<'_>,
    learn: impl Fn(&tms::Document),
) -> Result<Answer, HttpError> {
    let found = find(request, request.path).await?;
    let Some(Linked(document)) = found.facts() else {
        return Ok(Tile::new(found).into());
    };
    learn(document);
    let terms = (request.links.absolute(""), request.tier.max_level);
    let document = Document::rewritten(XML, &found, terms, |found, (root, max_level), _| {
        let rewrite = |Linked(document): &Linked| {
            document.rewrite(max_level, |link| format!("{root}{}", link.href))
        };
        Ok(found.facts().map(rewrite).unwrap_or_default().into())
    });
    Ok(document.into())
}

/// The document at `path`, with [`Linked`] as its facts, or an image such as a logo.
pub async fn find(request: &ServiceRequest<'_>, path: &str) -> Result<Found, HttpError> {
    let targets = candidates::with_query(paths(request.upstream(), path), request);
    let validator = |target: &str| DocumentValidator {
        route_cache: request.route_cache.clone(),
        target: target.to_owned(),
    };
    Ok(candidates::first(request, &targets, validator).await?.1)
}

/// Where the upstream may keep the document for `path`, the likeliest first.
pub fn paths(upstream: &Upstream, path: &str) -> Vec<String> {
    let folder = path.trim_end_matches('/');
    let extension = folder
        .rsplit('/')
        .next()
        .and_then(|name| name.rsplit_once('.'));
    let indexes = INDEXES.iter().map(|index| format!("{folder}/{index}"));
    match &upstream.document {
        Some(document) if folder.is_empty() => vec![document.clone()],
        _ if extension.is_some_and(|(_, extension)| extension.starts_with(char::is_alphabetic)) => {
            vec![path.to_owned()]
        }
        // A folder's own answer would be the `index.html` of some viewer.
        _ if upstream.is_folder => indexes
            .chain(
                [folder.to_owned()]
                    .into_iter()
                    .filter(|path| !path.is_empty()),
            )
            .collect(),
        _ if folder.is_empty() => [String::new(), "/".into()]
            .into_iter()
            .chain(indexes)
            .collect(),
        _ => [path.to_owned()].into_iter().chain(indexes).collect(),
    }
}

impl DocumentValidator {
    fn resolve(&self, link: &Link) -> String {
        let (upstream, path) = (&self.route_cache.upstream, split_target(&self.target).0);
        // An upstream that was named without its last slash still means links to lie below it.
        let below = || upstream.follow("/", &link.href).filter(|_| path.is_empty());
        let inside = upstream.follow(path, &link.href).or_else(below);
        match link.target {
            // gdal2tiles names tms.osgeo.org here, and GDAL may append tile addresses to it.
            Target::Parent => inside
                .unwrap_or_else(|| format!("{}/", path.rsplit_once('/').unwrap_or_default().0)),
            Target::Child => inside.unwrap_or_else(|| upstream.capture(path, &link.href)),
            // GDAL passes over a first link that does not end in `/0`.
            Target::Tiles(_) => inside
                .unwrap_or_else(|| upstream.capture(path, &link.href))
                .trim_end_matches('/')
                .to_owned(),
        }
    }
}

impl Validator for DocumentValidator {
    fn validate(&self, received: &Received) -> Result<Content, HttpError> {
        if let Some(image) = Image::sniff(received.body) {
            return Ok(raster::whole(image, received.body)?);
        }
        let mut document = tms::Document::parse(received.body, received.limits)?;
        let mut linked = 0;
        for link in &mut document.links {
            // A link that was relative now repeats the path that was asked for, however long.
            link.href = self.resolve(link);
            linked += size_of::<Link>() + link.href.len();
            text::check_length(linked, received.limits)?;
        }
        let weight = 2 * received.body.len() + linked;
        Ok(Content::new(XML).with_facts(Linked(document), weight))
    }
}
