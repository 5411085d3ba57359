//! The manual's recipes for tokens, passwords and keys, run as written for a daemon that is not root.

use std::fs;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::Command;

use tempfile::TempDir;

use crate::manual::page;
use crate::support::tls::shell;
use crate::support::{Daemon, Output, Process, project, run};

/// Ids for the user and group `cellbus`, and for someone else. They need no accounts.
const SERVICE: u32 = 54_321;
const VISITOR: u32 = 54_322;

/// A gateway's files, in a folder that stands for its root.
struct Gateway {
    root: TempDir,
}

impl Gateway {
    fn new(config: &str) -> Self {
        assert!(rustix::process::geteuid().is_root(), "this needs root");
        let root = tempfile::tempdir().unwrap();
        let binary = env!("CARGO_BIN_EXE_cellbus");
        // The build folder may be closed to other users.
        let script =
            format!("umask 022; chmod 755 .; mkdir -p etc/cellbus work; install '{binary}' .");
        shell(root.path(), &script);
        let gateway = Self { root };
        gateway.configure(config);
        gateway
    }

    fn etc(&self) -> PathBuf {
        self.root.path().join("etc/cellbus")
    }

    fn configure(&self, config: &str) {
        fs::write(self.etc().join("cellbus.toml"), config).unwrap();
        shell(&self.etc(), "chmod 644 cellbus.toml");
    }

    /// Runs commands as the owner would type them.
    #[track_caller]
    fn type_in(&self, commands: &str) -> Output {
        let commands = commands
            .replace(" /etc/cellbus", &format!(" {}", self.etc().display()))
            .replace("-g cellbus", &format!("-g {SERVICE}"))
            .replace("chgrp cellbus", &format!("chgrp {SERVICE}"));
        let script = format!("sudo() {{ \"$@\"; }}; export no_proxy='*'\n{commands}");
        shell(&self.root.path().join("work"), &script)
    }

    fn cellbus_as(&self, user: u32, subcommand: &str) -> Command {
        let mut command = Command::new(self.root.path().join("cellbus"));
        command.uid(user).gid(user).current_dir("/");
        command.args([subcommand, "--config"]);
        command.arg(self.etc().join("cellbus.toml"));
        command
    }

    fn start(&self) -> Daemon {
        let process = Process::start(&mut self.cellbus_as(SERVICE, "run"));
        Daemon::of(process, tempfile::tempdir().unwrap())
    }
}

fn shell_blocks(text: &str) -> impl Iterator<Item = &str> {
    let blocks = text.split("```sh\n").skip(1);
    blocks.map(|block| block.split_once("```").unwrap().0)
}

/// Every block of the manual that makes a secret, so that a new one is tested too.
fn recipes() -> Vec<String> {
    let pages = fs::read_dir(project("docs")).unwrap();
    let mut paths: Vec<_> = pages.map(|entry| entry.unwrap().path()).collect();
    paths.retain(|path| path.extension().is_some_and(|extension| extension == "md"));
    paths.push(project("README.md"));
    paths.sort();
    let makes_secret = |block: &&str| {
        let marks = ["openssl rand", "openssl req", "umask", ".password"];
        marks.iter().any(|mark| block.contains(mark))
    };
    let of_page = |path: &PathBuf| {
        let text = fs::read_to_string(path).unwrap();
        let blocks = shell_blocks(&text).filter(makes_secret);
        blocks.map(String::from).collect::<Vec<_>>()
    };
    paths.iter().flat_map(of_page).collect()
}

const TOKENS: &str = "token_file = 'read.token'\ncommand_token_file = 'cmd.token'\n";
const SECRETS: [&str; 4] = ["read.token", "cmd.token", "mqtt.password", "server.key"];

fn may_read(user: u32, path: &Path) -> bool {
    run(Command::new("cat").arg(path).uid(user).gid(user)).code == Some(0)
}

#[test]
#[ignore = "needs root, openssl and curl"]
fn the_service_can_read_what_the_recipes_make_and_nobody_else_can() {
    let https = "tls_cert_file = 'server.pem'\ntls_key_file = 'server.key'\ntls_client_ca_file = 'clients.pem'\n";
    let mqtt =
        "[mqtt]\nurl = 'mqtt://127.0.0.1:1'\nusername = 'me'\npassword_file = 'mqtt.password'";
    for umask in ["022", "077"] {
        let gateway = Gateway::new(&format!("[http]\n{TOKENS}{https}{mqtt}"));
        for recipe in recipes() {
            gateway.type_in(&format!("umask {umask}\n{{\n{recipe}}} <<< typed-password"));
        }
        let check = run(&mut gateway.cellbus_as(SERVICE, "check"));
        assert_eq!(check.code, Some(0), "umask {umask}: {check:?}");
        for name in SECRETS {
            assert!(!may_read(VISITOR, &gateway.etc().join(name)), "{name}");
        }

        gateway.configure(&format!("[http]\nlisten = '127.0.0.1:0'\n{TOKENS}{https}"));
        let daemon = gateway.start();
        let security = page("security.md");
        let request = shell_blocks(&security).find(|block| block.starts_with("curl"));
        let request = request
            .unwrap()
            .replace("127.0.0.1:9742", &daemon.address.to_string());
        assert_eq!(gateway.type_in(&request).stdout, "[]");

        let listen = daemon.address;
        gateway.configure(&format!("[http]\nlisten = '{listen}'\n{TOKENS}{https}"));
        let status = run(&mut gateway.cellbus_as(0, "status"));
        assert_eq!(status.code, Some(0), "{status:?}");
        let refused = run(&mut gateway.cellbus_as(VISITOR, "status"));
        let advice = "server.key; run this command with sudo, or give --cert-file";
        assert!(refused.stderr.contains(advice), "{refused:?}");
    }
}

#[test]
#[ignore = "needs root, openssl and curl"]
fn the_recipe_for_a_command_gets_past_the_token() {
    let gateway = Gateway::new("[http]\nlisten = '127.0.0.1:0'\ncommand_token_file = 'cmd.token'");
    let commands = page("commands.md");
    let mut blocks = shell_blocks(&commands);
    gateway.type_in(blocks.next().unwrap());
    let daemon = gateway.start();
    let request = blocks
        .next()
        .unwrap()
        .replace("127.0.0.1:9742", &daemon.address.to_string());
    assert!(
        gateway
            .type_in(&request)
            .stdout
            .contains("no device `pack-1`")
    );
}

#[test]
#[ignore = "needs root and openssl"]
fn the_advice_for_a_file_that_the_service_cannot_read_works() {
    let config = |folder: &str| {
        format!(
            "[http]\ntoken_file = '{folder}my token'\ntls_cert_file = '{folder}a.pem'\ntls_key_file = '{folder}a.key'"
        )
    };
    for folder in ["", "closed/"] {
        let mut config = config(folder);
        let gateway = Gateway::new(&config);
        gateway.type_in(&format!(
            "umask 077; mkdir -p /etc/cellbus/{folder}; cd /etc/cellbus/{folder}; echo secret > 'my token'
             openssl req -x509 -newkey ed25519 -nodes -subj /CN=a -keyout a.key -out a.pem"
        ));
        for file in ["my token", "a.pem", "a.key"] {
            let output = run(&mut gateway.cellbus_as(SERVICE, "check"));
            let advice = output.stderr.split('`').nth(1).unwrap_or_default();
            assert!(
                output.code == Some(2) && advice.contains(file),
                "{output:?}"
            );
            gateway.type_in(advice);
            config = config.replace(&format!("closed/{file}"), file);
            gateway.configure(&config);
            assert!(!may_read(VISITOR, &gateway.etc().join(file)), "{file}");
        }
        assert_eq!(run(&mut gateway.cellbus_as(SERVICE, "check")).code, Some(0));
    }
}

#[test]
#[ignore = "needs root"]
fn the_advice_takes_no_file_away_from_another_program() {
    let gateway = Gateway::new("[http]\ntoken_file = '../shared'");
    gateway.type_in(&format!(
        "install -m 640 -g {VISITOR} <(echo secret) /etc/cellbus/../shared"
    ));
    let output = run(&mut gateway.cellbus_as(SERVICE, "check"));
    gateway.type_in(output.stderr.split('`').nth(1).unwrap());
    assert!(may_read(SERVICE, &gateway.etc().join("shared")));
    assert!(may_read(VISITOR, &gateway.etc().join("../shared")));
}

#[test]
#[ignore = "needs root and openssl"]
fn status_needs_no_key_and_tells_who_may_not_read_the_token_to_use_sudo() {
    let https = "tls_cert_file = 'server.pem'\ntls_key_file = 'server.key'";
    let gateway = Gateway::new(&format!("[http]\nlisten = '127.0.0.1:0'\n{TOKENS}{https}"));
    for recipe in recipes() {
        gateway.type_in(&format!("{{\n{recipe}}} <<< typed-password"));
    }
    let daemon = gateway.start();
    gateway.configure(&format!(
        "[http]\nlisten = '{}'\n{TOKENS}{https}",
        daemon.address
    ));
    let status = |user| run(&mut gateway.cellbus_as(user, "status"));
    let refused = status(VISITOR);
    let advice = "read.token; run this command with sudo";
    assert!(
        refused.code == Some(1) && refused.stderr.contains(advice),
        "{refused:?}"
    );
    assert_eq!(status(0).code, Some(0));
    gateway.type_in("chmod 644 /etc/cellbus/read.token");
    assert_eq!(status(VISITOR).code, Some(0));
}
