use super::*;

fn keyed(top: &str) -> TestProxy {
    let tiers = "[tiers.low]\nrungs = [3, 3]\n[tiers.high]\n[[clients]]\ntier = 'low'\nkeys = ['L/1']\ncidr = ['198.51.100.0/24']\n[[clients]]\ntier = 'high'\nkeys = ['H']";
    serving(
        &format!("{top}\n{tiers}\n{TV4F}{HTTP}"),
        &[("cache-control", "public, max-age=99")],
    )
}

#[tokio::test(start_paused = true)]
async fn a_key_comes_three_ways_and_goes_no_further() {
    let rig = keyed("");
    for route in ["/t", "/h"] {
        for (target, fields) in [
            (
                format!("{route}/a?v=1&key=L%2F1"),
                &[("referer", "https://maps.example/?key=L%2F1")][..],
            ),
            (format!("/k/L%2F1{route}/a?v=1&key=L/1"), &[]),
            (format!("{route}/a?v=1"), &[("x-api-key", "L/1")]),
        ] {
            assert_eq!(rig.get(&target, fields).await.status, 200);
        }
    }
    assert_eq!(rig.metric(&["requests_total", "tier=\"low\""]), 6.0);
    assert_eq!(rig.get("/t/a?key=H&v=1", &[]).await.rung(), 0);
    let seen = format!("{:?}", rig.requests());
    assert!(
        rig.requests().len() == 2 && !seen.contains("L%2F1") && !seen.contains("key"),
        "{seen}"
    );
}

#[tokio::test(start_paused = true)]
async fn refusals_carry_cors_and_a_preflight_needs_no_key() {
    let rig = keyed("default_tier = 'deny'");
    for (method, target, status) in [
        ("GET", "/t/a?key=wrong", 401),
        ("GET", "/t/a", 403),
        ("GET", "/none", 404),
        ("PUT", "/t/a?key=H", 405),
        ("GET", "/t/a?key=H&rung=x", 400),
        ("OPTIONS", "/t/a", 204),
    ] {
        let response = rig
            .send(method, target, &[("access-control-request-method", "GET")])
            .await;
        assert_eq!(response.status(), status, "{target}");
        assert_eq!(response.headers()["access-control-allow-origin"], "*");
    }
    assert!(rig.requests().is_empty());
    assert_eq!(
        rig.get("/h/a?key=H", &[]).await.header("cache-control"),
        "private, max-age=99"
    );
}

#[tokio::test(start_paused = true)]
async fn only_a_trusted_proxy_can_name_the_client() {
    let forwarded = [("x-forwarded-for", "198.51.100.7")];
    assert_eq!(keyed("").get(PATH, &forwarded).await.rung(), 0);
    assert_eq!(
        keyed("trusted_proxies = ['192.0.2.1']")
            .get(PATH, &forwarded)
            .await
            .rung(),
        3
    );
}

#[tokio::test(start_paused = true)]
async fn listed_origins_are_each_told_only_of_themselves() {
    let rig = serving(
        &format!("{TV4F}cors_origins = ['https://a.example']"),
        &[("access-control-allow-origin", "*")],
    );
    for (origin, allowed) in [
        ("https://a.example", "https://a.example"),
        ("https://b.example", ""),
    ] {
        let got = rig.get(PATH, &[("origin", origin)]).await;
        assert_eq!(
            (
                got.header("access-control-allow-origin"),
                got.header("vary")
            ),
            (allowed, "Origin")
        );
    }
}

#[tokio::test(start_paused = true)]
async fn a_token_for_the_upstream_separates_entries() {
    let rig = serving(TV4F, &[]);
    for token in ["A", "B", "A"] {
        rig.get(&format!("{PATH}?token={token}"), &[]).await;
        let got = rig.get(PATH, &[("authorization", token)]).await;
        assert!(got.header("cache-control").starts_with("private"));
    }
    assert_eq!(rig.requests().len(), 4);
}

#[tokio::test(start_paused = true)]
async fn no_path_leaves_its_route() {
    let rig = serving(TV4F, &[]);
    for target in [
        "/t/../a",
        "/t/%2e%2E/a",
        "/t/a/..%2f..%2fb",
        "/t/%252e%252e/a",
        "/t/..;/a",
    ] {
        assert_eq!(rig.get(target, &[]).await.status, 400, "{target}");
    }
    assert_eq!(rig.get("/ta", &[]).await.status, 404);
    assert!(rig.requests().is_empty());
}
