//! The parts of the API's answers that are shown. The daemon may be of an older or a newer release.

use std::collections::{BTreeMap, HashSet};

use serde::Deserialize;

use crate::source::escape_controls;

pub type Labels = BTreeMap<String, String>;

#[derive(Deserialize)]
pub struct Device {
    pub name: String,
    pub up: bool,
    pub error: Option<String>,
    #[serde(default)]
    summary: BTreeMap<String, Option<f64>>,
    /// `None` if its map has no alarms.
    pub alarms_read: Option<bool>,
    #[serde(default)]
    pub voltage_limits_passed: Vec<String>,
    #[serde(default)]
    pub findings: Vec<Finding>,
}

#[derive(Deserialize)]
pub struct Finding {
    pub finding: String,
    pub severity: String,
    pub detail: String,
}

#[derive(Deserialize)]
pub struct Alarm {
    pub device: String,
    pub alarm: String,
    pub severity: String,
    #[serde(default)]
    pub labels: Labels,
}

impl Device {
    pub fn value(&self, name: &str) -> Option<f64> {
        self.summary
            .get(name)
            .copied()
            .flatten()
            .filter(|_| self.up)
    }

    /// Whether its map has this value, and it is not given now.
    fn withholds(&self, name: &str) -> bool {
        self.summary.get(name).is_some_and(Option::is_none)
    }

    pub fn withholds_cell_voltages(&self) -> bool {
        self.withholds("cell_voltage_min") || self.withholds("cell_voltage_max")
    }

    pub fn withholds_cell_temperature(&self) -> bool {
        self.withholds("cell_temperature_max")
    }

    fn has_all_alarms(&self) -> bool {
        self.up && self.alarms_read == Some(true)
    }
}

pub struct Snapshot {
    pub devices: Vec<Device>,
    pub alarms: Vec<Alarm>,
}

impl Snapshot {
    /// The alarms are another request, which leaves out a device that is down at that moment. So their
    /// absence counts only for a device that had them all both before and after it.
    pub fn new(before: &[Device], mut alarms: Vec<Alarm>, mut after: Vec<Device>) -> Self {
        let complete: HashSet<_> = (before.iter())
            .filter(|device| device.has_all_alarms())
            .map(|device| &device.name)
            .collect();
        for device in &mut after {
            if device.has_all_alarms() && !complete.contains(&device.name) {
                device.alarms_read = Some(false);
            }
        }
        let up: HashSet<_> = (after.iter().filter(|device| device.up))
            .map(|device| &device.name)
            .collect();
        alarms.retain(|alarm| up.contains(&alarm.device));
        Self {
            devices: after,
            alarms,
        }
    }
}

/// The same JSON on one line, with nothing that a terminal would act on. It is not encoded anew, which
/// could change a number's last digit.
pub fn printable_json(json: &str) -> String {
    let mut printable = String::with_capacity(json.len() + 1);
    for c in json.trim().chars() {
        let mut bytes = [0; 4];
        let text = &*c.encode_utf8(&mut bytes);
        match c {
            // Valid JSON has these only between values, and the others only in strings.
            '\t' | '\n' | '\r' => printable.push(' '),
            _ if escape_controls(text) != text => printable += &format!("\\u{:04x}", u32::from(c)),
            _ => printable.push(c),
        }
    }
    printable + "\n"
}
