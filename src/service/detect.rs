//! Finding out what kind of service an upstream is.

use anyhow::bail;
use bytes::Bytes;
use parking_lot::Mutex;

use super::{esri, mesh, terrain_rgb, tms, tv4f};
use crate::config::{Kind, Limits};
use crate::failure::Failure;
use crate::format::{self, coding};
use crate::source::{Request, Upstream};

/// A service's means to look at an upstream before there is a route.
pub struct Probe {
    pub upstream: Upstream,
    pub limits: format::Limits,
    longest: usize,
    /// The first error that was not a mere "not here".
    trouble: Mutex<Option<Failure>>,
}

impl Probe {
    /// The body at `target` without its gzip, if the answer is 200.
    pub async fn get(&self, target: &str) -> Option<Bytes> {
        let fetched = async {
            let mut reply = self.upstream.fetch(Request::get(target)).await?;
            match reply.status.as_u16() {
                200 => Ok(coding::unwrap(reply.collect(self.longest).await?, &self.limits).ok()),
                401 | 403 | 500.. => Err(Failure::of_status(reply.status)),
                _ => Ok(None),
            }
        };
        if self
            .trouble
            .lock()
            .as_ref()
            .is_some_and(|trouble| trouble.status == 504)
        {
            return None;
        }
        let body = fetched.await.unwrap_or_else(|failure| {
            self.trouble.lock().get_or_insert(failure);
            None
        });
        body.map(|unwrapped| unwrapped.plain)
    }

    /// The JSON document at `target`.
    pub async fn json(&self, target: &str) -> Option<serde_json::Value> {
        format::text::json(&self.get(target).await?, &self.limits).ok()
    }
}

pub async fn detect(upstream: Upstream, limits: &Limits) -> anyhow::Result<Kind> {
    let probe = Probe {
        upstream,
        limits: limits.codecs(),
        longest: limits.body.0 as usize,
        trouble: Mutex::new(None),
    };
    // A folder that `convert` wrote says what it is.
    if probe.upstream.folder.is_some()
        && let Some(mark) = probe.json("/terrapace.json").await
        && let Some(kind) = mark["kind"].as_str().and_then(|kind| kind.parse().ok())
    {
        return Ok(kind);
    }
    Ok(match () {
        () if mesh::detect(&probe).await => Kind::QuantizedMesh,
        () if tv4f::detect(&probe).await => Kind::Tv4f,
        () if esri::detect(&probe).await => Kind::Esri,
        () if tms::detect(&probe).await => Kind::Tms,
        () if terrain_rgb::detect(&probe).await => Kind::TerrainRgb,
        () => match probe.trouble.lock().take() {
            Some(trouble) => bail!(trouble),
            None => bail!("it has no layer.json, TileJSON, Esri root, TMS document or TV4F index"),
        },
    })
}
