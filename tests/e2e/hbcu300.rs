//! Binding the HBCU300 map as its owner would. Every address here is made up.

use std::fs;

use crate::support::expect::{ABSENT, alone, cells, read, values};
use crate::support::{Daemon, Fake, Memory, Transport, cellbus, run};

const BOUND: &str = "addresses = 'sheet.toml'";

fn blank_sheet() -> String {
    run(&mut cellbus(&["maps", "sheet", "hbcu300"])).stdout
}

/// Takes the `#` off a point's line and puts `answers` in place of its question marks.
fn fill(sheet: String, id: &str, answers: &[&str]) -> String {
    let line = sheet
        .lines()
        .find(|line| line.starts_with(&format!("# {id} = ")))
        .unwrap();
    let filled = answers.iter().fold(line[2..].to_owned(), |line, answer| {
        line.replacen('?', answer, 1)
    });
    sheet.replace(line, &filled)
}

/// What `command` says of a controller with these keys and this sheet; it must exit with 2.
fn refusal(command: &str, keys: &str, sheet: &str) -> String {
    let folder = tempfile::tempdir().unwrap();
    let config = "[http]\nlisten = '127.0.0.1:0'\n".to_owned()
        + &alone("cluster", "no-such-port", "hbcu300", keys);
    fs::write(folder.path().join("cellbus.toml"), config).unwrap();
    fs::write(folder.path().join("sheet.toml"), sheet).unwrap();
    let output = run(cellbus(&[command, "--config", "cellbus.toml"]).current_dir(&folder));
    assert_eq!(output.code, Some(2), "{output:?}");
    output.stderr
}

#[test]
fn with_no_addresses_it_says_how_to_get_and_enter_them() {
    for command in ["check", "run"] {
        let said = refusal(command, "", "");
        for words in [
            "addresses are needed",
            "on request",
            "cellbus maps sheet hbcu300",
            "addresses = ",
        ] {
            assert!(said.contains(words), "{said}");
        }
        let said = refusal(command, BOUND, &blank_sheet());
        assert!(
            said.contains("sheet.toml") && said.contains("address"),
            "{said}"
        );
    }
}

#[test]
fn a_half_filled_line_is_named() {
    let said = refusal("check", BOUND, &fill(blank_sheet(), "current", &["0x11"]));
    assert!(
        said.contains("sheet.toml:") && said.contains("sign = ?"),
        "{said}"
    );
    let said = refusal(
        "check",
        BOUND,
        "table = 'holding'\n[points]\ncurrent = 0x11",
    );
    assert!(
        said.contains("sheet.toml:3") && said.contains("`sign`"),
        "{said}"
    );
}

#[test]
fn the_blank_sheet_filled_in_reads_the_controller_and_nothing_else() {
    let answers: [(&str, &[&str]); 11] = [
        ("voltage", &["0x10"]),
        ("current", &["0x11", "-1"]),
        ("state_of_charge", &["0x12", "0.1"]),
        ("insulation_positive", &["0x13", "1"]),
        ("box_temperature1", &["0x14", "-40"]),
        ("discharge_current_limit", &["0x15"]),
        ("energy_charged", &["0x20", "'u32'", "0.1"]),
        (
            "controller_state",
            &["0x30", "0", "1", "2", "3", "4", "5", "6", "7", "8"],
        ),
        ("cell_overvoltage", &["0x31", "3"]),
        ("emergency_stop", &["0x31", "15"]),
        ("cell_voltage", &["0x100"]),
    ];
    let sheet = answers
        .into_iter()
        .fold(blank_sheet(), |sheet, (id, answers)| {
            fill(sheet, id, answers)
        });
    let memory = (Memory::default()
        .with(3, 0x10, [7680, 1234, 875, 12000, 65, 1400])
        .with(3, 0x20, [1, 0]))
    .with(3, 0x30, [6, 0x8010])
    .with(3, 0x100, 3000..3240);
    let fake = Fake::serving(Transport::Pty, 1, memory.clone());
    let cluster = read(
        &alone("cluster", &fake.port, "hbcu300", BOUND),
        &[("sheet.toml", &sheet)],
    );
    cluster.expect(&values(&[
        ("battery_voltage_volts", 768.0),
        ("battery_current_amperes", -123.4),
        ("battery_state_of_charge_ratio", 0.875),
        ("battery_state_of_health_ratio", ABSENT),
        ("battery_insulation_resistance_ohms pole=positive", 12e6),
        ("battery_temperature_celsius sensor=box1", 25.0),
        ("battery_discharge_current_limit_amperes", -140.0),
        ("battery_energy_charged_watthours_total", 6_553_600.0),
        ("battery_controller_state state=running", 1.0),
        (
            "battery_alarm alarm=cell_overvoltage stage=minor severity=warning",
            0.0,
        ),
        (
            "battery_alarm alarm=cell_overvoltage stage=moderate severity=protection",
            1.0,
        ),
        ("battery_alarm alarm=emergency_stop", 1.0),
        ("battery_cell_voltage_volts bmu=15 cell=240", 3.239),
    ]));
    assert!(
        fake.requests()
            .iter()
            .all(|request| memory.reply(request) != request.exception(2))
    );
}

#[test]
fn every_line_of_the_blank_sheet_can_be_filled_in() {
    let blank = blank_sheet();
    let ids = blank
        .lines()
        .filter_map(|line| Some(line.strip_prefix("# ")?.split_once(" = { address = ?")?.0));
    let sheet = ids
        .zip((0..).step_by(256))
        .fold(blank.clone(), |sheet, (id, address)| {
            fill(sheet, id, &[&address.to_string()])
        });
    let sheet = (sheet
        .replace("type = ?", "type = 'u32'")
        .replace("= ?", "= 1"))
    .replace(&["?"; 9].join(", "), "0, 1, 2, 3, 4, 5, 6, 7, 8");
    let fake = Fake::start(Transport::Tcp, |request, wire| {
        wire.send(&request.registers(vec![2; request.count.into()]))
    });
    let metrics = read(
        &alone("cluster", &fake.port, "hbcu300", BOUND),
        &[("sheet.toml", &sheet)],
    )
    .metrics();
    assert_eq!(metrics.all("battery_alarm stage=severe").len(), 32);
    assert_eq!(metrics.all("battery_alarm stage=minor").len(), 30);
}

#[test]
fn a_full_controller_is_read_over_tcp_and_rtu() {
    let sheet = "table = 'input'\n[parameters]\nbmus = 32\ncells_per_bmu = 64\nsensors_per_bmu = 64\n[points]
        cell_voltage = { address = 0x1000, record_stride = 100 }
        cell_temperature = { address = 0x3000, scale = 0.1, offset = -40 }";
    let bmu = |memory: Memory, bmu: u16| {
        memory.with(
            4,
            0x1000 + 100 * bmu,
            (0..64).map(|cell| 2001 + 64 * bmu + cell),
        )
    };
    let memory = (0..32)
        .fold(Memory::default(), bmu)
        .with(4, 0x3000, 1..=2048);
    for transport in [Transport::Tcp, Transport::Pty] {
        let fake = Fake::serving(transport, 1, memory.clone());
        let daemon = Daemon::start(
            &alone("cluster", &fake.port, "hbcu300", BOUND),
            &[("sheet.toml", sheet)],
        );
        let mut expected = cells(
            "battery_cell_voltage_volts",
            (2001..=4048).map(|raw| f64::from(raw) / 1000.0),
        );
        expected.retain(|(selector, _)| selector.ends_with("48") || selector.ends_with("49"));
        expected.extend(values(&[
            ("battery_cell_temperature_celsius bmu=32 cell=2048", 164.8),
            ("battery_cell_voltage_spread_volts", 2.047),
        ]));
        let metrics = daemon.expect("cluster", &expected);
        let voltages = metrics.series("battery_cell_voltage_volts");
        assert_eq!(
            (
                voltages.len(),
                metrics.all("battery_cell_temperature_celsius").len()
            ),
            (2048, 2048)
        );
        for (labels, volts) in voltages {
            let cell: u16 = labels["cell"].parse().unwrap();
            assert_eq!(
                (volts, &labels["bmu"]),
                (
                    f64::from(2000 + cell) / 1000.0,
                    &cell.div_ceil(64).to_string()
                )
            );
        }
    }
}
