//! SIGHUP and `cellbus reload`: what changed is replaced, what did not is left alone, and a bad file changes nothing.

use std::fs::{self, File};
use std::io::Write;
use std::net::TcpListener;
use std::process::Command;
use std::time::Duration;

use rustix::fs::{Mode, OFlags};
use rustix::process::Signal;

use crate::support::acme::{self, MAP, VOLTS, bus, device};
use crate::support::{
    Daemon, Fake, Metrics, Output, Process, Transport, cellbus, free_port, http, run, wait_for,
    wait_until,
};

const SUCCESS: &str = "cellbus_config_last_reload_successful";
const LOADED_AT: &str = "cellbus_config_last_reload_success_timestamp_seconds";

fn voltage(name: &str) -> String {
    format!("battery_voltage_volts device={name}")
}

fn answers(metrics: &Metrics, name: &str) -> f64 {
    metrics
        .get(&format!("cellbus_requests_total device={name} result=ok"))
        .unwrap()
}

#[test]
fn what_did_not_change_keeps_its_connection_readings_and_counters() {
    for transport in Transport::ALL {
        let line = acme::fake(transport);
        let spare = acme::fake(Transport::Tcp);
        // Polled once an hour, so a reading that is there after the reload was kept and not fetched again.
        let kept = bus("line", &line.port)
            + "timeout = '30s'\n"
            + &device("kept", "line", 1).replace("50ms", "60min");
        let remapped = device("remapped", "line", 2).replace("acme.toml", "other.toml");
        let before = format!("{kept}{remapped}{}", device("gone", "line", 3));
        let daemon = Daemon::start(&before, &[MAP, ("other.toml", MAP.1)]);
        let first =
            daemon.scrape_until(|metrics| metrics.all("battery_voltage_volts") == [VOLTS; 3]);
        let polls_of = |unit| {
            line.requests()
                .iter()
                .filter(|request| request.unit == unit)
                .count()
        };
        let polls_before = polls_of(1);

        daemon.write("other.toml", MAP.1.replace("0.01", "0.001"));
        assert!(daemon.try_reload(&format!(
            "{kept}{remapped}{}{}",
            bus("spare", &spare.port),
            device("new", "spare", 1)
        )));
        let at_once = daemon.metrics();
        assert_eq!(at_once.get(&voltage("kept")), Some(VOLTS));
        assert_ne!(at_once.get(&voltage("remapped")), Some(VOLTS));
        assert!(!at_once.text.contains("device=\"gone\""));

        daemon.wait_for_value(&voltage("new"), VOLTS);
        daemon.wait_for_value(&voltage("remapped"), 5.12);
        let gone = polls_of(3);
        let others = polls_of(2);
        wait_until("more polls", || polls_of(2) > others + 2);
        let later = daemon.metrics();
        assert_eq!(
            (polls_of(1), polls_of(3), line.wires().len()),
            (polls_before, gone, 1)
        );
        assert_eq!(answers(&later, "kept"), answers(&first, "kept"));
        assert_eq!(
            later.get("cellbus_bus_connections_total bus=line"),
            Some(1.0)
        );
        assert!(later.get(LOADED_AT) > first.get(LOADED_AT));
        assert_eq!(
            daemon
                .process
                .stderr()
                .matches("device is up device=\"kept\"")
                .count(),
            1
        );
    }
}

#[test]
fn a_changed_serial_bus_reopens_its_port_and_a_removed_one_frees_it() {
    let line = acme::fake(Transport::Pty);
    let terminal = File::from(
        rustix::fs::open(
            &line.port,
            OFlags::RDONLY | OFlags::NOCTTY | OFlags::CLOEXEC,
            Mode::empty(),
        )
        .unwrap(),
    );
    let config = |name, baud| {
        format!(
            "{}baud = {baud}\n{}",
            bus(name, &line.port),
            device("pack", name, 1)
        )
    };
    let daemon = Daemon::start(&config("rack", 9600), &[MAP]);
    for (name, baud) in [("rack", 9600), ("rack", 19200), ("renamed", 38400)] {
        assert!(daemon.try_reload(&config(name, baud)));
        let metrics = daemon.wait_for_value(&voltage("pack"), VOLTS);
        assert_eq!(metrics.get("cellbus_requests_total result=io"), Some(0.0));
        assert_eq!(
            rustix::termios::tcgetattr(&terminal)
                .unwrap()
                .output_speed(),
            baud
        );
    }
    let read = || {
        run(cellbus(&["read", "--port", &line.port, "--map", MAP.0]).current_dir(&daemon.folder))
    };
    assert!(read().stderr.contains("in use"));
    assert!(daemon.try_reload(""));
    assert_eq!(read().code, Some(0));
}

#[test]
fn a_reply_to_the_stopped_bus_is_not_taken_for_a_reading_of_the_new_one() {
    // The reply to the old map's request is held back, and precedes the next request's if that comes soon.
    let memory = acme::memory().with(4, 8, [1234]);
    let mut held = None;
    let line = Fake::start(Transport::Pty, move |request, wire| match held.take() {
        _ if request.address == 7 => held = Some(request.clone()),
        Some(old) if request.at < old.at + Duration::from_secs(2) => wire.send(&memory.reply(&old)),
        _ => wire.send(&memory.reply(request)),
    });
    let config = |baud| {
        let pack = device("pack", "rack", 1).replace("50ms", "60min");
        format!(
            "{}baud = {baud}\ntimeout = '2s'\n{pack}",
            bus("rack", &line.port)
        )
    };
    let daemon = Daemon::start(&config(9600), &[MAP]);
    wait_until("a request", || !line.requests().is_empty());
    daemon.write(MAP.0, MAP.1.replace("address = 7", "address = 8"));
    assert!(daemon.try_reload(&config(19200)));
    let metrics = daemon.scrape_until(|metrics| metrics.get(&voltage("pack")).is_some());
    assert_eq!(metrics.get(&voltage("pack")), Some(12.34));
}

#[test]
fn a_bad_file_changes_nothing_and_shows_in_the_log_and_a_metric() {
    let line = acme::fake(Transport::Tcp);
    let spare = acme::fake(Transport::Tcp);
    let good = bus("line", &line.port) + "timeout = '30s'\n" + &device("pack", "line", 1);
    let daemon = Daemon::start(
        &good,
        &[MAP, ("broken.toml", "title = 'Acme'\nprotocol = 'morse'")],
    );
    let first = daemon.wait_for_value(&voltage("pack"), VOLTS);
    assert_eq!(first.get(SUCCESS), Some(1.0));

    // Each would also swap the device for another, if any of it were applied.
    let other = bus("spare", &spare.port) + &device("other", "spare", 1);
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    for (text, cause) in [
        (format!("{other}intervall = '1s'"), "cellbus.toml:10"),
        (other.replace("acme.toml", "broken.toml"), "broken.toml:2"),
        (
            other.replace("acme.toml", "absent.toml"),
            "cannot read absent.toml",
        ),
        (
            format!("[http]\ntls_cert_file = 'acme.toml'\ntls_key_file = 'acme.toml'\n{other}"),
            "tls_cert_file",
        ),
        (
            format!(
                "[http]\nlisten = '{}'\n{other}",
                taken.local_addr().unwrap()
            ),
            "cannot listen",
        ),
        (String::new(), "is empty"),
    ] {
        daemon.write("cellbus.toml", text);
        assert!(!daemon.hang_up());
        let log = daemon.process.stderr();
        assert!(
            log.lines()
                .last()
                .is_some_and(|line| line.contains("ERROR") && line.contains(cause)),
            "{log}"
        );
        let metrics = daemon.metrics();
        assert_eq!(
            (metrics.get(SUCCESS), metrics.get(LOADED_AT)),
            (Some(0.0), first.get(LOADED_AT))
        );
        assert_eq!(metrics.get(&voltage("pack")), Some(VOLTS));
        daemon.scrape_until(|later| answers(later, "pack") > answers(&metrics, "pack"));
    }
    assert!(daemon.try_reload(&good));
    assert_eq!(
        (
            daemon.metrics().get(SUCCESS),
            line.wires().len(),
            spare.wires().len()
        ),
        (Some(1.0), 1, 0)
    );
}

#[test]
fn a_reload_moves_the_listener_even_within_one_port() {
    let mut daemon = Daemon::start("", &[]);
    let first = daemon.address;
    let port = free_port();
    daemon.address.set_port(port);
    for host in ["127.0.0.1", "0.0.0.0", "127.0.0.1"] {
        daemon.write("cellbus.toml", format!("[http]\nlisten = '{host}:{port}'"));
        assert!(daemon.hang_up(), "{}", daemon.process.stderr());
        wait_until("the new address", || {
            http(daemon.address, "GET", "/healthz", &[]).is_ok()
        });
        let second = run(cellbus(&["run", "--config", "cellbus.toml"]).current_dir(&daemon.folder));
        assert!(
            second.code == Some(1) && second.stderr.contains("cannot listen"),
            "{second:?}"
        );
    }
    assert_eq!(daemon.process.stderr().matches("with no token").count(), 1);
    wait_until("the old port to close", || TcpListener::bind(first).is_ok());
}

#[test]
fn a_reload_warns_of_an_overloaded_bus_as_a_start_does() {
    let daemon = Daemon::start("", &[MAP]);
    let line = acme::fake(Transport::Pty);
    assert!(daemon.try_reload(&format!(
        "{}baud = 300\n{}",
        bus("rack", &line.port),
        device("pack", "rack", 1)
    )));
    assert!(daemon.process.stderr().contains("bus `rack` is overloaded"));
}

fn ask_for_reload(pid: u32) -> Process {
    Process::start(&mut cellbus(&["reload", "--pid", &pid.to_string()]))
}

#[track_caller]
fn assert_ends(output: Output, code: i32, cause: &str) {
    assert!(
        output.code == Some(code) && output.stderr.contains(cause),
        "{output:?}"
    );
}

#[test]
fn the_reload_command_exits_with_the_daemons_verdict() {
    let daemon = Daemon::start("", &[]);
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    let listen = |address: &str| format!("http.listen = '{address}'");
    for (text, code, cause) in [
        (
            listen(&taken.local_addr().unwrap().to_string()),
            1,
            "stop what uses that port",
        ),
        ("nonsense".into(), 2, "cellbus.toml:1"),
        (listen("127.0.0.1:0"), 0, ""),
    ] {
        daemon.write("cellbus.toml", text);
        assert_ends(ask_for_reload(daemon.process.id()).wait(), code, cause);
        assert_eq!(daemon.metrics().get(SUCCESS), Some((code == 0).into()));
    }
    assert_eq!(fs::read_dir(&daemon.folder).unwrap().count(), 1);
    assert_ends(
        ask_for_reload(std::process::id()).wait(),
        1,
        "no running `cellbus run`",
    );
}

/// Starts a reload with `start`, and gives the pipe in which it then waits for its config.
fn hold_a_reload<T>(daemon: &Daemon, start: impl FnOnce() -> T) -> (File, T) {
    let config = daemon.folder.path().join("cellbus.toml");
    fs::remove_file(&config).unwrap();
    assert_eq!(run(Command::new("mkfifo").arg(&config)).code, Some(0));
    let started = start();
    let flags = OFlags::WRONLY | OFlags::NONBLOCK | OFlags::CLOEXEC;
    let pipe = wait_for(|| {
        rustix::fs::open(&config, flags, Mode::empty()).map_err(|error| error.to_string())
    });
    fs::remove_file(&config).unwrap();
    (pipe.into(), started)
}

#[test]
fn a_request_during_a_reload_gets_the_verdict_of_a_later_one() {
    let daemon = Daemon::start("", &[]);
    let pid = daemon.process.id();
    let (mut pipe, mut first) = hold_a_reload(&daemon, || ask_for_reload(pid));
    daemon.write("cellbus.toml", "nonsense");
    let mut second = ask_for_reload(pid);
    wait_until("the listener and two connections", || {
        let sockets = fs::read_to_string("/proc/net/unix").unwrap();
        sockets.matches(&format!("@cellbus/{pid}/")).count() >= 3
    });
    pipe.write_all(b"http.listen = '127.0.0.1:0'").unwrap();
    drop(pipe);
    assert_ends(first.wait(), 0, "");
    assert_ends(second.wait(), 2, "cellbus.toml:1");
}

#[test]
fn a_daemon_that_stops_during_a_reload_fails_the_request() {
    let daemon = Daemon::start("", &[]);
    let (_pipe, mut request) = hold_a_reload(&daemon, || ask_for_reload(daemon.process.id()));
    daemon.process.signal(Signal::TERM);
    assert_ends(request.wait(), 1, "stopped before it answered");
}
