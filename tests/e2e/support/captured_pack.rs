//! Holds a device to what a capture of a maker's own frames states of one pack.

use serde_json::{Map, Value};

use super::Metrics;
use super::capture::{Capture, number, numbers};
use super::expect::{ABSENT, Values, cells};

pub type Stated = Map<String, Value>;

/// The `expected` and `model_labelled` values of each pack, in wire order.
pub fn packs(capture: &Capture) -> Vec<Stated> {
    let mut packs = vec![Stated::new()];
    for (key, value) in capture.stated() {
        let Some(listed) = value.as_array().filter(|_| key == "packs") else {
            packs[0].insert(key.into(), value.clone());
            continue;
        };
        packs.resize(listed.len().max(packs.len()), Stated::new());
        for (pack, stated) in packs.iter_mut().zip(listed) {
            pack.extend(stated.as_object().unwrap().clone());
        }
    }
    packs
}

/// `sensors` names the temperatures in wire order.
pub fn check(
    metrics: &Metrics,
    scope: &str,
    pack: &Stated,
    sensors: &[&str],
) -> Result<(), String> {
    for (key, value) in pack {
        // A selector cannot hold its spaces.
        if key == "manufacturer" {
            let found = metrics.series("battery_manufacturer_info");
            if !found.iter().any(|(labels, _)| value == &*labels["text"]) {
                return Err(format!("{found:?}, not {value}"));
            }
            continue;
        }
        // Some sources round these two.
        let slack = if matches!(&**key, "voltage" | "state_of_charge") {
            0.005
        } else {
            1e-9
        };
        for (selector, wanted) in series(key, value, sensors) {
            let found = metrics.all(format!("{selector} {scope}").trim_end());
            let sum: f64 = found.iter().sum();
            let agrees = if found.is_empty() {
                wanted.is_nan()
            } else {
                (sum - wanted).abs() <= slack
            };
            if !agrees {
                return Err(format!("{selector} {scope}: {found:?}, not {wanted}"));
            }
        }
    }
    Ok(())
}

/// Each selector with the sum of its series. An unknown key fails the test.
fn series(key: &str, value: &Value, sensors: &[&str]) -> Values {
    let word = |value: &Value| value.as_str().unwrap().to_owned();
    let list = || value.as_array().into_iter().flatten();
    let flagged = |alarm: &str| -> Values {
        let all = format!("battery_cell_alarm alarm={alarm}");
        let each = list().map(|cell| (format!("{all} cell={cell}"), 1.0));
        each.chain([(all.clone(), list().count() as f64)]).collect()
    };
    match key {
        "cell_voltages" => cells("battery_cell_voltage_volts", numbers(value)),
        "temperatures" => (sensors.iter().zip(numbers(value)))
            .map(|(sensor, value)| {
                let is_unfitted = value == -50.0;
                (
                    format!("battery_temperature_celsius sensor={sensor}"),
                    if is_unfitted { ABSENT } else { value },
                )
            })
            .collect(),
        "model" | "firmware" => vec![(format!("battery_info {key}={}", word(value)), 1.0)],
        "state" if value.is_string() => vec![(format!("battery_state state={}", word(value)), 1.0)],
        "state" => list()
            .map(|state| (format!("battery_state state={}", word(state)), 1.0))
            .collect(),
        "cells_above_limit" => flagged("cell_overvoltage"),
        "cells_below_limit" => flagged("cell_undervoltage"),
        "warnings" | "protections" => {
            let all = format!("battery_alarm severity={}", key.trim_end_matches('s'));
            let each = list().map(|alarm| (format!("{all} alarm={}", word(alarm)), 1.0));
            each.chain([(all.clone(), list().count() as f64)]).collect()
        }
        // These are bytes as they came, or are no number. Tests of their own say what they mean.
        "user_defined_count"
        | "extra_bytes"
        | "alarm_extra_bytes"
        | "alarm_tail_bytes"
        | "balance_bytes"
        | "current_raw"
        | "fault_bytes"
        | "alarm_events_1_to_6"
        | "pack_count" => Vec::new(),
        _ if key.ends_with("_status") => Vec::new(),
        _ => vec![(selector(key).into(), number(value))],
    }
}

fn selector(key: &str) -> &'static str {
    match key {
        "voltage" => "battery_voltage_volts",
        "port_voltage" => "battery_port_voltage_volts",
        "current" => "battery_current_amperes",
        "state_of_charge" => "battery_state_of_charge_ratio",
        "state_of_health" => "battery_state_of_health_ratio",
        "reported_state_of_health" => "battery_reported_state_of_health_ratio",
        "capacity_remaining" => "battery_capacity_remaining_amperehours",
        "capacity_full" => "battery_capacity_full_amperehours",
        "capacity_rated" => "battery_setting_amperehours setting=rated_capacity",
        "rated_capacity" => "battery_setting_amperehours setting=rated_capacity",
        "power" => "battery_power_watts",
        "output_voltage" => "battery_port_voltage_volts",
        "mosfet_temperature" | "board_temperature" => "battery_temperature_celsius sensor=mosfet",
        "cell_temperature_max" => "battery_cell_temperature_max_celsius",
        "cell_temperature_min" => "battery_cell_temperature_min_celsius",
        "energy_charged_wh" => "battery_energy_charged_watthours_total",
        "energy_discharged_wh" => "battery_energy_discharged_watthours_total",
        "energy_rated_wh" => "battery_setting_watthours setting=rated_energy",
        "energy_available_wh" => "battery_energy_remaining_watthours",
        "cycles" => "battery_cycles_total",
        "cell_count" => "battery_setting setting=cell_count",
        "probe_count" => "battery_setting setting=probe_count",
        "cell_voltage_max" => "battery_reported_cell_voltage_max_volts",
        "cell_voltage_min" => "battery_reported_cell_voltage_min_volts",
        "temperature_max" => "battery_reported_cell_temperature_max_celsius",
        "temperature_min" => "battery_reported_cell_temperature_min_celsius",
        "charge_switch" => "battery_switch switch=charge",
        "discharge_switch" => "battery_switch switch=discharge",
        "fully_charged" => "battery_status status=full",
        "charge_voltage_limit" => "battery_charge_voltage_limit_volts",
        "discharge_voltage_limit" => "battery_discharge_voltage_limit_volts",
        "charge_current_limit" => "battery_charge_current_limit_amperes",
        "discharge_current_limit" => "battery_discharge_current_limit_amperes",
        _ => panic!("no series is known for `{key}`"),
    }
}
