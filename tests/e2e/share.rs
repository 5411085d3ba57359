//! `share`: other programs read a bus's devices through the daemon.

use std::io::{Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::process::Command;
use std::sync::atomic::{AtomicU8, Ordering};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use crate::interop::python;
use crate::support::expect::{QUICK, bus, device, read};
use crate::support::{
    DEADLINE, Daemon, Fake, Memory, Output, Request, Simulator, Transport, cellbus, free_port,
    project, run, unhex, wait_for, wait_until,
};

const SHARE: &str = "share = '127.0.0.1:0'";
const MAP: (&str, &str) = (
    "m.toml",
    "title = 'Shared'
    impossible = ['voltage == 0']
    never_read = [{ table = 'holding', from = 50, to = 51 }, { table = 'input', from = 60, to = 60, secret = true }]
    [[block]]
    name = 'live'
    table = 'input'
    type = 'u16'
    points = [{ name = 'voltage', address = 7, scale = 0.01, unit = 'V' }, { name = 'cycles', address = 8 }]",
);
const READ_VOLTAGE: &str = "01 04 0007 0001";
const VOLTAGE: &str = "01 04 02 1400";

fn memory() -> Memory {
    Memory::default()
        .with(4, 7, [5120, 3])
        .with(4, 50, [9])
        .with(3, 200, [0xABCD, 2])
        .with(1, 3, [1, 0, 0, 1, 1, 0, 0, 0, 1])
        .with(2, 0, [0, 1])
}

/// Unit 1 is the fake's, and nothing answers as unit 2.
fn config(port: &str, bus_keys: &str) -> String {
    bus("line", port, &format!("{QUICK}\n{bus_keys}")) + &device("pack", "line", MAP.0, "unit = 1")
}

fn sharing(fake: &Fake, more: &str) -> Daemon {
    let daemon = Daemon::start(&(config(&fake.port, SHARE) + more), &[MAP]);
    daemon.wait_for_value("battery_voltage_volts device=pack", 51.2);
    daemon
}

fn share_address(daemon: &Daemon) -> SocketAddr {
    let buses = daemon.json("/api/v1/buses");
    buses[0]["share"]["address"]
        .as_str()
        .unwrap()
        .parse()
        .unwrap()
}

struct Client(TcpStream);

impl Client {
    fn new(daemon: &Daemon) -> Self {
        let stream = TcpStream::connect(share_address(daemon)).unwrap();
        stream.set_read_timeout(Some(DEADLINE)).unwrap();
        Self(stream)
    }

    fn frame(unit_and_pdu: &[u8]) -> Vec<u8> {
        [
            &[0x12, 0x34, 0, 0, 0, unit_and_pdu.len() as u8],
            unit_and_pdu,
        ]
        .concat()
    }

    /// The unit and the PDU; `None` if the connection has ended.
    fn reply(&mut self) -> Option<Vec<u8>> {
        let mut header = [0; 6];
        self.0.read_exact(&mut header).ok()?;
        assert_eq!(header[..5], [0x12, 0x34, 0, 0, 0]);
        let mut rest = vec![0; header[5].into()];
        self.0.read_exact(&mut rest).ok().map(|()| rest)
    }

    fn ask(&mut self, request: &str) -> Option<Vec<u8>> {
        self.0.write_all(&Self::frame(&unhex(request))).ok()?;
        self.reply()
    }

    #[track_caller]
    fn expect(&mut self, request: &str, reply: &str) {
        assert_eq!(self.ask(request), Some(unhex(reply)), "{request}");
    }
}

#[test]
fn any_address_of_the_four_tables_is_read_from_the_device() {
    for transport in Transport::ALL {
        let fake = Fake::serving(transport, 1, memory());
        let daemon = sharing(&fake, "");
        let mut client = Client::new(&daemon);
        client.expect(READ_VOLTAGE, VOLTAGE);
        client.expect("01 03 00C8 0002", "01 03 04 ABCD 0002");
        client.expect("01 01 0003 0009", "01 01 02 19 01");
        client.expect("01 02 0000 0002", "01 02 01 02");
        // Only a secret is forbidden in the other table too.
        client.expect("01 04 0032 0001", "01 04 02 0009");
        client.expect("01 03 0400 0001", "01 83 02");
        assert!(
            fake.requests()
                .iter()
                .any(|request| request.address == 0x400)
        );

        let metrics = daemon.metrics();
        assert_eq!(metrics.get("cellbus_share_clients bus=line"), Some(1.0));
        assert_eq!(
            metrics.get("cellbus_share_requests_total result=ok"),
            Some(5.0)
        );
        assert_eq!(
            metrics.get("cellbus_share_requests_total result=exception"),
            Some(1.0)
        );
        assert_eq!(
            metrics.get("cellbus_requests_total result=exception"),
            Some(0.0)
        );
    }
}

#[test]
fn what_is_not_an_allowed_read_is_refused_and_never_reaches_the_wire() {
    let fake = Fake::serving(Transport::RtuOverTcp, 1, memory());
    let daemon = sharing(&fake, "");
    let mut client = Client::new(&daemon);
    for (request, reply) in [
        ("01 05 0003 FF00", "01 85 01"),
        ("01 06 00C8 0001", "01 86 01"),
        ("01 10 00C8 0001 02 0001", "01 90 01"),
        ("01 17 00C8 0001 00C8 0001 02 0001", "01 97 01"),
        ("01 2B 0E 01 00", "01 AB 01"),
        // tokio-modbus would panic on these.
        ("01 0F 0000 07D0 01 FF", "01 8F 01"),
        ("01 10 0000 FFFF 00", "01 90 01"),
        ("01 03 0031 0002", "01 83 02"),
        ("01 03 0033 007D", "01 83 02"),
        ("01 04 003C 0001", "01 84 02"),
        ("01 03 003C 0001", "01 83 02"),
        ("01 03 FFFF 0002", "01 83 02"),
        ("01 03 00C8 0000", "01 83 03"),
        ("01 03 00C8 007E", "01 83 03"),
        ("01 01 0000 07D1", "01 81 03"),
        ("01 03 00C8", "01 83 03"),
        ("00 04 0007 0001", "00 84 0A"),
        ("FF 04 0007 0001", "FF 84 0A"),
    ] {
        client.expect(request, reply);
    }
    for function in (0..=255).filter(|function| !(1..=4).contains(function)) {
        client.expect(
            &format!("01 {function:02X} 0007 0001"),
            &format!("01 {:02X} 01", function | 0x80),
        );
    }
    let is_poll =
        |request: &Request| (request.unit, request.function, request.address) == (1, 4, 7);
    assert!(fake.requests().iter().all(is_poll));
    assert_eq!(
        daemon.json("/api/v1/buses")[0]["share"]["requests"]["forbidden"],
        18 + 252
    );
}

#[test]
fn a_silent_or_unplugged_device_gets_0b_and_one_of_another_protocol_0a() {
    let fake = Fake::serving(Transport::RtuOverTcp, 1, memory());
    let others =
        device("dead", "line", MAP.0, "unit = 2") + &device("charger", "line", "pace", "unit = 3");
    let daemon = sharing(&fake, &others);
    let mut client = Client::new(&daemon);
    client.expect("02 04 0007 0001", "02 84 0B");
    client.expect("03 04 0007 0001", "03 84 0A");
    drop(fake);
    client.expect(READ_VOLTAGE, "01 84 0B");
}

#[test]
fn zeros_are_passed_on_only_where_they_can_be_a_measurement() {
    const REAL: u8 = 0;
    const NO_CYCLES: u8 = 1;
    const ALL_ZEROS: u8 = 2;
    let mood = Arc::new(AtomicU8::new(REAL));
    let fake = Fake::start(Transport::Tcp, {
        let mood = mood.clone();
        move |request, wire| match mood.load(Ordering::SeqCst) {
            REAL => wire.send(&memory().with(3, 300, [0]).reply(request)),
            NO_CYCLES => wire.send(&Memory::default().with(4, 7, [5120, 0]).reply(request)),
            _ => wire.send(&request.zeros()),
        }
    });
    // No second poll comes, so only the client's own reads can tell.
    let daemon = Daemon::start(
        &config(&fake.port, SHARE).replace("unit = 1", "unit = 1\ninterval = '1h'"),
        &[MAP],
    );
    daemon.wait_for_value("battery_voltage_volts", 51.2);
    let mut client = Client::new(&daemon);
    client.expect("01 03 012C 0001", "01 03 02 0000");
    mood.store(NO_CYCLES, Ordering::SeqCst);
    client.expect("01 04 0008 0001", "01 04 02 0000");
    mood.store(ALL_ZEROS, Ordering::SeqCst);
    client.expect(READ_VOLTAGE, "01 84 04");
    client.expect("01 04 0008 0001", "01 84 04");

    let daemon = Daemon::start(&config(&fake.port, SHARE), &[MAP]);
    daemon.expect_error("pack", "cannot be a measurement", || {});
    Client::new(&daemon).expect("01 03 00C8 0002", "01 83 04");
}

#[test]
fn zeros_across_the_edge_of_a_request_are_judged_like_those_within_it() {
    const TWO_REQUESTS: (&str, &str) = (
        "m.toml",
        "title = 'Two'
        impossible = ['voltage == 0']
        max_read = 3
        [[block]]
        name = 'live'
        table = 'input'
        type = 'u16'
        points = [
          { name = 'voltage', address = 7, scale = 0.01, unit = 'V' }, { name = 'first', address = 8, type = 'u32' },
          { name = 'second', address = 10, type = 'u32' }, { name = 'third', address = 12 },
        ]",
    );
    // Of addresses 7 to 13.
    let registers = Arc::new(Mutex::new([5120, 1, 0, 0, 2, 3, 0]));
    let fake = Fake::start(Transport::Tcp, {
        let registers = registers.clone();
        move |request, wire| {
            let memory = Memory::default().with(4, 7, *registers.lock().unwrap());
            wire.send(&memory.reply(request));
        }
    });
    let daemon = Daemon::start(
        &config(&fake.port, SHARE).replace("unit = 1", "unit = 1\ninterval = '1h'"),
        &[TWO_REQUESTS],
    );
    daemon.wait_for_value("battery_voltage_volts", 51.2);
    let mut client = Client::new(&daemon);
    client.expect("01 04 0009 0002", "01 04 04 0000 0000");
    *registers.lock().unwrap() = [5120, 1, 0, 0, 2, 0, 0];
    client.expect("01 04 000C 0002", "01 04 04 0000 0000");
    *registers.lock().unwrap() = [5120, 1, 0, 0, 0, 0, 0];
    client.expect("01 04 0009 0002", "01 84 04");
    client.expect("01 04 000C 0002", "01 84 04");
}

#[test]
fn clients_that_stall_flood_or_send_junk_harm_nobody() {
    let fake = Fake::serving(Transport::Tcp, 1, memory());
    let daemon = sharing(&fake, "");
    let mut steady = Client::new(&daemon);
    steady.expect(READ_VOLTAGE, VOLTAGE);

    for junk in [
        &b"GET / HTTP/1.1\r\n\r\n"[..],
        &[0; 12],
        &[0, 1, 0, 0, 0xFF, 0xFF, 1, 4],
        &[0, 1, 0, 0, 0, 1, 1],
    ] {
        let mut client = Client::new(&daemon);
        client.0.write_all(junk).unwrap();
        assert_eq!(client.reply(), None);
    }
    let mut deaf = Client::new(&daemon);
    deaf.0
        .write_all(&Client::frame(&unhex(READ_VOLTAGE)).repeat(2000))
        .unwrap();
    let mut stalled: Vec<_> = (0..100).map(|_| Client::new(&daemon)).collect();
    for client in stalled.iter_mut().step_by(2) {
        let _ = client.0.write_all(&[0x12, 0x34, 0, 0, 0, 6, 1]);
    }
    assert_eq!(stalled[1].reply(), None);
    Client::new(&daemon).expect(READ_VOLTAGE, VOLTAGE);
    steady.expect(READ_VOLTAGE, VOLTAGE);
    assert!(daemon.metrics().get("cellbus_share_clients") <= Some(32.0));
    drop((stalled, deaf));
    daemon.wait_for_value("cellbus_share_clients", 1.0);
}

#[test]
fn a_read_whose_turn_does_not_come_gets_06_and_is_never_sent() {
    let fake = Fake::start(Transport::Tcp, |request, wire| {
        if request.address != 500 {
            wire.send(&memory().reply(request));
        }
    });
    let config = bus("line", &fake.port, &format!("timeout = '1m'\n{SHARE}"))
        + &device("pack", "line", MAP.0, "unit = 1");
    let daemon = Daemon::start(&config, &[MAP]);
    daemon.wait_for_value("battery_voltage_volts", 51.2);
    let was_asked = |address| {
        fake.requests()
            .iter()
            .any(|request| request.address == address)
    };
    let mut first = Client::new(&daemon);
    first
        .0
        .write_all(&Client::frame(&unhex("01 03 01F4 0001")))
        .unwrap();
    wait_until("the first read holds the bus", || was_asked(500));

    let started = Instant::now();
    Client::new(&daemon).expect("01 03 00C8 0002", "01 83 06");
    assert!(started.elapsed() >= Duration::from_secs(10));
    assert!(!was_asked(200));
    assert_eq!(
        daemon
            .metrics()
            .get("cellbus_share_requests_total result=busy"),
        Some(1.0)
    );
}

#[test]
fn requests_may_come_in_pieces_or_in_one_go_before_the_client_stops_sending() {
    let fake = Fake::serving(Transport::Tcp, 1, memory());
    let daemon = sharing(&fake, "");
    let mut client = Client::new(&daemon);
    client.0.set_nodelay(true).unwrap();
    let [first, second] =
        [READ_VOLTAGE, "01 06 0001 0001"].map(|request| Client::frame(&unhex(request)));
    first
        .iter()
        .for_each(|&byte| client.0.write_all(&[byte]).unwrap());
    client.0.write_all(&[second, first].concat()).unwrap();
    client.0.shutdown(std::net::Shutdown::Write).unwrap();
    let replies: Vec<_> = std::iter::from_fn(|| client.reply()).collect();
    assert_eq!(replies, [VOLTAGE, "01 86 01", VOLTAGE].map(unhex));
}

#[test]
fn a_reload_keeps_clients_unless_it_moves_or_ends_the_share() {
    let fake = Fake::serving(Transport::RtuOverTcp, 1, memory());
    let daemon = sharing(&fake, "");
    let mut client = Client::new(&daemon);
    assert!(daemon.try_reload(&config(&fake.port, &format!("{SHARE}\nretries = 1"))));
    client.expect(READ_VOLTAGE, VOLTAGE);
    let connections = fake.wires().len();

    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    let sharing_on =
        |address: &str| config(&fake.port, &format!("share = '{address}'\nretries = 1"));
    assert!(!daemon.try_reload(&sharing_on(&taken.local_addr().unwrap().to_string())));
    daemon
        .process
        .log_with("cannot share bus `line` on 127.0.0.1:", 1);
    client.expect(READ_VOLTAGE, VOLTAGE);

    let moved = format!("127.0.0.1:{}", free_port());
    assert!(daemon.try_reload(&sharing_on(&moved)));
    assert_eq!(client.reply(), None);
    let mut client = Client::new(&daemon);
    client.expect(READ_VOLTAGE, VOLTAGE);

    assert!(daemon.try_reload(&sharing_on(&moved).replace("'line'", "'renamed'")));
    assert_eq!(client.reply(), None);
    Client::new(&daemon).expect(READ_VOLTAGE, VOLTAGE);
    assert_eq!(
        fake.wires().len(),
        connections + 1,
        "only the new name reopens the port"
    );

    assert!(daemon.try_reload(&config(&fake.port, "")));
    wait_until("the share is closed", || {
        TcpStream::connect(&moved).is_err()
    });
    assert!(daemon.json("/api/v1/buses")[0]["share"].is_null());
}

#[test]
fn no_socket_of_its_own_stands_in_the_way_of_a_reload() {
    let fakes = [(); 2].map(|()| Fake::serving(Transport::Tcp, 1, memory()));
    let shared_on = |addresses: [&str; 2]| {
        let one = |name: &str, index: usize| {
            let keys = format!("timeout = '10s'\nshare = '{}'", addresses[index]);
            bus(name, &fakes[index].port, &keys) + &device(name, name, MAP.0, "unit = 1")
        };
        one("a", 0) + &one("b", 1)
    };
    let port = free_port();
    let [first, second] = ["127.0.0.1", "127.0.0.2"].map(|host| format!("{host}:{port}"));
    let mut daemon = Daemon::start(&shared_on([&second, &first]), &[MAP]);
    assert!(daemon.try_reload(&shared_on([&first, &second])));
    Client::new(&daemon).expect(READ_VOLTAGE, VOLTAGE);

    let http = daemon.address.to_string();
    let swapped = format!(
        "[http]\nlisten = '{first}'\n{}",
        shared_on([&http, &second])
    );
    daemon.write("cellbus.toml", swapped);
    assert!(daemon.hang_up());
    daemon.address = first.parse().unwrap();
    assert_eq!(share_address(&daemon).to_string(), http);
    Client::new(&daemon).expect(READ_VOLTAGE, VOLTAGE);
}

#[test]
fn a_config_says_what_is_wrong_with_its_share() {
    let folder = tempfile::tempdir().unwrap();
    let check = |config: &str| {
        let path = folder.path().join("cellbus.toml");
        std::fs::write(&path, config).unwrap();
        run(cellbus(&["check", "--config"]).arg(path))
    };
    let shared = |name: &str, map: &str, address: &str, keys: &str| {
        bus(
            name,
            "rtu+tcp://127.0.0.1:1",
            &format!("share = '{address}'\n{keys}"),
        ) + &device(name, name, map, "")
    };
    let seplos = |address| shared("a", "seplos-v3", address, "");
    for (config, words) in [
        (seplos("5020"), "must be an address and a port"),
        (
            seplos("127.0.0.1:9742"),
            "`listen` in [http] already has port 9742",
        ),
        (
            seplos("0.0.0.0:5020") + &shared("b", "repey", "localhost:5020", ""),
            "bus `a` already has port 5020",
        ),
        (
            shared("a", "seplos-v3", "127.0.0.1:5020", "mode = 'listen'"),
            "is in listen mode",
        ),
        (
            shared("a", "pylontech", "127.0.0.1:5020", ""),
            "bus `a` has none",
        ),
        (bus("a", "tcp://127.0.0.1:1", SHARE), "bus `a` has none"),
    ] {
        let output = check(&config);
        assert!(
            output.code == Some(2)
                && output.stderr.contains(words)
                && output.stderr.contains("share = "),
            "{output:?}"
        );
    }
    for (address, warns) in [
        ("127.0.0.1:5020", false),
        ("[::1]:5020", false),
        ("0.0.0.0:5020", true),
    ] {
        let output = check(&seplos(address));
        assert_eq!(
            (
                output.code,
                (output.stdout + &output.stderr).contains("no login")
            ),
            (Some(0), warns)
        );
    }
}

fn sharing_a_simulator(simulator: &Simulator, map: &str, unit: u8, keys: &str) -> Daemon {
    let config = bus("line", &simulator.port, &format!("{SHARE}\n{keys}"))
        + &device(
            "pack",
            "line",
            map,
            &format!("unit = {unit}\ninterval = '300ms'"),
        );
    let daemon = Daemon::start(&config, &[]);
    daemon.wait_for_value("cellbus_device_up", 1.0);
    daemon
}

#[test]
fn cellbus_read_gets_everything_through_the_share() {
    // One counts its addresses in bytes, one is a chain of models, and one answers under another id.
    for (map, unit) in [
        ("seplos-v3", 1),
        ("jk-bms", 1),
        ("sunspec", 1),
        ("daly-modbus-81", 0x81),
    ] {
        let simulator = Simulator::start(&format!(
            "--port rtu+tcp://127.0.0.1:0 --map {map} --unit {unit} --set current=-12.5"
        ));
        let daemon = sharing_a_simulator(&simulator, map, unit, "timeout = '5s'\nbaud = 115200");
        let read_at = |port: &str| {
            let config = bus("line", port, "timeout = '20s'")
                + &device("pack", "line", map, &format!("unit = {unit}"));
            read(&config, &[])
        };
        let shared = read_at(&format!("tcp://{}", share_address(&daemon)));
        assert_eq!(
            shared.metrics().get("battery_current_amperes"),
            Some(-12.5),
            "{map}"
        );
        assert_eq!(shared.given(), read_at(&simulator.port).given(), "{map}");
    }
}

#[test]
#[ignore = "needs mbpoll, and Python with tests/interop/requirements.txt"]
fn mbpoll_and_pymodbus_get_right_values_or_an_exception_under_the_simulators_faults() {
    let faults = [
        "late=250ms",
        "silent",
        "junk=9",
        "echo",
        "fragments",
        "truncated",
        "bad-crc",
        "corrupt-length",
        "wrong-length",
        "wrong-unit",
        "busy",
    ];
    std::thread::scope(|scope| {
        for fault in faults {
            scope.spawn(move || read_under(fault));
        }
    });
}

fn read_under(fault: &str) {
    // Most of a round can fall in the hold after a timeout. That may outlast the wait, so each round has a new daemon.
    let mut right = [0; 2];
    wait_for(|| {
        let simulator = Simulator::start(&format!(
            "--port pty --map seplos-v3 --unit 1 --set cell_voltage=3.25 --fault {fault} --fault-every 7"
        ));
        let daemon = sharing_a_simulator(&simulator, "seplos-v3", 1, "timeout = '200ms'");
        let port = share_address(&daemon).port().to_string();
        let [cells, settings] = right_values_of_a_round(fault, &port);
        right = [right[0] + cells, right[1] + settings];
        (right.iter().all(|&count| count >= 6))
            .then_some(())
            .ok_or(format!("{fault}: {right:?}"))
    });
}

/// The two clients ask for as many registers, so a reply that went to the wrong one would pass for its own.
fn right_values_of_a_round(fault: &str, port: &str) -> [usize; 2] {
    const READS: usize = 12;
    let (pymodbus, mbpoll) = std::thread::scope(|scope| {
        let pymodbus = scope.spawn(|| {
            run(python().arg(project("tests/interop/read_share.py")).args([
                port,
                "1",
                "4352",
                "4",
                &READS.to_string(),
            ]))
        });
        let mbpoll = || {
            run(Command::new("mbpoll")
                .args(format!("-1 -0 -o 10 -t 3 -r 4864 -c 4 -p {port} 127.0.0.1").split(' ')))
        };
        let mbpoll: Vec<_> = (0..READS).map(|_| mbpoll()).collect();
        (pymodbus.join().unwrap(), mbpoll)
    });
    let right =
        |lines: Vec<String>, value: &str, exceptions: [&str; 2]| {
            assert!(
                lines.iter().all(|line| line == value
                    || exceptions.iter().any(|end| line.trim_end().ends_with(end))),
                "{fault}: {lines:?}"
            );
            lines.iter().filter(|&line| line == value).count()
        };
    assert_eq!(pymodbus.code, Some(0), "{pymodbus:?}");
    let cells = right(
        pymodbus.stdout.lines().map(String::from).collect(),
        "[3250, 3250, 3250, 3250]",
        ["11", "6"],
    );
    let registers = |output: Output| {
        let values = output
            .stdout
            .lines()
            .filter_map(|line| Some(line.split_once("]:")?.1.trim()));
        values.collect::<Vec<_>>().join(" ") + &output.stderr
    };
    // As real packs give their first settings.
    let settings = right(
        mbpoll.into_iter().map(registers).collect(),
        "4 16 5400 5600",
        ["Target device failed to respond", "is busy"],
    );
    [cells, settings]
}
