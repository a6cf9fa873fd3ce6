//! New ETags for the rungs of a service whose unit is not the one that its code suggests.

use bytes::Bytes;
use xxhash_rust::xxh3::xxh3_64_with_seed;

use crate::cache::{Ladder, Rung};
use crate::format::esri::Root;
use crate::format::raster;

/// A raster's ladder whose tolerances are part of its fingerprint.
pub struct Corrected {
    pub ladder: Box<dyn Ladder>,
    pub tolerances: [f64; 4],
}

/// The tolerances of `level`, unless rungs without a fingerprint were made for the same ones.
pub fn changed_tolerances(root: &Root, level: u8, units: [f64; 4]) -> Option<[f64; 4]> {
    let tolerances = raster::tolerances(root.cell_size(level)?, units);
    let baseline = raster::tolerances(root.baseline_cell_size(level)?, units);
    (tolerances != baseline).then_some(tolerances)
}

impl Ladder for Corrected {
    fn thin(&self, original: &Bytes) -> [Rung; 4] {
        self.ladder.thin(original)
    }

    fn fingerprint(&self) -> u64 {
        let bytes = self.tolerances.map(f64::to_le_bytes);
        xxh3_64_with_seed(bytes.as_flattened(), self.ladder.fingerprint()).max(1)
    }
}
