use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use parking_lot::Mutex;

use super::*;

#[tokio::test]
async fn a_read_is_tried_four_times_and_a_write_once() {
    let count = Arc::new(AtomicUsize::new(0));
    let counter = count.clone();
    let origin = origin(move |_, _| {
        counter.fetch_add(1, Relaxed);
        async {}
    });
    let running = start(&format!("{}methods = ['*']", route("http", origin.await)));
    assert_eq!(
        (
            get(running.address, "/").await.status.as_u16(),
            count.load(Relaxed)
        ),
        (502, 4)
    );
    let written = send(running.address, http::Request::post("/"))
        .await
        .unwrap();
    assert_eq!((written.status.as_u16(), count.load(Relaxed)), (502, 5));
}

#[tokio::test]
async fn a_silent_upstream_gives_504() {
    let origin = origin(async |_, mut stream: TcpStream| drop(stream.read_u8().await)).await;
    let running = start(&format!(
        "{}upstream_timeout = '50ms'",
        route("tv4f", origin)
    ));
    let got = get(running.address, "/a.tvg").await;
    assert!(
        got.status == 504 && got.text().contains("`upstream_timeout`"),
        "{got:?}"
    );
}

#[tokio::test]
async fn a_redirect_is_followed_only_within_the_route_and_without_its_secrets() {
    let heads = Arc::new(Mutex::new(Vec::new()));
    let seen = heads.clone();
    let other = origin(move |head, stream| {
        seen.lock().push(head);
        answer(stream, "200 OK", "", "{}")
    });
    let other = other.await;
    let first = origin(move |head: String, stream| async move {
        assert!(head.contains("token=hunter2") && head.contains("x-secret: hunter2"));
        let name = head.split(['/', '.']).nth(2).unwrap();
        answer(
            stream,
            "302 Found",
            &format!("location: http://{other}/{name}/index.json\r\n"),
            "",
        )
        .await;
    });
    let keys = format!(
        "also_upstreams = ['http://{other}/allowed']\nupstream_query = 'token=hunter2'\nupstream_headers.x-secret = 'hunter2'"
    );
    let running = start(&format!("{}{keys}", route("tv4f", first.await)));

    assert_eq!(get(running.address, "/allowed.json").await.body, "{}");
    let refused = get(running.address, "/forbidden.json").await;
    assert!(
        refused.status == 502 && refused.text().contains("`also_upstreams`"),
        "{refused:?}"
    );
    // Neither `Host` nor a whole URL as the target chooses the upstream.
    let request = http::Request::get(format!("http://{other}/forbidden.json"))
        .header("host", other.to_string());
    assert_eq!(send(running.address, request).await.unwrap().status, 502);
    let heads = heads.lock();
    assert!(
        heads.len() == 1 && !heads[0].contains("hunter2"),
        "{heads:?}"
    );
}
