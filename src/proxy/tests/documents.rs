//! Long documents: rewritten once, for the right client, and within the budget.

use serde_json::{Value, json};

use super::*;

const RGB: &str =
    "[[routes]]\npath = '/r'\nkind = 'terrain-rgb'\nupstream = 'http://up.example/r'\n";
const TMS: &str = "[[routes]]\npath = '/m'\nkind = 'tms'\nupstream = 'http://up.example/m'\n";
const LENGTH: usize = 100_000;

/// A proxy whose upstream has a TileJSON of about [`LENGTH`] bytes.
fn long_tilejson(config: &str) -> TestProxy {
    let document = json!({"tiles": ["{z}/{x}/{y}.png"], "description": "a".repeat(LENGTH)});
    TestProxy::new(config, move |_| reply(200, &[], document.to_string()))
}

fn listing(links: usize) -> String {
    let links = "<TileMap href='a'/>".repeat(links);
    format!("<TileMapService>{links}</TileMapService>")
}

#[tokio::test(start_paused = true)]
async fn clients_that_ask_alike_share_one_body() {
    let rig = long_tilejson(RGB);
    let replies = join_all((0..50).map(|_| rig.send("GET", "/r/tiles.json", &[]))).await;
    assert!(replies.iter().all(|reply| reply.status() == 200));
    // The upstream's document, and ours.
    assert_eq!(
        rig.proxy.instance.resources.budget.held() as usize / LENGTH,
        2
    );
}

#[tokio::test(start_paused = true)]
async fn no_client_is_sent_the_document_of_another() {
    let clients = "tiers = { all = {}, low = { max_level = 3 } }
        clients = [{ tier = 'all', keys = ['A', 'B'] }, { tier = 'low', keys = ['C'] }]";
    let rig = long_tilejson(&format!("{clients}\n{RGB}"));
    for _ in 0..2 {
        for (prefix, field, root, deepest) in [
            ("/k/A", ("host", "a"), "http://a/k/A", Value::Null),
            ("/k/B", ("host", "a"), "http://a/k/B", Value::Null),
            ("/k/A", ("host", "b"), "http://b/k/A", Value::Null),
            ("", ("x-api-key", "A"), "http://proxy.example", Value::Null),
            ("", ("x-api-key", "C"), "http://proxy.example", json!(3)),
        ] {
            for coding in ["identity", "gzip", "br"] {
                let fields = [field, ("accept-encoding", coding)];
                let got = rig.get(&format!("{prefix}/r/tiles.json"), &fields).await;
                assert_eq!(
                    got.header("content-encoding"),
                    coding.replace("identity", "")
                );
                let document: Value = serde_json::from_slice(&got.plain()).unwrap();
                assert_eq!(
                    document["tiles"][0],
                    format!("{root}/r/{{z}}/{{x}}/{{y}}.png")
                );
                assert_eq!(document["maxzoom"], deepest);
            }
        }
    }
    assert_eq!(rig.requests().len(), 1);
}

#[tokio::test(start_paused = true)]
async fn the_operators_token_is_blotted_out_of_short_and_long_documents() {
    for length in [0, LENGTH] {
        let document =
            json!({"tiles": ["a"], "legend": format!("?token=hunter2{}", " ".repeat(length))});
        let config = format!("{RGB}upstream_query = {{ token = 'hunter2' }}");
        let rig = TestProxy::new(&config, move |_| reply(200, &[], document.to_string()));
        let got = rig.get("/r/tiles.json", &[("accept-encoding", "br")]).await;
        assert!(got.text().contains("?token=xxxxxxx"));
    }
}

#[tokio::test(start_paused = true)]
async fn made_up_hosts_do_not_pile_up_documents() {
    let rig = long_tilejson(RGB);
    for host in 0..100 {
        rig.get("/r/tiles.json", &[("host", &format!("h{host}"))])
            .await;
    }
    let cached = rig.metric(&["terrapace_cache_bytes", "memory"]) as usize;
    assert_eq!(
        rig.proxy.instance.resources.budget.held() as usize / LENGTH,
        17
    );
    assert!((17 * LENGTH..25 * LENGTH).contains(&cached), "{cached}");
}

#[tokio::test(start_paused = true)]
async fn a_short_document_is_still_served_with_memory_exhausted() {
    let config = format!("cache.memory = '50kB'\nlimits.inflight = '50kB'\n{TMS}");
    let rig = TestProxy::new(&config, |_| reply(200, &[], listing(1)));
    let first = rig.get("/m/a.xml", &[]).await;
    let budget = &rig.proxy.instance.resources.budget;
    let _rest = budget.charge(100_000 - budget.held() as usize).unwrap();
    assert_eq!(rig.get("/m/a.xml", &[]).await.text(), first.text());
}

#[tokio::test(start_paused = true)]
async fn links_that_swell_are_refused_by_the_limit_that_they_pass() {
    let path = format!("/m/{}/a.xml", "p".repeat(2000));
    for (limit, status) in [("inflated", 500), ("inflight", 503)] {
        let config = format!("cache.memory = '0B'\nlimits.{limit} = '1MB'\n{TMS}");
        let rig = TestProxy::new(&config, |_| reply(200, &[], listing(600)));
        let refused = rig.get(&path, &[("accept-encoding", "gzip")]).await;
        assert_eq!(refused.status, status);
        assert!(refused.text().contains(&format!("`limits.{limit}`")));
        assert_eq!(rig.get("/m/a.xml", &[]).await.status, 200);
    }
}
