use std::sync::Arc;
use std::sync::atomic::{AtomicU16, Ordering::Relaxed};

use super::*;

/// An upstream whose status can be changed. Status 0 is a refused connection.
pub fn switchable(config: &str, fields: Fields<'static>) -> (TestProxy, Arc<AtomicU16>) {
    let status = Arc::new(AtomicU16::new(200));
    let current = status.clone();
    let rig = TestProxy::new(config, move |_| match current.load(Relaxed) {
        0 => Err(HttpError::upstream("refused")),
        200 => reply(200, fields, TILE.clone()),
        status => reply(status, fields, ""),
    });
    (rig, status)
}

#[tokio::test(start_paused = true)]
async fn simultaneous_requests_at_mixed_rungs_make_one_fetch() {
    let rig = TestProxy::new(TV4F, |_| {
        Ok(dripping(split(&TILE).into_iter().map(Ok).collect()))
    });
    let targets: Vec<_> = (0..100).map(|n| format!("{PATH}?rung={}", n % 5)).collect();
    let streamed = join_all(targets.iter().map(|target| rig.get(target, &[]))).await;
    for (target, streamed) in targets.iter().zip(streamed) {
        let cached = rig.get(target, &[]).await;
        assert_eq!(
            (streamed.header("etag"), &streamed.body),
            (cached.header("etag"), &cached.body)
        );
    }
    assert_eq!(rig.requests().len(), 1);
}

#[tokio::test(start_paused = true)]
async fn a_stale_tile_is_revalidated_and_keeps_its_tag() {
    let (rig, status) = switchable(TV4F, &[("cache-control", "max-age=10"), ("etag", "\"a\"")]);
    let first = rig.get(PATH, &[]).await;
    advance(SECOND * 9).await;
    let hit = rig.get(PATH, &[]).await;
    assert_eq!(
        (hit.header("cache-status"), hit.header("age")),
        ("terrapace; hit", "9")
    );
    advance(SECOND).await;
    status.store(304, Relaxed);
    let again = rig.get(PATH, &[]).await;
    assert_eq!(
        again.header("cache-status"),
        "terrapace; fwd=stale; fwd-status=304"
    );
    assert_eq!(
        (again.header("etag"), &again.body),
        (first.header("etag"), &*TILE)
    );
    assert_eq!(rig.requests()[1].headers["if-none-match"], "\"a\"");
}

#[tokio::test(start_paused = true)]
async fn a_stale_tile_hides_a_fault_only_where_that_is_allowed() {
    let cases: [(Fields, &str, u16); 6] = [
        (&[("cache-control", "max-age=1")], "", 200),
        (
            &[("cache-control", "max-age=1")],
            "stale_if_error = '0s'",
            502,
        ),
        (&[("cache-control", "max-age=1, must-revalidate")], "", 502),
        (
            &[("cache-control", "max-age=1, stale-if-error=99")],
            "",
            200,
        ),
        (&[("cache-control", "max-age=1, stale-if-error=5")], "", 502),
        (&[("cache-control", "no-store")], "", 502),
    ];
    for (fields, keys, expected) in cases {
        for fault in [0, 500] {
            let (rig, status) = switchable(&format!("{TV4F}{keys}"), fields);
            rig.get(PATH, &[]).await;
            advance(SECOND * 10).await;
            status.store(fault, Relaxed);
            assert_eq!(
                rig.get(PATH, &[]).await.status,
                expected,
                "{fields:?} {keys}"
            );
        }
    }
}

#[tokio::test(start_paused = true)]
async fn stale_while_revalidate_answers_first_and_fetches_after() {
    let rig = serving(
        TV4F,
        &[("cache-control", "max-age=1, stale-while-revalidate=9")],
    );
    rig.get(PATH, &[]).await;
    advance(SECOND * 5).await;
    assert_eq!(
        rig.get(PATH, &[]).await.header("cache-status"),
        "terrapace; hit; detail=stale"
    );
    rig.proxy.instance.cache.settle().await;
    assert_eq!(
        rig.get(PATH, &[]).await.header("cache-status"),
        "terrapace; hit"
    );
    assert_eq!(rig.requests().len(), 2);
}

#[tokio::test(start_paused = true)]
async fn a_missing_tile_is_remembered_briefly_and_never_hides_a_fault() {
    let (rig, status) = switchable(TV4F, &[]);
    status.store(404, Relaxed);
    for _ in 0..1000 {
        let got = rig.get(PATH, &[]).await;
        assert_eq!(
            (got.status.as_u16(), got.header("cache-control")),
            (404, "max-age=5")
        );
    }
    assert_eq!(rig.requests().len(), 1);
    advance(SECOND * 5).await;
    status.store(0, Relaxed);
    let got = rig.get(PATH, &[]).await;
    assert_eq!(
        (got.status.as_u16(), got.header("cache-control")),
        (502, "no-store")
    );
}

#[tokio::test(start_paused = true)]
async fn a_403_means_missing_only_where_the_route_says_so() {
    for (keys, expected, fetches) in [("", 403, 2), ("missing_statuses = [403]", 404, 1)] {
        let rig = TestProxy::new(&format!("{TV4F}{keys}"), |_| reply(403, &[], "<Error/>"));
        rig.get(PATH, &[]).await;
        assert_eq!(
            (
                rig.get(PATH, &[]).await.status.as_u16(),
                rig.requests().len()
            ),
            (expected, fetches)
        );
    }
}

#[tokio::test(start_paused = true)]
async fn memory_holds_the_recently_used_within_its_budget() {
    let rig = serving(&format!("cache.memory = '100kB'\n{TV4F}"), &[]);
    for n in 0..30 {
        rig.get(&format!("{PATH}?n={n}"), &[]).await;
        advance(SECOND).await;
        rig.get(PATH, &[]).await;
        assert!(rig.metric(&["cache_bytes"]) <= 100_000.0);
    }
    assert_eq!(rig.requests().len(), 31);
    rig.proxy.instance.cache.settle().await;
    rig.proxy.instance.cache.forget("");
    assert_eq!(
        (
            rig.metric(&["cache_bytes"]),
            rig.proxy.instance.resources.budget.held()
        ),
        (0.0, 0)
    );
}

#[tokio::test(start_paused = true)]
async fn a_purge_also_stops_a_fetch_under_way_from_being_kept() {
    let rig = TestProxy::new(TV4F, |_| Ok(dripping(vec![Ok(TILE.clone())])));
    let purge = async {
        sleep(SECOND / 2).await;
        rig.proxy.instance.cache.purge("/t/").await
    };
    assert_eq!(tokio::join!(rig.get(PATH, &[]), purge).0.body, *TILE);
    rig.get(PATH, &[]).await;
    assert_eq!(rig.requests().len(), 2);
}

#[tokio::test(start_paused = true)]
async fn a_body_beyond_a_limit_is_refused_by_name() {
    let bomb = Bytes::from(crate::http::coding::gzip(
        &[0; 300_000],
        crate::http::coding::Effort::Quick,
    ));
    let rig = TestProxy::new(
        &format!("limits = {{ body = '50kB', inflated = '200kB' }}\n{TV4F}"),
        move |request| match request.path() {
            "/bomb" => reply(200, &[], bomb.clone()),
            "/stated" => reply(200, &[("content-length", "99999999999")], ""),
            _ => Ok(Reply {
                body: stream::repeat(Ok(TILE.clone())).boxed(),
                ..Reply::empty(http::StatusCode::OK)
            }),
        },
    );
    for (path, limit) in [
        ("/t/bomb", "`limits.inflated`"),
        ("/t/stated", "`limits.body`"),
        ("/t/endless", "`limits.body`"),
    ] {
        let got = rig.get(path, &[]).await;
        assert!(got.status == 502 && got.text().contains(limit), "{got:?}");
    }
}

#[tokio::test(start_paused = true)]
async fn with_memory_exhausted_hits_go_on() {
    let rig = TestProxy::new(
        &format!("cache.memory = '60kB'\nlimits.inflight = '20kB'\n{TV4F}"),
        |request| {
            reply(
                200,
                &[],
                TILE.repeat(if request.path() == "/large" { 5 } else { 1 }),
            )
        },
    );
    rig.get(PATH, &[]).await;
    let refused = rig.get("/t/large", &[]).await;
    assert_eq!(
        (refused.status.as_u16(), refused.header("retry-after")),
        (503, "1")
    );
    assert!(refused.text().contains("`limits.inflight`"));
    assert_eq!(rig.get(PATH, &[]).await.body, *TILE);
}

#[tokio::test(start_paused = true)]
async fn the_default_lifetime_begins_on_arrival_however_old_the_copy() {
    let rig = serving(TV4F, &[("age", "86400")]);
    rig.get(PATH, &[]).await;
    assert_eq!(
        rig.get(PATH, &[]).await.header("cache-status"),
        "terrapace; hit"
    );
}

#[tokio::test(start_paused = true)]
async fn a_tile_with_no_validator_keeps_its_tag_while_its_bytes_stay() {
    let rig = TestProxy::new(TV4F, |_| Ok(dripping(vec![Ok(TILE.clone())])));
    let streamed = rig.get(PATH, &[]).await;
    advance(SECOND * 3600).await;
    let again = rig
        .get(PATH, &[("if-none-match", streamed.header("etag"))])
        .await;
    assert_eq!((again.status.as_u16(), rig.requests().len()), (304, 2));
}

#[tokio::test(start_paused = true)]
async fn abandoned_fetches_count_against_memory() {
    let rig = TestProxy::new(
        &format!("cache.memory = '0B'\nlimits.inflight = '100kB'\n{TV4F}"),
        |_| Ok(dripping(vec![Ok(TILE.clone())])),
    );
    for n in 0..100 {
        let _ = tokio::time::timeout(SECOND / 1000, rig.get(&format!("/t/{n}"), &[])).await;
    }
    assert_eq!(rig.requests().len(), 12);
}
