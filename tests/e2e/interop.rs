//! Programs that others wrote agree with cellbus.

use std::io::Write;
use std::process::{Command, Stdio};

use crate::support::captured_pack::{Stated, check};
use crate::support::expect::{QUICK, alone, bus, cells, device, read, values};
use crate::support::{Daemon, Process, Simulator, cellbus, project, run};

/// Where tests/interop/pymodbus_server.py keeps its values, and one that it does not have.
const MAP: &str = "title = 'pymodbus'
    block = [
      { name = 'coils', table = 'coil', points = [{ name = 'cell_balancing', address = 9, count = 3, index = 'cell' }] },
      { name = 'inputs', table = 'discrete', points = [{ alarm = 'fire', severity = 'fault', address = 3 }] },
      { name = 'holding', table = 'holding', points = [
        { name = 'current', address = 0, type = 'f32', unit = 'A' },
        { name = 'power', address = 2, type = 'i32', unit = 'mW' },
        { name = 'cycles', address = 4, type = 'u64' },
        { name = 'voltage', address = 8, type = 'f64', unit = 'V' },
        { name = 'model', address = 12, type = 'string', length = 4 },
        { name = 'beyond', address = 40, type = 'u16' },
      ] },
      { name = 'cells', table = 'input', points = [
        { name = 'cell_voltage', address = 100, type = 'u16', unit = 'mV', count = 200, index = 'cell' },
      ] },
    ]";

pub fn python() -> Command {
    Command::new(std::env::var("CELLBUS_PYTHON").unwrap_or("python3".into()))
}

#[test]
#[ignore = "needs Python with tests/interop/requirements.txt"]
fn other_peoples_clients_read_from_a_simulated_pylontech_and_daly_what_cellbus_does() {
    for (map, cell_count) in [("pylontech", 15), ("daly", 16)] {
        let fixed = "--set current=-12.5 --set state_of_charge=0.5 --set cell_voltage=3.25 --set temperature=-7";
        let simulator = Simulator::start(&format!("--port pty --map {map} {fixed}"));
        let output = run(python()
            .arg(project("tests/interop/read_pack.py"))
            .args([map, &simulator.port]));
        assert_eq!(output.code, Some(0), "{output:?}");
        let theirs: Stated = serde_json::from_str(output.stdout.lines().last().unwrap()).unwrap();
        assert_eq!(theirs["current"], -12.5);
        assert_eq!(
            theirs["cell_voltages"],
            serde_json::json!(vec![3.25; cell_count])
        );
        let ours = read(&alone("pack", &simulator.port, map, ""), &[]).metrics();
        check(&ours, "", &theirs, &["probe1", "probe2"]).unwrap();
    }
}

#[test]
#[ignore = "needs Python with tests/interop/requirements.txt"]
fn cellbus_reads_a_pymodbus_server() {
    let mut expected = values(&[
        ("battery_current_amperes", -12.3),
        ("battery_power_watts", -70.0),
        ("battery_cycles_total", 5e9),
        ("battery_voltage_volts", 53.28),
        ("battery_info model=Acme-48V", 1.0),
        ("battery_alarm alarm=fire", 1.0),
    ]);
    expected.extend(cells("battery_cell_balancing", [0.0, 1.0, 0.0]));
    expected.extend(cells(
        "battery_cell_voltage_volts",
        (3001..=3200).map(|raw| f64::from(raw) / 1000.0),
    ));
    for (link, framer, scheme, keys) in [
        ("pty", "rtu", "", ""),
        ("tcp", "socket", "tcp://", ""),
        ("tcp", "rtu", "rtu+tcp://", ""),
        ("pty", "ascii", "", "framing = 'ascii'"),
        ("tcp", "ascii", "rtu+tcp://", "framing = 'ascii'"),
    ] {
        println!("{framer} over {link}");
        let server = Process::start(
            python()
                .arg(project("tests/interop/pymodbus_server.py"))
                .args([link, framer]),
        );
        let port = scheme.to_owned() + &server.line_after("serving on ");
        let config = bus("line", &port, &format!("{QUICK}\ntimeout = '2s'\n{keys}"))
            + &device("it", "line", "map.toml", "unit = 17");
        let object = read(&config, &[("map.toml", MAP)]);
        object.expect(&expected);
        assert_eq!(object.point("beyond")["quality"], "unsupported");
    }
}

#[test]
#[ignore = "needs mbpoll"]
fn mbpoll_reads_the_simulator() {
    for port in ["pty", "tcp://127.0.0.1:0"] {
        let simulator = Process::start(&mut cellbus(&[
            "simulate",
            "--map",
            "seplos-v3",
            "--unit",
            "1",
            "--port",
            port,
            "--set",
            "current=-12.5",
        ]));
        let place = simulator.line_after(if port == "pty" {
            "/dev/pts/"
        } else {
            "tcp://127.0.0.1:"
        });
        let link = if port == "pty" {
            format!("-m rtu -b 19200 -P none /dev/pts/{place}")
        } else {
            format!("-p {place} 127.0.0.1")
        };
        let mbpoll = |what: &str| {
            run(Command::new("mbpoll").args(format!("-1 -0 -o 10 {what} {link}").split(' ')))
        };
        let polled = |what: &str| -> Vec<String> {
            let output = mbpoll(what);
            assert_eq!(output.code, Some(0), "{output:?}");
            output
                .stdout
                .lines()
                .filter_map(|line| Some(line.split_once("]:")?.1.trim().to_owned()))
                .collect()
        };
        assert_eq!(polled("-t 3 -r 4097"), ["64286 (-1250)"]);
        // As real packs give them: the first settings, and the enables from 0x1410, which are 0x3F.
        assert_eq!(polled("-t 3 -r 4864 -c 4"), ["4", "16", "5400", "5600"]);
        assert_eq!(polled("-t 0 -r 5136 -c 8").concat(), "11111100");
        let past_the_end = mbpoll("-t 3 -r 4096 -c 19");
        assert!(
            past_the_end.stderr.contains("Illegal data address"),
            "{past_the_end:?}"
        );
    }
}

#[test]
#[ignore = "needs promtool"]
fn promtool_finds_nothing_in_the_demo() {
    let metrics = Daemon::demo().scrape_until(|metrics| {
        let has = |selector: String| !metrics.all(&selector).is_empty();
        let is_read = |map: &str| has(format!("battery_info map={map}"));
        // These come last of what their devices are asked.
        let slowest = [
            "battery_module_signal_dbm",
            "battery_setting_volts_per_celsius setting=float_temperature_coefficient",
        ];
        ["seplos-v3", "jk-bms", "repey", "ea-bci-800r", "hbcu300"]
            .into_iter()
            .all(is_read)
            && slowest.map(String::from).into_iter().all(has)
    });
    let mut command = Command::new("promtool");
    let mut promtool = command
        .args(["check", "metrics"])
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    promtool
        .stdin
        .take()
        .unwrap()
        .write_all(metrics.text.as_bytes())
        .unwrap();
    let output = promtool.wait_with_output().unwrap();
    let findings = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
    assert!(output.status.success() && findings.is_empty(), "{findings}");
}
