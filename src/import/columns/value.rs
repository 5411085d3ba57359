//! Which columns give a value's type, size and scale.

use super::Chooser;
use crate::import::address::{Notation, Written};
use crate::import::grid::Row;
use crate::import::heading::Role;
use crate::import::kind::Kind;
use crate::import::number;
use crate::source::DecimalMark;

fn factor(row: &Row, column: usize) -> Option<f64> {
    let (factor, _) = number::factor(row.value(column)?, DecimalMark::Either).ok()?;
    Some(factor)
}

impl<'a> Chooser<'a> {
    pub(super) fn choose_type(&mut self) -> Result<(), String> {
        for role in [Role::Signed, Role::Bytes, Role::Registers] {
            self.take_first(role);
        }
        let has_size = self.positions.contains_key(&Role::Bytes)
            || self.positions.contains_key(&Role::Registers);
        let size = if has_size {
            None
        } else {
            self.candidates(Role::Size).first().copied()
        };
        let known = |column: usize| self.count(column, |value| value.parse::<Kind>().is_ok());
        let best = self
            .candidates(Role::Type)
            .into_iter()
            .rev()
            .max_by_key(|&column| known(column));
        // A column of types that mean nothing to us can be passed over only if the others say it all.
        let is_spare = (has_size || size.is_some()) && self.positions.contains_key(&Role::Signed);
        self.take(
            Role::Type,
            best.filter(|&column| known(column) > 0 || !is_spare),
        );
        if let Some(column) = size {
            let role = self.size_role(column)?;
            self.take(role, Some(column));
        }
        Ok(())
    }

    /// Whether a "Length" counts registers or bytes: by the rows' types, or else by the steps between addresses.
    fn size_role(&self, column: usize) -> Result<Role, String> {
        let cell = |row: &'a Row, role: Role| row.value(*self.positions.get(&role)?);
        let size = |row: &Row| number::whole(row.value(column)?);
        let address =
            |row: &'a Row| Written::parse(cell(row, Role::Address)?)?.first(Notation::Hex);
        let by_type = self.rows.iter().filter_map(|row| {
            let kind: Kind = cell(row, Role::Type)?.parse().ok()?;
            let bytes = kind.bytes().filter(|&bytes| bytes > 1)?;
            Some((size(row)?, bytes))
        });
        let by_step = self.rows.windows(2).filter_map(|pair| {
            Some((
                size(pair[0])?,
                address(pair[1])?.checked_sub(address(pair[0])?)? * 2,
            ))
        });
        for evidence in [by_type.collect::<Vec<_>>(), by_step.collect()] {
            let votes = |fits: fn(u32, u32) -> bool| {
                evidence
                    .iter()
                    .filter(|(size, bytes)| fits(*size, *bytes))
                    .count()
            };
            let counts = [
                (Role::Registers, votes(|size, bytes| size * 2 == bytes)),
                (Role::Bytes, votes(|size, bytes| size == bytes)),
                // Bits, or a count of values: the type says as much.
                (Role::Ignore, votes(|size, bytes| size == bytes * 8)),
            ];
            if let Some((role, _)) = counts.iter().find(|(_, votes)| votes * 2 > evidence.len())
                && (*role != Role::Ignore || self.positions.contains_key(&Role::Type))
            {
                return Ok(*role);
            }
        }
        match self
            .rows
            .iter()
            .find(|row| size(row).is_some_and(|size| size > 1))
        {
            Some(row) => Err(self.doubt(
                row,
                column,
                "could count registers or bytes",
                &["registers", "bytes", "ignore"],
            )),
            None => Ok(Role::Ignore),
        }
    }

    pub(super) fn choose_scaling(&mut self) -> Result<(), String> {
        if let Some(&column) = self.candidates(Role::Scale).first() {
            self.check_scale_is_no_exponent(column)?;
        }
        for role in [Role::Scale, Role::Divisor, Role::Exponent, Role::Offset] {
            self.take_first(role);
        }
        // The weaker kinds of column count only where there is no stronger one.
        for role in [Role::Resolution, Role::Decimals, Role::Gain] {
            let scaling = [
                Role::Scale,
                Role::Divisor,
                Role::Exponent,
                Role::Resolution,
                Role::Decimals,
            ];
            if scaling.iter().any(|role| self.positions.contains_key(role)) {
                break;
            }
            self.take_first(role);
        }
        if let Some(column) = self.positions.remove(&Role::Gain) {
            if let Some(row) = self.row_with_factor(column, |n| n > 1.0 || n <= 0.0) {
                let doubt = "could divide the raw value or multiply it";
                let roles = ["divisor", "scale", "decimals", "ignore"];
                return Err(self.doubt(row, column, doubt, &roles));
            }
            let is_plain = self.values(column).all(|value| !value.contains(['%', '±']));
            self.take(Role::Resolution, is_plain.then_some(column));
        }
        Ok(())
    }

    fn row_with_factor(&self, column: usize, test: fn(f64) -> bool) -> Option<&'a Row> {
        let mut rows = self.rows.iter().copied();
        rows.find(|row| factor(row, column).is_some_and(test))
    }

    /// A column of small whole numbers, some of them negative, may hold powers of ten.
    fn check_scale_is_no_exponent(&self, column: usize) -> Result<(), String> {
        let find = |test| self.row_with_factor(column, test);
        if find(|n| n.fract() != 0.0 || n.abs() >= 10.0).is_some() {
            return Ok(());
        }
        let negative = match find(|n| n < -1.0) {
            None if find(|n| n == 0.0).is_some() => find(|n| n < 0.0),
            found => found,
        };
        match negative {
            Some(row) => {
                let doubt = "could be a multiplier or a power of ten";
                Err(self.doubt(row, column, doubt, &["scale", "exponent"]))
            }
            None => Ok(()),
        }
    }

    fn doubt(&self, row: &Row, column: usize, doubt: &str, roles: &[&str]) -> String {
        let heading = &self.headings[column];
        let flags: Vec<_> = roles
            .iter()
            .map(|role| format!("--column \"{role}={heading}\""))
            .collect();
        format!(
            "{}: `{}` under `{heading}` {doubt}; say which with {}",
            row.place,
            row.cell(column),
            flags.join(" or ")
        )
    }
}
