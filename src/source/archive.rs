//! An archive's tiles as they are stored, at the paths that its document names.

use std::sync::Arc;

use bytes::Bytes;
use futures_util::future::BoxFuture;
use http::StatusCode;

use super::{Reply, Request, Source};
use crate::dem::{Archive, Content, Error};
use crate::format::Limits;
use crate::format::coord::{MAX_LEVEL, TileCoord};
use crate::format::image::Image;
use crate::http::coding;
use crate::http::error::HttpError;

/// Clients that were written for one of these keep it, whatever the archive holds.
const IMAGE_EXTENSIONS: [&str; 6] = ["", "png", "jpg", "jpeg", "webp", "avif"];

/// The media type and the body at `path`, such as `tiles.json` or `9/1/2.png`, if anything is there.
pub fn answer(archive: &Archive, path: &str) -> Result<Option<(&'static str, Bytes)>, Error> {
    let is_mesh = archive.content == Content::Meshes;
    if path == if is_mesh { "layer.json" } else { "tiles.json" } {
        return Ok(Some(("application/json", archive.document()?)));
    }
    let (numbers, extension) = path.split_once('.').unwrap_or((path, ""));
    let is_meant = if is_mesh {
        extension == "terrain"
    } else {
        IMAGE_EXTENSIONS.contains(&extension)
    };
    let is_plain = |&TileCoord { level, x, y }: &TileCoord| {
        level < MAX_LEVEL && y >> level == 0 && numbers == format!("{level}/{x}/{y}")
    };
    let Some(tile) = TileCoord::ending(numbers).filter(|tile| is_meant && is_plain(tile)) else {
        return Ok(None);
    };
    if is_mesh {
        let body = archive.tile(TileCoord {
            y: (1 << tile.level) - 1 - tile.y,
            ..tile
        })?;
        return Ok(body.map(|body| ("application/vnd.quantized-mesh", body)));
    }
    let Some(body) = archive.tile(tile)?.filter(|body| !body.is_empty()) else {
        return Ok(None);
    };
    let body = coding::unwrap(body, &Limits::default())?.plain;
    let image =
        Image::sniff(&body).ok_or_else(|| Error::damaged("the archive's tile is no image"))?;
    Ok(Some((image.media_type(), body)))
}

/// One version of an archive, as a source that heights are read from.
pub struct StoredTiles {
    pub archive: Arc<Archive>,
    pub identity: String,
}

impl Source for StoredTiles {
    fn fetch(&self, request: Request) -> BoxFuture<'_, Result<Reply, HttpError>> {
        let archive = self.archive.clone();
        Box::pin(async move {
            let found = tokio::task::spawn_blocking(move || {
                answer(&archive, request.path().trim_start_matches('/'))
            });
            match found.await.map_err(|_| HttpError::internal())? {
                Ok(Some((media_type, body))) => Ok(Reply::whole(media_type, body)),
                Ok(None) => Ok(Reply::empty(StatusCode::NOT_FOUND)),
                Err(Error::Io(cause)) => Err(HttpError::upstream(cause)),
                Err(error) => Err(crate::format::Error::malformed(error.to_string()).into()),
            }
        })
    }

    fn identity(&self) -> String {
        self.identity.clone()
    }
}
