//! The keys at the top of a map, as the config and the address sheet override them.

use std::hash::{DefaultHasher, Hash, Hasher};

use super::protocols::Protocols;
use crate::codec::First;
use crate::map::file::{Addressing, MapFile};
use crate::map::sheet::{Sheet, SheetFile};
use crate::map::{Limits, Map, Options, OrderChoice, ReplyForm};
use crate::source::Source;

pub(super) fn empty_map(
    file: &MapFile,
    protocols: Protocols,
    sheet: Option<&Sheet>,
    options: &Options,
    source: &Source,
) -> Map {
    let mut hasher = DefaultHasher::new();
    (&source.text, format!("{options:?}")).hash(&mut hasher);
    let sheet = sheet.map(|sheet| &sheet.file);
    let order = |choice: Option<OrderChoice>| choice.unwrap_or(OrderChoice::HighFirst).fixed();
    let unit = file.unit.unwrap_or(protocols.main.has_units().into());
    Map {
        title: file.title.clone(),
        fingerprint: hasher.finish(),
        unit,
        reply: ReplyForm {
            unit: file.reply_unit.unwrap_or(unit),
            crc: file.reply_crc.unwrap_or(First::Low),
        },
        protocol: protocols.main,
        also_speaks: protocols.others,
        simulated_bank: protocols.simulated_bank,
        evidence: file.evidence,
        line: file.line.clone(),
        connection: file.connection,
        whole_bank: file.whole_bank,
        chain: None,
        other_units: file.other_units.clone(),
        resembles: file.resembles.clone(),
        hint: file.hint.clone(),
        caveat: file.caveat.clone(),
        word_order: order(
            options
                .word_order
                .or(sheet.and_then(|sheet| sheet.word_order))
                .or(file.word_order),
        ),
        text_order: order(options.text_order.or(file.text_order)),
        byte_addressed: file.addressing == Addressing::Byte,
        limits: limits(file, sheet, options),
        never_read: file.never_read.clone(),
        signatures: Vec::new(),
        needs_signature: file.needs_signature,
        impossible: Vec::new(),
        integer_order_tests: Vec::new(),
        float_order_tests: Vec::new(),
        cycle: file.cycle.map(|cycle| cycle.0),
        simulator: file.simulator.clone(),
        commands: file.command.clone(),
        blocks: Vec::new(),
        spans: Vec::new(),
        points: Vec::new(),
        image_size: 0,
        warnings: Vec::new(),
    }
}

fn limits(file: &MapFile, sheet: Option<&SheetFile>, options: &Options) -> Limits {
    let registers = options.max_read.or(sheet.and_then(|sheet| sheet.max_read));
    let bits = options.max_read_bits.or(file.max_read_bits);
    let gap = options.max_gap.or(sheet.map(|sheet| sheet.max_gap));
    Limits {
        registers: registers
            .or(file.max_read)
            .unwrap_or(Limits::MODBUS.registers),
        bits: bits.unwrap_or(Limits::MODBUS.bits),
        gap: gap.or(file.max_gap).unwrap_or(Limits::MODBUS.gap),
    }
}
