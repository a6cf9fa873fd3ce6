//! Upstreams that fail now and then, or always.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use futures_util::future::join_all;

use super::*;

/// An origin that gives `serve` the number of each request, and that count.
async fn counting<F: Future<Output = ()> + Send + 'static>(
    serve: impl Fn(usize, String, TcpStream) -> F + Send + Sync + 'static,
) -> (SocketAddr, Arc<AtomicUsize>) {
    let count = Arc::new(AtomicUsize::new(0));
    let counter = count.clone();
    (
        origin(move |head, stream| serve(counter.fetch_add(1, Relaxed), head, stream)).await,
        count,
    )
}

async fn refuse(mut stream: TcpStream, status: u16, fields: &str) {
    let reply =
        format!("HTTP/1.1 {status} No\r\n{fields}connection: close\r\ncontent-length: 0\r\n\r\n");
    let _ = stream.write_all(reply.as_bytes()).await;
}

/// How many of `count` different resources came right, for 16 clients at once.
async fn fetch_many(address: SocketAddr, count: usize) -> usize {
    let client = async |first: usize| {
        let mut right = 0;
        for path in (first..count).step_by(16).map(|index| format!("/{index}")) {
            if let Ok(got) = send(address, http::Request::get(&path)).await
                && got.status == 200
            {
                assert_eq!(got.text(), format!("/base{path}"));
                right += 1;
            }
        }
        right
    };
    join_all((0..16).map(client)).await.into_iter().sum()
}

#[tokio::test]
async fn passing_faults_are_hidden_at_little_cost() {
    let (origin, count) = counting(async |number, head, mut stream| {
        let path = head.split(' ').nth(1).unwrap();
        match fastrand::Rng::with_seed(number as u64).u32(..300) {
            fault @ 0..15 => refuse(stream, [500, 503, 429][fault as usize % 3], "").await,
            15 => drop(stream.read_u8().await),
            16 | 17 => {
                let start = format!(
                    "HTTP/1.1 200 OK\r\ncontent-length: {}\r\n\r\n{}",
                    path.len(),
                    &path[..4]
                );
                drop(stream.write_all(start.as_bytes()).await);
            }
            _ => answer(stream, "200 OK", "", path).await,
        }
    })
    .await;
    let running = start(&format!("{}upstream_timeout = '3s'", route("http", origin)));
    assert!(fetch_many(running.address, 2000).await >= 1998);
    assert!((2050..=2400).contains(&count.load(Relaxed)));
}

#[tokio::test]
async fn retries_do_not_multiply_the_load_on_an_upstream_that_is_down() {
    let (origin, count) = counting(async |_, _, stream| refuse(stream, 503, "").await).await;
    assert_eq!(
        fetch_many(start(&route("http", origin)).address, 100).await,
        0
    );
    assert!((100..=120).contains(&count.load(Relaxed)));
}

#[tokio::test]
async fn a_route_that_takes_writes_relays_an_error_at_once() {
    let (origin, count) = counting(async |_, _, stream| refuse(stream, 503, "").await).await;
    let running = start(&format!("{}methods = ['*']", route("http", origin)));
    assert_eq!(get(running.address, "/").await.status, 503);
    assert_eq!(count.load(Relaxed), 1);
}

#[tokio::test]
async fn a_long_retry_after_pauses_the_route_and_reaches_clients() {
    let (origin, count) =
        counting(async |_, _, stream| refuse(stream, 429, "retry-after: 20\r\n").await).await;
    let running = start(&route("tv4f", origin));
    for path in ["/a.tvg", "/b.tvg"] {
        let got = get(running.address, path).await;
        assert!(
            got.status == 429 && (10..=20).contains(&got.header("retry-after").parse().unwrap()),
            "{got:?}"
        );
    }
    assert_eq!(count.load(Relaxed), 1);
}

#[tokio::test]
async fn a_body_that_changed_while_it_broke_off_is_not_spliced() {
    let (origin, _) = counting(async |number, _, mut stream| match number {
        0 => drop(
            stream
                .write_all(b"HTTP/1.1 200 OK\r\ncontent-length: 4\r\n\r\nol")
                .await,
        ),
        _ => answer(stream, "200 OK", "", "news").await,
    })
    .await;
    let got = send(
        start(&route("http", origin)).address,
        http::Request::get("/"),
    )
    .await;
    assert!(!got.is_ok_and(|got| got.status == 200));
}
