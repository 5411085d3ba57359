//! The name, labels and unit that a value is published under.

use std::sync::Arc;

use super::Severity;
use crate::codec::BaseUnit;

/// Labels that cellbus or Prometheus sets itself.
pub const RESERVED_LABELS: [&str; 7] = ["device", "bus", "bank", "map", "text", "le", "quantile"];

#[derive(Debug, Clone, PartialEq)]
pub struct Series {
    pub name: Arc<str>,
    pub labels: Vec<(Arc<str>, Box<str>)>,
    pub unit: BaseUnit,
    pub counter: bool,
    /// The value is 1 and the text is a label.
    pub text: bool,
    pub description: Option<Arc<str>>,
}

impl Series {
    pub fn new(name: &str, unit: BaseUnit) -> Self {
        Self {
            name: name.into(),
            labels: Vec::new(),
            unit,
            counter: false,
            text: false,
            description: None,
        }
    }

    pub fn with_label(mut self, name: &str, value: &str) -> Self {
        self.labels.push((name.into(), value.into()));
        self
    }

    pub fn label(&self, name: &str) -> Option<&str> {
        self.labels
            .iter()
            .find(|(key, _)| **key == *name)
            .map(|(_, value)| &**value)
    }

    pub fn is(&self, name: &str, unit: BaseUnit) -> bool {
        *self.name == *name && self.unit == unit && !self.text
    }

    pub fn metric(&self) -> String {
        if self.is_identity() {
            return "battery_info".into();
        }
        let name = if self.counter {
            self.name.strip_suffix("_total").unwrap_or(&self.name)
        } else {
            &self.name
        };
        let ending = if self.text {
            "info"
        } else if self.counter {
            "total"
        } else {
            ""
        };
        let parts = ["battery", name, self.unit.suffix(), ending];
        parts
            .into_iter()
            .filter(|part| !part.is_empty())
            .collect::<Vec<_>>()
            .join("_")
    }

    /// Its metric with its labels in order, such as `battery_cell_voltage_volts{cell=1}`. No other series
    /// of its map has the same, and no release changes it.
    pub fn key(&self) -> String {
        let label = |(name, value): &(Arc<str>, Box<str>)| format!("{name}={value}");
        let mut labels: Vec<_> = self.labels.iter().map(label).collect();
        if labels.is_empty() {
            return self.metric();
        }
        labels.sort();
        format!("{}{{{}}}", self.metric(), labels.join(","))
    }

    /// For people, such as `temperature sensor=mosfet`.
    pub fn short_name(&self) -> String {
        let mut name = self.name.to_string();
        for (label, value) in &self.labels {
            if self.name.ends_with(&**label) {
                name += &format!(" {value}");
            } else {
                name += &format!(" {label}={value}");
            }
        }
        name
    }

    /// Whether it is a label of `battery_info` rather than a series of its own.
    pub fn is_identity(&self) -> bool {
        matches!(&*self.name, "model" | "serial" | "firmware") && self.labels.is_empty()
    }

    /// Whether it tells one device from another. The firmware does not, since it can be updated.
    pub fn identifies(&self) -> bool {
        self.is_identity() && &*self.name != "firmware"
    }

    pub fn is_vital(&self) -> bool {
        matches!(&*self.name, "voltage" | "current" | "state_of_charge") && self.labels.is_empty()
    }

    pub fn is_alarm(&self) -> bool {
        self.is("alarm", BaseUnit::None) || self.is("cell_alarm", BaseUnit::None)
    }

    /// An alarm with no stated severity is taken seriously.
    pub fn severity(&self) -> Severity {
        self.label("severity")
            .and_then(Severity::named)
            .unwrap_or(Severity::Warning)
    }

    pub fn setting(&self) -> Option<&str> {
        self.label("setting").filter(|_| &*self.name == "setting")
    }
}

pub(super) fn is_identifier(name: &str) -> bool {
    name.len() <= 128
        && name.starts_with(|c: char| c.is_ascii_alphabetic() || c == '_')
        && name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_')
}

pub fn check_label_name(name: &str) -> Result<(), String> {
    if RESERVED_LABELS.contains(&name) || name.starts_with("__") {
        Err(format!(
            "the label `{name}` clashes with a built-in one; choose another name"
        ))
    } else if !is_identifier(name) {
        Err(format!(
            "`{name}` cannot name a label: Prometheus takes Latin letters, digits and `_`, with no digit first"
        ))
    } else {
        Ok(())
    }
}
