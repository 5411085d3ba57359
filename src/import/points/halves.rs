//! Rows that are the high or the low part of something: two registers become one value, and a byte finds its place.

use crate::codec::First;
use crate::import::notes::{Notes, Reason};
use crate::import::rows::{Entry, Layout, Scaling};
use crate::import::spelling::kind::Class;
use crate::import::spelling::number::are_close;
use crate::import::spelling::order::Order;
use crate::import::spelling::part::{self, Part, Size};
use crate::import::spelling::words::mentions;

/// `entries` are sorted by table and address.
pub fn join<'a>(entries: Vec<Entry<'a>>, notes: &mut Notes) -> Vec<Entry<'a>> {
    let mut joined = Vec::new();
    let mut entries = entries.into_iter().peekable();
    while let Some(mut entry) = entries.next() {
        let outcome = match entries.next_if(|next| are_halves(&entry, next)) {
            Some(second) => join_pair(&mut entry, second, notes),
            None => match entries.next_if(|next| are_twins(&entry, next)) {
                Some(twin) => {
                    entry.rows.extend(twin.rows);
                    Err("two rows of one name could be one value of 32 bits, or two of 16")
                }
                None => place_part(&mut entry),
            },
        };
        match outcome {
            Ok(()) => joined.push(entry),
            Err(why) => entry.leave_out(Reason::Type, why, notes),
        }
    }
    joined
}

/// The part that an entry is, as surely as any of its texts says. The name decides between two.
fn part_of(entry: &Entry) -> Option<Part> {
    let named = part::parts(entry.label.unwrap_or_default());
    let first = *named.first().or(entry.parts.first())?;
    let is_disputed = named
        .iter()
        .chain(entry.parts.iter().filter(|_| named.is_empty()))
        .any(|part| part.side != first.side);
    let surest = entry
        .parts
        .iter()
        .filter(|part| part.side == first.side)
        .max_by_key(|part| part.size);
    surest.copied().filter(|_| !is_disputed)
}

fn could_be_half(entry: &Entry) -> bool {
    let layout = entry.layout;
    // Some tables give each half the type of the whole.
    layout.is_register()
        || (layout.bytes == 4
            && layout.copies == 1
            && layout.bits.is_none()
            && layout.class != Class::Text)
}

fn are_halves(first: &Entry, second: &Entry) -> bool {
    let are_neighbours =
        first.table == second.table && u32::from(first.address) + 1 == u32::from(second.address);
    let (Some(a), Some(b)) = (part_of(first).filter(|_| are_neighbours), part_of(second)) else {
        return false;
    };
    let have_one_stem = |a: Option<&str>, b: Option<&str>| {
        a.zip(b)
            .is_some_and(|(a, b)| part::stem(a).replace(' ', "") == part::stem(b).replace(' ', ""))
    };
    let are_described_alike = first.description != second.description
        && have_one_stem(first.description, second.description)
        && a.size.min(b.size) == Size::Word
        && first
            .description
            .is_some_and(|text| !part::stem(text).is_empty());
    let is_limit = first.label.is_some_and(|label| {
        mentions(label, "alarm* warn* limit* threshold* protect* grenz* 告警")
    });
    let are_limits = a.size.max(b.size) <= Size::Letter
        && (is_limit || (first.is_writable && !first.scaling.needs_two_registers_often()));
    a.side != b.side
        && could_be_half(first)
        && could_be_half(second)
        && (have_one_stem(first.label, second.label) || are_described_alike)
        && !are_limits
}

/// Halves that do not say which is which.
fn are_twins(first: &Entry, second: &Entry) -> bool {
    // "Word 0" and "word 1" number the halves, but "Energy 1" and "Energy 2" are two meters.
    let key = |entry: &Entry| match entry.label {
        Some(label) if mentions(label, "word word0 word1 word2 part") || label.contains("/2") => {
            Some(label.replace(char::is_numeric, ""))
        }
        label => label.map(|label| format!("{label}{}", entry.description.unwrap_or_default())),
    };
    let are_alike = first.table == second.table && key(first) == key(second);
    let are_registers = first.layout.is_register()
        && second.layout.is_register()
        && first.end() == u32::from(second.address);
    are_alike && are_registers && first.label.is_some() && first.scaling.needs_two_registers_often()
}

fn join_pair<'a>(
    first: &mut Entry<'a>,
    second: Entry<'a>,
    notes: &mut Notes,
) -> Result<(), &'static str> {
    first.rows.extend(&second.rows);
    let surest = [part_of(first), part_of(&second)]
        .into_iter()
        .flatten()
        .map(|part| part.size)
        .max();
    let side = part_of(first).map_or(First::High, |part| part.side);
    let (high, low) = if side == First::High {
        (&*first, &second)
    } else {
        (&second, &*first)
    };
    let scaling = common_scaling(&high.scaling, &low.scaling)
        .ok_or("the two halves of its value differ in scale or unit")?;
    if !is_surely_one_value(surest, &scaling, high, low) {
        return Err(
            "its high and its low row could be one value of 32 bits, or a highest and a lowest",
        );
    }
    let class = if low.layout.class == Class::Float {
        Class::Float
    } else {
        high.layout.class
    };
    let signed = high.layout.signed || low.layout.signed;
    first.layout = Layout {
        signed,
        ..Layout::single(class, 4)
    };
    first.scaling = scaling;
    first.order = Some(Order::of_words(side));
    first.positive = first.positive.or(second.positive);
    first.parts.clear();
    notes.remark_on(
        first.place(),
        "a high and a low row are joined into one value of 32 bits",
    );
    Ok(())
}

fn is_surely_one_value(surest: Option<Size>, scaling: &Scaling, high: &Entry, low: &Entry) -> bool {
    let has_one_unit = high.scaling.has_unit() != low.scaling.has_unit();
    match surest {
        Some(Size::Word | Size::Byte) => true,
        _ if scaling.needs_two_registers_often() || high.layout.bytes == 4 || has_one_unit => true,
        size => size == Some(Size::Letter) && scaling.unit.is_none(),
    }
}

/// One half may leave its scale and unit empty, and the high one may have its weight in its scale.
fn common_scaling(high: &Scaling, low: &Scaling) -> Option<Scaling> {
    let weighted = Scaling {
        scale: low.scale,
        ..high.clone()
    };
    match (high, low) {
        (only, &Scaling::NONE) | (&Scaling::NONE, only) => Some(only.clone()),
        _ if high == low || (weighted == *low && are_close(high.scale, low.scale * 65_536.0)) => {
            Some(low.clone())
        }
        _ => None,
    }
}

/// For an entry with no other half.
fn place_part(entry: &mut Entry) -> Result<(), &'static str> {
    let layout = entry.layout;
    let is_whole = layout.bits.is_some() || layout.bytes > 2 || layout.class != Class::Integer;
    let Some(surest) = entry
        .parts
        .iter()
        .map(|part| part.size)
        .max()
        .filter(|_| !is_whole)
    else {
        return Ok(());
    };
    match (surest, part_of(entry)) {
        (Size::Byte, Some(Part { side, .. })) if layout.bytes == 1 => {
            entry.layout.bits = Some(if side == First::High {
                Layout::HIGH_BYTE
            } else {
                Layout::LOW_BYTE
            });
            Ok(())
        }
        (Size::Byte, _) => {
            Err("it speaks of a high or a low byte; give each value a row, with its bits")
        }
        (Size::Letter, _) if !entry.scaling.needs_two_registers_often() => Ok(()),
        (Size::Word | Size::Letter, _) => {
            Err("it is half of a value, and no row beside it is the other half")
        }
        (Size::Unstated, _) => Ok(()),
    }
}
