//! A table may list several devices, and a map is of one.

use std::collections::BTreeMap;

use super::record::Record;
use crate::import::notes::{Notes, Reason};
use crate::import::spelling::heading::Role;
use crate::import::spelling::number;

fn unit_of(record: &Record) -> Option<u8> {
    u8::try_from(number::whole(record.get(Role::Device)?)?).ok()
}

/// Keeps the rows of the `wanted` unit, or else of the one with the most, and gives that unit.
pub fn keep_one(records: &mut Vec<Record>, wanted: Option<u8>, notes: &mut Notes) -> Option<u8> {
    let mut rows_by_unit = BTreeMap::new();
    for unit in records.iter().filter_map(unit_of) {
        *rows_by_unit.entry(unit).or_insert(0) += 1;
    }
    let commonest = rows_by_unit.into_iter().rev().max_by_key(|(_, rows)| *rows);
    let kept = wanted.or(commonest.map(|(unit, _)| unit))?;
    records.retain(|record| {
        let other = unit_of(record).filter(|&unit| unit != kept);
        if let Some(other) = other {
            let why = format!("it is of unit {other}, and this map of unit {kept} (--unit {other} makes the other)");
            record.rows().for_each(|row| row.leave_out(Reason::OtherDevice, &why, notes));
        }
        other.is_none()
    });
    Some(kept)
}
