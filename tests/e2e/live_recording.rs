//! `/api/v1/devices/{name}/recording`

use std::sync::mpsc;

use crate::budget::BUDGETS;
use crate::support::expect::{QUICK, bus, device, read};
use crate::support::{Daemon, Fake, Memory, Response, Simulator, Transport, acme, http, wait_for};

fn record(daemon: &Daemon, name: &str) -> Response {
    daemon.request("GET", &format!("/api/v1/devices/{name}/recording"), &[])
}

fn replay(daemon: &Daemon, recording: &Response, port: &str) -> Simulator {
    assert_eq!(recording.status, 200, "{}", recording.text());
    daemon.write("recording.txt", &recording.body);
    let path = daemon.folder.path().join("recording.txt");
    Simulator::start(&format!("--port {port} --replay {}", path.display()))
}

#[test]
fn the_replay_of_every_built_in_map_gives_all_that_the_device_does() {
    std::thread::scope(|scope| {
        for some in BUDGETS.chunks(6) {
            scope.spawn(move || {
                some.iter()
                    .for_each(|(map, keys, ..)| replays_whole(map, keys))
            });
        }
    });
}

fn replays_whole(map: &str, keys: &str) {
    const PORT: &str = "rtu+tcp://127.0.0.1:0";
    let sheet = if keys.starts_with("addresses") {
        " --addresses made-up"
    } else {
        ""
    };
    let simulator = Simulator::start(&format!(
        "--port {PORT} --map {map} --set current=12.5{sheet}"
    ));
    let config = |port: &str| {
        bus(
            "line",
            port,
            "timeout = '10s'\ngap = '1ms'\nbaud = 921600\nconnect_pause = '1ms'",
        ) + &device("it", "line", map, keys)
    };
    let expected = read(&config(&simulator.port), &[]).given();
    let daemon = Daemon::start(&config(&simulator.port), &[]);
    // Once the slow blocks have been read, nothing but the recording asks for them again.
    wait_for(|| {
        let has = daemon.object("it").given();
        let lacks: Vec<_> = expected.difference(&has).collect();
        lacks
            .is_empty()
            .then_some(())
            .ok_or_else(|| format!("{map} lacks {lacks:?}"))
    });
    let recording = record(&daemon, "it");
    assert!(recording.head.contains("content-type: text/plain"));
    // The simulator's passwords are SESAME.
    assert!(!recording.text().contains("53 45 53 41"), "{map}");
    let replay = replay(&daemon, &recording, PORT);
    assert!(expected.len() > 5);
    assert_eq!(read(&config(&replay.port), &[]).given(), expected, "{map}");
}

#[test]
fn it_holds_the_walk_of_a_chain_even_if_a_poll_comes_first() {
    let simulator = Simulator::start(
        "--port tcp://127.0.0.1:0 --map sunspec --turnaround 2ms --set current=12.5",
    );
    // A poll is always under way.
    let config = |port: &str| {
        bus("line", port, "timeout = '10s'\ngap = '1ms'")
            + &device("it", "line", "sunspec", "interval = '1ms'")
    };
    let daemon = Daemon::start(&config(&simulator.port), &[]);
    daemon.wait_for_value("cellbus_device_up", 1.0);
    let expected = read(&config(&simulator.port), &[]).given();
    for _ in 0..3 {
        let replay = replay(&daemon, &record(&daemon, "it"), "tcp://127.0.0.1:0");
        assert_eq!(read(&config(&replay.port), &[]).given(), expected);
    }
}

#[test]
fn a_replay_speaks_ascii_like_its_recording_unless_the_flag_or_the_port_says_otherwise() {
    const ASCII: &str = "framing = 'ascii'";
    let fake = acme::fake(Transport::Ascii);
    let config = |port: &str, keys: &str| {
        bus("line", port, &format!("timeout = '10s'\n{keys}"))
            + &device("it", "line", acme::MAP.0, "")
    };
    let daemon = Daemon::start(&config(&fake.port, ASCII), &[acme::MAP]);
    let recording = record(&daemon, "it");
    for (port, keys) in [
        ("pty", ASCII),
        ("rtu+tcp://127.0.0.1:0", ASCII),
        ("pty --framing ascii", ASCII),
        ("pty --framing rtu", ""),
        ("tcp://127.0.0.1:0", ""),
    ] {
        let replay = replay(&daemon, &recording, port);
        let replayed = read(&config(&replay.port, keys), &[acme::MAP]);
        assert_eq!(replayed.point("voltage")["value"], acme::VOLTS, "{port}");
    }
}

const TWO_BLOCKS: (&str, &str) = (
    "m.toml",
    "title = 'Two'
    block = [
      { name = 'live', table = 'input', points = [{ name = 'voltage', address = 7, type = 'u16', scale = 0.01, unit = 'V' }] },
      { name = 'slow', table = 'input', rate = 'slow', points = [{ name = 'cycles', address = 20, type = 'u16' }, { name = 'lacking', address = 21, type = 'u16' }] },
    ]",
);

#[test]
fn it_holds_one_device_with_what_that_refuses_and_gets_past_a_lost_reply() {
    let mut slow_reads = 0;
    let fake = Fake::start(Transport::RtuOverTcp, move |request, wire| {
        let is_slow = (request.unit, request.address, request.count) == (1, 20, 1);
        slow_reads += usize::from(is_slow);
        if !(is_slow && slow_reads == 2) {
            wire.send(&acme::memory().with(4, 20, [77]).reply(request));
        }
    });
    let config = bus("line", &fake.port, QUICK)
        + &device("NAME", "line", TWO_BLOCKS.0, "unit = 1").replace("'NAME'", r#""a\nb""#)
        + &device("other", "line", TWO_BLOCKS.0, "unit = 2");
    let daemon = Daemon::start(&config, &[TWO_BLOCKS]);
    wait_for(|| {
        let device = daemon.object("a%0Ab");
        (device.point("lacking")["quality"] == "unsupported")
            .then_some(())
            .ok_or(format!("{}", device.0))
    });
    let recording = record(&daemon, "a%0Ab");
    let text = recording.text();
    assert!(
        text.contains("# No data for input 0x0014 x2: refused address"),
        "{text}"
    );
    assert!(
        text.lines()
            .filter(|line| line.contains(" sent "))
            .all(|line| line.contains(" 01 04 ")),
        "{text}"
    );
    let replay = replay(&daemon, &recording, "pty");
    let config = bus("line", &replay.port, "baud = 115200\ntimeout = '10s'")
        + &device("it", "line", TWO_BLOCKS.0, "");
    let replayed = read(&config, &[TWO_BLOCKS]);
    assert_eq!(replayed.point("cycles")["value"], 77.0);
    assert_eq!(replayed.point("lacking")["quality"], "unsupported");
}

#[test]
fn a_device_that_fits_no_map_is_recorded_and_a_silent_one_is_an_error() {
    let fake = Fake::serving(Transport::RtuOverTcp, 1, Memory::default());
    let config = bus("line", &fake.port, "timeout = '300ms'")
        + &device("odd", "line", "repey", "unit = 1")
        + &device("dead", "line", "repey", "unit = 2");
    let daemon = Daemon::start(&config, &[]);
    daemon.expect_error("dead", "nothing heard", || {});
    let odd = record(&daemon, "odd");
    assert!(
        odd.status == 200 && odd.text().contains("01 83 02"),
        "{}",
        odd.text()
    );

    let asked = || {
        fake.requests()
            .iter()
            .filter(|request| request.unit == 2)
            .count()
    };
    let before = asked();
    let dead = record(&daemon, "dead");
    assert!(
        dead.status == 504 && dead.text().contains("check the device's power"),
        "{}",
        dead.text()
    );
    assert!(asked() - before < 10);
    assert_eq!(record(&daemon, "nobody").status, 404);
}

#[test]
fn a_bus_that_only_listens_records_what_passes_and_sends_nothing() {
    let round = vec![crate::support::Request::read(
        Transport::RtuOverTcp,
        1,
        4,
        7,
        1,
    )];
    let fake =
        acme::fake(Transport::RtuOverTcp).with_master(round, std::time::Duration::from_millis(200));
    let config =
        |port: &str| bus("line", port, "mode = 'listen'") + &device("it", "line", acme::MAP.0, "");
    let daemon = Daemon::start(&config(&fake.port), &[acme::MAP]);
    let replay = replay(&daemon, &record(&daemon, "it"), "rtu+tcp://127.0.0.1:0");
    assert_eq!(
        read(&config(&replay.port), &[acme::MAP]).point("voltage")["value"],
        acme::VOLTS
    );
    assert!(fake.received().is_empty());
}

#[test]
fn it_needs_the_read_token() {
    let fake = acme::fake(Transport::Tcp);
    let config = format!(
        "token_file = 'token'\n{}{}",
        bus("line", &fake.port, ""),
        device("it", "line", acme::MAP.0, "")
    );
    let daemon = Daemon::start(&config, &[acme::MAP, ("token", "sesame")]);
    assert_eq!(record(&daemon, "it").status, 401);
    let recording = daemon.request(
        "GET",
        "/api/v1/devices/it/recording",
        &["Authorization: Bearer sesame"],
    );
    assert!(recording.text().starts_with("cellbus-recording 1\n"));
}

#[test]
fn a_ninth_at_once_is_turned_away_until_the_others_are_done() {
    let (open_gate, gate) = mpsc::channel::<()>();
    let fake = Fake::start(Transport::Tcp, move |request, wire| {
        let _ = gate.recv();
        wire.send(&acme::memory().reply(request));
    });
    let config = bus("line", &fake.port, "timeout = '1m'") + &device("it", "line", acme::MAP.0, "");
    let daemon = Daemon::start(&config, &[acme::MAP]);
    let (done, responses) = mpsc::channel();
    for _ in 0..9 {
        let (done, address) = (done.clone(), daemon.address);
        std::thread::spawn(move || {
            done.send(http(address, "GET", "/api/v1/devices/it/recording", &[]))
        });
    }
    let next = || responses.recv().unwrap().unwrap();
    let refused = next();
    assert!(
        refused.status == 503 && refused.text().contains("8 recordings"),
        "{}",
        refused.text()
    );
    drop(open_gate);
    assert_eq!([(); 8].map(|()| next().status), [200; 8]);
    assert_eq!(record(&daemon, "it").status, 200);
}
