//! Tokens, HTTPS and client certificates.

use std::fs;
use std::io::Read;
use std::net::TcpStream;

use crate::support::tls::{authority, certificate, curl};
use crate::support::{Daemon, Output, cellbus, http, run};

const TOKENS: &str = "token_file = 'read.token'\ncommand_token_file = 'cmd.token'\n";
const TOKEN_FILES: [(&str, &str); 2] = [
    ("read.token", "read-5ecret\n"),
    ("cmd.token", "\u{feff}cmd-5ecret\r\n"),
];
const HTTPS: &str = "tls_cert_file = 'server.pem'\ntls_key_file = 'server.key'\n";
const COMMAND: &str = "/api/v1/devices/nobody/commands/reset";

fn status(daemon: &Daemon, method: &str, path: &str, token: &str) -> u16 {
    daemon
        .request(method, path, &[&format!("Authorization: Bearer {token}")])
        .status
}

/// Runs a subcommand on a config's `[http]` table and a token file.
fn try_config(subcommand: &str, http: &str, token: &str) -> Output {
    let folder = tempfile::tempdir().unwrap();
    fs::write(
        folder.path().join("cellbus.toml"),
        format!("[http]\n{http}"),
    )
    .unwrap();
    fs::write(folder.path().join("token"), token).unwrap();
    run(cellbus(&[subcommand, "--config", "cellbus.toml"]).current_dir(&folder))
}

#[test]
fn every_route_but_healthz_needs_the_token_and_none_shows_it() {
    let daemon = Daemon::start_with(TOKENS, &TOKEN_FILES, |command| {
        command.args(["--log-level", "trace"]);
    });
    let description = daemon
        .request(
            "GET",
            "/api/v1/openapi.json",
            &["Authorization: Bearer read-5ecret"],
        )
        .json();
    let described = description["paths"]
        .as_object()
        .unwrap()
        .iter()
        .filter(|(path, _)| *path != "/healthz");
    let mut routes: Vec<_> = described
        .map(|(path, item)| {
            (
                if item["post"].is_object() {
                    "POST"
                } else {
                    "GET"
                },
                path.replace(['{', '}'], ""),
            )
        })
        .collect();
    assert!(routes.len() >= 9, "{routes:?}");
    routes.extend([("GET", "/".into()), ("GET", "/no-such-route".into())]);
    for (method, path) in &routes {
        for header in [
            "Accept: */*",
            "Authorization: Bearer",
            "Authorization: Bearer read-5ecre",
            "Authorization: Bearer read-5ecrets",
            "Authorization: Bearer READ-5ECRET",
            "Authorization: Basic read-5ecret",
            "Authorization: read-5ecret",
        ] {
            let refusal = daemon.request(method, path, &[header]);
            assert_eq!(refusal.status, 401, "{method} {path} with {header}");
            assert!(
                refusal.head.contains("www-authenticate: bearer")
                    && !refusal.text().contains("5ecre")
            );
        }
        for header in [
            "Authorization: Bearer read-5ecret",
            "authorization: bearer cmd-5ecret",
        ] {
            let answer = daemon.request(method, path, &[header]);
            assert!(
                answer.status != 401 && !answer.text().contains("5ecre"),
                "{method} {path}: {answer:?}"
            );
        }
    }
    assert_eq!(daemon.request("GET", "/healthz", &[]).status, 200);
    daemon
        .process
        .line_after("a command needs the command token");
    assert!(!daemon.process.stderr().contains("5ecre"));
}

#[test]
fn only_the_command_token_gets_a_command_as_far_as_looking_for_its_device() {
    for (config, with_read_token, with_command_token) in [
        (TOKENS, 403, 404),
        ("token_file = 'read.token'", 403, 401),
        ("command_token_file = 'cmd.token'", 401, 404),
        ("", 403, 403),
    ] {
        let daemon = Daemon::start(config, &TOKEN_FILES);
        let statuses =
            ["read-5ecret", "cmd-5ecret"].map(|token| status(&daemon, "POST", COMMAND, token));
        assert_eq!(statuses, [with_read_token, with_command_token], "{config}");
    }
}

#[test]
fn an_unusable_token_file_stops_the_start_without_being_quoted() {
    for key in ["token_file", "command_token_file"] {
        for (file, content, cause) in [
            ("token", "", "is empty"),
            ("token", " \r\n", "is empty"),
            ("token", "5ecret\nmore", "one line"),
            ("absent", "", "cannot read"),
        ] {
            let output = try_config(
                "run",
                &format!("listen = '127.0.0.1:0'\n{key} = '{file}'"),
                content,
            );
            assert!(
                output.code == Some(2) && output.stderr.contains(cause),
                "{output:?}"
            );
            assert!(
                output.stderr.contains(key) && !output.stderr.contains("5ecret"),
                "{output:?}"
            );
        }
    }
}

#[test]
fn only_listening_beyond_loopback_without_a_token_draws_a_warning() {
    for (http, warns) in [
        ("", false),
        ("listen = '[::1]:9742'", false),
        ("listen = '0.0.0.0:9742'", true),
        ("listen = '[::]:9742'\ncommand_token_file = 'token'", true),
        ("listen = '0.0.0.0:9742'\ntoken_file = 'token'", false),
    ] {
        let output = try_config("check", http, "5ecret");
        assert_eq!(
            (output.code, output.stderr.contains("with no token")),
            (Some(0), warns),
            "{http}"
        );
    }
}

#[test]
fn a_reload_rotates_the_tokens_and_an_emptied_file_opens_nothing() {
    let daemon = Daemon::start(TOKENS, &TOKEN_FILES);
    let statuses = || {
        let reads =
            ["read-5ecret", "read-2", ""].map(|token| status(&daemon, "GET", "/metrics", token));
        (
            reads,
            ["cmd-5ecret", "cmd-2"].map(|token| status(&daemon, "POST", COMMAND, token)),
        )
    };
    daemon.write("read.token", "read-2");
    daemon.write("cmd.token", "");
    assert!(!daemon.hang_up());
    assert_eq!(statuses(), ([200, 401, 401], [404, 401]));
    daemon.write("cmd.token", "cmd-2\n");
    assert!(daemon.hang_up());
    assert_eq!(statuses(), ([401, 200, 401], [401, 404]));
}

#[test]
fn idle_connections_lock_nobody_out() {
    let daemon = Daemon::start("", &[]);
    let mut idle: Vec<_> = (0..300)
        .map(|_| TcpStream::connect(daemon.address).unwrap())
        .collect();
    assert_eq!(daemon.request("GET", "/metrics", &[]).status, 200);
    idle[0].set_nonblocking(true).unwrap();
    assert_eq!(
        idle[0].read(&mut [0]).ok(),
        Some(0),
        "the oldest was not displaced"
    );
}

/// A daemon that has been reloaded into HTTPS, with a certificate from the authority `first`.
fn https_daemon() -> Daemon {
    let daemon = Daemon::start("", &TOKEN_FILES);
    for name in ["first", "second"] {
        authority(daemon.folder.path(), name);
    }
    certificate(daemon.folder.path(), "server", "first");
    assert!(daemon.try_reload(HTTPS), "{}", daemon.process.stderr());
    daemon
}

#[test]
#[ignore = "needs openssl and curl"]
fn https_speaks_tls_1_2_and_1_3_and_still_needs_the_token() {
    let daemon = https_daemon();
    assert!(daemon.try_reload(&format!("{HTTPS}{TOKENS}")));
    for version in [&["--tls-max", "1.2"][..], &["--tlsv1.3"]] {
        let scrape = curl(
            &daemon,
            "first",
            "/metrics",
            &[version, &["--oauth2-bearer", "read-5ecret"]].concat(),
        );
        assert!(scrape.stdout.contains("cellbus_build_info"), "{scrape:?}");
    }
    assert!(
        curl(&daemon, "first", "/metrics", &[])
            .stderr
            .contains("401")
    );
    assert!(
        http(daemon.address, "GET", "/healthz", &[]).is_err(),
        "plain HTTP was served"
    );
}

#[test]
#[ignore = "needs openssl and curl"]
fn a_reload_rotates_the_certificate_unless_it_is_unusable() {
    let daemon = https_daemon();
    let trusted =
        || ["first", "second"].map(|name| curl(&daemon, name, "/healthz", &[]).code == Some(0));
    let read = |name: &str| fs::read_to_string(daemon.folder.path().join(name)).unwrap();
    certificate(daemon.folder.path(), "next", "second");
    let pem = read("next.pem");
    let key = read("next.key");
    for (pem, key, cause) in [
        (&*pem, &*read("server.key"), "does it match the key?"),
        (&pem[..100], &key, "no certificate"),
        (&pem, &key[..100], "no unencrypted private key"),
    ] {
        daemon.write("server.pem", pem);
        daemon.write("server.key", key);
        assert!(
            !daemon.hang_up() && daemon.process.stderr().contains(cause),
            "{}",
            daemon.process.stderr()
        );
        assert_eq!(trusted(), [true, false]);
    }
    assert!(!daemon.process.stderr().contains(&key[30..60]));
    // As Notepad and PowerShell save them.
    daemon.write(
        "server.pem",
        format!("\u{feff}{}", pem.replace('\n', "\r\n")),
    );
    daemon.write(
        "server.key",
        format!("\u{feff}{key}")
            .encode_utf16()
            .flat_map(u16::to_le_bytes)
            .collect::<Vec<_>>(),
    );
    assert!(daemon.hang_up(), "{}", daemon.process.stderr());
    assert_eq!(trusted(), [false, true]);
}

#[test]
#[ignore = "needs openssl and curl"]
fn a_client_needs_a_certificate_from_the_named_authority() {
    let daemon = https_daemon();
    certificate(daemon.folder.path(), "one", "first");
    certificate(daemon.folder.path(), "two", "second");
    let clients = [
        &[][..],
        &["--cert", "one.pem", "--key", "one.key"],
        &["--cert", "two.pem", "--key", "two.key"],
    ];
    for (name, admitted) in [
        ("first", [false, true, false]),
        ("second", [false, false, true]),
    ] {
        assert!(daemon.try_reload(&format!("{HTTPS}tls_client_ca_file = '{name}.pem'")));
        assert_eq!(
            clients.map(|client| curl(&daemon, "first", "/metrics", client).code == Some(0)),
            admitted
        );
    }
}
