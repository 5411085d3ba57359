//! The certificates that people make with openssl, in every role, against mosquitto and curl.

use std::fs;
use std::net::TcpStream;
use std::path::Path;
use std::process::Command;

use tempfile::TempDir;

use crate::support::tls::{curl, shell};
use crate::support::{Daemon, Output, Process, cellbus, free_port, run, wait_for};

/// Each `NAME.pem` has a `NAME.key`. `v1` is made as in mosquitto's manual. `odd` is of version 1, runs from 1960 to
/// 9999, and has a serial number of 24 bytes.
const RECIPES: &str = r#"
key() { openssl genpkey -algorithm EC -pkeyopt ec_paramgen_curve:${2:-P-256} -out $1.key; }
self() { openssl req -x509 -key $1.key -subj /CN=$2 -days 2 -out $1.pem; }
signed() {
    name=$1 line=$2; shift 2
    [ -e $name.key ] || key $name
    openssl req -new -key $name.key -subj /CN=localhost |
        openssl x509 -req -CA ca.pem -CAkey ca.key -days 2 ${line:+-extfile <(echo $line)} "$@" -out $name.pem
}
key ca; self ca ca
key self P-384; self self localhost
key twin; self twin localhost
openssl genrsa -out v1.key 2048; signed v1 ''
openssl x509 -in v1.pem -noout -text | grep 'Version: 1'
signed right subjectAltName=DNS:localhost,IP:127.0.0.1
signed elsewhere subjectAltName=DNS:gateway.example,IP:192.0.2.1
signed nameless basicConstraints=CA:FALSE
signed client extendedKeyUsage=clientAuth
signed expired subjectAltName=IP:127.0.0.1 -days -1
key odd; touch index; echo 0123456789ABCDEF0123456789ABCDEF0123456789ABCDEF > serial
printf '[odd]\ndatabase=index\nserial=serial\nnew_certs_dir=.\npolicy=any\n[any]\nCN=supplied' > odd.cnf
openssl req -new -key odd.key -subj /CN=odd -out odd.csr
openssl ca -batch -config odd.cnf -name odd -md sha256 -selfsign -keyfile odd.key -in odd.csr -notext -out odd.pem \
    -startdate 600101000000Z -enddate 99991231235959Z
chmod a+rX -R .
"#;

fn certificates() -> TempDir {
    certificates_and("")
}

fn certificates_and(more: &str) -> TempDir {
    let folder = tempfile::tempdir().unwrap();
    shell(folder.path(), &format!("{RECIPES}{more}"));
    folder
}

fn identity(folder: &Path, name: &str) -> String {
    let stem = folder.join(name).display().to_string();
    format!("tls_cert_file = '{stem}.pem'\ntls_key_file = '{stem}.key'\n")
}

/// A mosquitto with one listener for each set of settings, in which `@` stands for the folder.
fn mosquitto<const N: usize>(folder: &Path, listeners: [String; N]) -> (Process, [u16; N]) {
    let ports = listeners.each_ref().map(|_| free_port());
    let mut config = String::from("allow_anonymous true\n");
    for (port, settings) in ports.iter().zip(listeners) {
        let settings = settings.replace('@', &folder.display().to_string());
        config += &format!("listener {port} 127.0.0.1\n{settings}\n");
    }
    fs::write(folder.join("mosquitto.conf"), config).unwrap();
    let path = format!("{}:/usr/sbin", std::env::var("PATH").unwrap());
    let mut command = Command::new("mosquitto");
    command.env("PATH", path).current_dir(folder);
    let process = Process::start(command.args(["-c", "mosquitto.conf"]));
    for port in ports {
        wait_for(|| TcpStream::connect(("127.0.0.1", port)).map_err(|_| process.stderr()));
    }
    (process, ports)
}

fn serving(name: &str) -> String {
    format!("certfile @/{name}.pem\nkeyfile @/{name}.key\n")
}

#[track_caller]
fn assert_broker_gives(folder: &Path, port: u16, trusted: &str, more: &str, expected: &str) {
    let trusted = folder.join(trusted).display().to_string();
    let config =
        format!("[mqtt]\nurl = 'mqtts://127.0.0.1:{port}'\ntls_ca_file = '{trusted}.pem'\n{more}");
    let daemon = Daemon::start(&config, &[]);
    let log = daemon.process.log_with(expected, 1);
    assert_eq!(log.contains(CONNECTED), expected == CONNECTED, "{log}");
}

const CONNECTED: &str = "connected to the MQTT broker";

#[test]
#[ignore = "needs mosquitto and openssl"]
fn a_broker_is_accepted_if_pinned_and_otherwise_the_log_says_why_not() {
    let folder = certificates();
    let folder = folder.path();
    let cases = [
        ("right", "ca", CONNECTED),
        ("self", "self", CONNECTED),
        ("v1", "v1", CONNECTED),
        ("odd", "odd", CONNECTED),
        ("nameless", "nameless", CONNECTED),
        ("self", "ca", "(CA:TRUE), as a self-signed one"),
        ("twin", "self", "put a copy of it in `tls_ca_file`"),
        ("v1", "ca", "version 1, which cannot say"),
        ("nameless", "ca", "has no subjectAltName"),
        (
            "elsewhere",
            "ca",
            "is for gateway.example, 192.0.2.1, not for 127.0.0.1",
        ),
        ("client", "ca", "made for another purpose"),
        ("expired", "ca", "expired"),
        ("expired", "expired", "expired"),
        ("right", "self", "not signed by a trusted authority"),
    ];
    let (_broker, ports) = mosquitto(folder, cases.map(|(shown, ..)| serving(shown)));
    for (port, (_, trusted, expected)) in ports.into_iter().zip(cases) {
        assert_broker_gives(folder, port, trusted, "", expected);
    }
}

#[test]
#[ignore = "needs mosquitto and openssl"]
fn a_broker_is_shown_any_certificate_and_its_refusal_is_explained() {
    let folder = certificates();
    let folder = folder.path();
    let asking =
        |trusted| serving("right") + &format!("require_certificate true\ncafile @/{trusted}.pem");
    let (_broker, [signed, pinned, plain]) =
        mosquitto(folder, [asking("ca"), asking("self"), String::new()]);
    for (port, more, expected) in [
        (signed, identity(folder, "v1"), CONNECTED),
        (pinned, identity(folder, "self"), CONNECTED),
        (signed, identity(folder, "self"), "refused our certificate"),
        (signed, String::new(), "asks for a client certificate"),
        (plain, String::new(), "its port speaks TLS"),
    ] {
        assert_broker_gives(folder, port, "ca", &more, expected);
    }
}

fn https_daemon(folder: TempDir) -> Daemon {
    fs::write(
        folder.path().join("cellbus.toml"),
        "[http]\nlisten = '127.0.0.1:0'",
    )
    .unwrap();
    let mut command = cellbus(&["run", "--config", "cellbus.toml"]);
    Daemon::of(Process::start(command.current_dir(&folder)), folder)
}

/// Also writes `status.toml`, the same config with the port that the daemon got.
#[track_caller]
fn serve(daemon: &Daemon, name: &str, clients: Option<&str>) {
    let mut http = identity(daemon.folder.path(), name);
    http.extend(clients.map(|name| format!("tls_client_ca_file = '{name}.pem'")));
    assert!(daemon.try_reload(&http), "{}", daemon.process.stderr());
    daemon.write(
        "status.toml",
        format!("[http]\nlisten = '{}'\n{http}", daemon.address),
    );
}

#[test]
#[ignore = "needs openssl and curl"]
fn https_serves_any_certificate_and_admits_a_pinned_client() {
    let daemon = https_daemon(certificates());
    // These certificates have only a common name.
    let port = daemon.address.port();
    let by_name = [
        &format!("https://localhost:{port}/healthz"),
        "--resolve",
        &format!("localhost:{port}:127.0.0.1"),
    ];
    for (name, trusted) in [("v1", "ca"), ("self", "self")] {
        serve(&daemon, name, None);
        let output = run(Command::new("curl")
            .args([
                "--disable",
                "--noproxy",
                "*",
                "--cacert",
                &format!("{trusted}.pem"),
            ])
            .args(by_name)
            .current_dir(&daemon.folder));
        assert_eq!(output.stdout, "ok\n", "{output:?}");
    }
    for (trusted, client, refusal) in [
        ("v1", "v1", None),
        ("self", "self", None),
        ("ca", "client", None),
        (
            "self",
            "twin",
            Some("put a copy of it in `tls_client_ca_file`"),
        ),
        ("ca", "v1", Some("is X.509 version 1")),
        (
            "expired",
            "expired",
            Some("the client's certificate expired"),
        ),
    ] {
        serve(&daemon, "right", Some(trusted));
        let (certificate, key) = (format!("{client}.pem"), format!("{client}.key"));
        for version in ["1.2", "1.3"] {
            let flags = ["--cert", &certificate, "--key", &key, "--tls-max", version];
            let output = curl(&daemon, "ca", "/healthz", &flags);
            assert_eq!(
                output.code == Some(0),
                refusal.is_none(),
                "{client}: {output:?}"
            );
        }
        if let Some(cause) = refusal {
            assert_eq!(daemon.process.log_with(cause, 1).matches(cause).count(), 1);
        }
    }
}

#[test]
#[ignore = "needs openssl"]
fn status_knows_the_daemons_own_certificate_and_checks_any_other() {
    let daemon = https_daemon(certificates());
    let expect = |flags: &str, refusal: Option<&str>| {
        let flags = flags.replace("ADDRESS", &daemon.address.to_string());
        let mut command = cellbus(&["status"]);
        let output = run(command.args(flags.split(' ')).current_dir(&daemon.folder));
        assert_eq!(
            output.code,
            Some(refusal.map_or(0, |_| 1)),
            "{flags}: {output:?}"
        );
        assert!(
            output.stderr.contains(refusal.unwrap_or("")),
            "{flags}: {output:?}"
        );
    };
    expect(
        "--url=https://ADDRESS --ca-file=ca.pem",
        Some("does not speak TLS"),
    );
    for name in ["v1", "self", "expired", "elsewhere"] {
        serve(&daemon, name, None);
        expect("-cstatus.toml", None);
    }
    expect("--url=http://ADDRESS", Some("use https://"));
    expect(
        "--url=https://ADDRESS --ca-file=ca.pem",
        Some("not for 127.0.0.1"),
    );
    expect("--url=https://ADDRESS --ca-file=elsewhere.pem", None);
    shell(daemon.folder.path(), "rm elsewhere.key");
    expect("-cstatus.toml", None);
    shell(daemon.folder.path(), "cp right.pem elsewhere.pem");
    expect("-cstatus.toml", Some("is not the one in `tls_cert_file`"));

    serve(&daemon, "right", Some("ca"));
    expect("-cstatus.toml", None);
    serve(&daemon, "right", Some("v1"));
    expect("-cstatus.toml", Some("right.pem to v1.pem and run"));
    expect(
        "-cstatus.toml --cert-file=self.pem --key-file=self.key",
        Some("refused our certificate"),
    );
    expect(
        "--url=https://ADDRESS --ca-file=ca.pem",
        Some("--cert-file and --key-file"),
    );
    expect("-cstatus.toml --cert-file=v1.pem --key-file=v1.key", None);
    shell(daemon.folder.path(), "cat v1.pem right.pem > both.pem");
    serve(&daemon, "right", Some("both"));
    expect("-cstatus.toml", None);
}

#[test]
#[ignore = "needs openssl"]
fn a_key_that_cannot_be_used_is_explained() {
    let folder = certificates();
    let folder = folder.path();
    let check = |key: &str| -> Output {
        let config = format!("[http]\ntls_cert_file = 'v1.pem'\ntls_key_file = '{key}'");
        fs::write(folder.join("cellbus.toml"), config).unwrap();
        run(cellbus(&["check", "-c", "cellbus.toml"]).current_dir(folder))
    };
    shell(
        folder,
        "openssl pkey -in v1.key -des3 -passout pass:secret -out locked.key
         openssl pkey -in v1.key -des3 -traditional -passout pass:secret -out old.key
         openssl pkey -in v1.key -outform DER -out der.key
         openssl genrsa -out short.key 1024",
    );
    for (key, cause) in [
        ("self.key", "was not made for self.key"),
        ("locked.key", "`openssl pkey -in locked.key`"),
        ("old.key", "`openssl pkey -in old.key`"),
        ("der.key", "`openssl pkey -in der.key`"),
        ("short.key", "RSA of 2048 to 4096 bits"),
    ] {
        let output = check(key);
        assert!(
            output.code == Some(2) && output.stderr.contains(cause),
            "{output:?}"
        );
    }
    shell(folder, "openssl pkey -in der.key > pem.key");
    assert_eq!(check("pem.key").code, Some(0));
}

/// Each `NAME.pem` has signed `of-NAME.pem`, which suits a client and a broker.
const SIGNERS: &str = r#"
signer() {
    name=$1 line=$2; shift 2; key $name; key of-$name
    openssl req -new -key $name.key -subj /CN=$name |
        openssl x509 -req -signkey $name.key -days 2 ${line:+-extfile <(echo $line)} "$@" -out $name.pem
    openssl req -new -key of-$name.key -subj /CN=of-$name |
        openssl x509 -req -CA $name.pem -CAkey $name.key -days 9 -extfile <(echo subjectAltName=IP:127.0.0.1) -out of-$name.pem
}
signer root basicConstraints=critical,CA:TRUE,pathlen:0
signer first ''
signer silent subjectAltName=DNS:silent
signer leaf basicConstraints=critical,CA:FALSE
signer spelt basicConstraints=DER:30:03:01:01:00
signer lapsed basicConstraints=CA:TRUE -days -1
cat leaf.pem lapsed.pem root.pem > mixed.pem
chmod a+rX -R .
"#;

#[test]
#[ignore = "needs mosquitto, openssl and curl"]
fn a_listed_certificate_signs_for_others_unless_it_says_ca_false_or_has_expired() {
    let daemon = https_daemon(certificates_and(SIGNERS));
    let folder = daemon.folder.path();
    let refused = "must not have expired or say CA:FALSE";
    let cases = [
        ("of-root", "root", CONNECTED),
        ("of-first", "first", CONNECTED),
        ("of-silent", "silent", CONNECTED),
        ("leaf", "leaf", CONNECTED),
        ("leaf", "mixed", CONNECTED),
        ("of-root", "mixed", CONNECTED),
        ("of-leaf", "leaf", refused),
        ("of-leaf", "mixed", refused),
        ("of-spelt", "spelt", refused),
        ("of-lapsed", "lapsed", refused),
        ("of-lapsed", "mixed", refused),
    ];
    let (_broker, ports) = mosquitto(folder, cases.map(|(shown, ..)| serving(shown)));
    for (port, (shown, listed, expected)) in ports.into_iter().zip(cases) {
        assert_broker_gives(folder, port, listed, "", expected);
        serve(&daemon, "right", Some(listed));
        let (certificate, key) = (format!("{shown}.pem"), format!("{shown}.key"));
        let output = curl(
            &daemon,
            "ca",
            "/healthz",
            &["--cert", &certificate, "--key", &key],
        );
        assert_eq!(
            output.code == Some(0),
            expected == CONNECTED,
            "{shown} {listed}: {output:?}"
        );
    }
}

/// Each `NAME.pem` is self-signed and has signed `of-NAME.pem`. `ca` has signed its key as `signed-NAME.pem`.
const KEYS: &str = r#"
key p521 P-521
openssl genpkey -algorithm RSA-PSS -out pss.key
openssl genrsa -out short.key 1024
openssl genpkey -algorithm ed25519 -out ed.key
for kind in p521 pss short ed; do
    self $kind $kind
    cp $kind.key signed-$kind.key; signed signed-$kind subjectAltName=IP:127.0.0.1
    key of-$kind; openssl req -new -key of-$kind.key -subj /CN=localhost |
        openssl x509 -req -CA $kind.pem -CAkey $kind.key -extfile <(echo subjectAltName=IP:127.0.0.1) -out of-$kind.pem
done
cat ca.pem self.pem v1.pem ed.pem p521.pem pss.pem short.pem > all.pem
chmod a+rX -R .
"#;

#[test]
#[ignore = "needs mosquitto, openssl and curl"]
fn a_key_that_cannot_be_checked_is_named_at_loading_and_in_the_handshake() {
    let daemon = https_daemon(certificates_and(KEYS));
    let folder = daemon.folder.path();
    serve(&daemon, "right", Some("all"));
    let log = daemon.process.log_with("admits nobody", 3);
    let warned: Vec<_> = (1..=7)
        .filter(|number| log.contains(&format!("certificate {number} in")))
        .collect();
    assert_eq!(warned, [5, 6, 7]);

    // Only in TLS 1.2 does curl show such a certificate.
    let flags = [
        "--cert",
        "signed-p521.pem",
        "--key",
        "p521.key",
        "--tls-max",
        "1.2",
    ];
    assert_ne!(curl(&daemon, "ca", "/healthz", &flags).code, Some(0));
    (daemon.process).log_with(
        "the client's certificate has a key that cellbus cannot check",
        1,
    );

    let other_key = "the broker has a key that cellbus cannot check, such as P-521, RSA-PSS";
    let other_signer = "such as with SHA-1, P-521 or RSA-PSS";
    let cases = [
        ("ed", "ed", CONNECTED),
        ("p521", "p521", other_key),
        ("pss", "pss", other_key),
        ("signed-p521", "ca", other_key),
        ("of-p521", "p521", other_signer),
        ("of-pss", "pss", other_signer),
    ];
    let (_broker, ports) = mosquitto(folder, cases.map(|(shown, ..)| serving(shown)));
    for (port, (_, trusted, expected)) in ports.into_iter().zip(cases) {
        assert_broker_gives(folder, port, trusted, "", expected);
    }
}
