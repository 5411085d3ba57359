//! The Modbus maps of PACE, Daly, EG4, Growatt, Renogy, BYD, Huawei and SunSpec, and the keys that they need.

mod captures;
mod chain;
mod keys;
mod scan;
mod variants;

use std::sync::{Arc, Mutex};

use crate::support::expect::{Object, bus, device, read};
use crate::support::{Fake, Memory, Transport};

const MAPS: [&str; 9] = [
    "pace-modbus",
    "daly-modbus-d2",
    "daly-modbus-81",
    "eg4-ll",
    "growatt-bms",
    "renogy",
    "byd-battery-box",
    "huawei-luna2000",
    "sunspec",
];
const VOLTAGE: &str = "battery_voltage_volts";
const CURRENT: &str = "battery_current_amperes";
const CHARGE: &str = "battery_state_of_charge_ratio";

/// A device that answers every unit, from registers that a test may change.
struct Changing {
    fake: Fake,
    memory: Arc<Mutex<Memory>>,
}

impl Changing {
    fn start(memory: Memory) -> Self {
        let memory = Arc::new(Mutex::new(memory));
        let served = memory.clone();
        let fake = Fake::start(Transport::Tcp, move |request, wire| {
            wire.send(&served.lock().unwrap().reply(request));
        });
        Self { fake, memory }
    }

    fn set(&self, address: u16, value: u16) {
        self.memory
            .lock()
            .unwrap()
            .items
            .insert((3, address), value);
    }

    fn reads_of(&self, address: u16) -> usize {
        let requests = self.fake.requests();
        requests
            .iter()
            .filter(|request| request.covers(address))
            .count()
    }

    /// The device is `pack`.
    fn config(&self, map: &str, keys: &str) -> String {
        config(&self.fake.port, map, keys)
    }
}

fn config(port: &str, map: &str, keys: &str) -> String {
    bus("bus", port, "gap = '0ms'\nconnect_pause = '0ms'")
        + &device(
            "pack",
            "bus",
            map,
            &format!("interval = '100ms'\nmax_age = '1h'\n{keys}"),
        )
}

fn read_from(memory: Memory, map: &str, keys: &str) -> Object {
    read(&Changing::start(memory).config(map, keys), &[])
}

fn holding(address: u16, values: impl IntoIterator<Item = u16>) -> Memory {
    Memory::default().with(3, address, values)
}
