//! The paths of the four tiles below one.

use crate::format::coord::TileCoord;

/// None unless `path` ends in a level and two numbers. Their order and direction do not matter.
pub fn children(path: &str, max_level: Option<u8>) -> Vec<String> {
    let below = || {
        let TileCoord { level, x, y } = TileCoord::ending(path)?;
        let level = level
            .checked_add(1)
            .filter(|&level| max_level.is_none_or(|most| level <= most))?;
        let mut segments = path.rsplitn(4, '/');
        let suffix = segments
            .next()?
            .trim_start_matches(|c: char| c.is_ascii_digit());
        let (folder, x, y) = (segments.nth(2)?, 2 * u64::from(x), 2 * u64::from(y));
        let child = |(x, y)| format!("{folder}/{level}/{x}/{y}{suffix}");
        Some(
            [(x, y), (x + 1, y), (x, y + 1), (x + 1, y + 1)]
                .map(child)
                .into(),
        )
    };
    below().unwrap_or_default()
}
