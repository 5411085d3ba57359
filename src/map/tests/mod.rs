mod expressions;

use super::*;
use crate::codec::Order;
use crate::source::Problem;

pub fn compile(text: &str) -> Result<Map, Problem> {
    Map::compile(
        &Source::new("map.toml", format!("title = 'Test'\n{text}")),
        &Options::default(),
    )
}

/// A map of one live block of holding registers.
pub fn holding(points: &str) -> Result<Map, Problem> {
    compile(&format!(
        "[[block]]\nname = 'live'\ntable = 'holding'\npoints = [\n{points}\n]"
    ))
}

pub fn built_in(name: &str) -> Map {
    let options = Options {
        sheet: builtin::made_up_sheet(name),
        ..Options::default()
    };
    Map::compile(&builtin::source(name).unwrap(), &options)
        .unwrap_or_else(|problem| panic!("{problem}"))
}

/// Each published point's metric, labels and value, with these registers from address 0.
fn values(map: &Map, registers: &[u16]) -> Vec<String> {
    let memory: Vec<u8> = registers
        .iter()
        .flat_map(|register| register.to_be_bytes())
        .collect();
    let image: Vec<u8> = (map.spans.iter())
        .flat_map(|span| memory[usize::from(span.read.address) * 2..][..span.read.bytes()].to_vec())
        .collect();
    let line = |(index, series): (usize, &Series)| {
        let labels: String = series
            .labels
            .iter()
            .map(|(name, value)| format!(" {name}={value}"))
            .collect();
        format!(
            "{}{labels} {:?}",
            series.metric(),
            map.points[index].decode(&image, Order::BIG)
        )
    };
    map.series().map(line).collect()
}

#[test]
fn every_built_in_map_compiles() {
    for name in builtin::names() {
        assert!(built_in(name).series().count() > 10, "{name}");
    }
}

#[test]
fn markers_match_before_scaling_in_either_spelling() {
    let map = holding(
        "{ name = 'a', address = 0, type = 'i16', scale = 0.1, missing = [0x8000], count = 2, index = 'n' },
         { name = 'b', address = 2, type = 'u32', missing = [-1] },
         { name = 'c', address = 4, type = 'f32', missing = [-999] },
         { name = 'cycles', address = 1, type = 'u16', valid = [0, 68] }",
    );
    assert_eq!(
        values(&map.unwrap(), &[0x8000, 68, 0xFFFF, 0xFFFF, 0xC479, 0xC000]),
        [
            "battery_a n=1 None",
            "battery_a n=2 Some(6.8)",
            "battery_b None",
            "battery_c None",
            "battery_cycles_total Some(68.0)"
        ]
    );
}

#[test]
fn bit_arrays_run_on_into_the_next_register() {
    let map = holding(
        "{ alarm = 'x', severity = 'fault', address = 0, bit = 15, count = 2, index = 'cell' }",
    );
    assert_eq!(
        values(&map.unwrap(), &[0x7FFF, 1]),
        [
            "battery_cell_alarm alarm=x severity=fault cell=1 Some(0.0)",
            "battery_cell_alarm alarm=x severity=fault cell=2 Some(1.0)"
        ]
    );
}

#[test]
fn an_inner_index_counts_on_across_records() {
    let map = holding(
        "{ name = 'v', address = 1, type = 'u16', count = 2, index = 'cell', repeat = { count = 2, stride = 3, index = 'bmu' } }",
    );
    let expected = [
        "bmu=1 cell=1 Some(1.0)",
        "bmu=1 cell=2 Some(2.0)",
        "bmu=2 cell=3 Some(4.0)",
        "bmu=2 cell=4 Some(5.0)",
    ];
    assert_eq!(
        values(&map.unwrap(), &[0, 1, 2, 3, 4, 5]),
        expected.map(|rest| format!("battery_v {rest}"))
    );
}

#[test]
fn an_enum_has_one_present_state_and_none_for_an_unknown_code() {
    let map =
        holding("{ name = 'state', address = 0, bits = [8, 11], states = { idle = 0, on = 2 } }")
            .unwrap();
    assert_eq!(
        values(&map, &[0xF2FF]),
        [
            "battery_state state=idle Some(0.0)",
            "battery_state state=on Some(1.0)"
        ]
    );
    assert_eq!(
        values(&map, &[0x0300]),
        [
            "battery_state state=idle None",
            "battery_state state=on None"
        ]
    );
}

#[test]
fn a_reference_counts_from_one() {
    let map = holding(
        "{ name = 'a', reference = 40001, type = 'u16' }, { name = 'b', reference = 465536, type = 'u16' }",
    );
    assert_eq!(
        map.unwrap()
            .spans
            .iter()
            .map(|span| span.read.address)
            .collect::<Vec<_>>(),
        [0, 65535]
    );
    let literal = holding("{ name = 'a', address = 40001, type = 'u16' }").unwrap();
    assert_eq!(literal.spans[0].read.address, 40001);
    assert!(literal.warnings[0].contains("reference = 40001"));
}

#[test]
fn a_wrong_point_is_refused_at_its_line() {
    for (point, expected) in [
        (
            "name = 'a', address = 1, type = 'u16', unit = 'V', on_off = true",
            "a number without a unit",
        ),
        (
            "name = 'a', address = 65535, type = 'u32'",
            "past address 65535",
        ),
        (
            "name = 'a', address = 65530, type = 'u16', count = 7, index = 'n'",
            "past address 65535",
        ),
        (
            "name = 'a', address = 70000, type = 'u16'",
            "outside 0 to 65535",
        ),
        (
            "name = 'voltage', address = 1, type = 'u16', unit = 'mV'",
            "same series",
        ),
        (
            "name = 'a', address = 1, type = 'u16', count = 2",
            "same series",
        ),
        (
            "name = 'a', address = 1, type = 'u16', labels = { device = 'x' }",
            "`device` clashes",
        ),
        (
            "name = 'a', adress = 1, type = 'u16'",
            "did you mean `address`",
        ),
        (
            "name = 'a', address = 1, type = 'u17'",
            "unknown value `u17`",
        ),
        ("name = 'a', address = 1", "missing key `type`"),
        (
            "name = 'a', address = 1, type = 'u16', unit = 'mohm'",
            "ambiguous",
        ),
        (
            "name = 'a', address = 1, type = 'u16', scale = nan",
            "`scale`",
        ),
        (
            "name = 'a', address = 1, type = 'u16', missing = [3.3]",
            "raw values",
        ),
        ("name = 'a', address = 1, bit = 16", "bits are 0 to 15"),
        ("name = 'a', reference = 30001, type = 'u16'", "input table"),
        (
            "name = 'a', address = 1, type = 'u16', when = 'voltag > 1'",
            "did you mean `voltage`",
        ),
        (
            "name = 'a', address = 1, type = 'string', length = 126",
            "`max_read` is 125",
        ),
        (
            "name = 'a', address = 1, bit = 0, count = 999999, index = 'n'",
            "limit is 200000",
        ),
        (
            "name = 'a', address = 1, bit = 0, count = 4000000000, index = 'n'",
            "limit",
        ),
        ("name = 'ток', address = 1, type = 'u16'", "Latin letters"),
    ] {
        let points = format!(
            "{{ name = 'voltage', address = 0, type = 'u16', unit = 'V' }},\n{{ {point} }}"
        );
        let problem = holding(&points).unwrap_err().to_string();
        assert!(
            problem.contains(expected) && problem.contains("map.toml:7"),
            "{point}\n{problem}"
        );
    }
}

const UNBOUND: &str =
    "title = 'Test'\nevidence = 'needs-addresses'\n[[block]]\nname = 'live'\npoints = [
    { name = 'current', type = 'i16', scale = 0.1, unit = 'A', needs = ['sign'] },
    { name = 'voltage', type = 'u16', unit = 'V' },
    { id = 'hot', alarm = 'hot', stages = ['warning', 'protection'] }]";

fn bound(sheet: &str) -> Result<Map, Problem> {
    let sheet = Some(Source::new(
        "sheet.toml",
        format!("table = 'holding'\n[points]\n{sheet}"),
    ));
    Map::compile(
        &Source::new("map.toml", UNBOUND),
        &Options {
            sheet,
            ..Options::default()
        },
    )
}

#[test]
fn a_sheet_binds_only_what_it_names_in_any_alarm_encoding() {
    for hot in [
        "{ address = 1, equals = [1, 2] }",
        "{ address = 1, bit = 0 }",
        "[{ address = 0, bit = 1 }, { address = 1, bit = 1 }]",
    ] {
        let map = bound(&format!(
            "current = {{ address = 0, sign = -1 }}\nhot = {hot}"
        ))
        .unwrap();
        assert_eq!(
            values(&map, &[125, 2]),
            [
                "battery_current_amperes Some(-12.5)",
                "battery_alarm alarm=hot severity=warning stage=minor Some(0.0)",
                "battery_alarm alarm=hot severity=protection stage=moderate Some(1.0)"
            ]
        );
    }
}

#[test]
fn a_wrong_sheet_is_refused_at_its_line() {
    for (sheet, expected) in [
        ("current = 5", "needs `sign`"),
        ("curent = 5", "did you mean `current`"),
        ("voltage = { adress = 5 }", "did you mean `address`"),
        ("hot = [1]", "needs 2 entries"),
    ] {
        let problem = bound(sheet).unwrap_err().to_string();
        assert!(
            problem.contains(expected) && problem.contains("sheet.toml:3"),
            "{problem}"
        );
    }
}

#[test]
fn no_sheet_and_a_blank_sheet_both_say_that_addresses_are_needed() {
    let source = Source::new("map.toml", UNBOUND);
    for sheet in [
        None,
        Some(Source::new("sheet.toml", sheet::blank(&source).unwrap())),
    ] {
        let problem = Map::compile(
            &source,
            &Options {
                sheet,
                ..Options::default()
            },
        )
        .unwrap_err();
        assert!(
            problem.to_string().contains("addresses are needed"),
            "{problem}"
        );
    }
}
