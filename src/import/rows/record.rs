//! A row with its cells by role, and what its prose says.

use crate::import::cells::Row;
use crate::import::columns::Columns;
use crate::import::notes::{Fault, Reason};
use crate::import::spelling::heading::Role;
use crate::import::spelling::kind::Kind;
use crate::import::spelling::modbus::Access;
use crate::import::spelling::number;
use crate::import::spelling::part::{self, Part, Size};
use crate::import::spelling::remark::{self, Claim};
use crate::import::spelling::unit::{self, UnitCell};
use crate::import::tables::Line;
use crate::map::Table;
use crate::source::DecimalMark;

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
    pub fn new(line: &Line<'a>, columns: &'a Columns) -> Self {
        let cell = |role| line.row.value(columns.position(role)?);
        let mut record = Self {
            row: line.row,
            further_rows: Vec::new(),
            columns,
            heading_table: line.heading_table,
            section: line.section,
            address: cell(Role::Address),
            unit: cell(Role::Unit).filter(|text| !is_remark(text)),
            claims: Vec::new(),
            parts: Vec::new(),
        };
        record.parts = record.texts().flat_map(part::parts).collect();
        record.claims = record.all_claims();
        record
    }

    fn all_claims(&self) -> Vec<Claim<'a>> {
        let has_brackets = |text: &&str| text.contains(['(', '[']);
        let is_plain_unit =
            |text: &str| self.unit_cell().is_known() || number::plain(text).is_some();
        let asides = [
            self.get(Role::Unit)
                .filter(|text| has_brackets(text) || !is_plain_unit(text)),
            self.get(Role::Signed).filter(has_brackets),
            self.get(Role::Range),
        ];
        let texts = self.texts().chain(asides.into_iter().flatten());
        // Any other number among examples is a reading.
        let is_worked = |claim: &Claim| matches!(claim, Claim::Example { .. } | Claim::Formula(..));
        let examples = self.get(Role::Example).into_iter().flat_map(remark::claims);
        texts
            .flat_map(remark::claims)
            .chain(examples.filter(is_worked))
            .collect()
    }

    /// The cell of whichever column scales it.
    pub fn scale_text(&self) -> Option<&'a str> {
        Role::SCALING.iter().find_map(|&role| self.get(role))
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

    /// Whether its texts name a high or a low part, by more than a bare "high" or "low".
    pub fn is_half(&self) -> bool {
        self.parts.iter().any(|part| part.size > Size::Unstated)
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
