//! Tiles, and telling them from the placeholders that stand for missing ones.

use std::sync::Arc;

use tokio::sync::OnceCell;

use super::missing::Missing;
use super::{Esri, refuse_fault, root, shared_target, tilemap, wants_404};
use crate::cache::{Content, Found, Received, Validator};
use crate::format::esri::Root;
use crate::http::error::{Cause, HttpError};
use crate::service::raster::{Cells, Raster};
use crate::service::{Answer, ServiceRequest, pictures};

struct TileValidator {
    raster: Raster,
    missing: Arc<Missing>,
}

/// Set once the missing-tile ETag has been checked against this tile.
#[derive(Default)]
struct Checked(OnceCell<()>);

impl Esri {
    pub(super) async fn tile(
        &self,
        request: &ServiceRequest<'_>,
        address: [i64; 3],
    ) -> Result<Answer, HttpError> {
        if address == [-1, 0, 0] {
            return Box::pin(self.missing.sentinel(request)).await;
        }
        match self.find_tile(request, address).await {
            Ok(found) => Ok(pictures::tile(request, found).into()),
            Err(absence) if matches!(absence.cause, Cause::Missing(_) | Cause::AboveLevel) => {
                Box::pin(self.missing.answer(request, absence)).await
            }
            Err(failure) => Err(failure),
        }
    }

    async fn find_tile(
        &self,
        request: &ServiceRequest<'_>,
        [level, row, column]: [i64; 3],
    ) -> Result<Found, HttpError> {
        request.check_level(level)?;
        let (Ok(level), Ok(row), Ok(column)) = (
            u8::try_from(level),
            u32::try_from(row),
            u32::try_from(column),
        ) else {
            return Err(HttpError::missing("no tile has this address"));
        };

        let blank = if wants_404(request.query) {
            "?blankTile=false"
        } else {
            ""
        };
        let target = shared_target(
            &format!("/tile/{level}/{row}/{column}{blank}"),
            request.query,
        );
        let found = match request.hit(&target) {
            Some(found) => found?,
            None => match tilemap::known_absent(request, level, row.into(), column.into()) {
                Some(lifetime) => return Err(absence(lifetime)),
                None => Box::pin(self.fetch_tile(request, &target, level)).await?,
            },
        };
        if let Some(Checked(checked)) = found.facts() {
            checked
                .get_or_init(|| Box::pin(self.missing.recheck(request, &found)))
                .await;
        }
        match self.missing.is_borne_by(&found.head().headers) {
            true => Err(absence(found.head().freshness.remaining(request.now))),
            false => Ok(found),
        }
    }

    async fn fetch_tile(
        &self,
        request: &ServiceRequest<'_>,
        target: &str,
        level: u8,
    ) -> Result<Found, HttpError> {
        let (root, ()) = tokio::join!(root::find(request), self.missing.keep_up(request));
        // A tile is worth serving even if its root cannot be had. While the upstream is failing
        // it passes whole. A service that has no root to give is taken to be Web Mercator.
        let is_failing = |failure: &HttpError| {
            matches!(
                failure.cause,
                Cause::Upstream | Cause::Timeout | Cause::Limit(_)
            )
        };
        let root_is_failing = root.as_ref().is_err_and(is_failing);
        let root = root.as_ref().ok().and_then(Found::facts::<Root>);
        let cells = match root {
            None if root_is_failing => None,
            Some(root) if !root.may_hold_heights => None,
            root => Some(
                root.and_then(|root| root.cell_size(level))
                    .map_or(Cells::Mercator(level), Cells::Metres),
            ),
        };
        let validator = || TileValidator {
            raster: Raster {
                cells,
                ..self.raster
            },
            missing: self.missing.clone(),
        };
        request.get(target, validator).await
    }
}

fn absence(lifetime: std::time::Duration) -> HttpError {
    HttpError {
        cause: Cause::Missing(lifetime),
        ..HttpError::missing("the service has no such tile")
    }
}

impl Validator for TileValidator {
    fn validate(&self, received: &Received) -> Result<Content, HttpError> {
        match self.raster.validate(received) {
            Ok(content) => Ok(content.with_facts(Checked::default(), size_of::<Checked>())),
            Err(failure) => {
                refuse_fault(received.body)?;
                // A placeholder may be anything, even nothing.
                match self.missing.is_borne_by(received.headers) {
                    true => Ok(Content::default()),
                    false => Err(failure),
                }
            }
        }
    }
}
