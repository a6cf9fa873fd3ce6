use super::*;

/// Leaves room for rung 0 at rest, and not for two.
const SLOW: &str = "rate = '24kB'\ntarget = '1s'";

#[tokio::test(start_paused = true)]
async fn each_rung_is_a_smaller_subsequence_and_held_gives_the_rest() {
    let rig = serving(TV4F, &[]);
    let mut finer = split(&TILE);
    for rung in 1..=4 {
        let got = rig.get(&format!("{PATH}?rung={rung}"), &[]).await;
        let (kept, mut before) = (split(&got.body), finer.iter());
        assert!(
            kept.len() < finer.len()
                && kept
                    .iter()
                    .all(|record| before.any(|earlier| earlier == record))
        );
        assert_eq!(
            (got.rung(), got.detail("original")),
            (rung, Some(TILE.len() as f64))
        );
        assert!(got.detail("max-error").unwrap() > 0.0);
        assert_eq!(got.header("cache-control"), "private, max-age=60");

        let rest = rig
            .get(
                &format!(
                    "{PATH}?held={rung}&rung=0&of={}",
                    got.header("etag").replace('"', "%22")
                ),
                &[],
            )
            .await;
        let lacking: Vec<_> = split(&TILE)
            .into_iter()
            .filter(|record| !kept.contains(record))
            .collect();
        assert_eq!(split(&rest.body), lacking);
        finer = kept;
    }
    assert_eq!(
        rig.get(&format!("{PATH}?held=2&of=1234-2id"), &[])
            .await
            .status,
        412
    );
}

#[tokio::test(start_paused = true)]
async fn a_slow_client_gets_coarser_rungs_when_busy_than_at_rest() {
    let rig = serving(&tier(SLOW, TV4F), &[]);
    assert_eq!(rig.get(PATH, &[]).await.rung(), 0);
    sleep(SECOND).await;
    let rungs: Vec<_> = join_all((0..12).map(|_| rig.get(PATH, &[])))
        .await
        .iter()
        .map(TestResponse::rung)
        .collect();
    assert!(rungs.iter().all(|rung| *rung >= 3), "{rungs:?}");
    sleep(SECOND).await;
    assert_eq!(rig.get(PATH, &[]).await.rung(), 0);
}

#[tokio::test(start_paused = true)]
async fn revalidation_never_downgrades_and_climbs_at_rest() {
    let rig = serving(&tier("rate = '8kB'\ntarget = '250ms'", TV4F), &[]);
    let (thinned, whole) = (
        rig.get(PATH, &[]).await,
        rig.get(&format!("{PATH}?rung=0"), &[]).await,
    );
    assert!(thinned.rung() > 0);
    let busy = rig.send("GET", &format!("{PATH}?rung=0"), &[]).await;
    for held in [&thinned, &whole] {
        let got = rig
            .get(PATH, &[("if-none-match", held.header("etag"))])
            .await;
        assert_eq!(
            (got.status.as_u16(), got.header("etag"), got.rung()),
            (304, held.header("etag"), held.rung())
        );
    }
    drop(busy);
    let climbed = rig
        .get(PATH, &[("if-none-match", thinned.header("etag"))])
        .await;
    assert_eq!((climbed.rung(), climbed.body), (0, TILE.clone()));
    assert_eq!(
        rig.get(
            &format!("{PATH}?rung=4"),
            &[("if-none-match", whole.header("etag"))]
        )
        .await
        .status,
        304
    );
}

#[tokio::test(start_paused = true)]
async fn wishes_are_clamped_to_the_tier() {
    let cases: [(&str, &str, Fields, u8); 6] = [
        ("", "", &[("save-data", "on")], 2),
        ("rungs = [1, 3]", "?rung=0", &[], 1),
        ("rungs = [1, 3]", "?rung=99", &[], 3),
        ("rate = '1kB'", "", &[("cache-control", "no-transform")], 0),
        ("rate = '1kB'\nrungs = [0, 0]", "", &[], 0),
        ("max_error = 0.001", "?rung=4", &[], 0),
    ];
    for (keys, query, fields, rung) in cases {
        assert_eq!(
            serving(&tier(keys, TV4F), &[])
                .get(&format!("{PATH}{query}"), fields)
                .await
                .rung(),
            rung,
            "{keys}"
        );
    }
}

#[tokio::test(start_paused = true)]
async fn max_error_gives_the_coarsest_rung_within_it() {
    let error = serving(TV4F, &[])
        .get(&format!("{PATH}?rung=2"), &[])
        .await
        .detail("max-error")
        .unwrap();
    let rig = serving(
        &tier(&format!("rate = '1kB'\nmax_error = {error}"), TV4F),
        &[],
    );
    assert_eq!(rig.get(PATH, &[]).await.rung(), 2);
}

#[tokio::test(start_paused = true)]
async fn what_the_upstream_protects_or_has_thinned_passes_whole() {
    let target = format!("{PATH}?rung=4");
    assert_eq!(
        serving(TV4F, &[("cache-control", "no-transform")])
            .get(&target, &[])
            .await
            .body,
        *TILE
    );
    let got = serving(TV4F, &[("terrain-detail", "rung=2, max-error=7")])
        .get(&target, &[])
        .await;
    assert_eq!(
        (got.header("terrain-detail"), &got.body),
        ("rung=2, max-error=7", &*TILE)
    );
}

#[tokio::test(start_paused = true)]
async fn pieces_fit_whatever_the_load() {
    let rig = serving(&tier("rate = '1kB'", TV4F), &[]);
    let head = TestResponse::read(rig.send("HEAD", PATH, &[]).await)
        .await
        .unwrap();
    assert_eq!(
        (head.header("content-length"), head.body.len()),
        (&*TILE.len().to_string(), 0)
    );
    assert_eq!(
        rig.get(PATH, &[("range", "bytes=100-199")]).await.body,
        TILE[100..200]
    );
    let thinned = rig.get(&format!("{PATH}?rung=3"), &[]).await;
    let rest = rig
        .get(
            PATH,
            &[
                ("range", "bytes=100-"),
                ("if-range", thinned.header("etag")),
            ],
        )
        .await;
    assert_eq!(
        (rest.status.as_u16(), &rest.body[..]),
        (206, &thinned.body[100..])
    );
    assert_eq!(
        rig.get(PATH, &[("range", "bytes=100-"), ("if-range", "\"old\"")])
            .await
            .body,
        *TILE
    );
}

#[tokio::test(start_paused = true)]
async fn with_no_measurement_auto_takes_the_hint_and_then_the_fallback() {
    let rig = serving(&tier("rate = 'auto'\nfallback_rate = '8kbit'", TV4F), &[]);
    let started = Instant::now();
    assert_eq!(rig.get(PATH, &[]).await.rung(), 4);
    assert_eq!(rig.get(PATH, &[("downlink", "10")]).await.rung(), 0);
    assert!(started.elapsed() < SECOND / 20);
    assert_eq!(rig.metric(&["rate_fallbacks_total", "downlink"]), 1.0);
}
