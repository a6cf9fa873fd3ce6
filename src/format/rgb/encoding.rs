//! How a colour stands for a height.

pub use crate::config::Encoding;

const MAX_CODE: i64 = 0xff_ffff;

impl Encoding {
    /// The codes of heights that the Earth has, from 12,000 m below the sea to 9,500 m above it.
    /// Any other is a mark, such as one for "no data". So is black.
    pub(super) fn plausible_codes(self) -> std::ops::RangeInclusive<u32> {
        self.code(-12_000.0).max(1)..=self.code(9_500.0)
    }

    pub fn height(self, code: u32) -> f64 {
        self.metres(i64::from(code) - self.sea_level())
    }

    /// The code nearest to `height`.
    pub fn code(self, height: f64) -> u32 {
        let above_sea = (height * self.codes_per_metre()).round() as i64;
        above_sea
            .saturating_add(self.sea_level())
            .clamp(0, MAX_CODE) as u32
    }

    pub(super) fn metres(self, codes: i64) -> f64 {
        codes as f64 / self.codes_per_metre()
    }

    /// The step, in codes, of the grid whose nearest height is never further than `tolerance`.
    pub(super) fn step(self, tolerance: f64) -> u32 {
        let step = 2 * (tolerance * self.codes_per_metre()).min(1e6) as u32;
        match (self, step) {
            (_, 0) => 1,
            // Whole metres leave blue at zero, and halves or quarters leave it few values.
            (Self::Terrarium, 1024..) => step & !0xff,
            (Self::Terrarium, 4..) => step & !((1 << (step.ilog2() - 2)) - 1),
            _ => step,
        }
    }

    /// Rounds onto the grid of `step` that holds sea level. Black stays, since it often means "no data".
    pub(super) fn round(self, code: u32, step: u32) -> u32 {
        if code == 0 {
            return 0;
        }
        let raised = (code + step / 2) as i32;
        let excess = (raised - self.sea_level() as i32).rem_euclid(step as i32);
        (raised - excess).clamp(1, MAX_CODE as i32) as u32
    }

    fn codes_per_metre(self) -> f64 {
        match self {
            Self::Mapbox => 10.0,
            Self::Terrarium => 256.0,
        }
    }

    fn sea_level(self) -> i64 {
        match self {
            Self::Mapbox => 100_000,
            Self::Terrarium => 32_768 * 256,
        }
    }
}
