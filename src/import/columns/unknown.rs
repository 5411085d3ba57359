//! A column whose heading says nothing may still hold scales, offsets or functions. Only the user can say.

use super::chooser::Chooser;
use super::column::Column;
use super::scale::has_steps_in_units;
use crate::import::cells::Row;
use crate::import::spelling::heading::Role;
use crate::import::spelling::{number, scale};
use crate::source::DecimalMark;

/// What a column's numbers could be, and the roles that would settle it, the likeliest first.
struct Suspicion {
    doubt: &'static str,
    roles: &'static [&'static str],
    /// The number that would change nothing.
    harmless: f64,
}

pub fn check(chooser: &mut Chooser) -> Result<(), String> {
    let lacks_scales = !chooser.has_any(&Role::SCALING) && !has_steps_in_units(chooser);
    let lacks_offsets =
        !chooser.could_have(Role::Offset) && !chooser.has_any(&[Role::Min, Role::Range]);
    let lacks_tables = !chooser.has_any(&[Role::Table, Role::Function, Role::Reference]);
    for column in chooser.unknown() {
        let cells = numbers(column);
        let numbers: Vec<f64> = cells.iter().map(|(_, number)| *number).collect();
        let suspicion = (like_scales(&numbers).filter(|_| lacks_scales))
            .or(like_offsets(&numbers).filter(|_| lacks_offsets))
            .or(like_functions(&numbers).filter(|_| lacks_tables));
        if let Some(Suspicion {
            doubt,
            roles,
            harmless,
        }) = suspicion.filter(|_| numbers.len() * 2 > column.values().count())
        {
            let rows: Vec<&Row> = cells
                .iter()
                .filter(|(_, number)| *number != harmless)
                .map(|(row, _)| *row)
                .collect();
            chooser.doubt(column, &rows, doubt, roles)?;
        }
    }
    Ok(())
}

fn numbers<'a>(column: Column<'a>) -> Vec<(&'a Row, f64)> {
    let number = |(row, text)| match number::factor(text, DecimalMark::Either) {
        Ok((factor, "")) => Some((row, factor.value)),
        _ => None,
    };
    column.cells().filter_map(number).collect()
}

fn like_scales(numbers: &[f64]) -> Option<Suspicion> {
    let roles = match scale::suggested_role(numbers)? {
        Role::Scale => &["scale", "divisor", "ignore"],
        _ => &["divisor", "scale", "ignore"],
    };
    Some(Suspicion {
        doubt: "could scale the value",
        roles,
        harmless: 1.0,
    })
}

fn like_offsets(numbers: &[f64]) -> Option<Suspicion> {
    let fits = numbers.iter().any(|&number| number <= -10.0)
        && numbers.iter().all(|&number| number <= 0.0);
    fits.then_some(Suspicion {
        doubt: "could be added to the value, or be its least",
        roles: &["offset", "min", "ignore"],
        harmless: 0.0,
    })
}

fn like_functions(numbers: &[f64]) -> Option<Suspicion> {
    let fits = numbers.contains(&3.0)
        && numbers.contains(&4.0)
        && numbers.iter().all(|number| [3.0, 4.0].contains(number));
    fits.then_some(Suspicion {
        doubt: "could be the function that reads the row",
        roles: &["function", "ignore"],
        harmless: 3.0,
    })
}
