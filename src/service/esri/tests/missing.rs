use super::*;

/// Column 0 exists, and no other.
fn sparse(placeholder: Option<(&'static str, Vec<u8>)>) -> (TestProxy, Arc<Mutex<Server>>) {
    Server {
        exists: Box::new(|_, _, column| column == 0),
        placeholder,
        ..Server::default()
    }
    .behind_proxy("")
}

async fn status(rig: &TestProxy, target: &str, held: &str) -> u16 {
    rig.get(target, &[("if-none-match", held)])
        .await
        .status
        .as_u16()
}

#[tokio::test]
async fn without_a_placeholder_the_tag_is_minted_and_missing_tiles_are_404() {
    let (rig, _) = sparse(None);
    let sentinel = rig.get("/e/tile/-1/0/0", &[]).await;
    assert_eq!(
        (sentinel.status.as_u16(), sentinel.header("etag")),
        (404, "\"terrapace-missing\"")
    );
    assert_eq!(rig.get("/e/tile/3/0/1", &[]).await.status, 404);
    assert_eq!(status(&rig, "/e/tile/3/0/1", "\"error-page\"").await, 404);
    // Another node, which has never been asked for the tag.
    assert_eq!(
        status(&sparse(None).0, "/e/tile/3/0/1", sentinel.header("etag")).await,
        304
    );
}

#[tokio::test]
async fn an_upstream_that_refuses_level_minus_one_has_no_tag() {
    let fault = Some((200, r#"{"error":{"code":400,"message":"Invalid URL"}}"#));
    let (rig, _) = Server {
        fault,
        ..Server::default()
    }
    .behind_proxy("");
    assert_eq!(
        rig.get("/e/tile/-1/0/0", &[]).await.header("etag"),
        "\"terrapace-missing\""
    );
}

#[tokio::test]
async fn a_placeholder_goes_out_whole_with_its_one_tag() {
    // The same bytes as a real tile, and a tag without quotes.
    let (rig, _) = sparse(Some(("10i954m13i2", tile())));
    for target in [
        "/e/tile/3/0/1?rung=4",
        "/k/capped/e/tile/3/0/1",
        "/k/capped/e/tile/10/0/0",
        "/e/tile/-1/0/0",
    ] {
        let got = rig.get(target, &[("accept-encoding", "gzip")]).await;
        assert_eq!(
            (got.header("etag"), &got.body[..]),
            ("10i954m13i2", &tile()[..]),
            "{target}"
        );
        assert_eq!(
            status(&rig, target, "\"other\", W/\"10i954m13i2\"").await,
            304
        );
    }
    assert_eq!(status(&rig, "/e/tile/3/0/0", "\"10i954m13i2\"").await, 200);
    assert_eq!(
        rig.get("/e/tile/3/0/1?blankTile=false", &[]).await.status,
        404
    );
    assert_eq!(asked_for(&rig, "/tile/10/"), 0);
}

#[tokio::test(start_paused = true)]
async fn the_tag_is_not_mixed_up_with_revalidation() {
    let (rig, server) = sparse(Some(("\"none\"", Vec::new())));
    let real = rig.get("/e/tile/3/0/0", &[]).await;
    assert_eq!(
        status(&rig, "/e/tile/3/0/0", real.header("etag")).await,
        304
    );
    assert_eq!(status(&rig, "/e/tile/3/0/1", "\"none\"").await, 304);
    assert!(
        rig.requests()
            .iter()
            .all(|request| !request.headers.contains_key("if-none-match"))
    );

    server.lock().exists = Box::new(|_, _, column| column == 1);
    tokio::time::advance(Duration::from_secs(1001)).await;
    assert_eq!(status(&rig, "/e/tile/3/0/1", "\"none\"").await, 200);
    let gone = rig
        .get("/e/tile/3/0/0", &[("if-none-match", real.header("etag"))])
        .await;
    assert_eq!(
        (gone.status.as_u16(), gone.header("etag")),
        (200, "\"none\"")
    );
}

#[tokio::test(start_paused = true)]
async fn earlier_tags_stay_valid_when_the_upstreams_changes() {
    let blank = |height| lerc::encode_lerc1(&Grid::from_fn(17, 17, |_, _| height), 0.1);
    let (rig, server) = sparse(Some(("\"a\"", blank(0.0))));
    assert_eq!(status(&rig, "/e/tile/3/0/1", "\"a\"").await, 304);

    server.lock().placeholder = Some(("\"b\"", blank(0.0)));
    assert_eq!(status(&rig, "/e/tile/3/0/2", "\"a\"").await, 304);

    server.lock().placeholder = Some(("\"c\"", blank(1.0)));
    tokio::time::advance(Duration::from_secs(60)).await;
    for (column, tag) in [(3, "\"a\""), (2, "\"b\""), (1, "\"c\"")] {
        assert_eq!(
            status(&rig, &format!("/e/tile/3/0/{column}"), tag).await,
            304
        );
        assert_eq!(status(&rig, "/e/tile/3/0/0", tag).await, 200);
    }
    assert_eq!(rig.get("/e/tile/-1/0/0", &[]).await.header("etag"), "\"c\"");
}

#[tokio::test]
async fn a_tile_that_a_cached_tilemap_lacks_costs_no_request() {
    let (rig, _) = sparse(Some(("\"none\"", tile())));
    rig.get("/e/tilemap/8/0/0/8/8", &[]).await;
    let before = rig.requests().len();
    assert_eq!(status(&rig, "/e/tile/8/100/100", "\"none\"").await, 304);
    assert_eq!(
        rig.get("/e/tile/8/0/1", &[]).await.header("etag"),
        "\"none\""
    );
    assert_eq!(rig.requests().len(), before);
}

#[tokio::test(start_paused = true)]
async fn the_tag_is_learnt_once_the_upstream_recovers() {
    for (fault, pause) in [(498, 0), (503, 5)] {
        let (rig, server) = sparse(Some(("\"none\"", tile())));
        server.lock().fault = Some((fault, ""));
        assert_ne!(status(&rig, "/e/tile/3/0/1", "\"none\"").await, 304);
        server.lock().fault = None;
        tokio::time::advance(Duration::from_secs(pause)).await;
        assert_eq!(status(&rig, "/e/tile/3/0/1", "\"none\"").await, 304);
    }
}
