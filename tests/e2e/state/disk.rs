//! Files and disks that are not as they should be.

use std::fs;
use std::path::PathBuf;

use rustix::fs::{CWD, FileType, Mode, mknodat};
use rustix::process::Signal;
use tempfile::TempDir;

use super::pack::*;
use crate::support::{Daemon, cellbus, run};

const FAILURES: &str = "cellbus_state_write_failures_total";

/// The folder of a daemon that has stopped, its device's file, and the charge in that.
fn saved(pack: &Pack) -> (TempDir, PathBuf, f64) {
    let daemon = Daemon::start(&(pack.config("pack") + STATE), &[MAP]);
    let charged = charge(pack, &daemon, "pack");
    let folder = stop(daemon, Signal::TERM);
    let file = files(folder.path(), "devices", "state").remove(0);
    (folder, file, charged)
}

#[test]
fn a_damaged_file_is_set_aside_and_a_newer_one_is_left_alone() {
    for (old, new, warning, kept_as) in [
        ("\"unit\":1", "\"unit\":7", "is damaged", "damaged"),
        ("state 1", "state 2", "from a newer cellbus", "state"),
    ] {
        let pack = Pack::start();
        let (folder, file, _) = saved(&pack);
        let changed = fs::read_to_string(&file).unwrap().replace(old, new);
        fs::write(&file, &changed).unwrap();
        let daemon = start_in(folder, &(pack.config("pack") + STATE));
        daemon.wait_for_value(CHARGE, 0.0);
        daemon.process.log_with(warning, 1);
        let _folder = stop(daemon, Signal::TERM);
        assert_eq!(
            fs::read_to_string(file.with_extension(kept_as)).unwrap(),
            changed
        );
        assert!(file.exists());
    }
}

#[test]
fn a_full_disk_spoils_no_file_and_stops_no_poll() {
    let pack = Pack::start();
    let (folder, file, charged) = saved(&pack);
    let before = fs::read(&file).unwrap();
    std::os::unix::fs::symlink("/dev/full", file.with_extension("unfinished")).unwrap();
    fs::write(folder.path().join("state/trips"), "in the way").unwrap();
    let daemon = start_in(folder, &(pack.config("pack") + STATE));
    daemon.wait_for_value(CHARGE, charged);
    pack.set(ALARMS, 1);
    daemon.wait_for_value(FAILURES, 2.0);
    wait_for_polls(&daemon, 2.0);
    assert_eq!(fs::read(&file).unwrap(), before);
    assert!(record(&daemon, &wait_for_trips(&daemon, 1)).len() > 3);
    assert_eq!(
        daemon.process.stderr().matches("polling goes on").count(),
        1
    );
}

#[test]
fn a_disk_that_hangs_holds_up_neither_polls_nor_the_exit() {
    let pack = Pack::start();
    let (folder, file, _) = saved(&pack);
    fs::remove_file(&file).unwrap();
    // Opening it waits for a writer that never comes.
    mknodat(CWD, &file, FileType::Fifo, Mode::RWXU, 0).unwrap();
    let daemon = start_in(folder, &(pack.config("pack") + STATE));
    daemon.process.log_with("does not answer", 1);
    pack.set(ALARMS, 1);
    assert!(record(&daemon, &wait_for_trips(&daemon, 1)).len() > 1);
    stop(daemon, Signal::TERM);
}

#[test]
fn a_second_daemon_keeps_out_until_the_first_has_gone() {
    let pack = Pack::start();
    let first = Daemon::start(&(pack.config("pack") + STATE), &[MAP]);
    let charged = charge(&pack, &first, "pack");
    let shared = first.folder.path().join("state");
    let config = format!("{}[state]\ndirectory = {shared:?}", pack.config("pack"));
    let second = Daemon::start(&config, &[MAP]);
    second.process.log_with("another cellbus is using it", 1);
    second.scrape_until(|metrics| metrics.get("battery_info").is_some());
    assert_eq!(second.metrics().get(CHARGE), Some(0.0));
    let _folder = stop(first, Signal::TERM);
    assert!(second.hang_up());
    second.wait_for_value(CHARGE, charged);
}

#[test]
fn check_and_read_write_nothing() {
    let pack = Pack::start();
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join(MAP.0), MAP.1).unwrap();
    for (command, directory, code, message) in [
        ("read", "state", 0, ""),
        ("check", "state", 0, ""),
        (
            "check",
            "pack.toml/state",
            0,
            "pack.toml is not a directory",
        ),
        ("check", "", 2, "`directory` must be a path"),
    ] {
        let config = format!("{}[state]\ndirectory = '{directory}'", pack.config("pack"));
        fs::write(folder.path().join("cellbus.toml"), config).unwrap();
        let output = run(cellbus(&[command, "--config", "cellbus.toml"]).current_dir(&folder));
        assert_eq!(output.code, Some(code), "{}", output.stderr);
        assert!(output.stderr.contains(message), "{}", output.stderr);
        assert_eq!(fs::read_dir(&folder).unwrap().count(), 2);
    }
}
