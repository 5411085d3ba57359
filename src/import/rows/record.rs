//! A row with its cells by role, and what its prose says.

use crate::import::cells::Row;
use crate::import::columns::{Columns, KnownTable};
use crate::import::notes::{Fault, Reason};
use crate::import::spelling::heading::Role;
use crate::import::spelling::kind::Kind;
use crate::import::spelling::modbus::Access;
use crate::import::spelling::number;
use crate::import::spelling::part::{self, Part};
use crate::import::spelling::remark::{self, Claim};
use crate::import::spelling::unit::{self, UnitCell};
use crate::import::tables::Line;
use crate::map::Table;
use crate::source::DecimalMark;

const CARRIED: Claim = Claim::Unclear("a scale or an offset in the row above");

pub struct Record<'a> {
    pub row: &'a Row,
    /// The rows below whose name is one merged cell with its own: each is a further register of its value.
    pub further_rows: Vec<&'a Row>,
    pub columns: &'a Columns,
    /// What the nearest heading such as "Input registers" says.
    pub heading_table: Option<Table>,
    pub section: Option<&'a str>,
    /// Its own address, or for a bit with none, that of the register above.
    pub address: Option<&'a str>,
    /// Its unit's cell, unless that is a remark.
    pub unit: Option<&'a str>,
    pub claims: Vec<Claim<'a>>,
    pub parts: Vec<Part>,
    /// Its claims are those of a row above.
    is_carrying: bool,
}

pub fn of_table<'a>(table: &'a KnownTable) -> Vec<Record<'a>> {
    let mut records: Vec<Record> = Vec::new();
    let mut above: Option<usize> = None;
    for line in table.lines {
        let mut record = Record::new(line, &table.columns);
        let has_bit = record.get(Role::Bit).is_some();
        match (above.map(|index| &mut records[index]), record.address) {
            (Some(above), None) if has_bit => record.address = above.address,
            // A converter from PDF breaks a long remark over several rows.
            (Some(above), None)
                if [Role::Name, Role::Type, Role::Unit]
                    .iter()
                    .all(|&role| record.get(role).is_none()) =>
            {
                above.claims.extend(
                    record
                        .claims
                        .drain(..)
                        .filter(|claim| !matches!(claim, Claim::LooseUnit(_))),
                )
            }
            (Some(above), Some(address))
                if record.shares_name() && !has_bit && above.address != Some(address) =>
            {
                above.further_rows.push(line.row);
                continue;
            }
            _ => {}
        }
        if let Some(above) = above
            .map(|index| &records[index])
            .filter(|_| record.address.is_some())
        {
            record.carry_on_from(above);
        }
        above = record.address.map(|_| records.len());
        records.push(record);
    }
    records
}

/// Such as `0.1 A, offset 30000`, which says more than a unit and its step.
fn is_remark(unit: &str) -> bool {
    let says_more = |claim: &Claim| {
        matches!(
            claim,
            Claim::Formula(..) | Claim::Bias(..) | Claim::Example { .. }
        )
    };
    let goes_on = unit.contains(", ") || unit.contains(';');
    let claims = remark::claims(unit);
    claims.iter().any(says_more)
        || (goes_on && claims.iter().any(|claim| matches!(claim, Claim::Step(..))))
}

impl<'a> Record<'a> {
    fn new(
        &Line {
            row,
            heading_table,
            section,
        }: &Line<'a>,
        columns: &'a Columns,
    ) -> Self {
        let mut record = Self {
            row,
            further_rows: Vec::new(),
            columns,
            heading_table,
            section,
            address: None,
            unit: None,
            claims: Vec::new(),
            parts: Vec::new(),
            is_carrying: false,
        };
        record.address = record.get(Role::Address);
        record.parts = record.texts().flat_map(part::parts).collect();
        let unit_text = record.get(Role::Unit);
        record.unit = unit_text.filter(|text| !is_remark(text));
        let unit = unit_text.filter(|text| {
            text.contains(['(', '['])
                || !(record.unit_cell().is_known() || number::plain(text).is_some())
        });
        let asides = [
            unit,
            record.get(Role::Range),
            record.get(Role::Signed).filter(|text| text.contains('(')),
        ];
        record.claims = record
            .texts()
            .chain(asides.into_iter().flatten())
            .flat_map(remark::claims)
            .collect();
        // Any other number among examples is a reading.
        let examples = record
            .get(Role::Example)
            .into_iter()
            .flat_map(remark::claims);
        record.claims.extend(
            examples.filter(|claim| matches!(claim, Claim::Example { .. } | Claim::Formula(..))),
        );
        record
    }

    /// A remark that was merged over several rows is saved to CSV in the first alone.
    fn carry_on_from(&mut self, above: &Self) {
        let remarks = |record: &Self| record.texts().skip(1).count();
        let is_unsigned = !self.has_signed_type();
        let is_unscaled = self.unit_cell().step.is_none() && self.get(Role::Scale).is_none();
        let lacks = |claim: &&Claim| {
            (claim.changes_offset() && is_unsigned)
                || (claim.changes_scale() && is_unscaled)
                || **claim == CARRIED
        };
        let has_fewer = remarks(self) < remarks(above)
            || (remarks(self) == remarks(above) && above.is_carrying);
        if self.unit != above.unit
            || !has_fewer
            || !self.claims.is_empty()
            || !above.claims.iter().any(|claim| lacks(&claim))
        {
            return;
        }
        let stem = |record: &Self| {
            record
                .label()
                .map(|label| label.replace(char::is_numeric, ""))
        };
        self.is_carrying = true;
        if stem(self) == stem(above) {
            self.claims.clone_from(&above.claims);
        } else if self.unit.is_some() {
            self.claims.push(CARRIED);
        }
    }

    pub fn get(&self, role: Role) -> Option<&'a str> {
        self.row.value(self.columns.position(role)?)
    }

    /// Its names, its description and its remarks.
    pub fn texts(&self) -> impl Iterator<Item = &'a str> {
        let named = [Role::Name, Role::OtherName, Role::Description].map(|role| self.get(role));
        let remarks = self
            .columns
            .remarks
            .iter()
            .map(|&column| self.row.value(column));
        named.into_iter().chain(remarks).flatten()
    }

    pub fn rows(&self) -> impl Iterator<Item = &'a Row> {
        [self.row]
            .into_iter()
            .chain(self.further_rows.iter().copied())
    }

    pub fn label(&self) -> Option<&'a str> {
        self.get(Role::Name)
            .or(self.get(Role::OtherName))
            .or(self.get(Role::Description))
    }

    pub fn shares_name(&self) -> bool {
        self.columns
            .position(Role::Name)
            .is_some_and(|column| self.row.merged.contains(&column))
    }

    pub fn kind(&self) -> Result<Option<Kind>, Fault> {
        let kind = self.get(Role::Type).map(str::parse::<Kind>);
        kind.transpose().map_err(|why| Reason::Type.because(why))
    }

    pub fn has_signed_type(&self) -> bool {
        matches!(self.kind(), Ok(Some(kind)) if kind.signed.unwrap_or(kind.usually_signed))
    }

    pub fn access(&self) -> Option<Access> {
        match Access::parse(self.get(Role::Access)?)? {
            Access::Write if self.columns.marks_only_writing => Some(Access::ReadWrite),
            access => Some(access),
        }
    }

    pub fn is_yes(&self, role: Role) -> bool {
        self.get(role).and_then(number::yes_or_no) == Some(true)
    }

    /// For a first look, which passes over faults.
    pub fn unit_cell(&self) -> UnitCell<'a> {
        let cell = self
            .unit
            .and_then(|text| UnitCell::parse(text, DecimalMark::Either).ok());
        cell.unwrap_or(UnitCell::EMPTY)
    }

    /// The unit that its cell or else a remark gives, if maps know it.
    pub fn known_unit(&self) -> Option<&'a str> {
        self.unit_cell()
            .unit
            .and_then(unit::known)
            .or_else(|| self.remarked_unit())
    }

    pub fn remarked_unit(&self) -> Option<&'a str> {
        self.claims.iter().find_map(|claim| match *claim {
            Claim::Step(_, unit) | Claim::Formula(_, unit) | Claim::Example { unit, .. } => unit,
            Claim::Unit(unit) | Claim::LooseUnit(unit) => self
                .texts()
                .any(|text| unit::suits(unit, text))
                .then_some(unit),
            _ => None,
        })
    }
}
