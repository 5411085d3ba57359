//! The commands' output and exit statuses.

use std::fs::Permissions;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::CommandExt;
use std::process::Command;

use crate::support::{
    Daemon, Fake, Memory, Output, Process, Transport, acme, cellbus, project, run, wait_until,
};

#[test]
fn read_prints_a_table_or_json_and_exits_1_for_a_silent_unit() {
    let folder = tempfile::tempdir().unwrap();
    let map = "title = 'Acme'\n[[block]]\nname = 'b'\ntable = 'input'\npoints = [{ name = 'voltage', address = 7, type = 'u16', scale = 0.01, unit = 'V' }]";
    std::fs::write(folder.path().join("acme.toml"), map).unwrap();
    for transport in Transport::ALL {
        let fake = Fake::serving(transport, 3, Memory::default().with(4, 7, [9973]));
        let read = |more: &[&str]| {
            run(
                cellbus(&["read", "--port", &fake.port, "--map", "acme.toml"])
                    .args(more)
                    .current_dir(&folder),
            )
        };
        let table = read(&["--unit", "3"]);
        assert!(
            table.code == Some(0) && table.stdout.contains("voltage  99.73 V"),
            "{table:?}"
        );
        let json: serde_json::Value =
            serde_json::from_str(&read(&["--unit", "3", "--json"]).stdout).unwrap();
        assert_eq!(
            (&json[0]["up"], &json[0]["points"][0]["value"]),
            (&true.into(), &99.73.into())
        );
        let silent = read(&["--unit", "4", "--timeout", "20ms"]);
        assert!(
            silent.code == Some(1) && silent.stderr.contains("nothing heard"),
            "{silent:?}"
        );
    }
}

/// Runs a command in a folder with these files.
fn run_with(files: &[(&str, &str)], command: &mut Command) -> Output {
    let folder = tempfile::tempdir().unwrap();
    for (name, text) in files.iter() {
        std::fs::write(folder.path().join(name), text).unwrap();
    }
    run(command.current_dir(&folder))
}

fn config(port: &str, map: &str, rest: &str) -> String {
    format!(
        "[[bus]]\nname = 'b'\nport = '{port}'\nbaud = 9600\n[[device]]\nname = 'd'\nbus = 'b'\nmap = '{map}'\n{rest}"
    )
}

fn map(points: &str) -> String {
    format!("title = 't'\n[[block]]\nname = 'b'\ntable = 'holding'\npoints = [\n{points}]")
}

#[test]
fn check_shows_wire_addresses_and_load_and_opens_no_port() {
    let fake = Fake::serving(Transport::Tcp, 1, Memory::default());
    let map = map("{ name = 'v', reference = 40017, type = 'u16', count = 100, index = 'n' }");
    let check = |interval: &str| {
        let config = config(&fake.port, "m.toml", &format!("interval = '{interval}'"));
        run_with(
            &[("c.toml", &config), ("m.toml", &map)],
            &mut cellbus(&["check", "--config", "c.toml"]),
        )
    };
    let roomy = check("1s");
    let tight = check("100ms");
    // 8 bytes out and 205 back at 9600 baud are 221.9 ms; the device is given 5 ms more.
    assert!(
        roomy
            .stdout
            .contains("function 3 (holding)  address 0x0010 (16)  count 100  226.9 ms"),
        "{roomy:?}"
    );
    assert!(
        roomy.stdout.contains("load 22.7 %") && roomy.stderr.is_empty(),
        "{roomy:?}"
    );
    assert!(
        tight.code == Some(0) && tight.stderr.contains("intervals cannot be met"),
        "{tight:?}"
    );
    assert!(fake.wires().is_empty());
}

#[test]
fn a_bad_config_or_map_exits_2_and_names_the_place() {
    let good = config("/dev/none", "m.toml", "");
    let cases = [
        (
            good.replace("baud", "boud"),
            map("{ name = 'v', address = 1, type = 'u16' }"),
            "c.toml:4:",
        ),
        (
            good,
            map("{ name = 'v', address = 1, type = 'u16', scael = 2 }"),
            "m.toml:6:",
        ),
    ];
    for (command, (config, map, place)) in ["check", "run", "read"]
        .into_iter()
        .flat_map(|command| cases.clone().map(|case| (command, case)))
    {
        let output = run_with(
            &[("c.toml", &config), ("m.toml", &map)],
            &mut cellbus(&[command, "--config", "c.toml"]),
        );
        assert!(
            output.code == Some(2) && output.stdout.is_empty(),
            "{output:?}"
        );
        assert!(
            output.stderr.contains(place) && output.stderr.contains("did you mean"),
            "{output:?}"
        );
    }
}

#[test]
fn a_port_that_is_missing_in_use_or_forbidden_says_what_to_do() {
    let fails = |command: &mut Command, advice: &str| {
        let output = run(command);
        assert!(
            output.code == Some(1) && output.stderr.contains(advice),
            "{output:?}"
        );
    };
    let read = |port: &str| cellbus(&["read", "--map", "seplos-v3", "--port", port]);
    fails(
        &mut read("/dev/no-such-adapter"),
        "does not exist: check that the adapter is plugged in",
    );

    let fake = Fake::serving(Transport::Pty, 0, Memory::default());
    let holder = Daemon::start(&config(&fake.port, "seplos-v3", ""), &[]);
    holder.wait_for_value("cellbus_bus_connected", 1.0);
    fails(&mut read(&fake.port), "stop the other program");

    let folder = tempfile::tempdir().unwrap();
    let port = folder.path().join("port");
    let binary = folder.path().join("cellbus");
    std::fs::write(&port, "").unwrap();
    std::fs::set_permissions(&port, Permissions::from_mode(0o000)).unwrap();
    let mut forbidden = read(port.to_str().unwrap());
    if rustix::process::geteuid().is_root() {
        // Nothing is forbidden to root, and another user may not be able to reach the build folder.
        std::fs::set_permissions(&folder, Permissions::from_mode(0o755)).unwrap();
        assert_eq!(
            run(Command::new("cp").arg(forbidden.get_program()).arg(&binary)).code,
            Some(0)
        );
        let args: Vec<_> = forbidden.get_args().map(ToOwned::to_owned).collect();
        forbidden = Command::new(&binary);
        forbidden.args(args).uid(65534).gid(65534);
    }
    fails(&mut forbidden, "usermod -aG dialout");
}

#[test]
fn files_past_the_limits_are_refused_within_a_cap_on_memory_and_time() {
    let config = config("/dev/none", "m.toml", "");
    let many =
        |count: usize, line: &dyn Fn(usize) -> String| (0..count).map(line).collect::<String>();
    let coils =
        |n| format!("{{ name = 'p{n}', address = 0, bit = 0, count = 65000, index = 'n' }},\n");
    let buses = many(300, &|n| {
        format!(
            "[[bus]]\nname = '{n}'\nport = 'tcp://h:1'\n[[device]]\nname = '{n}'\nbus = '{n}'\nmap = 'm.toml'\nunits = '0-255'\n"
        )
    });
    let cases = [
        (
            config.clone(),
            "# padding\n".repeat(1_000_000),
            "limit is 8 MiB",
        ),
        (
            config.clone(),
            format!("a = {}", "[".repeat(300_000)),
            "m.toml:1",
        ),
        (
            config.clone(),
            format!("a = [{}]", "{a=1},".repeat(1_000_000)),
            "too many tables",
        ),
        (config.clone(), map(&many(1000, &coils)), "limit is 200000"),
        (
            config.clone(),
            map("{ name = 'p', address = 0, type = 'u16', count = 4000000000, index = 'n' }"),
            "limit",
        ),
        (
            buses.clone(),
            map("{ name = 'p', address = 0, type = 'u16' }"),
            "limit is 50000 devices",
        ),
        (buses, map(&coils(0)), "5000000 points"),
    ];
    for (config, map, expected) in cases {
        let mut capped = Command::new("sh");
        capped.args([
            "-c",
            "ulimit -v 1000000; ulimit -t 30; exec \"$0\" check --config c.toml",
            env!("CARGO_BIN_EXE_cellbus"),
        ]);
        let output = run_with(&[("c.toml", &config), ("m.toml", &map)], &mut capped);
        assert!(
            output.code == Some(2)
                && output.stderr.contains(expected)
                && output.stderr.len() < 2000,
            "{expected}: {output:?}"
        );
    }
}

#[test]
fn the_published_schemas_are_those_of_the_code() {
    for kind in ["config", "map", "sheet"] {
        let published =
            std::fs::read_to_string(project(&format!("docs/schema/{kind}.json"))).unwrap();
        let made = run(&mut cellbus(&["generate", "schema", kind])).stdout;
        assert!(
            made == published,
            "run: cellbus generate schema {kind} > docs/schema/{kind}.json"
        );
    }
}

/// A bus with two devices, of which the first is unit 0.
fn shared_bus(port: &str, bus_keys: &str, first: &str, second: &str) -> String {
    format!(
        "[[bus]]\nname = 'line'\nport = '{port}'\nbaud = 115200\ntimeout = '20ms'\n{bus_keys}\n\
         [[device]]\nname = 'zero'\nbus = 'line'\nunit = 0\n{first}\n\
         [[device]]\nname = 'other'\nbus = 'line'\nunit = 1\n{second}\n"
    )
}

const JK: &str = "map = 'jk-bms'";
const JK_FRAMES: &str = "map = 'jk-bms'\nprotocol = 'jk-frames'";

#[test]
fn check_warns_of_each_broadcast_on_a_shared_bus_and_of_nothing_else() {
    let config =
        |bus_keys, first, second| shared_bus("rtu+tcp://127.0.0.1:1", bus_keys, first, second);
    let ea = "map = 'ea-bci-800r'";
    let commanded = "map = 'jk-bms'\nallow_commands = ['charge_off']";
    let alone = config("", JK_FRAMES, JK)
        .split("[[device]]\nname = 'other'")
        .next()
        .unwrap()
        .to_owned();
    for (config, advice) in [
        (config("", JK_FRAMES, JK), Some("protocol = \"modbus\"")),
        (config("", JK_FRAMES, JK_FRAMES), Some("another address")),
        (config("", commanded, JK), Some("remove `allow_commands`")),
        (config("", ea, ea), Some("its node number")),
        (config("", ea, JK), None),
        (config("", JK, JK_FRAMES), None),
        (config("", JK, commanded), None),
        (config("mode = 'listen'", JK_FRAMES, JK), None),
        (alone, None),
    ] {
        let output = run_with(
            &[("c.toml", &config)],
            &mut cellbus(&["check", "--config", "c.toml"]),
        );
        let warning = output
            .stderr
            .lines()
            .find(|line| line.contains("broadcast"));
        assert_eq!(
            (output.code, warning.is_some()),
            (Some(0), advice.is_some()),
            "{config}\n{output:?}"
        );
        assert!(
            warning
                .zip(advice)
                .is_none_or(|(line, advice)| line.contains(advice)),
            "{output:?}"
        );
    }
}

#[test]
fn run_reload_and_read_warn_of_a_broadcast_too() {
    let fake = Fake::start(Transport::RtuOverTcp, |_, _| {});
    let config = shared_bus(&fake.port, "", JK_FRAMES, JK);
    let read = run_with(
        &[("c.toml", &config)],
        &mut cellbus(&["read", "--config", "c.toml", "--device", "zero"]),
    );
    assert!(read.stderr.contains("broadcast"), "{read:?}");
    let daemon = Daemon::start(&config, &[]);
    assert!(daemon.hang_up());
    assert_eq!(daemon.process.stderr().matches("broadcast").count(), 2);
}

#[test]
fn a_watch_that_nobody_reads_goes_on_polling() {
    let fake = acme::fake(Transport::Tcp);
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join(acme::MAP.0), acme::MAP.1).unwrap();
    let output = folder.path().join("output");
    assert_eq!(run(Command::new("mkfifo").arg(&output)).code, Some(0));
    let mut pipe = std::fs::File::options()
        .read(true)
        .write(true)
        .open(output)
        .unwrap();
    rustix::fs::fcntl_setfl(&pipe, rustix::fs::OFlags::NONBLOCK).unwrap();
    while std::io::Write::write_all(&mut pipe, &[0; 4096]).is_ok() {}
    let script = r#"exec "$0" read --watch --map acme.toml --port "$1" >output"#;
    let mut command = Command::new("sh");
    let _watch = Process::start(
        command
            .args(["-c", script, env!("CARGO_BIN_EXE_cellbus"), &fake.port])
            .current_dir(&folder),
    );
    wait_until("polls after the first redraw", || {
        fake.requests().len() >= 3
    });
}
