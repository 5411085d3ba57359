//! Life under systemd: notifications, signals, logs, and the unit's sandbox.

use std::collections::BTreeSet;
use std::fs;
use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};
use std::process::Command;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use rustix::process::Signal;
use serde_json::Value;

use crate::support::acme::{self, MAP, VOLTS, bus, device};
use crate::support::{
    DEADLINE, Daemon, Fake, Process, Transport, cellbus, free_port, http, project, run, tls,
    wait_for, wait_until,
};

const BINARY: &str = env!("CARGO_BIN_EXE_cellbus");

fn receive(socket: &UnixDatagram) -> String {
    let mut buffer = [0; 512];
    socket.set_read_timeout(Some(DEADLINE)).unwrap();
    let length = socket.recv(&mut buffer).unwrap();
    String::from_utf8_lossy(&buffer[..length]).into_owned()
}

fn next_change(socket: &UnixDatagram) -> String {
    std::iter::repeat_with(|| receive(socket))
        .take(600)
        .find(|message| message != "WATCHDOG=1\n")
        .unwrap()
}

#[test]
fn systemd_hears_of_readiness_reloads_and_the_stop_and_its_watchdog_is_fed_with_every_device_down()
{
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("notify").display().to_string();
    for (name, address, signal) in [
        (path.clone(), SocketAddr::from_pathname(&path), Signal::TERM),
        (
            format!("@{path}"),
            SocketAddr::from_abstract_name(&path),
            Signal::INT,
        ),
    ] {
        let socket = UnixDatagram::bind_addr(&address.unwrap()).unwrap();
        let silent = Fake::start(Transport::Tcp, |_, _| {});
        // The stop comes in the middle of a request that would outlast the test.
        let config = bus("line", &silent.port) + "timeout = '5min'\n" + &device("pack", "line", 1);
        let mut daemon = Daemon::start_with(&config, &[MAP], |command| {
            command
                .env("NOTIFY_SOCKET", name)
                .env("WATCHDOG_USEC", "300000");
        });
        assert_eq!(
            receive(&socket),
            format!("READY=1\nSTATUS=listening on http://{}\n", daemon.address)
        );
        assert_eq!(daemon.request("GET", "/healthz", &[]).status, 200);
        for _ in 0..3 {
            assert_eq!(receive(&socket), "WATCHDOG=1\n");
        }
        for (config, status) in [("nonsense", "reload failed"), (&*config, "listening")] {
            daemon.reload(config);
            assert!(next_change(&socket).starts_with("RELOADING=1\nMONOTONIC_USEC="));
            assert!(next_change(&socket).starts_with(&format!("READY=1\nSTATUS={status}")));
        }
        daemon.process.signal(signal);
        assert_eq!(next_change(&socket), "STOPPING=1\n");
        let output = daemon.process.wait();
        assert!(
            output.code == Some(0)
                && output.stdout.is_empty()
                && output.stderr.ends_with("stopping\n"),
            "{output:?}"
        );
    }
}

#[test]
fn a_reload_that_hangs_on_a_file_holds_up_neither_the_watchdog_nor_the_stop() {
    let folder = tempfile::tempdir().unwrap();
    let socket = UnixDatagram::bind(folder.path().join("notify")).unwrap();
    let mut daemon = Daemon::start_with("", &[], |command| {
        command
            .env("NOTIFY_SOCKET", folder.path().join("notify"))
            .env("WATCHDOG_USEC", "300000");
    });
    assert!(next_change(&socket).starts_with("READY=1"));
    let config = daemon.folder.path().join("cellbus.toml");
    fs::remove_file(&config).unwrap();
    assert_eq!(run(Command::new("mkfifo").arg(config)).code, Some(0));
    daemon.process.signal(Signal::HUP);
    assert!(next_change(&socket).starts_with("RELOADING=1"));
    assert_eq!(receive(&socket), "WATCHDOG=1\n");
    daemon.process.signal(Signal::TERM);
    assert_eq!(daemon.process.wait().code, Some(0));
}

const HOSTILE: &str = "a\n<0>forged \u{1b}[2J\"\u{2028}";

/// The log of a device with a hostile name that comes up, goes down and comes back, then of a failed reload.
fn log_of_an_outage(adjust: impl FnOnce(&mut Command)) -> String {
    let is_on = Arc::new(AtomicBool::new(true));
    let answers = is_on.clone();
    let memory = acme::memory();
    let line = Fake::start(Transport::Tcp, move |request, wire| {
        match answers.load(Ordering::SeqCst) {
            true => wire.send(&memory.reply(request)),
            false => wire.send(&request.exception(0x0B)),
        }
    });
    let pack = device("pack", "line", 1).replace("'pack'", &Value::from(HOSTILE).to_string());
    let mut daemon = Daemon::start_with(
        &(bus("line", &line.port) + "timeout = '30s'\n" + &pack),
        &[MAP],
        adjust,
    );
    for on in [true, false, true] {
        is_on.store(on, Ordering::SeqCst);
        daemon.wait_for_value("cellbus_device_up", on.into());
        let asked = line.requests().len();
        wait_until("more requests", || line.requests().len() > asked + 1);
    }
    assert!(!daemon.try_reload("nonsense"));
    daemon.process.signal(Signal::TERM);
    daemon.process.wait().stderr
}

const OUTAGE: [(&str, &str, &str); 6] = [
    ("INFO", "<6>", "listening on"),
    ("INFO", "<6>", "device is up"),
    ("WARN", "<4>", "device is down"),
    ("INFO", "<6>", "device is up"),
    ("ERROR", "<3>", "reload failed"),
    ("INFO", "<6>", "stopping"),
];

#[track_caller]
fn assert_one_line_each(log: &str, fits: impl Fn(&str, (&str, &str, &str)) -> bool) {
    assert!(
        log.lines().count() == OUTAGE.len() && !log.contains('\u{1b}'),
        "{log}"
    );
    for (line, event) in log.lines().zip(OUTAGE) {
        assert!(fits(line, event), "{line}");
    }
}

#[test]
fn text_logs_have_one_line_for_each_change_and_no_priorities_outside_the_journal() {
    // Inherited from a service further up, and not about this process's standard error.
    let log = log_of_an_outage(|command| _ = command.env("JOURNAL_STREAM", "1:1"));
    assert_one_line_each(&log, |line, (level, _, text)| {
        line.starts_with("20") && line.contains(&format!("{level} {text}"))
    });
}

#[test]
fn json_logs_keep_a_hostile_name_as_a_value() {
    let log = log_of_an_outage(|command| _ = command.args(["--log-format", "json"]));
    assert_one_line_each(&log, |line, (level, _, text)| {
        let event: Value = serde_json::from_str(line).unwrap();
        let is_named = !text.starts_with("device") || event["device"] == HOSTILE;
        is_named
            && event["level"] == level
            && event["timestamp"].is_string()
            && event["message"].as_str().unwrap().starts_with(text)
    });
}

/// Runs `command` through `wrapper`, which takes it as its last arguments.
pub fn wrap(command: &mut Command, wrapper: &[&str]) {
    let mut outer = Command::new(wrapper[0]);
    outer
        .args(&wrapper[1..])
        .arg(command.get_program())
        .args(command.get_args());
    outer.current_dir(command.get_current_dir().unwrap());
    *command = outer;
}

#[test]
fn journal_logs_have_a_priority_and_no_time() {
    let script = r#"JOURNAL_STREAM=$(stat -L -c %d:%i /proc/self/fd/2) exec "$@""#;
    let log = log_of_an_outage(|command| wrap(command, &["sh", "-c", script, "sh"]));
    assert_one_line_each(&log, |line, (_, priority, text)| {
        line.starts_with(&format!("{priority}{text}"))
    });
}

#[test]
fn a_log_that_nobody_reads_holds_nothing_up_and_its_loss_is_told() {
    let folder = tempfile::tempdir().unwrap();
    let address = ([127, 0, 0, 1], free_port()).into();
    fs::write(
        folder.path().join("cellbus.toml"),
        format!("http.listen = '{address}'"),
    )
    .unwrap();
    let mut command = cellbus(&["run", "--config", "cellbus.toml"]);
    let script = r#"mkfifo log && exec "$@" 2<>log"#;
    wrap(command.current_dir(&folder), &["sh", "-c", script, "sh"]);
    let _daemon = Process::start(&mut command);
    wait_until("the daemon", || {
        http(address, "GET", "/healthz", &[]).is_ok()
    });
    // Each refusal is a long line; together they overfill the pipe and the queue.
    let path = format!("/api/v1/devices/{0}/commands/{0}", "x".repeat(300));
    for _ in 0..2400 {
        assert_eq!(http(address, "POST", &path, &[]).unwrap().status, 403);
    }
    Process::start(Command::new("cat").arg("log").current_dir(&folder))
        .line_after("dropped log lines");
}

#[test]
fn a_failed_start_is_json_too() {
    let output = run(&mut cellbus(&[
        "run",
        "--config",
        "absent.toml",
        "--log-format",
        "json",
    ]));
    let event: Value = serde_json::from_str(&output.stderr).unwrap();
    assert_eq!((output.code, &event["level"]), (Some(2), &"ERROR".into()));
    assert!(event["error"].as_str().unwrap().contains("absent.toml"));
}

#[test]
fn the_packaged_config_starts_and_names_no_port() {
    let folder = tempfile::tempdir().unwrap();
    let text = fs::read_to_string(project("packaging/cellbus.toml")).unwrap();
    let state = format!("directory = \"/var/lib/{}\"", settings("StateDirectory")[0]);
    assert!(text.contains(&state));
    let text = text.replace(&state, "directory = 'state'");
    fs::write(
        folder.path().join("cellbus.toml"),
        text.replace("127.0.0.1:9742", "127.0.0.1:0"),
    )
    .unwrap();
    let process =
        Process::start(cellbus(&["run", "--config", "cellbus.toml"]).current_dir(&folder));
    let daemon = Daemon::of(process, folder);
    assert_eq!(daemon.json("/api/v1/buses"), Value::Array(Vec::new()));

    // Lines to enable start with `#` and no space.
    let enabled = text.lines().map(|line| {
        line.strip_prefix('#')
            .filter(|rest| !rest.starts_with(' '))
            .unwrap_or(line)
    });
    daemon.write("cellbus.toml", enabled.collect::<Vec<_>>().join("\n"));
    daemon.write("read.token", "5ecret");
    let check = run(cellbus(&["check", "--config", "cellbus.toml"]).current_dir(&daemon.folder));
    assert!(
        check.code == Some(0) && check.stdout.contains("device pack-1"),
        "{check:?}"
    );
}

fn unit() -> String {
    fs::read_to_string(project("packaging/cellbus.service")).unwrap()
}

/// The value of each line of the unit that sets `key`.
fn settings(key: &str) -> Vec<String> {
    unit()
        .lines()
        .filter_map(|line| Some(line.strip_prefix(key)?.strip_prefix('=')?.to_owned()))
        .collect()
}

fn analyze(arguments: &[&str]) -> String {
    let output = run(Command::new("systemd-analyze")
        .args(arguments)
        .env("SYSTEMD_COLORS", "0"));
    assert!(
        output.code == Some(0) && !output.stderr.contains("cellbus.service"),
        "{output:?}"
    );
    output.stdout
}

#[test]
#[ignore = "needs systemd-analyze"]
fn the_unit_verifies_and_its_exposure_is_at_most_2() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("cellbus.service").display().to_string();
    fs::write(&path, unit().replace("/usr/bin/cellbus", BINARY)).unwrap();
    analyze(&["verify", &path]);
    assert!(
        analyze(&["security", "--offline=true", "--threshold=20", &path])
            .contains("Overall exposure level")
    );
}

fn system_calls(name: &str) -> Vec<String> {
    if !name.starts_with('@') {
        return vec![name.to_owned()];
    }
    let listing = analyze(&["syscall-filter", name]);
    let members = listing
        .lines()
        .skip(1)
        .map(str::trim)
        .filter(|line| !line.is_empty() && !line.starts_with('#'));
    members.flat_map(system_calls).collect()
}

fn allowed_system_calls() -> BTreeSet<String> {
    let mut allowed = BTreeSet::new();
    for filter in settings("SystemCallFilter") {
        for call in filter
            .trim_start_matches('~')
            .split(' ')
            .flat_map(system_calls)
        {
            if filter.starts_with('~') {
                allowed.remove(&call)
            } else {
                allowed.insert(call)
            };
        }
    }
    allowed
}

/// What strace saw of a daemon that polled a serial port and a named host, dialled a broker, reloaded,
/// served HTTPS, saved its state and stopped.
fn trace_of_a_whole_life() -> String {
    let serial = acme::fake(Transport::Pty);
    let network = acme::fake(Transport::Tcp);
    let broker = Fake::start(Transport::RtuOverTcp, |_, _| {});
    let mqtt = format!(
        "[mqtt]\nurl = '{}'\n",
        broker.port.replace("rtu+tcp", "mqtt")
    );
    let config = |baud: u32| {
        let network = bus("network", &network.port.replace("127.0.0.1", "localhost"))
            + &device("far", "network", 1);
        format!(
            "{}baud = {baud}\n{}{network}{mqtt}[state]\ndirectory = 'state'",
            bus("serial", &serial.port),
            device("near", "serial", 1)
        )
    };
    let folder = tempfile::tempdir().unwrap();
    let socket = UnixDatagram::bind(folder.path().join("notify")).unwrap();
    let mut daemon = Daemon::start_with(&config(9600), &[MAP], |command| {
        // -D leaves the daemon as our own child, so that signals reach it.
        wrap(command, &["strace", "-D", "-f", "-o", "trace"]);
        command
            .env("NOTIFY_SOCKET", folder.path().join("notify"))
            .env("WATCHDOG_USEC", "30000000");
    });
    daemon.scrape_until(|metrics| metrics.all("battery_voltage_volts") == [VOLTS; 2]);
    assert!(receive(&socket).starts_with("READY=1"));
    wait_until("an MQTT greeting", || !broker.received().is_empty());
    tls::authority(daemon.folder.path(), "authority");
    tls::certificate(daemon.folder.path(), "server", "authority");
    assert!(daemon.try_reload(&format!(
        "tls_cert_file = 'server.pem'\ntls_key_file = 'server.key'\n{}",
        config(19200)
    )));
    wait_until("a scrape over HTTPS", || {
        let scrape = tls::curl(&daemon, "authority", "/metrics", &["--compressed"]);
        scrape
            .stdout
            .contains("battery_voltage_volts{device=\"near\"}")
    });
    daemon.process.signal(Signal::TERM);
    assert_eq!(daemon.process.wait().code, Some(0));
    wait_for(|| {
        let trace = fs::read_to_string(daemon.folder.path().join("trace")).unwrap();
        if trace.contains("exit_group(") {
            Ok(trace)
        } else {
            Err("the trace has no end".into())
        }
    })
}

#[test]
#[ignore = "needs strace, systemd-analyze, openssl and curl"]
fn the_sandbox_allows_all_that_the_daemon_does() {
    let trace = trace_of_a_whole_life();
    let allowed = allowed_system_calls();
    assert!(!allowed.contains("mount") && !allowed.contains("setuid"));
    let calls: Vec<_> = trace
        .lines()
        .filter_map(|line| line.split_once(' ')?.1.trim_start().split_once('('))
        .filter(|(name, _)| name.starts_with(char::is_alphabetic))
        .collect();
    for expected in ["timerfd_create", "prlimit64", "ioctl", "connect", "accept4"] {
        assert!(
            calls.iter().any(|(name, _)| *name == expected),
            "the trace lacks {expected}"
        );
    }
    let families = settings("RestrictAddressFamilies").join(" ");
    assert!(settings("DeviceAllow").contains(&"char-pts rw".into()));
    for (name, arguments) in calls {
        let has = |text: &str| arguments.contains(text);
        let is_allowed = match name {
            _ if !allowed.contains(name) => false,
            "socket" | "socketpair" => families.split(' ').any(|family| has(&format!("{family},"))),
            // MemoryDenyWriteExecute
            "mmap" => !(has("PROT_WRITE") && has("PROT_EXEC")),
            "mprotect" => !has("PROT_EXEC"),
            // StateDirectory, DeviceAllow, and ProtectSystem
            "open" | "openat" if has("\"state/") => true,
            "open" | "openat" => has("\"/dev/pts/") || (has("O_RDONLY") && !has("\"/dev/")),
            _ => true,
        };
        assert!(is_allowed, "the unit forbids {name}({arguments}");
    }
}
