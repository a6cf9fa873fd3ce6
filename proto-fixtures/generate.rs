//! Writes the fixtures and the table that describes them:
//! `cargo run --example fixtures --features internals`.

#[path = "generate/documents.rs"]
mod documents;
#[path = "generate/tiles.rs"]
mod tiles;

use std::fs;
use std::path::Path;

use anyhow::Result;

const FOLDER: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/proto-fixtures");

const INTRODUCTION: &str = "\
# Protocol fixtures

Small examples of each format that terrapace reads, for trying a client or a decoder and for seeding
the fuzzers. All of the terrain is made up. A file named `bad-*` must be refused.

```sh
terrapace inspect proto-fixtures/tv4f/472L633e.tvg
cargo run --example fixtures --features internals    # writes the fixtures and this page
cargo test --example fixtures --features internals   # checks both against the generator
```

| File | Bytes | What it is |
|---|--:|---|
";

struct Fixture {
    path: &'static str,
    about: &'static str,
    bytes: Vec<u8>,
}

fn main() -> Result<()> {
    let fixtures = all()?;
    let folder = Path::new(FOLDER);
    for fixture in &fixtures {
        let path = folder.join(fixture.path);
        fs::create_dir_all(path.parent().unwrap_or(folder))?;
        fs::write(path, &fixture.bytes)?;
    }
    fs::write(folder.join("README.md"), readme(&fixtures))?;
    println!("wrote {} fixtures to {FOLDER}", fixtures.len());
    Ok(())
}

fn all() -> Result<Vec<Fixture>> {
    let mut fixtures = tiles::all()?;
    fixtures.extend(documents::all());
    fixtures.sort_by_key(|fixture| fixture.path.split('/').next());
    Ok(fixtures)
}

fn fixture(path: &'static str, about: &'static str, bytes: impl Into<Vec<u8>>) -> Fixture {
    let bytes = bytes.into();
    Fixture { path, about, bytes }
}

fn readme(fixtures: &[Fixture]) -> String {
    let rows = fixtures.iter().map(|Fixture { path, about, bytes }| {
        format!("| `{path}` | {} | {about} |\n", bytes.len())
    });
    INTRODUCTION.to_owned() + &rows.collect::<String>()
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;
    use std::path::PathBuf;

    use terrapace::internals::{Error, Limits, coding, esri, lerc, mesh, rgb, text, tms, tv4f};

    use super::*;

    fn files_in(folder: &Path) -> Vec<PathBuf> {
        let paths = fs::read_dir(folder).unwrap().map(|e| e.unwrap().path());
        let within = |path: PathBuf| match path.is_dir() {
            true => files_in(&path),
            false => vec![path],
        };
        paths.flat_map(within).collect()
    }

    fn read(fixture: &Fixture) -> Result<(), Error> {
        let limits = &Limits::default();
        let bytes = &coding::unwrap(fixture.bytes.clone().into(), limits)?.plain;
        match fixture.path.rsplit_once('.').unwrap() {
            (_, "tvg") => tv4f::Layout::read(bytes, &tv4f::Dialect::Ours, limits).map(drop),
            (_, "terrain") => mesh::Mesh::decode(bytes, limits).map(drop),
            (_, "lerc1" | "lerc2") => lerc::Tile::read(bytes, limits).map(drop),
            (_, "png" | "webp") => rgb::Tile::read(bytes, limits).map(drop),
            (_, "xml") => tms::Document::parse(bytes, limits).map(drop),
            ("esri/tilemap", _) => esri::Tilemap::parse(bytes, documents::WINDOW, limits).map(drop),
            ("esri/root" | "esri/bad-root", _) => esri::Root::parse(bytes, limits).map(drop),
            _ => text::json(bytes, limits).map(drop),
        }
    }

    #[test]
    fn the_folder_holds_what_the_generator_writes_and_nothing_else() {
        const REMEDY: &str = "run `cargo run --example fixtures --features internals`";
        let folder = Path::new(FOLDER);
        let mut fixtures = all().unwrap();
        fixtures.push(fixture("README.md", "", readme(&fixtures)));
        let mut others: BTreeSet<_> = files_in(folder).into_iter().collect();
        for Fixture { path, bytes, .. } in fixtures {
            let found = fs::read(folder.join(path)).ok();
            assert!(found == Some(bytes), "{path} differs: {REMEDY}");
            others.remove(&folder.join(path));
        }
        others.retain(|path| path.extension().is_some_and(|extension| extension != "rs"));
        assert_eq!(others, BTreeSet::new(), "no fixtures: remove them");
    }

    #[test]
    fn exactly_the_bad_fixtures_are_refused() {
        for fixture in all().unwrap() {
            let (path, outcome) = (fixture.path, read(&fixture));
            assert_eq!(
                outcome.is_err(),
                path.contains("/bad-"),
                "{path}: {outcome:?}"
            );
        }
    }
}
