//! Home Assistant's discovery messages.

use std::time::Duration;

use serde_json::{Value, json};

use super::entity::{Entity, Format, Origin, Visibility, shortened, words};
use super::findings::View;
use super::topics::{AVAILABILITY, Topics, availability_of};
use crate::codec::BaseUnit;
use crate::map::Series;

const LEAST_EXPIRY: Duration = Duration::from_secs(60);
/// Without this, a binary sensor would go on showing its last state when another number comes.
const ON_OFF_TEMPLATE: &str = "{{ {'1': 'ON', '0': 'OFF'}.get(value, 'None') }}";

/// Home Assistant 2024.3 warns of a time that is `None`. It ignores a message whose template fails, as this
/// `include` does; the entity is unavailable by then.
const TIME_TEMPLATE: &str =
    "{% if value == 'None' %}{% include 'no value' %}{% endif %}{{ value }}";

/// A kind of entity in Home Assistant.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Component {
    Sensor,
    BinarySensor,
}

impl Component {
    fn name(self) -> &'static str {
        match self {
            Self::Sensor => "sensor",
            Self::BinarySensor => "binary_sensor",
        }
    }
}

/// What Home Assistant shows on a device's page; an empty text is unknown.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct DeviceInfo {
    pub model: String,
    pub serial: String,
    pub firmware: String,
}

/// What an entity is announced as, and on which topics.
pub fn announcements(
    entity: &Entity,
    topics: &Topics,
) -> impl Iterator<Item = (Component, String)> {
    let components: &[_] = match entity.format {
        _ if entity.visibility == Visibility::Unlisted => &[],
        Format::Flag => &[Component::BinarySensor],
        // The first release had only the sensor, and automations may use it.
        Format::OnOff => &[Component::BinarySensor, Component::Sensor],
        Format::Number | Format::Time | Format::Text | Format::Json => &[Component::Sensor],
    };
    components.iter().filter_map(|&component| {
        Some((component, topics.discovery(component.name(), &entity.key)?))
    })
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

fn binary_sensor_class(entity: &Entity) -> Option<&'static str> {
    match entity.origin {
        Origin::Problem | Origin::Findings(View::Problem) => Some("problem"),
        _ if entity.series.is_alarm() => Some("problem"),
        _ if entity.key == "state_charging" => Some("battery_charging"),
        _ => None,
    }
}

/// Each class allows only some units and state classes, so where none fits there is none.
fn sensor_class(entity: &Entity) -> Option<&'static str> {
    let series = &entity.series;
    Some(match (entity.format, series.unit, series.counter) {
        (Format::Text, ..) => return None,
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

fn unique_id(topics: &Topics, key: &str) -> String {
    format!("{}__{key}", topics.id())
}

/// Adds what all entities have, and drops what is null.
fn finished(mut config: Value, topics: &Topics, device_name: &str, key: &str) -> String {
    config["state_topic"] = topics.state(key).into();
    config["device"]["identifiers"] = json!([topics.id()]);
    config["device"]["name"] = device_name.into();
    config["origin"] = json!({ "name": "cellbus", "sw_version": env!("CARGO_PKG_VERSION") });
    if let Some(keys) = config.as_object_mut() {
        keys.retain(|_, value| !value.is_null());
    }
    config.to_string()
}

fn describe_number(config: &mut Value, series: &Series) {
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

fn describe_sensor(config: &mut Value, entity: &Entity) {
    config["device_class"] = json!(sensor_class(entity));
    match entity.format {
        Format::Number => describe_number(config, &entity.series),
        Format::OnOff => {
            describe_number(config, &entity.series);
            // This hides it only from a Home Assistant that has not seen it before.
            config["enabled_by_default"] = false.into();
        }
        Format::Time => config["value_template"] = TIME_TEMPLATE.into(),
        Format::Flag | Format::Text | Format::Json => {}
    }
}

fn describe_binary_sensor(config: &mut Value, entity: &Entity, topics: &Topics) {
    config["device_class"] = json!(binary_sensor_class(entity));
    if entity.format == Format::OnOff {
        config["unique_id"] = (unique_id(topics, &entity.key) + "__on_off").into();
        config["value_template"] = ON_OFF_TEMPLATE.into();
    }
}

/// `attributes` is the topic of a JSON object that goes with its state.
pub fn entity(
    entity: &Entity,
    component: Component,
    topics: &Topics,
    device_name: &str,
    interval: Duration,
    attributes: Option<String>,
) -> String {
    let visibility = entity.visibility;
    let availability = [
        topics.gateway.availability(),
        topics.availability(),
        availability_of(&topics.state(&entity.key)),
    ];
    let mut config = json!({
        "name": title(&entity.series),
        "unique_id": unique_id(topics, &entity.key),
        "availability": availability.map(|topic| json!({ "topic": topic })),
        "availability_mode": "all",
        "json_attributes_topic": attributes,
        // For what no message can tell: a broker that loses the will, or a device removed while cellbus is stopped.
        "expire_after": visibility.repeat(interval).saturating_mul(3).max(LEAST_EXPIRY).as_secs(),
        "entity_category": (visibility != Visibility::Main).then_some("diagnostic"),
        "enabled_by_default": (visibility == Visibility::Disabled).then_some(false),
    });
    match component {
        Component::Sensor => describe_sensor(&mut config, entity),
        Component::BinarySensor => describe_binary_sensor(&mut config, entity, topics),
    }
    finished(config, topics, device_name, &entity.key)
}

pub fn connectivity_topic(topics: &Topics) -> Option<String> {
    topics.discovery(Component::BinarySensor.name(), AVAILABILITY)
}

/// Whether the device answers. Only this entity carries the model and firmware, so a change costs one message.
pub fn connectivity(topics: &Topics, device_name: &str, device_info: &DeviceInfo) -> String {
    let mut config = json!({
        "name": "Connection",
        "unique_id": unique_id(topics, AVAILABILITY),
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
