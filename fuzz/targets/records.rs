//! The records of the disk cache and of Redis, which other programs can write to.
//!
//! An input is read as it is, and then as a record's description, a line break and its bodies.

#![no_main]

use bytes::Bytes;
use terrapace::internals::record::{read_original, read_rungs, write_rungs};

const BASIS: u64 = 9;

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    check(Bytes::copy_from_slice(input));
    if let Some(end) = input.iter().position(|&byte| byte == b'\n') {
        let length = (end as u32).to_be_bytes();
        check(
            [&[1], &length[..], &input[..end], &input[end + 1..]]
                .concat()
                .into(),
        );
    }
});

fn check(record: Bytes) {
    if let Some(stored) = read_original(record.clone()) {
        assert!(record.ends_with(&stored.body));
    }
    if let Some(rungs) = read_rungs(BASIS, record) {
        let written = write_rungs(BASIS, &rungs);
        let again = read_rungs(BASIS, written.clone()).expect("what we write is valid");
        assert_eq!(write_rungs(BASIS, &again), written);
    }
}
