//! Which keys go together on one line of a layout.

use crate::map::file::{PointFile, Type};
use crate::source::{Place, Problem};

const MOST_CHOICES: usize = 256;

/// Whether a line takes the next bytes on the wire. Otherwise it looks at the field before it.
pub fn is_field(point: &PointFile) -> bool {
    point.skip.is_some() || (point.kind.is_some() && point.byte.is_none())
}

pub fn check(line: &PointFile, place: &Place) -> Result<(), Problem> {
    check_keys(line, place)?;
    check_meaning(line, place)?;
    check_limits(line, place)
}

/// The keys of a line that do not go together.
fn check_keys(line: &PointFile, place: &Place) -> Result<(), Problem> {
    let fail = |key: &str, why: &str| Err(place.key(key).problem(why));
    if line.address.is_some()
        || line.reference.is_some()
        || line.size.is_some()
        || line.repeat.is_some()
    {
        return fail(
            "address",
            "in a `layout`, a point has no `address`, `size` or `repeat`",
        );
    }
    if let Some(key) = line.lines_key() {
        return fail(key, &format!("`{key}` needs `layout = \"lines\"`"));
    }
    if let Some(key) = line.field_key().filter(|_| !is_field(line)) {
        return fail(
            key,
            &format!(
                "`{key}` is for a field: a line with a `skip`, or with a `type` and no `byte`"
            ),
        );
    }
    Ok(())
}

/// A key that means nothing on its line would be ignored without a word.
fn check_meaning(line: &PointFile, place: &Place) -> Result<(), Problem> {
    let fail = |key: &str, why: &str| Err(place.key(key).problem(why));
    let has_copies = line.count.is_some() || line.each.is_some();
    let shares_bytes = line.reads_part_of_value();
    let has_value =
        line.kind.is_some() || line.scale.is_some() || line.unit.is_some() || line.when.is_some();
    if line.skip.is_some() && (!line.title().is_empty() || has_value || has_copies || shares_bytes)
    {
        return fail(
            "skip",
            "a `skip` is a line of its own, with none of a point's keys",
        );
    }
    if !is_field(line) && !shares_bytes && line.byte.is_none() {
        return fail(
            "type",
            "missing key `type`; to read the whole field before it again, write `byte = 0`",
        );
    }
    if line.secret && line.skip.is_none() {
        return fail("secret", "a `secret` is never read: write it as a `skip`");
    }
    if line.printable && line.kind != Some(Type::String) {
        return fail("printable", "only a `string` is `printable`");
    }
    if line.stride.is_some() && is_field(line) {
        return fail(
            "stride",
            "for values that lie apart, `skip` their records and give the point a `byte`",
        );
    }
    let is_text = line.kind == Some(Type::String);
    let is_countable = line.skip.is_some() || (is_text != has_copies && !shares_bytes);
    if line.counted_by.is_some() && !is_countable {
        return fail(
            "counted_by",
            "`counted_by` is for a `skip`, one `string`, or whole numbers with a `count` or `each`",
        );
    }
    let is_plain = line.kind == Some(Type::U16) && !has_copies && line.byte_order.is_none();
    if line.data_length && !is_plain {
        return fail("data_length", "a `data_length` is one `u16`");
    }
    Ok(())
}

fn check_limits(line: &PointFile, place: &Place) -> Result<(), Problem> {
    let fail = |key: &str, why: &str| Err(place.key(key).problem(why));
    if line.holds.is_some() && (line.skip != Some(1) || line.secret) {
        return fail("holds", "write a `holds` with `skip = 1`, and no `secret`");
    }
    let (key, is_sound) = match (&line.one_of, line.within) {
        (None, None) => return Ok(()),
        (Some(choices), None) => ("one_of", (1..=MOST_CHOICES).contains(&choices.len())),
        (None, Some([least, most])) => ("within", least <= most),
        (Some(_), Some(_)) => return fail("within", "give `one_of` or `within`, not both"),
    };
    if !matches!(line.kind, Some(Type::U8 | Type::U16)) || line.data_length {
        return fail(
            key,
            &format!("`{key}` is for a `u8` or a `u16` on the wire"),
        );
    }
    if !is_sound {
        let why = format!(
            "`one_of` lists 1 to {MOST_CHOICES} numbers, and `within` the least and then the most"
        );
        return fail(key, &why);
    }
    Ok(())
}
