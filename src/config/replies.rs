//! What each device's replies look like, and whether a bus can tell them apart.

use super::file::DeviceFile;
use super::{Device, DeviceSettings, ModbusFraming};
use crate::codec::First;
use crate::map::{Map, Protocol, ReplyForm, check_reply_keys};
use crate::source::{Place, Problem};

/// That of one unit of an entry, by the entry's keys or else the map's.
pub fn form(
    entry: &DeviceFile,
    map: &Map,
    protocol: &Protocol,
    unit: u8,
    place: &Place,
) -> Result<ReplyForm, Problem> {
    check_reply_keys(protocol, entry.reply_unit, entry.reply_crc, place)?;
    if *protocol != Protocol::Modbus {
        return Ok(ReplyForm::standard(unit));
    }
    let by_map = map.reply_form(unit).map(|form| form.unit);
    let Some(reply_unit) = entry.reply_unit.or(by_map) else {
        return Err(place.key("unit").problem(format_args!(
            "in the map `{}`, unit 0x{:02X} answers as 0x{:02X}, which leaves no id for the replies of unit \
             0x{unit:02X}; check `unit`, or state `reply_unit`",
            entry.map, map.unit, map.reply.unit
        )));
    };
    Ok(ReplyForm {
        unit: reply_unit,
        crc: entry.reply_crc.unwrap_or(map.reply.crc),
    })
}

/// On failure, gives the bus's key that is at fault.
pub fn check(
    device: &Device,
    devices: &[Device],
    framing: ModbusFraming,
) -> Result<(), (&'static str, String)> {
    let DeviceSettings {
        name, unit, reply, ..
    } = &device.settings;
    // A map's key is about the device, and holds whatever gateway it is behind.
    let is_own_key = reply.crc != device.map.reply.crc;
    if reply.crc == First::High && is_own_key && framing != ModbusFraming::Rtu {
        let why = format!("`{name}` has `reply_crc`, but only Modbus RTU has a CRC; remove it");
        return Err(("port", why));
    }
    if *reply == ReplyForm::standard(*unit) {
        return Ok(());
    }
    let others = devices.iter().map(|other| &other.settings);
    let mut clashes = others.filter_map(|other| clash(&device.settings, other));
    clashes.next().map_or(Ok(()), |why| Err(("name", why)))
}

fn clash(device: &DeviceSettings, other: &DeviceSettings) -> Option<String> {
    let both = || format!("`{}` and `{}`", device.name, other.name);
    if other.protocol.objects().is_some() {
        None
    } else if other.unit == device.unit && other.reply != device.reply {
        Some(format!(
            "{} are both unit {}, so they need the same `reply_unit` and `reply_crc`",
            both(),
            device.unit
        ))
    } else if other.unit != device.unit && other.reply.unit == device.reply.unit {
        Some(format!(
            "the replies of {} would both come from unit 0x{:02X}, and could be mixed up; check `reply_unit`, \
             or use two buses",
            both(),
            device.reply.unit
        ))
    } else {
        None
    }
}
