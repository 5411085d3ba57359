use std::collections::{BTreeMap, HashSet};
use std::time::{Duration, Instant};

use serde_json::{Value, json};

use super::entity::{Entity, Origin};
use super::feed::Message;
use super::outbox::Outbox;
use super::topics::{Gateway, Topics, safe};
use crate::codec::BaseUnit;
use crate::config::Config;
use crate::daemon::{AssignedBus, assign_buses};
use crate::diagnosis::{self, Evidence, Kind, Lack, Severity};
use crate::map::{Series, builtin};
use crate::source::Source;
use crate::store::{Device, Finding, Reading, Site};

const MAP: &str = r#"
title = "Acme"
protocol = "modbus"
[[block]]
name = "live"
table = "input"
points = [
  { name = "voltage", address = 0, type = "u16", unit = "V" },
  { name = "state_of_charge", address = 1, type = "u16", unit = "%" },
  { name = "alarm", labels = { alarm = "fire", severity = "fault" }, address = 2, type = "bool", bit = 0 },
  { name = "availability", address = 3, type = "u16" },
  { name = "a_b", address = 4, type = "u16" },
  { name = "a", labels = { kind = "b" }, address = 5, type = "u16" },
]
"#;

const ON_OFF_MAP: &str = r#"
title = "Acme"
[[block]]
name = "live"
table = "input"
type = "u16"
points = [
  { name = "stated", address = 0, on_off = true },
  { name = "bit", address = 1, bit = 0 },
  { name = "flag", address = 1, type = "bool", bit = 1 },
  { name = "scaled_bit", address = 1, bit = 2, scale = 5 },
  { name = "two_bits", address = 1, bits = [3, 4] },
  { name = "number", address = 2 },
]
"#;

const CELLS: &str = r#""cell_voltage", address = 10, unit = "mV", count = 4, index = "cell","#;

/// An outbox, its site and a clock that moves only when told.
struct Fixture {
    outbox: Outbox,
    assigned_buses: Vec<AssignedBus>,
    site: Site,
    now: Instant,
}

impl Fixture {
    fn new(devices: &[(&str, &str)]) -> Self {
        let mut fixture = Self {
            outbox: Outbox::default(),
            assigned_buses: Vec::new(),
            site: Site::default(),
            now: Instant::now(),
        };
        fixture.load(devices);
        fixture
    }

    /// Each device's name, and the rest of its entry.
    fn load(&mut self, devices: &[(&str, &str)]) {
        let folder = tempfile::tempdir().unwrap();
        let write =
            |name: &str, text: &str| std::fs::write(folder.path().join(name), text).unwrap();
        write("acme.toml", MAP);
        write("on-off.toml", ON_OFF_MAP);
        let with_cells = MAP.replace(r#""a_b", address = 4,"#, CELLS);
        write("cells.toml", &with_cells);
        write(
            "clash.toml",
            &with_cells.replace("availability", "diagnosis"),
        );
        write(
            "sheet.toml",
            &builtin::made_up_sheet("hbcu300").unwrap().text,
        );
        let entry = |(name, rest): &(&str, &str)| {
            format!(
                "[[bus]]\nname = '{name}'\nport = 'rtu+tcp://{name}:1'\n[[device]]\nname = '{name}'\nbus = '{name}'\n{rest}\n"
            )
        };
        let source = Source::new("config", devices.iter().map(entry).collect::<String>());
        let config = Config::parse(&source, folder.path()).unwrap();
        self.assigned_buses = assign_buses(&config.buses, &self.assigned_buses);
        let devices = self
            .assigned_buses
            .iter()
            .flat_map(|assigned| &assigned.devices)
            .map(|assignment| assignment.device.clone());
        self.site = Site::new(devices.collect(), Vec::new(), Default::default());
        let gateway = Gateway::new("gw".into(), Some("homeassistant".into()));
        self.outbox
            .follow(&self.site, &gateway, Duration::from_secs(2));
    }

    fn set(&self, index: usize, value: Option<f64>) {
        let mut state = self.site.devices[0].state();
        state.readings[index] = value.map_or(state.readings[index].withdrawn(), |new| {
            Reading::good(new, Default::default())
        });
        state.up = true;
        state.revision += 1;
    }

    fn fill(&self) {
        let fill = |device: &Device| {
            let mut state = device.state();
            state.readings.fill(Reading::good(1.0, Default::default()));
            state.up = true;
        };
        for device in &self.site.devices {
            fill(device);
        }
    }

    /// What is sent of these findings: the flag, the text and the report.
    fn find(&mut self, findings: &[Finding]) -> (String, String, Value) {
        self.site.devices[0].state().findings = findings.into();
        self.outbox.start_over();
        let messages = self.drain();
        let sent = |key: &str| {
            let topic = format!("gw/device/a/{key}");
            let message = messages.iter().find(|sent| sent.topic == topic).unwrap();
            assert_eq!(message.retain, key == "findings");
            message.payload.clone()
        };
        let report = serde_json::from_str(&sent("findings")).unwrap();
        (sent("diagnosis_problem"), sent("diagnosis"), report)
    }

    /// All that is owed a second from now.
    fn drain(&mut self) -> Vec<Message> {
        self.now += Duration::from_secs(1);
        let mut all = Vec::new();
        loop {
            let batch = self.outbox.next_batch(self.now);
            self.outbox.confirm();
            assert!(batch.len() <= 450, "{}", batch.len());
            if batch.is_empty() {
                return all;
            }
            all.extend(batch);
        }
    }

    /// The same without discovery, as `topic payload`.
    fn lines(&mut self) -> Vec<String> {
        let messages = self
            .drain()
            .into_iter()
            .filter(|message| message.topic.starts_with("gw/"));
        messages
            .map(|Message { topic, payload, .. }| {
                format!("{} {payload}", topic.replace("gw/device/", ""))
            })
            .collect()
    }
}

fn configs(messages: &[Message]) -> BTreeMap<&str, Value> {
    let configs = messages
        .iter()
        .filter(|message| message.topic.starts_with("homeassistant/"));
    configs
        .map(|message| {
            (
                &*message.topic,
                serde_json::from_str(&message.payload).unwrap(),
            )
        })
        .collect()
}

const ACME: (&str, &str) = ("a", "map = 'acme.toml'");

#[test]
fn names_that_differ_keep_different_safe_ids() {
    assert_eq!(["pack-1", "Pack_1"].map(safe), ["pack-1", "Pack_1"]);
    // The check value of CRC-64/XZ: ids must never change from one version to the next.
    assert_eq!(
        super::topics::with_checksum("a b", "123456789"),
        "a_b--995dc9bbdf1939fa"
    );
    let mut names: Vec<String> = [
        "a b",
        "a/b",
        "a+b",
        "a#b",
        "a_b",
        "a__b",
        "a--b",
        "a_",
        "_a",
        "Шкаф 1",
        "Щиток 1",
        "шкаф 1",
        "\0",
        "$",
    ]
    .map(String::from)
    .into();
    names.extend([safe("a b"), "n".repeat(255), "n".repeat(256)]);
    let mut ids = HashSet::new();
    for (prefix, name) in names
        .iter()
        .flat_map(|prefix| names.iter().map(move |name| (prefix, name)))
    {
        let id = Topics::new(&Gateway::new(prefix.clone(), None), "device", name).id();
        assert!(
            id.chars()
                .all(|c| c.is_ascii_alphanumeric() || "-_".contains(c)),
            "{id}"
        );
        assert!(ids.insert(id), "{prefix} {name}");
    }
}

#[test]
fn points_whose_keys_would_clash_are_told_apart() {
    let entities = Entity::all_of(&Fixture::new(&[ACME]).site.devices[0].catalog);
    let keys: HashSet<_> = entities.iter().map(|entity| &*entity.key).collect();
    assert_eq!(keys.len(), entities.len());
    assert!(keys.contains("voltage") && !keys.contains("availability") && !keys.contains("a_b"));
}

#[test]
fn online_follows_the_values_and_offline_precedes_their_withdrawal() {
    let mut fixture = Fixture::new(&[ACME]);
    assert_eq!(
        fixture.lines(),
        ["a/availability offline", "gw/availability online"]
    );
    fixture.set(0, Some(53.2));
    let lines = fixture.lines();
    assert!(
        lines
            .windows(2)
            .any(|pair| pair == ["a/voltage 53.2", "a/voltage/availability online"])
    );
    assert!(lines.contains(&"a/state_of_charge/availability offline".into()));
    assert_eq!(lines.last().unwrap(), "a/availability online");

    fixture.set(0, None);
    fixture.set(1, Some(0.57));
    let lines = fixture.lines();
    assert_eq!(
        lines[..2],
        [
            "a/state_of_charge 57",
            "a/state_of_charge/availability online"
        ]
    );
    assert_eq!(
        lines[2..],
        ["a/voltage/availability offline", "a/voltage None"]
    );

    fixture.site.devices[0].state().up = false;
    let expected = [
        "a/availability offline",
        "a/state_of_charge/availability offline",
        "a/state_of_charge None",
    ];
    assert_eq!(fixture.lines(), expected);
    assert!((0..100).all(|_| fixture.lines().is_empty()));
}

#[test]
fn the_latest_number_wins_and_an_alarm_does_not_wait() {
    let mut fixture = Fixture::new(&[ACME]);
    fixture.set(0, Some(50.0));
    fixture.set(2, Some(0.0));
    assert!(fixture.lines().contains(&"a/alarms ok".into()));
    fixture.set(0, Some(51.0));
    fixture.set(2, Some(1.0));
    assert_eq!(
        fixture.lines(),
        [
            "a/problem ON",
            "a/alarms fire (fault)",
            "a/alarm_fire_fault ON"
        ]
    );
    fixture.set(0, Some(52.0));
    assert_eq!(fixture.lines(), ["a/voltage 52"]);
    fixture.set(2, None);
    assert!(fixture.lines().contains(&"a/problem None".into()));
    assert_eq!(
        [fixture.lines(), fixture.lines()].concat(),
        ["a/voltage 52"]
    );
}

#[test]
fn an_on_off_number_is_also_a_binary_sensor_and_does_not_wait() {
    let mut fixture = Fixture::new(&[("a", "map = 'on-off.toml'")]);
    fixture.fill();
    let messages = fixture.drain();
    let configs = configs(&messages);
    let topic = |component, key| format!("homeassistant/{component}/gw/device__a__{key}/config");
    for (key, expected) in [
        ("stated", [true, true]),
        ("bit", [true, true]),
        ("flag", [true, false]),
        ("scaled_bit", [false, true]),
        ("two_bits", [false, true]),
        ("number", [false, true]),
    ] {
        let announced = ["binary_sensor", "sensor"]
            .map(|component| configs.contains_key(&*topic(component, key)));
        assert_eq!(announced, expected, "{key}");
    }

    fixture.set(0, Some(2.0));
    fixture.set(5, Some(2.0));
    assert_eq!(fixture.lines(), ["a/stated 2"]);

    fixture.load(&[ACME]);
    let cleared = fixture.drain();
    for component in ["binary_sensor", "sensor"] {
        assert!(cleared.contains(&Message::retained(
            topic(component, "stated"),
            String::new()
        )));
    }
}

#[test]
fn a_removal_is_repeated_until_confirmed_and_touches_nothing_else() {
    let mut fixture = Fixture::new(&[ACME, ("b", ACME.1)]);
    fixture.fill();
    let is_of_b = |topic: &str| topic.contains("device/b/") || topic.contains("device__b__");
    let retained = fixture
        .drain()
        .into_iter()
        .filter(|message| message.retain && is_of_b(&message.topic));
    fixture.load(&[ACME]);
    let lost = fixture.outbox.next_batch(fixture.now);
    let cleared = fixture.drain();
    assert_eq!(lost, cleared);
    assert!(
        cleared
            .iter()
            .all(|message| message.payload.is_empty() && is_of_b(&message.topic))
    );
    let retained: Vec<_> = retained
        .map(|message| Message::retained(message.topic, String::new()))
        .collect();
    assert!(retained.len() > 10 && retained.iter().all(|message| cleared.contains(message)));

    fixture.load(&[("a", "map = 'acme.toml'\ninterval = '9s'")]);
    assert!(
        fixture
            .drain()
            .iter()
            .all(|message| !message.payload.is_empty())
    );
}

fn finding(kind: Kind, severity: Severity, evidence: Evidence) -> Finding {
    Finding {
        diagnosed: diagnosis::Finding {
            kind,
            cell: None,
            severity,
            since: 0.0,
            evidence,
        },
        cell: None,
        since: Instant::now(),
    }
}

fn losing_charge(cell: u32) -> Finding {
    let low = Evidence::Low {
        below: 0.042,
        spread: 0.003,
    };
    let mut series = Series::new("cell_voltage", BaseUnit::Volts);
    series.labels = [("cell".into(), cell.to_string().into())].into();
    Finding {
        cell: Some(series),
        ..finding(Kind::SelfDischarge, Severity::Warning, low)
    }
}

const WITH_CELLS: (&str, &str) = ("a", "map = 'cells.toml'");

#[test]
fn the_diagnosis_is_ok_only_when_it_can_tell() {
    let mut fixture = Fixture::new(&[WITH_CELLS]);
    fixture.fill();
    let too_early = finding(
        Kind::TooLittleData,
        Severity::Info,
        Evidence::Lacking(Lack::Time),
    );
    let (flag, text, report) = fixture.find(std::slice::from_ref(&too_early));
    assert_eq!(
        (&*flag, &report["status"]),
        ("None", &json!("cannot_tell_yet"))
    );
    assert_eq!((text, &report["count"]), (too_early.detail(), &json!(0)));

    let (flag, text, report) = fixture.find(&[losing_charge(3), too_early]);
    assert_eq!((&*flag, &report["count"]), ("ON", &json!(1)));
    assert!(
        text.starts_with("Cell 3 ") && text.contains("42 mV"),
        "{text}"
    );
    assert_eq!(
        (&report["severity"], &report["findings"][0]["cell"]),
        (&json!("warning"), &json!(3))
    );

    let (flag, text, report) = fixture.find(&[]);
    assert_eq!((&*flag, &*text), ("OFF", "No fault found"));
    assert_eq!(report["status"], "no_fault_found");

    let unknown = json!({ "status": "unknown", "count": null, "severity": null, "findings": [] });
    let at_stop = Message::retained("gw/device/a/findings".into(), unknown.to_string());
    assert!(fixture.outbox.offline_messages().contains(&at_stop));
    fixture.site.devices[0].state().up = false;
    assert_eq!(fixture.find(&[]), ("None".into(), "None".into(), unknown));

    fixture.load(&[ACME]);
    let cleared = Message::retained(at_stop.topic, String::new());
    assert!(fixture.drain().contains(&cleared));
}

#[test]
fn many_findings_fit_home_assistants_state_and_attributes() {
    let mut fixture = Fixture::new(&[WITH_CELLS]);
    fixture.fill();
    let many: Vec<_> = (1..=2048).map(losing_charge).collect();
    let (_, text, report) = fixture.find(&many);
    assert!(
        text.starts_with("1 of 2048: Cell 1 ") && text.chars().count() <= 255,
        "{text}"
    );
    assert_eq!(report["count"], 2048);
    assert_eq!(report["findings"][15]["detail"], many[15].detail());
    assert!(report.to_string().len() < 16_000);
}

#[test]
fn a_point_keeps_its_topic_although_findings_want_its_name() {
    let fixture = Fixture::new(&[("a", "map = 'clash.toml'")]);
    let entities = Entity::all_of(&fixture.site.devices[0].catalog);
    let named: Vec<_> = entities
        .iter()
        .filter(|entity| entity.key == "diagnosis")
        .collect();
    assert!(
        matches!(
            named[..],
            [Entity {
                origin: Origin::Reading(_),
                ..
            }]
        ),
        "{named:?}"
    );
}

/// From Home Assistant's `sensor/const.py`: a class, the one of its units that we use, and its state classes.
const ALLOWED: [(&str, &str, &[&str]); 11] = [
    ("battery", "%", &["measurement"]),
    ("current", "A", &["measurement"]),
    ("duration", "s", &["measurement", "total_increasing"]),
    ("energy", "Wh", &["total_increasing"]),
    ("energy_storage", "Wh", &["measurement"]),
    ("frequency", "Hz", &["measurement"]),
    ("power", "W", &["measurement"]),
    ("signal_strength", "dBm", &["measurement"]),
    ("temperature", "°C", &["measurement"]),
    ("timestamp", "", &[]),
    ("voltage", "V", &["measurement"]),
];

#[test]
fn every_built_in_map_is_announced_as_home_assistant_allows() {
    let largest =
        "map = 'hbcu300'\naddresses = 'sheet.toml'\nparameters = { bmus = 32, cells_per_bmu = 64 }";
    for entry in [
        "map = 'seplos-v3'\nbank = 'b'",
        "map = 'jk-bms'",
        "map = 'repey'",
        "map = 'ea-bci-800r'",
        largest,
    ] {
        let mut fixture = Fixture::new(&[("a", entry)]);
        fixture.fill();
        let messages = fixture.drain();
        let configs = configs(&messages);
        let mut ids = HashSet::new();
        let topics: HashSet<_> = messages.iter().map(|message| &*message.topic).collect();
        for (topic, config) in &configs {
            let text = |key: &str| config[key].as_str().unwrap_or_default();
            assert!(
                ids.insert(text("unique_id")) && topics.contains(text("state_topic")),
                "{config}"
            );
            if topic.starts_with("homeassistant/sensor/") && !text("device_class").is_empty() {
                let (_, unit, classes) = ALLOWED
                    .iter()
                    .find(|(class, ..)| *class == text("device_class"))
                    .unwrap();
                assert_eq!(text("unit_of_measurement"), *unit, "{config}");
                assert!(
                    text("state_class").is_empty() || classes.contains(&text("state_class")),
                    "{config}"
                );
            }
            if topic.contains("__setting_")
                || topic.contains("_deviation_") && !topic.contains("alarm")
            {
                assert!(
                    config["enabled_by_default"] == false && text("device_class") != "temperature",
                    "{config}"
                );
            }
        }
        let enabled = configs
            .values()
            .filter(|config| config["enabled_by_default"] != false)
            .count();
        assert!((10..250).contains(&enabled), "{entry}: {enabled}");
        for Message {
            topic,
            payload,
            retain,
        } in &messages
        {
            assert!(topic.len() + payload.len() < 2048, "{topic}");
            assert_eq!(
                *retain,
                ["/config", "/availability", "/findings"]
                    .iter()
                    .any(|end| topic.ends_with(end)),
                "{topic}"
            );
        }
    }
}
