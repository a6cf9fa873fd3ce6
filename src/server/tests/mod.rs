//! The server over real sockets, in front of origins that write raw bytes.

mod faults;
mod flaky;
mod limits;
mod reach;
mod upstreams;

use std::net::SocketAddr;
use std::sync::Arc;

use bytes::Bytes;
use http_body_util::{BodyExt, Full};
use hyper_util::rt::TokioIo;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::oneshot;
use tokio::task::{JoinHandle, JoinSet};

use super::{Server, State};
use crate::config::Config;
use crate::rig::TestResponse;

struct Running {
    address: SocketAddr,
    admin: SocketAddr,
    state: Arc<State>,
    stop: oneshot::Sender<()>,
    task: JoinHandle<()>,
}

fn config(text: &str) -> anyhow::Result<Config> {
    Config::parse(
        "test",
        &format!("listen = '127.0.0.1:0'\nadmin = '127.0.0.1:0'\n{text}"),
        ".".as_ref(),
    )
}

fn route(kind: &str, origin: SocketAddr) -> String {
    format!("[[routes]]\npath = '/'\nkind = '{kind}'\nupstream = 'http://{origin}/base'\n")
}

fn start(text: &str) -> Running {
    let server = Server::bind(config(text).unwrap(), &|_| None).unwrap();
    let (stop, stopped) = oneshot::channel();
    Running {
        address: server.address().unwrap(),
        admin: server.admin_address().unwrap().unwrap(),
        state: server.state(),
        stop,
        task: tokio::spawn(server.run(async { drop(stopped.await) })),
    }
}

/// Gives each connection, with the head of its first request, to `serve`.
async fn origin<F: Future<Output = ()> + Send + 'static>(
    serve: impl Fn(String, TcpStream) -> F + Send + Sync + 'static,
) -> SocketAddr {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let (address, serve) = (listener.local_addr().unwrap(), Arc::new(serve));
    tokio::spawn(async move {
        while let Ok((mut stream, _)) = listener.accept().await {
            let serve = serve.clone();
            tokio::spawn(async move {
                let mut head = Vec::new();
                while !head.ends_with(b"\r\n\r\n") {
                    if !matches!(stream.read_buf(&mut head).await, Ok(1..)) {
                        return;
                    }
                }
                serve(String::from_utf8(head).unwrap(), stream).await;
            });
        }
    });
    address
}

/// Writes a whole reply that may be cached. Each of `fields` ends with a line break.
async fn answer(mut stream: TcpStream, status: &str, fields: &str, body: &str) {
    let head = format!(
        "HTTP/1.1 {status}\r\n{fields}cache-control: max-age=999\r\nconnection: close\r\ncontent-length: {}",
        body.len()
    );
    let _ = stream
        .write_all(format!("{head}\r\n\r\n{body}").as_bytes())
        .await;
}

async fn plain_origin() -> SocketAddr {
    origin(async |_, stream| answer(stream, "200 OK", "", "page").await).await
}

/// One request on a connection of its own. An aborted reply is an error.
async fn send(
    address: SocketAddr,
    request: http::request::Builder,
) -> anyhow::Result<TestResponse> {
    let stream = TcpStream::connect(address).await?;
    let (mut sender, connection) =
        hyper::client::conn::http1::handshake(TokioIo::new(stream)).await?;
    let mut driver = JoinSet::new();
    driver.spawn(connection);
    let (head, body) = sender
        .send_request(request.body(Full::<Bytes>::default())?)
        .await?
        .into_parts();
    Ok(TestResponse {
        status: head.status,
        headers: head.headers,
        body: body.collect().await?.to_bytes(),
    })
}

async fn get(address: SocketAddr, target: &str) -> TestResponse {
    send(address, http::Request::get(target)).await.unwrap()
}

#[tokio::test]
async fn shutdown_lets_a_reply_under_way_end() {
    let (arrived, release) = (
        Arc::new(tokio::sync::Notify::new()),
        Arc::new(tokio::sync::Notify::new()),
    );
    let signals = (arrived.clone(), release.clone());
    let origin = origin(move |_, stream| {
        let (arrived, release) = signals.clone();
        async move {
            arrived.notify_one();
            release.notified().await;
            answer(stream, "200 OK", "", "page").await;
        }
    });
    let Running {
        address,
        admin,
        state,
        stop,
        task,
    } = start(&route("http", origin.await));
    let stopping = async {
        arrived.notified().await;
        stop.send(()).unwrap();
        state.closing.cancelled().await;
        assert_eq!(get(admin, "/readyz").await.status, 503);
        assert_eq!(get(admin, "/healthz").await.status, 200);
        release.notify_one();
    };
    assert_eq!(tokio::join!(get(address, "/a"), stopping).0.body, "page");
    task.await.unwrap();
}

#[tokio::test]
async fn a_reload_keeps_the_cache_and_a_bad_one_keeps_the_config() {
    let route = route("http", plain_origin().await);
    let running = start(&route);
    get(running.address, "/a").await;
    running.state.reload(config(
        "[[routes]]\npath = '/'\nkind = 'http'\nupstream = '/absent/folder'",
    ));
    running
        .state
        .reload(config(&format!("log.access = true\n{route}")));
    assert_eq!(
        get(running.address, "/a").await.header("cache-status"),
        "terrapace; hit"
    );
    running
        .state
        .reload(config(&format!("{route}default_ttl = '1s'")));
    assert_eq!(
        get(running.address, "/a").await.header("cache-status"),
        "terrapace; fwd=miss; stored"
    );
    running
        .state
        .reload(config(&format!("default_tier = 'deny'\n{route}")));
    assert_eq!(get(running.address, "/a").await.status, 403);
    let metrics = get(running.admin, "/metrics").await.text();
    assert!(
        metrics.contains("reloads_total{result=\"error\"} 1")
            && metrics.contains("reloads_total{result=\"ok\"} 3")
    );
}

#[tokio::test]
async fn a_purge_takes_a_prefix_and_only_the_admin_port_has_it() {
    let running = start(&route("http", plain_origin().await));
    for path in ["/h%C3%B6he/1?v=1", "/h%C3%B6he/2", "/other"] {
        get(running.address, path).await;
    }
    let purge = |query: &str| http::Request::post(format!("/purge{query}"));
    assert_eq!(
        send(running.address, purge("?prefix=/"))
            .await
            .unwrap()
            .status,
        405
    );
    assert_eq!(send(running.admin, purge("")).await.unwrap().status, 400);
    assert_eq!(
        send(
            running.admin,
            purge("?prefix=/").header("origin", "https://a.example")
        )
        .await
        .unwrap()
        .status,
        403
    );
    assert_eq!(
        send(running.admin, purge("?prefix=/h%C3%B6he/"))
            .await
            .unwrap()
            .body,
        "{\"memory\":2}\n"
    );
    assert_eq!(
        get(running.address, "/other").await.header("cache-status"),
        "terrapace; hit"
    );
}
