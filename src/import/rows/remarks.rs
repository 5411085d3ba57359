//! What a row's remarks add to the scale, offset and unit of its columns. They must never disagree.

use super::record::Record;
use crate::codec::{BaseUnit, tidy};
use crate::import::notes::{Fault, Notes, Reason};
use crate::import::spelling::number::{are_close, is_power_of_ten};
use crate::import::spelling::remark::Claim;
use crate::import::spelling::unit;

/// No device takes off more degrees than kelvins need.
const MOST_DEGREES_OF_BIAS: f64 = 300.0;

/// What is known so far.
#[derive(Default)]
pub struct Stated<'a> {
    pub scale: Option<f64>,
    pub offset: Option<f64>,
    pub unit: Option<&'a str>,
    pub register: Option<String>,
}

pub fn apply<'a>(
    record: &Record<'a>,
    mut stated: Stated<'a>,
    notes: &mut Notes,
) -> Result<Stated<'a>, Fault> {
    let before = (stated.scale.unwrap_or(1.0), stated.offset);
    if stated.unit.is_none() {
        stated.unit = record.remarked_unit();
        if stated.unit.is_some() {
            notes.remark_on(&record.row.place, "the unit is taken from a remark");
        }
        if record
            .claims
            .iter()
            .any(|claim| matches!(claim, Claim::Step(_, unit) if stated.per(*unit).is_none()))
        {
            return Err(Reason::Scale.because("its remarks give steps in two units"));
        }
    }
    // The surest first, so that the others are checked against them.
    let mut claims: Vec<&Claim> = record.claims.iter().collect();
    claims.retain(|claim| !(matches!(claim, Claim::PossibleBias(_)) && record.has_signed_type()));
    claims.sort_by_key(|claim| match claim {
        Claim::Formula(..) | Claim::Step(..) => 0,
        Claim::Factor(_) => 1,
        Claim::Bias(..) => 2,
        _ => 3,
    });
    for claim in claims {
        stated.take(claim)?;
    }
    if before != (stated.scale.unwrap_or(1.0), stated.offset) {
        notes.remark_on(
            &record.row.place,
            "the scale or the offset is taken from a remark",
        );
    }
    Ok(stated)
}

fn disagrees(what: &str) -> Fault {
    Reason::Contradiction.because(format_args!(
        "a remark gives another {what} than the rest of the row"
    ))
}

/// Fills an empty `slot`, or checks a full one.
fn agree(slot: &mut Option<f64>, value: f64, what: &str) -> Result<(), Fault> {
    let value = tidy(value, 0.0);
    if are_close(*slot.get_or_insert(value), value) {
        Ok(())
    } else {
        Err(disagrees(what))
    }
}

impl Stated<'_> {
    /// How many of the row's unit make one of a remark's. `None` if the remark is about another quantity.
    fn per(&self, remarked: Option<&str>) -> Option<f64> {
        match (
            self.unit.and_then(unit::parse),
            remarked.and_then(unit::parse),
        ) {
            (Some(own), Some(remarked)) => (own.base == remarked.base
                && own.shift == remarked.shift)
                .then_some(remarked.factor / own.factor),
            _ => Some(1.0),
        }
    }

    fn take(&mut self, claim: &Claim) -> Result<(), Fault> {
        match *claim {
            Claim::Unclear(what) => Err(Reason::Scale.because(format_args!(
                "a remark speaks of {what}, which is not understood"
            ))),
            Claim::Step(step, unit) => self
                .per(unit)
                .map_or(Ok(()), |per| self.take_scale(step * per)),
            Claim::Formula(linear, unit) => {
                let linear = linear.times(self.per(unit).ok_or_else(|| disagrees("unit"))?);
                self.take_scale(linear.scale)?;
                if linear.offset == 0.0 {
                    Ok(())
                } else {
                    agree(&mut self.offset, linear.offset, "offset")
                }
            }
            Claim::Factor(factor) => self.take_factor(factor),
            Claim::Bias(amount, unit) => self.take_bias(amount, unit),
            Claim::PossibleBias(amount)
                if self.offset.is_none() && unit::may_have_bias(unit::base(self.unit)) =>
            {
                Err(Reason::Scale
                    .because(format_args!("the {amount} in a remark could be an offset")))
            }
            Claim::Unit(unit)
                if unit::base(Some(unit)) == unit::base(self.unit)
                    && self.per(Some(unit)).is_none()
                    && self.offset.is_none() =>
            {
                Err(disagrees("unit"))
            }
            Claim::Example { raw, value, unit } => self
                .per(unit)
                .map_or(Ok(()), |per| self.take_example(raw, value * per)),
            Claim::Unit(unit)
                if self.scale.is_none_or(|scale| scale == 1.0)
                    && self.per(Some(unit)).is_some_and(|per| per != 1.0) =>
            {
                Err(disagrees("unit"))
            }
            _ => Ok(()),
        }
    }

    /// A negative scale turns the sign round, of which a remark on the size of a step says nothing.
    fn take_scale(&mut self, scale: f64) -> Result<(), Fault> {
        let sign = self.scale.map_or(1.0, |own| own.signum() * scale.signum());
        agree(&mut self.scale, scale * sign, "scale")
    }

    fn take_factor(&mut self, factor: f64) -> Result<(), Fault> {
        match self.scale {
            Some(scale) if are_close(scale.abs(), factor) => Ok(()),
            None if !self.unit.is_some_and(unit::is_counted_in_fractions) || factor < 10.0 => {
                Err(Reason::Scale.because(format_args!(
                    "the {factor} in a remark could multiply or divide"
                )))
            }
            _ => self.take_scale(1.0 / factor),
        }
    }

    fn take_bias(&mut self, amount: f64, remarked: Option<&str>) -> Result<(), Fault> {
        let scale = self.scale.unwrap_or(1.0);
        let in_units = amount * self.per(remarked).ok_or_else(|| disagrees("unit"))?;
        let could_be_units = in_units < scale.abs() * 65_536.0
            && (unit::base(self.unit) != BaseUnit::Celsius || in_units <= MOST_DEGREES_OF_BIAS);
        if self.offset.is_none() && !unit::may_have_bias(unit::base(self.unit)) {
            return Err(Reason::Scale.because(format_args!(
                "the offset of {amount} in a remark could be added or taken off"
            )));
        }
        let bias = match self.offset {
            Some(offset) if are_close(-offset, amount * scale) => return Ok(()),
            Some(_) => in_units,
            None if remarked.is_some() || scale == 1.0 => in_units,
            None if !could_be_units => amount * scale,
            None => {
                return Err(Reason::Scale.because(format_args!(
                    "the offset of {amount} in a remark could count raw steps or whole units"
                )));
            }
        };
        agree(&mut self.offset, -bias, "offset")
    }

    fn take_example(&mut self, raw: f64, value: f64) -> Result<(), Fault> {
        let offset = self.offset.unwrap_or(0.0);
        if self.scale.is_none() && offset == 0.0 && is_power_of_ten(value / raw) {
            return self.take_scale(value / raw);
        }
        let scale = self.scale.unwrap_or(1.0);
        if self.register.is_none() && (raw * scale + offset - value).abs() > scale.abs() / 2.0 {
            return Err(Reason::Contradiction.because(format_args!(
                "by its example {raw} is {value}, which its scale and offset do not give"
            )));
        }
        Ok(())
    }
}
