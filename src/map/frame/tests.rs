use crate::map::{Map, Options};
use crate::source::Source;

const READ: &str =
    "{ mark = 'AA' }, { field = 'address' }, { field = 'command' }, { checksum = 'sum' }";
const REPLY: &str = "{ mark = 'BB' }, { field = 'command' }, { field = 'length' }, { field = 'data' }, { checksum = 'sum' }";
const POINTS: &str = "command = 1\npoints = [{ name = 'x', type = 'u16' }]";

/// The keys of `[frame]` are on line 4, the read's fields on 7, the reply's on 10 and the points from 13.
fn compile(keys: &str, read: &str, reply: &str, block: &str) -> Result<Map, String> {
    let text = format!(
        "title = 'T'\n[frame]\nname = 'acme'\n{keys}\n[[frame.form]]\nkind = 'read'\nfields = [{read}]\n\
         [[frame.form]]\nkind = 'reply'\nfields = [{reply}]\n[[block]]\nname = 'b'\n{block}"
    );
    Map::compile(&Source::new("map.toml", text), &Options::default())
        .map_err(|problem| problem.to_string())
}

#[track_caller]
fn assert_refused(outcome: Result<Map, String>, line: usize, cause: &str) {
    let problem = outcome.unwrap_err();
    assert!(
        problem.contains(&format!("map.toml:{line}:")) && problem.contains(cause),
        "{problem}"
    );
}

#[test]
fn a_map_with_frames_speaks_them_and_its_points_are_in_the_object_of_their_block() {
    let map = compile("", READ, REPLY, &format!("size = 300\n{POINTS}")).unwrap_err();
    assert!(map.contains("hold up to 255 bytes"), "{map}");
    let map = compile("", READ, REPLY, &format!("size = 9\n{POINTS}")).unwrap();
    assert_eq!(map.protocol.name(), "acme");
    assert_eq!((map.spans[0].read.address, map.spans[0].read.count), (1, 9));
    assert_eq!(
        [8, 9, 10].map(|bytes| map.fits_length(map.spans[0].read, bytes)),
        [false, true, false]
    );
}

#[test]
fn a_text_may_differ_in_length_only_if_the_reply_names_its_command() {
    let text = "command = 1\npoints = [{ name = 'model', type = 'string', length = 8 }]";
    let unnamed = REPLY.replace("{ field = 'command' },", "");
    for (reply, fits) in [(REPLY, true), (&unnamed, false)] {
        let map = compile("", READ, reply, text).unwrap();
        assert_eq!(map.fits_length(map.spans[0].read, 5), fits);
    }
}

#[test]
fn a_bad_field_is_refused_with_its_line_and_cause() {
    for (field, cause) in [
        ("{ }", "exactly one of"),
        ("{ mark = 'AA', field = 'code' }", "exactly one of"),
        ("{ mark = '0xAA' }", "pairs of hexadecimal digits"),
        ("{ mark = 'AA', bytes = 2 }", "takes no `bytes`"),
        ("{ text = 'Ш' }", "ASCII"),
        ("{ bit_mark = '12' }", "of `0`, `1` and `x`"),
        ("{ bit_mark = '1' }", "whole bytes"),
        ("{ field = 'adress' }", "did you mean `address`"),
        ("{ field = 'address', bytes = 3 }", "`bytes` from 1 to 2"),
        (
            "{ field = 'address', low_first = true }",
            "needs `bytes = 2`",
        ),
        ("{ field = 'address', range = [0, 256] }", "within 0 to 255"),
        ("{ field = 'code', values = [1] }", "must allow 0"),
        ("{ field = 'command' }", "twice"),
        (
            "{ field = 'broadcast' }, { bit_mark = '0000000' }",
            "only a request",
        ),
        ("{ checksum = 'sum', from = 1 }", "`from` lies outside"),
        ("{ checksum = 'crc16-modbus', bytes = 1 }", "2 `bytes`"),
        ("{ padding = 2 }", "not at its start"),
    ] {
        assert_refused(
            compile("", READ, &format!("{field}, {REPLY}"), POINTS),
            10,
            cause,
        );
    }
}

#[test]
fn a_reply_that_could_not_be_found_or_checked_is_refused() {
    for (without, cause) in [
        (", { checksum = 'sum' }", "noise would pass for readings"),
        ("{ field = 'data' },", "a reply needs `data`"),
        (
            "{ field = 'length' },",
            "nothing says where the `data` ends",
        ),
    ] {
        assert_refused(
            compile("", READ, &REPLY.replace(without, ""), POINTS),
            10,
            cause,
        );
    }
    let covers_nothing = REPLY
        .replace("'sum'", "'sum', from = -1")
        .replace("'data' }", "'data' }, { mark = '00' }");
    assert_refused(
        compile("", READ, &covers_nothing, POINTS),
        10,
        "covers all of the `data`",
    );
}

#[test]
fn keys_that_contradict_the_forms_are_refused() {
    for (keys, cause) in [
        ("reads = [{ command = 256 }]", "cannot hold this"),
        ("reads = [{ command = 1 }, { command = 1 }]", "listed twice"),
        ("reads = [{ command = 1, send = '01' }]", "no `data` field"),
        (
            "reads = [{ command = 1, send = 'unit' }]",
            "the word `address`",
        ),
        ("reads = [{ command = 1, type = 1 }]", "`type`"),
        (
            "reads = [{ command = 1, secret = [[250, 255]] }]",
            "past the longest",
        ),
        (
            "reads = [{ command = 1, address = 0 }]",
            "with `modbus_function`",
        ),
        (
            "reads = [{ command = 1, secret = [[2, 1]] }]",
            "a first and a last byte",
        ),
        ("modbus_function = 16", "such a Modbus RTU request"),
        (
            "simulator = { bank = { commands = [1], highest_unit = 3 } }",
            "a `bank` needs",
        ),
    ] {
        assert_refused(compile(keys, READ, REPLY, POINTS), 4, cause);
    }
}

#[test]
fn a_point_must_be_in_an_object_that_the_frames_can_fetch() {
    let point = "points = [{ name = 'x', type = 'u16' }]";
    assert_refused(
        compile("", READ, REPLY, &format!("command = 256\n{point}")),
        14,
        "numbered 0 to 255",
    );
    assert_refused(
        compile("", READ, REPLY, &format!("table = 'input'\n{POINTS}")),
        13,
        "in no `table`",
    );
    assert_refused(
        compile("", READ, REPLY, point),
        13,
        "give the block a `command`",
    );
}

#[test]
fn a_read_that_could_not_be_sent_as_described_is_refused() {
    for (read, cause) in [
        (
            "{ field = 'command' }, { field = 'length', add = -1 }",
            "cannot say 0",
        ),
        (
            "{ field = 'command' }, { field = 'data', bytes = 1, send = 'address' }",
            "has no `address`",
        ),
    ] {
        assert_refused(compile("", read, REPLY, POINTS), 7, cause);
    }
    assert_refused(
        compile("", "{ mark = 'AA' }", REPLY, POINTS),
        5,
        "the read needs one too",
    );
    let one_bit = "{ field = 'command' }, { field = 'wanted-length', range = [0, 1] }";
    assert_refused(
        compile("", one_bit, REPLY, POINTS),
        14,
        "a read cannot ask for",
    );
}

#[test]
fn data_of_a_fixed_length_needs_no_size() {
    let fixed = REPLY.replace(
        "{ field = 'length' }, { field = 'data' }",
        "{ field = 'data', bytes = 8 }",
    );
    assert_eq!(
        compile("", READ, &fixed, POINTS).unwrap().spans[0]
            .read
            .count,
        8
    );
}
