//! Commands: who may send one, what goes on the wire, and what the caller is told.

use std::io::{self, Write};
use std::net::{Shutdown, TcpStream};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use rustix::process::Signal;

use crate::repey::working_memory;
use crate::support::expect::{QUICK, bus, device, values};
use crate::support::{
    DEADLINE, Daemon, Fake, Memory, Request, Transport, Wire, cellbus, rtu, run, unhex, wait_until,
};

const TOKENS: &str = "token_file = 'read.token'\ncommand_token_file = 'command.token'\n";
const COMMAND_TOKEN_ONLY: &str = "command_token_file = 'command.token'\n";
const READER: &str = "Authorization: Bearer for-reading";
const OPERATOR: &str = "Authorization: Bearer for-commands";
const ACME: &str = "title = 'Acme'
    block = [{ name = 'live', table = 'holding', points = [{ name = 'cycles', address = 0, type = 'u16' }] }]
    command = [
      { name = 'coil', function = 5, address = 0xAC, values = [1] },
      { name = 'register', function = 6, address = 1, values = [3] },
      { name = 'coils', function = 15, address = 0x13, values = [1, 0, 1, 1, 0, 0, 1, 1, 1, 0] },
      { name = 'registers', function = 16, address = 1, values = [0x000A, 0x0102] },
    ]";

fn acme_memory() -> Memory {
    Memory::default().with(3, 0, [7])
}

fn acknowledgement(request: &Request) -> Vec<u8> {
    request.frame(
        &[
            &[request.function][..],
            &request.address.to_be_bytes(),
            &request.count.to_be_bytes(),
        ]
        .concat(),
    )
}

fn acknowledge(request: &Request, wire: &Wire, _: &mut Memory) {
    wire.send(&acknowledgement(request));
}

struct Rig {
    fake: Fake,
    daemon: Daemon,
}

/// A device that serves reads from `memory` and leaves writes to `on_write`.
fn fake(
    transport: Transport,
    mut memory: Memory,
    echoes: bool,
    on_write: fn(&Request, &Wire, &mut Memory),
) -> Fake {
    Fake::start(transport, move |request, wire| {
        if echoes {
            wire.send(&request.bytes);
        }
        if request.function <= 4 {
            wire.send(&memory.reply(request))
        } else {
            on_write(request, wire, &mut memory)
        }
    })
}

impl Rig {
    fn with(fake: Fake, http: &str, bus_keys: &str, map: &str, allowed: &[&str]) -> Self {
        let config = http.to_owned()
            + &bus("line", &fake.port, bus_keys)
            + &device("it", "line", map, &format!("allow_commands = {allowed:?}"));
        let files = [
            ("read.token", "for-reading\n"),
            ("command.token", "for-commands\n"),
            ("acme.toml", ACME),
        ];
        Self {
            daemon: Daemon::start(&config, &files),
            fake,
        }
    }

    /// With the device up, and reading open to all.
    fn ready(fake: Fake, map: &str, allowed: &[&str]) -> Self {
        let rig = Self::with(
            fake,
            COMMAND_TOKEN_ONLY,
            &format!("{QUICK}\nretries = 2\ntimeout = '1s'"),
            map,
            allowed,
        );
        rig.daemon.wait_for_value("cellbus_device_up", 1.0);
        rig
    }

    fn post(&self, command: &str, headers: &[&str]) -> (u16, serde_json::Value) {
        let response = self.daemon.request(
            "POST",
            &format!("/api/v1/devices/it/commands/{command}"),
            headers,
        );
        (response.status, response.json())
    }

    #[track_caller]
    fn expect(&self, command: &str, status: u16, result: &str) {
        let (got, answer) = self.post(command, &[OPERATOR]);
        assert_eq!(
            (got, answer["result"].as_str()),
            (status, Some(result)),
            "{answer}"
        );
    }

    fn writes(&self) -> Vec<Vec<u8>> {
        self.fake
            .requests()
            .into_iter()
            .filter(|request| request.function > 4)
            .map(|request| request.bytes)
            .collect()
    }
}

#[test]
fn nothing_is_written_without_the_token_and_the_allowance() {
    let acme = || fake(Transport::Tcp, acme_memory(), false, acknowledge);
    let rig = Rig::with(acme(), TOKENS, QUICK, "acme.toml", &["register"]);
    for (command, headers, status) in [
        ("register", &[][..], 401),
        ("register", &["Authorization: Bearer for-command"], 401),
        ("register", &[READER], 403),
        ("coil", &[OPERATOR], 403),
        ("raw", &[OPERATOR], 404),
    ] {
        let (got, answer) = rig.post(command, headers);
        assert!(
            got == status && answer["error"].is_string(),
            "{command} {headers:?}: {got} {answer}"
        );
    }
    assert_eq!(
        rig.daemon
            .request("GET", "/api/v1/devices/it/commands/register", &[OPERATOR])
            .status,
        405
    );
    let log = rig.daemon.process.log_with("refused", 5);
    assert_eq!(log.matches("refused").count(), 5, "{log}");
    assert!(!log.contains("for-"), "{log}");

    let tokenless = Rig::with(acme(), "", QUICK, "acme.toml", &["register"]);
    assert_eq!(tokenless.post("register", &[OPERATOR]).0, 403);
    assert_eq!((rig.writes(), tokenless.writes()), (vec![], vec![]));
    rig.expect("register", 200, "done");
}

#[test]
fn a_users_map_may_use_all_four_write_functions() {
    // The worked examples of the Modbus application protocol specification.
    let names = ["coil", "register", "coils", "registers"];
    let pdus = [
        "05 00AC FF00",
        "06 0001 0003",
        "0F 0013 000A 02 CD01",
        "10 0001 0002 04 000A 0102",
    ]
    .map(unhex);
    for transport in Transport::ALL {
        let rig = Rig::ready(
            fake(transport, acme_memory(), false, acknowledge),
            "acme.toml",
            &names,
        );
        for name in names.iter() {
            rig.expect(name, 200, "done");
        }
        let pdu = |frame: &Vec<u8>| {
            if transport == Transport::Tcp {
                frame[7..].to_vec()
            } else {
                frame[1..frame.len() - 2].to_vec()
            }
        };
        assert_eq!(Vec::from_iter(rig.writes().iter().map(pdu)), pdus);
    }
}

#[test]
fn the_repey_commands_send_the_makers_codes_and_leave_a_trail() {
    let names = ["reset_alarms", "test_lamps", "record_waveform"];
    let rig = Rig::ready(
        fake(Transport::Pty, working_memory(), false, acknowledge),
        "repey",
        &names,
    );
    for name in names.iter() {
        rig.expect(name, 200, "done");
    }
    assert_eq!(
        rig.writes(),
        ["06 0002 A081", "06 0001 A0A2", "06 0002 0001"].map(|pdu| rtu(1, &unhex(pdu)))
    );
    let log = rig.daemon.process.log_with("done", names.len());
    let events = rig.daemon.json("/api/v1/events");
    for name in names {
        assert!(
            log.lines()
                .any(|line| line.contains(name) && line.contains("done")),
            "{log}"
        );
        let is_its = |event: &serde_json::Value| {
            event["kind"] == "command" && event["name"] == name && event["detail"] == "done"
        };
        assert!(events.as_array().unwrap().iter().any(is_its), "{events}");
    }
}

#[test]
fn silence_is_unknown_and_never_retried() {
    for transport in Transport::ALL {
        let rig = Rig::ready(
            fake(transport, acme_memory(), false, |_, _, _| {}),
            "acme.toml",
            &["register"],
        );
        rig.expect("register", 504, "unknown");
        let asked = rig.fake.requests().len();
        wait_until("polling goes on", || rig.fake.requests().len() > asked);
        assert_eq!(rig.writes().len(), 1);
    }
}

#[test]
fn a_connection_lost_after_sending_is_unknown_and_never_retried() {
    let rig = Rig::ready(
        fake(Transport::Tcp, acme_memory(), false, |_, wire, _| {
            wire.hang_up()
        }),
        "acme.toml",
        &["register"],
    );
    rig.expect("register", 504, "unknown");
    wait_until("it reconnects", || {
        rig.fake
            .requests()
            .iter()
            .any(|request| request.connection > 0)
    });
    assert_eq!(rig.writes().len(), 1);
}

#[test]
fn an_exception_is_a_refusal_even_when_it_says_busy() {
    let busy = |request: &Request, wire: &Wire, _: &mut Memory| wire.send(&request.exception(6));
    let rig = Rig::ready(
        fake(Transport::Pty, acme_memory(), false, busy),
        "acme.toml",
        &["register"],
    );
    rig.expect("register", 502, "refused");
    assert_eq!(rig.writes().len(), 1);
}

#[test]
fn an_echo_is_not_an_acknowledgement() {
    for transport in Transport::RTU {
        Rig::ready(
            fake(transport, acme_memory(), true, |_, _, _| {}),
            "acme.toml",
            &["register"],
        )
        .expect("register", 504, "unknown");
        Rig::ready(
            fake(transport, acme_memory(), true, acknowledge),
            "acme.toml",
            &["register"],
        )
        .expect("register", 200, "done");
    }
    let only_the_adapter = Fake::start(Transport::Pty, |request, wire| wire.send(&request.bytes));
    Rig::with(only_the_adapter, TOKENS, QUICK, "acme.toml", &["register"])
        .expect("register", 504, "unknown");
}

fn jk_memory() -> Memory {
    let blocks = [0x1000, 0x1200, 0x1400].into_iter();
    let memory = blocks.fold(
        Memory {
            byte_addressed: true,
            ..Memory::default()
        },
        |memory, base| memory.with(3, base, [0; 0x92]),
    );
    memory.with(3, 0x1070, [0, 1, 0, 1, 0, 1])
}

#[test]
fn the_jk_switches_are_written_whole_and_read_back() {
    let obey = |request: &Request, wire: &Wire, memory: &mut Memory| {
        memory
            .items
            .insert((3, request.address + 2), request.bytes[10].into());
        acknowledge(request, wire, memory);
    };
    let names = [
        "charge_off",
        "charge_on",
        "discharge_off",
        "discharge_on",
        "balance_off",
        "balance_on",
    ];
    let rig = Rig::ready(
        fake(Transport::Pty, jk_memory(), false, obey),
        "jk-bms",
        &names,
    );
    for (name, index) in names.into_iter().zip(0u8..) {
        rig.expect(name, 200, "done");
        let low = 0x70 + index / 2 * 4;
        let on = index % 2;
        assert_eq!(
            rig.writes()[index.into()..],
            [rtu(1, &[16, 0x10, low, 0, 2, 4, 0, 0, 0, on])]
        );
        let setting = format!(
            "battery_setting setting={}_enabled",
            name.split_once('_').unwrap().0
        );
        rig.daemon.expect("it", &values(&[(&setting, on.into())]));
    }
}

#[test]
fn an_acknowledged_switch_that_did_not_move_is_not_done() {
    let rig = Rig::ready(
        fake(Transport::Pty, jk_memory(), false, acknowledge),
        "jk-bms",
        &["charge_off"],
    );
    rig.expect("charge_off", 502, "refused");
    assert_eq!(rig.writes().len(), 1);
}

#[test]
fn a_listening_bus_refuses() {
    let rig = Rig::with(
        fake(Transport::Pty, jk_memory(), false, acknowledge),
        TOKENS,
        "mode = 'listen'",
        "jk-bms",
        &["charge_off"],
    );
    rig.expect("charge_off", 409, "refused");
    assert_eq!(rig.fake.received(), [0; 0]);
}

#[test]
fn the_other_built_in_maps_declare_none() {
    for (map, count) in [
        ("seplos-v3", 0),
        ("ea-bci-800r", 0),
        ("hbcu300", 0),
        ("repey", 3),
        ("jk-bms", 6),
    ] {
        let text: toml::Table = run(&mut cellbus(&["maps", "show", map]))
            .stdout
            .parse()
            .unwrap();
        assert!(text.contains_key("title"));
        assert_eq!(
            text.get("command")
                .map_or(0, |all| all.as_array().unwrap().len()),
            count,
            "{map}"
        );
    }
}

/// An idle bus, whose device can keep a command waiting by not answering the read before it.
struct Slow {
    rig: Rig,
    is_holding: Arc<AtomicBool>,
}

impl Slow {
    fn config(port: &str, baud: u32, allowed: &[&str]) -> String {
        let bus = bus("line", port, &format!("timeout = '5min'\nbaud = {baud}"));
        format!(
            "{COMMAND_TOKEN_ONLY}{bus}[[device]]\nname = 'it'\nbus = 'line'\nmap = 'acme.toml'\n\
             interval = '1h'\nallow_commands = {allowed:?}"
        )
    }

    /// It acknowledges `register`, and never `coil`.
    fn start(transport: Transport) -> Self {
        let is_holding = Arc::new(AtomicBool::new(false));
        let holds = is_holding.clone();
        let fake = Fake::start(transport, move |request, wire| match request.function {
            6 => wire.send(&acknowledgement(request)),
            3 if !holds.load(Ordering::SeqCst) => wire.send(&acme_memory().reply(request)),
            _ => {}
        });
        let files = [("command.token", "for-commands"), ("acme.toml", ACME)];
        let daemon = Daemon::start(
            &Self::config(&fake.port, 9600, &["register", "coil"]),
            &files,
        );
        daemon.wait_for_value("cellbus_device_up", 1.0);
        Self {
            rig: Rig { fake, daemon },
            is_holding,
        }
    }

    fn call(&self, bytes: &str) -> TcpStream {
        let mut stream = TcpStream::connect(self.rig.daemon.address).unwrap();
        stream.set_read_timeout(Some(DEADLINE)).unwrap();
        stream.write_all(bytes.as_bytes()).unwrap();
        stream
    }

    fn post(&self, command: &str) -> TcpStream {
        let stream = self.call(&format!(
            "POST /api/v1/devices/it/commands/{command} HTTP/1.0\r\n{OPERATOR}\r\n\r\n"
        ));
        self.let_the_server_catch_up();
        stream
    }

    /// One thread serves all connections, in the order of their events.
    fn let_the_server_catch_up(&self) {
        for _ in 0..2 {
            assert_eq!(self.rig.daemon.request("GET", "/healthz", &[]).status, 200);
        }
    }

    /// Gives the caller of a command that the bus has taken up and not yet written.
    fn hold(&self) -> TcpStream {
        self.is_holding.store(true, Ordering::SeqCst);
        let asked = self.rig.fake.requests().len();
        let caller = self.post("register");
        wait_until("the read before the write", || {
            self.rig.fake.requests().len() > asked
        });
        caller
    }

    fn release(&self) {
        self.let_the_server_catch_up();
        self.is_holding.store(false, Ordering::SeqCst);
        let held = self.rig.fake.requests().pop().unwrap();
        self.rig.fake.wires()[held.connection].send(&acme_memory().reply(&held));
    }

    #[track_caller]
    fn expect_unsent(&self, commands: usize) {
        let log = self.rig.daemon.process.log_with("command=", commands);
        assert_eq!(
            (self.rig.writes(), log.matches("before it was sent").count()),
            (vec![], commands),
            "{log}"
        );
    }
}

#[track_caller]
fn expect_answer(caller: TcpStream, status: &str, text: &str) {
    let answer = io::read_to_string(caller).unwrap();
    assert!(
        answer.get(9..12) == Some(status) && answer.contains(text),
        "{answer}"
    );
}

#[test]
fn a_command_whose_caller_has_left_is_never_sent() {
    for transport in Transport::ALL {
        let slow = Slow::start(transport);
        let taken_up = slow.hold();
        let queued = slow.post("register");
        let mut talkative = slow.post("register");
        // Unread bytes must not hide the end that follows them.
        talkative.write_all(&[b' '; 5000]).unwrap();
        drop((taken_up, queued, talkative));
        slow.release();
        slow.expect_unsent(3);
        slow.rig.expect("register", 200, "done");
    }
}

#[test]
fn a_client_that_shuts_its_sending_side_may_read_but_has_left_its_command() {
    let slow = Slow::start(Transport::Tcp);
    let reader = slow.call("GET /metrics HTTP/1.0\r\n\r\n");
    reader.shutdown(Shutdown::Write).unwrap();
    let caller = slow.hold();
    caller.shutdown(Shutdown::Write).unwrap();
    expect_answer(reader, "200", "cellbus_device_up");
    expect_answer(caller, "504", "closed the connection");
    slow.release();
    slow.expect_unsent(1);
}

#[test]
fn a_request_that_follows_a_waiting_command_is_answered_too() {
    let slow = Slow::start(Transport::Tcp);
    let first = slow.hold();
    let mut second = slow.call(&format!(
        "POST /api/v1/devices/it/commands/register HTTP/1.1\r\n{OPERATOR}\r\n\r\n"
    ));
    slow.let_the_server_catch_up();
    second
        .write_all(b"GET /healthz HTTP/1.1\r\nConnection: close\r\n\r\n")
        .unwrap();
    slow.release();
    expect_answer(first, "200", "done");
    expect_answer(second, "200", "\r\nok\n");
}

#[test]
fn a_reload_that_takes_the_permission_away_stops_a_waiting_command() {
    for (allowed, token) in [
        (&[][..], "for-commands"),
        (&["register", "coil"], "another"),
    ] {
        let slow = Slow::start(Transport::Tcp);
        let caller = slow.hold();
        slow.rig.daemon.write("command.token", token);
        assert!(
            slow.rig
                .daemon
                .try_reload(&Slow::config(&slow.rig.fake.port, 9600, allowed))
        );
        slow.release();
        slow.expect_unsent(1);
        expect_answer(caller, "504", "a reload");
    }
}

#[test]
fn a_reload_that_changes_nothing_keeps_a_waiting_command() {
    let slow = Slow::start(Transport::Tcp);
    let caller = slow.hold();
    assert!(slow.rig.daemon.hang_up());
    slow.release();
    expect_answer(caller, "200", "done");
}

#[test]
fn a_bus_that_ends_tells_each_caller_whether_its_command_was_sent() {
    let endings: [fn(&Rig); 2] = [
        |rig| {
            rig.daemon
                .reload(&Slow::config(&rig.fake.port, 19200, &["register", "coil"]))
        },
        |rig| rig.daemon.process.signal(Signal::TERM),
    ];
    for end in endings {
        let slow = Slow::start(Transport::Tcp);
        let callers = [slow.hold(), slow.post("register")];
        end(&slow.rig);
        for caller in callers {
            expect_answer(caller, "502", "before it was sent");
        }
        slow.expect_unsent(2);

        let slow = Slow::start(Transport::Tcp);
        let caller = slow.post("coil");
        wait_until("the write", || !slow.rig.writes().is_empty());
        end(&slow.rig);
        expect_answer(caller, "504", "sent, but");
        slow.rig.daemon.process.log_with("unknown", 1);
    }
}

#[test]
#[ignore = "takes a minute"]
fn a_command_whose_wait_has_timed_out_is_never_sent() {
    let slow = Slow::start(Transport::Tcp);
    let caller = slow.hold();
    caller.set_read_timeout(Some(DEADLINE * 2)).unwrap();
    expect_answer(caller, "504", "did not report back");
    slow.release();
    slow.expect_unsent(1);
}
