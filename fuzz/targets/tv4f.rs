//! TV4F: a tile read whole and the same tile streamed in pieces give the same valid rungs.

#![no_main]

use bytes::Bytes;
use terrapace::internals::tv4f::{Cut, Dialect, Flags, Layout, Name, Thinner};
use terrapace_fuzz::{LIMITS, choice};

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let text = String::from_utf8_lossy(&input[..input.len().min(40)]);
    if let Some(name) = Name::parse(&text) {
        assert_eq!(name.to_string(), text);
    }
    let flags = Flags {
        elevation: vec![0x02, 0x82],
        error: vec![0x03],
    };
    let mapped = Dialect::Mapped {
        flags,
        order: Some(choice(input) as u8 % 27),
    };
    for dialect in [Dialect::Ours, mapped] {
        check(&Bytes::copy_from_slice(input), &dialect);
    }
});

fn check(tile: &Bytes, dialect: &Dialect) {
    let choice = choice(tile) / 27;
    let rung = (choice % 5) as u8;
    let cut = Cut {
        rung,
        held: [None, Some(2), Some(4)][choice / 5 % 3],
    };
    let streamed = stream(tile, cut, dialect, 1 + choice / 15 % 64);
    let Ok(layout) = Layout::read(tile, dialect, &LIMITS) else {
        return;
    };

    let sliced = layout.slices(tile, cut).concat();
    assert_eq!(sliced.len(), layout.size(cut));
    assert_eq!(streamed, Some(sliced));
    assert_eq!(layout.slices(tile, Cut::rung(0)).concat(), *tile);
    let thinned = layout.slices(tile, Cut::rung(rung)).concat();
    if !layout.is_foreign() {
        Layout::read(&thinned.into(), dialect, &LIMITS).expect("a rung is a valid tile");
    }
}

fn stream(tile: &Bytes, cut: Cut, dialect: &Dialect, piece: usize) -> Option<Vec<u8>> {
    let (mut thinner, mut out) = (Thinner::new(cut, dialect.clone(), LIMITS), Vec::new());
    for chunk in tile.chunks(piece) {
        thinner.feed(tile.slice_ref(chunk), &mut out).ok()?;
    }
    Some(out.concat())
}
