use std::sync::Arc;

use super::*;
use crate::format::imagery::sample;

/// What the upstream is asked, in order of name, once a client has had `target` and time has passed.
async fn asked(keys: &str, route: &str, target: &str, fields: Fields<'_>) -> Vec<String> {
    let route = format!(
        "[[routes]]\npath = '/i'\nkind = 'imagery'\nupstream = 'http://upstream.example'\n{route}"
    );
    let picture = sample::jpeg(&sample::photograph(64, 1));
    let rig = TestProxy::new(&tier(keys, &route), move |_| {
        reply(
            200,
            &[("cache-control", "public, max-age=999")],
            picture.clone(),
        )
    });
    rig.get(target, fields).await;
    let (requests, proxy) = (rig.log(), Arc::new(rig.proxy));
    let _ = tokio::time::timeout(SECOND * 9, crate::proxy::Proxy::prefetch(|| proxy.clone())).await;
    let mut targets: Vec<_> = requests
        .lock()
        .iter()
        .map(|request| request.target.clone())
        .collect();
    targets.sort();
    targets
}

#[tokio::test(start_paused = true)]
async fn only_the_children_of_a_tile_that_was_thinned_for_an_anonymous_request_are_prefetched() {
    let (slow, on, tile) = ("rate = '1kB'", "prefetch = true", "/i/a/3/1/2@2x.jpg");
    assert_eq!(
        asked(slow, on, tile, &[]).await,
        [
            "/a/3/1/2@2x.jpg",
            "/a/4/2/4@2x.jpg",
            "/a/4/2/5@2x.jpg",
            "/a/4/3/4@2x.jpg",
            "/a/4/3/5@2x.jpg"
        ]
    );
    let cases: [(&str, &str, &str, Fields); 6] = [
        (slow, "", tile, &[]),
        ("rate = '50Mbit'", on, tile, &[]),
        ("rate = '1kB'\nmax_level = 3", on, tile, &[]),
        (slow, on, "/i/3/1/2.jpg?apikey=secret", &[]),
        (slow, on, tile, &[("authorization", "Bearer secret")]),
        (slow, on, tile, &[("cookie", "session=secret")]),
    ];
    for (keys, route, target, fields) in cases {
        assert_eq!(
            asked(keys, route, target, fields).await.len(),
            1,
            "{keys} {target} {fields:?}"
        );
    }
}
