//! Which columns give a value's type, size and bits.

use super::chooser::Chooser;
use super::column::Column;
use crate::import::cells::Row;
use crate::import::spelling::address::{Notation, Written};
use crate::import::spelling::heading::Role;
use crate::import::spelling::kind::Kind;
use crate::import::spelling::number;

const SIZES: [Role; 3] = [Role::Bytes, Role::Registers, Role::Width];

pub fn choose(chooser: &mut Chooser, has_type_flag: bool) -> Result<(), String> {
    for role in [Role::Signed, Role::Bytes, Role::Registers, Role::Width] {
        chooser.take_first(role);
    }
    // Of a type on the wire and one for display, the first says more of widths.
    let sized = |column: Column| {
        column.count(|value| value.parse::<Kind>().is_ok_and(|kind| kind.bits.is_some()))
    };
    let known = |column: Column| column.count(|value| value.parse::<Kind>().is_ok());
    let types = chooser
        .candidates(Role::Type)
        .into_iter()
        .rev()
        .max_by_key(|&column| (sized(column), known(column)));
    chooser.take(Role::Type, types.filter(|&column| known(column) > 0));
    if !chooser.has_any(&SIZES)
        && let Some(&sizes) = chooser.candidates(Role::Size).first()
        && let Some(role) = size_role(chooser, sizes)?
    {
        chooser.take(role, Some(sizes));
    }
    let are_coils = chooser
        .chosen(Role::Width)
        .is_some_and(|widths| widths.values().all(|width| number::whole(width) == Some(1)))
        && chooser.chosen(Role::Address).is_some_and(Column::is_varied);
    // Coils that are numbered within their byte still have an address each.
    if !are_coils {
        chooser.take_first(Role::Bit);
    }
    let others_say_it =
        are_coils || has_type_flag || (chooser.has_any(&SIZES) && chooser.has_any(&[Role::Signed]));
    match types.and_then(|column| Some((column, column.cells().next()?))) {
        Some((column, (row, cell))) if !chooser.has_any(&[Role::Type]) && !others_say_it => {
            Err(format!(
                "{}: `{cell}` under {} is not a type such as u16, int32 or float, nor is any other cell there; say what \
             the values are with --type i16, --type u16, --type i32 or --type f32",
                row.place,
                column.label()
            ))
        }
        _ => Ok(()),
    }
}

/// What a "Length" counts: by the rows' types, or else by the steps between addresses. `None` if it adds nothing.
fn size_role(chooser: &mut Chooser, sizes: Column) -> Result<Option<Role>, String> {
    if sizes.mostly(|value| number::measured(value).is_some()) {
        return Ok(Some(Role::Bytes));
    }
    let counts: Vec<(&Row, u32)> = sizes
        .cells()
        .filter_map(|(row, text)| Some((row, number::whole(text)?)))
        .collect();
    let is_of_bits = sizes.heading.to_lowercase().starts_with("bit");
    if is_of_bits {
        return Ok(Some(Role::Width));
    }
    let address =
        |row: &Row| Written::parse(chooser.cell(row, Role::Address)?)?.first(Notation::Hex);
    let by_type = counts.iter().filter_map(|&(row, size)| {
        let kind: Kind = chooser.cell(row, Role::Type)?.parse().ok()?;
        Some((size, kind.bytes().filter(|&bytes| bytes > 1)?))
    });
    let by_step = counts.windows(2).filter_map(|pair| {
        let step = address(pair[1].0)?.checked_sub(address(pair[0].0)?)?;
        Some((pair[0].1, step.checked_mul(2)?))
    });
    if let Some(role) =
        measure_by_vote(by_type.collect()).or_else(|| measure_by_vote(by_step.collect()))
    {
        return Ok(Some(role));
    }
    let longer: Vec<&Row> = counts
        .iter()
        .filter(|(_, size)| *size > 1)
        .map(|(row, _)| *row)
        .collect();
    chooser.doubt(
        sizes,
        &longer,
        "could count registers or bytes",
        &["registers", "bytes", "ignore"],
    )?;
    Ok(None)
}

/// `evidence` has sizes as written, each with the bytes that its value takes.
fn measure_by_vote(evidence: Vec<(u32, u32)>) -> Option<Role> {
    let wins = |bits_each: u64| {
        let fitting = evidence
            .iter()
            .filter(|&&(size, bytes)| u64::from(size) * bits_each == u64::from(bytes) * 8);
        fitting.count() * 2 > evidence.len()
    };
    [(Role::Registers, 16), (Role::Bytes, 8), (Role::Width, 1)]
        .into_iter()
        .find_map(|(role, bits)| wins(bits).then_some(role))
}
