//! What commit 980e573 stored and sent, which every later build must still read and send.
//!
//! `tests/golden` has a disk cache that it wrote, its config, and the replies that it gave.

use std::path::Path;

use ring::digest::{SHA256, digest};

use crate::rig::TestProxy;

/// Every key in the old cache must be found by the same request, so the keys are pinned too.
async fn replay(sql: &str) {
    let (golden, folder) = (
        Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/golden"),
        tempfile::tempdir().unwrap(),
    );
    let database = folder.path().join("cache.db");
    std::fs::copy(golden.join("cache.db"), &database).unwrap();
    rusqlite::Connection::open(&database)
        .unwrap()
        .execute_batch(sql)
        .unwrap();
    let text = |name| std::fs::read_to_string(golden.join(name)).unwrap();
    let rig = TestProxy::without_upstreams(&text("terrapace.toml"), folder.path()).await;
    let mut differences = String::new();
    for line in text("replies.txt")
        .lines()
        .filter(|line| !line.starts_with('#'))
    {
        let [target, coding, ..] = line.split(' ').collect::<Vec<_>>()[..] else {
            panic!("{line}")
        };
        let got = rig.get(target, &[("accept-encoding", coding)]).await;
        let hash: String = digest(&SHA256, &got.body).as_ref()[..8]
            .iter()
            .map(|byte| format!("{byte:02x}"))
            .collect();
        let tag = Some(got.header("etag"))
            .filter(|tag| !tag.is_empty())
            .unwrap_or("-");
        let now = format!("{target} {coding} {tag} {hash}");
        if now != line {
            differences += &format!("-{line}\n+{now}\n");
        }
    }
    assert!(differences.is_empty(), "\n{differences}");
}

#[tokio::test]
async fn the_first_releases_disk_cache_is_served_with_the_upstream_gone() {
    replay("").await;
}

#[tokio::test]
async fn each_ladder_makes_the_bytes_that_its_etags_stand_for() {
    replay("DELETE FROM records WHERE part = 1").await;
}
