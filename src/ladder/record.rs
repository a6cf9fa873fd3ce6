//! Rungs as the stores hold them, in the cache's [form of record](crate::cache::record).

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use super::rung::{Quality, Rung};
use crate::cache::record::{read, write};

#[derive(Serialize, Deserialize)]
struct RungsHead {
    /// Stands for the original's bytes and the settings that the rungs were made with.
    basis: u64,
    rungs: [RungHead; 4],
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum RungHead {
    /// The error is the bits of a float, which JSON would round.
    Made {
        length: usize,
        max_error: Option<u64>,
        #[serde(default, skip_serializing_if = "Option::is_none")]
        psnr: Option<u64>,
    },
    NoGain,
    Rejected(String),
}

pub fn write_rungs(basis: u64, rungs: &[Rung; 4]) -> Bytes {
    let mut pieces = Vec::new();
    let rungs = rungs.each_ref().map(|rung| match rung {
        Rung::Made { tile, quality } => {
            pieces.extend(tile.pieces());
            RungHead::Made {
                length: tile.len(),
                max_error: match quality {
                    Quality::MaxError(metres) => Some(metres.to_bits()),
                    _ => None,
                },
                psnr: match quality {
                    Quality::Psnr(decibels) => Some(decibels.to_bits()),
                    _ => None,
                },
            }
        }
        Rung::NoGain => RungHead::NoGain,
        Rung::Rejected(why) => RungHead::Rejected(why.clone()),
    });
    write(&RungsHead { basis, rungs }, pieces)
}

/// `None` also for the rungs of another original, or those made with other settings.
pub fn read_rungs(basis: u64, record: Bytes) -> Option<[Rung; 4]> {
    let (head, mut bodies) = read::<RungsHead>(record).filter(|(head, _)| head.basis == basis)?;
    let rungs = head.rungs.into_iter().map(|rung| match rung {
        RungHead::Made {
            length,
            max_error,
            psnr,
        } => (length <= bodies.len()).then(|| Rung::Made {
            tile: bodies.split_to(length).into(),
            quality: match (max_error.map(f64::from_bits), psnr.map(f64::from_bits)) {
                (Some(metres), _) => Quality::MaxError(metres),
                (_, Some(decibels)) => Quality::Psnr(decibels),
                _ => Quality::Unknown,
            },
        }),
        RungHead::NoGain => Some(Rung::NoGain),
        RungHead::Rejected(why) => Some(Rung::Rejected(why)),
    });
    rungs.collect::<Option<Vec<_>>>()?.try_into().ok()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::cache::record::read_original;

    fn record(description: &str, body: &str) -> Bytes {
        [
            &[1],
            &(description.len() as u32).to_be_bytes()[..],
            description.as_bytes(),
            body.as_bytes(),
        ]
        .concat()
        .into()
    }

    #[test]
    fn format_1_is_read_as_it_was_first_written() {
        let original = r#"{"status":200,"headers":[["etag","\"ü\""]],"selection":[["foo",null]],"born":0,"version":7}"#;
        let stored = read_original(record(original, "tile")).unwrap();
        assert_eq!(
            (stored.status.as_u16(), stored.version, &stored.body[..]),
            (200, 7, &b"tile"[..])
        );
        assert_eq!(stored.headers["etag"].as_bytes(), b"\"\xfc\"");

        let rungs = r#"{"basis":9,"rungs":[{"made":{"length":2,"max_error":4609434218613702656}},"no_gain",{"rejected":"why"},{"made":{"length":1,"max_error":null}}]}"#;
        let read = read_rungs(9, record(rungs, "abc")).unwrap();
        assert!(
            matches!(&read[0], Rung::Made { tile, quality: Quality::MaxError(1.5) } if tile.to_bytes() == "ab")
        );
        assert_eq!(write_rungs(9, &read), record(rungs, "abc"));
        assert!(read_rungs(8, record(rungs, "abc")).is_none());
        assert!(read_rungs(9, record(rungs, "ab")).is_none());
    }
}
