//! The rule against a simulated link, and a client that keeps a number of requests under way.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use tokio::time::Instant;

use super::*;
use crate::tier::Burst;

/// Mean replies of real tiles, heads included.
const MESH: Sizes = [10_000.0, 3200.0, 1650.0, 880.0, 560.0];
const PICTURE: Sizes = [11_900.0, 5600.0, 3600.0, 2000.0, 1150.0];
const SATELLITE: (f64, u64) = (32_000.0, 600);
const ALL: (u8, u8) = (0, 4);

struct View {
    seconds: f64,
    /// How many tiles went at each rung, by subject.
    rungs: [[u32; 5]; 2],
}

/// Loads 300 tiles of uneven size, of which `pictures` in ten are pictures.
fn load(
    (rate, millis): (f64, u64),
    width: usize,
    pictures: u8,
    (finest, coarsest): (u8, u8),
) -> View {
    let link = Link {
        rate,
        round_trip: Duration::from_millis(millis),
    };
    let (start, mut random) = (Instant::now(), fastrand::Rng::with_seed(5));
    let (mut burst, mut rungs, mut free) = (Burst::new(start), [[0; 5]; 2], start);
    let mut requests = BinaryHeap::from(vec![Reverse(start); width]);
    let mut leaving = BinaryHeap::new();
    // The first requests come together, and are answered once all are in.
    (0..width).for_each(|_| burst.open(link.round_trip, start));
    for tile in 0..300 {
        let Reverse(now) = requests.pop().unwrap();
        while let Some(&Reverse(left)) = leaving.peek().filter(|left| **left >= Reverse(now)) {
            leaving.pop();
            burst.close(link.round_trip, left);
        }
        if tile >= width {
            burst.open(link.round_trip, now);
        }
        let (subject, usual) = match random.u8(..10) < pictures {
            true => (Subject::Picture, PICTURE),
            false => (Subject::Terrain, MESH),
        };
        let scale = 0.5 + random.f64();
        let sizes = usual.map(|size| size * scale);
        burst.add(subject, sizes);
        let choice = choose(&Situation {
            link,
            target: Duration::from_millis(500),
            allowed: Allowed { finest, coarsest },
            round: burst.round(),
            backlog: link.bytes_in(free - now),
            subject,
            sizes,
            previous: burst.step,
        });
        burst.step = Some(choice.step);
        rungs[subject as usize][usize::from(choice.rung)] += 1;
        free = free.max(now) + link.time_for(sizes[usize::from(choice.rung)]);
        leaving.push(Reverse(free));
        requests.push(Reverse(free + link.round_trip));
    }
    View {
        seconds: (free - start + link.round_trip).as_secs_f64(),
        rungs,
    }
}

#[test]
fn on_a_long_link_the_last_rung_buys_too_little() {
    let (chosen, coarsest) = (load(SATELLITE, 18, 0, ALL), load(SATELLITE, 18, 0, (4, 4)));
    assert_eq!(chosen.rungs[0][4], 0);
    assert!(
        chosen.seconds <= 1.2 * coarsest.seconds,
        "{}",
        chosen.seconds
    );
}

#[test]
fn pictures_give_way_before_terrain() {
    let (chosen, whole) = (load(SATELLITE, 18, 6, ALL), load(SATELLITE, 18, 6, (0, 0)));
    let [terrain, pictures] = chosen.rungs;
    assert_eq!((terrain[4], &pictures[..4]), (0, &[0; 4][..]));
    assert!(chosen.seconds * 7.0 <= whole.seconds, "{}", chosen.seconds);
}

#[test]
fn the_rung_is_steady_through_a_burst_on_any_link() {
    for rate in [8e3, 32e3, 64e3, 125e3, 250e3, 500e3] {
        for millis in [0, 60, 600] {
            for width in [6, 18, 100] {
                let [terrain, _] = load((rate, millis), width, 0, ALL).rungs;
                let neighbours = terrain.array_windows().map(|[a, b]| a + b).max().unwrap();
                assert!(neighbours >= 295, "{rate} {millis} {width}: {terrain:?}");
            }
        }
    }
}

#[test]
fn tiles_are_whole_where_that_costs_no_waiting() {
    for (link, width) in [((6.25e6, 0), 100), ((6.25e6, 600), 18), ((40e3, 0), 1)] {
        let [terrain, pictures] = load(link, width, 6, ALL).rungs;
        assert_eq!(terrain[0] + pictures[0], 300, "{link:?}");
    }
}

#[test]
fn a_starved_client_gets_the_coarsest_that_it_is_allowed() {
    assert_eq!(load((4000.0, 60), 18, 0, ALL).rungs[0][4], 300);
    assert_eq!(load((4000.0, 60), 18, 0, (1, 2)).rungs[0][2], 300);
}
