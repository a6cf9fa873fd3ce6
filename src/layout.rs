//! Tests of the layout that `docs/architecture.md` describes.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

/// From the top. A module may import only from its own line and those below it.
const LAYERS: [&[&str]; 13] = [
    &["cli"],
    &["seed"],
    &["server"],
    &["proxy"],
    &["service"],
    &["ladder"],
    &["tier"],
    &["cache"],
    &["source"],
    &["dem"],
    &["format"],
    &["config"],
    &["http", "runtime"],
];

type Module = Vec<String>;

/// The code of each module below `folder`, without its comments and tests.
fn read(folder: &Path, module: &[String], all: &mut BTreeMap<Module, String>) {
    for path in std::fs::read_dir(folder)
        .unwrap()
        .map(|entry| entry.unwrap().path())
    {
        let name = path.file_stem().unwrap().to_str().unwrap().to_owned();
        let own = if name == "mod" {
            module.to_vec()
        } else {
            [module, std::slice::from_ref(&name)].concat()
        };
        if name == "tests" || !LAYERS.concat().contains(&own[0].as_str()) {
            continue;
        } else if path.is_dir() {
            read(&path, &own, all);
        } else {
            let text = std::fs::read_to_string(&path).unwrap();
            let code = text
                .split("#[cfg(test)]\nmod tests {")
                .next()
                .unwrap()
                .lines();
            all.insert(
                own,
                code.filter(|line| !line.trim_start().starts_with("//"))
                    .collect::<Vec<_>>()
                    .join("\n"),
            );
        }
    }
}

/// The paths that a tree such as `a::{b, c::d}` at the start of `text` stands for.
fn expand(text: &mut &str, mut path: Module, paths: &mut Vec<Module>) {
    loop {
        if let Some(rest) = text.strip_prefix('{') {
            *text = rest;
            while !text.trim_start().starts_with('}') {
                *text = text.trim_start();
                expand(text, path.clone(), paths);
                *text = text[text.find([',', '}']).unwrap()..].trim_start_matches(',');
            }
            *text = &text.trim_start()[1..];
            return;
        }
        let (name, rest) = text.split_at(
            text.find(|c: char| !c.is_alphanumeric() && c != '_')
                .unwrap(),
        );
        match name {
            "crate" => path.clear(),
            "super" => path.truncate(path.len() - 1),
            "self" | "" => {}
            name => path.push(name.into()),
        }
        *text = rest.strip_prefix("::").unwrap_or(rest);
        if !rest.starts_with("::") {
            return paths.push(path);
        }
    }
}

/// Every path of this crate that a module's code names.
fn named(module: &Module, mut code: &str) -> Vec<Module> {
    let mut paths = Vec::new();
    while let Some(at) = ["crate::", "super::", "self::"]
        .iter()
        .filter_map(|start| code.find(start))
        .min()
    {
        code = &code[at..];
        expand(&mut code, module.clone(), &mut paths);
    }
    paths
}

/// For each module, those that define what it names.
fn imports() -> BTreeMap<Module, BTreeSet<Module>> {
    let mut all = BTreeMap::new();
    read(
        &Path::new(env!("CARGO_MANIFEST_DIR")).join("src"),
        &[],
        &mut all,
    );
    let paths: BTreeMap<_, _> = all
        .iter()
        .map(|(module, code)| (module.clone(), named(module, code)))
        .collect();
    let defining = |path: &Module| {
        let mut path = path.clone();
        loop {
            let depth = (1..=path.len())
                .rev()
                .find(|&depth| all.contains_key(&path[..depth]))?;
            let passed_on = paths[&path[..depth]]
                .iter()
                .find(|other| other.last() == path.get(depth) && other[..] != path[..=depth]);
            match passed_on.filter(|other| other.starts_with(&path[..depth])) {
                Some(other) => path = other.clone(),
                None => return Some(path[..depth].to_vec()),
            }
        }
    };
    paths
        .iter()
        .map(|(module, named)| (module.clone(), named.iter().filter_map(defining).collect()))
        .collect()
}

#[test]
fn imports_point_down() {
    let layer = |module: &Module| {
        LAYERS
            .iter()
            .position(|layer| layer.contains(&module[0].as_str()))
    };
    let imports = imports();
    let pairs = imports
        .iter()
        .flat_map(|(from, all)| all.iter().map(move |to| (from, to)));
    let upward: Vec<_> = pairs
        .clone()
        .filter(|(from, to)| layer(to) < layer(from))
        .collect();
    assert!(upward.is_empty() && pairs.count() > 500, "{upward:?}");
    let knows_format = |(from, to): &(&Module, &Module)| {
        ["cache", "proxy"].contains(&from[0].as_str()) && to[0] == "format"
    };
    let pairs = imports
        .iter()
        .flat_map(|(from, all)| all.iter().map(move |to| (from, to)));
    assert_eq!(pairs.filter(knows_format).collect::<Vec<_>>(), []);
}

/// A folder's `mod.rs` and the files below it are one module, and may use each other.
#[test]
fn no_two_files_import_each_other() {
    let imports = imports();
    let pairs = imports
        .iter()
        .flat_map(|(from, all)| all.iter().map(move |to| (from, to)));
    let mutual: Vec<_> = pairs
        .filter(|(from, to)| from < to && !to.starts_with(from) && imports[*to].contains(*from))
        .map(|(a, b)| [a.join("::"), b.join("::")].join(" <> "))
        .collect();
    assert!(mutual.is_empty(), "{}", mutual.join("; "));
}
