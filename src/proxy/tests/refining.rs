use super::*;

/// Sends a whole tile in a second and a half.
const SLOW: &str = "rate = '16kB'\ntarget = '250ms'";

fn max_age(response: &TestResponse) -> u64 {
    let (_, seconds) = response.header("cache-control").rsplit_once('=').unwrap();
    seconds.parse().unwrap()
}

#[tokio::test(start_paused = true)]
async fn a_refinement_is_the_finest_allowed_rung_of_the_same_cached_tile() {
    for (keys, rung) in [("", 0), (SLOW, 0), ("rate = '1kB'\nrungs = [2, 4]", 2)] {
        let rig = serving(&tier(keys, TV4F), &[]);
        let refined = rig.get(&format!("{PATH}?terrapace=refine"), &[]).await;
        assert_eq!(refined.rung(), rung);
        rig.get(PATH, &[]).await;
        let targets: Vec<_> = rig
            .requests()
            .into_iter()
            .map(|request| request.target)
            .collect();
        assert_eq!(targets, ["/472L633g.tvg"]);
        assert_eq!(rig.metric(&["refinements_total", "sent"]), 1.0);
    }
}

#[tokio::test(start_paused = true)]
async fn a_tier_that_does_not_refine_declines_with_no_fetch_and_no_upgrade() {
    let rig = serving(&tier(&format!("{SLOW}\nrefine = false"), TV4F), &[]);
    let declined = rig.get(&format!("{PATH}?terrapace=refine"), &[]).await;
    assert_eq!((declined.status.as_u16(), rig.requests().len()), (204, 0));
    let thinned = rig.get(PATH, &[]).await;
    sleep(SECOND * 60).await;
    let again = rig
        .get(PATH, &[("if-none-match", thinned.header("etag"))])
        .await;
    assert_eq!(
        (again.status.as_u16(), max_age(&thinned), max_age(&again)),
        (304, 60, 60)
    );
    assert_eq!(rig.metric(&["refinements_total", "declined"]), 2.0);
}

#[tokio::test(start_paused = true)]
async fn refinements_go_in_order_at_the_rate_and_yield_to_a_new_view() {
    let view = async |rig: &TestProxy| {
        let started = Instant::now();
        let tiles = join_all((0..4).map(|_| rig.get(PATH, &[]))).await;
        (
            started.elapsed(),
            tiles.iter().map(TestResponse::rung).collect::<Vec<_>>(),
        )
    };
    let rig = serving(&tier(SLOW, TV4F), &[]);
    rig.get(PATH, &[]).await;
    sleep(SECOND).await;
    let (idle_time, idle_rungs) = view(&rig).await;
    sleep(SECOND).await;

    let (started, sent) = (Instant::now(), rig.metric(&["sent_"]));
    let refine = async |_| {
        rig.get(&format!("{PATH}?terrapace=refine"), &[]).await;
        started.elapsed().as_secs_f64()
    };
    let later = async {
        sleep(SECOND * 5 / 2).await;
        view(&rig).await
    };
    let (ends, (time, rungs)) = tokio::join!(join_all((0..6).map(refine)), later);
    assert_eq!(rungs, idle_rungs);
    // What it loses is the tier's burst and one slice.
    assert!(time <= idle_time + SECOND / 4, "{time:?} {idle_time:?}");
    assert!(ends.is_sorted() && ends[0] < ends[5] / 6.0, "{ends:?}");
    let rate = (rig.metric(&["sent_"]) - sent - 2048.0) / ends[5];
    assert!((15_500.0..16_100.0).contains(&rate), "{rate}");
}

#[tokio::test(start_paused = true)]
async fn a_client_that_asks_again_climbs_as_fast_as_its_link_allows() {
    for tiles in [12, 100] {
        let (rig, started) = (serving(&tier(SLOW, TV4F), &[]), Instant::now());
        let climb = async |_| {
            let (mut held, mut wasted) = (rig.get(PATH, &[]).await, 0);
            while held.rung() > 0 {
                assert!((1..=60).contains(&max_age(&held)));
                sleep(Duration::from_secs(max_age(&held))).await;
                held = rig
                    .get(PATH, &[("if-none-match", held.header("etag"))])
                    .await;
                wasted += u32::from(held.status == 304);
            }
            wasted
        };
        let wasted: u32 = join_all((0..tiles).map(climb)).await.iter().sum();
        let needed = f64::from(tiles) * TILE.len() as f64 / 16_000.0;
        let times = started.elapsed().as_secs_f64() / needed;
        assert!(times < 1.35 && wasted <= tiles, "{tiles}: {times} {wasted}");
    }
}

#[tokio::test(start_paused = true)]
async fn the_module_needs_no_key_and_no_route() {
    let rig = serving(&format!("default_tier = 'deny'\n{TV4F}"), &[]);
    let module = rig
        .get("/_terrapace/cesium.js", &[("accept-encoding", "br")])
        .await;
    assert!(module.text().contains("export function refine"));
    assert_eq!(module.header("access-control-allow-origin"), "*");
    let held = [
        ("accept-encoding", "br"),
        ("if-none-match", module.header("etag")),
    ];
    assert_eq!(rig.get("/_terrapace/cesium.js", &held).await.status, 304);
}
