//! Host names, through the real C library, in a network of the test's own.

use std::net::UdpSocket;
use std::process::Command;
use std::{env, fs, thread};

use crate::support::acme::{self, MAP, VOLTS, bus, device};
use crate::support::{Daemon, Fake, Process, Transport, cellbus, run, wait_until};

const INSIDE: &str = "CELLBUS_TEST_HAS_OWN_NETWORK";
const DEAD_SERVER: &str = "127.0.0.2";
const LIVE_SERVER: &str = "127.0.0.3";

/// Runs this test again, where only loopback exists and /etc names our servers.
fn rerun_in_own_network() {
    let folder = tempfile::tempdir().unwrap();
    let servers = format!("nameserver {DEAD_SERVER}\nnameserver {LIVE_SERVER}\n");
    fs::write(folder.path().join("resolv.conf"), servers).unwrap();
    fs::write(folder.path().join("nsswitch.conf"), "hosts: dns\n").unwrap();
    let script = r#"ip link set lo up && for file in *.conf; do mount --bind "$file" "/etc/$file" || exit; done && exec "$@""#;
    let output = run(Command::new("unshare")
        .args([
            "--map-root-user",
            "--net",
            "--mount",
            "sh",
            "-c",
            script,
            "sh",
        ])
        .arg(env::current_exe().unwrap())
        .args(["--ignored", "--exact", thread::current().name().unwrap()])
        .env(INSIDE, "1")
        .current_dir(&folder));
    assert!(
        output.stdout.contains("ok. 1 passed"),
        "{}{}",
        output.stdout,
        output.stderr
    );
}

/// Every name is 127.0.0.1, and has no IPv6 address. The layout is that of RFC 1035, section 4.1.
fn dns_reply(query: &[u8]) -> Vec<u8> {
    let mut reply = query.to_vec();
    reply[2..4].copy_from_slice(&[0x81, 0x80]);
    let asks_for_ipv4 = query.ends_with(&[0, 1, 0, 1]);
    if asks_for_ipv4 {
        reply[7] = 1;
        reply.extend([0xC0, 12, 0, 1, 0, 1, 0, 0, 0, 60, 0, 4, 127, 0, 0, 1]);
    }
    reply
}

fn start_name_server() {
    let socket = UdpSocket::bind((LIVE_SERVER, 53)).unwrap();
    thread::spawn(move || {
        let mut query = [0; 512];
        while let Ok((length, client)) = socket.recv_from(&mut query) {
            socket
                .send_to(&dns_reply(&query[..length]), client)
                .unwrap();
        }
    });
}

fn named(fake: &Fake) -> String {
    fake.port.replace("127.0.0.1", "battery.test")
}

#[test]
#[ignore = "needs ip, unshare, and leave to make namespaces"]
fn a_name_is_reached_when_the_first_name_server_is_dead() {
    if env::var_os(INSIDE).is_none() {
        return rerun_in_own_network();
    }
    let dead = UdpSocket::bind((DEAD_SERVER, 53)).unwrap();
    start_name_server();
    let [polled, read] = [Transport::Tcp; 2].map(acme::fake);
    let [overheard, scanned, broker] =
        [Transport::RtuOverTcp; 3].map(|transport| Fake::start(transport, |_, _| {}));
    let config = [
        bus("polled", &named(&polled)),
        bus("overheard", &named(&overheard)) + "mode = 'listen'\n",
        device("near", "polled", 1),
        device("far", "overheard", 1),
        format!(
            "[mqtt]\nurl = '{}'",
            named(&broker).replace("rtu+tcp", "mqtt")
        ),
    ];
    let daemon = Daemon::start(&config.concat(), &[MAP]);
    let _scan = Process::start(&mut cellbus(&["scan", "--port", &named(&scanned)]));
    let output = run(
        cellbus(&["read", "--map", MAP.0, "--port", &named(&read)]).current_dir(&daemon.folder)
    );
    assert!(
        output.code == Some(0) && output.stdout.contains("51.2"),
        "{output:?}"
    );

    daemon.wait_for_value("battery_voltage_volts device=near", VOLTS);
    for (who, fake) in [
        ("the listener", &overheard),
        ("the scan", &scanned),
        ("MQTT", &broker),
    ] {
        wait_until(who, || !fake.wires().is_empty());
    }
    dead.set_nonblocking(true).unwrap();
    assert!(
        dead.recv(&mut [0; 512]).is_ok(),
        "the dead server was never asked"
    );
}
