//! The `esri` route: the root, tilemaps and tiles of an ImageServer or a MapServer.

mod missing;
pub mod plan;
mod root;
#[cfg(test)]
mod tests;
mod tile;
mod tilemap;

use std::sync::Arc;

use futures_util::future::BoxFuture;
use http::StatusCode;

use self::missing::Missing;
use super::raster::Raster;
use super::{Answer, Plain, Probe, Service, ServiceRequest, parameter};
use crate::config::Route;
use crate::format::esri::{Fault, Root};
use crate::http::error::{Cause, HttpError};

const JSON: &str = "application/json";

pub struct Esri {
    raster: Raster,
    safe_tilemaps: bool,
    missing: Arc<Missing>,
}

impl Esri {
    pub fn new(route: &Route) -> Self {
        Self {
            raster: Raster::new(route),
            safe_tilemaps: route.safe_tilemaps,
            missing: Arc::default(),
        }
    }

    async fn dispatch(&self, request: &ServiceRequest<'_>) -> Result<Answer, HttpError> {
        let path = request.path.trim_end_matches('/');
        if let Some(address) = path.strip_prefix("/tile/").and_then(numbers) {
            self.tile(request, address).await
        } else if let Some(window) = path.strip_prefix("/tilemap/") {
            Box::pin(self.tilemap(request, window)).await
        } else if path.is_empty() {
            Box::pin(self.root(request)).await
        } else {
            Err(HttpError::missing(
                "an Esri route has its root, tile/LEVEL/ROW/COLUMN and tilemap/LEVEL/ROW/COLUMN/WIDTH/HEIGHT",
            ))
        }
    }
}

impl Service for Esri {
    fn answer<'a>(
        &'a self,
        request: &'a ServiceRequest<'a>,
    ) -> BoxFuture<'a, Result<Answer, HttpError>> {
        Box::pin(self.dispatch(request))
    }

    fn error_page(&self, failure: &HttpError, _query: &str) -> Plain {
        error_page(failure)
    }
}

/// A service that asks for a token is an Esri service too.
pub async fn detect(probe: &Probe) -> bool {
    for target in root::targets(&probe.upstream, "") {
        if let Some(body) = probe.get(&target).await
            && (probe.read(&target, &body, Root::parse).is_some()
                || Fault::find(&body).is_some_and(|fault| matches!(fault.code, Some(498 | 499))))
        {
            return true;
        }
    }
    false
}

/// Esri's clients act on the code in the body, so the upstream's own is kept.
fn error_page(failure: &HttpError) -> Plain {
    let status = Some(failure.status.as_u16().into());
    let fault = match failure.sent.as_ref().and_then(|sent| Fault::find(sent)) {
        Some(fault) if fault.code.is_some() => fault,
        other => Fault {
            code: status,
            message: failure.message.clone(),
            details: other.into_iter().map(|fault| fault.message).collect(),
        },
    };
    Plain::new(failure.status, JSON, fault.to_json())
}

/// Exactly `N` numbers between slashes.
fn numbers<T: std::str::FromStr + Copy + Default, const N: usize>(path: &str) -> Option<[T; N]> {
    let mut segments = path.split('/');
    let mut numbers = [T::default(); N];
    for number in &mut numbers {
        *number = segments.next()?.parse().ok()?;
    }
    segments.next().is_none().then_some(numbers)
}

/// `path` with those of the client's parameters that are not about the form of one reply. What
/// is left, such as a token, holds for the root, the tilemaps and the tiles alike.
fn shared_target(path: &str, query: &str) -> String {
    let about_form = |pair: &str| {
        let name = pair.split('=').next().unwrap_or_default();
        ["", "f", "callback", "blankTile"]
            .iter()
            .any(|own| own.eq_ignore_ascii_case(name))
    };
    query
        .split('&')
        .filter(|pair| !about_form(pair))
        .fold(path.to_owned(), |target, pair| {
            let separator = if target.contains('?') { "&" } else { "?" };
            target + separator + pair
        })
}

/// Refuses a body that is an error, as if its code had been the reply's status.
fn refuse_fault(body: &[u8]) -> Result<(), HttpError> {
    let Some(fault) = Fault::find(body) else {
        return Ok(());
    };
    let code = fault.code.filter(|code| (400..600).contains(code));
    Err(
        match code.and_then(|code| StatusCode::from_u16(code as u16).ok()) {
            Some(status) => HttpError {
                message: format!(
                    "the upstream sent error {} with status 200",
                    status.as_u16()
                ),
                ..HttpError::of_status(status)
            },
            None => HttpError::new(
                StatusCode::BAD_GATEWAY,
                Cause::Invalid,
                "the upstream sent an error or a web page with status 200",
            ),
        },
    )
}

/// Whether the client asks for 404 in place of a placeholder.
fn wants_404(query: &str) -> bool {
    parameter(query, "blankTile").is_some_and(|value| value.eq_ignore_ascii_case("false"))
}
