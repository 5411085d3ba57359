//! The keys of a point that say how its bytes become a value.

use std::collections::{BTreeMap, HashSet};

use super::Table;
use super::file::{Byte, Formula, PointFile, Scalar, Type};
use super::point::{Assumed, Form};
use crate::codec::{BaseUnit, Bits, Encoding, First, Layout, Number, Raw, Scale, Unit};
use crate::source::{Place, Problem};

/// What a point inherits from its map and block.
#[derive(Clone, Copy)]
pub struct Inherited {
    pub table: Table,
    pub kind: Option<Type>,
    pub byte_order: First,
    pub byte_addressed: bool,
}

impl Inherited {
    pub fn bytes_per_address(self) -> usize {
        if self.byte_addressed {
            1
        } else {
            self.table.bytes_per_item()
        }
    }
}

/// A form without its expressions, and where in its address the first copy lies.
pub struct PlacedForm {
    pub form: Form,
    pub byte: usize,
    pub bits: Option<Bits>,
}

pub fn placed_form(
    point: &PointFile,
    inherited: Inherited,
    missing_by_type: &BTreeMap<Type, Vec<Scalar>>,
    place: &Place,
) -> Result<PlacedForm, Problem> {
    let kind = type_of(point, inherited, place)?;
    let encoding = encoding(point, kind, inherited, place)?;
    let bits = bit_field(point, &encoding, place)?;
    let byte = first_byte(point, &encoding, inherited, place)?;
    let unit = unit_of(point, kind, place)?;
    let scale = scale_of(point, unit, place)?;
    let is_text = matches!(encoding, Encoding::Text { .. });
    check_keys_agree(point, is_text, unit, place)?;
    let assume = assumed(point, is_text, unit, place)?;
    let (codes, other_codes) = codes(point, place)?;
    let of_type = missing_by_type.get(&kind).filter(|_| point.value.is_none());
    let form = Form {
        missing: markers(&point.missing, &encoding, bits, place)?,
        missing_in_type: markers(of_type.map_or(&[], Vec::as_slice), &encoding, None, place)?,
        resolution: resolution(point, unit, place)?,
        encoding,
        word_order: point.word_order,
        byte_order: point.byte_order.unwrap_or(inherited.byte_order),
        flag: match point.value {
            Some(_) => point.alarm.is_some(),
            None => kind == Type::Bool && point.bits.is_none(),
        },
        on_off: point.on_off || is_plain_bit(point, bits),
        unit,
        scale,
        valid: point.valid,
        codes,
        other_codes,
        value: None,
        padding: point.padding,
        when: None,
        factor: None,
        assume,
        simulate: Vec::new(),
        volatile: point.volatile,
    };
    Ok(PlacedForm { form, byte, bits })
}

fn is_plain_bit(point: &PointFile, bits: Option<Bits>) -> bool {
    let is_scaled = point.scale.is_some() || point.offset.is_some() || point.factor.is_some();
    bits.is_some_and(|bits| bits.count == 1) && !is_scaled && point.unit.is_none()
}

fn type_of(point: &PointFile, inherited: Inherited, place: &Place) -> Result<Type, Problem> {
    let fail = |message| Err(place.key("type").problem(message));
    let has_bits = point.bit.is_some() || point.bits.is_some();
    let kind = match point.kind.or(inherited.kind) {
        Some(kind) => kind,
        None if inherited.table.has_bits() || has_bits => Type::Bool,
        None => return fail("missing key `type`, such as \"u16\", \"i32\" or \"f32\""),
    };
    if inherited.table.has_bits() && (kind != Type::Bool || has_bits || point.byte.is_some()) {
        return fail("a coil or discrete input is one `bool` at its own address, with no `bit`");
    }
    Ok(kind)
}

fn first_byte(
    point: &PointFile,
    encoding: &Encoding,
    inherited: Inherited,
    place: &Place,
) -> Result<usize, Problem> {
    let is_lone_byte = encoding.width() == 1 && point.count.is_none();
    let byte = match point.byte {
        Some(Byte::Number(number)) => number.into(),
        Some(Byte::Half(half)) => half as usize,
        None if is_lone_byte && inherited.bytes_per_address() == 2 => 1,
        None => 0,
    };
    if inherited.table.has_registers() && byte > 1 {
        let message = "a register has only bytes 0 (\"high\") and 1 (\"low\")";
        return Err(place.key("byte").problem(message));
    }
    Ok(byte)
}

fn unit_of(point: &PointFile, kind: Type, place: &Place) -> Result<Unit, Problem> {
    let is_time = matches!(
        kind,
        Type::Time32 | Type::Time64 | Type::Datetime | Type::Duration
    );
    match &point.unit {
        Some(text) => Unit::parse(text).map_err(|why| place.key("unit").problem(why)),
        None if is_time => Ok(Unit::of(BaseUnit::Seconds)),
        None => Ok(Unit::NONE),
    }
}

fn scale_of(point: &PointFile, unit: Unit, place: &Place) -> Result<Scale, Problem> {
    let fail = |key, message| Err(place.key(key).problem(message));
    let scale = point.scale.unwrap_or(1.0);
    let offset = point.offset.unwrap_or(0.0);
    if !scale.is_normal() {
        return fail("scale", "`scale` must be a finite number other than 0");
    }
    if !offset.is_finite() {
        return fail("offset", "`offset` must be a finite number");
    }
    Ok(Scale::new(scale, offset, unit))
}

fn check_keys_agree(
    point: &PointFile,
    is_text: bool,
    unit: Unit,
    place: &Place,
) -> Result<(), Problem> {
    let fail = |key, message| Err(place.key(key).problem(message));
    if let Some([low, high]) = point.valid
        && (low.is_nan() || high.is_nan() || low > high)
    {
        return fail(
            "valid",
            "`valid` is the lowest and then the highest raw value",
        );
    }
    let is_enum = point.states.is_some() || point.equals.is_some();
    let is_scaled = point.scale.is_some() || point.offset.is_some() || unit != Unit::NONE;
    if (is_text || is_enum) && is_scaled {
        return fail(
            "scale",
            "a text or an enum takes no `scale`, `offset` or `unit`",
        );
    }
    if is_text && (is_enum || point.factor.is_some()) {
        return fail("type", "a text takes no `states`, `equals` or `factor`");
    }
    if point.on_off && (is_text || unit != Unit::NONE) {
        return fail("on_off", "`on_off` is for a number without a unit");
    }
    Ok(())
}

fn assumed(
    point: &PointFile,
    is_text: bool,
    unit: Unit,
    place: &Place,
) -> Result<Option<Assumed>, Problem> {
    match &point.assume {
        None => Ok(None),
        Some(Formula::Text(text)) if is_text => Ok(Some(Assumed::Text(text.clone()))),
        Some(Formula::Scalar(value)) if !is_text => {
            let in_base_unit = value.value() * unit.factor + unit.shift;
            Ok(Some(Assumed::Number(in_base_unit)))
        }
        Some(_) => Err(place
            .key("assume")
            .problem("`assume` is a text for a text point and a number otherwise")),
    }
}

fn encoding(
    point: &PointFile,
    kind: Type,
    inherited: Inherited,
    place: &Place,
) -> Result<Encoding, Problem> {
    if point.length.is_some() && kind != Type::String {
        return Err(place
            .key("length")
            .problem("only a `string` has a `length`; `count` repeats a point"));
    }
    if point.padding.is_some() && kind != Type::String {
        return Err(place
            .key("padding")
            .problem("only a `string` has a `padding`"));
    }
    if point.layout.is_some() && !matches!(kind, Type::Datetime | Type::Duration) {
        return Err(place
            .key("layout")
            .problem("only a `datetime` or `duration` has a `layout`"));
    }
    let time = |make: fn(&str) -> Result<Layout, String>| {
        let letters = point.layout.as_deref().unwrap_or_default();
        make(letters)
            .map(Encoding::Time)
            .map_err(|why| place.key("layout").problem(why))
    };
    let number = match kind {
        Type::Bool if inherited.table.has_bits() || point.byte.is_some() => {
            Number::Unsigned { bytes: 1 }
        }
        Type::U8 => Number::Unsigned { bytes: 1 },
        Type::I8 => Number::Signed { bytes: 1 },
        Type::U16 | Type::Bool => Number::Unsigned { bytes: 2 },
        Type::I16 => Number::Signed { bytes: 2 },
        Type::U24 if inherited.table == Table::Object => Number::Unsigned { bytes: 3 },
        Type::U24 => {
            return Err(place.key("type").problem(
                "a `u24` is for a maker's own frames; in registers, take `bits` of a `u32`",
            ));
        }
        Type::U32 | Type::Time32 => Number::Unsigned { bytes: 4 },
        Type::I32 => Number::Signed { bytes: 4 },
        Type::U64 => Number::Unsigned { bytes: 8 },
        Type::I64 | Type::Time64 => Number::Signed { bytes: 8 },
        Type::F16 => Number::F16,
        Type::F32 => Number::F32,
        Type::F64 => Number::F64,
        Type::Bcd8 => Number::Bcd { bytes: 1 },
        Type::Bcd16 => Number::Bcd { bytes: 2 },
        Type::Bcd32 => Number::Bcd { bytes: 4 },
        Type::Char => return Ok(Encoding::Text { bytes: 1 }),
        Type::Datetime => return time(Layout::calendar),
        Type::Duration => return time(Layout::duration),
        Type::String => {
            return string(point, inherited, place);
        }
    };
    Ok(Encoding::Number(number))
}

fn string(point: &PointFile, inherited: Inherited, place: &Place) -> Result<Encoding, Problem> {
    match point.length {
        Some(length) if length > 0 => Ok(Encoding::Text {
            bytes: usize::from(length) * inherited.bytes_per_address(),
        }),
        _ => Err(place
            .key("length")
            .problem("a `string` needs a `length` above 0")),
    }
}

fn bit_field(
    point: &PointFile,
    encoding: &Encoding,
    place: &Place,
) -> Result<Option<Bits>, Problem> {
    let (key, [lowest, highest]) = match (point.bit, point.bits) {
        (None, None) => return Ok(None),
        (Some(bit), None) => ("bit", [bit, bit]),
        (None, Some([a, b])) => ("bits", [a.min(b), a.max(b)]),
        (Some(_), Some(_)) => {
            return Err(place.key("bits").problem("give `bit` or `bits`, not both"));
        }
    };
    match encoding {
        Encoding::Number(Number::Signed { .. }) if lowest == highest => Err(place
            .key(key)
            .problem("a single bit has no sign; use an unsigned `type`")),
        Encoding::Number(number) if !number.is_float() => {
            let size = number.bit_count(None);
            if u32::from(highest) >= size {
                return Err(place.key(key).problem(format_args!(
                    "`{key}` {highest} is outside this {size}-bit value, whose bits are 0 to {}",
                    size - 1
                )));
            }
            Ok(Some(Bits {
                lowest,
                count: highest - lowest + 1,
            }))
        }
        _ => Err(place
            .key(key)
            .problem(format_args!("only an integer has `{key}`"))),
    }
}

/// The bit patterns of the "no reading" values, which may be written signed or unsigned.
fn markers(
    missing: &[Scalar],
    encoding: &Encoding,
    bits: Option<Bits>,
    place: &Place,
) -> Result<Vec<u64>, Problem> {
    let place = place.key("missing");
    let mut patterns = Vec::new();
    if missing.len() > 64 {
        return Err(
            place.problem("too many `missing` values; the limit is 64, and `valid` gives a range")
        );
    }
    for &marker in missing {
        let &Encoding::Number(number) = encoding else {
            return Err(place.problem("only a number has `missing` values"));
        };
        let whole = match marker {
            Scalar::Integer(value) => Some(i128::from(value)),
            Scalar::Unsigned(value) => Some(value.into()),
            other => (other.value().fract() == 0.0).then(|| other.value() as i128),
        };
        let span = 1_i128 << number.bit_count(bits);
        let pattern = whole
            .filter(|whole| (-span / 2..span).contains(whole))
            .map(|whole| whole.rem_euclid(span) as u64);
        if number.is_float() {
            patterns.push(number.pattern_of(Raw::Float(marker.value()), None));
            if marker.value() == 0.0 {
                patterns.push(number.pattern_of(Raw::Float(-0.0), None));
            } else if !matches!(marker, Scalar::Float(_)) {
                patterns.extend(pattern);
            }
            continue;
        }
        patterns.push(pattern.ok_or_else(|| {
            let value = marker.value();
            place.problem(format_args!(
                "`missing` lists raw values, before scaling, and this type cannot hold {value}"
            ))
        })?);
    }
    Ok(patterns)
}

/// The first code of each copy, and the further codes with the first that each means.
type Codes = (Vec<i64>, Vec<(i64, i64)>);

fn codes(point: &PointFile, place: &Place) -> Result<Codes, Problem> {
    let Some(by_copy) = point.codes_by_copy() else {
        return Ok(Codes::default());
    };
    let place = place.key(if point.states.is_some() {
        "states"
    } else {
        "equals"
    });
    let (mut firsts, mut others) = Codes::default();
    for codes in by_copy {
        let [first, rest @ ..] = codes else {
            return Err(place.problem("a list of codes is empty"));
        };
        firsts.push(*first);
        others.extend(rest.iter().map(|other| (*other, *first)));
    }
    // A stage of 0 is no alarm.
    if point.stages.is_some() && !firsts.contains(&0) {
        others.push((0, 0));
    }
    let mut seen: HashSet<_> = firsts.iter().collect();
    match others.iter().find(|(other, _)| !seen.insert(other)) {
        Some((twice, _)) => Err(place.problem(format_args!("the code {twice} has two meanings"))),
        None => Ok((firsts, others)),
    }
}

fn resolution(point: &PointFile, unit: Unit, place: &Place) -> Result<Option<f64>, Problem> {
    match point.resolution {
        Some(step) if !(step.is_normal() && step > 0.0) => Err(place
            .key("resolution")
            .problem("`resolution` must be a number above 0")),
        step => Ok(step.map(|step| step * unit.factor)),
    }
}
