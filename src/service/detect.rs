//! Looking at an upstream before there is a route, to find out what kind it is.

use bytes::Bytes;
use parking_lot::Mutex;

use crate::config::Limits;
use crate::format;
use crate::format::text;
use crate::http::coding;
use crate::http::error::HttpError;
use crate::source::{Request, Upstream};

/// A service's means to look at an upstream before there is a route.
pub struct Probe {
    pub upstream: Upstream,
    pub limits: format::Limits,
    longest: usize,
    /// The first error that was not a mere "not here".
    trouble: Mutex<Option<HttpError>>,
    /// What is wrong with the first document that is there and cannot be read.
    flaw: Mutex<Option<String>>,
}

impl Probe {
    pub fn new(upstream: Upstream, limits: &Limits) -> Self {
        Self {
            upstream,
            limits: limits.codecs(),
            longest: limits.body.0 as usize,
            trouble: Mutex::new(None),
            flaw: Mutex::new(None),
        }
    }

    /// Why no kind was found.
    pub fn into_error(self) -> anyhow::Error {
        match (self.flaw.into_inner(), self.trouble.into_inner()) {
            (Some(flaw), _) => anyhow::Error::msg(flaw),
            (None, Some(trouble)) => trouble.into(),
            (None, None) => anyhow::Error::msg(
                "it has no layer.json, TileJSON, Esri root, TMS document or TV4F index",
            ),
        }
    }

    /// The path of some file that is three numbered names deep, if the upstream can be listed.
    pub async fn some_tile(&self) -> Option<String> {
        const SAMPLED: usize = 8;
        let mut paths = vec![String::new()];
        for _ in 0..3 {
            let mut below = Vec::new();
            for path in &paths {
                let names = self.upstream.list(path).await.ok()?.into_iter();
                let numbered = names.filter(|name| {
                    name.starts_with(|c: char| c.is_ascii_digit()) && !name.ends_with(".xml")
                });
                below.extend(numbered.take(SAMPLED).map(|name| format!("{path}/{name}")));
            }
            paths = below;
        }
        paths.into_iter().next()
    }

    /// The body at `target` without its gzip, if the answer is 200.
    pub async fn get(&self, target: &str) -> Option<Bytes> {
        let fetched = async {
            let mut reply = self.upstream.fetch(Request::get(target)).await?;
            match reply.status.as_u16() {
                200 => Ok(coding::unwrap(reply.collect(self.longest).await?, &self.limits).ok()),
                401 | 403 | 500.. => Err(HttpError::of_status(reply.status)),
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
        self.read(target, &self.get(target).await?, text::json)
    }

    /// Parses the `body` that came for `target`.
    pub fn read<T>(
        &self,
        target: &str,
        body: &[u8],
        parse: fn(&[u8], &format::Limits) -> Result<T, format::Error>,
    ) -> Option<T> {
        // Some servers answer every path with their home page.
        let start = String::from_utf8_lossy(&body[..body.len().min(200)]).to_ascii_lowercase();
        let is_meant =
            (target.ends_with(".json") || target.ends_with(".xml")) && !start.contains("html");
        let parsed = parse(body, &self.limits);
        if is_meant && let Err(cause) = &parsed {
            let name = target.trim_start_matches('/');
            let flaw = format!("its {name} cannot be used: {cause}");
            self.flaw.lock().get_or_insert(flaw);
        }
        parsed.ok()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::config::Config;

    #[tokio::test]
    async fn a_document_that_is_there_and_broken_is_named_with_its_fault() {
        for (name, text, message) in [
            (
                "layer.json",
                "{\n\"tiles\": [],\n}",
                "its layer.json cannot be used: not JSON: trailing comma at line 3",
            ),
            (
                "root.json",
                "{}",
                "its root.json cannot be used: not the root of a tiled Esri service",
            ),
            (
                "index.xml",
                "<TileMap>",
                "its index.xml cannot be used: not a TMS document",
            ),
            ("layer.json", "<!DOCTYPE html>", "it has no layer.json"),
        ] {
            let folder = tempfile::tempdir().unwrap();
            std::fs::write(folder.path().join(name), text).unwrap();
            let route = "routes = [{ path = '/', kind = 'tms', upstream = '.' }]";
            let config = Config::parse("test", route, folder.path()).unwrap();
            let upstream = Upstream::open(&config.routes[0], &config.limits, None).unwrap();
            let error = crate::service::kinds::detect(Probe::new(upstream, &config.limits))
                .await
                .unwrap_err()
                .to_string();
            assert!(error.starts_with(message), "{error}");
        }
    }
}
