//! The table, the notes and a line of totals, cut down to one screen by leaving out the mildest.

use std::cmp::Reverse;
use std::collections::HashMap;

use super::answers::{Device, Snapshot};
use super::notes::{Level, Note, notes};
use super::rows::table;
use super::text::{shorten, shorten_name, width, wrap};
use crate::source::escape_controls;

/// The headings, the totals, the error that says that devices are down, and the shell's next prompt.
const OTHER_LINES: usize = 4;
/// With fewer lines than this for the notes, devices are left out to make room.
const FEWEST_NOTE_LINES: usize = 3;
/// The longest name of a level, and two blanks.
const LEVEL_COLUMNS: usize = 12;

#[derive(Debug, Clone, Copy)]
pub struct Window {
    pub columns: usize,
    pub lines: usize,
}

/// Without a window nothing is wrapped or left out.
pub fn render(snapshot: &Snapshot, window: Option<Window>) -> String {
    if snapshot.devices.is_empty() {
        return "The daemon is running, and its config has no devices.\n".into();
    }
    let columns = window.map_or(usize::MAX, |window| window.columns.max(40));
    let room = window.map_or(usize::MAX, |window| window.lines.max(12) - OTHER_LINES);
    let notes = notes(snapshot);
    let devices = with_worst_level(&snapshot.devices, &notes);
    let whole: Vec<_> = notes
        .iter()
        .flat_map(|note| wrapped(note, &note.devices.join(", "), columns))
        .collect();
    let mut lines;
    if devices.len() + whole.len() <= room {
        lines = table(&devices, columns);
        if !whole.is_empty() && devices.len() + whole.len() < room {
            lines.push(String::new());
        }
        lines.extend(whole);
    } else {
        lines = abridged(devices, &notes, columns, room);
    }
    lines.push(totals(snapshot));
    lines.join("\n") + "\n"
}

fn with_worst_level<'a>(devices: &'a [Device], notes: &[Note]) -> Vec<(&'a Device, Level)> {
    let mut worst = HashMap::new();
    for note in notes {
        for &name in &note.devices {
            worst.entry(name).or_insert(note.level);
        }
    }
    let level = |device: &Device| worst.get(&*device.name).copied().unwrap_or(Level::Info);
    devices
        .iter()
        .map(|device| (device, level(device)))
        .collect()
}

fn abridged(
    devices: Vec<(&Device, Level)>,
    notes: &[Note],
    columns: usize,
    room: usize,
) -> Vec<String> {
    // One line says what is left out.
    let room = room - 1;
    let length = |note| wrapped(note, &brief_names(note, columns), columns).len();
    let note_lines: usize = notes.iter().take(room).map(length).sum();
    let rows = if devices.len() + notes.len().min(FEWEST_NOTE_LINES) <= room {
        devices.len()
    } else {
        devices.len().min(room - note_lines.min(room / 2))
    };
    let (shown, left_out) = notes.split_at(notes.len().min(room - rows));
    let footer = footer(devices.len() - rows, left_out);
    let mut lines = table(&worst_devices(devices, rows), columns);
    let mut spare = room - rows - shown.len();
    for note in shown {
        let names = brief_names(note, columns);
        let whole = wrapped(note, &names, columns);
        if let Some(left) = (spare + 1).checked_sub(whole.len()) {
            spare = left;
            lines.extend(whole);
        } else {
            lines.push(one_line(note, &names, columns));
        }
    }
    lines.push(footer);
    lines
}

/// In the config's order.
fn worst_devices(devices: Vec<(&Device, Level)>, count: usize) -> Vec<(&Device, Level)> {
    let mut numbered: Vec<_> = devices.into_iter().enumerate().collect();
    numbered.sort_by_key(|&(_, (_, level))| Reverse(level));
    numbered.truncate(count);
    numbered.sort_by_key(|&(number, _)| number);
    numbered.into_iter().map(|(_, device)| device).collect()
}

/// A rack's names would push the text off the screen.
fn brief_names(note: &Note, columns: usize) -> String {
    let names = escape_controls(&note.devices.join(", ")).into_owned();
    match note.devices.len() {
        several @ 2.. if width(&names) > columns / 3 => count(several, "device"),
        _ => shorten_name(&names, columns / 3),
    }
}

fn wrapped(note: &Note, names: &str, columns: usize) -> Vec<String> {
    let text = format!("{names}: {}", note.text);
    let text = escape_controls(&text);
    let levels = std::iter::once(note.level.name()).chain(std::iter::repeat(""));
    (levels.zip(wrap(&text, columns - LEVEL_COLUMNS)))
        .map(|(level, line)| format!("{level:LEVEL_COLUMNS$}{line}"))
        .collect()
}

fn one_line(note: &Note, names: &str, columns: usize) -> String {
    let (level, text) = (note.level.name(), escape_controls(&note.text));
    shorten(&format!("{level:LEVEL_COLUMNS$}{names}: {text}"), columns)
}

fn footer(devices: usize, notes: &[Note]) -> String {
    let mut parts = Vec::new();
    if devices > 0 {
        parts.push(count(devices, "device"));
    }
    if let Some(worst) = notes.first() {
        parts.push(format!(
            "{} (worst: {})",
            count(notes.len(), "note"),
            worst.level.name()
        ));
    }
    if parts.is_empty() {
        "--all shows the notes in full".into()
    } else {
        format!("Not shown: {}; use --all", parts.join(", "))
    }
}

fn totals(snapshot: &Snapshot) -> String {
    let up = || snapshot.devices.iter().filter(|device| device.up);
    let findings = up()
        .flat_map(|device| &device.findings)
        .filter(|finding| finding.finding != "too_little_data");
    let devices = count(snapshot.devices.len(), "device");
    let mut totals = format!("{} of {devices} up", up().count());
    // "0 alarms" would speak for devices whose alarms are unknown.
    for (number, noun) in [
        (snapshot.alarms.len(), "alarm"),
        (findings.count(), "finding"),
    ] {
        if number > 0 {
            totals += &format!(", {}", count(number, noun));
        }
    }
    totals
}

fn count(number: usize, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}
