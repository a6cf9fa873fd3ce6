//! The route kind.

use futures_util::future::BoxFuture;

use super::{Answer, Ask, Probe, Service};
use crate::config::Route;
use crate::failure::Failure;

pub struct Mesh;

impl Mesh {
    pub fn new(_route: &Route) -> Self {
        Self
    }
}

impl Service for Mesh {
    fn answer<'a>(&'a self, _ask: &'a Ask<'a>) -> BoxFuture<'a, Result<Answer, Failure>> {
        Box::pin(async { Err(Failure::missing("this route kind serves nothing")) })
    }
}

pub async fn detect(_probe: &Probe) -> bool {
    false
}
