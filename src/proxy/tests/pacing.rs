use super::*;

const RATE: f64 = 32_000.0;

fn paced() -> TestProxy {
    let clients = "[tiers.other]\nrate = '256kbit'\n[[clients]]\ntier = 'other'\nkeys = ['other']";
    TestProxy::new(
        &tier(&format!("rate = '256kbit'\n{clients}"), HTTP),
        |request| {
            reply(
                200,
                &[("cache-control", "max-age=999")],
                vec![0; request.path()[1..].parse().unwrap()],
            )
        },
    )
}

#[tokio::test(start_paused = true)]
async fn a_client_gets_its_rate_over_any_number_of_replies_and_slows_no_other() {
    for (replies, length) in [(1, 324_000), (6, 54_000), (1000, 100)] {
        let (rig, started, target) = (paced(), Instant::now(), format!("/h/{length}"));
        let timed = async |target| (rig.get(target, &[]).await, started.elapsed().as_secs_f64());
        let (ours, (_, other)) = tokio::join!(
            join_all((0..replies).map(|_| timed(&target))),
            timed("/h/36000?key=other")
        );
        let sent = rig.metric(&["sent_", "tier=\"all\""]);
        assert_eq!(
            rig.metric(&["sent_bytes", "tier=\"all\""]),
            f64::from(replies * length)
        );
        let rate = (sent - 4000.0) / started.elapsed().as_secs_f64();
        assert!(
            (rate / RATE - 1.0).abs() < 0.005,
            "{replies} replies: {rate}"
        );
        assert!((1.0..1.02).contains(&other), "{other}");
        // Equal replies take turns, so they end together.
        assert!(replies != 6 || ours.iter().all(|(_, seconds)| *seconds > 9.0));
    }
}

#[tokio::test(start_paused = true)]
async fn a_short_reply_does_not_wait_behind_a_long_one() {
    let (rig, started) = (paced(), Instant::now());
    let short = async {
        sleep(SECOND).await;
        rig.get("/h/2000", &[]).await;
        started.elapsed()
    };
    assert!(tokio::join!(rig.get("/h/320000", &[]), short).1 < SECOND * 5 / 4);
}

#[tokio::test(start_paused = true)]
async fn a_reply_that_is_abandoned_costs_no_more() {
    let rig = paced();
    assert!(
        tokio::time::timeout(SECOND, rig.get("/h/3200000", &[]))
            .await
            .is_err()
    );
    let started = Instant::now();
    rig.get("/h/32000", &[]).await;
    assert!(started.elapsed() < SECOND * 21 / 20);
}

#[tokio::test(start_paused = true)]
async fn with_its_queue_full_a_request_waits() {
    let rig = serving(
        &format!(
            "limits.client_queue = '1kB'\n{}",
            tier("rate = '8kB'\nrungs = [0, 0]", TV4F)
        ),
        &[],
    );
    let first = rig.send("GET", PATH, &[]).await;
    let mut second = std::pin::pin!(rig.get("/t/other", &[]));
    assert!(
        tokio::time::timeout(SECOND * 60, &mut second)
            .await
            .is_err()
    );
    assert_eq!(rig.requests().len(), 1);
    drop(first);
    assert_eq!(second.await.body, *TILE);
}
