//! Stage 4: where each row's value is and how it is read, or why that is not clear.

mod addressing;
mod continuation;
mod device;
mod entry;
mod layout;
mod limits;
mod modbus_table;
mod notation;
mod prose;
mod record;
mod remarks;
mod scale_columns;
mod scaling;
mod sense;
mod word_order;

use std::collections::BTreeSet;

pub use entry::{Device, Entry, Layout, Scaling};

use super::columns::KnownTable;
use super::notes::{Fault, Notes, Reason};
use super::options::Options;
use super::spelling::heading::Role;
use super::spelling::kind::Class;
use super::spelling::modbus::Access;
use super::spelling::remark::Claim;
use super::spelling::words::{means_block, means_reserved};
use super::tables::Prose;
use addressing::{Addressing, Location};
use layout::LayoutRules;
use modbus_table::TableRules;
use record::Record;
use scaling::ScalingRules;
use word_order::OrderRules;

pub fn read<'a>(
    tables: &'a [KnownTable],
    prose: &[Prose],
    options: &Options,
    notes: &mut Notes,
) -> Result<(Vec<Entry<'a>>, Device), String> {
    let mut records: Vec<Record> = tables.iter().flat_map(continuation::records).collect();
    let unit = device::keep_one(&mut records, options.unit, notes);
    let locations = Addressing::settle(&records, prose, options, notes)?.locate_all(&records);
    if let (None, Some(highest)) = (
        options.base,
        locations
            .iter()
            .flatten()
            .map(|location| location.address)
            .max(),
    ) {
        prose::check_has_no_base(highest.into(), &records, prose)?;
    }
    let rules = Rules {
        tables: TableRules::new(&records, options),
        layouts: LayoutRules::new(&records, &locations, prose, options.kind)?,
        scalings: ScalingRules::new(&records, options),
        orders: OrderRules::new(prose, options),
    };
    let mut entries = Vec::new();
    for (record, location) in records.iter().zip(locations) {
        match location.and_then(|location| rules.entry(record, &location, notes)) {
            Ok(entry) => entries.push(entry),
            Err(Fault::LeftOut(reason, why)) => record
                .rows()
                .for_each(|row| row.leave_out(reason, &why, notes)),
            Err(Fault::Ambiguous(why)) => return Err(format!("{}: {why}", record.row.place)),
        }
    }
    prose::drop_incomplete(&mut entries, prose, notes);
    let word_order = rules.orders.usual();
    Ok((entries, Device { unit, word_order }))
}

/// What holds for the whole file.
struct Rules<'o> {
    tables: TableRules,
    layouts: LayoutRules,
    scalings: ScalingRules,
    orders: OrderRules<'o>,
}

impl Rules<'_> {
    fn entry<'a>(
        &self,
        record: &Record<'a>,
        location: &Location,
        notes: &mut Notes,
    ) -> Result<Entry<'a>, Fault> {
        check_has_value(record)?;
        let table = self.tables.of(record, location, notes)?;
        let (mut layout, sign) = self.layouts.of(record, location, table, notes)?;
        let mut scaling = Scaling::NONE;
        if !matches!(layout.class, Class::Bool | Class::Text) {
            scaling = self.scalings.of(record, layout, notes)?;
            limits::settle(record, &mut layout, sign, &scaling, notes)?;
        }
        let entry = Entry {
            rows: record.rows().collect(),
            label: record.label(),
            other_label: record.get(Role::OtherName),
            description: record.get(Role::Description),
            section: record.section,
            remarks: record.texts().skip(1).collect(),
            table,
            address: location.address,
            written_address: location.written,
            is_hex: location.is_hex,
            layout,
            scaling,
            order: self.orders.of(record, layout, notes)?,
            parts: record.parts.clone(),
            positive: record.claims.iter().find_map(|claim| match claim {
                Claim::Positive(flow) => Some(*flow),
                _ => None,
            }),
            markers: markers(record, layout),
            is_writable: record.access() == Some(Access::ReadWrite),
        };
        if entry.end() > 0x1_0000 {
            return Err(Reason::Address.because("it runs past address 65535"));
        }
        Ok(entry)
    }
}

fn markers(record: &Record, layout: Layout) -> Vec<u32> {
    let fits = |raw: u32| {
        layout.class == Class::Integer
            && layout.bits.is_none()
            && layout.bytes == if raw > 0xFFFF { 4 } else { 2 }
    };
    let marker = |claim: &Claim| match *claim {
        Claim::Marker(raw) => Some(raw).filter(|&raw| fits(raw) && record.known_unit().is_some()),
        _ => None,
    };
    record
        .claims
        .iter()
        .filter_map(marker)
        .collect::<BTreeSet<_>>()
        .into_iter()
        .collect()
}

fn check_has_value(record: &Record) -> Result<(), Fault> {
    let has_names = record.columns.position(Role::Name).is_some();
    if record.label().is_some_and(means_reserved)
        || record.get(Role::Type).is_some_and(means_reserved)
    {
        Err(Reason::NoValue.because("it is reserved"))
    } else if record.label().is_some_and(means_block) {
        Err(Reason::OtherTable.because("it sums up a block of registers"))
    } else if record.access() == Some(Access::Write) {
        Err(Reason::NoValue.because("it can only be written"))
    } else if record.shares_name() {
        Err(Reason::Repeat.because("it shares its name with the row above"))
    } else if has_names && record.label().is_none() && record.get(Role::Type).is_none() {
        Err(Reason::NoValue.because("it has no name and no type"))
    } else if let Some(doubt) = record.columns.doubts.get(&record.row.place) {
        Err(Reason::Scale.because(doubt))
    } else if record.is_yes(Role::Inverted) {
        Err(Reason::Scale
            .because("it is marked as inverted, which could mean its bits, its bytes or its sign"))
    } else {
        Ok(())
    }
}
