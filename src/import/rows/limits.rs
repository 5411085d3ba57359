//! A row's range and its talk of negative values: they settle a sign that is not stated, and check the rest.

use super::entry::{Layout, Scaling};
use super::layout::Sign;
use super::record::Record;
use crate::codec::{BaseUnit, Unit, tidy};
use crate::import::notes::{Fault, Notes, Reason};
use crate::import::spelling::heading::Role;
use crate::import::spelling::kind::Class;
use crate::import::spelling::number::{self, is_power_of_ten};
use crate::import::spelling::range::Range;
use crate::import::spelling::remark::Claim;
use crate::import::spelling::unit;
use crate::source::DecimalMark;

/// Tables often write 65536 for 65535, or round the ends of a range.
const SLACK: f64 = 1.001;

pub fn settle(
    record: &Record,
    layout: &mut Layout,
    sign: Sign,
    scaling: &Scaling,
    notes: &mut Notes,
) -> Result<(), Fault> {
    let is_one_bit = layout.bits.is_some_and(|(low, high)| low == high);
    if !matches!(layout.class, Class::Integer | Class::Exponent) || is_one_bit {
        return Ok(());
    }
    let ranges = ranges(record, scaling);
    layout.signed = is_signed(record, sign, scaling, &ranges, notes)?;
    let is_half = record.is_half();
    let mut faults = ranges
        .iter()
        .map(|&range| range_fault(range, *layout, scaling));
    match faults.clone().next().flatten() {
        Some(why)
            if faults.all(|fault| fault.is_some()) && !is_half && scaling.register.is_none() =>
        {
            Err(Reason::Contradiction.because(why))
        }
        _ => Ok(()),
    }
}

/// Its range, once for each way of reading a number such as `32.767`.
fn ranges(record: &Record, scaling: &Scaling) -> Vec<Range> {
    // A value in millivolts may have its range in volts.
    let own_unit = scaling.unit.as_deref().and_then(unit::parse);
    let last_word = record
        .get(Role::Range)
        .and_then(|text| text.rsplit(|c: char| c.is_ascii_digit()).next());
    let units = own_unit
        .zip(last_word.and_then(unit::parse))
        .filter(|(own, of_range)| own.base == of_range.base);
    let per = units.map_or(1.0, |(own, of_range)| of_range.factor / own.factor);
    let read = |decimal| {
        let end = |role| {
            number::leading(record.get(role)?, decimal)
                .ok()
                .map(|(end, _)| end)
        };
        let by_ends = || match (end(Role::Min), end(Role::Max)) {
            (None, None) => None,
            (least, most) => Some(Range::between(least.unwrap_or(0.0), most.unwrap_or(0.0))),
        };
        record
            .get(Role::Range)
            .and_then(|text| Range::parse(text, decimal))
            .or_else(by_ends)
    };
    [DecimalMark::Point, DecimalMark::Comma]
        .into_iter()
        .filter_map(read)
        .map(|range| Range::between(tidy(range.least * per, 0.0), tidy(range.most * per, 0.0)))
        .collect()
}

fn is_signed(
    record: &Record,
    sign: Sign,
    scaling: &Scaling,
    ranges: &[Range],
    notes: &mut Notes,
) -> Result<bool, Fault> {
    let is_negative_without_sign = scaling.offset < 0.0 || scaling.scale < 0.0;
    let is_remarked = record.claims.contains(&Claim::Signed) && !is_negative_without_sign;
    let goes_below_zero = ranges.iter().any(|range| range.least < 0.0) && !is_negative_without_sign;
    let is_ranged_so = record.claims.contains(&Claim::GoesBelowZero)
        && !is_negative_without_sign
        && !goes_below_zero;
    if is_ranged_so
        && sign != Sign::Stated(true)
        && (sign == Sign::Stated(false) || !ranges.is_empty())
    {
        return Err(Reason::Contradiction
            .because("a remark's range goes below 0, but it has no sign and no offset"));
    }
    let goes_below_zero = goes_below_zero || is_ranged_so;
    let (signed, remark) = match sign {
        Sign::Stated(false) if is_remarked => {
            return Err(Reason::Contradiction
                .because("a remark speaks of negative values, but its type is unsigned"));
        }
        Sign::Stated(signed) => return Ok(signed),
        _ if is_remarked => (
            true,
            "no sign is stated, but a remark speaks of negative values, so the value is signed",
        ),
        _ if goes_below_zero => (
            true,
            "no sign is stated, but the range goes below 0, so the value is signed",
        ),
        _ if sign == Sign::UnsignedByFlag || is_negative_without_sign => return Ok(false),
        _ => (
            false,
            "no type or sign is stated, so the value is unsigned and a negative one would read too high (--type \
             changes that)",
        ),
    };
    notes.remark_on(&record.row.place, remark);
    Ok(signed)
}

/// A range may be of raw counts or of values, and must fit the type as one or the other.
fn range_fault(range: Range, layout: Layout, scaling: &Scaling) -> Option<&'static str> {
    let bits = layout
        .bits
        .map_or(layout.bytes * 8, |(low, high)| high - low + 1);
    let values = 2_f64.powi(bits as i32);
    let (least, most) = if layout.signed {
        (-values / 2.0, values / 2.0)
    } else {
        (0.0, values)
    };
    let fits = |raw: Range| raw.least >= least * SLACK - 0.5 && raw.most <= most * SLACK;
    let unscaled = |value: f64| (value - scaling.offset) / scaling.scale;
    let counts = Range::between(unscaled(range.least), unscaled(range.most));
    let is_finer = [counts.least, counts.most]
        .iter()
        .any(|count| (count - count.round()).abs() > 1e-3);
    let is_unscaled = scaling.scale == 1.0 && scaling.offset == 0.0;
    let is_far_too_high = match scaling
        .unit
        .as_deref()
        .and_then(unit::parse)
        .filter(|_| is_unscaled)
    {
        Some(Unit {
            base: BaseUnit::Ratio,
            factor: 0.01,
            ..
        }) => range.most >= 1000.0 && is_power_of_ten(range.most),
        Some(Unit {
            base: BaseUnit::Celsius,
            shift: 0.0,
            ..
        }) => (500.0..=20_000.0).contains(&range.most),
        _ => false,
    };
    if !fits(counts) && (range.has_fractions() || !fits(range)) {
        Some("its range does not fit its type and scale")
    } else if range.has_fractions() && is_finer && is_power_of_ten(scaling.scale) {
        Some("its range is finer than its scale")
    } else if is_far_too_high {
        Some("its range goes far past 100, so a scale is missing")
    } else {
        None
    }
}
