//! Certificates from the openssl command, and curl as a client that shares no code with the server.

use std::path::Path;
use std::process::Command;

use super::{Daemon, Output, run};

fn request(folder: &Path, name: &str, more: &str) {
    let arguments = format!(
        "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 \
         -subj /CN={name} -keyout {name}.key -out {name}.pem {more}"
    );
    let output = run(Command::new("openssl")
        .args(arguments.split_whitespace())
        .current_dir(folder));
    assert_eq!(output.code, Some(0), "{output:?}");
}

/// Writes `<name>.pem` and `<name>.key`.
pub fn authority(folder: &Path, name: &str) {
    request(folder, name, "");
}

/// Writes `<name>.pem` and `<name>.key`, good for a server or a client on loopback.
pub fn certificate(folder: &Path, name: &str, authority: &str) {
    let more = format!(
        "-CA {authority}.pem -CAkey {authority}.key -addext basicConstraints=CA:FALSE \
         -addext subjectAltName=IP:127.0.0.1,DNS:localhost"
    );
    request(folder, name, &more);
}

/// Fetches `path` over HTTPS, trusting `authority` alone. Files are in the daemon's folder.
pub fn curl(daemon: &Daemon, authority: &str, path: &str, more: &[&str]) -> Output {
    run(Command::new("curl")
        .args([
            "--disable",
            "--silent",
            "--show-error",
            "--fail",
            "--noproxy",
            "*",
        ])
        .args([
            "--cacert",
            &format!("{authority}.pem"),
            &format!("https://{}{path}", daemon.address),
        ])
        .args(more)
        .current_dir(&daemon.folder))
}

/// Runs a bash script, every command of which must succeed.
#[track_caller]
pub fn shell(folder: &Path, script: &str) -> Output {
    let mut bash = Command::new("bash");
    let output = run(bash
        .args(["-e", "-o", "pipefail", "-c", script])
        .current_dir(folder));
    assert_eq!(output.code, Some(0), "{script}\n{output:?}");
    output
}
