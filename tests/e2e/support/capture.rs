//! Bytes that other people recorded from real devices, and the values that go with them.

use std::fs;

use serde_json::Value;

use super::expect::{Values, cells};
use super::{Memory, shared, unhex};

pub struct Capture(pub Value);

impl Capture {
    /// `name` is such as `seplos/vendor-doc-example`.
    pub fn load(name: &str) -> Self {
        Self(
            serde_json::from_slice(&fs::read(shared(&format!("captures/{name}.json"))).unwrap())
                .unwrap(),
        )
    }

    /// The names of all the captures in a folder.
    pub fn names(folder: &str) -> Vec<String> {
        let files = fs::read_dir(shared(&format!("captures/{folder}"))).unwrap();
        let name =
            |file: fs::DirEntry| format!("{folder}/{}", file.path().file_stem().unwrap().display());
        let names: Vec<_> = files.flatten().map(name).collect();
        assert!(!names.is_empty(), "no captures in {folder}");
        names
    }

    /// The built-in map of the capture `name` in `folder`.
    pub fn map_of<'a>(folder: &'a str, name: &str) -> &'a str {
        match folder {
            "daly-modbus" if name.contains("x81") => "daly-modbus-81",
            "daly-modbus" => "daly-modbus-d2",
            "seplos" => "seplos-v3",
            "jk" => "jk-bms",
            folder => folder,
        }
    }

    pub fn unit(&self) -> u8 {
        self.0["unit"].as_u64().unwrap_or(1) as u8
    }

    /// Each request, empty if there was none, with its reply.
    pub fn exchanges(&self) -> Vec<(Vec<u8>, Vec<u8>)> {
        let bytes = |hex: &Value| unhex(hex.as_str().unwrap_or_default());
        let all = self.0["exchanges"].as_array().unwrap();
        all.iter()
            .map(|exchange| {
                let reply = exchange.get("response").unwrap_or(&exchange["reply"]);
                (bytes(&exchange["request"]), bytes(reply))
            })
            .collect()
    }

    pub fn reply(&self, index: usize) -> Vec<u8> {
        self.exchanges().swap_remove(index).1
    }

    /// `memory` with what the Modbus exchanges show; a later one wins.
    pub fn over(&self, memory: Memory) -> Memory {
        let asked = self
            .exchanges()
            .into_iter()
            .filter(|(request, _)| !request.is_empty());
        asked.fold(memory, |memory, (request, reply)| {
            memory.with_exchange(&request, &reply)
        })
    }

    /// The registers of its `blocks`, and no others.
    pub fn registers(&self) -> Memory {
        let blocks = self.0["blocks"].as_array().unwrap().iter();
        blocks.fold(Memory::default(), |memory, block| {
            let data = unhex(block["data"].as_str().unwrap());
            let words = data
                .chunks(2)
                .map(|pair| u16::from_be_bytes([pair[0], pair[1]]));
            memory.with(3, block["address"].as_u64().unwrap() as u16, words)
        })
    }

    /// Its `expected` and `model_labelled` values.
    pub fn stated(&self) -> impl Iterator<Item = (&str, &Value)> {
        let both = ["expected", "model_labelled"]
            .into_iter()
            .filter_map(|key| self.0[key].as_object());
        both.flatten().map(|(key, value)| (key.as_str(), value))
    }
}

pub fn number(value: &Value) -> f64 {
    value.as_f64().or(value.as_bool().map(f64::from)).unwrap()
}

pub fn numbers(list: &Value) -> impl Iterator<Item = f64> {
    list.as_array().unwrap().iter().map(number)
}

/// The series that a key means in the captures of any make. An unknown key fails the test.
pub fn series_for(key: &str, value: &Value) -> Values {
    let (selector, scale) = match key {
        "cell_voltages_v" => return cells("battery_cell_voltage_volts", numbers(value)),
        "model" => {
            return vec![(
                format!("battery_info model={}", value.as_str().unwrap()),
                1.0,
            )];
        }
        "pack_voltage_v" | "voltage_v" => ("battery_voltage_volts", 1.0),
        "current_a" => ("battery_current_amperes", 1.0),
        "power_w" => ("battery_power_watts", 1.0),
        "soc_percent" => ("battery_state_of_charge_ratio", 0.01),
        "soh_percent" => ("battery_state_of_health_ratio", 0.01),
        "remaining_capacity_ah" => ("battery_capacity_remaining_amperehours", 1.0),
        "total_capacity_ah" | "full_capacity_ah" => ("battery_capacity_full_amperehours", 1.0),
        "total_discharged_ah" | "cycle_capacity_ah" => {
            ("battery_charge_out_amperehours_total", 1.0)
        }
        "cycles" | "cycle_count" => ("battery_cycles_total", 1.0),
        "cell_count" => ("battery_setting setting=cell_count", 1.0),
        "rated_capacity_ah" | "design_capacity_ah" => {
            ("battery_setting_amperehours setting=rated_capacity", 1.0)
        }
        "cell_overvoltage_protection_v" | "cell_ovp_v" => (
            "battery_setting_volts setting=cell_overvoltage_protection",
            1.0,
        ),
        "cell_undervoltage_protection_v" | "cell_uvp_v" => (
            "battery_setting_volts setting=cell_undervoltage_protection",
            1.0,
        ),
        _ => panic!("no series is known for `{key}`"),
    };
    vec![(selector.into(), number(value) * scale)]
}
