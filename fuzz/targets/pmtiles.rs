//! PMTiles: a header or a directory that was read survives being written again.

#![no_main]

use terrapace::internals::pmtiles::{
    Compression, Header, read_directory, squares, tile_id, tile_of, write_directory,
};
use terrapace_fuzz::LIMITS;

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    if let Ok(header) = Header::read(input) {
        assert_eq!(Header::read(&header.write()), Ok(header));
    }
    let plain = Compression::Zstd.unpack(input, &LIMITS);
    let Ok(entries) = read_directory(plain.as_deref().unwrap_or(input), &LIMITS) else {
        return;
    };
    assert_eq!(
        read_directory(&write_directory(&entries), &LIMITS).as_ref(),
        Ok(&entries)
    );
    for entry in entries {
        if let Some(tile) = tile_of(entry.id) {
            assert_eq!(tile_id(tile), Some(entry.id));
        }
        assert!(squares(entry.id..entry.id.saturating_add(entry.run.into())).count() < 200);
    }
});
