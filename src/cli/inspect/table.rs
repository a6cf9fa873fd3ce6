//! A JSON report as text, so that the two forms cannot disagree.

use serde_json::Value;

/// The plain members as a list, then each object or list of objects under its name.
pub fn render(document: &Value) -> String {
    let mut text = align(&pairs(document), "");
    for (key, value) in members(document).filter(|(_, value)| is_section(value)) {
        let rows = match value {
            Value::Array(items) => table(items),
            object => members(object).map(pair).collect(),
        };
        text += &format!("\n{}\n{}", label(key), align(&rows, "  "));
    }
    text
}

struct Cell {
    text: String,
    to_the_right: bool,
}

fn members(object: &Value) -> impl Iterator<Item = (&String, &Value)> {
    object.as_object().into_iter().flatten()
}

fn is_section(value: &Value) -> bool {
    value.is_object() || value.get(0).is_some_and(Value::is_object)
}

fn pairs(object: &Value) -> Vec<Vec<Cell>> {
    let plain = members(object).filter(|(_, value)| !is_section(value));
    plain.map(pair).collect()
}

fn pair((key, value): (&String, &Value)) -> Vec<Cell> {
    let cells = [label(key), show(value)].map(|text| Cell {
        text,
        to_the_right: false,
    });
    cells.into()
}

fn table(items: &[Value]) -> Vec<Vec<Cell>> {
    let mut rows: Vec<Vec<Cell>> = (0..=items.len()).map(|_| Vec::new()).collect();
    let mut keys = Vec::new();
    for (key, _) in items.iter().flat_map(members) {
        if keys.contains(&key) {
            continue;
        }
        keys.push(key);
        let to_the_right = items.iter().any(|item| item[key].is_number());
        let column = items.iter().map(|item| show(&item[key]));
        for (row, text) in rows.iter_mut().zip([label(key)].into_iter().chain(column)) {
            row.push(Cell { text, to_the_right });
        }
    }
    rows
}

fn align(rows: &[Vec<Cell>], indent: &str) -> String {
    let width = |column: usize| {
        rows.iter()
            .map(|row| row[column].text.chars().count())
            .max()
    };
    let widths: Vec<_> = (0..rows.first().map_or(0, Vec::len))
        .filter_map(width)
        .collect();
    let lines = rows.iter().map(|row| {
        let cells = row.iter().zip(&widths).map(|(cell, &width)| {
            // Not `format!` with a width, which panics above 65,535.
            let padding = " ".repeat(width - cell.text.chars().count());
            if cell.to_the_right {
                padding + &cell.text
            } else {
                cell.text.clone() + &padding
            }
        });
        let line = cells.collect::<Vec<_>>().join("  ");
        format!("{indent}{}\n", line.trim_end())
    });
    lines.collect()
}

/// `max_error_m` reads `max error (m)`.
fn label(key: &str) -> String {
    let words = match key.rsplit_once('_') {
        Some((name, "db")) => format!("{name} (dB)"),
        Some((name, unit @ ("m" | "mm"))) => format!("{name} ({unit})"),
        _ => key.to_owned(),
    };
    printable(&words.replace('_', " "))
}

fn show(value: &Value) -> String {
    match value {
        Value::Null => "-".into(),
        Value::Bool(true) => "yes".into(),
        Value::Bool(false) => "no".into(),
        Value::String(text) => printable(text),
        Value::Array(items) if items.is_empty() => "none".into(),
        Value::Array(items) => items.iter().map(show).collect::<Vec<_>>().join(", "),
        other => printable(&other.to_string()),
    }
}

/// A tile's own text must not steer the terminal.
fn printable(text: &str) -> String {
    let letters = text.chars().map(|letter| match letter {
        _ if letter.is_control() => letter.escape_default().to_string(),
        _ => letter.to_string(),
    });
    letters.collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn lists_sections_and_tables_line_up_and_control_codes_stay_text() {
        let document = serde_json::json!({
            "header": { "title": "\u{1b}[2Jé" },
            "max_error_m": null,
            "edges": [3, 4],
            "rungs": [{ "bytes": 1200 }, { "bytes": 7, "note": "same" }],
        });
        let expected = "\
max error (m)  -
edges          3, 4

header
  title  \\u{1b}[2Jé

rungs
  bytes  note
   1200  -
      7  same
";
        assert_eq!(render(&document), expected);
    }
}
