//! Finding a document that upstreams keep under one of several names.

use super::ServiceRequest;
use crate::cache::{Found, Validator};
use crate::http::error::{Cause, HttpError};

/// The first of `targets` that holds a valid document, and its target. If none does, the failure
/// is the first that says more than "not here".
pub async fn first<'t, R: Validator>(
    request: &ServiceRequest<'_>,
    targets: &'t [String],
    validator: impl Fn(&str) -> R,
) -> Result<(&'t str, Found), HttpError> {
    let cached = |target: &&String| {
        request
            .peek(target)
            .is_some_and(|found| !found.head().is_missing())
    };
    let mut telling: Option<HttpError> = None;
    for target in targets.iter().find(cached).into_iter().chain(targets) {
        let failure = match request.get(target, || validator(target)).await {
            Ok(found) => return Ok((target, found)),
            Err(failure) => failure,
        };
        // A server of plain files answers for a folder with 403 or with a listing.
        let is_final = match failure.cause {
            Cause::Missing(_) | Cause::Invalid | Cause::Upstream => false,
            _ => failure.status != 403,
        };
        telling = telling
            .filter(|earlier| earlier.lifetime().is_none())
            .or(Some(failure));
        if is_final {
            break;
        }
    }
    Err(telling.unwrap_or_else(HttpError::internal))
}

/// Each of `paths` with the request's query.
pub fn with_query(paths: Vec<String>, request: &ServiceRequest) -> Vec<String> {
    let query = &request.target[request.path.len()..];
    paths.into_iter().map(|path| path + query).collect()
}
