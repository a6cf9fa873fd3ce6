use super::*;
use crate::http::coding;
use crate::http::coding::{Coding, Effort, gzip};
use crate::http::range::{self, ByteRange};

const FRESH: (&str, &str) = ("cache-control", "max-age=99");

#[tokio::test(start_paused = true)]
async fn one_fetch_serves_clients_with_and_without_gzip() {
    let rig = TestProxy::new(HTTP, |_| {
        reply(
            200,
            &[FRESH, ("content-encoding", "gzip"), ("etag", "\"a\"")],
            gzip(b"page", Effort::Quick),
        )
    });
    let packed = rig.get("/h/a", &[("accept-encoding", "gzip")]).await;
    let plain = rig.get("/h/a", &[]).await;
    assert_eq!(
        (packed.header("content-encoding"), packed.text()),
        ("gzip", "page".into())
    );
    assert_eq!(
        (&plain.body[..], plain.header("etag"), plain.header("vary")),
        (&b"page"[..], "W/\"a\"", "Accept-Encoding")
    );
    assert_eq!(rig.requests().len(), 1);
}

#[tokio::test(start_paused = true)]
async fn no_client_gets_a_reply_that_was_meant_for_another() {
    let cases: [(Fields, &str); 4] = [
        (&[("cache-control", "private, max-age=99")], "cookie"),
        (&[FRESH, ("vary", "Cookie")], "cookie"),
        (&[FRESH], "authorization"),
        (&[], "cookie"),
    ];
    for (fields, field) in cases {
        let rig = TestProxy::new(&format!("{HTTP}default_ttl = '1h'"), move |request| {
            let mut reply = dripping(vec![Ok(Bytes::copy_from_slice(
                request.headers[field].as_bytes(),
            ))]);
            reply.headers = crate::http::headers::from_pairs(fields);
            Ok(reply)
        });
        let ask = async |name| assert_eq!(rig.get("/h/a", &[(field, name)]).await.body, name);
        tokio::join!(ask("a"), ask("b"));
        ask("c").await;
    }
}

#[tokio::test(start_paused = true)]
async fn a_cookie_is_set_only_for_the_client_that_caused_it() {
    let rig = TestProxy::new(HTTP, |_| {
        reply(200, &[FRESH, ("set-cookie", "id=1")], "page")
    });
    assert_eq!(rig.get("/h/a", &[]).await.header("set-cookie"), "id=1");
    assert_eq!(rig.get("/h/a", &[]).await.header("set-cookie"), "");
    assert_eq!(rig.requests().len(), 1);
}

#[tokio::test(start_paused = true)]
async fn headers_of_one_hop_stay_on_it() {
    let hop = [
        ("connection", "x-hop"),
        ("x-hop", "1"),
        ("keep-alive", "5"),
        ("x-end", "2"),
    ];
    let rig = TestProxy::new(HTTP, move |_| reply(200, &hop, "page"));
    let got = rig
        .get(
            "/h/a",
            &[&hop[..], &[("x-forwarded-host", "other.example")]].concat(),
        )
        .await;
    assert_eq!(
        (
            got.header("x-hop"),
            got.header("keep-alive"),
            got.header("x-end")
        ),
        ("", "", "2")
    );
    let sent = &rig.requests()[0].headers;
    assert_eq!(
        sent.keys().collect::<Vec<_>>(),
        ["x-end", "accept-encoding"]
    );
}

#[tokio::test(start_paused = true)]
async fn a_redirect_within_the_upstream_leads_back_through_the_proxy() {
    let rig = TestProxy::new(
        &format!("{HTTP}upstream_query = {{ token = 'hunter2' }}"),
        |_| {
            reply(
                302,
                &[("location", "/site/b?token=hunter2&v=1")],
                "see ?token=hunter2",
            )
        },
    );
    let got = rig.get("/h/a", &[]).await;
    assert_eq!(
        (got.header("location"), got.text()),
        ("http://proxy.example/h/b?v=1", "see ?token=xxxxxxx".into())
    );
}

#[tokio::test(start_paused = true)]
async fn a_compressed_error_page_does_not_give_the_token_away() {
    for (coding, name, text) in [
        (Coding::Gzip, "gzip", "no ?token=xxxxxxx"),
        (Coding::Brotli, "br", ""),
    ] {
        let page = coding::encode(b"no ?token=hunter2", coding, Effort::Quick);
        let rig = TestProxy::new(
            &format!("{HTTP}upstream_query = {{ token = 'hunter2' }}"),
            move |_| reply(404, &[("content-encoding", name)], page.clone()),
        );
        let got = rig.get("/h/a", &[("accept-encoding", "gzip, br")]).await;
        assert_eq!((got.status.as_u16(), got.text()), (404, text.into()));
    }
}

#[tokio::test(start_paused = true)]
async fn a_write_removes_what_was_cached() {
    let rig = TestProxy::new(&format!("{HTTP}methods = ['GET', 'DELETE']"), |_| {
        reply(200, &[FRESH], "page")
    });
    for method in ["GET", "GET", "DELETE", "GET"] {
        assert_eq!(rig.send(method, "/h/a", &[]).await.status(), 200);
    }
    assert_eq!(rig.requests().len(), 3);
}

/// An upstream whose every file has `length` zeros, and which knows ranges.
fn serving_ranges(length: usize) -> TestProxy {
    TestProxy::new(
        &format!("limits.body = '1kB'\n{HTTP}"),
        move |request| match range::byte_range(&request.headers, &Default::default(), length) {
            ByteRange::Part(part) => {
                assert_eq!(request.headers["accept-encoding"], "identity");
                let place = range::content_range(&part, length);
                reply(
                    206,
                    &[FRESH, ("content-range", place.to_str().unwrap())],
                    vec![0; part.len()],
                )
            }
            _ => reply(200, &[FRESH], vec![0; length]),
        },
    )
}

#[tokio::test(start_paused = true)]
async fn a_range_of_a_large_file_is_fetched_alone_and_never_stands_for_the_whole() {
    let rig = serving_ranges(5000);
    let (first, second) = tokio::join!(
        rig.get("/h/a", &[("range", "bytes=10-19")]),
        rig.get("/h/a", &[("range", "bytes=-3")])
    );
    assert_eq!(
        (
            first.status.as_u16(),
            first.header("content-range"),
            first.body.len()
        ),
        (206, "bytes 10-19/5000", 10)
    );
    assert_eq!(second.header("content-range"), "bytes 4997-4999/5000");
    assert_eq!(rig.requests().len(), 2);
    assert_eq!(rig.get("/h/a", &[]).await.status, 502);
    let head = rig.send("HEAD", "/h/a", &[]).await;
    assert_eq!(
        (
            head.status().as_u16(),
            head.headers()["content-length"].as_bytes()
        ),
        (200, &b"5000"[..])
    );
}

#[tokio::test(start_paused = true)]
async fn a_small_file_is_cached_whole_after_its_first_range() {
    let rig = serving_ranges(500);
    for (range, length) in [("bytes=0-9", 10), ("bytes=400-", 100), ("", 500)] {
        assert_eq!(
            rig.get("/h/a", &[("range", range)]).await.body.len(),
            length
        );
    }
    assert_eq!(rig.requests().len(), 2);
}
