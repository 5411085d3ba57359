//! The role that one column could have, by its heading and its cells.

use super::column::Column;
use crate::import::spelling::heading::{self, Role};
use crate::import::spelling::kind::Kind;
use crate::import::spelling::modbus::{self, Access};
use crate::import::spelling::order::Order;
use crate::import::spelling::unit::UnitCell;
use crate::import::spelling::words::{has_digit, is_wordy};
use crate::import::spelling::{number, scale};
use crate::source::DecimalMark;

/// The rank of a role that only the cells suggest. Any heading's is better.
const BY_CELLS: usize = 300;

/// The role, and its rank among columns with the same: lower is likelier.
pub fn suggest(column: Column) -> Option<(Role, usize)> {
    match heading::role_of(column.heading) {
        Some((Role::Address, rank)) if column.is_empty() => Some((Role::Address, rank + BY_CELLS)),
        _ if column.is_empty() => None,
        Some((suggested, rank)) => {
            let role = checked(suggested, column)?;
            Some((role, if role == suggested { rank } else { BY_CELLS }))
        }
        None => Some((by_cells(column)?, BY_CELLS)),
    }
}

fn holds_tables(column: Column) -> bool {
    column.mostly(|value| modbus::named(value).is_some())
}

fn holds_access(column: Column) -> bool {
    column.mostly(|value| Access::parse(value).is_some())
}

fn holds_types(column: Column) -> bool {
    column.mostly(|value| value.parse::<Kind>().is_ok())
}

fn holds_yes_or_no(column: Column) -> bool {
    column.mostly(|value| number::yes_or_no(value).is_some())
}

fn holds_positions(column: Column) -> bool {
    column.values().count() > 4 && column.is_varied()
}

/// Formats such as `FIX2`, among others such as `ENUM`.
fn holds_decimals(column: Column) -> bool {
    column.count(|value| scale::decimals(value).is_some()) * 8 > column.values().count()
}

/// What a column holds whose heading suggests this role.
fn checked(suggested: Role, column: Column) -> Option<Role> {
    let is_function = |value: &str| modbus::functions(value).is_some();
    Some(match suggested {
        Role::Address
            if column.mostly(|value| {
                !has_digit(value)
                    || (is_wordy(value) && !value.starts_with(|c: char| c.is_ascii_digit()))
            }) =>
        {
            Role::Name
        }
        // Lengths repeat, and positions do not.
        Role::Registers if holds_positions(column) => Role::Address,
        Role::Bytes | Role::Size
            if holds_positions(column)
                && !column.mostly(|value| number::whole(value).is_some_and(|size| size <= 32)) =>
        {
            return None;
        }
        Role::Bytes if column.mostly(|value| value.contains(['-', '–'])) => return None,
        Role::Type if holds_decimals(column) => Role::Decimals,
        Role::Type | Role::Access if holds_tables(column) && !holds_types(column) => Role::Table,
        Role::Type | Role::Table | Role::Function if holds_access(column) => Role::Access,
        Role::Table | Role::Size
            if holds_types(column)
                && !holds_tables(column)
                && !column.mostly(|value| number::measured(value).is_some()) =>
        {
            Role::Type
        }
        Role::Function
            if !holds_tables(column) && column.mostly(is_wordy) && !column.mostly(is_function) =>
        {
            Role::Description
        }
        Role::Table
            if column.count(|value| modbus::named(value).is_some() || is_function(value)) == 0 =>
        {
            return None;
        }
        Role::Access if !holds_access(column) => return None,
        Role::Range if column.mostly(|value| number::plain(value).is_some()) => Role::Ignore,
        Role::Signed | Role::Swap | Role::Inverted if !holds_yes_or_no(column) => {
            return by_cells(column);
        }
        Role::Order if holds_yes_or_no(column) => Role::Swap,
        Role::Device
            if !column.mostly(|value| number::whole(value).is_some_and(|unit| unit <= 255)) =>
        {
            return None;
        }
        Role::Bit if holds_widths(column) => Role::Size,
        role => role,
    })
}

/// A column that says 16, or 1, in row after row gives widths and not positions.
fn holds_widths(column: Column) -> bool {
    let all_are = |widths: &[u32]| {
        column
            .values()
            .all(|value| number::whole(value).is_some_and(|width| widths.contains(&width)))
    };
    let ones = column.count(|value| number::whole(value) == Some(1));
    all_are(&[16, 32, 64]) || (all_are(&[1, 8, 16, 32, 64]) && (ones == 0 || ones > 2))
}

/// For a column with no heading, or an unknown one.
fn by_cells(column: Column) -> Option<Role> {
    let is_unit = |value: &str| {
        UnitCell::parse(value, DecimalMark::Either)
            .is_ok_and(|cell| cell.is_known() && cell.step.is_none_or(number::is_power_of_ten))
    };
    let is_sized_type = |value: &str| value.len() > 1 && value.parse::<Kind>().is_ok();
    let is_order = |value: &str| value.len() > 3 && Order::parse(value).is_some();
    // One letter in every row is a mark, such as the `S` of "static".
    let has_several = || {
        column
            .values()
            .any(|value| Some(value) != column.values().next())
    };
    let is_prose = |value: &str| value.split(' ').count() > 3 && !value.contains('=');
    [
        (
            Role::Access,
            holds_access(column) && column.count(|value| value.starts_with(['r', 'R'])) > 0,
        ),
        (Role::Type, column.mostly(is_sized_type)),
        (Role::Order, column.mostly(is_order)),
        (
            Role::Unit,
            column.count(is_unit) * 4 > column.values().count()
                && has_several()
                && !column.mostly(is_prose),
        ),
        (
            Role::Table,
            column
                .values()
                .all(|value| value.len() > 3 && !is_prose(value) && modbus::named(value).is_some())
                && has_several(),
        ),
    ]
    .into_iter()
    .find_map(|(role, fits)| fits.then_some(role))
}
