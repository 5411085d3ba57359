//! `cellbus scan`, for devices that speak their makers' own frames.

use std::sync::{Arc, Mutex};

use crate::support::capture::Capture;
use crate::support::hex_frame::{hex_device, hex_frame};
use crate::support::{Daemon, Output, Simulator, cellbus, run};

fn scan(port: &str, more: &[&str]) -> Output {
    let output = run(cellbus(&["scan", "--port", port, "--trace"]).args(more));
    assert_eq!(output.code, Some(0), "{output:?}");
    output
}

fn maps(output: &Output) -> Vec<&str> {
    let lines = output.stdout.lines();
    lines
        .filter_map(|line| Some(line.strip_prefix("map = ")?.trim_matches('"')))
        .collect()
}

/// The scan gets no hint, and `run` allows it a minute.
fn finds(map: &str, units: &str, baud: u32, packs: usize) -> Output {
    let simulator = Simulator::start(&format!(
        "--port pty --pace --baud {baud} --map {map}{units}"
    ));
    let output = scan(&simulator.port, &[]);
    assert_eq!(maps(&output), vec![map; packs], "{}", output.stdout);
    assert!(
        output.stdout.contains(&format!("baud = {baud}\n")),
        "{}",
        output.stdout
    );
    Daemon::start(&output.stdout, &[])
        .scrape_until(|metrics| metrics.all("battery_voltage_volts").len() == packs);
    output
}

#[test]
#[ignore = "takes most of a minute"]
fn each_make_is_found_at_its_usual_address_with_no_hint() {
    std::thread::scope(|scope| {
        for (map, units, baud, packs) in [
            ("pylontech", " --unit 2-4", 115_200, 3),
            ("pylontech", "", 9600, 1),
            ("pace", " --unit 1-2", 9600, 2),
            ("seplos-v2", "", 19_200, 1),
            ("daren", "", 9600, 1),
            ("jbd", "", 9600, 1),
            ("daly", "", 9600, 1),
            ("jk-uart", "", 115_200, 1),
        ] {
            scope.spawn(move || finds(map, units, baud, packs));
        }
    });
}

#[test]
fn nothing_is_sent_to_a_device_that_talks_by_itself() {
    let output = finds("victron-ve-direct", "", 19_200, 1);
    assert!(!output.stderr.contains(" tx "), "{}", output.stderr);
}

#[test]
fn a_pack_that_answers_any_dialect_is_named_by_its_reply_and_asked_only_for_its_values() {
    let requests = Arc::new(Mutex::new(Vec::new()));
    let noted = requests.clone();
    let values = format!(
        "00 00 01 0CE4 01 0BA5 0000 014A 1388 0A {}",
        "0001".repeat(10)
    );
    let port = hex_device(move |asked| {
        noted.lock().unwrap().push(asked.command);
        if asked.address == 5 {
            hex_frame("20 05 46 00", &values)
        } else {
            Vec::new()
        }
    });
    let output = scan(&port, &["--units", "5", "--timeout", "300ms"]);
    assert!(
        maps(&output) == ["seplos-v2"] && output.stdout.contains("unit = 5"),
        "{}",
        output.stdout
    );
    assert!(
        requests
            .lock()
            .unwrap()
            .iter()
            .all(|&command| command == 0x42)
    );
}

#[test]
#[ignore = "needs ../shared"]
fn an_overheard_bank_is_named_and_sent_nothing() {
    for (name, map, packs) in [
        ("pace/five-packs-through-master", "pace", 5),
        ("pylontech/us3000-4-packs-discharging", "pylontech", 4),
        ("seplos-v2/bank-master-poll-with-warning", "seplos-v2", 1),
        ("daly/r24ts-14-cells", "daly", 1),
    ] {
        let round = Capture::load(name)
            .exchanges()
            .into_iter()
            .flat_map(|(request, reply)| [request, reply].concat());
        let output = scan(
            &crate::support::scripted::playing(Vec::from_iter(round).repeat(3)),
            &[],
        );
        assert_eq!(maps(&output), vec![map; packs], "{}", output.stdout);
        assert!(output.stdout.contains("mode = \"listen\"") && !output.stderr.contains(" tx "));
    }
}
