//! Points and notes to the text of a map.

use super::Options;
use super::kind::{Class, Order};
use super::notes::{Notes, shortened};
use super::point::Point;
use crate::codec::First;
use crate::source::escape_controls;

/// A longer run of addresses that the table does not list starts a new block.
const LONGEST_GAP_IN_BLOCK: u32 = 8;

/// `points` are sorted by table and address.
pub fn map(
    title: &str,
    file_name: &str,
    points: &[Point],
    options: &Options,
    notes: &Notes,
) -> String {
    let mut lines = vec![comment(&format!(
        "Imported from {file_name}. Compare its readings with the device's own display."
    ))];
    for remark in notes.remarks() {
        lines.push(comment(&format!("- {remark}")));
    }
    lines.extend([
        String::new(),
        format!("title = {}", quoted(title)),
        "protocol = \"modbus\"".into(),
    ]);
    if points.iter().any(|point| point.layout.has_words()) {
        lines.push(format!(
            "word_order = {}",
            order_name(options.word_order.unwrap_or(First::High))
        ));
    }
    lines.push(
        "max_gap = 0 # only what the table lists is requested; raise it for fewer requests".into(),
    );

    let mut rest = points;
    while let [first, ..] = rest {
        let length = block_length(first, rest);
        let table = first.table.name();
        lines.push(format!(
            "\n[[block]]\nname = \"{table}_{}\"\ntable = \"{table}\"\npoints = [",
            address(first)
        ));
        lines.extend(rest[..length].iter().map(line));
        lines.push("]".into());
        rest = &rest[length..];
    }

    let prose: Vec<&str> = notes.prose().iter().map(String::as_str).collect();
    for (heading, rows) in [
        ("Rows that are not points:", notes.left_out()),
        ("Other text in the file:", prose),
    ] {
        if !rows.is_empty() {
            lines.push(format!("\n# {heading}"));
            lines.extend(rows.into_iter().map(comment));
        }
    }
    lines.join("\n") + "\n"
}

/// How many of `points`, which start with `first`, make one block.
fn block_length(first: &Point, points: &[Point]) -> usize {
    let mut end = first.end();
    for (index, point) in points.iter().enumerate() {
        if point.table != first.table || u32::from(point.address) > end + LONGEST_GAP_IN_BLOCK {
            return index;
        }
        end = end.max(point.end());
    }
    points.len()
}

fn line(point: &Point) -> String {
    let keys: Vec<String> = keys(point)
        .iter()
        .map(|(key, value)| format!("{key} = {value}"))
        .collect();
    let mut origin = point.row.place.to_string();
    if let Some(unit) = &point.scaling.unknown_unit {
        origin += &format!(", unit: {}", shortened(unit, 40));
    }
    format!("  {{ {} }}, {}", keys.join(", "), comment(&origin))
}

fn keys(point: &Point) -> Vec<(&'static str, String)> {
    let Point {
        layout, scaling, ..
    } = point;
    let mut keys = vec![
        ("name", quoted(&point.name)),
        ("address", address(point)),
        ("type", quoted(&layout.name())),
    ];
    match layout.bits {
        Some((low, high)) if low == high => keys.push(("bit", low.to_string())),
        Some((low, high)) => keys.push(("bits", format!("[{low}, {high}]"))),
        None if layout.class == Class::Text => {
            keys.push(("length", (layout.bytes / 2).to_string()))
        }
        None => {}
    }
    if scaling.scale != 1.0 {
        keys.push(("scale", number(scaling.scale)));
    }
    if scaling.offset != 0.0 {
        keys.push(("offset", number(scaling.offset)));
    }
    if let Some(unit) = &scaling.unit {
        keys.push(("unit", quoted(unit)));
    }
    if layout.copies > 1 {
        let index = if point.name.starts_with("cell") {
            "cell"
        } else {
            "number"
        };
        keys.extend([
            ("count", layout.copies.to_string()),
            ("index", quoted(index)),
        ]);
    }
    if let Some(order) = point.order
        && layout.has_words()
    {
        let first = if matches!(order, Order::Cdab | Order::Dcba) {
            First::Low
        } else {
            First::High
        };
        keys.push(("word_order", order_name(first)));
    }
    if matches!(point.order, Some(Order::Badc | Order::Dcba)) {
        keys.push(("byte_order", order_name(First::Low)));
    }
    // "Voltage total" is a sum over cells, not a count that only grows.
    if point.name.ends_with("_total") {
        keys.push(("counter", "false".into()));
    }
    if let Some(text) = &point.description {
        keys.push(("description", quoted(text)));
    }
    keys
}

fn address(point: &Point) -> String {
    if point.is_hex {
        format!("0x{:04X}", point.address)
    } else {
        point.address.to_string()
    }
}

fn order_name(first: First) -> String {
    quoted(if first == First::Low {
        "low-first"
    } else {
        "high-first"
    })
}

/// A whole number past 2^63 is no TOML integer, so large ones keep an exponent.
fn number(value: f64) -> String {
    if (1e-9..1e15).contains(&value.abs()) {
        value.to_string()
    } else {
        format!("{value:e}")
    }
}

fn comment(text: &str) -> String {
    format!("# {}", escape_controls(text))
}

fn quoted(text: &str) -> String {
    format!(
        "\"{}\"",
        escape_controls(text)
            .replace('\\', "\\\\")
            .replace('"', "\\\"")
    )
}
