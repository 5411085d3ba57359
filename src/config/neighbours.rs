//! Whether a device's protocol suits its bus, and the other devices on it.

use super::{Device, DeviceSettings, ModbusFraming, Mode};
use crate::map::frame::FieldName;

fn others<'a>(
    device: &'a Device,
    devices: &'a [Device],
) -> impl Iterator<Item = &'a DeviceSettings> {
    let settings = devices.iter().map(|other| &other.settings);
    settings.filter(|other| other.name != device.settings.name)
}

/// On failure, gives the bus's key that is at fault.
pub fn check(
    device: &Device,
    devices: &[Device],
    mode: Mode,
    framing: ModbusFraming,
) -> Result<(), (&'static str, String)> {
    let DeviceSettings { name, protocol, .. } = &device.settings;
    let fail = |key, why: &str| Err((key, format!("`{name}` speaks {}, {why}", protocol.name())));
    if protocol.needs_plain_bytes() && framing != ModbusFraming::Rtu {
        return fail(
            "port",
            "which needs plain serial bytes: a serial or rtu+tcp:// port",
        );
    }
    if mode == Mode::Listen && !protocol.can_be_overheard() {
        return fail("mode", "which listen mode does not decode");
    }
    if mode == Mode::Listen && device.map.chain.is_some() {
        return fail("mode", "in a chain of models, which only polling can find");
    }
    if mode == Mode::Poll && !protocol.can_be_polled() {
        return fail("mode", "which has no requests: give it a bus of its own");
    }
    if protocol.objects().is_none() {
        return Ok(());
    }
    for other in others(device, devices) {
        if let Some(why) = clash(&device.settings, other, mode) {
            return fail("name", &format!("{why} `{}`: use two buses", other.name));
        }
    }
    Ok(())
}

/// Why two devices cannot share a line. Two descriptions may well be of the same frames, whatever their names.
fn clash(device: &DeviceSettings, other: &DeviceSettings, mode: Mode) -> Option<&'static str> {
    let frames = device.protocol.objects()?;
    let is_described_otherwise = other.protocol.objects()? != frames;
    if !device.protocol.replies_name_unit() {
        Some("whose replies have no address, so they could be mixed up with those of")
    } else if is_described_otherwise && mode == Mode::Listen {
        Some("and a listener follows one description of frames, which differs from that of")
    } else if is_described_otherwise
        && other.unit == device.unit
        && !frames.replies_have(FieldName::Command)
    {
        Some("whose replies name no command, so they could be mixed up with those of")
    } else {
        None
    }
}

/// What is sent to unit 0 reaches every device on the line.
pub fn broadcast_warnings(bus: &str, device: &Device, devices: &[Device]) -> Vec<String> {
    let settings = &device.settings;
    if settings.unit != 0 {
        return Vec::new();
    }
    let DeviceSettings { name, protocol, .. } = settings;
    let mut warnings = Vec::new();
    let mut warn = |other: &DeviceSettings, what: &str, advice: &str| {
        warnings.push(format!(
            "device `{name}` is unit 0 and shares bus `{bus}` with `{}`: {what}; give it another address or a \
             bus of its own, or {advice}",
            other.name
        ));
    };
    let Some(neighbour) = others(device, devices).next() else {
        return Vec::new();
    };
    if let Some(frames) = protocol.frames().filter(|frames| frames.is_among_modbus()) {
        let what = format!(
            "each {} frame is asked for with a write, which other devices take as a broadcast",
            frames.title()
        );
        warn(
            neighbour,
            &what,
            "poll it with `protocol = \"modbus\"`, which only reads",
        );
    }
    if protocol.has_broadcast()
        && let Some(other) = others(device, devices).find(|other| other.protocol == *protocol)
    {
        warn(
            other,
            "its queries are a broadcast, which either of them may answer",
            "set `unit` to its node number",
        );
    }
    if !settings.allow_commands.is_empty() {
        warn(
            neighbour,
            "other devices take its commands as a broadcast write",
            "remove `allow_commands`",
        );
    }
    warnings
}
