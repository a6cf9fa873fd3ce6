//! Places in a tile as SIMD lanes. Four `u`, `v` pairs fill a register, and its dot product with
//! another gives four doubled areas.

use wide::i16x8;

pub fn in_all_lanes([u, v]: [i16; 2]) -> i16x8 {
    i16x8::from_array([u, v, u, v, u, v, u, v])
}

/// The four `pairs` from `first` on.
#[inline]
pub fn load_four(pairs: &[[i16; 2]], first: usize) -> i16x8 {
    let lanes = pairs[first..first + 4].as_flattened();
    i16x8::from_array(std::array::from_fn(|i| lanes[i]))
}
