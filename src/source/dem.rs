//! Heights or an archive as a route's source. It answers as a tile server of the route's kind
//! would, so its tiles are cached and thinned like any others.

use std::sync::Arc;
use std::time::{Duration, Instant};

use futures_util::future::BoxFuture;
use http::header::{CACHE_CONTROL, ETAG, IF_NONE_MATCH};
use http::{HeaderValue, StatusCode};
use parking_lot::Mutex;
use tokio::sync::Semaphore;
use xxhash_rust::xxh3::xxh3_64;

use super::{Recipe, Reply, Request, Source, archive, background};
use crate::config::{Kind, Route};
use crate::dem::turn::{self, Turn};
use crate::dem::{Archive, Error, Opened, Settings, Tileset};
use crate::format::frozen;
use crate::format::rgb::Encoding;
use crate::http::error::HttpError;
use crate::http::headers;

/// How many of one source's tiles may be under way, most of them waiting for a server.
const MAX_UNDER_WAY: usize = 32;

/// A folder is listed again, and a server asked whether its file is the same, after the route's
/// `default_ttl` or at most this long.
const MAX_TRUST: Duration = Duration::from_secs(60);
/// The least time between two such looks. It is also how soon a failure leads to one.
const MIN_TRUST: Duration = Duration::from_secs(1);

/// The source of a route whose `upstream` is heights or an archive.
pub struct ElevationSource {
    shared: Arc<Shared>,
    under_way: Arc<Semaphore>,
}

struct Shared {
    kind: Kind,
    settings: Settings,
    /// `None` for heights that never change.
    recipe: Option<Arc<Recipe>>,
    trust: Duration,
    /// What the last opening gave, and when it ended.
    latest: Mutex<Option<(Result<Served, Error>, Instant)>>,
    opening: Mutex<()>,
}

/// One version of what the source serves.
#[derive(Clone)]
enum Served {
    Made(Arc<Tileset>),
    Stored(Arc<Archive>),
}

impl ElevationSource {
    /// Serves heights that never change.
    pub fn new(tileset: Tileset) -> Self {
        let (kind, settings) = (tileset.format, tileset.settings);
        let latest = Some((Ok(Served::Made(tileset.into())), Instant::now()));
        Self::of(Shared {
            kind,
            settings,
            recipe: None,
            trust: Duration::MAX,
            latest: latest.into(),
            opening: Mutex::new(()),
        })
    }

    /// Serves what `recipe` opens, and follows it as it changes. Opens nothing yet.
    pub fn following(recipe: Arc<Recipe>, route: &Route) -> Self {
        let settings = Settings {
            height_offset: route.height_offset.unwrap_or(0.0),
            encoding: route.encoding.unwrap_or(Encoding::Mapbox),
        };
        let trust = match recipe.is_one_elevation_file() {
            true => Duration::ZERO,
            false => route
                .default_ttl
                .map_or(MAX_TRUST, |time| time.0.clamp(MIN_TRUST, MAX_TRUST)),
        };
        Self::of(Shared {
            kind: route.kind,
            settings,
            recipe: Some(recipe),
            trust,
            latest: Mutex::new(None),
            opening: Mutex::new(()),
        })
    }

    fn of(shared: Shared) -> Self {
        Self {
            shared: shared.into(),
            under_way: Semaphore::new(MAX_UNDER_WAY).into(),
        }
    }

    /// Says why it cannot be served, if so. It blocks.
    pub fn open_now(&self) -> Result<(), Error> {
        self.shared.current(Duration::ZERO).map(drop)
    }
}

impl Source for ElevationSource {
    fn fetch(&self, request: Request) -> BoxFuture<'_, Result<Reply, HttpError>> {
        let shared = self.shared.clone();
        Box::pin(async move {
            let place = self.under_way.clone().acquire_owned().await;
            let (turn, is_remote) = (Turn::take().await, shared.is_remote());
            let work = move || {
                let _place = place;
                turn.lend_while_waiting(|| shared.answer(&request))
            };
            // Threads that wait for a server must not be those that read the disk for other routes.
            let reply = match is_remote.then(background::runtime).and_then(Result::ok) {
                Some(runtime) => runtime.spawn_blocking(work).await,
                None => tokio::task::spawn_blocking(work).await,
            };
            let reply = reply.unwrap_or_else(|_| {
                Err(Error::damaged(
                    "terrapace failed on this tile; its log has the place",
                ))
            });
            reply.map_err(|error| HttpError::upstream(error.to_string()))
        })
    }

    /// It must be the same while a server is away, so only a local file's content has a part in it.
    fn identity(&self) -> String {
        let Shared {
            kind,
            settings,
            recipe,
            ..
        } = &*self.shared;
        let dem = match self.shared.held() {
            Some((Ok(Served::Made(tileset)), _)) => Some(tileset.dem.clone()),
            _ => None,
        };
        let heights = match recipe {
            Some(recipe) => recipe.identity(),
            None => dem.as_ref().map_or(0, |dem| dem.version).to_string(),
        };
        let fingerprint = dem.and_then(|dem| dem.fingerprint).filter(|_| {
            recipe
                .as_ref()
                .is_none_or(|recipe| recipe.is_one_elevation_file())
        });
        format!(
            "{heights} {} {} {}{}",
            kind.name(),
            settings.height_offset,
            settings.encoding.name(),
            fingerprint.map_or(String::new(), |hash| format!(" {hash:x}"))
        )
    }
}

impl Shared {
    fn held(&self) -> Option<(Result<Served, Error>, Instant)> {
        self.latest.lock().clone()
    }

    fn is_remote(&self) -> bool {
        self.recipe
            .as_ref()
            .is_some_and(|recipe| recipe.is_remote())
            || matches!(self.held(), Some((Ok(Served::Made(tileset)), _)) if tileset.dem.is_remote())
    }

    /// An answer counts only if no file changed while it was made, so none is made of two versions.
    fn answer(&self, request: &Request) -> Result<Reply, Error> {
        let mut served = self.current(self.trust)?;
        for _ in 0..3 {
            let reply = served.answer(request);
            if served.is_current() && reply.is_ok() {
                return reply;
            }
            // A file of a mosaic that has been replaced shows as a failure.
            let newer = self.current(MIN_TRUST)?;
            if newer.is_same(&served) && reply.is_err() {
                return reply;
            }
            served = newer;
        }
        Err(Error::Io("the file keeps changing while it is read".into()))
    }

    /// Opens it again if it has changed, or was last opened longer ago than `trust`.
    fn current(&self, trust: Duration) -> Result<Served, Error> {
        let (asked, held) = (Instant::now(), self.held());
        let usable = held
            .as_ref()
            .and_then(|(served, _)| served.clone().ok())
            .filter(Served::is_current);
        let recipe = match (held, &self.recipe) {
            (Some((served, _)), None) => return served,
            (Some((served, opened)), _) if usable.is_some() && opened.elapsed() < trust => {
                return served;
            }
            (Some((Err(error), opened)), _) if opened.elapsed() < trust.min(MIN_TRUST) => {
                return Err(error);
            }
            (_, recipe) => recipe
                .as_ref()
                .ok_or_else(|| Error::refused("there are no heights"))?,
        };
        let _alone = match (self.opening.try_lock(), &usable) {
            (Some(alone), _) => alone,
            (None, Some(usable)) => return Ok(usable.clone()),
            (None, None) => turn::waiting(|| self.opening.lock()),
        };
        if let Some((served, _)) = self.held().filter(|(_, opened)| *opened > asked) {
            return served;
        }
        let served = match (self.open(recipe, usable.as_ref()), usable) {
            // A server that cannot be reached is taken to have the same file still.
            (Err(Error::Io(_)), Some(usable)) => Ok(usable),
            (served, _) => served,
        };
        *self.latest.lock() = Some((served.clone(), Instant::now()));
        served
    }

    fn open(&self, recipe: &Recipe, usable: Option<&Served>) -> Result<Served, Error> {
        let dem = match recipe.open()? {
            Opened::Archive(archive) if recipe.serves_as_stored(&archive) => {
                return Ok(Served::Stored(archive));
            }
            opened => recipe.heights(opened)?,
        };
        match usable {
            Some(same @ Served::Made(tileset)) if tileset.dem.version == dem.version => {
                Ok(same.clone())
            }
            _ => Ok(Served::Made(
                Tileset::new(dem, self.kind, self.settings)?.into(),
            )),
        }
    }
}

impl Served {
    fn is_current(&self) -> bool {
        match self {
            Self::Made(tileset) => tileset.dem.is_current(),
            Self::Stored(archive) => archive.is_current(),
        }
    }

    fn is_same(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Made(one), Self::Made(other)) => Arc::ptr_eq(one, other),
            (Self::Stored(one), Self::Stored(other)) => Arc::ptr_eq(one, other),
            _ => false,
        }
    }

    /// Changes whenever the replies may have, unless nothing tells that.
    fn version(&self) -> Option<String> {
        match self {
            Self::Stored(archive) => Some(archive.version()),
            Self::Made(tileset) if tileset.dem.is_live => None,
            // Another release may make other bytes from the same heights.
            Self::Made(tileset) => Some(format!(
                "{} Settings {{ height_offset: {}, encoding: {} }} {}",
                tileset.dem.version,
                frozen::number(tileset.settings.height_offset),
                tileset.settings.encoding.frozen_name(),
                env!("CARGO_PKG_VERSION")
            )),
        }
    }

    fn answer(&self, request: &Request) -> Result<Reply, Error> {
        let path = request.path().trim_start_matches('/');
        let tag = self
            .version()
            .map(|version| format!("\"{:x}\"", xxh3_64(format!("{version} {path}").as_bytes())));
        let reply = match self {
            _ if headers::list(&request.headers, IF_NONE_MATCH)
                .any(|held| Some(held) == tag.as_deref()) =>
            {
                Some(Reply::empty(StatusCode::NOT_MODIFIED))
            }
            Self::Stored(stored) => archive::answer(stored, path)?
                .map(|(media_type, body)| Reply::whole(media_type, body)),
            Self::Made(tileset) => match tileset.answer(path)? {
                Some(answer) if answer.provisional => {
                    let mut reply = Reply::whole(answer.media_type, answer.bytes.into());
                    reply
                        .headers
                        .insert(CACHE_CONTROL, HeaderValue::from_static("no-store"));
                    return Ok(reply);
                }
                answer => answer.map(|answer| Reply::whole(answer.media_type, answer.bytes.into())),
            },
        };
        let Some(mut reply) = reply else {
            return Ok(Reply::empty(StatusCode::NOT_FOUND));
        };
        reply
            .headers
            .extend(tag.map(|tag| (ETAG, headers::value(tag))));
        Ok(reply)
    }
}
