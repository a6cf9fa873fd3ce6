//! A seeded origin that misbehaves, and clients that leave at any moment.
//!
//! `TERRAPACE_FAULT_REQUESTS` sets the length of the run.

use std::collections::HashMap;
use std::time::Duration;

use fastrand::Rng;
use futures_util::future::join_all;
use parking_lot::Mutex;
use tokio::time::{sleep, timeout};

use super::*;
use crate::format::tv4f::{Cut, Dialect, Layout, records, sample};
use crate::http::coding::{Effort, gzip};
use crate::tier::ClientId;

const TILES: usize = 24;
const VERSIONS: usize = 3;
const CLIENTS: u64 = 32;

/// The five rungs of each version of each tile.
type Truth = Vec<[[Bytes; 5]; VERSIONS]>;

#[derive(Default)]
struct Tally {
    right: usize,
    refused: usize,
    aborted: usize,
    /// No tag may ever stand for two bodies.
    bodies: HashMap<(String, String), Bytes>,
}

fn truth() -> Truth {
    let rungs = |seed| {
        let tile = sample::bytes(5, seed as u64);
        let layout = Layout::read(&tile, &Dialect::Ours, &Default::default()).unwrap();
        [0, 1, 2, 3, 4].map(|rung| layout.slices(&tile, Cut::rung(rung)).concat().into())
    };
    (0..TILES)
        .map(|tile| std::array::from_fn(|version| rungs(tile * VERSIONS + version)))
        .collect()
}

async fn misbehave(
    head: String,
    mut stream: TcpStream,
    truth: Arc<Truth>,
    mut random: Rng,
) -> std::io::Result<()> {
    let mut words = head.split(['/', '.']).skip(2);
    let (is_tile, tile) = (
        words.next() == Some("tile"),
        words.next().unwrap().parse::<usize>().unwrap(),
    );
    let version = random.usize(..VERSIONS);
    let mut body = truth[tile][version][0].to_vec();
    let tag = format!("\"{tile}-{version}\"");
    let lifetime = random
        .choice([
            "max-age=1",
            "no-cache",
            "max-age=0",
            "max-age=0, stale-while-revalidate=1",
            "no-store",
        ])
        .unwrap();
    let mut fields = format!("connection: close\r\ncache-control: {lifetime}\r\n");
    if random.bool() {
        fields += &format!("etag: {tag}\r\n");
    }
    if head.contains(&tag) {
        return stream
            .write_all(format!("HTTP/1.1 304 Not Modified\r\n{fields}\r\n").as_bytes())
            .await;
    }
    let (mut length, mut end) = (Some(body.len()), body.len());
    let cut = random.usize(1..body.len());
    let fault = random.u8(..24);
    match fault {
        0 => return stream.set_zero_linger(),
        1 => {
            return stream
                .write_all(b"HTTP/1.1 500 Oops\r\ncontent-length: 4\r\n\r\nOops")
                .await;
        }
        2 => return stream.read_u8().await.map(drop),
        3..=5 => end = cut,
        6 => length = Some(body.len() + cut),
        // Only a format can show that a body is wrong when its framing is right.
        7 if is_tile => {
            let starts_record =
                |at| records(&truth[tile][version][0].slice(..at)).all(|record| record.is_ok());
            length = Some(if starts_record(cut) { cut + 1 } else { cut });
        }
        8 if is_tile => (length, end) = (None, cut / 2),
        9 if is_tile => {
            body = b"<html>Sorry</html>".into();
            (length, end) = (Some(body.len()), body.len());
        }
        10 if is_tile => {
            body = gzip(&body, Effort::Quick);
            (length, end) = (Some(body.len()), body.len());
        }
        _ => {}
    }
    fields.extend(length.map(|length| format!("content-length: {length}\r\n")));
    stream
        .write_all(format!("HTTP/1.1 200 OK\r\n{fields}\r\n").as_bytes())
        .await?;
    let (first, rest) = body[..end].split_at(random.usize(..=end));
    stream.write_all(first).await?;
    if random.u8(..4) == 0 {
        sleep(Duration::from_millis(35)).await;
    }
    stream.write_all(rest).await?;
    match fault {
        3 => stream.set_zero_linger(),
        4 => stream.read_u8().await.map(drop),
        _ => Ok(()),
    }
}

async fn ask(address: SocketAddr, truth: &Truth, tally: &Mutex<Tally>, random: &mut Rng) {
    let (tile, route) = (
        random.usize(..TILES),
        random.choice(["tile", "tile", "any"]).unwrap(),
    );
    let path = format!("/{route}/{tile}.tvg");
    let query = random
        .choice(["", "?key=paced", "?rung=0", "?rung=2", "?rung=4&key=paced"])
        .filter(|_| route == "tile")
        .unwrap_or_default();
    let mut request = http::Request::get(format!("{path}{query}"));
    let skipped = if random.u8(..8) == 0 {
        random.usize(1..60)
    } else {
        0
    };
    if skipped > 0 {
        request = request.header("range", format!("bytes={skipped}-"));
    }
    let max_wait = Duration::from_micros(if random.u8(..8) == 0 {
        random.u64(..40_000)
    } else {
        u32::MAX.into()
    });
    let Ok(result) = timeout(max_wait, send(address, request)).await else {
        return;
    };
    let mut tally = tally.lock();
    match result {
        Err(_) => tally.aborted += 1,
        Ok(got) if got.status.is_success() => {
            let rung = if route == "tile" {
                got.rung().into()
            } else {
                0
            };
            assert!(
                truth[tile]
                    .iter()
                    .any(|rungs| rungs[rung][skipped..] == got.body),
                "{path}{query}: {got:?}"
            );
            if skipped == 0 && got.headers.contains_key("etag") {
                assert_eq!(
                    *tally
                        .bodies
                        .entry((path, got.header("etag").into()))
                        .or_insert(got.body.clone()),
                    got.body
                );
            }
            tally.right += 1;
        }
        Ok(got) => {
            assert!(
                matches!(got.status.as_u16(), 500 | 502 | 504) && !got.body.is_empty(),
                "{got:?}"
            );
            tally.refused += 1;
        }
    }
}

#[tokio::test]
async fn every_reply_is_right_or_a_clear_failure_and_nothing_leaks() {
    let requests: u64 =
        std::env::var("TERRAPACE_FAULT_REQUESTS").map_or(2000, |count| count.parse().unwrap());
    let (truth, seeds) = (Arc::new(truth()), Mutex::new(Rng::with_seed(1)));
    let served = truth.clone();
    let origin = origin(move |head, stream| {
        futures_util::FutureExt::map(
            misbehave(head, stream, served.clone(), seeds.lock().fork()),
            drop,
        )
    })
    .await;
    let route = |path, kind| {
        format!(
            "[[routes]]\npath = '/{path}'\nkind = '{kind}'\nupstream = 'http://{origin}/base/{path}'\nupstream_timeout = '150ms'\n"
        )
    };
    let tiers = "tiers.paced = { rate = '4Mbit', target = '5ms' }\nclients = [{ tier = 'paced', keys = ['paced'] }]";
    let running = start(&format!(
        "cache.memory = '150kB'\n{tiers}\n{}{}",
        route("tile", "tv4f"),
        route("any", "http")
    ));
    let tasks = || {
        tokio::runtime::Handle::current()
            .metrics()
            .num_alive_tasks()
    };
    let tasks_at_rest = tasks();

    let tally = Mutex::<Tally>::default();
    let client = async |seed| {
        let mut random = Rng::with_seed(seed);
        for _ in 0..requests.div_ceil(CLIENTS) {
            ask(running.address, &truth, &tally, &mut random).await;
        }
    };
    join_all((0..CLIENTS).map(client)).await;
    let Tally {
        right,
        refused,
        aborted,
        ..
    } = tally.into_inner();
    println!("{right} right, {refused} refused, {aborted} aborted");
    assert!(right > 0 && refused > 0);

    // Every socket, the origin's too, belongs to a task.
    let at_rest = async {
        while tasks() > tasks_at_rest {
            sleep(Duration::from_millis(10)).await;
        }
    };
    timeout(Duration::from_secs(30), at_rest).await.unwrap();
    let proxy = running.state.proxy.load();
    proxy.instance.cache.forget("");
    assert_eq!(
        (
            running.state.connections(),
            proxy.instance.resources.budget.held()
        ),
        (0, 0)
    );
    let paced: ClientId = crate::tier::TierMap::new(&proxy.config)
        .identify(Some(b"paced"), origin.ip())
        .unwrap()
        .0;
    assert_eq!(
        proxy
            .instance
            .clients
            .client(paced, tokio::time::Instant::now())
            .queued(),
        0
    );
}
