//! The flags that would likely import a file whose header is missing or unknown.

use std::collections::HashSet;

use crate::import::cells::Row;
use crate::import::spelling::address::Written;
use crate::import::spelling::heading::Role;
use crate::import::spelling::kind::Kind;
use crate::import::spelling::words::{has_digit, is_wordy};
use crate::import::spelling::{number, scale};

/// Types and units need no flag, as their cells tell.
pub fn likely_flags(rows: &[&Row]) -> String {
    let width = rows.iter().map(|row| row.cells.len()).max().unwrap_or(0);
    let cells = |column: usize| rows.iter().filter_map(move |row| row.value(column));
    let most_varied = |test: fn(&str) -> bool| {
        let variety = |&column: &usize| {
            cells(column)
                .filter(|cell| test(cell))
                .collect::<HashSet<_>>()
                .len()
        };
        (0..width)
            .rev()
            .filter(|column| !counts_rows(rows, *column) && variety(column) > 0)
            .max_by_key(variety)
    };
    let address =
        most_varied(|cell| has_digit(cell) && Written::parse(cell).is_some()).unwrap_or(0);
    let name = most_varied(|cell| is_wordy(cell) && cell.parse::<Kind>().is_err()).unwrap_or(1);
    let scaling = (0..width)
        .filter(|&column| column != address)
        .find_map(|column| {
            let numbers: Vec<f64> = cells(column).filter_map(number::plain).collect();
            let role = scale::suggested_role(&numbers)
                .filter(|_| numbers.len() * 2 > cells(column).count());
            Some((role?, column))
        });
    let choices = [(Role::Address, address), (Role::Name, name)]
        .into_iter()
        .chain(scaling);
    let flags: Vec<String> = choices
        .map(|(role, column)| format!("--column {}={}", role.name(), column + 1))
        .collect();
    flags.join(" ")
}

/// A first column that runs 1, 2, 3 beside other numbers only counts the rows.
fn counts_rows(rows: &[&Row], column: usize) -> bool {
    let numbers: Vec<u32> = rows
        .iter()
        .filter_map(|row| row.cell(column).parse().ok())
        .collect();
    column == 0
        && numbers.len() > 8
        && numbers
            .iter()
            .zip(1..)
            .all(|(number, count)| *number == count)
}
