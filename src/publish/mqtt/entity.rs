//! What is published of a map's series: under which key, in what form, and how prominently.

use std::collections::HashMap;
use std::time::Duration;

use super::findings;
use super::topics::{AVAILABILITY, safe, with_checksum};
use crate::codec::{BaseUnit, shortest, tidy};
use crate::map::{Point, Series, Severity};
use crate::store::Catalog;

/// With more series than this in one metric, its cells would swamp Home Assistant.
const FEW_CELLS: usize = 64;
/// The longest state or name that Home Assistant keeps.
const MAX_TEXT_CHARS: usize = 255;
/// Home Assistant's word for no value.
pub const NO_VALUE: &str = "None";

const MAIN: [&str; 22] = [
    "voltage",
    "current",
    "power",
    "state_of_charge",
    "state_of_health",
    "state_of_energy",
    "capacity_remaining",
    "capacity_full",
    "capacity_estimate",
    "cycles",
    "energy_charged",
    "energy_discharged",
    "cell_voltage",
    "cell_voltage_min",
    "cell_voltage_max",
    "cell_voltage_spread",
    "cell_temperature",
    "cell_temperature_min",
    "cell_temperature_max",
    "temperature",
    "insulation_resistance",
    "state",
];
const DIAGNOSTIC: [&str; 11] = [
    "alarm",
    "switch",
    "charge_stage",
    "charge_current_limit",
    "discharge_current_limit",
    "charge_voltage_limit",
    "discharge_voltage_limit",
    "voltage_setpoint",
    "current_setpoint",
    "time_to_empty",
    "time_to_full",
];

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Visibility {
    Main,
    Diagnostic,
    /// Disabled in Home Assistant until someone enables it.
    Disabled,
    /// Published, but not announced to Home Assistant.
    Unlisted,
}

impl Visibility {
    /// `siblings` is how many series its metric has.
    fn of(series: &Series, siblings: usize) -> Self {
        let name = &*series.name;
        let is_one_of_many = siblings > FEW_CELLS && series.label("cell").is_some();
        if MAIN.contains(&name) {
            if is_one_of_many {
                Self::Disabled
            } else {
                Self::Main
            }
        } else if is_one_of_many || name == "alarms_raised" {
            Self::Unlisted
        } else if DIAGNOSTIC.contains(&name) && series.severity() != Severity::Info {
            Self::Diagnostic
        } else {
            Self::Disabled
        }
    }

    /// How often an unchanged value is sent again: none is retained, so a new subscriber waits for this.
    pub fn repeat(self, interval: Duration) -> Duration {
        interval.max(Duration::from_secs(match self {
            Self::Main => 3,
            Self::Diagnostic => 10,
            Self::Disabled | Self::Unlisted => 60,
        }))
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Format {
    Number,
    /// `ON` or `OFF`.
    Flag,
    /// A number of which 1 means on and 0 off.
    OnOff,
    Time,
    Text,
    /// The only form that is retained.
    Json,
}

impl Format {
    /// A derived series has no `point`.
    fn of(series: &Series, point: Option<&Point>) -> Self {
        let is_flag = point.is_some_and(|point| point.form.flag || point.equals.is_some());
        match series.unit {
            _ if series.text => Self::Text,
            BaseUnit::None if is_flag || series.is_alarm() => Self::Flag,
            BaseUnit::None if point.is_some_and(|point| point.form.on_off) => Self::OnOff,
            BaseUnit::Seconds if series.name.ends_with("timestamp") => Self::Time,
            _ => Self::Number,
        }
    }
}

/// Where its value comes from.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Origin {
    /// An index among the device's readings, or the bank's values.
    Reading(usize),
    /// Whether any alarm above `info` is active.
    Problem,
    /// The names of those alarms.
    Alarms,
    Findings(findings::View),
}

#[derive(Debug, Clone, PartialEq)]
pub enum Value {
    Number(f64),
    Text(Box<str>),
    /// The entity is available, but cannot say.
    Unknown,
}

#[derive(Debug)]
pub struct Entity {
    /// Its topic level, unique within the device.
    pub key: String,
    pub series: Series,
    pub origin: Origin,
    pub format: Format,
    pub visibility: Visibility,
}

pub fn shortened(text: &str) -> String {
    match text.char_indices().nth(MAX_TEXT_CHARS) {
        Some(_) => text.chars().take(MAX_TEXT_CHARS - 1).chain(['…']).collect(),
        None => text.into(),
    }
}

/// The series' name, and then its labels' values.
pub fn words(series: &Series) -> Vec<&str> {
    [&*series.name]
        .into_iter()
        .chain(series.labels.iter().map(|(_, value)| &**value))
        .collect()
}

/// Adds a checksum to the key of each reading that shares it.
fn make_keys_unique(entities: &mut [Entity]) {
    let mut uses = HashMap::from([(AVAILABILITY.to_owned(), 1_usize)]);
    for entity in &*entities {
        *uses.entry(entity.key.clone()).or_default() += 1;
    }
    for entity in entities {
        if uses[&entity.key] > 1 && matches!(entity.origin, Origin::Reading(_)) {
            let mut identity = entity.series.metric();
            for (name, value) in entity.series.labels.iter() {
                identity += &format!("\0{name}={value}");
            }
            entity.key = with_checksum(&entity.key, &identity);
        }
    }
}

/// Whether the diagnosis has anything to judge the device by.
fn is_diagnosed(catalog: &Catalog) -> bool {
    catalog.all().any(|(_, series)| {
        series.is("cell_voltage", BaseUnit::Volts)
            || series.is("cell_temperature_max", BaseUnit::Celsius)
    })
}

impl Entity {
    pub fn new(series: Series, index: usize, point: Option<&Point>, siblings: usize) -> Self {
        let format = Format::of(&series, point);
        let key = safe(&words(&series).join("_"));
        let visibility = Visibility::of(&series, siblings);
        Self {
            key,
            series,
            origin: Origin::Reading(index),
            format,
            visibility,
        }
    }

    /// The most prominent come first, and so are sent first.
    pub fn all_of(catalog: &Catalog) -> Vec<Self> {
        let mut entities = Vec::new();
        for family in &catalog.families {
            for &(index, _) in &family.members {
                let Some(series) = catalog.series(index) else {
                    continue;
                };
                let point = catalog.map.points.get(index);
                entities.push(Self::new(
                    series.clone(),
                    index,
                    point,
                    family.members.len(),
                ));
            }
        }
        if entities.iter().any(|entity| entity.series.is_alarm()) {
            entities.push(Self::of_alarms("problem", Origin::Problem, Format::Flag));
            entities.push(Self::of_alarms("alarms", Origin::Alarms, Format::Text));
        }
        make_keys_unique(&mut entities);
        if is_diagnosed(catalog) {
            let of_findings = findings::View::ALL.map(|view| Self::of_findings(view, &entities));
            entities.extend(of_findings);
        }
        entities.sort_by_key(|entity| entity.visibility);
        entities
    }

    fn of_alarms(key: &str, origin: Origin, format: Format) -> Self {
        Self {
            key: key.into(),
            series: Series::new(key, BaseUnit::None),
            origin,
            format,
            visibility: Visibility::Main,
        }
    }

    /// A reading of the same name keeps its key, since users already subscribe to it.
    fn of_findings(view: findings::View, others: &[Self]) -> Self {
        let name = view.key();
        let (format, visibility) = match view {
            findings::View::Problem => (Format::Flag, Visibility::Main),
            findings::View::Sentences => (Format::Text, Visibility::Main),
            findings::View::Report => (Format::Json, Visibility::Unlisted),
        };
        let key = if others.iter().any(|other| other.key == name) {
            with_checksum(name, "findings")
        } else {
            name.into()
        };
        Self {
            key,
            series: Series::new(name, BaseUnit::None),
            origin: Origin::Findings(view),
            format,
            visibility,
        }
    }

    /// `None` if the value cannot be written in this entity's form.
    pub fn payload(&self, value: &Value) -> Option<String> {
        let number = match *value {
            Value::Unknown => return Some(NO_VALUE.into()),
            Value::Text(ref json) if self.format == Format::Json => return Some(json.to_string()),
            Value::Text(ref text) => return Some(shortened(text)),
            Value::Number(share) if self.series.unit == BaseUnit::Ratio => tidy(share * 100.0, 0.0),
            Value::Number(number) => number,
        };
        match self.format {
            Format::Flag => Some(if number == 0.0 { "OFF" } else { "ON" }.into()),
            Format::Time => jiff::Timestamp::from_second(number as i64)
                .ok()
                .map(|time| time.to_string()),
            _ => number
                .is_finite()
                .then(|| shortest(number, &mut ryu::Buffer::new()).into()),
        }
    }
}
