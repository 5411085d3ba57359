//! Makes a table's records, with what one row takes from or adds to the row above.

use super::record::Record;
use crate::import::columns::KnownTable;
use crate::import::spelling::heading::Role;
use crate::import::spelling::remark::Claim;

/// More than any real remark has. A run of rows must not multiply a longer list.
const MOST_SHARED_CLAIMS: usize = 32;
const UNSHARED: Claim = Claim::Unclear("a scale or an offset in the row above");

pub fn records<'a>(table: &'a KnownTable) -> Vec<Record<'a>> {
    let mut records: Vec<Record> = Vec::new();
    // The last record with an address, while nothing else has come between.
    let mut above: Option<usize> = None;
    // The last record with a remark that the rows below it may share.
    let mut remarked: Option<usize> = None;
    for line in table.lines {
        let mut record = Record::new(line, &table.columns);
        if let Some(above) = above.map(|index| &mut records[index]) {
            if is_further_register(&record, above) {
                above.further_rows.push(line.row);
                continue;
            }
            continue_without_address(&mut record, above);
        }
        let is_shared = remarked.is_some_and(|index| share_remark(&mut record, &records[index]));
        if record.address.is_some() {
            remarked = if is_shared {
                remarked
            } else {
                Some(records.len())
            };
        }
        above = record.address.map(|_| records.len());
        records.push(record);
    }
    records
}

fn is_further_register(record: &Record, above: &Record) -> bool {
    let has_own_address = record.address.is_some() && record.address != above.address;
    has_own_address && record.shares_name() && record.get(Role::Bit).is_none()
}

/// A row with no address is a bit of the register above, or the rest of its remark.
fn continue_without_address<'a>(record: &mut Record<'a>, above: &mut Record<'a>) {
    let is_only_remark = [Role::Name, Role::Type, Role::Unit]
        .iter()
        .all(|&role| record.get(role).is_none());
    match record.address {
        None if record.get(Role::Bit).is_some() => record.address = above.address,
        None if is_only_remark => {
            record
                .claims
                .retain(|claim| !matches!(claim, Claim::LooseUnit(_)));
            above.claims.append(&mut record.claims);
        }
        _ => {}
    }
}

/// A remark that was merged over several rows is saved to CSV in the first alone. Says whether this may be one of the
/// others. If so, a row that differs only by its number takes the remark, and any other is in doubt.
fn share_remark<'a>(record: &mut Record<'a>, remarked: &Record<'a>) -> bool {
    let is_unscaled = record.unit_cell().step.is_none() && record.scale_text().is_none();
    let is_lacking = |claim: &Claim| {
        (claim.changes_offset() && !record.has_signed_type())
            || (claim.changes_scale() && is_unscaled)
    };
    let shared = &remarked.claims[..remarked.claims.len().min(MOST_SHARED_CLAIMS)];
    let has_empty_remark =
        record.claims.is_empty() && record.texts().count() < remarked.texts().count();
    if record.address.is_none()
        || record.unit != remarked.unit
        || !has_empty_remark
        || !shared.iter().any(is_lacking)
    {
        return false;
    }
    let stem = |record: &Record| Some(record.label()?.replace(char::is_numeric, ""));
    if stem(record) == stem(remarked) && shared.len() == remarked.claims.len() {
        record.claims = shared.to_vec();
    } else if record.unit.is_some() {
        record.claims.push(UNSHARED);
    }
    true
}
