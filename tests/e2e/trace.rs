//! `--trace`, `--record`, `simulate --replay`, `read --raw` and `read --watch`.

use std::fs;
use std::path::Path;

use rustix::process::Signal;
use serde_json::Value;

use crate::support::{
    Daemon, Fake, Memory, Output, Process, Simulator, Transport, cellbus, project, run, wait_until,
};

fn replay(recording: &Path) -> Simulator {
    Simulator::start(&format!("--port pty --replay {}", recording.display()))
}

fn read(port: &str, more: &[&str]) -> Output {
    run(cellbus(&["read", "--port", port]).args(more))
}

/// The metric, labels, value and text of each point that the device itself gave.
fn points(output: &Output) -> Vec<[Value; 4]> {
    assert_eq!(output.code, Some(0), "{output:?}");
    let devices: Value = serde_json::from_str(&output.stdout).unwrap();
    let given = devices[0]["points"]
        .as_array()
        .unwrap()
        .iter()
        .filter(|point| point["derived"] != true);
    given
        .map(|point| ["metric", "labels", "value", "text"].map(|key| point[key].clone()))
        .collect()
}

fn rows(table: &str) -> Vec<Vec<&str>> {
    table
        .lines()
        .map(|line| line.split_whitespace().collect())
        .collect()
}

#[test]
fn a_kept_recording_decodes_to_what_its_notes_say() {
    let Simulator {
        port,
        process: _running,
    } = replay(&project("tests/recordings/seplos-v3-made-up.txt"));
    let points = points(&read(&port, &["--map", "seplos-v3", "--json"]));
    let value = |metric: &str| points.iter().find(|point| point[0] == metric).unwrap()[2].as_f64();
    assert_eq!(value("battery_voltage_volts"), Some(52.8));
    assert_eq!(value("battery_state_of_charge_ratio"), Some(0.75));
}

#[test]
fn a_replay_gives_the_recorded_readings_in_every_protocol() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("recording");
    for (map, protocol) in [
        ("seplos-v3", "modbus"),
        ("jk-bms", "jk-frames"),
        ("ea-bci-800r", "ea"),
    ] {
        let device = ["--map", map, "--protocol", protocol, "--json"];
        let Simulator {
            port,
            process: _running,
        } = Simulator::start(&format!("--port pty --map {map}"));
        let recorded = read(
            &port,
            &[
                &device[..],
                &["--trace", "--record", file.to_str().unwrap()],
            ]
            .concat(),
        );
        // The simulator's passwords are SESAME.
        assert!(!(fs::read_to_string(&file).unwrap() + &recorded.stderr).contains("53 45 53 41"));
        assert_eq!(
            recorded.stderr.contains("(secrets blanked)"),
            map == "jk-bms"
        );
        let Simulator {
            port,
            process: _running,
        } = replay(&file);
        assert!(points(&recorded).len() > 20);
        assert_eq!(points(&read(&port, &device)), points(&recorded));
    }
}

#[test]
fn a_replay_serves_parts_of_ranges_and_samples_and_refusals_in_turn() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("recording");
    let mut turn = 0;
    let fake = Fake::start(Transport::Tcp, move |request, wire| {
        turn += 1;
        wire.send(&if turn == 2 {
            request.exception(6)
        } else {
            request.registers([turn, 100 + turn, 200 + turn])
        });
    });
    let mut watching = Process::start(
        cellbus(&[
            "read", "--port", &fake.port, "--raw", "10:3", "--watch", "--record",
        ])
        .arg(&file),
    );
    watching.line_after(" 203 ");
    watching.signal(Signal::INT);
    let watched = watching.wait();
    assert!(
        watched.code == Some(0) && !watched.stdout.contains('\x1b'),
        "{watched:?}"
    );

    // As Notepad saves it.
    let text = format!(
        "\u{feff}{}",
        fs::read_to_string(&file).unwrap().replace('\n', "\r\n")
    );
    fs::write(
        &file,
        text.encode_utf16()
            .flat_map(u16::to_le_bytes)
            .collect::<Vec<_>>(),
    )
    .unwrap();
    let Simulator {
        port,
        process: _running,
    } = replay(&file);
    let raw = |range: &str| read(&port, &["--raw", range]);
    assert_eq!(rows(&raw("11:2").stdout)[3][3], "201");
    assert!(raw("10:3").stderr.contains("exception 0x06"));
    assert_eq!(rows(&raw("11").stdout)[2][3], "103");
    assert!(raw("12:2").stderr.contains("exception 0x02"));
}

#[test]
fn an_overheard_recording_is_played_as_traffic() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("recording");
    let config = |port: &str| {
        format!(
            "[[bus]]\nname = 'a b'\nport = '{port}'\nmode = 'listen'\n[[device]]\nname = 'p'\nbus = 'a b'\nmap = 'seplos-v3'\nunits = '1-2'"
        )
    };
    let hears_both = |daemon: &Daemon| {
        daemon.scrape_until(|metrics| metrics.all("battery_voltage_volts") == [51.5; 2])
    };
    let Simulator {
        port,
        process: _running,
    } = Simulator::start("--port pty --map seplos-v3 --bank --set voltage=51.5");
    let mut daemon = Daemon::start_with(&config(&port), &[], |command| {
        _ = command.arg("--record").arg(&file)
    });
    hears_both(&daemon);
    daemon.process.signal(Signal::TERM);
    assert_eq!(daemon.process.wait().code, Some(0));
    let Simulator {
        port,
        process: _running,
    } = replay(&file);
    hears_both(&Daemon::start(&config(&port), &[]));
}

#[test]
fn raw_registers_show_each_reading_and_the_trace_says_why_bytes_were_rejected() {
    let memory = Memory::default()
        .with(4, 0x10, [0xC249, 0x0000, 0xC249])
        .with(1, 3, [1, 0]);
    let fake = Fake::start(Transport::RtuOverTcp, move |request, wire| {
        wire.send(&[request.frame_from(9, &[0x84, 2]), memory.reply(request)].concat());
    });
    let output = read(
        &fake.port,
        &[
            "--raw", "0x10:3", "--table", "input", "--unit", "2", "--trace",
        ],
    );
    let table = rows(&output.stdout);
    assert_eq!(
        table[2][..10],
        [
            "0x0010",
            "16",
            "C249",
            "49737",
            "-15799",
            ".I",
            "3259564032",
            "-1035403264",
            "-50.25",
            "49737"
        ]
    );
    assert_eq!((table[3][11], table[4].len()), ("-50.25", 6));
    for line in [
        "tx unit 2 read input 0x0010 x3: 02 04 00 10 00 03",
        "rx unit 9 exception 0x02 (refused address), rejected, no request has",
        "rx unit 2 data of input 0x0010 x3: 02 04 06 C2 49",
    ] {
        assert!(output.stderr.contains(line), "{output:?}");
    }
    let coils = read(&fake.port, &["--raw", "3:2", "--table", "coil"]);
    assert_eq!(
        rows(&coils.stdout)[1..],
        [["0x0003", "3", "1"], ["0x0004", "4", "0"]]
    );
    for bad in [
        &["--raw", "0xFFFF:2"][..],
        &["--raw", "1:0"],
        &["--raw", "1", "--map", "repey"],
        &[],
    ] {
        assert_eq!(read(&fake.port, bad).code, Some(2), "{bad:?}");
    }
}

#[test]
fn watch_shows_a_device_again_when_it_changes() {
    let Simulator {
        port,
        process: _running,
    } = Simulator::start("--port pty --map seplos-v3");
    let watching = Process::start(&mut cellbus(&[
        "read",
        "--port",
        &port,
        "--map",
        "seplos-v3",
        "--watch",
    ]));
    wait_until("a second table", || {
        watching.stdout().matches("): up").count() >= 2
    });
}

#[test]
fn recording_spares_other_files_and_reports_a_full_disk() {
    let folder = tempfile::tempdir().unwrap();
    let config = folder.path().join("cellbus.toml");
    fs::write(&config, "# mine").unwrap();
    let fake = Fake::serving(Transport::Tcp, 1, Memory::default());
    for (path, says) in [
        (config.to_str().unwrap(), "is not a recording"),
        ("/dev/full", "No space left"),
    ] {
        let output = read(&fake.port, &["--raw", "0", "--record", path]);
        assert!(
            output.code == Some(2) && output.stderr.contains(says),
            "{output:?}"
        );
    }
    assert_eq!(fs::read_to_string(config).unwrap(), "# mine");
}
