use std::sync::Arc;
use std::time::{Duration, Instant};

use super::judge;
use crate::map::tests::compile;
use crate::map::{Read, Table};
use crate::store::{Image, Lifetimes, Reading, Registers, Reply, Snapshot, Source};

/// Four cells, discharging 10 A at 62 % of 100 Ah and 25 °C.
const POINTS: &str = "
    { name = 'state_of_charge', address = 1, unit = '%' },
    { name = 'voltage', address = 2, scale = 0.01, unit = 'V' },
    { name = 'current', address = 3, type = 'i16', scale = 0.01, unit = 'A' },
    { name = 'power', address = 4, type = 'i32', scale = 0.1, unit = 'W' },
    { name = 'temperature', labels = { sensor = 'mosfet' }, address = 6, scale = 0.1, unit = '°C' },
    { name = 'capacity_remaining', address = 7, unit = 'Ah' },
    { name = 'capacity_full', address = 8, unit = 'Ah' },
    { name = 'state', address = 9, states = { standby = 0, charging = 1, discharging = 2 } },
    { name = 'cell_voltage_max', address = 10, unit = 'mV' },
    { name = 'cell_voltage', address = 12, unit = 'mV', count = 4, index = 'cell' },";
const PACK: [i32; 17] = [
    7, 62, 1321, -1000, -1, -1321, 250, 62, 100, 2, 3305, 0, 3301, 3302, 3305, 3302, 0,
];

/// The registers start at address 0, and come in one reply.
fn snapshot(points: &str, registers: &[i32]) -> Snapshot {
    let text =
        format!("[[block]]\nname = 'live'\ntable = 'holding'\ntype = 'u16'\npoints = [{points}]");
    let map = Arc::new(compile(&text).unwrap_or_else(|problem| panic!("{problem}")));
    let data: Vec<u8> = registers
        .iter()
        .flat_map(|&register| (register as u16).to_be_bytes())
        .collect();
    let reply = Reply {
        little_endian: false,
        read: Read {
            table: Table::Holding,
            address: 0,
            count: registers.len() as u16,
        },
        data: &data,
        at: Instant::now(),
        lifetimes: Lifetimes::default(),
    };
    let mut image = Image::new(map.clone(), Source::Overheard);
    image.overhear(reply);
    let mut readings = vec![Reading::default(); map.points.len()];
    image.decode(&mut readings, reply.at);
    let mut kept = Registers::default();
    kept.note(&map, reply);
    image.snapshot(&readings, kept)
}

fn said(points: &str, registers: &[i32]) -> Vec<String> {
    let remarks = judge(&snapshot(points, registers)).into_iter();
    remarks
        .flat_map(|remark| [remark.symptoms, remark.advice].concat())
        .collect()
}

fn advice(points: &str, registers: &[i32]) -> Vec<String> {
    let remarks = judge(&snapshot(points, registers));
    assert!(!remarks.is_empty(), "nothing is wrong with {points}");
    remarks
        .into_iter()
        .flat_map(|remark| remark.advice)
        .collect()
}

fn slipped(right: &str, wrong: &str) -> String {
    assert_eq!(POINTS.matches(right).count(), 1, "{right}");
    POINTS.replace(right, wrong)
}

fn pack_with(changes: &[(usize, i32)]) -> [i32; 17] {
    let mut pack = PACK;
    for &(address, value) in changes {
        pack[address] = value;
    }
    pack
}

/// A voltage in tenths, and cells in millivolts.
fn string(volts: i32, cells: &[i32]) -> Vec<String> {
    let points = format!(
        "{{ name = 'voltage', address = 0, scale = 0.1, unit = 'V' }},
         {{ name = 'cell_voltage', address = 1, unit = 'mV', count = {}, index = 'cell' }}",
        cells.len()
    );
    said(&points, &[&[volts], cells].concat())
}

const NOTHING: [&str; 0] = [];

#[test]
fn a_right_map_draws_no_remark() {
    assert_eq!(said(POINTS, &PACK), NOTHING);
}

#[test]
fn one_slip_is_told_once_with_all_that_it_spoils() {
    assert_eq!(
        said(&slipped("2, scale = 0.01", "2, scale = 0.1"), &PACK),
        [
            "the cells add up to 13.21 V, but `voltage` is 132.1 V",
            "`power` is -132.1 W, but voltage times current is -1321 W (132.1 V, -10 A)",
            "likely a factor of ten: set `scale = 0.01` on `voltage`. Then `voltage` is 13.21 V",
        ]
    );
}

#[test]
fn each_slip_is_named_alone_with_its_key() {
    for (right, wrong, key) in [
        (
            "type = 'i16', ",
            "",
            "the sign: set `type = \"i16\"` on `current`. Then `current` is -10 A",
        ),
        (
            "'i16', scale = 0.01",
            "'i16', scale = -0.01",
            "the sign: set `scale = 0.01` on `current`",
        ),
        (
            "'i32', scale = 0.1",
            "'i32', scale = -0.1",
            "the sign: set `scale = 0.1` on `power`",
        ),
        (
            "'i32'",
            "'i32', word_order = 'low-first'",
            "set `word_order = \"high-first\"` on `power`",
        ),
        (
            "'mV', count",
            "'V', count",
            "set `scale = 0.001` on `cell_voltage`",
        ),
        (
            "'mV', count",
            "'mV', scale = 0.1, count",
            "set `scale = 1` on `cell_voltage`",
        ),
        (
            "10, unit = 'mV'",
            "10, scale = 0.1, unit = 'mV'",
            "set `scale = 1` on `cell_voltage_max`",
        ),
        (
            "unit = '%'",
            "scale = 0.1, unit = '%'",
            "Then `state_of_charge` is 62 %",
        ),
        (
            "'°C'",
            "'K'",
            "set `unit = \"°C\"` on `temperature sensor=mosfet`",
        ),
        (
            "address = 12",
            "address = 13",
            "off by one: lower `address` by 1 on `cell_voltage`",
        ),
        (
            "address = 12",
            "address = 11",
            "off by one: raise `address` by 1 on `cell_voltage`",
        ),
    ] {
        let advice = advice(&slipped(right, wrong), &PACK);
        let found = advice.iter().filter(|line| line.contains(key)).count();
        // The state of charge cannot be told from the capacities.
        let allowed = if wrong.contains('%') { 3 } else { 1 };
        assert!(
            found == 1 && advice.len() <= allowed,
            "{wrong}: {advice:#?}"
        );
    }
}

#[test]
fn where_the_readings_cannot_tell_two_slips_apart_both_are_named() {
    assert_eq!(
        advice(&slipped("'i16', scale = 0.01", "'i16', scale = 0.1"), &PACK),
        [
            "likely a factor of ten: set `scale = 0.01` on `current`. Then `current` is -10 A",
            "or a factor of ten: set `scale = 1` on `power`. Then `power` is -1321 W",
        ]
    );
}

#[test]
fn a_table_that_counts_from_one_is_one_slip() {
    let early = advice(POINTS, &PACK[1..]);
    assert!(
        early.len() == 1
            && early[0].contains("lower every `address` by 1, or import with `--count-from 1`"),
        "{early:#?}"
    );
    let late = advice(POINTS, &[&[0], &PACK[..]].concat());
    assert!(
        late.len() == 1 && late[0].contains("raise every `address`"),
        "{late:#?}"
    );
}

#[test]
fn a_makers_own_name_is_held_to_its_unit_and_type() {
    for (keys, registers, wanted) in [
        (
            "scale = 0.01, unit = 'A'",
            [-36, 0],
            "`type = \"i16\"` on `x`. Then `x` is -0.36 A",
        ),
        (
            "scale = 0.1, unit = '°C'",
            [2982, 0],
            "likely kelvins: set `unit = \"K\"` on `x`. Then `x` is 25.05 °C",
        ),
        (
            "unit = '°C'",
            [2982, 0],
            "set `scale = 0.1` and `unit = \"K\"`",
        ),
        (
            "scale = 0.1, unit = '°C'",
            [-1, 0],
            "set `missing = [0xFFFF]` on `x`. Then `x` has no reading",
        ),
        (
            "type = 'i16', unit = 'A'",
            [0x8000, 0],
            "set `missing = [0x8000]`",
        ),
        (
            "type = 'f32'",
            [0, 0x4254],
            "or import with `--word-order low-first`. Then `x` is 53",
        ),
        (
            "type = 'u32', unit = 'mV'",
            [53_000, 0],
            "`--word-order low-first`. Then `x` is 53 V",
        ),
    ] {
        let advice = advice(
            &format!("{{ name = 'x', address = 0, {keys} }}"),
            &registers,
        );
        assert!(
            advice.iter().any(|line| line.contains(wanted)),
            "{keys}: {advice:#?}"
        );
    }
}

#[test]
fn large_numbers_that_a_maker_may_mean_are_left_alone() {
    for (keys, register) in [
        ("scale = 0.01, unit = 'A'", 65_000),
        ("scale = 0.1, offset = -6400, unit = 'A'", 64_012),
        ("unit = 'mV'", 65_000),
        ("unit = '°C'", 150),
        ("unit = 's'", 0xFFFF),
    ] {
        assert_eq!(
            said(
                &format!("{{ name = 'x', address = 0, {keys} }}"),
                &[register]
            ),
            NOTHING,
            "{keys}"
        );
    }
}

#[test]
fn strings_of_every_kind_add_up() {
    assert_eq!(
        string(132, &[3300, 3300, 3300, 3300, 0, 0]),
        NOTHING,
        "not fitted"
    );
    assert_eq!(string(99, &[3300, 0, 3300, 3300]), NOTHING, "dead");
    assert_eq!(string(94, &[3300, 3300, 2800, 0]), NOTHING, "empty");
    assert_eq!(string(528, &[3300; 32]), NOTHING, "in parallel");
    assert_eq!(string(2450, &[13_600; 18]), NOTHING, "blocks");
    assert_eq!(string(13_800, &[3320; 416]), NOTHING, "a stack");
}

#[test]
fn a_dead_cell_that_spoils_the_sum_may_be_the_battery() {
    assert_eq!(
        string(132, &[3300, 0, 3300, 3300]),
        [
            "the cells add up to 9.9 V, but `voltage` is 13.2 V. `cell_voltage cell=2` is 0 V: that might be the \
          battery itself, or a loose lead"
        ]
    );
}

#[test]
fn with_no_slip_that_fits_only_what_is_wrong_is_said() {
    assert_eq!(
        string(182, &[3300; 4]),
        ["the cells add up to 13.2 V, but `voltage` is 18.2 V"]
    );
    assert!(
        string(528, &[3300; 15])[1]
            .contains("of 16 such cells, and 15 are read: check the `count`")
    );
}

#[test]
fn one_hot_probe_among_cool_ones_is_not_explained_away() {
    let probes =
        "{ name = 'cell_temperature', address = 0, unit = '°C', count = 3, index = 'cell' }";
    assert_eq!(
        advice(probes, &[25, 290, 26]),
        ["others of that name are in range, so it might be the battery itself, or a sensor"]
    );
}

#[test]
fn a_power_that_the_map_computes_vouches_for_nothing() {
    let points = "{ name = 'voltage', address = 0, scale = 0.01, unit = 'V' },
                  { name = 'current', address = 1, scale = 0.01, unit = 'A' },";
    let computed =
        format!("{points} {{ name = 'power', value = 'voltage * current', unit = 'W' }}");
    assert!(advice(&computed, &[5000, 60_100])[0].contains("`type = \"i16\"` on `current`"));
    let measured = format!("{points} {{ name = 'power', address = 2, unit = 'W' }}");
    assert_eq!(said(&measured, &[5000, 60_100, 30_050]), NOTHING);
}

#[test]
fn a_stand_in_is_judged_by_its_own_bytes() {
    let points = "{ name = 'current', address = 0, missing = [0], unit = 'A' }]
                  [[block]]\nname = 'other'\ntable = 'holding'\nstands_in = true
                  points = [{ name = 'current', id = 'other', address = 1, type = 'u16', scale = 0.01, unit = 'A' }";
    assert!(advice(points, &[0, -250])[0].ends_with("Then `current` is -2.5 A"));
}

#[test]
fn a_slip_that_leaves_the_cells_at_odds_with_the_voltage_is_not_named() {
    let said = string(29_911, &[3300; 4]);
    assert!(
        said.len() == 2 && !said.concat().contains("likely"),
        "{said:#?}"
    );
}

#[test]
fn at_rest_neither_sign_nor_power_is_judged() {
    assert_eq!(
        said(POINTS, &pack_with(&[(3, 30), (4, 0), (5, 0)])),
        NOTHING
    );
    assert_eq!(said(POINTS, &pack_with(&[(3, 10), (5, -20)])), NOTHING);
}

#[test]
fn values_that_were_read_long_apart_are_not_compared() {
    let mut snapshot = snapshot(POINTS, &pack_with(&[(5, -5000)]));
    assert_eq!(judge(&snapshot).len(), 1);
    let power = &mut snapshot.published[3];
    power.at = power.at.map(|at| at + Duration::from_secs(30));
    assert!(judge(&snapshot).is_empty());
}

#[test]
fn any_registers_give_a_bounded_answer_with_no_panic() {
    let mut random = fastrand::Rng::with_seed(17);
    let more = "{ name = 'a', address = 16, type = 'f64', scale = 1e300, unit = 'A' },
                { name = 'b', address = 16, type = 'u64', unit = 'W', factor = 'voltage / current' },
                { name = 'c', value = 'power / voltage', unit = '°C' },
                { setting = 'cell_count', address = 0 }";
    let points = format!("{POINTS}{more}");
    for _ in 0..100 {
        let register = |_| [0, -1, 0x8000, random.i32(0..5), random.i32(..)][random.usize(..5)];
        let registers: Vec<_> = (0..20).map(register).collect();
        let remarks = judge(&snapshot(&points, &registers));
        assert!(remarks.len() <= super::MOST_REMARKS + 1);
    }
}
