//! LERC: whatever decodes is thinned, and each rung is read back and compared with it.

#![no_main]

use terrapace::internals::lerc::{Tile, Version};
use terrapace_fuzz::{LIMITS, compare, made, tolerances};

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let input = with_checksum(input);
    let Ok(Some(tile)) = Tile::read(&input, &LIMITS) else {
        return;
    };
    let (original, tolerances) = (tile.grid(), tolerances(&input));
    for rung in made(input.len(), tile.ladder(tolerances), tolerances) {
        let thinned = Tile::read(&rung.bytes, &LIMITS)
            .expect("a rung is valid")
            .expect("a rung holds heights");
        assert_eq!(
            thinned.header.version == Version::Lerc1,
            tile.header.version == Version::Lerc1
        );
        assert_eq!(
            (thinned.header.width, thinned.header.sample),
            (tile.header.width, tile.header.sample)
        );
        compare(&original.heights, &thinned.grid().heights, rung.max_error);
    }
});

/// From version 3 on, Lerc2 has a Fletcher-32 sum that would stop nearly every mutation at the door.
fn with_checksum(input: &[u8]) -> Vec<u8> {
    let mut blob = input.to_vec();
    if let [
        b'L',
        b'e',
        b'r',
        b'c',
        b'2',
        b' ',
        3..=255,
        0,
        0,
        0,
        _,
        _,
        _,
        _,
        summed @ ..,
    ] = input
    {
        let (low, high) = summed
            .chunks(2)
            .fold((0xffff_u32, 0xffff_u32), |(low, high), pair| {
                let fold = |sum: u32| (sum & 0xffff) + (sum >> 16);
                let low = fold(
                    low + u32::from(u16::from_be_bytes([pair[0], *pair.get(1).unwrap_or(&0)])),
                );
                (low, fold(high + low))
            });
        blob[10..14].copy_from_slice(&(high << 16 | low).to_le_bytes());
    }
    blob
}
