//! `terrapace inspect`, run on the protocol fixtures.
#![cfg(test)]

use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, Output};

use serde_json::Value;

fn fixture(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR"))
        .join("proto-fixtures")
        .join(name)
}

fn inspect(tile: &Path, flags: &[&str]) -> Output {
    let mut command = Command::new(env!("CARGO_BIN_EXE_terrapace"));
    command.arg("inspect").arg(tile).args(flags);
    command.output().unwrap()
}

fn report(name: &str, flags: &[&str]) -> Value {
    let output = inspect(&fixture(name), &[flags, &["--json"]].concat());
    assert!(output.status.success(), "{output:?}");
    serde_json::from_slice(&output.stdout).unwrap()
}

fn column(table: &Value, key: &str) -> Vec<Value> {
    let rows = table.as_array().unwrap();
    rows.iter().map(|row| row[key].clone()).collect()
}

#[test]
fn a_tv4f_rung_has_the_size_of_the_thinned_file() {
    let rungs = &report("tv4f/472L633e.tvg", &[])["rungs"];
    let thinned = fs::read(fixture("tv4f/rung-2.tvg")).unwrap();
    assert_eq!(rungs[2]["bytes"], thinned.len());
    assert_eq!(column(rungs, "order"), [5, 4, 3, 2, 1]);
    assert_eq!(column(rungs, "records"), [14, 11, 8, 5, 3]);
}

#[test]
fn absent_error_levels_are_rebuilt_to_the_stored_values() {
    let [stored, rebuilt] = ["tv4f/errors-first.tvg", "tv4f/no-errors.tvg"]
        .map(|name| report(name, &[])["error_tree"].take());
    assert_eq!(
        [&stored[0]["from"], &rebuilt[0]["from"]],
        ["file", "rebuilt"]
    );
    assert_eq!(
        column(&stored, "max_error_m"),
        column(&rebuilt, "max_error_m")
    );
}

#[test]
fn another_dialect_is_listed_and_the_key_for_it_named() {
    let report = report("tv4f/other-dialect/472L633c.tvg", &[]);
    assert!(report["note"].as_str().unwrap().contains("`flags`"));
    assert_eq!(report["records"][1]["flag"], "0x20");
    assert_eq!(column(&report["rungs"], "rung"), [0]);
}

#[test]
fn every_format_gives_smaller_rungs_with_their_errors() {
    for name in [
        "tv4f/void.tvg",
        "quantized-mesh/12/1510/3047.terrain",
        "esri/masked.lerc1",
        "terrain-rgb/terrarium.png",
    ] {
        let rungs = &report(name, &["--level", "12"])["rungs"];
        assert!(
            rungs[4]["bytes"].as_u64() < rungs[0]["bytes"].as_u64(),
            "{name}"
        );
        assert!(rungs[4]["max_error_m"].as_f64() > Some(0.0), "{name}");
    }
}

#[test]
fn the_picture_has_five_panels_in_a_row() {
    let folder = tempfile::tempdir().unwrap();
    let out = folder.path().join("Höhen.png");
    report("tv4f/void.tvg", &["--png", out.to_str().unwrap()]);
    let file = std::io::Cursor::new(fs::read(&out).unwrap());
    let (width, height) = png::Decoder::new(file).read_info().unwrap().info().size();
    assert!(width > 4 * height, "{width} by {height}");
}

#[test]
fn a_fault_gives_the_file_and_the_cause_and_no_output() {
    let folder = tempfile::tempdir().unwrap();
    let out = folder.path().join("out.png");
    for (name, cause) in [
        ("tv4f/bad-cut-short.tvg", "cut short"),
        ("tv4f/bad-length.tvg", "claims 7 bytes"),
        ("tv4f/absent.tvg", "cannot read"),
        ("tv4f/index.json", "cannot inspect"),
        ("tv4f", "cannot read"),
    ] {
        let output = inspect(&fixture(name), &["--png", out.to_str().unwrap()]);
        let message = String::from_utf8(output.stderr).unwrap();
        assert!(
            message.contains(name) && message.contains(cause),
            "{message}"
        );
        assert!(!output.status.success() && output.stdout.is_empty() && !out.exists());
    }
}
