//! Tilemaps: the exact window that was asked for, put together from cached pieces.

use std::time::Duration;

use futures_util::future::join_all;
use http::StatusCode;

use super::{Esri, JSON, numbers, refuse_fault, root, shared_target};
use crate::cache::{Content, Found, Received, Validator};
use crate::format::esri::{Fault, Root, Tilemap, Window};
use crate::http::error::{Cause, HttpError};
use crate::service::{Answer, Document, ServiceRequest};

/// How long clients keep a map that follows from their tier alone.
const OWN_LIFETIME: Duration = Duration::from_secs(300);
/// Enough for the largest window from an upstream that answers only 8 by 8 tiles at a time.
const MAX_PIECES: usize = 4096;
/// The upstream's word that a bundle is empty.
const EMPTY: StatusCode = StatusCode::UNPROCESSABLE_ENTITY;

/// Keeps a [`Tilemap`] as its facts.
struct PieceValidator(Window);

impl Esri {
    pub(super) async fn tilemap(
        &self,
        request: &ServiceRequest<'_>,
        path: &str,
    ) -> Result<Answer, HttpError> {
        let (level, window) = parse(path, request.limits().tilemap)?;
        let (mut map, sources) = match request.check_level(level) {
            Ok(()) => self.truth(request, level, window).await?,
            Err(_) => (Tilemap::from_fn(window, |_, _| false), Vec::new()),
        };
        if self.safe_tilemaps {
            map.make_safe_for_cesium();
        }
        let lifetime = if sources.is_empty() {
            OWN_LIFETIME
        } else {
            Duration::MAX
        };
        Ok(sources
            .iter()
            .fold(
                Document::new(JSON, map.to_json(), lifetime),
                Document::and_source,
            )
            .into())
    }

    /// The upstream's map, and what it was made from.
    async fn truth(
        &self,
        request: &ServiceRequest<'_>,
        level: u8,
        window: Window,
    ) -> Result<(Tilemap, Vec<Found>), HttpError> {
        // With the tag at hand, the tiles that this map shows as absent will cost no request at all.
        let (found, ()) = tokio::join!(root::find(request), self.missing.learn_once(request));
        match found.as_ref().ok().and_then(Found::facts::<Root>) {
            // Without a tilemap, clients take every tile of a listed level to exist. So does ours.
            Some(root) if !root.has_tilemap => {
                let listed = root.levels().any(|listed| listed == level);
                Ok((Tilemap::from_fn(window, |_, _| listed), vec![found?]))
            }
            root => stitch(request, root, level, window).await,
        }
    }
}

/// For how long cached pieces show the tile as absent, if they do.
pub fn known_absent(
    request: &ServiceRequest,
    level: u8,
    row: u64,
    column: u64,
) -> Option<Duration> {
    let cell = Window::cell(row, column);
    let mut piece = cell.pieces(level).pop()?;
    loop {
        let found = request.peek(&target(request, level, piece))?;
        let map = found.facts::<Tilemap>()?;
        match map.exists(row, column) {
            Some(exists) => {
                return (!exists).then(|| found.head().freshness.remaining(request.now));
            }
            None => {
                piece = piece
                    .beyond(map.window())
                    .find(|rest| rest.overlap(cell).is_some())?
            }
        }
    }
}

fn parse(path: &str, limit: u32) -> Result<(u8, Window), HttpError> {
    let usage = || {
        HttpError::bad_request(
            "a tilemap is tilemap/LEVEL/ROW/COLUMN/WIDTH/HEIGHT, and holds at least one tile",
        )
    };
    let [level, top, left, width, height] =
        numbers::<u32, 5>(path).ok_or_else(usage)?.map(u64::from);
    if width.max(height) > limit.into() {
        return Err(HttpError::limit(
            StatusCode::BAD_REQUEST,
            "the tilemap's window",
            "tilemap",
            limit,
        ));
    }
    let level = u8::try_from(level)
        .ok()
        .filter(|_| width.min(height) > 0)
        .ok_or_else(usage)?;
    Ok((
        level,
        Window {
            top,
            left,
            width,
            height,
        },
    ))
}

/// Asks for each piece, and then for whatever an adjusted reply left out of its piece.
async fn stitch(
    request: &ServiceRequest<'_>,
    root: Option<&Root>,
    level: u8,
    window: Window,
) -> Result<(Tilemap, Vec<Found>), HttpError> {
    let (mut sources, mut listed) = (Vec::new(), Vec::new());
    let (mut wanted, mut asked) = (window.pieces(level), 0);
    while !wanted.is_empty() {
        asked += wanted.len();
        if asked > MAX_PIECES {
            return Err(HttpError::upstream(
                "the upstream answers tilemaps in pieces that are too small to put together",
            ));
        }
        let fetch = async |&piece: &Window| {
            (
                piece,
                request
                    .find(&target(request, level, piece), || PieceValidator(piece))
                    .await,
            )
        };
        let replies = join_all(wanted.iter().map(fetch)).await;
        wanted.clear();
        for (piece, reply) in replies {
            let found = match reply {
                Err(failure) if is_past_the_edge(&failure, root, level, piece) => continue,
                reply => reply?,
            };
            if let Some(part) = found.facts::<Tilemap>() {
                wanted.extend(
                    piece
                        .beyond(part.window())
                        .filter(|rest| rest.overlap(window).is_some()),
                );
            } else if request.upstream().is_folder {
                let part = piece.overlap(window).unwrap_or(piece);
                listed.push(list_folder(request, level, part).await?);
            } else if root.is_none() {
                // A 404 means an empty bundle only from a service that is known to have tilemaps.
                return Err(HttpError::upstream(
                    "the upstream has neither a root nor this tilemap",
                ));
            }
            sources.push((piece, found));
        }
    }
    // Only now, so that requests which wait for the upstream hold no map.
    let mut map = Tilemap::from_fn(window, |_, _| false);
    let fetched = (sources.iter()).filter_map(|(piece, found)| Some((found.facts()?, *piece)));
    for (part, piece) in fetched.chain(listed.iter().map(|part| (part, part.window()))) {
        map.copy_from(part, piece);
    }
    Ok((map, sources.into_iter().map(|(_, found)| found).collect()))
}

/// Past the extent the root tells the truth, however a server objects and even if it is down.
fn is_past_the_edge(failure: &HttpError, root: Option<&Root>, level: u8, piece: Window) -> bool {
    let about_access =
        failure.cause == Cause::Refused && !matches!(failure.status.as_u16(), 400 | 404);
    !about_access && root.is_some_and(|root| root.is_past_extent(level, piece.top, piece.left))
}

/// A folder without the tilemap's file still knows which tiles it has.
async fn list_folder(
    request: &ServiceRequest<'_>,
    level: u8,
    window: Window,
) -> Result<Tilemap, HttpError> {
    let mut present = std::collections::HashSet::new();
    let columns = window.left..window.left + window.width;
    for row in window.top..window.top + window.height {
        let names = request
            .upstream()
            .list(&format!("/tile/{level}/{row}"))
            .await?;
        let listed = names.iter().filter_map(|name| name.parse().ok());
        present.extend(
            listed
                .filter(|column| columns.contains(column))
                .map(|column| (row, column)),
        );
    }
    Ok(Tilemap::from_fn(window, |row, column| {
        present.contains(&(row, column))
    }))
}

fn target(
    request: &ServiceRequest,
    level: u8,
    Window {
        top,
        left,
        width,
        height,
    }: Window,
) -> String {
    shared_target(
        &format!("/tilemap/{level}/{top}/{left}/{width}/{height}"),
        request.query,
    )
}

impl Validator for PieceValidator {
    fn validate(&self, received: &Received) -> Result<Content, HttpError> {
        let says_empty = |fault: Fault| fault.code == Some(EMPTY.as_u16().into());
        let map = if received.status == EMPTY || Fault::find(received.body).is_some_and(says_empty)
        {
            Tilemap::from_fn(self.0, |_, _| false)
        } else {
            refuse_fault(received.body)?;
            Tilemap::parse(received.body, self.0, received.limits)?
        };
        let Window { width, height, .. } = map.window();
        Ok(Content::new(JSON).with_facts(map, (width * height) as usize))
    }

    fn accepts(&self, status: StatusCode) -> bool {
        status == EMPTY
    }
}
