//! The maps that share the `~` frame: Pylontech, PACE, Seplos V2 and Daren.

mod bad_records;
mod captures;
mod mix_ups;
mod variants;

use crate::support::Daemon;
use crate::support::expect::{QUICK, bus, device};
use crate::support::hex_frame::hex_frame;
use crate::support::scripted::playing;

const VOLTAGE: &str = "battery_voltage_volts";

/// A device `pack-N` for each of the `units`.
fn polling(port: &str, map: &str, units: &str) -> Daemon {
    let keys = format!("units = '{units}'\ninterval = '300ms'\nmax_age = '1h'");
    let config = bus("bus", port, &format!("{QUICK}\ntimeout = '300ms'"))
        + &device("pack", "bus", map, &keys);
    Daemon::start(&config, &[])
}

fn overhearing(traffic: Vec<u8>, map: &str, units: &str) -> Daemon {
    let keys = format!("units = '{units}'\nmax_age = '1h'");
    let config =
        bus("bus", &playing(traffic), "mode = 'listen'") + &device("pack", "bus", map, &keys);
    Daemon::start(&config, &[])
}

/// The cells, six temperatures of about 25 °C, the current and the voltage, which three of the makes lay out alike.
fn record_start(cells: usize, millivolts: usize, current: &str, voltage: usize) -> String {
    let cell = format!("{millivolts:04X}");
    format!(
        "{cells:02X} {} 06 0BA5 0BA6 0BA7 0BA8 0BA9 0BAA {current} {voltage:04X}",
        cell.repeat(cells)
    )
}

/// -1 A, and 50 of 100 Ah.
fn pace_record(cells: usize, millivolts: usize) -> String {
    record_start(cells, millivolts, "FF9C", cells * millivolts) + "1388 03 2710 0007 2710"
}

fn pace_reply(data: &str) -> Vec<u8> {
    hex_frame("25 01 46 00", data)
}
