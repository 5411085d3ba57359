//! The mix of faults for one storm on one line.

use std::collections::BTreeMap;

use cellbus::config::{BusSettings, ModbusFraming, Mode};

use crate::virtual_bus::fault::Fault;

fn can_occur(fault: Fault, settings: &BusSettings) -> bool {
    (settings.mode == Mode::Poll || fault.suits_listening())
        && !(fault.needs_a_socket() && settings.port.is_serial())
}

/// Each fault with its chance per request. Left out is only what the wire gives no means to notice.
pub fn choose(settings: &BusSettings, random: &mut fastrand::Rng) -> BTreeMap<Fault, f64> {
    let (share, strength) = (
        0.1 + random.f64() * 0.6,
        [0.02_f64, 0.1, 0.4][random.usize(..3)],
    );
    let mut faults = BTreeMap::new();
    for fault in Fault::ALL {
        if random.f64() < share && can_occur(fault, settings) {
            faults.insert(fault, random.f64() * strength.min(fault.highest_chance()));
        }
    }
    // Modbus TCP has no checksum: damage passes, and stray bytes complete a reply that broke off.
    if settings.framing == ModbusFraming::Tcp {
        faults.remove(&Fault::FlippedBit);
        if faults.keys().any(|fault| fault.adds_stray_bytes()) {
            faults.remove(&Fault::Truncated);
        }
    }
    faults
}
