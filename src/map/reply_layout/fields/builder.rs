//! A block's lines to [`Fields`], giving each point its byte in the object on the way.

use super::keys::{self, is_field};
use super::walk::MOST_FIELDS;
use super::{Condition, Content, Count, Field, Fields, Group};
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
        keys::check(line, place)?;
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
            sent_if: self.condition(line, place)?,
        };
        self.check_next(&field).map_err(|why| place.problem(why))?;
        if field.place.is_some() {
            self.size += field.most_bytes();
        }
        self.last_type = line.kind;
        if let Some(group) = self.groups.last_mut() {
            for earlier in &mut group.fields {
                if let Count::Rest { leaves } = &mut earlier.count {
                    *leaves += field.most_bytes();
                }
            }
            group.fields.push(field);
        }
        Ok(())
    }

    /// Whether `field` may follow those so far.
    fn check_next(&self, field: &Field) -> Result<(), String> {
        let earlier = self.fields();
        if !(1..=MAX_DATA_BYTES).contains(&field.most_bytes()) {
            return Err(format!(
                "with its `count`, a field has 1 to {MAX_DATA_BYTES} bytes"
            ));
        }
        if field.is_optional && field.content == Content::Secret {
            return Err("a `secret` cannot be `optional`, or follow a field that is".into());
        }
        if earlier.len() == MOST_FIELDS {
            return Err(format!("too many fields; the limit is {MOST_FIELDS}"));
        }
        if earlier.iter().any(Field::takes_rest) && !field.has_fixed_length() {
            return Err(
                "only fields of a fixed length can follow one that takes the \"rest\"".into(),
            );
        }
        let is_plain_skip = |field: &Field| {
            field.has_fixed_length() && field.content == Content::Any && field.place.is_none()
        };
        let starts_sequence =
            self.kind == LayoutKind::Sequence && earlier.iter().all(is_plain_skip);
        if matches!(field.content, Content::Whose(_))
            && !(starts_sequence && field.has_fixed_length())
        {
            return Err(
                "a `holds` always comes, at the start of a sequence or after plain `skip`s".into(),
            );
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
            Some(REST) => return Ok(Count::Rest { leaves: 0 }),
            Some(name) => name,
        };
        self.earlier_byte(name).map(Count::ByField).ok_or_else(|| {
            place.key("counted_by").problem(format_args!(
                "`counted_by` is \"{REST}\", or the id of an earlier `u8` with no `bits`, `scale` or `offset`, and no `tag` between"
            ))
        })
    }

    /// The number of the field with this id, if that is one whole byte.
    fn earlier_byte(&self, id: &str) -> Option<usize> {
        let is_meant = |field: &Field| field.id_as_counter.as_deref() == Some(id);
        self.fields().iter().rposition(is_meant)
    }

    fn condition(&self, line: &PointFile, place: &Place) -> Result<Option<Condition>, Problem> {
        let Some(wanted) = &line.sent_if else {
            return Ok(None);
        };
        let only = wanted.first_key_value().filter(|_| wanted.len() == 1);
        match only.and_then(|(id, &value)| Some((self.earlier_byte(id)?, value))) {
            Some((field, value)) => Ok(Some(Condition { field, value })),
            None => Err(place.key("sent_if").problem(
                "`sent_if` gives the value of one earlier, unscaled `u8` by its id, as in { format = 4 }",
            )),
        }
    }

    fn content(&self, line: &PointFile) -> Content {
        let byte_order = line.byte_order.unwrap_or(self.byte_order);
        if let Some(choices) = &line.one_of {
            Content::Limited(
                choices.iter().map(|&choice| choice..=choice).collect(),
                byte_order,
            )
        } else if let Some([least, most]) = line.within {
            Content::Limited(vec![least..=most], byte_order)
        } else if let Some(holds) = line.holds {
            Content::Whose(holds)
        } else if line.secret {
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
