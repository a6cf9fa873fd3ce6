//! The config file, and the request path in memory: URLs of every route kind, the headers of
//! clients and those of upstreams. No socket is opened.
//!
//! An input is a request's target and header lines, a blank line, the upstream's header lines,
//! another blank line, and the upstream's body.

#![no_main]

use std::sync::{Arc, LazyLock, Mutex};

use bytes::Bytes;
use futures_util::future::BoxFuture;
use http::header::{CONTENT_LENGTH, HeaderMap};
use http_body_util::{BodyExt, Empty};
use terrapace::internals::proxy::{
    Config, HttpError, Instance, Peer, Proxy, Reply, Request, Source,
};
use tokio::runtime::{Builder, Runtime};

const CONFIG: &str = r#"
trusted_proxies = ["10.0.0.0/8"]
default_tier = "open"
limits = { inflated = "1MiB" }
tiers.open = { rate = "auto", fallback_rate = "16kbit" }
tiers.capped = { rungs = [1, 3], max_level = 9, max_error = 30 }
clients = [{ tier = "capped", keys = ["secret"], cidr = ["192.0.2.0/24"] }]
routes = [
    { path = "/mesh", kind = "quantized-mesh", upstream = "input" },
    { path = "/esri", kind = "esri", upstream = "input" },
    { path = "/tms", kind = "tms", upstream = "input" },
    { path = "/rgb", kind = "terrain-rgb", upstream = "input" },
    { path = "/tv4f", kind = "tv4f", upstream = "input" },
    { path = "/", kind = "http", upstream = "input" },
]
"#;

/// Answers every request with the present input.
#[derive(Default)]
struct Upstream(Mutex<(HeaderMap, Bytes)>);

static RIG: LazyLock<(Runtime, Proxy, Arc<Upstream>)> = LazyLock::new(|| {
    let runtime = Builder::new_current_thread()
        .enable_time()
        .build()
        .expect("a runtime");
    let config = Config::parse("fuzz", CONFIG, ".".as_ref()).expect("a valid config");
    let (instance, upstream) = (
        Instance::without_stores(&config, 0).expect("a node"),
        Arc::<Upstream>::default(),
    );
    let proxy = Proxy::new(config, instance, &|_| Some(upstream.clone())).expect("a proxy");
    (runtime, proxy, upstream)
});

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    if input.starts_with(b"/") {
        exchange(input);
    } else if let Ok(text) = str::from_utf8(input) {
        // With both addresses given, the input cannot name a host that would be looked up.
        let _ = Config::parse(
            "fuzz",
            &format!("listen = '127.0.0.1:1'\nadmin = '127.0.0.1:2'\n{text}"),
            ".".as_ref(),
        );
    }
});

fn exchange(input: &[u8]) -> Option<()> {
    let (runtime, proxy, upstream) = &*RIG;
    let (target, rest) = line(input);
    let (asked, rest) = headers(rest);
    let (answered, body) = headers(rest);
    *upstream.0.lock().ok()? = (answered, Bytes::copy_from_slice(body));
    proxy.instance.cache.forget("");
    // A miss, and then whatever the cache makes of it.
    for _ in 0..2 {
        let mut request = http::Request::get(target)
            .body(Empty::<Bytes>::new())
            .ok()?;
        *request.headers_mut() = asked.clone();
        runtime.block_on(async {
            let peer = Peer::new(proxy, [10, 0, 0, 1].into(), false, false, None);
            let (head, body) = proxy.handle(request, &peer).await.into_parts();
            let body = body.collect().await.map(|body| body.to_bytes());
            if let (Ok(body), Some(length), 200 | 206) =
                (body, head.headers.get(CONTENT_LENGTH), head.status.as_u16())
            {
                assert_eq!(length.as_bytes(), body.len().to_string().as_bytes());
            }
            proxy.instance.cache.settle().await;
        });
    }
    Some(())
}

fn line(input: &[u8]) -> (&[u8], &[u8]) {
    let mut halves = input.splitn(2, |&byte| byte == b'\n');
    (
        halves.next().unwrap_or_default(),
        halves.next().unwrap_or_default(),
    )
}

/// The valid header lines up to a blank one, and what follows that.
fn headers(mut input: &[u8]) -> (HeaderMap, &[u8]) {
    let mut headers = HeaderMap::new();
    loop {
        let (field, rest) = line(input);
        let Some(colon) = field.iter().position(|&byte| byte == b':') else {
            return (headers, rest);
        };
        let name = http::HeaderName::from_bytes(&field[..colon]);
        // The HTTP library holds a message to its length, so no other length gets this far.
        if let (Ok(name), Ok(value)) = (name, field[colon + 1..].trim_ascii().try_into())
            && name != CONTENT_LENGTH
        {
            headers.append(name, value);
        }
        input = rest;
    }
}

impl Source for Upstream {
    fn fetch(&self, _: Request) -> BoxFuture<'_, Result<Reply, HttpError>> {
        let (headers, body) = self.0.lock().expect("no earlier panic").clone();
        let mut reply = Reply::whole("application/octet-stream", body);
        reply.headers.extend(headers);
        Box::pin(async { Ok(reply) })
    }

    fn identity(&self) -> String {
        "input".into()
    }
}
