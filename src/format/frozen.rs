//! How values are spelled in the texts that cache keys and ETags are hashed from.
//!
//! Users' stores hold those hashes, so these spellings never change. They resemble Rust's `Debug`
//! text, which is free to.

pub fn option(value: Option<String>) -> String {
    value.map_or_else(|| "None".into(), |value| format!("Some({value})"))
}

pub fn list(items: impl IntoIterator<Item = String>) -> String {
    format!("[{}]", items.into_iter().collect::<Vec<_>>().join(", "))
}

pub fn number(value: f64) -> String {
    if value.is_finite() && value != 0.0 && !(1e-4..1e16).contains(&value.abs()) {
        format!("{value:e}")
    } else if value.fract() == 0.0 {
        format!("{value:.1}")
    } else {
        value.to_string()
    }
}

pub fn quoted(text: &str) -> String {
    let mut out = String::from('"');
    for character in text.chars() {
        match character {
            '\'' => out.push(character),
            _ => out.extend(character.escape_debug()),
        }
    }
    out + "\""
}

pub fn text(value: Option<&str>) -> String {
    option(value.map(quoted))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spellings_never_change() {
        let numbers = [0.0, 0.5, -9999.0, 0.00001, -3.4e38, f64::NAN].map(number);
        assert_eq!(
            option(Some(list(numbers))),
            "Some([0.0, 0.5, -9999.0, 1e-5, -3.4e38, NaN])"
        );
        assert_eq!(text(Some("hö'he \"a\"\\\n")), r#"Some("hö'he \"a\"\\\n")"#);
        assert_eq!(text(None), "None");
    }
}
