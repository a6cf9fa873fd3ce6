//! Finding the finest step at which a picture fits in so many bytes, in few encodings.

const MAX_TRIES: usize = 6;
const FIRST_STEP: f64 = 24.0;

/// A result that fills this much of its budget is not worth bettering.
const FULL: f64 = 0.92;

/// What the encodings of one picture in one format have shown so far.
pub struct Search {
    /// The last step that was tried, and the bytes that it gave.
    last: Option<(f64, f64)>,
    /// Bytes fall as the step to this power.
    power: f64,
    max_step: f64,
}

impl Search {
    pub fn jpeg() -> Self {
        Self {
            last: None,
            power: 1.1,
            max_step: 250.0,
        }
    }

    pub fn webp() -> Self {
        Self {
            last: None,
            power: 1.0,
            max_step: 400.0,
        }
    }

    /// The largest result of `encode` within `budget`, or else the smallest that it gives.
    pub fn fit(
        &mut self,
        budget: usize,
        encode: impl Fn(f64) -> Result<Vec<u8>, String>,
    ) -> Result<Vec<u8>, String> {
        let mut best = Vec::new();
        for attempt in 0..MAX_TRIES {
            // Later tries aim lower, so that the last is sure to fit.
            let aim = budget as f64 * (0.965 - 0.004 * (attempt * attempt) as f64);
            let step = self
                .last
                .map_or(FIRST_STEP, |(step, bytes)| {
                    step * (bytes / aim).powf(self.power.recip())
                })
                .clamp(1.0, self.max_step);
            let bytes = encode(step)?;
            let length = bytes.len() as f64;
            let before = self.last.replace((step, length));
            if let Some((old_step, old_length)) =
                before.filter(|(old, _)| (old / step).ln().abs() > 0.05)
            {
                self.power = ((old_length / length).ln() / (step / old_step).ln()).clamp(0.4, 2.0);
            }
            let is_better = if best.len() > budget {
                bytes.len() < best.len()
            } else {
                (best.len()..=budget).contains(&bytes.len())
            };
            if best.is_empty() || is_better {
                best = bytes;
            }
            let is_full = best.len() <= budget && best.len() as f64 >= FULL * budget as f64;
            if is_full || (step == self.max_step && length > aim) || (step == 1.0 && length < aim) {
                break;
            }
        }
        Ok(best)
    }
}
