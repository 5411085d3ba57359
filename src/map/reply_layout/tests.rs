use std::sync::Arc;

use super::*;
use crate::codec::unhex;
use crate::map::{Map, Options};
use crate::source::Source;

const FRAME: &str = "title = 'Test'
[frame]
name = 'test'
form = [
  { kind = 'read', fields = [{ mark = 'AA' }, { field = 'command' }, { checksum = 'sum' }] },
  { kind = 'reply', fields = [{ mark = 'BB' }, { field = 'command' }, { field = 'length' }, { field = 'data' }, { checksum = 'sum' }] },
]
[[block]]
name = 'values'
command = 1
";
const COUNTED: &str = "{ skip = 1 }, { id = 'n', type = 'u8' },
    { id = 'cells', type = 'u16', count = 3, counted_by = 'n' }, { id = 'last', type = 'u8' }";
const TAGGED: &str = "{ tag = 1, id = 'a', type = 'u8' }, { tag = 2, skip = 2, secret = true },
    { tag = 3, id = 'n', type = 'u8' }, { id = 'b', type = 'u8', count = 2, counted_by = 'n' }";

fn compile(head: &str, kind: &str, points: &str) -> Result<Map, String> {
    let text = format!("{head}layout = '{kind}'\npoints = [{points}]");
    Map::compile(&Source::new("test.toml", text), &Options::default())
        .map_err(|problem| problem.to_string())
}

struct Object {
    layout: Arc<ReplyLayout>,
    size: usize,
}

impl Object {
    fn new(kind: &str, points: &str) -> Self {
        let map = compile(FRAME, kind, points).unwrap();
        Self {
            layout: map.blocks[0].layout.clone().unwrap(),
            size: map.image_size,
        }
    }

    /// Its bytes in hexadecimal, with `--` for each that did not come.
    fn after(&self, data: &str) -> Result<String, Misfit> {
        let mut bytes = vec![0xEE; self.size];
        let mut is_sent = vec![true; self.size];
        self.layout
            .place(&unhex(data).unwrap(), &mut bytes, &mut is_sent)?;
        let show = |(byte, is_sent)| {
            if is_sent {
                format!("{byte:02X}")
            } else {
                "--".into()
            }
        };
        Ok(bytes
            .into_iter()
            .zip(is_sent)
            .map(show)
            .collect::<Vec<_>>()
            .join(" "))
    }

    fn blanked(&self, data: &str) -> Vec<u8> {
        let mut data = unhex(data).unwrap();
        for secret in self.layout.secrets_in(&data) {
            data[secret].fill(0);
        }
        data
    }
}

#[test]
fn what_follows_a_counted_field_has_one_place_whatever_the_count() {
    let object = Object::new("sequence", COUNTED);
    assert_eq!(object.after("FF 00 77").unwrap(), "00 -- -- -- -- -- -- 77");
    assert_eq!(
        object.after("FF 02 1112 2122 77").unwrap(),
        "02 11 12 21 22 -- -- 77"
    );
}

#[test]
fn counts_and_lengths_must_agree_exactly() {
    let object = Object::new("sequence", COUNTED);
    assert_eq!(object.after("FF 02 1112 2122"), Err(Misfit::EndsEarly));
    assert_eq!(
        object.after("FF 01 1112 2122 77"),
        Err(Misfit::BytesLeft(2))
    );
    assert_eq!(
        object.after("FF 04 1112 2122 3132 4142 77"),
        Err(Misfit::TooMany { count: 4, most: 3 })
    );
}

#[test]
fn the_data_may_end_anywhere_from_an_optional_field_on() {
    let points = "{ id = 'a', type = 'u8' }, { id = 'b', type = 'u8', optional = true }, { id = 'c', type = 'u16' }";
    let object = Object::new("sequence", points);
    assert_eq!(object.after("01").unwrap(), "01 -- -- --");
    assert_eq!(object.after("01 02 03").unwrap(), "01 02 -- --");
    assert_eq!(object.after("01 02 0304 05"), Err(Misfit::BytesLeft(1)));
}

#[test]
fn the_rest_is_whole_values_and_the_length_takes_no_bytes() {
    let points = "{ id = 'length', type = 'u16', data_length = true },
        { id = 'cells', type = 'u16', count = 2, counted_by = 'rest' }";
    let object = Object::new("sequence", points);
    assert_eq!(object.after("1112").unwrap(), "00 02 11 12 -- --");
    assert_eq!(object.after("1112 21"), Err(Misfit::BytesLeft(1)));
}

#[test]
fn numbers_do_not_pass_for_a_printable_text() {
    let points =
        "{ name = 'model', type = 'string', length = 4, counted_by = 'rest', printable = true }";
    let object = Object::new("sequence", points);
    assert_eq!(object.after("41 42 00").unwrap(), "41 42 00 --");
    assert_eq!(object.after("0C E4"), Err(Misfit::NotText));
    assert_eq!(object.after("41 00 42"), Err(Misfit::NotText));
}

#[test]
fn tags_come_in_any_order_and_nothing_is_read_after_an_unknown_one() {
    let object = Object::new("tagged", TAGGED);
    assert_eq!(
        object.after("03 01 BB 02 5555 01 AA").unwrap(),
        "AA 01 BB --"
    );
    assert_eq!(object.after("01 AA 09 03 01 BB").unwrap(), "AA -- -- --");
    assert_eq!(object.after("01 AA 01 AB"), Err(Misfit::TagTwice(1)));
    assert_eq!(object.after("09 01 AA"), Err(Misfit::NoKnownTag));
    assert_eq!(object.after("01 AA 03 02 BB"), Err(Misfit::EndsEarly));
}

#[test]
fn a_secret_is_blanked_and_so_is_all_that_could_hide_one() {
    let object = Object::new("tagged", TAGGED);
    assert_eq!(object.blanked("02 5555 01 AA"), [2, 0, 0, 1, 0xAA]);
    assert_eq!(object.blanked("02 5555 09 02 5555"), [2, 0, 0, 9, 0, 0, 0]);
    assert_eq!(object.blanked("01 55 55"), [0; 3]);
    assert_eq!(object.blanked("01 AA 02 55"), [0; 4]);
}

#[test]
fn any_data_is_placed_or_refused_and_what_is_composed_fits() {
    let mut random = fastrand::Rng::with_seed(1);
    for object in [
        Object::new("sequence", COUNTED),
        Object::new("tagged", TAGGED),
    ] {
        let mut placed = 0;
        for _ in 0..5000 {
            let data: Vec<u8> = (0..random.usize(..10)).map(|_| random.u8(..5)).collect();
            let mut bytes = vec![0; object.size];
            if object
                .layout
                .place(&data, &mut bytes, &mut vec![false; object.size])
                .is_ok()
            {
                placed += 1;
                let composed = object.layout.compose(&bytes, 1, b"x");
                let mut again = vec![0; object.size];
                object
                    .layout
                    .place(&composed, &mut again, &mut vec![false; object.size])
                    .unwrap();
                assert_eq!(again, bytes);
            }
        }
        assert!(placed > 100, "{placed}");
    }
}

#[test]
fn a_mistake_is_refused_with_its_line_and_cause() {
    let byte = "{ id = 'a', type = 'u8' },";
    for (kind, points, cause) in [
        ("sequence", "{ id = 'a', bit = 0 }", "the first line"),
        (
            "sequence",
            "{ id = 'a', type = 'u8', tag = 1 }",
            "needs `layout = \"tagged\"`",
        ),
        ("tagged", byte, "needs a `tag`"),
        (
            "sequence",
            "{ id = 'n', type = 'u8', offset = 1 }, { skip = 4, counted_by = 'n' }",
            "an earlier `u8`",
        ),
        (
            "sequence",
            "{ skip = 1, optional = true }, { skip = 4, secret = true }",
            "cannot be `optional`",
        ),
        ("sequence", "{ skip = 1, when = '0' }", "a line of its own"),
        (
            "sequence",
            &format!("{byte} {{ name = 'current', unit = 'A' }}"),
            "missing key `type`",
        ),
        (
            "sequence",
            "{ id = 'a', type = 'u8', key = 'A' }",
            "needs `layout = \"lines\"`",
        ),
        (
            "lines",
            "{ id = 'a', type = 'i64', key = 'A' }",
            "no `read` form",
        ),
        (
            "tagged",
            "{ tag = 1, skip = 1 }, { tag = 1, skip = 1 }",
            "listed twice",
        ),
        (
            "tagged",
            "{ tag = 1, skip = 1, optional = true }",
            "any order",
        ),
        ("sequence", "{ skip = 0 }", "1 to 4096 bytes"),
        ("sequence", "{ skip = 1, id = 'a' }", "a line of its own"),
        (
            "sequence",
            "{ id = 'a', type = 'u8', secret = true }",
            "never read",
        ),
        (
            "sequence",
            "{ skip = 1, secret = true }, { id = 'a', type = 'u8', byte = 0 }",
            "cannot look at",
        ),
        (
            "sequence",
            "{ id = 'a', type = 'u8', address = 2 }",
            "no `address`",
        ),
        (
            "sequence",
            "{ id = 'n', type = 'u16' }, { skip = 4, counted_by = 'n' }",
            "an earlier `u8`",
        ),
        (
            "sequence",
            "{ skip = 4, counted_by = 'rest' }, { skip = 1, optional = true }",
            "only fields of a fixed length",
        ),
        (
            "sequence",
            "{ id = 'a', type = 'u8', sent_if = { a = 1 } }",
            "one earlier",
        ),
        (
            "sequence",
            "{ id = 'a', type = 'u32', one_of = [1] }",
            "a `u8` or a `u16`",
        ),
        (
            "sequence",
            "{ id = 'a', type = 'u8', within = [2, 1] }",
            "the least and then",
        ),
        (
            "sequence",
            "{ skip = 2, holds = 'unit' }",
            "with `skip = 1`",
        ),
        (
            "sequence",
            &format!("{byte} {{ skip = 1, holds = 'unit' }}"),
            "at the start",
        ),
        (
            "sequence",
            "{ id = 'a', value = '1' }",
            "comes after a point",
        ),
        (
            "sequence",
            &format!("{byte} {{ id = 'b', value = '1' }}"),
            "must name a point",
        ),
        (
            "sequence",
            &format!("{byte} {{ id = 'b', value = 'a + b' }}"),
            "only a `simulate`",
        ),
        (
            "sequence",
            &format!("{byte} {{ id = 'b', value = 'a', type = 'u8' }}"),
            "takes no `type`",
        ),
        ("numbered", "{ skip = 1 }", "go with `frames`"),
        (
            "sequence",
            &format!("{byte} {{ id = 'b', type = 'u16', byte = 0 }}"),
            "runs past its end",
        ),
        (
            "sequence",
            &format!("{byte} {{ id = 'b', bit = 1, optional = true }}"),
            "is for a field",
        ),
        (
            "sequence",
            &format!("{byte} {{ id = 'b', type = 'u8', counted_by = 'a' }}"),
            "with a `count`",
        ),
        ("sequence", &"{ skip = 1 },".repeat(129), "the limit is 128"),
    ] {
        let error = compile(FRAME, kind, points).unwrap_err();
        assert!(
            error.contains(cause) && error.contains("test.toml:1"),
            "{points}: {error}"
        );
    }
}

#[test]
fn an_earlier_value_decides_which_fields_come_and_any_other_is_refused() {
    let object = Object::new(
        "sequence",
        "{ id = 'p', type = 'u8', one_of = [2, 4] }, { id = 'long', type = 'u24', sent_if = { p = 4 } }",
    );
    assert_eq!(object.after("02").unwrap(), "02 -- -- --");
    assert_eq!(object.after("04 010203").unwrap(), "04 01 02 03");
    assert_eq!(object.after("02 010203"), Err(Misfit::BytesLeft(3)));
    assert_eq!(
        object.after("03"),
        Err(Misfit::Unexpected { found: 3, at: 0 })
    );
}

#[test]
fn the_rest_leaves_what_the_fields_after_it_need() {
    let object = Object::new(
        "sequence",
        "{ id = 'extra', type = 'u16', count = 1, counted_by = 'rest' }, { id = 'last', type = 'u8' }",
    );
    assert_eq!(object.after("07").unwrap(), "-- -- 07");
    assert_eq!(object.after("0102 07").unwrap(), "01 02 07");
    assert_eq!(object.after("01 07"), Err(Misfit::BytesLeft(1)));
}

#[test]
fn a_byte_counts_records_only_if_exactly_so_many_follow() {
    let record = "{ skip = 1, holds = 'unit-or-count' }, { id = 'n', type = 'u8' }, { skip = 4, counted_by = 'n' }";
    let exact = Object::new("sequence", record).layout;
    let with_tail = Object::new(
        "sequence",
        &format!("{record}, {{ skip = 1, counted_by = 'rest' }}"),
    )
    .layout;
    for (layout, data, records) in [
        (&exact, "02 01AA", Some(Records::OfUnit(2))),
        (&exact, "01 01AA", Some(Records::Counted(1))),
        (&exact, "02 01AA 02BBCC", Some(Records::Counted(2))),
        (&exact, "03 01AA 02BBCC", None),
        (&exact, "02 01AA 01BB 01CC", None),
        (&with_tail, "02 01AA55 01BB55", Some(Records::Counted(2))),
        (&with_tail, "02 01AA 02BBCC", None),
    ] {
        assert_eq!(
            layout.records(&unhex(data).unwrap()).ok(),
            records,
            "{data}"
        );
    }
    let mut data = unhex("03 01AA 02BBCC 00").unwrap();
    exact.keep_record(&mut data, 1).unwrap();
    assert_eq!(data, [3, 2, 0xBB, 0xCC]);
}
