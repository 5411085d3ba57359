//! The keys of maps that these devices need, each in a small map.

use super::{Changing, VOLTAGE, holding};
use crate::support::expect::{ABSENT, Object, bus, device, read, values};
use crate::support::{Daemon, cellbus, run};

fn block(name: &str, keys: &str, points: &str) -> String {
    format!("[[block]]\nname = '{name}'\ntable = 'holding'\n{keys}\npoints = [{points}]\n")
}

fn map(keys: &str, blocks: &[String]) -> String {
    format!("title = 'Test'\n{keys}\n{}", blocks.concat())
}

fn read_points(keys: &str, points: &str, registers: &[u16]) -> Object {
    let port = Changing::start(holding(0, registers.iter().copied()));
    let map = map(keys, &[block("live", "", points)]);
    read(&port.config("map.toml", ""), &[("map.toml", &map)])
}

/// What `check` prints for one device.
fn check(port_and_keys: (&str, &str), map: &str) -> String {
    let folder = tempfile::tempdir().unwrap();
    let config =
        bus("bus", port_and_keys.0, port_and_keys.1) + &device("pack", "bus", "map.toml", "");
    std::fs::write(folder.path().join("map.toml"), map).unwrap();
    std::fs::write(folder.path().join("cellbus.toml"), config).unwrap();
    let output = run(cellbus(&["check", "--config", "cellbus.toml"]).current_dir(&folder));
    output.stdout + &output.stderr
}

const A_VOLTAGE: &str = "{ name = 'voltage', address = 0, type = 'u16', unit = 'V' }";

#[test]
fn half_floats_powers_of_ten_and_halves_that_lie_apart() {
    let points = "{ name = 'voltage', address = 0, type = 'f16', unit = 'V' },
        { name = 'current', address = 1, type = 'f16', unit = 'A' },
        { id = 'low', address = 2, type = 'u16' }, { id = 'high', address = 4, type = 'i16' },
        { name = 'power', value = 'high * 65536 + low', unit = 'W' },
        { name = 'apparent_power', address = 3, type = 'u16', unit = 'kVA', factor = 'pow10(high)' },
        { name = 'reactive_power', address = 4, type = 'i16', unit = 'var' }";
    read_points("", points, &[0x4AA0, 0x7E00, 0xFB50, 33, 0xFFFF]).expect(&values(&[
        (VOLTAGE, 13.25),
        ("battery_current_amperes", ABSENT),
        ("battery_power_watts", -1200.0),
        ("battery_apparent_power_voltamperes", 3300.0),
        ("battery_reactive_power_vars", -1.0),
    ]));
}

#[test]
fn several_codes_give_one_state_or_stage() {
    let points = "{ name = 'state', address = 0, type = 'u16', states = { standby = [0, 5], charging = 1 } },
        { alarm = 'fire', address = 0, type = 'u16', stages = ['warning', 'fault'], equals = [1, [2, 5]] }";
    for (code, standby, severe) in [
        (0, 1.0, 0.0),
        (5, 1.0, 1.0),
        (1, 0.0, 0.0),
        (2, ABSENT, 1.0),
        (9, ABSENT, ABSENT),
    ] {
        read_points("", points, &[code]).expect(&values(&[
            ("battery_state state=standby", standby),
            ("battery_alarm stage=moderate", severe),
        ]));
    }
}

#[test]
fn a_types_marker_withholds_its_values_and_their_bits() {
    let points = format!(
        "{A_VOLTAGE}, {{ alarm = 'fire', address = 0, type = 'u16', bit = 1 }}, {{ name = 'other', address = 0, type = 'i16' }}"
    );
    for (raw, volts, fire, other) in [(0xFFFF, ABSENT, ABSENT, -1.0), (2, 2.0, 1.0, 2.0)] {
        read_points("missing = { u16 = [0xFFFF] }", &points, &[raw]).expect(&values(&[
            (VOLTAGE, volts),
            ("battery_alarm", fire),
            ("battery_other", other),
        ]));
    }
}

#[test]
fn coarse_cells_have_a_spread_only_beyond_one_step() {
    let points = "{ name = 'cell_voltage', address = 0, type = 'u16', scale = 0.1, unit = 'V', resolution = 0.1, count = 3, index = 'cell' }";
    for (lowest, spread, deviation) in [(32, ABSENT, ABSENT), (31, 0.2, -0.2)] {
        read_points("", points, &[lowest, 33, 33]).expect(&values(&[
            ("battery_cell_voltage_spread_volts", spread),
            ("battery_cell_voltage_deviation_volts cell=1", deviation),
            ("battery_cell_voltage_max_volts", 3.3),
        ]));
    }
}

#[test]
fn a_block_is_requested_only_while_the_device_says_that_it_has_it() {
    let extra = |rate, address| {
        let point = format!("{{ name = '{rate}', address = {address}, type = 'u16' }}");
        block(
            rate,
            &format!("rate = '{rate}'\nrequested_if = 'voltage > 1'"),
            &point,
        )
    };
    let map = map(
        "",
        &[
            block("main", "", A_VOLTAGE),
            extra("live", 10),
            extra("slow", 20),
            extra("once", 30),
        ],
    );
    let port = Changing::start(holding(0, [7; 31]).with(3, 0, [1]));
    let daemon = Daemon::start(&port.config("map.toml", ""), &[("map.toml", &map)]);
    let extras = |value| {
        values(&[
            ("battery_live", value),
            ("battery_slow", value),
            ("battery_once", value),
        ])
    };
    let reads_in_five_polls = || {
        let extra_reads = || {
            [10, 20, 30]
                .map(|address| port.reads_of(address))
                .iter()
                .sum::<usize>()
        };
        let (before, polls) = (extra_reads(), port.reads_of(0));
        daemon.scrape_until(|_| port.reads_of(0) > polls + 5);
        extra_reads() - before
    };
    reads_in_five_polls();
    assert_eq!([10, 20, 30].map(|address| port.reads_of(address)), [0; 3]);
    assert_eq!(daemon.object("pack").error(), "");
    port.set(0, 2);
    daemon.expect("pack", &extras(7.0));
    port.set(0, 1);
    daemon.expect("pack", &extras(ABSENT));
    assert_eq!(reads_in_five_polls(), 0);
    port.set(0, 2);
    daemon.expect("pack", &extras(7.0));
}

#[test]
fn a_slow_block_has_an_interval_of_its_own() {
    let slow = |name, keys: &str, address| {
        block(
            name,
            &format!("rate = 'slow'\n{keys}"),
            &format!("{{ name = '{name}', address = {address}, type = 'u16' }}"),
        )
    };
    let map = map(
        "",
        &[
            block("main", "", A_VOLTAGE),
            slow("often", "interval = '200ms'", 10),
            slow("seldom", "", 20),
        ],
    );
    let port = Changing::start(holding(0, [7; 21]));
    let daemon = Daemon::start(
        &port.config("map.toml", "slow_interval = '1h'"),
        &[("map.toml", &map)],
    );
    daemon.scrape_until(|_| port.reads_of(10) > 4);
    assert_eq!(port.reads_of(20), 1);
}

#[test]
fn a_later_block_stands_in_for_what_is_refused_or_marked() {
    let voltage = |name, address| {
        let point = format!(
            "{{ name = 'voltage', address = {address}, type = 'u16', unit = 'V', missing = [0] }}"
        );
        block(name, "stands_in = true", &point)
    };
    let map = map(
        "",
        &[
            voltage("refused", 50),
            voltage("second", 0),
            voltage("third", 1),
        ],
    );
    let port = Changing::start(holding(0, [2, 3]));
    let daemon = Daemon::start(&port.config("map.toml", ""), &[("map.toml", &map)]);
    for (second, volts) in [(2, 2.0), (0, 3.0), (2, 2.0)] {
        port.set(0, second);
        daemon.expect("pack", &values(&[(VOLTAGE, volts)]));
    }
}

#[test]
fn a_maps_defaults_for_the_connection_give_way_to_the_config() {
    let map = map(
        "connection = { timeout = '7s', interval = '9s' }",
        &[block("live", "", A_VOLTAGE)],
    );
    let usual = check(("tcp://127.0.0.1:1", ""), &map);
    assert!(
        usual.contains("timeout 7s") && usual.contains("every 9s"),
        "{usual}"
    );
    assert!(check(("tcp://127.0.0.1:1", "timeout = '1s'"), &map).contains("timeout 1s"));

    let released = map.replace("interval = '9s'", "release_connection = true");
    let port = Changing::start(holding(0, [1]));
    let daemon = Daemon::start(&port.config("map.toml", ""), &[("map.toml", &released)]);
    daemon.scrape_until(|_| port.fake.wires().len() > 2);
}

#[test]
fn a_chain_cannot_be_overheard() {
    let sunspec = run(&mut cellbus(&["maps", "show", "sunspec"])).stdout;
    let error = check(("rtu+tcp://127.0.0.1:1", "mode = 'listen'"), &sunspec);
    assert!(error.contains("only polling can find"), "{error}");
}

#[test]
fn mistakes_in_these_keys_are_named_with_their_line() {
    let chain = "[chain]\nmarker = 'SunS'\nstarts = [0]\nend = 0xFFFF";
    let point = |keys| format!("{{ name = 'x', address = 0, type = 'u16', {keys} }}");
    for (keys, block_keys, points, words) in [
        (
            "needs_signature = true",
            "",
            A_VOLTAGE,
            "needs `signatures`",
        ),
        ("resembles = ['renogy']", "", A_VOLTAGE, "`needs_signature`"),
        (
            "connection = { timeout = '0s' }",
            "",
            A_VOLTAGE,
            "above zero",
        ),
        (
            "connection = { timeout = '1h' }",
            "",
            A_VOLTAGE,
            "limit of 5min",
        ),
        (chain, "model = 0\nregisters = 9", A_VOLTAGE, "ends a chain"),
        ("", "interval = '1s'", A_VOLTAGE, "only a block with"),
        (
            "",
            "requested_if = 'voltage > 0'",
            A_VOLTAGE,
            "blocks that have no `requested_if`",
        ),
        (
            "",
            "",
            &point("states = { a = [1, 2], b = 2 }"),
            "the code 2 has two meanings",
        ),
        ("", "", &point("states = { a = [] }"), "empty"),
        ("", "", &point("resolution = 0"), "above 0"),
        ("", "model = 1", A_VOLTAGE, "needs a [chain]"),
        (chain, "", A_VOLTAGE, "a `model` and its `registers`"),
        (chain, "model = 1\nregisters = 1", A_VOLTAGE, "from 2 to"),
        (
            chain,
            "model = 1\nregisters = 65535",
            A_VOLTAGE,
            "do not fit",
        ),
        (
            chain,
            "model = 1\nregisters = 2",
            &point("count = 3, index = 'n'"),
            "lies outside",
        ),
        (
            &chain.replace("SunS", "Sun"),
            "model = 1\nregisters = 9",
            A_VOLTAGE,
            "four characters",
        ),
    ] {
        let error = check(
            ("tcp://127.0.0.1:1", ""),
            &map(keys, &[block("live", block_keys, points)]),
        );
        assert!(
            error.contains(words) && error.contains("map.toml:"),
            "{words}: {error}"
        );
    }
}
