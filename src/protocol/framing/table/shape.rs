//! Tells from a reply's data which requests it could answer, and whose data it is.

use crate::map::Records;
use crate::map::frame::{FrameTable, MAX_DATA_BYTES};
use crate::protocol::framing::{Frame, Stated, Subject};

/// What the reply to this command will state.
pub fn stated(table: &FrameTable, command: u16) -> Stated {
    match table.shape_of(command) {
        Some((number, _)) => Stated::Shapes {
            command,
            bits: 1 << number,
        },
        None => Stated::Command(command),
    }
}

/// Corrects the key, the unit and the subject of a reply, which may state its `command`.
pub fn classify(table: &FrameTable, command: Option<u16>, reply: &mut Frame) {
    let own_shape = command.and_then(|command| table.shape_of(command));
    let is_known = command.is_some() && own_shape.is_none_or(|(_, shape)| !shape.names_unit());
    if table.shapes.is_empty() || is_known {
        return;
    }
    let mut space = [0; MAX_DATA_BYTES];
    for (place, byte) in space.iter_mut().zip(reply.payload.bytes()) {
        *place = byte;
    }
    let data = &space[..reply.payload.byte_count().min(MAX_DATA_BYTES)];
    let shapes = table.shapes.iter().enumerate();
    let mut fitting = shapes
        .filter(|(_, shape)| command.is_none_or(|command| command == shape.command))
        .filter_map(|(number, shape)| Some((number, shape.command, shape.records(data).ok()?)));
    let Some((first, command, records)) = fitting.next() else {
        reply.subject = Subject::Misfit;
        return;
    };
    let mut bits = 1 << first;
    for (number, _, others) in fitting {
        // It must be one unit's whichever request it answers.
        if others != records {
            reply.subject = Subject::Misfit;
            return;
        }
        bits |= 1 << number;
    }
    reply.key.stated = Stated::Shapes { command, bits };
    (reply.unit, reply.subject) = match records {
        Records::Unnamed => (reply.unit, Subject::Sender),
        Records::OfUnit(unit) => (unit, Subject::Named),
        // A lone record from a later unit is that unit's own.
        Records::Counted(1) if table.file.first_record < Some(reply.unit) => {
            (reply.unit, Subject::Records(1))
        }
        Records::Counted(count) => (
            table.file.first_record.unwrap_or(reply.unit),
            Subject::Records(count),
        ),
    };
}
