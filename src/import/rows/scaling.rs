//! A row's scale, offset and unit, from its columns and its remarks.

use super::entry::{Layout, Scaling};
use super::record::Record;
use super::remarks::{self, Stated};
use super::{scale_columns, sense};
use crate::codec::{BaseUnit, tidy};
use crate::import::notes::{Fault, Notes, Reason, shortened};
use crate::import::options::Options;
use crate::import::spelling::heading::Role;
use crate::import::spelling::kind::Class;
use crate::import::spelling::{number, scale, unit};
use crate::source::DecimalMark;

pub struct ScalingRules {
    decimal: DecimalMark,
    offset_before_scale: bool,
    /// An empty cell is the table's way of writing a scale of 1, and no omission.
    leaves_one_empty: bool,
}

fn lacks_scale(record: &Record) -> bool {
    let unit = record.unit_cell();
    let has_column = Role::SCALING
        .iter()
        .any(|&role| record.columns.position(role).is_some());
    has_column && record.scale_text().is_none() && unit.is_known() && unit.step.is_none()
}

impl ScalingRules {
    pub fn new(records: &[Record], options: &Options) -> Self {
        let roles = [
            Role::Scale,
            Role::Resolution,
            Role::Divisor,
            Role::Offset,
            Role::Unit,
        ];
        let cells = records
            .iter()
            .flat_map(|record| roles.iter().filter_map(|&role| record.get(role)));
        let has_one = |record: &Record| {
            record.unit_cell().is_known()
                && record.scale_text().and_then(number::plain) == Some(1.0)
        };
        let names_registers = records
            .iter()
            .filter_map(Record::scale_text)
            .any(scale::is_scale_register);
        let rows_with_one = records.iter().filter(|record| has_one(record)).count();
        let unscaled_rows = records.iter().filter(|record| lacks_scale(record)).count();
        Self {
            decimal: options
                .decimal
                .unwrap_or_else(|| DecimalMark::seen_in(cells)),
            offset_before_scale: options.offset_before_scale,
            leaves_one_empty: names_registers || unscaled_rows > rows_with_one.max(1),
        }
    }

    pub fn of(&self, record: &Record, layout: Layout, notes: &mut Notes) -> Result<Scaling, Fault> {
        let is_float = layout.class == Class::Float;
        let mut stated = scale_columns::read(record, is_float, self.decimal, notes)?;
        stated.offset = self.offset(record, &stated, notes)?.or(stated.offset);
        stated.scale = stated
            .scale
            .or((is_float || stated.register.is_some()).then_some(1.0));
        let stated = remarks::apply(record, stated, notes)?;
        if stated.scale.is_none() && lacks_scale(record) {
            self.check_empty_scale(record, stated.unit, notes)?;
        }
        let known = stated
            .unit
            .and_then(|text| sense::known_unit(text, record, &stated, notes));
        let scaling = Scaling {
            scale: stated.scale.unwrap_or(1.0),
            offset: stated.offset.unwrap_or(0.0),
            unit: known.map(str::to_owned),
            unknown_unit: stated
                .unit
                .filter(|_| known.is_none())
                .map(|unit| shortened(unit, 40)),
            register: stated.register,
        };
        sense::check(record, &scaling, layout)?;
        Ok(scaling)
    }

    fn offset(
        &self,
        record: &Record,
        stated: &Stated,
        notes: &mut Notes,
    ) -> Result<Option<f64>, Fault> {
        let Some(text) = record.get(Role::Offset) else {
            return Ok(None);
        };
        let fault = |why: &str| Reason::Scale.because(format_args!("the offset `{text}` {why}"));
        let (offset, own_unit) = number::leading(text, self.decimal)?;
        if !own_unit.is_empty()
            && (unit::parse(own_unit).is_none()
                || unit::parse(own_unit) != stated.unit.and_then(unit::parse))
        {
            return Err(fault("is not a number in the unit of the value"));
        }
        let scale = stated.scale.unwrap_or(1.0);
        match offset {
            0.0 => Ok(None),
            _ if stated.offset.is_some() => Err(fault("is beside a formula that has its own")),
            20.0.. if unit::may_have_bias(unit::base(stated.unit)) => Err(fault(
                "could be added or taken off; write it with a minus if it is taken off",
            )),
            -100.0..0.0
                if self.offset_before_scale
                    && scale < 1.0
                    && own_unit.is_empty()
                    && unit::base(stated.unit) == BaseUnit::Celsius =>
            {
                Err(fault(
                    "is too small to count raw steps; write it with its unit if it is in degrees",
                ))
            }
            _ if self.offset_before_scale && own_unit.is_empty() => {
                Ok(Some(tidy(offset * scale, 0.0)))
            }
            _ => {
                notes.remark_on(
                    &record.row.place,
                    "the offset is added after scaling (--offset-before-scale changes that)",
                );
                Ok(Some(offset))
            }
        }
    }

    /// An empty scale is 1 only in a table that is in the habit of writing it so.
    fn check_empty_scale(
        &self,
        record: &Record,
        unit: Option<&str>,
        notes: &mut Notes,
    ) -> Result<(), Fault> {
        let is_whole_anyway = unit.is_some_and(unit::is_milli);
        if !is_whole_anyway && !self.leaves_one_empty {
            return Err(Reason::Scale.because(
                "it has a unit but no scale, as the other rows have; write 1 if it needs none",
            ));
        }
        notes.remark_on(&record.row.place, "no scale is given, so it is 1");
        Ok(())
    }
}
