//! The table of the devices' main values.

use super::answers::Device;
use super::notes::Level;
use super::text::{shorten_name, width};
use crate::source::escape_controls;

const HEADINGS: [&str; 8] = [
    "DEVICE",
    "STATE",
    "VOLTS",
    "AMPS",
    "SOC %",
    "CELL VOLTS",
    "MAX °C",
    "PROBLEM",
];
const NUMBERS: std::ops::RangeInclusive<usize> = 2..=6;
const GAP: &str = "  ";
const SHORTEST_NAME: usize = 12;
const NO_VALUE: &str = "-";

type Cells = [String; HEADINGS.len()];

/// The headings, and then a line for each device with its worst note. Names are shortened to fit `columns`.
pub fn table(devices: &[(&Device, Level)], columns: usize) -> Vec<String> {
    let mut rows = vec![HEADINGS.map(String::from)];
    rows.extend(devices.iter().map(|&(device, worst)| cells(device, worst)));
    let mut widths = [0; HEADINGS.len()];
    for (column, widest) in widths.iter_mut().enumerate() {
        *widest = rows
            .iter()
            .map(|row| width(&row[column]))
            .max()
            .unwrap_or(0);
    }
    let others: usize = widths[1..].iter().map(|width| width + GAP.len()).sum();
    widths[0] = widths[0].min(columns.saturating_sub(others).max(SHORTEST_NAME));
    rows.into_iter().map(|row| line(row, &widths)).collect()
}

fn line(mut cells: Cells, widths: &[usize]) -> String {
    cells[0] = shorten_name(&cells[0], widths[0]);
    let pad = |(column, cell): (usize, &String)| {
        let padding = " ".repeat(widths[column].saturating_sub(width(cell)));
        if NUMBERS.contains(&column) {
            padding + cell
        } else {
            cell.clone() + &padding
        }
    };
    let cells: Vec<_> = cells.iter().enumerate().map(pad).collect();
    cells.join(GAP).trim_end().into()
}

fn cells(device: &Device, worst: Level) -> Cells {
    let value = |name, decimals| number(device.value(name), decimals);
    let extremes = ["cell_voltage_min", "cell_voltage_max"];
    [
        escape_controls(&device.name).into_owned(),
        if device.up { "up" } else { "down" }.into(),
        value("voltage", 2),
        value("current", 2),
        number(
            device.value("state_of_charge").map(|ratio| ratio * 100.0),
            1,
        ),
        match extremes.map(|name| device.value(name)) {
            [None, None] => NO_VALUE.into(),
            values => values.map(|value| number(value, 3)).join("/"),
        },
        value("cell_temperature_max", 1),
        problem(device, worst).into(),
    ]
}

fn problem(device: &Device, worst: Level) -> &'static str {
    match worst {
        Level::Down => NO_VALUE,
        // A device that has no alarms to give cannot be called all right.
        Level::Info if device.alarms_read.is_none() => NO_VALUE,
        Level::Info if device.withholds_cell_temperature() => NO_VALUE,
        Level::Info => "none",
        level => level.name(),
    }
}

fn number(value: Option<f64>, decimals: usize) -> String {
    match value {
        None => NO_VALUE.into(),
        Some(value) if value.abs() >= 1e6 => format!("{value:.2e}"),
        Some(value) => without_minus_zero(format!("{value:.decimals$}")),
    }
}

fn without_minus_zero(number: String) -> String {
    match number.strip_prefix('-') {
        Some(size) if size.chars().all(|c| matches!(c, '0' | '.')) => size.into(),
        _ => number,
    }
}
