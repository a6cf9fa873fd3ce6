use std::fs;
use std::path::PathBuf;

use futures_util::future::join_all;
use tempfile::TempDir;

use super::*;

const SIZE: u64 = 16 << 20;

fn place() -> (TempDir, PathBuf) {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("höhen/cache.db");
    (folder, path)
}

fn body(seed: u64) -> Bytes {
    let mut random = fastrand::Rng::with_seed(seed);
    let mut body = vec![0; random.usize(1..20_000)];
    random.fill(&mut body);
    body.into()
}

async fn fill(disk: &Disk, numbers: std::ops::Range<u64>) {
    join_all(
        numbers.map(|n| async move { disk.put(&format!("/t/{n}"), Part::Original, body(n)).await }),
    )
    .await;
}

/// How many of the records are there. One that is there must be right.
async fn found(disk: &Disk, numbers: std::ops::Range<u64>) -> u64 {
    let mut count = 0;
    for n in numbers {
        if let Some(record) = disk.get(&format!("/t/{n}"), Part::Original).await {
            assert!(record == body(n), "record {n} is wrong");
            count += 1;
        }
    }
    count
}

async fn filled(path: &Path, count: u64) -> Vec<u8> {
    fill(&Disk::open(path, SIZE).unwrap(), 0..count).await;
    fs::read(path).unwrap()
}

async fn until(what: &str, mut holds: impl AsyncFnMut() -> bool) {
    for _ in 0..3000 {
        if holds().await {
            return;
        }
        tokio::time::sleep(Duration::from_millis(10)).await;
    }
    panic!("gave up waiting until {what}");
}

fn bytes_in(path: &Path) -> u64 {
    let files = fs::read_dir(path.parent().unwrap()).unwrap();
    files
        .map(|file| file.unwrap().metadata().unwrap().len())
        .sum()
}

#[tokio::test]
async fn records_survive_a_restart() {
    let (_folder, path) = place();
    let disk = Disk::open(&path, SIZE).unwrap();
    disk.put("/a", Part::Original, body(1)).await;
    disk.put("/a", Part::Original, body(2)).await;
    disk.put("/a", Part::Rungs, body(3)).await;
    drop(disk);

    let disk = Disk::open(&path, SIZE).unwrap();
    assert_eq!(disk.get("/a", Part::Original).await, Some(body(2)));
    assert_eq!(disk.get("/a", Part::Rungs).await, Some(body(3)));
    disk.remove("/a").await;
    assert_eq!(disk.get("/a", Part::Original).await, None);
    assert_eq!(disk.get("/a", Part::Rungs).await, None);
    assert_eq!(disk.health().errors, 0);
}

#[tokio::test]
async fn a_purge_takes_exactly_its_prefix() {
    let (_folder, path) = place();
    let disk = Disk::open(&path, SIZE).unwrap();
    let (gone, kept) = (
        ["/a%/", "/a%/1", "/a%/\u{10FFFF}", "/a%/\0x"],
        ["/a%", "/a%0", "/ab/1", "/A%/1"],
    );
    for key in gone.iter().chain(&kept) {
        disk.put(key, Part::Original, body(0)).await;
        disk.put(key, Part::Rungs, body(0)).await;
    }
    assert_eq!(disk.purge("/a%/").await.unwrap(), 4);
    for key in gone.iter().chain(&kept) {
        assert_eq!(
            disk.get(key, Part::Rungs).await.is_some(),
            kept.contains(key),
            "{key}"
        );
    }
    fill(&disk, 0..600).await;
    assert_eq!(disk.purge("").await.unwrap(), 604);
}

#[tokio::test]
async fn the_least_recently_used_make_room() {
    let (_folder, path) = place();
    let disk = Disk::open(&path, 2 << 20).unwrap();
    for round in 0..30 {
        fill(&disk, round * 20..round * 20 + 20).await;
        assert_eq!(found(&disk, 0..5).await, 5);
        assert!(bytes_in(&path) <= 2 << 20, "{} bytes", bytes_in(&path));
    }
    assert_eq!(found(&disk, 5..300).await, 0);
    assert_eq!(found(&disk, 500..600).await, 100);
}

#[tokio::test]
async fn a_lowered_size_shrinks_the_file() {
    let (_folder, path) = place();
    assert!(filled(&path, 400).await.len() > 3 << 20);
    let disk = Disk::open(&path, 1 << 20).unwrap();
    until("the file has shrunk", async || bytes_in(&path) <= 1 << 20).await;
    assert_eq!(found(&disk, 380..400).await, 20);
}

#[tokio::test]
async fn an_outsized_record_takes_only_its_older_self_away() {
    let (_folder, path) = place();
    let disk = Disk::open(&path, 1 << 20).unwrap();
    fill(&disk, 0..10).await;
    disk.put("/t/0", Part::Original, vec![7; 900_000].into())
        .await;
    assert_eq!(
        (found(&disk, 0..1).await, found(&disk, 1..10).await),
        (0, 9)
    );
}

#[tokio::test]
async fn two_openers_share_one_file() {
    let (_folder, path) = place();
    let (server, seeder) = (
        Disk::open(&path, SIZE).unwrap(),
        Disk::open(&path, SIZE).unwrap(),
    );
    tokio::join!(fill(&server, 0..100), fill(&seeder, 100..200));
    assert_eq!(found(&seeder, 0..200).await, 200);
    drop(seeder);
    fill(&server, 200..210).await;
    assert_eq!(
        (found(&server, 0..210).await, server.health().errors),
        (210, 0)
    );
}

#[tokio::test]
async fn pins_outlast_rewriting_and_a_rebuild_until_they_are_lifted() {
    let (_folder, path) = place();
    let keys: Vec<Arc<str>> = (0..5).map(|n| format!("/t/{n}").into()).collect();
    let disk = Disk::open(&path, SMALLEST_SIZE).unwrap();
    fill(&disk, 0..4).await;
    assert_eq!(disk.pin(&keys).await.unwrap(), 4);
    fill(&disk, 0..300).await;
    assert_eq!(found(&disk, 0..10).await, 4);
    drop(disk);

    CacheFile::at(&path).rebuild(&false.into()).unwrap();
    let disk = Disk::open(&path, SMALLEST_SIZE).unwrap();
    fill(&disk, 300..600).await;
    assert_eq!(found(&disk, 0..10).await, 4);

    assert_eq!(disk.unpin("/t/0").await.unwrap(), 1);
    assert_eq!(disk.purge("/t/1").await.unwrap(), 1);
    fill(&disk, 1..2).await;
    fill(&disk, 600..900).await;
    assert_eq!((found(&disk, 0..2).await, found(&disk, 2..4).await), (0, 2));
}

#[tokio::test]
async fn a_flipped_bit_costs_one_record() {
    let (_folder, path) = place();
    let mut file = filled(&path, 20).await;
    let needle = body(7).slice(..16);
    let at = file
        .windows(16)
        .position(|window| window == needle)
        .unwrap();
    file[at] ^= 1;
    fs::write(&path, file).unwrap();

    let disk = Disk::open(&path, SIZE).unwrap();
    assert_eq!((found(&disk, 0..20).await, disk.health().errors), (19, 1));
    fill(&disk, 7..8).await;
    assert_eq!(found(&disk, 0..20).await, 20);
}

#[tokio::test]
async fn damage_costs_what_it_hit_and_the_file_heals() {
    type Damage = fn(&mut Vec<u8>);
    let cases: [(&str, Damage, u64); 4] = [
        (
            "pages overwritten",
            |file| file[400_000..500_000].fill(0xA5),
            170,
        ),
        ("cut short", |file| file.truncate(file.len() / 2), 70),
        ("schema overwritten", |file| file[100..4096].fill(0xA5), 0),
        ("all but the header zeroed", |file| file[100..].fill(0), 0),
    ];
    join_all(cases.map(async |(name, damage, least)| {
        let (_folder, path) = place();
        let mut file = filled(&path, 200).await;
        damage(&mut file);
        fs::write(&path, file).unwrap();

        let disk = Disk::open(&path, SIZE).unwrap();
        // Removing the records of the damaged pages is a write that must meet the damage.
        until(name, async || {
            for n in 0..200 {
                if found(&disk, n..n + 1).await == 0 {
                    disk.remove(&format!("/t/{n}")).await;
                }
            }
            let errors = disk.health().errors;
            fill(&disk, 200..210).await;
            found(&disk, 200..210).await == 10 && disk.health().errors == errors
        })
        .await;
        let left = found(&disk, 0..200).await;
        assert!(
            (least..200).contains(&left),
            "{name}: {left} records are left"
        );
        drop(disk);
        let verdict: String = Connection::open(&path)
            .unwrap()
            .query_row("PRAGMA integrity_check", [], |row| row.get(0))
            .unwrap();
        assert_eq!(verdict, "ok", "{name}");
    }))
    .await;
}

#[tokio::test]
async fn other_files_are_refused_and_left_alone() {
    let (folder, ours) = place();
    let mut later = filled(&ours, 1).await;
    later[63] = 2;
    let database = folder.path().join("other.db");
    Connection::open(&database)
        .unwrap()
        .execute_batch("CREATE TABLE records (id)")
        .unwrap();
    let cases = [
        (b"notes".to_vec(), "not a terrapace cache"),
        (fs::read(database).unwrap(), "not a terrapace cache"),
        (later, "version 2"),
    ];
    for (content, reason) in cases {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("cache.db");
        fs::write(&path, &content).unwrap();
        for error in [Disk::check(&path).err(), Disk::open(&path, SIZE).err()] {
            assert!(format!("{:#}", error.unwrap()).contains(reason));
        }
        assert_eq!(fs::read(&path).unwrap(), content);
        assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 1);
    }
    assert!(format!("{:#}", Disk::check(folder.path()).unwrap_err()).contains("folder"));
}

#[tokio::test]
async fn a_cache_damaged_beyond_recognition_waits_to_be_removed() {
    let (_folder, path) = place();
    filled(&path, 1).await;
    fs::write(&path, [0xA5; 8192]).unwrap();

    let disk = Disk::open(&path, SIZE).unwrap();
    fill(&disk, 0..1).await;
    assert_eq!((found(&disk, 0..1).await, disk.health().up), (0, false));
    assert!(disk.purge("/").await.is_err());
    assert_eq!(fs::read(&path).unwrap(), [0xA5; 8192]);

    fs::remove_file(&path).unwrap();
    until("the cache is back", async || disk.health().up).await;
    fill(&disk, 0..1).await;
    assert_eq!(found(&disk, 0..1).await, 1);
}

#[test]
fn checking_makes_nothing() {
    let (folder, path) = place();
    Disk::check(&path).unwrap();
    assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 0);
}

/// The schema and the checksum are spelled out, so that a change which would orphan users' files fails.
#[tokio::test]
async fn a_file_of_version_1_opens() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("cache.db");
    let version_1 = "
        PRAGMA auto_vacuum = INCREMENTAL; PRAGMA application_id = 0x54525043; PRAGMA user_version = 1;
        CREATE TABLE records (id INTEGER PRIMARY KEY, key BLOB NOT NULL, part INTEGER NOT NULL,
            checksum INTEGER NOT NULL, body BLOB NOT NULL, UNIQUE (key, part));
        CREATE TABLE uses (turn INTEGER PRIMARY KEY, record INTEGER NOT NULL UNIQUE);
        CREATE TRIGGER added AFTER INSERT ON records BEGIN INSERT INTO uses (record) VALUES (new.id); END;
        CREATE TRIGGER removed AFTER DELETE ON records BEGIN DELETE FROM uses WHERE record = old.id; END;
        INSERT INTO records VALUES (1, CAST('/a' AS BLOB), 1, -3270355697315224719, CAST('rungs' AS BLOB));";
    Connection::open(&path)
        .unwrap()
        .execute_batch(version_1)
        .unwrap();
    let disk = Disk::open(&path, SIZE).unwrap();
    assert_eq!(disk.get("/a", Part::Rungs).await.unwrap(), "rungs");
}
