//! Upstreams as they really behave: their lifetimes, tokens, challenges and empty tiles.

use std::sync::atomic::Ordering::Relaxed;

use super::caching::switchable;
use super::*;
use crate::http::coding;
use crate::http::coding::{Coding, Effort};

const DAY: Duration = Duration::from_secs(24 * 3600);
/// The same file on a terrain route and on an `http` route.
const BOTH: [(&str, &str); 2] = [(TV4F, PATH), (HTTP, "/h/a")];

#[tokio::test(start_paused = true)]
async fn the_routes_stale_if_error_wins_over_the_upstream() {
    let controls: [Fields; 4] = [
        &[("cache-control", "max-age=43200,s-maxage=300")],
        &[("cache-control", "max-age=0, must-revalidate")],
        &[("cache-control", "max-age=9, proxy-revalidate")],
        &[("cache-control", "no-cache"), ("etag", "\"a\"")],
    ];
    for fields in controls {
        for (route, path) in BOTH {
            let (rig, status) = switchable(&format!("{route}stale_if_error = '30d'"), fields);
            rig.get(path, &[]).await;
            status.store(0, Relaxed);
            advance(DAY * 29).await;
            assert_eq!(rig.get(path, &[]).await.status, 200, "{fields:?} {path}");
            advance(DAY * 2).await;
            assert_eq!(rig.get(path, &[]).await.status, 502, "{fields:?} {path}");
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_missing_tile_stays_missing_offline_if_the_route_says_so() {
    for (keys, offline) in [("", 502), ("stale_if_error = '30d'", 404)] {
        let (rig, status) = switchable(&format!("{TV4F}{keys}"), &[]);
        status.store(404, Relaxed);
        assert_eq!(rig.get(PATH, &[]).await.status, 404);
        status.store(0, Relaxed);
        advance(DAY).await;
        assert_eq!(rig.get(PATH, &[]).await.status, offline);
    }
}

#[tokio::test(start_paused = true)]
async fn clients_get_the_lifetime_that_is_meant_for_them() {
    let fields: Fields = &[("cache-control", "max-age=43200,s-maxage=300")];
    let rig = serving(TV4F, fields);
    let got = rig.get(PATH, &[]).await;
    assert_eq!(got.header("cache-control"), "max-age=43200, s-maxage=300");
    let got = rig.get(PATH, &[("authorization", "Bearer a")]).await;
    assert_eq!(got.header("cache-control"), "private, max-age=43200");
}

#[tokio::test(start_paused = true)]
async fn stale_copies_outlive_the_operators_token() {
    for (route, path) in BOTH {
        for refusal in [401, 403, 498, 499] {
            let config = format!("{route}upstream_query = {{ token = 'of-the-operator' }}");
            let (rig, status) = switchable(&config, &[("cache-control", "max-age=1")]);
            rig.get(path, &[]).await;
            advance(DAY).await;
            status.store(refusal, Relaxed);
            for _ in 0..2 {
                let got = rig.get(path, &[]).await;
                assert_eq!(
                    got.header("cache-status"),
                    "terrapace; hit; detail=stale",
                    "{path} {refusal}"
                );
            }
            assert_eq!(
                rig.metric(&["upstream_requests_total", "unauthorized"]),
                2.0
            );
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_client_whose_own_token_is_refused_gets_no_stale_copy() {
    let config = format!("{TV4F}upstream_query = {{ apikey = 'of-the-operator' }}");
    let (rig, status) = switchable(&config, &[("cache-control", "max-age=1")]);
    let target = format!("{PATH}?token=revoked");
    rig.get(&target, &[]).await;
    advance(DAY).await;
    status.store(401, Relaxed);
    assert_eq!(rig.get(&target, &[]).await.status, 401);
    assert_eq!(
        rig.metric(&["upstream_requests_total", "unauthorized"]),
        0.0
    );
}

#[tokio::test(start_paused = true)]
async fn advice_in_a_refusal_reaches_the_client() {
    let cases: [(u16, Fields); 3] = [
        (401, &[("www-authenticate", "Bearer realm=\"tiles\"")]),
        (429, &[("retry-after", "20")]),
        (503, &[("retry-after", "20")]),
    ];
    for (status, fields) in cases {
        let rig = TestProxy::new(TV4F, move |_| reply(status, fields, ""));
        let got = rig.get(PATH, &[]).await;
        assert_eq!(
            (got.status.as_u16(), got.header(fields[0].0)),
            (status, fields[0].1)
        );
    }
}

#[tokio::test(start_paused = true)]
async fn an_empty_tile_is_a_missing_tile() {
    for body in [Vec::new(), coding::encode(b"", Coding::Gzip, Effort::Quick)] {
        let rig = TestProxy::new(TV4F, move |_| reply(200, &[], body.clone()));
        for _ in 0..2 {
            assert_eq!(rig.get(PATH, &[]).await.status, 404);
        }
        assert_eq!(rig.requests().len(), 1);
    }
    let slow = TestProxy::new(TV4F, |_| Ok(dripping(vec![Ok(Bytes::new())])));
    assert_eq!(slow.get(PATH, &[]).await.status, 404);
}

#[tokio::test(start_paused = true)]
async fn esri_credentials_go_upstream_and_their_replies_are_private() {
    for (route, path) in BOTH {
        let rig = serving(route, &[("cache-control", "max-age=99")]);
        let with_token = format!("{path}?token=abc");
        let requests = [
            (path, ("x-esri-authorization", "Bearer a")),
            (path, ("x-esri-authorization", "Bearer b")),
            (&with_token, ("referer", "https://a.example/")),
            (&with_token, ("referer", "https://b.example/")),
        ];
        for (count, (target, (name, value))) in requests.into_iter().enumerate() {
            for _ in 0..2 {
                let got = rig.get(target, &[(name, value)]).await;
                assert!(
                    got.header("cache-control").starts_with("private"),
                    "{got:?}"
                );
            }
            assert_eq!(rig.requests().len(), count + 1);
            assert_eq!(rig.requests()[count].headers[name], value);
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_referer_is_never_sent_beside_the_operators_token() {
    let rig = serving(
        &format!("{TV4F}upstream_query = {{ token = 'of-the-operator' }}"),
        &[],
    );
    rig.get(
        &format!("{PATH}?token=abc"),
        &[("referer", "https://a.example/")],
    )
    .await;
    assert!(!rig.requests()[0].headers.contains_key("referer"));
}

#[tokio::test(start_paused = true)]
async fn parameters_that_are_ignored_or_replaced_share_one_entry() {
    for keys in ["ignore_query = ['sku']", "upstream_query = { sku = '1' }"] {
        for (route, path) in BOTH {
            let rig = serving(
                &format!("{route}{keys}"),
                &[("cache-control", "max-age=99")],
            );
            for query in ["sku=a&v=2", "v=2&sku=b", "v=2"] {
                assert_eq!(rig.get(&format!("{path}?{query}"), &[]).await.status, 200);
            }
            assert_eq!(rig.requests().len(), 1);
            assert!(rig.requests()[0].target.ends_with("?v=2"));
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_slow_client_with_many_streams_leaves_memory_for_others() {
    let config = format!(
        "[cache]\nmemory = '1MiB'\n[limits]\ninflight = '16MiB'\nclient_queue = '1MiB'\n\
         [tiers.slow]\nrate = '64kbit'\n[[clients]]\ntier = 'slow'\nkeys = ['a-slow-ship']\n{HTTP}"
    );
    let rig = TestProxy::new(&config, |_| {
        Ok(dripping(vec![Ok(vec![7; 200 << 10].into())]))
    });
    let targets: Vec<_> = (0..128)
        .map(|n| format!("/h/{n}?key=a-slow-ship"))
        .collect();
    let slow = join_all(targets.iter().map(|target| rig.get(target, &[])));
    let other = async {
        for n in 0..20 {
            assert_eq!(rig.get(&format!("/h/other-{n}"), &[]).await.status, 200);
            assert!(rig.proxy.instance.cache.inflight() < 9 << 20);
        }
    };
    let (slow, ()) = tokio::join!(slow, other);
    assert!(slow.iter().all(|got| got.body.len() == 200 << 10));
}
