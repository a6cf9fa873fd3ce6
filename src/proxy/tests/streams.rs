use super::*;

fn records_then(last: Option<Result<Bytes, HttpError>>, count: usize) -> Reply {
    dripping(
        split(&TILE)
            .into_iter()
            .take(count)
            .map(Ok)
            .chain(last)
            .collect(),
    )
}

#[tokio::test(start_paused = true)]
async fn the_first_records_go_out_before_the_last_come_in() {
    let (rig, started) = (
        TestProxy::new(TV4F, |_| Ok(records_then(None, usize::MAX))),
        Instant::now(),
    );
    let mut body = rig.send("GET", PATH, &[]).await.into_body();
    assert_eq!(
        body.frame().await.unwrap().unwrap().into_data().unwrap(),
        split(&TILE)[0]
    );
    // A body gets 25 ms from its first byte to prove whole.
    assert_eq!(started.elapsed(), SECOND + SECOND / 40);

    // The client leaves, and the fetch goes on into the cache.
    drop(body);
    rig.proxy.instance.cache.settle().await;
    assert_eq!(
        (rig.get(PATH, &[]).await.body, rig.requests().len()),
        (TILE.clone(), 1)
    );
}

#[tokio::test(start_paused = true)]
async fn a_slow_client_does_not_hold_the_upstream_back() {
    let rig = TestProxy::new(&tier("rate = '8bit'\nburst = '1kB'", TV4F), |_| {
        Ok(records_then(None, usize::MAX))
    });
    let (started, _unread) = (Instant::now(), rig.send("GET", PATH, &[]).await);
    rig.proxy.instance.cache.settle().await;
    assert_eq!(started.elapsed(), SECOND * split(&TILE).len() as u32);
}

#[tokio::test(start_paused = true)]
async fn a_tile_that_goes_wrong_midway_is_aborted_and_not_cached() {
    let faults: [fn() -> Reply; 4] = [
        || records_then(Some(Err(HttpError::upstream("reset"))), 4),
        || records_then(Some(Ok("<html>".into())), 4),
        || records_then(Some(Ok(split(&TILE)[4].slice(..10))), 4),
        || Reply {
            framed: false,
            ..records_then(None, 4)
        },
    ];
    for fault in faults {
        let rig = TestProxy::new(TV4F, move |_| Ok(fault()));
        // Rung 4 has all its records early, and must not end before the tile has proved whole.
        let response = rig.send("GET", &format!("{PATH}?rung=4"), &[]).await;
        assert!(response.status() == 200 && TestResponse::read(response).await.is_err());
        assert_eq!(rig.get(PATH, &[("range", "bytes=0-")]).await.status, 502);
        assert_eq!(rig.requests().len(), 2);
    }
}

#[tokio::test(start_paused = true)]
async fn a_fault_before_the_first_byte_is_a_502_with_its_cause() {
    let got = TestProxy::new(TV4F, |_| Ok(dripping(vec![Ok("<html>".into())])))
        .get(PATH, &[])
        .await;
    assert!(
        got.status == 502 && got.text().contains("expected a TV4F record at byte 0"),
        "{got:?}"
    );
}

#[tokio::test(start_paused = true)]
async fn a_bound_on_the_error_waits_for_the_whole_tile() {
    let rig = TestProxy::new(&tier("max_error = 1e6", TV4F), |_| {
        Ok(records_then(None, usize::MAX))
    });
    assert!(
        rig.get(&format!("{PATH}?rung=3"), &[])
            .await
            .detail("max-error")
            .is_some()
    );
}
