//! `cellbus simulate --replay`: a recording to a simulated bus.

use std::path::Path;

use crate::config::ModbusFraming;
use crate::simulate::{Bus, Settings};
use crate::source::{Problem, Source};
use crate::trace::recording::{self, bus_word};

/// `stated` is the framing that a flag asks for.
pub fn bus(
    path: &Path,
    wanted: Option<&str>,
    stated: Option<ModbusFraming>,
    mut settings: Settings,
) -> Result<Bus, Problem> {
    let buses = recording::parse(&Source::read(path)?)?;
    let fail = |why: &str| Problem::new(format_args!("{}: {why}", path.display()));
    let traffic = match wanted {
        _ if buses.is_empty() => return Err(fail("the recording holds no traffic")),
        Some(name) => buses.get(&bus_word(name)).or(buses.get(name)),
        None if buses.len() == 1 => buses.values().next(),
        None => None,
    };
    let names = buses
        .keys()
        .map(String::as_str)
        .collect::<Vec<_>>()
        .join(", ");
    let traffic = traffic.ok_or_else(|| {
        fail(&format!(
            "give --replay-bus one of the recording's buses: {names}"
        ))
    })?;
    // The port alone decides between Modbus TCP and the others.
    if stated.is_none()
        && settings.framing == ModbusFraming::Rtu
        && traffic.modbus_framing() == Some(ModbusFraming::Ascii)
    {
        settings.framing = ModbusFraming::Ascii;
    }
    Bus::replaying(traffic, settings).map_err(|why| fail(&why))
}
