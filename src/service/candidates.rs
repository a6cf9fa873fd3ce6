//! Finding a document that upstreams keep under one of several names.

use super::Ask;
use crate::cache::{Found, Reader};
use crate::http::error::{Cause, Failure};

/// The first of `targets` that holds a valid document, and its target. If none does, the failure
/// is the first that says more than "not here".
pub async fn first<'t, R: Reader>(
    ask: &Ask<'_>,
    targets: &'t [String],
    reader: impl Fn(&str) -> R,
) -> Result<(&'t str, Found), Failure> {
    let cached = |target: &&String| {
        ask.peek(target)
            .is_some_and(|found| !found.head().is_missing())
    };
    let mut telling: Option<Failure> = None;
    for target in targets.iter().find(cached).into_iter().chain(targets) {
        let failure = match ask.get(target, || reader(target)).await {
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
    Err(telling.unwrap_or_else(Failure::internal))
}

/// Each of `paths` with the request's query.
pub fn with_query(paths: Vec<String>, ask: &Ask) -> Vec<String> {
    let query = &ask.target[ask.path.len()..];
    paths.into_iter().map(|path| path + query).collect()
}
