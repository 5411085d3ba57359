//! The warnings of `cellbus read` about a user's map.

mod captures;
mod mutations;

use std::fs;

use rustix::process::Signal;
use tempfile::TempDir;

use crate::support::expect::{QUICK, bus, device};
use crate::support::{
    Fake, Memory, Output, Process, Simulator, Transport, cellbus, project, run, wait_until,
};

/// The voltage is ten times too high, and a label has an escape in it.
const SLIPPED: &str = r#"title = 'Acme'
[[block]]
name = 'live'
table = 'holding'
type = 'u16'
points = [
  { name = 'voltage', address = 0, scale = 0.1, unit = 'V' },
  { name = 'cell_voltage', address = 1, unit = 'mV', count = 4, index = 'cell' },
  { name = 'temperature', labels = { sensor = "a\u001b[2J" }, address = 5, unit = '°C' },
]"#;
const WARNING: &str = "warning: pack: the cells add up to 13.2 V, but `voltage` is 132 V\n  \
    likely a factor of ten: set `scale = 0.01` on `voltage`. Then `voltage` is 13.2 V\n";

fn pack(celsius: u16) -> Fake {
    let memory = Memory::default().with(3, 0, [1320, 3300, 3300, 3300, 3300, celsius]);
    Fake::serving(Transport::Tcp, 1, memory)
}

/// A config whose device `pack` has a map file.
struct Site(TempDir);

impl Site {
    fn new(map: &str, port: &str, bus_keys: &str, device_keys: &str) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let config = bus("bus", port, bus_keys) + &device("pack", "bus", "pack.toml", device_keys);
        fs::write(folder.path().join("cellbus.toml"), config).unwrap();
        fs::write(folder.path().join("pack.toml"), map).unwrap();
        Self(folder)
    }

    fn start(&self, arguments: &[&str]) -> Process {
        Process::start(
            cellbus(&["read"])
                .args(arguments)
                .current_dir(self.0.path()),
        )
    }

    fn read(&self) -> Output {
        self.start(&["--json", "--config", "cellbus.toml"]).wait()
    }
}

fn built_in_text(name: &str) -> String {
    fs::read_to_string(project(&format!("device-maps/{name}.toml"))).unwrap()
}

fn has_warnings(output: &Output) -> bool {
    output.stderr.contains("warning: pack")
}

#[test]
fn the_warnings_go_to_standard_error_and_change_nothing_else() {
    let fake = pack(25);
    let site = Site::new(SLIPPED, &fake.port, QUICK, "");
    let table = site
        .start(&["--port", &fake.port, "--map", "pack.toml"])
        .wait();
    let json = site.read();
    for output in [&table, &json] {
        assert_eq!(output.code, Some(0), "{output:?}");
        assert!(output.stderr.starts_with(WARNING), "{output:?}");
        assert!(
            output.stderr.contains("might be the battery itself"),
            "{output:?}"
        );
        assert!(
            output.stdout.contains("132") && !output.stdout.contains("likely"),
            "{output:?}"
        );
    }
    serde_json::from_str::<serde_json::Value>(&json.stdout).unwrap();
}

#[test]
fn a_label_stays_text_in_a_warning() {
    let fake = pack(298);
    let said = Site::new(SLIPPED, &fake.port, QUICK, "").read().stderr;
    assert!(
        said.contains("[2J` is 298 °C") && !said.contains('\x1b'),
        "{said}"
    );
}

#[test]
fn a_built_in_map_is_not_judged_and_a_copy_of_it_is() {
    let simulator = Simulator::start(
        "--map seplos-v3 --port tcp://127.0.0.1:0 --set temperature{sensor=mosfet}=300",
    );
    let built_in = run(&mut cellbus(&[
        "read",
        "--map",
        "seplos-v3",
        "--port",
        &simulator.port,
    ]));
    assert_eq!((built_in.code, &*built_in.stderr), (Some(0), ""));
    let copy = Site::new(&built_in_text("seplos-v3"), &simulator.port, QUICK, "").read();
    assert!(
        copy.stderr
            .contains("`temperature sensor=mosfet` is 300 °C"),
        "{}",
        copy.stderr
    );
}

#[test]
fn watching_tells_each_warning_once() {
    let fake = pack(25);
    let site = Site::new(SLIPPED, &fake.port, QUICK, "interval = '100ms'");
    let mut watch = site.start(&["--watch", "--json", "--config", "cellbus.toml"]);
    watch.log_with(WARNING, 1);
    let redraws = || watch.stdout().lines().count();
    let so_far = redraws();
    wait_until("more redraws", || redraws() > so_far + 4);
    watch.signal(Signal::INT);
    let output = watch.wait();
    assert_eq!(
        (output.code, output.stderr.matches(WARNING).count()),
        (Some(0), 1),
        "{}",
        output.stderr
    );
}

#[test]
fn no_built_in_map_draws_a_warning_from_the_simulator() {
    for name in cellbus::map::builtin::names() {
        let sheet = project(&format!("device-maps/{name}-made-up-addresses.toml"));
        let keys = if sheet.exists() {
            format!("addresses = '{}'", sheet.display())
        } else {
            String::new()
        };
        let simulator = Simulator::start(&format!("--map {name} --port rtu+tcp://127.0.0.1:0"));
        let bus_keys = format!("{QUICK}\nconnect_pause = '0ms'\ntimeout = '5s'");
        let output = Site::new(&built_in_text(name), &simulator.port, &bus_keys, &keys).read();
        assert!(
            output.code == Some(0) && !has_warnings(&output),
            "{name}: {}",
            output.stderr
        );
    }
}
