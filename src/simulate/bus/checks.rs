//! Whether these devices and faults can share a line.

use std::collections::HashSet;

use super::noise_code;
use crate::config::ModbusFraming;
use crate::map::frame::FieldName;
use crate::protocol::framing::Framing;
use crate::simulate::{Device, Fault};

/// Those in which the devices take requests.
pub fn framings_of(devices: &[Device], modbus: ModbusFraming) -> Result<Vec<Framing>, String> {
    let mut units = HashSet::new();
    let mut framings = Vec::new();
    for device in devices {
        let protocol = &device.map.protocol;
        let framing = Framing::of(protocol, modbus).of_requests();
        if let Some(frames) = protocol.objects()
            && modbus != ModbusFraming::Rtu
        {
            let maker = frames.title();
            return Err(format!(
                "{maker} frames need plain serial bytes: a pty, a serial port or rtu+tcp://"
            ));
        }
        if !protocol.can_be_polled() && devices.len() > 1 {
            return Err(format!(
                "`{}` sends with no request, so it needs a line to itself",
                protocol.name()
            ));
        }
        if let Some(unit) = device.units().find(|&unit| !protocol.can_address(unit)) {
            return Err(format!("the frames' `address` cannot hold unit {unit}"));
        }
        if let Some(unit) = device
            .units()
            .find(|&unit| device.map.reply_form(unit).is_none())
        {
            return Err(format!(
                "the map's `reply_unit` moves with the unit, and leaves no id for the replies of unit {unit}"
            ));
        }
        if let Some(unit) = device
            .units()
            .find(|&unit| !units.insert(framing.unit_id(unit)))
        {
            return Err(format!(
                "two devices answer as unit {unit}; give each its own, as in MAP@2"
            ));
        }
        if !framings.contains(&framing) {
            framings.push(framing);
        }
    }
    Ok(framings)
}

pub fn check_fault(fault: &Fault, framings: &[Framing]) -> Result<(), &'static str> {
    let tcp = Framing::Modbus(ModbusFraming::Tcp);
    let all = |holds: fn(&Framing) -> bool| framings.iter().all(holds);
    match fault {
        Fault::BadCrc if framings == [tcp.clone()] => {
            Err("Modbus TCP has no CRC for `bad-crc` to break")
        }
        Fault::WrongTransaction(_) if !framings.contains(&tcp) => {
            Err("`wrong-transaction` needs Modbus on a tcp:// port")
        }
        Fault::LongException | Fault::RequestLength if !framings.contains(&tcp) => {
            Err("`long-exception` and `request-length` need Modbus on a tcp:// port")
        }
        Fault::SwappedCrc if !framings.contains(&Framing::RTU) => {
            Err("`swapped-crc` needs Modbus RTU")
        }
        Fault::ReplyUnit(_) if !all(|framing| framing.objects().is_none()) => {
            Err("`reply-unit` needs Modbus")
        }
        Fault::WrongUnit if !all(|framing| framing.protocol().replies_name_unit()) => {
            Err("`wrong-unit` needs replies that have an address")
        }
        Fault::WrongLength(_) | Fault::CorruptLength if !all(has_length) => {
            Err("a fault of the length needs replies whose length can vary")
        }
        Fault::Exception(code)
            if !framings
                .iter()
                .all(|framing| can_refuse_with(framing, *code)) =>
        {
            Err(
                "the frames have no refusal with this fault's code; give one that they have, as in `exception=2`",
            )
        }
        Fault::Refuse(_)
            if !all(|framing| {
                framing
                    .objects()
                    .is_none_or(|frames| frames.unknown_command_code().is_some())
            }) =>
        {
            Err("`refuse` needs frames with an `unsupported` code")
        }
        Fault::UnaskedError if !framings.iter().any(|framing| noise_code(framing).is_some()) => {
            Err("`unasked-error` needs a device whose frames have an error for noise")
        }
        _ => Ok(()),
    }
}

fn can_refuse_with(framing: &Framing, code: u8) -> bool {
    let Some(frames) = framing.objects() else {
        return true;
    };
    let mut codes = frames
        .forms
        .iter()
        .filter_map(|form| form.number(FieldName::Code));
    codes.any(|field| field.allows(code.into()))
}

fn has_length(framing: &Framing) -> bool {
    framing
        .objects()
        .is_none_or(|frames| frames.fixed_reply_bytes().is_none())
}
