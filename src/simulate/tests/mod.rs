mod banks;
mod devices;
mod faults;
mod values;

use std::sync::Arc;
use std::time::Duration;

use super::*;
use crate::codec::unhex;
use crate::config::ModbusFraming;
use crate::map::Map;
use crate::map::tests::built_in;
use crate::protocol::framing::{Framing, Message};

fn ms(count: u64) -> Duration {
    Duration::from_millis(count)
}

fn bytes(hex: &str) -> Vec<u8> {
    unhex(hex).unwrap()
}

/// An RTU frame, from its unit and PDU.
fn framed(hex: &str) -> Vec<u8> {
    let body = bytes(hex);
    Framing::RTU.frame(0, body[0], Message::Pdu(&body[1..]))
}

fn device(map: Map, options: DeviceOptions, fixed: &[&str]) -> Device {
    let map = Arc::new(map);
    let unit = options.unit;
    let mut memory = BatteryMemory::new(ValueSources::new(map.clone()), options);
    for fixed_value in fixed {
        memory.fix(&fixed_value.parse().unwrap()).unwrap();
    }
    Device::new(map, unit, memory)
}

fn stock(name: &str, unit: u8, fixed: &[&str]) -> Device {
    device(built_in(name), DeviceOptions::of_unit(unit), fixed)
}

/// A bus with one client, on a clock of its own.
struct Bench {
    bus: Bus,
    connection: Connection,
    now: Duration,
}

impl Bench {
    fn new(devices: Vec<Device>, settings: Settings) -> Self {
        let bus = Bus::new(devices, settings).unwrap();
        Self {
            connection: bus.connect(Duration::ZERO),
            bus,
            now: Duration::ZERO,
        }
    }

    fn rtu(device: Device) -> Self {
        Self::new(vec![device], Settings::new(ModbusFraming::Rtu))
    }

    fn send(&mut self, request: &[u8]) {
        self.bus.receive(&mut self.connection, request, self.now);
    }

    /// What arrives in this time, and how long after its start.
    fn listen(&mut self, time: Duration) -> Vec<(Duration, Vec<u8>)> {
        let start = self.now;
        let mut heard = Vec::new();
        while let Some(at) = self
            .bus
            .next_event(&self.connection)
            .filter(|at| *at < start + time)
        {
            heard.push((at - start, self.bus.advance(&mut self.connection, at)));
            if self.connection.ending.is_some() {
                break;
            }
        }
        self.now += time;
        heard.retain(|(_, bytes)| !bytes.is_empty());
        heard
    }

    fn hear(&mut self, time: Duration) -> Vec<u8> {
        self.listen(time)
            .into_iter()
            .flat_map(|(_, bytes)| bytes)
            .collect()
    }

    fn ask(&mut self, request: &[u8]) -> Vec<u8> {
        self.send(request);
        self.hear(ms(500))
    }
}
