//! The key space. Its version is in every key, so releases that disagree on it share nothing.

use crate::cache::store::Part;

const SPACE: &str = "terrapace:1";

/// A hash with a field for each part.
pub fn record(key: &str) -> String {
    format!("{SPACE}:record:{key}")
}

pub fn field(part: Part) -> &'static str {
    match part {
        Part::Original => "original",
        Part::Rungs => "rungs",
    }
}

/// The `SCAN` pattern for the records whose keys begin with `prefix`.
pub fn records_from(prefix: &str) -> String {
    let mut pattern = record("");
    for character in prefix.chars() {
        if "\\*?[]".contains(character) {
            pattern.push('\\');
        }
        pattern.push(character);
    }
    pattern + "*"
}

pub fn claim(key: &str, part: Part) -> String {
    format!("{SPACE}:claim:{}:{key}", field(part))
}

/// The braces put a group in one slot of a Cluster, where one script can settle all of it.
pub fn clock(group: u64, client: u128) -> String {
    format!("{SPACE}:clock:{{{group}}}:{client:x}")
}

/// A stream of the latest purges.
pub fn purges() -> String {
    format!("{SPACE}:purges")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn version_1_keeps_its_names() {
        assert_eq!(record("/w/0/0/0"), "terrapace:1:record:/w/0/0/0");
        assert_eq!(claim("/w", Part::Original), "terrapace:1:claim:original:/w");
        assert_eq!(claim("/w", Part::Rungs), "terrapace:1:claim:rungs:/w");
        assert_eq!(clock(3, 255), "terrapace:1:clock:{3}:ff");
        assert_eq!(purges(), "terrapace:1:purges");
    }

    #[test]
    fn a_prefix_is_never_a_pattern() {
        assert_eq!(
            records_from(r"/ö*?[a]\"),
            r"terrapace:1:record:/ö\*\?\[a\]\\*"
        );
    }
}
