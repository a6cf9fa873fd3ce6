//! Tiles, and telling them from the placeholders that stand for missing ones.

use std::sync::Arc;

use tokio::sync::OnceCell;

use super::missing::Missing;
use super::{Esri, refuse_fault, root, shared_target, tilemap, wants_404};
use crate::cache::{Content, Found, Reader, Received};
use crate::format::esri::Root;
use crate::http::error::{Cause, Failure};
use crate::service::raster::{Cells, Raster};
use crate::service::{Answer, Ask, Tile};

struct TileReader {
    raster: Raster,
    missing: Arc<Missing>,
}

/// Set once the missing-tile ETag has been checked against this tile.
#[derive(Default)]
struct Checked(OnceCell<()>);

impl Esri {
    pub(super) async fn tile(&self, ask: &Ask<'_>, address: [i64; 3]) -> Result<Answer, Failure> {
        if address == [-1, 0, 0] {
            return Box::pin(self.missing.sentinel(ask)).await;
        }
        match self.find_tile(ask, address).await {
            Ok(found) => Ok(Tile::new(found).into()),
            Err(absence) if matches!(absence.cause, Cause::Missing(_) | Cause::AboveLevel) => {
                Box::pin(self.missing.answer(ask, absence)).await
            }
            Err(failure) => Err(failure),
        }
    }

    async fn find_tile(
        &self,
        ask: &Ask<'_>,
        [level, row, column]: [i64; 3],
    ) -> Result<Found, Failure> {
        ask.check_level(level)?;
        let (Ok(level), Ok(row), Ok(column)) = (
            u8::try_from(level),
            u32::try_from(row),
            u32::try_from(column),
        ) else {
            return Err(Failure::missing("no tile has this address"));
        };

        let blank = if wants_404(ask.query) {
            "?blankTile=false"
        } else {
            ""
        };
        let target = shared_target(&format!("/tile/{level}/{row}/{column}{blank}"), ask.query);
        let found = match ask.hit(&target) {
            Some(found) => found?,
            None => match tilemap::known_absent(ask, level, row.into(), column.into()) {
                Some(lifetime) => return Err(absence(lifetime)),
                None => Box::pin(self.fetch_tile(ask, &target, level)).await?,
            },
        };
        if let Some(Checked(checked)) = found.facts() {
            checked
                .get_or_init(|| Box::pin(self.missing.recheck(ask, &found)))
                .await;
        }
        match self.missing.is_borne_by(&found.head().headers) {
            true => Err(absence(found.head().freshness.remaining(ask.now))),
            false => Ok(found),
        }
    }

    async fn fetch_tile(&self, ask: &Ask<'_>, target: &str, level: u8) -> Result<Found, Failure> {
        let (root, ()) = tokio::join!(root::find(ask), self.missing.keep_up(ask));
        // A tile is worth serving even if its root cannot be had. While the upstream is failing
        // it passes whole. A service that has no root to give is taken to be Web Mercator.
        let is_failing = |failure: &Failure| {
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
        let reader = || TileReader {
            raster: Raster {
                cells,
                is_corrected: root.is_some_and(|root| {
                    let tolerances = |size: Option<f64>| {
                        size.map(|size| crate::format::raster::tolerances(size, self.raster.units))
                    };
                    tolerances(root.cell_size(level)) != tolerances(root.baseline_cell_size(level))
                }),
                ..self.raster
            },
            missing: self.missing.clone(),
        };
        ask.get(target, reader).await
    }
}

fn absence(lifetime: std::time::Duration) -> Failure {
    Failure {
        cause: Cause::Missing(lifetime),
        ..Failure::missing("the service has no such tile")
    }
}

impl Reader for TileReader {
    fn read(&self, received: &Received) -> Result<Content, Failure> {
        match self.raster.read(received) {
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
