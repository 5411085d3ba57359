//! The columns of readings that a log has, worked out from its header and first rows.

use super::column::{Column, resolution};
use super::heading::Heading;
use super::number::decimal_mark;
use super::options::{Options, Role};
use super::records::Record;
use super::roles::{Roles, list};
use super::units::Units;
use super::{Notes, Unreadable};
use crate::source::DecimalMark;

/// The diagnosis takes a resolution for every sensor, and these stand in where the first rows show none.
const USUAL_CELL_STEP: f64 = 0.001;
const USUAL_CURRENT_STEP: f64 = 0.1;

#[derive(Debug, Clone)]
pub struct Layout {
    pub current: Option<Column>,
    pub voltage: Option<Column>,
    pub cells: Vec<Column>,
    /// The number by which each of the cells is known, from 1.
    pub cell_numbers: Vec<usize>,
    pub temperatures: Vec<Column>,
    pub soc: Option<Column>,
    pub remaining: Option<Column>,
    /// What one count is worth, in V and A.
    pub cell_resolution: f64,
    pub voltage_resolution: f64,
    pub current_resolution: f64,
}

/// What there is to go by.
pub struct Evidence<'a> {
    pub headings: &'a [Heading],
    pub header_line: u64,
    pub roles: &'a Roles<'a>,
    pub head: &'a [Record],
    pub options: &'a Options,
}

impl Evidence<'_> {
    pub fn at_header(&self, why: String) -> Unreadable {
        Unreadable::at(self.header_line, why)
    }

    fn fields(&self, columns: Vec<usize>) -> impl Iterator<Item = &str> + Clone {
        (columns.into_iter())
            .flat_map(|index| self.head.iter().map(move |record| record.field(index)))
    }

    pub fn decimal_mark(&self) -> DecimalMark {
        let of = |roles: &[Role]| -> Vec<usize> {
            roles
                .iter()
                .flat_map(|&role| self.roles.all(role))
                .collect()
        };
        let readings = of(&[
            Role::Current,
            Role::Voltage,
            Role::Cell,
            Role::Temperature,
            Role::Soc,
            Role::Remaining,
        ]);
        let mut in_volts = of(&[Role::Voltage, Role::Cell]);
        in_volts.retain(|&index| {
            self.headings[index]
                .unit
                .is_none_or(|unit| unit.factor == 1.0)
        });
        (self.options.decimal)
            .unwrap_or_else(|| decimal_mark(self.fields(readings), self.fields(in_volts)))
    }

    fn column(&self, index: usize, role: Role, decimal: DecimalMark) -> Column {
        let mut column = Column::new(index, &self.headings[index], role, decimal, self.head);
        column.unit = self.options.unit(role).or(column.unit);
        // Thousands are to be expected of millivolts and milliamperes.
        if column.unit.is_some_and(|unit| unit.factor <= 1e-3) {
            column.decimal = match decimal {
                DecimalMark::SeenNone => DecimalMark::Point,
                DecimalMark::SeenComma => DecimalMark::Comma,
                other => other,
            };
        }
        column
    }
}

impl Layout {
    pub fn find(
        evidence: &Evidence,
        decimal: DecimalMark,
        notes: &mut Notes,
    ) -> Result<Self, Unreadable> {
        let mut layout =
            Self::choose(evidence, decimal, notes).map_err(|why| evidence.at_header(why))?;
        layout.settle_units(Units {
            head: evidence.head,
            notes,
        })?;
        layout.measure_resolutions(evidence.head);
        layout.note_idle_cells(evidence.head, notes);
        Ok(layout)
    }

    pub fn columns(&self) -> impl Iterator<Item = &Column> {
        (self.current.iter().chain(&self.voltage).chain(&self.cells))
            .chain(&self.temperatures)
            .chain(self.soc.iter().chain(&self.remaining))
    }

    fn choose(
        evidence: &Evidence,
        decimal: DecimalMark,
        notes: &mut Notes,
    ) -> Result<Self, String> {
        let roles = evidence.roles;
        let column = |index, role| evidence.column(index, role, decimal);
        let only = |role| Ok::<_, String>(roles.only(role)?.map(|index| column(index, role)));
        let (cell_numbers, cells): (_, Vec<_>) =
            roles.cells(evidence.options, notes)?.into_iter().unzip();
        let probes = roles.all(Role::Temperature).into_iter();
        let layout = Self {
            current: only(Role::Current)?,
            voltage: only(Role::Voltage)?,
            cells: cells
                .into_iter()
                .map(|index| column(index, Role::Cell))
                .collect(),
            cell_numbers,
            temperatures: probes
                .map(|index| column(index, Role::Temperature))
                .collect(),
            soc: only(Role::Soc)?,
            remaining: only(Role::Remaining)?,
            cell_resolution: USUAL_CELL_STEP,
            voltage_resolution: USUAL_CELL_STEP,
            current_resolution: USUAL_CURRENT_STEP,
        };
        if layout.cells.is_empty() && layout.voltage.is_none() {
            return Err(format!(
                "no voltage among {}; name the columns, as in --column cell=3-18 or --column voltage=2",
                list(evidence.headings.iter().map(|heading| &*heading.text))
            ));
        }
        roles.suggest(Role::Current, notes);
        roles.suggest(Role::Cell, notes);
        roles.suggest_cell(&layout.cell_numbers, notes);
        roles.suggest(Role::Temperature, notes);
        Ok(layout)
    }

    fn settle_units(&mut self, mut units: Units) -> Result<(), Unreadable> {
        units.settle_cells(&mut self.cells)?;
        if let Some(voltage) = &mut self.voltage {
            units.settle_voltage(voltage, &self.cells)?;
        }
        if let Some(current) = &mut self.current {
            units.settle_current(current)?;
        }
        self.soc = self.soc.take().and_then(|soc| units.settle_charge(soc));
        self.remaining = self
            .remaining
            .take()
            .and_then(|left| units.settle_charge(left));
        units.settle_temperatures(&mut self.temperatures)
    }

    fn measure_resolutions(&mut self, head: &[Record]) {
        self.cell_resolution = resolution(&self.cells, head).unwrap_or(USUAL_CELL_STEP);
        self.voltage_resolution =
            resolution(self.voltage.as_slice(), head).unwrap_or(self.cell_resolution);
        // A tester's round amperes are set points, not a coarse sensor.
        let current_step = resolution(self.current.as_slice(), head);
        self.current_resolution = current_step.unwrap_or(f64::MAX).min(USUAL_CURRENT_STEP);
    }

    /// A BMS with more inputs than cells logs the spare ones too, and they look like broken wires.
    fn note_idle_cells(&self, head: &[Record], notes: &mut Notes) {
        let is_idle = |cell: &&Column| cell.values(head).all(|value| value == 0.0);
        let idle: Vec<_> = self.cells.iter().filter(is_idle).collect();
        if let Some(first) = idle.first() {
            notes.push(format!(
                "the first rows have no voltage in {}; if no cell is there, leave each out, as in --column ignore={}",
                list(idle.iter().map(|cell| &*cell.heading)),
                first.index + 1
            ));
        }
    }
}
