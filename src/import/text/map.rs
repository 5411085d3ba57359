//! The map's file: its head, its blocks, and comments for all that is no point.

use super::keys::{self, ScaleRegisters};
use super::toml::{self, comment, quoted};
use crate::import::notes::Notes;
use crate::import::points::Point;
use crate::import::rows::Device;
use crate::import::spelling::kind::Class;

/// A longer run of addresses that the table does not list starts a new block.
const LONGEST_GAP_IN_BLOCK: u32 = 8;
const SUNSPEC_MISSING: &str = "missing = { u16 = [0xFFFF], i16 = [0x8000], u32 = [0xFFFFFFFF], i32 = [0x80000000] } \
    # SunSpec's \"not implemented\"";

/// `points` are sorted by table and address.
pub fn map(
    title: Option<&str>,
    path: &str,
    device: Device,
    points: &[Point],
    notes: &Notes,
) -> String {
    let file_name = path.rsplit('/').next().unwrap_or(path);
    let stem = file_name
        .rsplit_once('.')
        .map_or(file_name, |(stem, _)| stem);
    let mut lines = vec![comment(&format!(
        "Imported from {file_name}. Compare its readings with the device's own display."
    ))];
    lines.extend(
        notes
            .remarks()
            .iter()
            .map(|remark| comment(&format!("- {remark}"))),
    );
    lines.push(String::new());
    lines.extend(head(title.unwrap_or(stem), device, points));
    lines.extend(blocks(points));
    let left_out: Vec<&str> = notes.left_out().map(|(_, line)| line).collect();
    let prose: Vec<&str> = notes.prose().iter().map(String::as_str).collect();
    for (heading, rows) in [
        ("Rows that are not points:", left_out),
        ("Other text in the file:", prose),
    ] {
        if !rows.is_empty() {
            lines.push(format!("\n# {heading}"));
            lines.extend(rows.into_iter().map(comment));
        }
    }
    lines.join("\n") + "\n"
}

fn head(title: &str, device: Device, points: &[Point]) -> impl Iterator<Item = String> {
    let layouts = || points.iter().map(|point| point.entry.layout);
    [
        Some(format!("title = {}", quoted(title))),
        Some("protocol = \"modbus\"".into()),
        device
            .unit
            .filter(|&unit| unit > 0)
            .map(|unit| format!("unit = {unit}")),
        layouts()
            .any(|layout| layout.has_words())
            .then(|| format!("word_order = {}", toml::order(device.word_order))),
        layouts()
            .any(|layout| layout.class == Class::Exponent)
            .then(|| SUNSPEC_MISSING.into()),
        Some(
            "max_gap = 0 # only what the table lists is requested; raise it for fewer requests"
                .into(),
        ),
    ]
    .into_iter()
    .flatten()
}

fn blocks(points: &[Point]) -> Vec<String> {
    let scale_registers = ScaleRegisters::of(points);
    let mut lines = Vec::new();
    let mut rest = points;
    while let [first, ..] = rest {
        let (block, after) = rest.split_at(block_length(first, rest));
        let (table, address) = (
            first.entry.table.name(),
            toml::address(first.entry.address, first.entry.is_hex),
        );
        lines.push(format!(
            "\n[[block]]\nname = \"{table}_{address}\"\ntable = \"{table}\"\npoints = ["
        ));
        lines.extend(block.iter().map(|point| line(point, &scale_registers)));
        lines.push("]".into());
        rest = after;
    }
    lines
}

/// How many of `points`, which start with `first`, make one block.
fn block_length(first: &Point, points: &[Point]) -> usize {
    let mut end = first.entry.end();
    for (index, Point { entry, stride, .. }) in points.iter().enumerate() {
        if entry.table != first.entry.table || u32::from(entry.address) > end + LONGEST_GAP_IN_BLOCK
        {
            return index;
        }
        end = end
            .max(entry.end())
            .max(u32::from(entry.address) + stride.unwrap_or(0) * entry.layout.copies);
    }
    points.len()
}

fn line(point: &Point, scale_registers: &ScaleRegisters) -> String {
    let keys = keys::of(point, scale_registers)
        .into_iter()
        .map(|(key, value)| format!("{key} = {value}"));
    let unit = point
        .entry
        .scaling
        .unknown_unit
        .as_ref()
        .map(|unit| format!(", unit: {unit}"));
    let advice = point.advice.map(|advice| format!("; {advice}"));
    let origin = format!(
        "{}{}{}",
        point.entry.place(),
        unit.unwrap_or_default(),
        advice.unwrap_or_default()
    );
    format!(
        "  {{ {} }}, {}",
        keys.collect::<Vec<_>>().join(", "),
        comment(&origin)
    )
}
