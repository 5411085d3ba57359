//! A device of one register, for tests in which the device does not matter.

use super::{Fake, Memory, Transport};

pub const VOLTS: f64 = 51.2;

/// The map, as `Daemon::start` takes a file.
pub const MAP: (&str, &str) = (
    "acme.toml",
    "title = 'Acme'\n[[block]]\nname = 'live'\ntable = 'input'\n\
     points = [{ name = 'voltage', address = 7, type = 'u16', scale = 0.01, unit = 'V' }]",
);

pub fn memory() -> Memory {
    Memory::default().with(4, 7, [5120])
}

/// It answers as any unit.
pub fn fake(transport: Transport) -> Fake {
    let memory = memory();
    Fake::start(transport, move |request, wire| {
        wire.send(&memory.reply(request))
    })
}

/// More keys may follow.
pub fn bus(name: &str, port: &str) -> String {
    format!("[[bus]]\nname = '{name}'\nport = '{port}'\n")
}

/// More keys may follow.
pub fn device(name: &str, bus: &str, unit: u8) -> String {
    format!(
        "[[device]]\nname = '{name}'\nbus = '{bus}'\nmap = 'acme.toml'\nunit = {unit}\ninterval = '50ms'\n"
    )
}
