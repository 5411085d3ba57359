//! What the kernel does with a serial port: calls that block, and ways to transmit without a write.

use std::fs::{self, File};
use std::os::unix::fs::symlink;
use std::path::Path;
use std::process::Command;

use rustix::fs::{Mode, OFlags};
use rustix::process::{Pid, Signal, kill_process};
use rustix::termios::{self, ControlModes, InputModes, LocalModes, OptionalActions};

use crate::service::wrap;
use crate::support::acme::{self, MAP, VOLTS, bus, device};
use crate::support::{Daemon, Fake, Process, Transport, cellbus, rtu, run, wait_for, wait_until};

fn silent_pty() -> Fake {
    Fake::start(Transport::Pty, |_, _| {})
}

/// Writes the calls on `port` to the file `trace`. A pty never blocks, so strace can hold up a call instead.
fn trace_port(command: &mut Command, port: &str, options: &[&str]) {
    wrap(
        command,
        &[&["strace", "-D", "-f", "-o", "trace", "-P", port], options].concat(),
    );
}

/// Ends the daemon's strace when dropped: the daemon cannot end while a call is held up.
struct Tracer(Pid);

impl Tracer {
    fn of(daemon: &Daemon) -> Self {
        let status = fs::read_to_string(format!("/proc/{}/status", daemon.process.id())).unwrap();
        let id = status
            .lines()
            .find_map(|line| line.strip_prefix("TracerPid:"))
            .unwrap();
        Self(Pid::from_raw(id.trim().parse().unwrap()).unwrap())
    }
}

impl Drop for Tracer {
    fn drop(&mut self) {
        let _ = kill_process(self.0, Signal::KILL);
    }
}

#[track_caller]
fn trace_with(folder: &Path, text: &str) -> String {
    wait_for(|| {
        let trace = fs::read_to_string(folder.join("trace")).unwrap_or_default();
        if trace.contains(text) {
            Ok(trace)
        } else {
            Err(trace)
        }
    })
}

fn two_buses(stuck: &Fake, baud: u32, healthy: &Fake) -> String {
    let first = device("a", "stuck", 1);
    let second = device("b", "healthy", 1);
    format!(
        "{}baud = {baud}\n{first}{}{second}",
        bus("stuck", &stuck.port),
        bus("healthy", &healthy.port)
    )
}

#[track_caller]
fn expect_polls(fake: &Fake) {
    let asked = fake.requests().len();
    wait_until("more polls", || fake.requests().len() > asked + 10);
}

#[test]
#[ignore = "needs strace"]
fn a_port_that_hangs_while_it_opens_stops_no_other_bus() {
    for call in ["?open,openat", "ioctl"] {
        let stuck = acme::fake(Transport::Pty);
        let healthy = acme::fake(Transport::Pty);
        let daemon = Daemon::start_with(&two_buses(&stuck, 9600, &healthy), &[MAP], |command| {
            trace_port(
                command,
                &stuck.port,
                &["-e", &format!("inject={call}:delay_enter=100s")],
            );
        });
        let _tracer = Tracer::of(&daemon);
        trace_with(daemon.folder.path(), "open");
        expect_polls(&healthy);
        assert_eq!(stuck.received(), [0; 0]);
    }
}

#[test]
#[ignore = "needs strace"]
fn a_port_that_hangs_while_it_closes_stops_no_other_bus_and_is_not_reopened() {
    let stuck = acme::fake(Transport::Pty);
    let healthy = acme::fake(Transport::Pty);
    let daemon = Daemon::start_with(&two_buses(&stuck, 9600, &healthy), &[MAP], |command| {
        trace_port(
            command,
            &stuck.port,
            &["-e", "inject=close:delay_enter=100s"],
        );
    });
    let _tracer = Tracer::of(&daemon);
    expect_polls(&stuck);
    daemon.reload(&two_buses(&stuck, 19200, &healthy));
    trace_with(daemon.folder.path(), "close(");
    expect_polls(&healthy);
    wait_until("the cause", || {
        daemon
            .json("/api/v1/buses")
            .to_string()
            .contains("its driver is stuck")
    });
    let trace = trace_with(daemon.folder.path(), "close(");
    assert_eq!(
        (
            trace.matches("O_NOCTTY").count(),
            trace.matches("TCOFLUSH").count()
        ),
        (1, 2),
        "{trace}"
    );
}

#[test]
#[ignore = "needs strace"]
fn a_slow_close_is_followed_by_the_next_open() {
    let slow = acme::fake(Transport::Pty);
    let healthy = acme::fake(Transport::Pty);
    let daemon = Daemon::start_with(&two_buses(&slow, 9600, &healthy), &[MAP], |command| {
        trace_port(command, &slow.port, &["-e", "inject=close:delay_enter=2s"]);
    });
    expect_polls(&slow);
    assert!(daemon.try_reload(&two_buses(&slow, 19200, &healthy)));
    expect_polls(&slow);
    let trace = trace_with(daemon.folder.path(), "close(");
    assert_eq!(trace.matches("O_NOCTTY").count(), 2, "{trace}");
}

#[test]
fn a_silent_port_whose_path_now_leads_elsewhere_is_reopened() {
    let folder = tempfile::tempdir().unwrap();
    let old = silent_pty();
    let new = acme::fake(Transport::Pty);
    let path = folder.path().join("adapter");
    symlink(&old.port, &path).unwrap();
    let config =
        bus("line", path.to_str().unwrap()) + "timeout = '200ms'\n" + &device("pack", "line", 1);
    let daemon = Daemon::start(&config, &[MAP]);
    wait_until("a request", || !old.requests().is_empty());
    fs::remove_file(&path).unwrap();
    symlink(&new.port, &path).unwrap();
    daemon.wait_for_value("battery_voltage_volts", VOLTS);
}

fn listening(port: &str) -> String {
    bus("line", port) + "mode = 'listen'\n" + &device("pack", "line", 1)
}

/// A pty with everything switched on that makes the kernel send by itself.
fn talkative_pty() -> (Fake, File) {
    let fake = silent_pty();
    let flags = OFlags::RDWR | OFlags::NOCTTY | OFlags::CLOEXEC;
    let terminal = File::from(rustix::fs::open(&fake.port, flags, Mode::empty()).unwrap());
    let mut settings = termios::tcgetattr(&terminal).unwrap();
    settings.local_modes |= LocalModes::ECHO | LocalModes::ECHONL | LocalModes::ICANON;
    settings.input_modes |= InputModes::IXON | InputModes::IXOFF;
    settings.control_modes |= ControlModes::CRTSCTS;
    termios::tcsetattr(&terminal, OptionalActions::Now, &settings).unwrap();
    (fake, terminal)
}

fn is_mute(terminal: &File) -> bool {
    let settings = termios::tcgetattr(terminal).unwrap();
    !settings
        .local_modes
        .intersects(LocalModes::ECHO | LocalModes::ECHONL)
        && !settings
            .input_modes
            .intersects(InputModes::IXON | InputModes::IXOFF)
        && !settings.control_modes.contains(ControlModes::CRTSCTS)
}

#[test]
fn a_listener_switches_off_echo_and_flow_control_and_leaves_them_off() {
    for scans in [false, true] {
        let (fake, terminal) = talkative_pty();
        let mut process = match scans {
            true => Process::start(&mut cellbus(&[
                "scan", "--port", &fake.port, "--listen", "5min",
            ])),
            false => Daemon::start(&listening(&fake.port), &[MAP]).process,
        };
        wait_until("a mute port", || is_mute(&terminal));
        wait_until("the traffic to be heard", || {
            fake.wires()[0].send(&[rtu(9, &[4, 0, 7, 0, 1]), rtu(9, &[4, 2, 0x13, 0x0A])].concat());
            ["heard a unit", "only listening"]
                .iter()
                .any(|text| process.stderr().contains(text))
        });
        process.signal(Signal::TERM);
        process.wait();
        assert!(
            is_mute(&terminal) && fake.received().is_empty(),
            "{:?}",
            fake.received()
        );
    }
}

#[test]
#[ignore = "needs strace"]
fn only_a_listener_lowers_rts_and_dtr() {
    let fake = silent_pty();
    let folder = tempfile::tempdir().unwrap();
    let config = |text: String| format!("http.listen = '127.0.0.1:0'\n{text}");
    let listen = config(listening(&fake.port));
    let poll = config(bus("line", &fake.port)) + &device("it", "line", 1);
    for (name, text) in [MAP, ("listen.toml", &listen), ("poll.toml", &poll)] {
        fs::write(folder.path().join(name), text).unwrap();
    }
    for (arguments, listens) in [
        (&["run", "--config", "listen.toml"][..], true),
        (&["read", "--config", "listen.toml"], true),
        (&["scan", "--port", &fake.port, "--listen", "5min"], true),
        (&["run", "--config", "poll.toml"], false),
    ] {
        let mut command = cellbus(arguments);
        trace_port(command.current_dir(&folder), &fake.port, &[]);
        let _process = Process::start(&mut command);
        // The last call of an opening.
        let trace = trace_with(folder.path(), "TIOCGSERIAL");
        let lowered =
            ["TIOCMBIC, [TIOCM_RTS]", "TIOCMBIC, [TIOCM_DTR]"].map(|call| trace.contains(call));
        assert!(
            lowered == [listens; 2] && trace.contains("TCOFLUSH") && !trace.contains("TIOCMBIS"),
            "{trace}"
        );
        fs::remove_file(folder.path().join("trace")).unwrap();
    }
}

#[test]
#[ignore = "needs strace"]
fn a_second_cellbus_is_refused_before_it_changes_anything_on_the_port() {
    let fake = acme::fake(Transport::Pty);
    let daemon = Daemon::start(
        &(bus("line", &fake.port) + &device("pack", "line", 1)),
        &[MAP],
    );
    expect_polls(&fake);
    let folder = daemon.folder.path();
    for arguments in [
        &["read", "--map", MAP.0][..],
        &["scan"],
        &["simulate", "--map", MAP.0],
    ] {
        let mut command = cellbus(arguments);
        command.args(["--port", &fake.port]).current_dir(folder);
        wrap(
            &mut command,
            &["strace", "-f", "-o", "trace", "-P", &fake.port],
        );
        let output = run(&mut command);
        let trace = trace_with(folder, "O_NOCTTY");
        assert!(output.code == Some(1) && (output.stdout + &output.stderr).contains("is in use"));
        assert!(!trace.contains("ioctl("), "{trace}");
    }
}

#[test]
#[ignore = "needs strace"]
fn a_port_that_a_device_policy_forbids_is_told_as_that() {
    let fake = silent_pty();
    let folder = tempfile::tempdir().unwrap();
    let mut command = cellbus(&["read", "--map", "seplos-v3", "--port", &fake.port]);
    trace_port(
        command.current_dir(&folder),
        &fake.port,
        &["-e", "inject=?open,openat:error=EPERM"],
    );
    let output = run(&mut command);
    assert!(
        format!("{output:?}").contains("DeviceAllow=char-136 rw"),
        "{output:?}"
    );
}
