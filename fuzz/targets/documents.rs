//! Content codings, and every JSON and XML document: what is rewritten must parse again.

#![no_main]

use bytes::Bytes;
use terrapace::internals::{coding, esri, mesh, rgb, text, tms};
use terrapace_fuzz::{LIMITS, choice};

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let _ = coding::unbrotli(input, &LIMITS);
    let Ok(body) = coding::unwrap(Bytes::copy_from_slice(input), &LIMITS) else {
        return;
    };
    let level = (choice(input) % 32) as u8;
    esri_root(&body.plain, level);
    esri_tilemap(&body.plain);
    tms_document(&body.plain, level);
    tilejson(&body.plain, level);
    layer(&body.plain, level);
    if let Some(fault) = esri::Fault::find(&body.plain) {
        assert!(esri::Fault::find(fault.to_json().as_bytes()).is_some());
    }
});

fn esri_root(body: &[u8], cap: u8) {
    let Ok(root) = esri::Root::parse(body, &LIMITS) else {
        return;
    };
    let _ = (root.cell_size(cap), root.is_past_extent(cap, 3, u64::MAX));
    let kept: Vec<u8> = root.levels().filter(|&level| level <= cap).collect();
    let changes = esri::RootChanges {
        max_level: Some(cap),
        added_error: 4.0,
    };
    let rewritten = changes
        .apply(body, &LIMITS)
        .expect("a valid root can be rewritten");
    let capped = esri::Root::parse(&rewritten, &LIMITS).expect("a rewritten root is valid");
    if !kept.is_empty() {
        assert_eq!(capped.levels().collect::<Vec<_>>(), kept);
    }
}

fn esri_tilemap(body: &[u8]) {
    for side in [1, 2, 8] {
        let asked = esri::Window {
            top: 0,
            left: 0,
            width: side,
            height: side,
        };
        let Ok(mut tilemap) = esri::Tilemap::parse(body, asked, &LIMITS) else {
            continue;
        };
        esri::Tilemap::from_fn(asked, |_, _| false).copy_from(&tilemap, asked);
        tilemap.make_safe_for_cesium();
        let again = esri::Tilemap::parse(tilemap.to_json().as_bytes(), tilemap.window(), &LIMITS);
        assert_eq!(again, Ok(tilemap));
    }
}

fn tms_document(body: &[u8], cap: u8) {
    const LINK: &str = "http://proxy/?a='\"<&>";
    let Ok(document) = tms::Document::parse(body, &LIMITS) else {
        return;
    };
    let rewritten = document.rewrite(Some(cap), |_| LINK.into());
    let again =
        tms::Document::parse(rewritten.as_bytes(), &LIMITS).expect("a rewritten document is valid");
    for link in &again.links {
        assert_eq!(link.href, LINK);
        assert!(!matches!(link.target, tms::Target::Tiles(set) if set.level > cap));
    }
}

fn tilejson(body: &[u8], cap: u8) {
    let Ok(document) = rgb::TileJson::parse(body, &LIMITS) else {
        return;
    };
    let changes = rgb::TileJsonChanges {
        templates: document.templates.clone(),
        max_level: Some(cap),
        encoding: Some(rgb::Encoding::Mapbox),
    };
    let rewritten = changes
        .apply(body, &LIMITS)
        .expect("a valid TileJSON can be rewritten");
    let again = rgb::TileJson::parse(&rewritten, &LIMITS).expect("a rewritten TileJSON is valid");
    assert_eq!(
        (again.has_custom_encoding, again.templates),
        (false, document.templates)
    );
}

fn layer(body: &[u8], cap: u8) {
    let parse = |body: &[u8]| mesh::Layer::from_json(&text::json(body, &LIMITS)?);
    let Ok(layer) = parse(body) else { return };
    for template in &layer.templates {
        let _ = mesh::match_template(template, "/12/1510/3046.terrain?v=1.0.0");
    }
    let changes = mesh::LayerChanges {
        templates: vec!["{z}/{x}/{y}".into()],
        parent: layer.parent.map(|_| "../parent".into()),
        max_level: Some(cap),
    };
    let rewritten = changes
        .apply(body, &LIMITS)
        .expect("a valid layer.json can be rewritten");
    let again = parse(&rewritten).expect("a rewritten layer.json is valid");
    assert_eq!(
        (again.numbering, again.templates.len()),
        (layer.numbering, 1)
    );
}
