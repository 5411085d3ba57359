//! The daemon as a real Home Assistant shows it, through mosquitto.

mod instance;

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::sync::{Arc, Mutex};
use std::time::Instant;

use cellbus::map::builtin;
use rustix::process::Signal;
use serde_json::Value;

use crate::mqtt::Mosquitto;
use crate::support::expect::{QUICK, alone, bus, device};
use crate::support::{Daemon, Fake, Memory, Simulator, Transport, project};
use crate::{ea, jk};
use instance::HomeAssistant;

/// In a JK BMS: the charge switch in the high byte, and the discharge switch in the low one.
const SWITCHES: u16 = 0x12C0;
/// In tenths of a degree.
const FIRST_PROBE: u16 = 0x129C;
const ALARM_BITS_0_TO_15: u16 = 0x12A2;

/// From the captures of the pack, and from the bytes in [`ea::charger_with`].
const READINGS: [(&str, &str); 15] = [
    ("binary_sensor.pack_connection", "on connectivity"),
    ("sensor.pack_voltage", "58.161 V voltage measurement"),
    ("sensor.pack_current", "0 A current measurement"),
    ("sensor.pack_state_of_charge", "100 % battery measurement"),
    ("sensor.pack_capacity_full", "314 Ah measurement"),
    ("sensor.pack_cell_voltage_16", "3.637 V voltage measurement"),
    (
        "sensor.pack_temperature_mosfet",
        "23.8 °C temperature measurement",
    ),
    ("sensor.pack_cycles", "0 total_increasing"),
    ("binary_sensor.pack_switch_discharge", "on"),
    ("binary_sensor.pack_switch_heater", "off"),
    ("sensor.charger_voltage", "28.8 V voltage measurement"),
    ("sensor.charger_current", "10 A current measurement"),
    ("sensor.charger_power", "288 W power measurement"),
    ("binary_sensor.charger_switch_charge", "on"),
    ("binary_sensor.charger_connection", "on connectivity"),
];

/// A captured JK BMS whose registers a test can change, and an EA charger with its output on.
struct Site {
    broker: Mosquitto,
    /// With none, the pack is silent.
    memory: Arc<Mutex<Option<Memory>>>,
    pack: Fake,
    charger: Fake,
}

impl Site {
    fn start() -> Self {
        let memory = Arc::new(Mutex::new(Some(jk::whole_pack())));
        let shared = memory.clone();
        let pack = Fake::start(Transport::Tcp, move |request, wire| {
            for memory in shared.lock().unwrap().iter() {
                wire.send(&memory.reply(request));
            }
        });
        Self {
            broker: Mosquitto::running(),
            memory,
            pack,
            charger: ea::serving(Transport::RtuOverTcp, ea::charger_with(&[(54, "1101")])),
        }
    }

    fn set(&self, address: u16, value: u16) {
        let mut memory = self.memory.lock().unwrap();
        memory.as_mut().unwrap().items.insert((3, address), value);
    }

    fn daemon(&self) -> Daemon {
        pack_and_charger(&self.broker, &self.pack.port, &self.charger.port)
    }
}

fn mqtt_table(broker: &Mosquitto) -> String {
    format!("[mqtt]\n{}\ntopic_prefix = 'gw'\n", broker.url())
}

fn pack_and_charger(broker: &Mosquitto, pack_port: &str, charger_port: &str) -> Daemon {
    let pack = alone("pack", pack_port, "jk-bms", "");
    let charger = alone("charger", charger_port, "ea-bci-800r", "");
    Daemon::start(&(mqtt_table(broker) + &pack + &charger), &[])
}

fn simulator(map: &str, flags: &str) -> Simulator {
    Simulator::start(format!("--port rtu+tcp://127.0.0.1:0 --map {map} {flags}").trim_end())
}

/// The retained discovery messages, by topic.
fn discovery(broker: &Mosquitto) -> BTreeMap<String, Value> {
    let retained = broker.retained().into_iter();
    retained
        .filter(|(topic, _)| topic.ends_with("/config"))
        .map(|(topic, config)| (topic, serde_json::from_str(&config).unwrap()))
        .collect()
}

fn shows_nothing(state: &str) -> bool {
    matches!(state, "unavailable" | "disabled")
}

/// The ids of those that are enabled, less the times to empty and to full, which take turns.
fn lasting_entities(home: &HomeAssistant) -> BTreeSet<String> {
    let entities = home.entities.iter();
    entities
        .filter(|(id, entity)| entity.state != "disabled" && !id.contains("_time_to_"))
        .map(|(id, _)| id.clone())
        .collect()
}

fn check_switches(site: &Site, home: &mut HomeAssistant) {
    home.expect(&[
        ("sensor.pack_switch_charge", "disabled"),
        ("sensor.charger_switch_charge", "disabled"),
        ("binary_sensor.pack_setting_charge_enabled", "disabled"),
    ]);
    for (register, charge, discharge) in [
        (0x0100, "on", "off"),
        (0x02FF, "unknown", "unknown"),
        (0x0001, "off", "on"),
    ] {
        site.set(SWITCHES, register);
        home.expect(&[
            ("binary_sensor.pack_switch_charge", charge),
            ("binary_sensor.pack_switch_discharge", discharge),
        ]);
    }
}

fn check_alarms(site: &Site, home: &mut HomeAssistant) {
    let alarm = "binary_sensor.pack_alarm_short_circuit_protection";
    for (bits, flag, text) in [
        (0, "off problem", "ok"),
        (1 << 14, "on problem", "short_circuit (protection)"),
    ] {
        site.set(ALARM_BITS_0_TO_15, bits);
        home.expect(&[
            (alarm, flag),
            ("binary_sensor.pack_problem", flag),
            ("sensor.pack_alarms", text),
        ]);
    }
}

fn check_findings(site: &Site, home: &mut HomeAssistant) {
    let problem = "binary_sensor.pack_diagnosis_problem";
    home.expect(&[(problem, "unknown problem")]);
    site.set(FIRST_PROBE, 900);
    home.expect(&[(problem, "on problem")]);
    home.expect_all(|id, state| id != "sensor.pack_diagnosis" || state.contains("90 °C"));
    let report = &home.entities["sensor.pack_diagnosis"].attributes;
    assert_eq!(report["status"], "problem");
    assert_eq!(report["findings"][0]["severity"], "critical");
}

#[test]
#[ignore = "needs mosquitto, ../shared and Python with tests/home_assistant/requirements.txt"]
fn readings_switches_alarms_and_findings_are_shown() {
    let site = Site::start();
    let _daemon = site.daemon();
    let folder = tempfile::tempdir().unwrap();
    let mut home = HomeAssistant::start(&site.broker, folder.path(), &[]);
    home.expect(&READINGS);
    check_switches(&site, &mut home);
    check_alarms(&site, &mut home);
    check_findings(&site, &mut home);
    home.stop();
}

#[test]
#[ignore = "needs mosquitto, ../shared and Python with tests/home_assistant/requirements.txt"]
fn entities_are_unavailable_while_the_device_or_the_daemon_is_gone() {
    let site = Site::start();
    let mut daemon = site.daemon();
    let folder = tempfile::tempdir().unwrap();
    let mut home = HomeAssistant::start(&site.broker, folder.path(), &[]);
    home.expect(&READINGS);

    let memory = site.memory.lock().unwrap().take();
    home.expect_all(|id, state| match id {
        "binary_sensor.pack_connection" => state == "off",
        "sensor.charger_voltage" => state == "28.8",
        _ => !id.contains(".pack_") || shows_nothing(state),
    });
    *site.memory.lock().unwrap() = memory;
    home.expect(&READINGS);

    for signal in [Signal::KILL, Signal::TERM] {
        daemon.process.signal(signal);
        let signalled = Instant::now();
        daemon.process.wait();
        home.expect_all(|_, state| shows_nothing(state));
        // After 60 s Home Assistant would drop the values by itself.
        assert!(signalled.elapsed().as_secs() < 30);
        daemon = site.daemon();
        home.expect(&READINGS);
    }
    home.stop();
}

/// Leaves on the broker what the first release did, and gives it by topic.
fn retain_released_discovery(broker: &Mosquitto) -> BTreeMap<String, Value> {
    let text = fs::read_to_string(project("tests/released/discovery.txt")).unwrap();
    let retain = |line: &str| {
        let (topic, config) = line.split_once(' ').unwrap();
        broker.retain(topic, config);
        (topic.to_owned(), serde_json::from_str(config).unwrap())
    };
    text.lines().map(retain).collect()
}

#[test]
#[ignore = "needs mosquitto and Python with tests/home_assistant/requirements.txt"]
fn an_upgrade_keeps_the_released_entities_and_adds_binary_sensors() {
    let broker = Mosquitto::running();
    let released = retain_released_discovery(&broker);
    let folder = tempfile::tempdir().unwrap();
    let mut home = HomeAssistant::start(&broker, folder.path(), &[]);
    home.expect_at_least(released.len());
    let enabled = lasting_entities(&home);

    let pack = simulator("jk-bms", "--set switch{switch=heater}=0");
    let charger = simulator("ea-bci-800r", "--set switch=1");
    let _daemon = pack_and_charger(&broker, &pack.port, &charger.port);
    let both_kinds = [
        ("sensor.pack_switch_heater", "0 measurement"),
        ("binary_sensor.pack_switch_heater", "off"),
        ("sensor.charger_switch_charge", "1 measurement"),
        ("binary_sensor.charger_switch_charge", "on"),
    ];
    home.expect(&both_kinds);
    home.stop();

    // Only at a start does it look again at whether an entity is enabled.
    let mut home = HomeAssistant::start(&broker, folder.path(), &[]);
    home.expect(&both_kinds);
    home.expect_all(|id, state| !enabled.contains(id) || !shows_nothing(state));
    assert!(enabled.iter().all(|id| home.entities.contains_key(id)));
    home.stop();

    let present = discovery(&broker);
    for (topic, config) in &released {
        for key in [
            "unique_id",
            "state_topic",
            "unit_of_measurement",
            "device_class",
        ] {
            assert_eq!(present[topic][key], config[key], "{topic}");
        }
    }
}

fn simulated_device(map: &str) -> (Simulator, String) {
    let simulator = simulator(map, "");
    let sheet = builtin::made_up_sheet(map).map(|_| format!("addresses = '{}'", builtin::MADE_UP));
    let keys = format!(
        "interval = '1s'\nbank = 'all'\n{}",
        sheet.unwrap_or_default()
    );
    let line = format!("{QUICK}\nbaud = 921600\nconnect_pause = '0ms'");
    let config = bus(map, &simulator.port, &line) + &device(map, map, map, &keys);
    (simulator, config)
}

#[test]
#[ignore = "needs mosquitto and Python with tests/home_assistant/requirements.txt"]
fn the_entities_of_every_built_in_map_come_and_go_without_a_warning() {
    let broker = Mosquitto::running();
    let (simulators, devices): (Vec<_>, String) = builtin::names().map(simulated_device).unzip();
    let config = mqtt_table(&broker) + "interval = '20s'\n" + &devices;
    let daemon = Daemon::start(&config, &[]);
    let all_up = vec![1.0; simulators.len()];
    daemon.scrape_until(|metrics| metrics.all("cellbus_device_up") == all_up);

    let folder = tempfile::tempdir().unwrap();
    let mut home = HomeAssistant::start(&broker, folder.path(), &["--one-of-each"]);
    home.expect_all(|id, state| !id.ends_with("_connection") || state == "on");
    home.expect_at_least(discovery(&broker).len());
    let enabled = lasting_entities(&home);
    assert!(enabled.len() > 2500, "{}", enabled.len());
    // When it is this busy, its own birth message may go out before it has subscribed to everything.
    broker.publish("homeassistant/status", "online");
    home.expect_all(|id, state| !enabled.contains(id) || !shows_nothing(state));
    let clock = &home.entities["sensor.jk_bms_clock_timestamp"].state;
    assert!(clock.parse::<jiff::Timestamp>().is_ok(), "{clock}");

    drop(simulators);
    home.expect_all(|id, state| {
        shows_nothing(state) || id.ends_with("_connection") && state == "off"
    });
    home.stop();
}
