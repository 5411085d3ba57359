//! A block's lines to [`Fields`], giving each point its byte in the object on the way.

use super::walk::MOST_FIELDS;
use super::{Content, Count, Field, Fields, Group};
use crate::codec::First;
use crate::map::file::{Byte, LayoutKind, PointFile, Type};
use crate::map::frame::MAX_DATA_BYTES;
use crate::source::{Place, Problem};

/// The `counted_by` that names no field.
const REST: &str = "rest";

pub struct Builder {
    kind: LayoutKind,
    byte_order: First,
    groups: Vec<Group>,
    /// The last field's, for the points that look at it.
    last_type: Option<Type>,
    /// The room that the fields so far take in the object.
    size: usize,
}

/// Whether a line takes the next bytes on the wire. Otherwise it looks at the field before it.
fn is_field(point: &PointFile) -> bool {
    point.skip.is_some() || (point.kind.is_some() && point.byte.is_none())
}

fn is_plain_byte(line: &PointFile) -> bool {
    let is_whole = line.bit.is_none() && line.bits.is_none();
    let is_single = line.count.is_none() && line.each.is_none();
    let is_unscaled = line.scale.is_none() && line.offset.is_none() && line.factor.is_none();
    line.kind == Some(Type::U8) && is_whole && is_single && is_unscaled
}

impl Builder {
    pub fn new(kind: LayoutKind, byte_order: First) -> Self {
        Self {
            kind,
            byte_order,
            groups: Vec::new(),
            last_type: None,
            size: 0,
        }
    }

    /// Starts a line. Gives its point with a `type` and its `byte` in the object, or `None` for a `skip`.
    pub fn begin(&mut self, line: &PointFile, place: &Place) -> Result<Option<PointFile>, Problem> {
        check_keys(line, place)?;
        check_meaning(line, place)?;
        let start = if is_field(line) {
            self.open_group(line, place)?;
            self.size
        } else {
            self.start_in_last_field(line, place)?
        };
        if let Some(bytes) = line.skip {
            self.add_field(line, 1, bytes.into(), place)?;
            return Ok(None);
        }
        Ok(Some(PointFile {
            byte: Some(Byte::Number(start.try_into().unwrap_or(u16::MAX))),
            kind: line.kind.or(self.last_type),
            ..line.clone()
        }))
    }

    /// Ends a line whose values are each `width` bytes long, and reach to byte `end` of the object.
    pub fn end(
        &mut self,
        line: &PointFile,
        width: usize,
        end: usize,
        place: &Place,
    ) -> Result<(), Problem> {
        if !is_field(line) {
            if end > self.size {
                return Err(place.problem(
                    "with no `type`, or with a `byte`, a point is in the field before it; this one runs past its end",
                ));
            }
            return Ok(());
        }
        let is_text = line.kind == Some(Type::String);
        let is_counted = line.counted_by.is_some();
        let item_bytes = if is_text && is_counted { 1 } else { width };
        let bytes = end.saturating_sub(self.size);
        self.add_field(line, item_bytes, bytes / item_bytes, place)
    }

    pub fn finish(self) -> Fields {
        Fields {
            groups: self.groups,
        }
    }

    fn open_group(&mut self, line: &PointFile, place: &Place) -> Result<(), Problem> {
        let fail = |key: &str, why: &str| Err(place.key(key).problem(why));
        let is_tagged = self.kind == LayoutKind::Tagged;
        if is_tagged && (line.optional || line.counted_by.as_deref() == Some(REST)) {
            return fail(
                if line.optional {
                    "optional"
                } else {
                    "counted_by"
                },
                "tagged fields come in any order, so none is `optional` or takes the \"rest\"",
            );
        }
        match line.tag {
            Some(_) if !is_tagged => return fail("tag", "a `tag` needs `layout = \"tagged\"`"),
            Some(_) if self.groups.iter().any(|group| group.tag == line.tag) => {
                return fail("tag", "this `tag` is listed twice");
            }
            None if !self.groups.is_empty() => return Ok(()),
            None if is_tagged => return fail("tag", "the first field needs a `tag`"),
            _ => {}
        }
        self.groups.push(Group {
            tag: line.tag,
            fields: Vec::new(),
        });
        Ok(())
    }

    /// A skipped field gets room in the object only now that a point looks at it.
    fn start_in_last_field(&mut self, line: &PointFile, place: &Place) -> Result<usize, Problem> {
        let fields = self.groups.last_mut().map(|group| &mut group.fields);
        let Some(field) = fields.and_then(|fields| fields.last_mut()) else {
            return Err(place.problem(
                "the first line of a `layout` needs a `type` and no `byte`, or a `skip`",
            ));
        };
        if field.content == Content::Secret {
            return Err(place.problem("a point cannot look at a `secret`"));
        }
        let start = *field.place.get_or_insert(self.size);
        self.size = start + field.most_bytes();
        Ok(start
            + match line.byte {
                Some(Byte::Number(byte)) => byte.into(),
                Some(Byte::Half(half)) => half as usize,
                None => 0,
            })
    }

    fn add_field(
        &mut self,
        line: &PointFile,
        item_bytes: usize,
        most_items: usize,
        place: &Place,
    ) -> Result<(), Problem> {
        let field = Field {
            id_as_counter: is_plain_byte(line)
                .then(|| line.id.as_deref().unwrap_or(line.title()).into()),
            place: line.skip.is_none().then_some(self.size),
            item_bytes,
            most_items,
            count: self.count(line, place)?,
            content: self.content(line),
            is_optional: line.optional || self.fields().last().is_some_and(|last| last.is_optional),
        };
        if !(1..=MAX_DATA_BYTES).contains(&field.most_bytes()) {
            return Err(place.problem(format_args!(
                "with its `count`, a field has 1 to {MAX_DATA_BYTES} bytes"
            )));
        }
        if field.is_optional && field.content == Content::Secret {
            return Err(place.problem("a `secret` cannot be `optional`, or follow a field that is"));
        }
        if self.fields().len() == MOST_FIELDS {
            return Err(place.problem(format_args!("too many fields; the limit is {MOST_FIELDS}")));
        }
        if self
            .fields()
            .last()
            .is_some_and(|last| last.count == Count::Rest)
        {
            return Err(place.problem("no field can follow one that takes the \"rest\""));
        }
        if field.place.is_some() {
            self.size += field.most_bytes();
        }
        self.last_type = line.kind;
        if let Some(group) = self.groups.last_mut() {
            group.fields.push(field);
        }
        Ok(())
    }

    /// Those of the last group.
    fn fields(&self) -> &[Field] {
        self.groups.last().map_or(&[], |group| &group.fields)
    }

    fn count(&self, line: &PointFile, place: &Place) -> Result<Count, Problem> {
        let name = match line.counted_by.as_deref() {
            None => return Ok(Count::Fixed),
            Some(REST) => return Ok(Count::Rest),
            Some(name) => name,
        };
        let is_counter = |field: &Field| field.id_as_counter.as_deref() == Some(name);
        let counter = self.fields().iter().rposition(is_counter);
        counter.map(Count::ByField).ok_or_else(|| {
            place.key("counted_by").problem(format_args!(
                "`counted_by` is \"{REST}\", or the id of an earlier `u8` with no `bits`, `scale` or `offset`, and no `tag` between"
            ))
        })
    }

    fn content(&self, line: &PointFile) -> Content {
        if line.secret {
            Content::Secret
        } else if line.printable {
            Content::Printable
        } else if line.data_length {
            Content::DataLength(self.byte_order)
        } else {
            Content::Any
        }
    }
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
