//! For tests: a proxy that is driven in memory, in front of a scripted upstream. It uses no socket
//! and no thread, so it works with a paused clock.

use std::sync::Arc;

use bytes::Bytes;
use futures_util::future::BoxFuture;
use http::{HeaderMap, StatusCode};
use http_body_util::{BodyExt, Full};
use parking_lot::Mutex;

use crate::config::Config;
use crate::http::error::HttpError;
use crate::http::headers::TERRAIN_DETAIL;
use crate::http::{coding, headers};
use crate::proxy::{Body, Instance, Peer, Proxy};
use crate::source::{Reply, Request, Source};

pub type Fields<'a> = &'a [(&'a str, &'a str)];

pub struct TestProxy {
    pub proxy: Proxy,
    requests: Arc<Mutex<Vec<Request>>>,
}

/// A whole reply.
#[derive(Debug)]
pub struct TestResponse {
    pub status: StatusCode,
    pub headers: HeaderMap,
    /// As it was sent.
    pub body: Bytes,
}

struct Script<F> {
    answer: F,
    requests: Arc<Mutex<Vec<Request>>>,
}

impl TestProxy {
    /// `answer` stands for the upstream of every route. Where the config gives that as a URL, it
    /// is treated as a web server, and otherwise as a folder.
    pub fn new(
        config: &str,
        answer: impl Fn(&Request) -> Result<Reply, HttpError> + Send + Sync + 'static,
    ) -> Self {
        let config = Config::parse("test", config, ".".as_ref()).unwrap();
        let instance = Instance::without_stores(&config, 0).unwrap();
        Self::scripted(config, instance, answer)
    }

    /// The same with the config's stores, whose paths are within `folder`. It needs a running clock.
    pub fn with_stores(
        config: &str,
        folder: &std::path::Path,
        answer: impl Fn(&Request) -> Result<Reply, HttpError> + Send + Sync + 'static,
    ) -> Self {
        let config = Config::parse("test", config, folder).unwrap();
        let instance = Instance::open(&config).unwrap();
        Self::scripted(config, instance, answer)
    }

    /// A proxy that has the config's stores, and can reach none of its upstreams.
    pub async fn without_upstreams(config: &str, folder: &std::path::Path) -> Self {
        let config = Config::parse("test", config, folder).unwrap();
        let instance = Instance::open(&config).unwrap();
        instance.cache.cut_off().await;
        Self {
            proxy: Proxy::new(config, instance, &|_| None).unwrap(),
            requests: Arc::default(),
        }
    }

    fn scripted(
        config: Config,
        instance: Arc<Instance>,
        answer: impl Fn(&Request) -> Result<Reply, HttpError> + Send + Sync + 'static,
    ) -> Self {
        let requests = Arc::<Mutex<Vec<Request>>>::default();
        let script: Arc<dyn Source> = Arc::new(Script {
            answer,
            requests: requests.clone(),
        });
        Self {
            proxy: Proxy::new(config, instance, &|_| Some(script.clone())).unwrap(),
            requests,
        }
    }

    /// A proxy whose routes read their own upstreams, which are paths within `folder`.
    pub fn on_disk(config: &str, folder: &std::path::Path) -> Self {
        let config = Config::parse("test", config, folder).unwrap();
        let instance = Instance::without_stores(&config, 0).unwrap();
        Self {
            proxy: Proxy::new(config, instance, &|_| None).unwrap(),
            requests: Arc::default(),
        }
    }

    /// What the upstream has been asked.
    pub fn requests(&self) -> Vec<Request> {
        self.requests.lock().clone()
    }

    /// The same as a list that goes on growing.
    pub fn log(&self) -> Arc<Mutex<Vec<Request>>> {
        self.requests.clone()
    }

    pub async fn get(&self, target: &str, fields: Fields<'_>) -> TestResponse {
        TestResponse::read(self.send("GET", target, fields).await)
            .await
            .unwrap()
    }

    /// Sends a request from 192.0.2.1 to the host `proxy.example`.
    pub async fn send(
        &self,
        method: &str,
        target: &str,
        fields: Fields<'_>,
    ) -> http::Response<Body> {
        let mut request = http::Request::builder()
            .method(method)
            .uri(target)
            .body(Full::default())
            .unwrap();
        *request.headers_mut() = headers::from_pairs(fields);
        request
            .headers_mut()
            .entry("host")
            .or_insert("proxy.example".parse().unwrap());
        let peer = Peer::new(&self.proxy, [192, 0, 2, 1].into(), false, false, None);
        self.proxy.handle(request, &peer).await
    }

    /// The sum of the series whose name and labels, as they are exposed, hold all of `parts`.
    pub fn metric(&self, parts: &[&str]) -> f64 {
        let report = self.proxy.instance.report();
        let series = report
            .lines()
            .filter(|line| !line.starts_with('#') && parts.iter().all(|part| line.contains(part)));
        series
            .map(|line| line.rsplit(' ').next().unwrap().parse::<f64>().unwrap())
            .sum()
    }
}

impl TestResponse {
    /// Fails if the reply is aborted.
    pub async fn read(response: http::Response<Body>) -> Result<Self, HttpError> {
        let (head, body) = response.into_parts();
        Ok(Self {
            status: head.status,
            headers: head.headers,
            body: body.collect().await?.to_bytes(),
        })
    }

    /// The value of a header, or nothing.
    pub fn header(&self, name: &str) -> &str {
        headers::text(&self.headers, name).unwrap_or_default()
    }

    /// The body without the coding that its label names.
    pub fn plain(&self) -> Bytes {
        match self.header("content-encoding") {
            "gzip" => coding::gunzip(&self.body, &Default::default())
                .unwrap()
                .into(),
            "br" => coding::unbrotli(&self.body, &Default::default())
                .unwrap()
                .into(),
            _ => self.body.clone(),
        }
    }

    pub fn text(&self) -> String {
        String::from_utf8_lossy(&self.plain()).into_owned()
    }

    /// A member of `Terrain-Detail`.
    pub fn detail(&self, name: &str) -> Option<f64> {
        headers::list(&self.headers, TERRAIN_DETAIL)
            .map(headers::parameter)
            .find(|(found, _)| *found == name)?
            .1?
            .parse()
            .ok()
    }

    pub fn rung(&self) -> u8 {
        self.detail("rung")
            .unwrap_or_else(|| panic!("no rung in {self:?}")) as u8
    }
}

/// An upstream's reply.
pub fn reply(status: u16, fields: Fields, body: impl Into<Bytes>) -> Result<Reply, HttpError> {
    let mut reply = Reply::whole("application/octet-stream", body.into());
    reply.status = status.try_into().unwrap();
    reply.headers.extend(headers::from_pairs(fields));
    Ok(reply)
}

impl<F: Fn(&Request) -> Result<Reply, HttpError> + Send + Sync> Source for Script<F> {
    fn fetch(&self, request: Request) -> BoxFuture<'_, Result<Reply, HttpError>> {
        let reply = (self.answer)(&request);
        self.requests.lock().push(request);
        Box::pin(async { reply })
    }

    fn identity(&self) -> String {
        "script".into()
    }
}
