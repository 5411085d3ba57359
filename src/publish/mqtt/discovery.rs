//! Home Assistant's discovery messages, one for each entity.

use std::time::Duration;

use serde_json::{Value, json};

use super::entity::{Entity, Format, Origin, Visibility, shortened, words};
use super::findings::View;
use super::topics::{AVAILABILITY, Topics, availability_of};
use crate::codec::BaseUnit;
use crate::map::Series;

const LEAST_EXPIRY: Duration = Duration::from_secs(60);

/// What Home Assistant shows on a device's page; an empty text is unknown.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct DeviceInfo {
    pub model: String,
    pub serial: String,
    pub firmware: String,
}

/// Home Assistant adds 32 in converting a `temperature` to °F, which is wrong for a difference.
fn is_absolute_temperature(series: &Series) -> bool {
    let name = &*series.name;
    let stem = ["_min", "_max", "_mean"]
        .iter()
        .find_map(|end| name.strip_suffix(end))
        .unwrap_or(name);
    stem.ends_with("temperature")
}

/// Each class allows only some units and state classes, so where none fits there is none.
fn device_class(entity: &Entity) -> Option<&'static str> {
    let series = &entity.series;
    let is_problem = matches!(
        entity.origin,
        Origin::Problem | Origin::Findings(View::Problem)
    );
    Some(match (entity.format, series.unit, series.counter) {
        (Format::Flag, ..) if series.is_alarm() || is_problem => "problem",
        (Format::Flag, ..) if entity.key == "state_charging" => "battery_charging",
        (Format::Flag | Format::Text, ..) => return None,
        (Format::Time, ..) => "timestamp",
        (_, BaseUnit::Seconds, _) => "duration",
        (_, BaseUnit::WattHours, true) => "energy",
        (_, _, true) => return None,
        (_, BaseUnit::Volts, _) => "voltage",
        (_, BaseUnit::Amperes, _) => "current",
        (_, BaseUnit::Watts, _) => "power",
        (_, BaseUnit::VoltAmperes, _) => "apparent_power",
        (_, BaseUnit::Vars, _) => "reactive_power",
        (_, BaseUnit::Hertz, _) => "frequency",
        (_, BaseUnit::Dbm, _) => "signal_strength",
        (_, BaseUnit::WattHours, _) => "energy_storage",
        (_, BaseUnit::Celsius, _) if is_absolute_temperature(series) => "temperature",
        (_, BaseUnit::Ratio, _) if &*series.name == "state_of_charge" => "battery",
        _ => return None,
    })
}

/// Left to itself, Home Assistant may round a cell's voltage to whole volts.
fn decimals(series: &Series) -> Option<u8> {
    match series.unit {
        BaseUnit::Volts if &*series.name != "voltage" => Some(3),
        BaseUnit::Volts | BaseUnit::Amperes | BaseUnit::AmpereHours => Some(2),
        BaseUnit::Celsius | BaseUnit::Ratio => Some(1),
        _ => None,
    }
}

fn title(series: &Series) -> String {
    let mut title = words(series).join(" ").replace('_', " ");
    if let Some(first) = title.get_mut(..1) {
        first.make_ascii_uppercase();
    }
    shortened(&title)
}

/// Adds what all entities have, and drops what is null.
fn finished(mut config: Value, topics: &Topics, device_name: &str, key: &str) -> String {
    config["unique_id"] = format!("{}__{key}", topics.id()).into();
    config["state_topic"] = topics.state(key).into();
    config["device"]["identifiers"] = json!([topics.id()]);
    config["device"]["name"] = device_name.into();
    config["origin"] = json!({ "name": "cellbus", "sw_version": env!("CARGO_PKG_VERSION") });
    if let Some(keys) = config.as_object_mut() {
        keys.retain(|_, value| !value.is_null());
    }
    config.to_string()
}

/// `attributes` is the topic of a JSON object that goes with its state.
pub fn entity(
    entity: &Entity,
    topics: &Topics,
    device_name: &str,
    interval: Duration,
    attributes: Option<String>,
) -> String {
    let series = &entity.series;
    let visibility = entity.visibility;
    let availability = [
        topics.gateway.availability(),
        topics.availability(),
        availability_of(&topics.state(&entity.key)),
    ];
    let mut config = json!({
        "name": title(series),
        "device_class": device_class(entity),
        "availability": availability.map(|topic| json!({ "topic": topic })),
        "availability_mode": "all",
        "json_attributes_topic": attributes,
        // For what no message can tell: a broker that loses the will, or a device removed while cellbus is stopped.
        "expire_after": visibility.repeat(interval).saturating_mul(3).max(LEAST_EXPIRY).as_secs(),
        "entity_category": (visibility != Visibility::Main).then_some("diagnostic"),
        "enabled_by_default": (visibility == Visibility::Disabled).then_some(false),
    });
    if entity.format == Format::Number {
        let unit = if series.unit == BaseUnit::Ratio {
            "%"
        } else {
            series.unit.symbol()
        };
        let state_class = if series.counter {
            "total_increasing"
        } else {
            "measurement"
        };
        config["unit_of_measurement"] = json!((!unit.is_empty()).then_some(unit));
        config["state_class"] = json!(series.setting().is_none().then_some(state_class));
        config["suggested_display_precision"] = json!(decimals(series));
    }
    finished(config, topics, device_name, &entity.key)
}

pub fn connectivity_topic(topics: &Topics) -> Option<String> {
    topics.discovery("binary_sensor", AVAILABILITY)
}

/// Whether the device answers. Only this entity carries the model and firmware, so a change costs one message.
pub fn connectivity(topics: &Topics, device_name: &str, device_info: &DeviceInfo) -> String {
    let mut config = json!({
        "name": "Connection",
        "device_class": "connectivity",
        "entity_category": "diagnostic",
        "payload_on": "online",
        "payload_off": "offline",
        "availability": [{ "topic": topics.gateway.availability() }],
    });
    let DeviceInfo {
        model,
        serial,
        firmware,
    } = device_info;
    for (key, text) in [
        ("model", model),
        ("serial_number", serial),
        ("sw_version", firmware),
    ] {
        if !text.is_empty() {
            config["device"][key] = shortened(text).into();
        }
    }
    finished(config, topics, device_name, AVAILABILITY)
}
