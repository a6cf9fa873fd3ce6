//! The reply for a tile that is at hand.

use std::fmt::Write;
use std::time::Duration;

use http::header::{
    ACCEPT_RANGES, AGE, CACHE_CONTROL, CONTENT_LENGTH, CONTENT_TYPE, ETAG, IF_MATCH,
    IF_MODIFIED_SINCE, IF_NONE_MATCH, LAST_MODIFIED, RANGE, VARY,
};
use http::{HeaderMap, HeaderName, HeaderValue, Method, StatusCode};

use super::conditions::{self, Codings};
use super::lifetime::{Control, Lifetime};
use super::reply::{Lane, Reply, coding_header};
use super::rungs::Offer;
use super::{RequestContext, cors, prefetch};
use crate::cache::CacheStatus;
use crate::http::coding::Coding;
use crate::http::error::{Cause, HttpError};
use crate::http::headers;
use crate::http::headers::{CACHE_STATUS, TERRAIN_DETAIL};
use crate::ladder::{Allowed, ETag, Quality, Rungs, Variant, Versions};
use crate::service::Tile;
use crate::tier::Subject;

/// Room for the headers of a usual reply, so that its map does not grow.
const HEADERS: usize = 16;

pub async fn reply(context: &RequestContext<'_>, tile: Tile) -> Result<Reply, HttpError> {
    let (maker, original, request) = (
        &context.route.rungs,
        &tile.found.entry.original,
        &context.head.headers,
    );
    let version = Versions::new(
        original.version ^ maker.ladder_hash,
        Rungs::of(original).fingerprint(),
    );
    check_preconditions(context, version)?;
    let codings = Codings::read(request);
    let coding = if original.content.compressible {
        codings.best()
    } else {
        Coding::Identity
    };
    let rungs = Offer {
        context,
        rungs: Rungs::of(original).for_selector(tile.selector),
        selector: tile.selector,
        coding,
        link: context.link(),
    };
    let allowed = Allowed::new(context.tier, context.preference(version), tile.held);
    let whole = maker.variant(rungs.rungs, rungs.key(0)).await?;

    let held = held(context, &tile, version, codings, allowed);
    let describe = |variant: &Variant, sent: u8| {
        let is_thinned = sent > 0 || stated_rung(&tile, variant) > 0;
        let thinned = is_thinned.then(|| rungs.thinned_lifetime(sent, allowed, &whole));
        describe(context, &tile, variant, &whole, version, thinned)
    };

    let variant = match held {
        None => rungs.choose(allowed, &whole).await?,
        Some(held) => match Box::pin(rungs.climb(held.rung, allowed, &whole)).await? {
            Some(finer) => finer,
            None => {
                let variant = Box::pin(rungs.get(held.rung, &whole)).await?;
                let mut reply = describe(&variant, held.rung).not_modified();
                if request.contains_key(IF_NONE_MATCH) && request[IF_NONE_MATCH] != "*" {
                    reply.headers.insert(ETAG, held.header());
                }
                // With the pool full, the held rung cannot be described. The client keeps the `Terrain-Detail` that it has.
                if variant.key.rung != held.rung {
                    reply.headers.remove(TERRAIN_DETAIL);
                }
                return Ok(reply);
            }
        },
    };
    let mut reply = describe(&variant, variant.key.rung);
    // A client that names a finer rung than it holds is waiting for it.
    let is_upgrade = held.is_some_and(|held| held.rung <= allowed.coarsest);
    if context.address.refine || is_upgrade {
        reply.lane = Lane::Background(rungs.link.map(|link| link.rate));
        context.metrics.count_refined(variant.body.len() as u64);
    } else if rungs.rungs.subject() == Subject::Picture {
        reply.lane = Lane::Picture;
    }
    if context.route.config.prefetch && variant.key.rung > allowed.finest {
        prefetch::children(context);
    }
    if context.head.method == Method::HEAD || context.has(RANGE) {
        reply
            .headers
            .insert(ACCEPT_RANGES, HeaderValue::from_static("bytes"));
        reply.wire_size = None;
        reply = reply.ranged(context.head);
    }
    if context.head.method == Method::GET && reply.status == StatusCode::OK {
        let saved = whole.body.len().saturating_sub(variant.body.len());
        context.metrics.count_tile(
            reply.rung.unwrap_or(0),
            saved as u64,
            rungs.rungs.ladder(),
            variant.key.rung,
        );
    }
    Ok(reply)
}

fn check_preconditions(context: &RequestContext, version: Versions) -> Result<(), HttpError> {
    let is_current =
        |tag: &str| tag == "*" || ETag::parse(tag).is_some_and(|tag| version.is_current(&tag));
    let request = &context.head.headers;
    let matches = !context.has(IF_MATCH) || headers::list(request, IF_MATCH).any(is_current);
    if matches && context.address.of.as_deref().is_none_or(is_current) {
        return Ok(());
    }
    Err(HttpError::new(
        StatusCode::PRECONDITION_FAILED,
        Cause::Request,
        "the tile has changed since that ETag; fetch it anew",
    ))
}

/// The finest copy of the current version that the client says it has.
fn held(
    context: &RequestContext,
    tile: &Tile,
    version: Versions,
    codings: Codings,
    allowed: Allowed,
) -> Option<ETag> {
    if context.is_plain {
        return None;
    }
    let request = &context.head.headers;
    let finest = ETag {
        version: version.of(allowed.finest),
        rung: allowed.finest,
        coding: Coding::Identity,
        selector: tile.selector,
    };
    if !request.contains_key(IF_NONE_MATCH) {
        // A date names no rung. Only rung 0 goes out with one.
        let reply = &tile.found.head().headers;
        let dated = request.contains_key(IF_MODIFIED_SINCE)
            && allowed.finest == 0
            && Rungs::of(&tile.found.entry.original).inherited().is_none()
            && reply.contains_key(LAST_MODIFIED);
        return (dated && conditions::is_not_modified(request, reply)).then_some(finest);
    }
    let tags = headers::list(request, IF_NONE_MATCH).filter_map(|tag| {
        if tag == "*" {
            Some(finest)
        } else {
            ETag::parse(tag)
        }
    });
    tags.filter(|tag| {
        version.is_current(tag) && tag.selector == tile.selector && codings.accept(tag.coding)
    })
    .min_by_key(|tag| tag.rung)
}

/// The rung that a reply names. A tile from another terrapace may have been thinned there.
fn stated_rung(tile: &Tile, variant: &Variant) -> u8 {
    let inherited = Rungs::of(&tile.found.entry.original).inherited();
    inherited.map_or(variant.key.rung, |(rung, _)| rung)
}

/// The headers of a usual hit on one variant. Copying a map costs a fraction of filling one.
#[derive(Clone)]
struct UsualHead {
    fields: HeaderMap,
    control: Control,
    /// Of all fields but `Age`.
    wire_size: usize,
}

fn describe(
    context: &RequestContext,
    tile: &Tile,
    variant: &Variant,
    whole: &Variant,
    version: Versions,
    thinned: Option<Duration>,
) -> Reply {
    let lifetime = Lifetime::new(context, tile.found.head(), thinned);
    let make = || {
        let tag = ETag {
            version: version.of(variant.key.rung),
            rung: variant.key.rung,
            coding: variant.coding,
            selector: tile.selector,
        };
        let mut fields = HeaderMap::with_capacity(HEADERS);
        fields.extend(lasting_headers(tile, variant, whole, tag));
        fields.insert(CACHE_CONTROL, lifetime.control.header());
        fields.insert(CACHE_STATUS, CacheStatus::Hit.header());
        cors::allow_anyone(&mut fields);
        let wire_size = headers::wire_size(&fields);
        if thinned.is_none() {
            // It holds the place, so that no copy has to grow.
            fields.insert(AGE, HeaderValue::from_static("0"));
        }
        UsualHead {
            fields,
            control: lifetime.control,
            wire_size,
        }
    };
    let kept = variant.head.get_or_init(|| Box::new(make()));
    let UsualHead {
        mut fields,
        control,
        wire_size,
    } = kept.downcast_ref().cloned().unwrap_or_else(make);
    let mut age_size = lifetime.state(context, &mut fields, Some(control));
    if tile.found.status != CacheStatus::Hit {
        fields.insert(CACHE_STATUS, tile.found.status.header());
        age_size = None;
    }
    Reply {
        rung: Some(stated_rung(tile, variant)),
        cache: Some(tile.found.status),
        allows_anyone: true,
        wire_size: age_size.map(|age_size| wire_size + age_size),
        ..Reply::new(StatusCode::OK, fields, variant.body.clone())
    }
}

/// The headers that are the same in every reply with this body.
fn lasting_headers(
    tile: &Tile,
    variant: &Variant,
    whole: &Variant,
    tag: ETag,
) -> impl Iterator<Item = (HeaderName, HeaderValue)> + use<> {
    let (upstream, original) = (&tile.found.head().headers, &tile.found.entry.original);
    let own_type = Rungs::of(original)
        .ladder()
        .filter(|_| tag.rung > 0)
        .and_then(|ladder| ladder.media_type(&variant.body));
    let media_type = (own_type.map(HeaderValue::from_static))
        .or(original.content.media_type.clone())
        .or(upstream.get(CONTENT_TYPE).cloned());
    let (detail, is_original) = match Rungs::of(original).inherited() {
        Some((_, detail)) => (detail.clone(), false),
        None => (
            detail(tag.rung, variant.quality, Some(whole.body.len() as u64)),
            tag.rung == 0,
        ),
    };
    let codings = original.content.compressible.then_some("Accept-Encoding");
    let vary: Vec<_> = tile
        .vary
        .into_iter()
        .chain(codings)
        .chain(
            headers::list(upstream, VARY)
                .filter(|name| !name.eq_ignore_ascii_case("accept-encoding") && *name != "*"),
        )
        .collect();
    let fields = [
        media_type.map(|media_type| (CONTENT_TYPE, media_type)),
        coding_header(variant.coding),
        Some((CONTENT_LENGTH, variant.body.len().into())),
        Some((ETAG, tag.header())),
        Some((TERRAIN_DETAIL, detail)),
        upstream
            .get(LAST_MODIFIED)
            .filter(|_| is_original)
            .map(|date| (LAST_MODIFIED, date.clone())),
        (!vary.is_empty()).then(|| (VARY, headers::value(vary.join(", ")))),
    ];
    fields.into_iter().flatten()
}

/// The value of `Terrain-Detail`. The error is rounded up, so that it stays a bound.
pub fn detail(rung: u8, quality: Quality, original: Option<u64>) -> HeaderValue {
    let mut text = format!("rung={rung}");
    if let Quality::MaxError(error) = quality
        && error.is_finite()
    {
        // A structured field has at most three decimals.
        let _ = write!(text, ", max-error={}", (error * 1000.0).ceil() / 1000.0);
    }
    if let Quality::Psnr(decibels) = quality {
        let _ = write!(text, ", psnr={decibels:.1}");
    }
    if let Some(original) = original {
        let _ = write!(text, ", original={original}");
    }
    headers::value(text)
}
