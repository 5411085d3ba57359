//! `cellbus status`, against the real daemon and against servers that are not one.

use std::fs::File;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::sync::{Arc, Mutex};

use rustix::pty::{OpenptFlags, grantpt, openpt, ptsname, unlockpt};
use rustix::termios::{Winsize, tcsetwinsize};
use serde_json::Value;

use crate::support::{
    Daemon, Fake, Memory, Output, Transport, acme, cellbus, run, wait_for, wait_until,
};

const TOKEN: (&str, &str) = ("read.token", "\u{feff}read-5ecret\r\n");
const MAP: &str = "title = 'Acme'\n[[block]]\nname = 'live'\ntable = 'input'\npoints = [
    { name = 'voltage', address = 0, type = 'u16', scale = 0.01, unit = 'V' },
    { alarm = 'fire', severity = 'fault', address = 1, bit = 0 }]";

/// Runs in the daemon's folder.
fn status(daemon: &Daemon, flags: &[&str]) -> Output {
    run(cellbus(&["status"]).args(flags).current_dir(&daemon.folder))
}

fn url(address: SocketAddr) -> String {
    format!("--url=http://{address}")
}

#[track_caller]
fn assert_fails(output: &Output, code: i32, cause: &str) {
    let is_right = output.code == Some(code) && output.stderr.contains(cause);
    assert!(is_right && output.stdout.is_empty(), "{cause}: {output:?}");
    assert!(!output.stderr.contains("5ecret"), "{output:?}");
}

/// A server that is not cellbus, and the heads of the requests that it has had.
fn server(answer: impl Fn(&mut TcpStream) + Send + 'static) -> (SocketAddr, Arc<Mutex<String>>) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let (address, heads) = (
        listener.local_addr().unwrap(),
        Arc::<Mutex<String>>::default(),
    );
    let heard = heads.clone();
    std::thread::spawn(move || {
        for mut stream in listener.incoming().flatten() {
            let lines = BufReader::new(&stream).lines().map_while(Result::ok);
            let head: String = lines.take_while(|line| !line.is_empty()).collect();
            heard.lock().unwrap().push_str(&head);
            answer(&mut stream);
        }
    });
    (address, heads)
}

fn answering(text: &'static str) -> (SocketAddr, Arc<Mutex<String>>) {
    server(move |stream| drop(stream.write_all(text.as_bytes())))
}

#[test]
fn it_shows_values_and_alarms_and_none_of_a_device_that_went_down() {
    let memory = Arc::new(Mutex::new(Some(Memory::default().with(4, 0, [5321, 1]))));
    let shared = memory.clone();
    let fake = Fake::start(Transport::Tcp, move |request, wire| {
        for memory in shared.lock().unwrap().iter() {
            wire.send(&memory.reply(request));
        }
    });
    let config = acme::bus("b", &fake.port) + &acme::device("pack", "b", 1);
    let daemon = Daemon::start(&config, &[("acme.toml", MAP)]);
    let url = url(daemon.address);
    let output = wait_for(|| match status(&daemon, &[&url]) {
        output if output.stdout.contains("pack: alarm fire") => Ok(output),
        output => Err(format!("{output:?}")),
    });
    let row: Vec<_> = output
        .stdout
        .lines()
        .nth(1)
        .unwrap()
        .split_whitespace()
        .collect();
    assert_eq!(row, ["pack", "up", "53.21", "-", "-", "-", "-", "fault"]);
    assert_eq!(output.code, Some(0));

    *memory.lock().unwrap() = None;
    wait_until("a cause", || {
        let device = &daemon.json("/api/v1/devices")[0];
        device["up"] == false && device["error"].is_string()
    });
    let output = status(&daemon, &[&url]);
    assert_eq!(
        (output.code, &*output.stderr),
        (Some(1), "error: 1 device is down\n")
    );
    assert!(output.stdout.contains("\ndown        pack: "), "{output:?}");
    assert!(
        !output.stdout.contains("53.21") && !output.stdout.contains("fire"),
        "{output:?}"
    );

    let output = status(&daemon, &[&url, "--json"]);
    let mut printed: Value = serde_json::from_str(&output.stdout).unwrap();
    let mut served = daemon.json("/api/v1/devices");
    for field in ["error", "last_success"] {
        assert!(printed[0][field].take().is_string() && served[0][field].take().is_string());
    }
    assert_eq!((output.code, printed), (Some(1), served));
}

#[test]
fn a_terminal_gets_one_screen_unless_all_is_asked_for() {
    let fake = acme::fake(Transport::Tcp);
    let devices = (1..=30).map(|unit| acme::device(&format!("pack-{unit}"), "b", unit));
    let config = acme::bus("b", &fake.port) + &devices.collect::<String>();
    let daemon = Daemon::start(&config.replace("50ms", "5s"), &[acme::MAP]);
    let rows_with = |flags: &[&str]| {
        let master =
            openpt(OpenptFlags::RDWR | OpenptFlags::NOCTTY | OpenptFlags::CLOEXEC).unwrap();
        grantpt(&master).and_then(|()| unlockpt(&master)).unwrap();
        let size = Winsize {
            ws_row: 24,
            ws_col: 80,
            ws_xpixel: 0,
            ws_ypixel: 0,
        };
        tcsetwinsize(&master, size).unwrap();
        let path = ptsname(&master, Vec::new()).unwrap().into_string().unwrap();
        let terminal = File::options().write(true).open(path).unwrap();
        let command = ["status", &url(daemon.address)];
        cellbus(&command)
            .args(flags)
            .stdout(terminal)
            .output()
            .unwrap();
        let mut screen = Vec::new();
        // A terminal with no writer left gives an error in place of its end.
        let _ = File::from(master).read_to_end(&mut screen);
        String::from_utf8(screen)
            .unwrap()
            .matches("\npack-")
            .count()
    };
    assert!((10..=19).contains(&rows_with(&[])));
    assert_eq!(rows_with(&["--all"]), 30);
}

#[test]
fn the_config_gives_the_address_and_the_token_whatever_else_is_wrong_with_it() {
    let daemon = Daemon::start("token_file = 'read.token'", &[TOKEN]);
    let port = daemon.address.port();
    for host in ["127.0.0.1", "0.0.0.0"] {
        let http = format!("[http]\nlisten = '{host}:{port}'\ntoken_file = 'read.token'\n");
        daemon.write(
            "broken.toml",
            http + "command_token_file = 'gone'\n[[device]\nmap = ",
        );
        let config = daemon.folder.path().join("broken.toml");
        for flags in [&[][..], &[&*url(daemon.address)]] {
            let output = run(cellbus(&["status", "--config"]).arg(&config).args(flags));
            assert!(
                output.code == Some(0) && output.stdout.contains("no devices"),
                "{output:?}"
            );
        }
    }
    daemon.write("read.token", "new-5ecret");
    assert_fails(
        &status(&daemon, &["-c", "broken.toml"]),
        1,
        "refused the token in read.token",
    );
    daemon.write("read.token", "");
    assert_fails(
        &status(&daemon, &["-c", "broken.toml"]),
        1,
        "must hold one line",
    );
}

#[test]
fn the_configs_token_goes_to_no_other_server() {
    let daemon = Daemon::start("token_file = 'read.token'", &[TOKEN]);
    let config = |listen: SocketAddr, more: &str| {
        daemon.write(
            "a.toml",
            format!("[http]\nlisten = '{listen}'\ntoken_file = 'read.token'\n{more}"),
        );
    };
    let (other, heads) = answering("HTTP/1.1 401 No\r\n\r\n");
    config(daemon.address, "");
    assert_fails(
        &status(&daemon, &["-ca.toml", &url(other)]),
        1,
        "--token-file",
    );
    // Nor in clear text to the port of a daemon that should speak TLS.
    config(other, "tls_cert_file = 'a.pem'");
    assert_fails(
        &status(&daemon, &["-ca.toml", &url(other)]),
        1,
        "--token-file",
    );
    assert_eq!(heads.lock().unwrap().matches("GET").count(), 2);
    assert!(!heads.lock().unwrap().contains("5ecret"));

    let named = status(&daemon, &[&url(other), "--token-file=read.token"]);
    assert_fails(&named, 1, "refused the token");
    assert!(heads.lock().unwrap().contains("Bearer read-5ecret"));
}

#[test]
fn a_server_that_is_not_cellbus_is_named_as_such() {
    for (answer, cause) in [
        ("HTTP/1.1 200 OK\r\n\r\n<html>\u{1b}[2J", "not cellbus"),
        ("HTTP/1.1 200 OK\r\n\r\n[{\"name\": 1}]", "not cellbus"),
        (
            "HTTP/1.1 200 OK\r\nContent-Length: 9\r\n\r\n[]",
            "broke off",
        ),
        ("HTTP/1.1 302 Found\r\nLocation: /\r\n\r\n", "answered 302"),
        ("SSH-2.0-OpenSSH\r\n", "no HTTP answer"),
        ("", "no HTTP answer"),
    ] {
        for flag in ["--json", "--all"] {
            let url = url(answering(answer).0);
            assert_fails(&run(&mut cellbus(&["status", &url, flag])), 1, cause);
        }
    }
}

#[test]
fn time_and_size_are_bounded() {
    let (endless, _) = server(|stream| {
        let _ = stream.write_all(b"HTTP/1.1 200 OK\r\n\r\n");
        while stream.write_all(&[b' '; 1 << 16]).is_ok() {}
    });
    let output = run(&mut cellbus(&["status", &url(endless), "--timeout=1min"]));
    assert_fails(&output, 1, "over 64 MiB");
    let silent = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = url(silent.local_addr().unwrap());
    let output = run(&mut cellbus(&["status", &url, "--timeout=100ms"]));
    assert_fails(&output, 1, "no answer within 100ms");
}

#[test]
fn a_stopped_daemon_gives_1_and_bad_usage_2() {
    // Bound, so that nobody else gets the port, but not listening.
    let socket = tokio::net::TcpSocket::new_v4().unwrap();
    socket.bind("127.0.0.1:0".parse().unwrap()).unwrap();
    let url = url(socket.local_addr().unwrap());
    for (flags, code, cause) in [
        (&[&*url][..], 1, "is the daemon running?"),
        (&["--url=127.0.0.1:1"], 2, "must be like http://"),
        (&["--url=http://me:5ecret@127.0.0.1:1"], 2, "--token-file"),
        (&[&url, "--config=absent.toml"], 2, "absent.toml"),
        (&[&url, "--token-file=absent"], 2, "cannot read absent"),
        (&[&url, "--ca-file=ca.pem"], 2, "https://"),
        (&[&url, "--cert-file=me.pem"], 2, "--key-file"),
    ] {
        assert_fails(&run(cellbus(&["status"]).args(flags)), code, cause);
    }
}
