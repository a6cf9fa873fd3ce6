//! Reading a tile's level, column and row back out of a URL that was made from a template.

use percent_encoding::percent_decode_str;

use super::raster::EQUATOR;

/// Placeholders can divide a text in very many ways. Real templates need a few dozen tries.
const MAX_TRIES: u32 = 2000;

/// The level, column and row that have been read so far.
type Numbers = [Option<u32>; 3];

/// The level, column and row in a path and query that were made from `template`. Parameters
/// that hold none of the three do not matter, and neither does percent-encoding.
pub fn match_template(template: &str, target: &str) -> Option<[u32; 3]> {
    let split = |url| str::split_once(url, '?').unwrap_or((url, ""));
    let ((path_pattern, patterns), (path, query)) = (split(template), split(target));
    let mut tries = MAX_TRIES;
    let mut numbers = match_text(
        &decode_path(path_pattern),
        &decode_path(path),
        [None; 3],
        &mut tries,
    )?;
    for pattern in patterns.split('&').filter(|pattern| pattern.contains('{')) {
        let pattern = decode(pattern);
        let mut pairs = query.split('&');
        let matched =
            pairs.find_map(|pair| match_text(&pattern, &decode(pair), numbers, &mut tries));
        numbers = matched.unwrap_or(numbers);
    }
    Some([numbers[0]?, numbers[1]?, numbers[2]?])
}

/// The level of the Web Mercator tile at `target`, if `template` leads there. Beside numbers, it
/// may name a tile by `{quadkey}` or by `{bbox-epsg-3857}`.
pub fn level_by_template(template: &str, target: &str) -> Option<u8> {
    if let Some([level, ..]) = match_template(template, target) {
        return level.try_into().ok();
    }
    let (template, target) = (decode(template), decode(target));
    let value = |name: &str| {
        let before = template.split_once(name)?.0;
        // The text between the last parameter or placeholder and this one.
        let mark = &before[before.rfind(['?', '&', '}']).map_or(0, |at| at + 1)..];
        Some(&target[target.find(mark)? + mark.len()..])
    };
    if let Some(key) = value("{quadkey}") {
        return key
            .bytes()
            .take_while(|digit| (b'0'..=b'3').contains(digit))
            .count()
            .try_into()
            .ok();
    }
    let mut edges = value("{bbox-epsg-3857}")?
        .split(',')
        .map(|edge| edge.trim().parse::<f64>().ok());
    let (west, east) = (edges.next()??, edges.nth(1)??);
    let level = (EQUATOR / (east - west)).log2().round();
    (0.0..=30.0).contains(&level).then_some(level as u8)
}

fn decode(text: &str) -> String {
    percent_decode_str(text).decode_utf8_lossy().into_owned()
}

/// An encoded slash does not divide a path, so it stays encoded.
fn decode_path(path: &str) -> String {
    let segments = path.split('/').map(|part| decode(part).replace('/', "%2F"));
    segments.collect::<Vec<_>>().join("/")
}

/// `numbers` with those that `text` holds. A placeholder other than the three, such as
/// `{version}`, stands for any text without a slash.
fn match_text(pattern: &str, text: &str, numbers: Numbers, tries: &mut u32) -> Option<Numbers> {
    *tries = tries.checked_sub(1)?;
    let Some((literal, rest)) = pattern.split_once('{') else {
        return (pattern == text).then_some(numbers);
    };
    let (name, rest) = rest.split_once('}')?;
    let text = text.strip_prefix(literal)?;
    let slot = match name {
        "z" | "level" => 0,
        "x" => 1,
        "y" | "-y" | "reverseY" => 2,
        _ => {
            let longest = text.find('/').unwrap_or(text.len());
            let following = rest.split('{').next().unwrap_or_default();
            return (0..=longest)
                .filter_map(|end| text.get(end..))
                .filter(|after| {
                    after.starts_with(following) && (after.is_empty() || !rest.is_empty())
                })
                .find_map(|after| match_text(rest, after, numbers, tries));
        }
    };
    let digits = text.bytes().take_while(u8::is_ascii_digit).count();
    // A number ends early only where the template itself goes on with a digit.
    let shortest = if rest.starts_with(|c: char| c.is_ascii_digit()) {
        1
    } else {
        digits
    };
    (shortest..=digits).rev().find_map(|end| {
        let mut numbers = numbers;
        let number = text[..end].parse().ok()?;
        if *numbers[slot].get_or_insert(number) != number {
            return None;
        }
        match_text(rest, &text[end..], numbers, tries)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn templates_give_back_their_numbers() {
        for (template, target) in [
            ("/{z}/{x}/{y}.terrain?v={version}", "/3/12/5.terrain"),
            ("/{version}/{level}-{y}-{x}", "/1.2.0/3-5-12?token=t"),
            ("/{version}.{z}.{y}.{x}.terrain", "/1.2.0.3.5.12.terrain"),
            ("/{z}/{x}/{y}0{version}", "/3/12/50beta"),
            ("/{z}/{z}_{x}_{y}.bin", "/3/3_12_5.bin"),
            ("/h%C3%B6he|{z}/{x}/{y}", "/h%c3%b6he%7C3/12/5"),
            ("/tile?x={x}&y={y}&z={z}", "/tile?z=3&y=5&x=12"),
            ("/get?tile={z}/{x},{y}", "/get?tile=3%2F12%2C5"),
        ] {
            assert_eq!(
                match_template(template, target),
                Some([3, 12, 5]),
                "{template}"
            );
        }
    }

    #[test]
    fn other_targets_give_none() {
        let endless = format!("/{}{{z}}/{{x}}/{{y}}", "{a}".repeat(40));
        for (template, target) in [
            ("/tile?x={x}&y={y}&z={z}", "/tile?z=3&y=5"),
            ("/a/{z}/{x}/{y}.terrain", "/b/3/12/5.terrain"),
            ("/{version}/{z}/{x}/{y}", "/parent/1/3/12/5"),
            ("/{z}/{z}_{x}_{y}", "/4/3_12_5"),
            ("/{z}/{x}/{y}.terrain", "/3/12/99999999999.terrain"),
            ("/{z}/{x}/{y", "/3/12/5"),
            (&endless, &format!("/{}", "ä".repeat(40))),
        ] {
            assert_eq!(match_template(template, target), None, "{template}");
        }
    }

    #[test]
    fn a_box_or_a_quadkey_gives_its_level() {
        let wms = "/wms?layers=dem&bbox={bbox-epsg-3857}&width=256";
        assert_eq!(
            level_by_template(
                wms,
                "/wms?layers=dem&bbox=0%2C0%2C5009377.09%2C5009377.09&width=256"
            ),
            Some(3)
        );
        assert_eq!(level_by_template(wms, "/wms?layers=dem"), None);
        assert_eq!(
            level_by_template("/t/a{quadkey}.png", "/t/a03201.png"),
            Some(5)
        );
    }
}
