//! What there is to say of each device besides its values: alarms, findings and errors.

use std::cmp::Reverse;
use std::collections::{BTreeMap, HashMap};

use super::answers::{Alarm, Device, Snapshot};

/// The mildest first.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Level {
    Info,
    /// A device that is up cannot be read in full.
    Error,
    Warning,
    Down,
    Protection,
    Critical,
    Fault,
}

impl Level {
    fn of_severity(severity: &str) -> Self {
        match severity {
            "info" => Self::Info,
            "protection" => Self::Protection,
            "critical" => Self::Critical,
            "fault" => Self::Fault,
            _ => Self::Warning,
        }
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Info => "info",
            Self::Error => "error",
            Self::Warning => "warning",
            Self::Down => "down",
            Self::Protection => "protection",
            Self::Critical => "critical",
            Self::Fault => "fault",
        }
    }
}

/// One text, with every device that it holds for: a lost port gives a whole rack the same error.
pub struct Note<'a> {
    pub level: Level,
    pub devices: Vec<&'a str>,
    pub text: String,
}

/// The worst first, and then in the devices' order.
pub fn notes(snapshot: &Snapshot) -> Vec<Note<'_>> {
    let mut alarms = HashMap::<&str, Vec<&Alarm>>::new();
    for alarm in &snapshot.alarms {
        alarms.entry(&alarm.device).or_default().push(alarm);
    }
    let mut notes = Vec::new();
    let mut places = HashMap::new();
    for device in &snapshot.devices {
        let alarms = alarms.remove(&*device.name).unwrap_or_default();
        for (level, text) in about(device, &alarms) {
            let place = *places.entry((level, text.clone())).or_insert(notes.len());
            if place == notes.len() {
                let devices = Vec::new();
                notes.push(Note {
                    level,
                    devices,
                    text,
                });
            }
            notes[place].devices.push(&device.name);
        }
    }
    notes.sort_by_key(|note| Reverse(note.level));
    notes
}

fn about(device: &Device, alarms: &[&Alarm]) -> Vec<(Level, String)> {
    if !device.up {
        let error = device.error.as_deref().unwrap_or("it has not answered yet");
        return vec![(Level::Down, error.into())];
    }
    let mut notes = about_alarms(alarms);
    for finding in &device.findings {
        let text = format!("{}: {}", finding.finding, finding.detail);
        notes.push((Level::of_severity(&finding.severity), text));
    }
    for limit in &device.voltage_limits_passed {
        notes.push((Level::Warning, format!("past its {limit} limit")));
    }
    notes.extend(device.error.clone().map(|error| (Level::Error, error)));
    notes.extend(about_unknowns(device));
    notes
}

/// What could hide a problem.
fn about_unknowns(device: &Device) -> Vec<(Level, String)> {
    let mut notes = Vec::new();
    if device.alarms_read == Some(false) {
        notes.push((Level::Error, "some of its alarms cannot be read".into()));
    }
    if device.withholds_cell_voltages() {
        let text = "its lowest or highest cell is unknown, so a cell may be past a limit";
        notes.push((Level::Error, text.into()));
    }
    // No error, since a pack may have no probe.
    if device.withholds_cell_temperature() {
        notes.push((
            Level::Info,
            "its highest cell temperature is unknown".into(),
        ));
    }
    notes
}

/// One note for an alarm, however many cells have it.
fn about_alarms(alarms: &[&Alarm]) -> Vec<(Level, String)> {
    let mut parts = BTreeMap::<_, Vec<_>>::new();
    for alarm in alarms {
        let key = (Level::of_severity(&alarm.severity), &alarm.alarm);
        parts.entry(key).or_default().extend(part(alarm));
    }
    let note = |((level, name), parts): ((Level, _), Vec<String>)| match parts[..] {
        [] => (level, format!("alarm {name}")),
        _ => (level, format!("alarm {name} ({})", parts.join(", "))),
    };
    parts.into_iter().map(note).collect()
}

/// The part of the battery that has the alarm, such as `cell 4`.
fn part(alarm: &Alarm) -> Option<String> {
    let labels: Vec<_> = (alarm.labels.iter())
        .filter(|(name, _)| !matches!(name.as_str(), "alarm" | "severity"))
        .map(|(name, value)| format!("{name} {value}"))
        .collect();
    (!labels.is_empty()).then(|| labels.join(" "))
}
