//! What one poll of each built-in map puts on the wire, counted between the daemon and a device.

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::{Arc, Mutex};
use std::thread;

use crate::support::{Daemon, Simulator, cellbus, run, wait_for};

/// Each request, and how many bytes answered it.
type Exchanges = Arc<Mutex<Vec<(Vec<u8>, usize)>>>;

/// The map, more keys for its device, and the requests and bytes of a poll.
pub const BUDGETS: [(&str, &str, usize, usize); 22] = [
    ("seplos-v3", "", 3, 143),
    ("repey", "", 13, 867),
    ("jk-bms", "", 3, 307),
    ("jk-bms", "protocol = 'jk-frames'", 1, 319),
    ("jk-uart", "", 1, 312),
    ("jbd", "", 2, 74),
    ("pylontech", "", 3, 320),
    ("pace", "", 2, 274),
    ("seplos-v2", "", 2, 324),
    ("daren", "", 1, 210),
    ("daly", "", 10, 325),
    ("pace-modbus", "", 1, 87),
    ("eg4-ll", "", 1, 91),
    ("growatt-bms", "", 3, 117),
    ("daly-modbus-d2", "", 2, 152),
    ("daly-modbus-81", "", 3, 233),
    ("renogy", "", 3, 163),
    ("byd-battery-box", "", 1, 55),
    ("huawei-luna2000", "", 2, 56),
    ("sunspec", "", 19, 2845),
    ("ea-bci-800r", "", 6, 86),
    ("hbcu300", "addresses = 'made-up'", 8, 1006),
];

fn forward(mut from: TcpStream, mut to: TcpStream, note: impl Fn(&[u8])) {
    let mut buffer = [0; 1024];
    while let Ok(length @ 1..) = from.read(&mut buffer) {
        note(&buffer[..length]);
        if to.write_all(&buffer[..length]).is_err() {
            return;
        }
    }
}

/// Passes one connection on to the device, and gives the port for the daemon.
fn tap(device: &Simulator, exchanges: Exchanges) -> String {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let port = format!("rtu+tcp://{}", listener.local_addr().unwrap());
    let device = TcpStream::connect(device.port.trim_start_matches("rtu+tcp://")).unwrap();
    thread::spawn(move || {
        let daemon = listener.accept().unwrap().0;
        let to_device = device.try_clone().unwrap();
        let to_daemon = daemon.try_clone().unwrap();
        let log = || exchanges.lock().unwrap();
        thread::scope(|scope| {
            scope.spawn(|| {
                forward(daemon, to_device, |request| {
                    log().push((request.to_vec(), 0))
                })
            });
            forward(device, to_daemon, |reply| {
                log().last_mut().unwrap().1 += reply.len()
            });
        });
    });
    port
}

/// The requests and bytes of the round that the traffic ends in, once that has come five times running.
fn settled_round(exchanges: &[(Vec<u8>, usize)]) -> Option<(usize, usize)> {
    let (_unfinished, finished) = exchanges.split_last()?;
    (1..=finished.len() / 5).find_map(|requests| {
        let round = &finished[finished.len() - requests..];
        let bytes = round
            .iter()
            .map(|(request, reply)| request.len() + reply)
            .sum();
        finished
            .rchunks(requests)
            .take(5)
            .all(|earlier| earlier == round)
            .then_some((requests, bytes))
    })
}

fn one_poll(map: &str, keys: &str) -> (usize, usize) {
    let device = Simulator::start(&format!("--map {map} --port rtu+tcp://127.0.0.1:0"));
    let exchanges = Exchanges::default();
    let port = tap(&device, exchanges.clone());
    let _daemon = Daemon::start(
        &format!(
            "[[bus]]\nname = 'bus'\nport = '{port}'\ntimeout = '30s'\ngap = '0ms'\nconnect_pause = '0ms'\nrelease_connection = false\n\
             [[device]]\nname = 'one'\nbus = 'bus'\nmap = '{map}'\ninterval = '1ms'\nslow_interval = '1h'\n{keys}"
        ),
        &[],
    );
    wait_for(|| {
        settled_round(&exchanges.lock().unwrap()).ok_or_else(|| format!("{map} never settled"))
    })
}

#[test]
fn a_poll_of_each_built_in_map_keeps_to_its_budget() {
    let measured = BUDGETS.map(|(map, keys, ..)| {
        let (requests, bytes) = one_poll(map, keys);
        (map, keys, requests, bytes)
    });
    assert_eq!(measured, BUDGETS);
}

#[test]
fn every_built_in_map_has_a_budget() {
    let listing = run(&mut cellbus(&["maps", "list"])).stdout;
    let names: Vec<_> = listing
        .lines()
        .skip(1)
        .filter_map(|line| line.split_whitespace().next())
        .collect();
    assert!(names.len() >= 5, "{listing}");
    // Nothing is ever sent to it.
    for name in names
        .into_iter()
        .filter(|&name| name != "victron-ve-direct")
    {
        assert!(
            BUDGETS.iter().any(|(map, ..)| *map == name),
            "{name} has no budget"
        );
    }
}
