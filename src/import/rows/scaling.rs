//! A row's scale, offset and unit, from whichever columns hold them.

use super::entry::{Layout, Scaling};
use super::record::Record;
use super::remarks::{self, Stated};
use super::sense;
use crate::codec::{BaseUnit, tidy};
use crate::import::notes::{Fault, Notes, Reason, shortened};
use crate::import::options::Options;
use crate::import::spelling::formula::Linear;
use crate::import::spelling::heading::Role;
use crate::import::spelling::kind::Class;
use crate::import::spelling::number::{self, Factor, are_close};
use crate::import::spelling::scale::{self, ScaleCell};
use crate::import::spelling::unit::{self, UnitCell};
use crate::source::DecimalMark;

const SCALE_ROLES: [Role; 5] = [
    Role::Scale,
    Role::Resolution,
    Role::Divisor,
    Role::Exponent,
    Role::Decimals,
];

pub struct ScalingRules {
    decimal: DecimalMark,
    offset_before_scale: bool,
    /// An empty cell is the table's way of writing a scale of 1, and no omission.
    leaves_one_empty: bool,
}

fn scale_text<'a>(record: &Record<'a>) -> Option<&'a str> {
    SCALE_ROLES.iter().find_map(|&role| record.get(role))
}

fn lacks_scale(record: &Record) -> bool {
    let unit = record.unit_cell();
    let has_column = SCALE_ROLES
        .iter()
        .any(|&role| record.columns.position(role).is_some());
    has_column && scale_text(record).is_none() && unit.is_known() && unit.step.is_none()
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
            record.unit_cell().is_known() && scale_text(record).and_then(number::plain) == Some(1.0)
        };
        let names_registers = records
            .iter()
            .filter_map(scale_text)
            .any(scale::is_scale_register);
        let unscaled_rows = records.iter().filter(|record| lacks_scale(record)).count();
        Self {
            decimal: options
                .decimal
                .unwrap_or_else(|| DecimalMark::seen_in(cells)),
            offset_before_scale: options.offset_before_scale,
            leaves_one_empty: names_registers
                || unscaled_rows
                    > records
                        .iter()
                        .filter(|record| has_one(record))
                        .count()
                        .max(1),
        }
    }

    pub fn of(&self, record: &Record, layout: Layout, notes: &mut Notes) -> Result<Scaling, Fault> {
        let is_float = layout.class == Class::Float;
        let mut stated = self.in_columns(record, is_float, notes)?;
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

    fn in_columns<'a>(
        &self,
        record: &Record<'a>,
        is_float: bool,
        notes: &mut Notes,
    ) -> Result<Stated<'a>, Fault> {
        let cell = record.unit.map_or(Ok(UnitCell::EMPTY), |text| {
            UnitCell::parse(text, self.decimal)
        })?;
        // A bare number beside a column of scales is only shown with the value.
        let cell = match cell {
            UnitCell {
                step: Some(_),
                unit: None,
            } if record.get(Role::Scale).is_some() => UnitCell {
                step: None,
                unit: record.unit,
            },
            cell => cell,
        };
        let mut stated = Stated {
            unit: cell.unit,
            ..Stated::default()
        };
        for role in SCALE_ROLES.into_iter().chain([Role::Formula]) {
            let Some(text) = record.get(role) else {
                continue;
            };
            let linear = self.scale_cell(record, text, role, &mut stated)?;
            let is_precision = is_float && matches!(role, Role::Resolution | Role::Decimals);
            let Some(linear) = linear.filter(|_| !is_precision) else {
                continue;
            };
            if role == Role::Formula
                && linear != Linear::RAW
                && stated.scale.is_some_and(|scale| scale != 1.0)
            {
                return Err(Reason::Scale.because("it has both a scale and a formula"));
            }
            stated.scale = Some(stated.scale.unwrap_or(1.0) * linear.scale);
            stated.offset = (linear.offset != 0.0)
                .then(|| tidy(linear.offset, 0.0))
                .or(stated.offset);
        }
        match (
            cell.step.filter(|&step| step != 1.0),
            stated.scale.filter(|&scale| scale != 1.0),
        ) {
            (Some(step), Some(scale)) if !are_close(step, scale) => {
                return Err(Reason::Contradiction.because(format_args!(
                    "its scale is {scale}, but its unit has a scale of its own, {step}"
                )));
            }
            (Some(_), Some(_)) => notes.remark_on(
                &record.row.place,
                "the unit repeats the scale, which is applied once",
            ),
            (step, _) => stated.scale = step.or(stated.scale).or(cell.step),
        }
        Ok(stated)
    }

    /// What one cell does to the raw value. A unit or a register that it names goes into `stated`.
    fn scale_cell<'a>(
        &self,
        record: &Record,
        text: &'a str,
        role: Role,
        stated: &mut Stated<'a>,
    ) -> Result<Option<Linear>, Fault> {
        if role == Role::Decimals && number::plain(text).is_none() {
            return match scale::decimals(text) {
                None if unit::base(stated.unit) != BaseUnit::None
                    && unit::base(stated.unit) != BaseUnit::Seconds =>
                {
                    Err(Reason::Scale.because(format_args!(
                        "the format `{text}` does not say how many decimals it has"
                    )))
                }
                decimals => Ok(Some(Linear::scaled(number::raised(
                    10.0,
                    -(decimals.unwrap_or(0) as i32),
                )))),
            };
        }
        let (linear, unit) = match ScaleCell::parse(text, self.decimal)? {
            ScaleCell::Number(factor) => (Some(Linear::scaled(by_role(factor, role, text)?)), None),
            // With no unit beside it, `10%` may be a spreadsheet's way to show 0.1.
            ScaleCell::Formula(_, Some("%"))
                if role != Role::Resolution
                    && text.starts_with(char::is_numeric)
                    && stated.unit != Some("%")
                    && (record.columns.position(Role::Unit).is_some() || !text.contains(' ')) =>
            {
                return Err(Reason::Scale.because(format_args!(
                    "`{text}` could be a share or a step in percent"
                )));
            }
            ScaleCell::Formula(linear, unit) => (Some(linear), unit),
            ScaleCell::Unit(unit) => (Some(Linear::RAW), Some(unit)),
            ScaleCell::Register(name) => {
                stated.register = Some(name);
                (None, None)
            }
        };
        if unit.is_some()
            && stated.unit.is_some()
            && unit != stated.unit
            && (unit::base(unit) != unit::base(stated.unit) || unit::base(unit) == BaseUnit::None)
        {
            return Err(Reason::Contradiction
                .because(format_args!("`{text}` is not in the unit of the value")));
        }
        stated.unit = unit.or(stated.unit);
        Ok(linear)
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

fn by_role(factor: Factor, role: Role, text: &str) -> Result<f64, Fault> {
    let number = factor.value;
    Ok(match role {
        _ if factor.is_fraction => number,
        Role::Divisor => 1.0 / number,
        Role::Exponent | Role::Decimals if number.fract() != 0.0 => {
            return Err(Reason::Scale.because(format_args!(
                "the {} `{text}` is not a whole number",
                role.name()
            )));
        }
        Role::Exponent => number::raised(10.0, number as i32),
        Role::Decimals => number::raised(10.0, -number as i32),
        _ => number,
    })
}
