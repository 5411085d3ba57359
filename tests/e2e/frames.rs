//! Frames that a map describes: against captures of real devices, and a made-up device from the manual.

use std::fs;
use std::io::{Read as _, Write};

use cellbus::config::ModbusFraming;
use cellbus::map::{Map, Options, builtin};
use cellbus::protocol::framing::{self, Expecting, Found, Framing, Kind, Message, MoreBytes};
use cellbus::source::Source;

use crate::manual;
use crate::support::capture::Capture;
use crate::support::expect::{ABSENT, alone, read, values};
use crate::support::scripted::{answering, device};
use crate::support::{Daemon, Simulator, cellbus, project, run, unhex};

const FAMILIES: [(&str, &str); 9] = [
    ("pylontech", "ydt1363"),
    ("pylontech-system", "ydt1363"),
    ("pace", "ydt1363"),
    ("seplos-v2", "ydt1363"),
    ("daren", "ydt1363"),
    ("jbd", "jbd"),
    ("daly", "daly"),
    ("jk-uart", "jk-uart"),
    ("victron-ve-direct", "victron-ve-direct"),
];

/// A built-in map by its name, or else the one in tests/frames.
fn described(name: &str) -> Framing {
    let in_file = || Source::read(&project(&format!("tests/frames/{name}.toml"))).unwrap();
    let source = builtin::source(name).unwrap_or_else(in_file);
    Framing::of(
        &Map::compile(&source, &Options::default()).unwrap().protocol,
        ModbusFraming::Rtu,
    )
}

/// The kinds of the frames in `bytes`, and how many bytes are in none.
fn split(framing: &Framing, mut bytes: &[u8]) -> (Vec<Kind>, usize) {
    let framings = std::slice::from_ref(framing);
    let mut kinds = Vec::new();
    let mut junk = 0;
    loop {
        let search = framing::search(
            framings,
            bytes,
            &[],
            Expecting::NOTHING,
            MoreBytes::WillNotCome,
        );
        let Found::Frame(frame) = search.found else {
            return (kinds, junk + bytes.len());
        };
        kinds.push(frame.kind);
        junk += search.junk;
        bytes = &bytes[search.junk + frame.length..];
    }
}

#[test]
#[ignore = "needs ../shared"]
fn every_captured_frame_is_found_by_its_own_description_and_by_no_other() {
    let mut flaws = Vec::new();
    for (family, name) in FAMILIES {
        for capture in Capture::names(family) {
            for (index, (request, reply)) in
                Capture::load(&capture).exchanges().into_iter().enumerate()
            {
                let asked = split(&described(name), &request);
                if !request.is_empty() && asked != (vec![Kind::Request], 0) {
                    flaws.push(format!("{capture} {index}: the request"));
                }
                let (kinds, junk) = split(&described(name), &reply);
                if junk > 0 || kinds.is_empty() || kinds.iter().any(|&kind| kind != Kind::Reply) {
                    flaws.push(format!("{capture} {index}: {kinds:?} and {junk} bytes"));
                }
                for (_, other) in FAMILIES.iter().filter(|(_, other)| *other != name) {
                    assert_eq!(
                        split(&described(other), &reply).0,
                        [],
                        "{capture} {index} as {other}"
                    );
                }
            }
        }
    }
    flaws.sort();
    // The captures' notes and the fact sheets explain each of these.
    let explained = [
        "pylontech/us3000c-noise-before-frame 0: [Reply] and 18 bytes",
        // Between packs, a reply has the command where its code should be.
        "seplos-v2/bank-master-poll-with-warning 0: [Request] and 0 bytes",
        // Their sender got the length wrong.
        "seplos-v2/xo17-314ah-discharging 0: the request",
        "seplos-v2/xo17-314ah-discharging 1: the request",
        "seplos-v2/zh26-15-cells 4: [Refusal(4)] and 0 bytes",
        // They start or end in the middle of a block.
        "victron-ve-direct/smartshunt-12v-full 0: [Reply, Reply] and 3 bytes",
        "victron-ve-direct/smartshunt-48v-charging 0: [Reply] and 160 bytes",
    ];
    assert_eq!(flaws, explained);
}

#[test]
#[ignore = "needs ../shared"]
fn reads_are_made_as_they_were_captured() {
    for (family, name, start) in [
        ("pylontech", "ydt1363", "~20024642"),
        ("jbd", "jbd", ""),
        ("daly", "daly", ""),
        ("jk-uart", "jk-uart", ""),
    ] {
        let framing = described(name);
        let exchanges = Capture::names(family)
            .into_iter()
            .flat_map(|capture| Capture::load(&capture).exchanges());
        let mut alike = 0;
        for (request, _) in exchanges.filter(|(request, _)| request.starts_with(start.as_bytes())) {
            let frame = framing.scan(&request, Expecting::Requests).frame().unwrap();
            // A request with other data than the description sends is not one of its reads.
            let made = frame
                .read
                .map(|read| framing.frame(0, frame.unit, Message::Read(read)));
            alike += usize::from(made.is_some_and(|made| made == request));
        }
        assert!(alike >= 3, "{family}: {alike}");
    }
}

/// The made-up device of docs/frames.md, with these lines added to its `[frame]`.
struct Acme {
    folder: tempfile::TempDir,
}

impl Acme {
    fn new(frame_keys: &str) -> Self {
        let page = manual::page("frames.md");
        let map = page
            .split("```toml\n")
            .nth(1)
            .unwrap()
            .split("```")
            .next()
            .unwrap();
        let acme = Self {
            folder: tempfile::tempdir().unwrap(),
        };
        fs::write(
            acme.map(),
            map.replace("[frame]\n", &format!("[frame]\n{frame_keys}\n")),
        )
        .unwrap();
        acme
    }

    fn file(&self, name: &str) -> String {
        self.folder.path().join(name).display().to_string()
    }

    fn map(&self) -> String {
        self.file("acme.toml")
    }
}

fn summed(hex: &str) -> Vec<u8> {
    let mut bytes = unhex(hex);
    bytes.push(bytes.iter().fold(0, |sum, byte| sum.wrapping_add(*byte)));
    bytes
}

const VALUES: &str = "BB 01 01 00 0C 0528 FF9C 0CE4 0CE4 0CE4 0CE4";

fn acme_answering(values: &str, model: &str) -> String {
    answering(vec![
        (summed("AA 01 01"), summed(values)),
        (summed("AA 01 02"), summed(model)),
    ])
}

#[test]
fn the_manuals_made_up_device_is_read_with_no_rust() {
    let acme = Acme::new("");
    let port = acme_answering(VALUES, "BB 01 02 00 03 414243");
    read(&alone("pack", &port, &acme.map(), ""), &[]).expect(&values(&[
        ("battery_voltage_volts", 13.2),
        ("battery_current_amperes", -10.0),
        ("battery_cell_voltage_volts cell=4", 3.3),
    ]));
    let shown = summed(VALUES)
        .iter()
        .map(|byte| format!("{byte:02X}"))
        .collect::<Vec<_>>()
        .join(" ");
    assert!(manual::page("frames.md").contains(&shown), "{shown}");
}

#[test]
fn a_reply_of_another_length_unit_or_command_gives_no_number() {
    let acme = Acme::new("");
    let longer = VALUES.replace("00 0C 05", "00 0D 00 05");
    for (reply, cause) in [
        (longer, "with 13 bytes of data for 12"),
        (VALUES.replace("BB 01 01", "BB 02 01"), "came from unit 2"),
        (
            VALUES.replace("BB 01 01", "BB 01 03"),
            "does not fit the request",
        ),
        ("BB 01 01 02 00".into(), "stays busy"),
    ] {
        let port = acme_answering(&reply, "BB 01 02 01 00");
        let output = run(&mut cellbus(&[
            "read",
            "--port",
            &port,
            "--map",
            &acme.map(),
            "--timeout",
            "200ms",
        ]));
        assert!(
            output.stderr.contains(cause) && !output.stdout.contains("13.2"),
            "{output:?}"
        );
    }
}

#[test]
fn its_recording_replays_without_the_map_and_holds_no_secret() {
    let acme = Acme::new("title = 'Acme # 1'\nreads = [{ command = 2, secret = [[3, 6]] }]");
    let port = acme_answering(VALUES, "BB 01 02 00 08 414243 53455341 00");
    let recording = acme.file("recording");
    let recorded = run(&mut cellbus(&[
        "read",
        "--port",
        &port,
        "--map",
        &acme.map(),
        "--json",
        "--record",
        &recording,
    ]));
    assert!(recorded.stdout.contains("\"ABC\""), "{recorded:?}");
    assert!(!fs::read_to_string(&recording).unwrap().contains("53 45"));
    let replay = Simulator::start(&format!("--port pty --replay {recording}"));
    let replayed = read(&alone("pack", &replay.port, &acme.map(), ""), &[]);
    replayed.expect(&values(&[("battery_voltage_volts", 13.2)]));
    assert_eq!(replayed.point("model")["text"], "ABC");
}

#[test]
fn it_is_simulated_beside_modbus_on_one_line_and_read_through_faults() {
    let acme = Acme::new("");
    let simulator = Simulator::start(&format!(
        "--port pty --map {} --map seplos-v3 --unit 1 --set voltage=13.1 --fault echo --fault junk=3 --fault fragments=2ms",
        acme.map()
    ));
    let config = format!(
        "[[bus]]\nname = 'bus'\nport = '{}'\nbaud = 9600\ntimeout = '5s'\n\
         [[device]]\nname = 'framed'\nbus = 'bus'\nmap = '{}'\n\
         [[device]]\nname = 'modbus'\nbus = 'bus'\nmap = 'seplos-v3'\nunit = 1",
        simulator.port,
        acme.map()
    );
    let daemon = Daemon::start(&config, &[]);
    for device in ["framed", "modbus"] {
        daemon.expect(device, &values(&[("battery_voltage_volts", 13.1)]));
    }
}

#[test]
fn it_is_overheard_but_not_from_a_reply_with_no_request_or_of_another_length() {
    let acme = Acme::new("");
    let other_voltage = VALUES.replace("0528", "0600");
    let frames = [
        summed("AA 01 01"),
        summed(VALUES),
        summed(&other_voltage),
        summed("AA 01 01"),
        summed(&(other_voltage.replace("00 0C 06", "00 0D 06") + "00")),
        summed("AA 02 01"),
        summed(&other_voltage.replace("BB 01", "BB 02")),
    ];
    let port = device(move |mut stream| {
        stream.write_all(&frames.concat()).unwrap();
        let _ = stream.read(&mut [0]);
    });
    let mut config = format!("[[bus]]\nname = 'bus'\nport = '{port}'\nmode = 'listen'\n");
    for unit in 1..=3 {
        config += &format!(
            "[[device]]\nname = 'p{unit}'\nbus = 'bus'\nmap = '{}'\nunit = {unit}\nmax_age = '1h'\n",
            acme.map()
        );
    }
    let daemon = Daemon::start(&config, &[]);
    for (device, volts) in [("p2", 15.36), ("p1", 13.2), ("p3", ABSENT)] {
        daemon.expect(device, &values(&[("battery_voltage_volts", volts)]));
    }
}

#[test]
fn a_config_that_the_frames_cannot_serve_is_refused() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("cellbus.toml");
    let copy = folder.path().join("copy.toml");
    let renamed = builtin::source("jbd")
        .unwrap()
        .text
        .replace("\"jbd\"", "\"other\"");
    fs::write(&copy, renamed).unwrap();
    let second = format!(
        "[[device]]\nname = 'b'\nbus = 'bus'\nmap = '{}'",
        copy.display()
    );
    for (port, map, more, cause) in [
        ("tcp://127.0.0.1:1", "jbd", "", "needs plain serial bytes"),
        ("./tty", "jbd", "unit = 1", "jbd has no addresses"),
        (
            "./tty",
            "jbd",
            &second,
            "could be mixed up with those of `b`",
        ),
        ("./tty", "daly", "unit = 0", "cannot address unit 0"),
        ("./tty", "victron-ve-direct", &second, "has no requests"),
    ] {
        let config = format!(
            "[[bus]]\nname = 'bus'\nport = '{port}'\n[[device]]\nname = 'a'\nbus = 'bus'\nmap = '{map}'\n{more}"
        );
        fs::write(&file, config).unwrap();
        let output = run(cellbus(&["check", "--config"]).arg(&file));
        assert!(
            output.code == Some(2) && output.stderr.contains(cause),
            "{output:?}"
        );
    }
}

#[test]
fn a_fault_that_the_frames_cannot_show_is_refused() {
    for (map, fault, cause) in [
        ("daly", "wrong-length", "length can vary"),
        ("daly", "refuse=0x90", "`unsupported` code"),
        ("jbd", "wrong-unit", "have an address"),
        ("jbd", "busy", "no refusal with this"),
    ] {
        let output = run(&mut cellbus(&[
            "simulate", "--port", "pty", "--map", map, "--fault", fault,
        ]));
        assert!(
            output.code == Some(2) && output.stderr.contains(cause),
            "{output:?}"
        );
    }
}
