//! The daemon with Debian's mosquitto, watched through `mosquitto_sub`.

use std::collections::BTreeMap;
use std::fs;
use std::net::{TcpListener, TcpStream};
use std::os::unix::fs::PermissionsExt;
use std::process::Command;
use std::sync::{Arc, Mutex};

use rustix::process::Signal;
use serde_json::Value;
use tempfile::TempDir;

use crate::support::{
    Daemon, Fake, Memory, Process, Transport, free_port, run, tls, wait_for, wait_until,
};

const MAP: &str = r#"
title = "Acme"
protocol = "modbus"
[[block]]
name = "live"
table = "input"
points = [
  { name = "voltage", address = 0, type = "u16", scale = 0.01, unit = "V", missing = [0] },
  { name = "state_of_charge", address = 1, type = "u16", unit = "%" },
  { name = "alarm", labels = { alarm = "fire", severity = "fault" }, address = 2, type = "bool", bit = 0 },
  { name = "cell_voltage", address = 3, type = "u16", unit = "mV", count = CELLS, index = "cell" },
]
"#;

/// A device whose registers a test can change; with none it is silent.
struct Pack {
    fake: Fake,
    memory: Arc<Mutex<Option<Memory>>>,
}

impl Pack {
    fn start() -> Self {
        let memory = Arc::new(Mutex::new(None::<Memory>));
        let shared = memory.clone();
        let fake = Fake::start(Transport::Tcp, move |request, wire| {
            for memory in shared.lock().unwrap().iter() {
                wire.send(&memory.reply(request));
            }
        });
        let pack = Self { fake, memory };
        pack.set([5321, 57, 0]);
        pack
    }

    fn set(&self, first: [u16; 3]) {
        *self.memory.lock().unwrap() =
            Some(Memory::default().with(4, 0, first).with(4, 3, [3301; 2048]));
    }

    fn config(&self, mqtt: &str, names: &[&str]) -> String {
        let device = |(unit, name): (u8, &&str)| {
            format!(
                "[[device]]\nname = '{name}'\nbus = 'b'\nmap = 'acme.toml'\nunit = {unit}\ninterval = '200ms'\n"
            )
        };
        let devices: String = (1..).zip(names).map(device).collect();
        format!(
            "[mqtt]\n{mqtt}\n[[bus]]\nname = 'b'\nport = '{}'\n{devices}",
            self.fake.port
        )
    }

    fn daemon(&self, mqtt: &str, names: &[&str], cells: u16) -> Daemon {
        Daemon::start(
            &self.config(mqtt, names),
            &[("acme.toml", &MAP.replace("CELLS", &cells.to_string()))],
        )
    }
}

/// Its `port` is open to anyone, so that a test can watch whatever another listener demands.
pub struct Mosquitto {
    pub port: u16,
    folder: TempDir,
    process: Option<Process>,
}

impl Mosquitto {
    fn absent() -> Self {
        let folder = tempfile::tempdir().unwrap();
        // Started by root, mosquitto becomes another user.
        fs::set_permissions(folder.path(), fs::Permissions::from_mode(0o755)).unwrap();
        Self {
            port: free_port(),
            folder,
            process: None,
        }
    }

    pub fn running() -> Self {
        let mut broker = Self::absent();
        broker.start("");
        broker
    }

    fn start(&mut self, more: &str) {
        let open = format!("listener {} 127.0.0.1\nallow_anonymous true", self.port);
        let config = format!("per_listener_settings true\nmax_queued_messages 0\n{open}\n{more}\n");
        fs::write(self.path("mosquitto.conf"), config).unwrap();
        for entry in fs::read_dir(self.folder.path()).unwrap() {
            fs::set_permissions(entry.unwrap().path(), fs::Permissions::from_mode(0o644)).unwrap();
        }
        let path = format!("{}:/usr/sbin", std::env::var("PATH").unwrap());
        let process = Process::start(
            Command::new("mosquitto")
                .env("PATH", path)
                .args(["-c", &self.path("mosquitto.conf")]),
        );
        wait_for(|| TcpStream::connect(("127.0.0.1", self.port)).map_err(|_| process.stderr()));
        self.process = Some(process);
    }

    fn path(&self, name: &str) -> String {
        self.folder.path().join(name).display().to_string()
    }

    /// Runs a command without quoted arguments in the broker's folder.
    fn prepare(&self, line: &str) {
        let words: Vec<_> = line.split_whitespace().collect();
        let output = run(Command::new(words[0])
            .args(&words[1..])
            .current_dir(self.folder.path()));
        assert_eq!(output.code, Some(0), "{line}: {}", output.stderr);
    }

    pub fn url(&self) -> String {
        format!("url = 'mqtt://127.0.0.1:{}'", self.port)
    }

    pub fn publish(&self, topic: &str, payload: &str) {
        self.prepare(&format!(
            "mosquitto_pub -h 127.0.0.1 -p {} -t {topic} -m {payload}",
            self.port
        ));
    }

    pub fn retain(&self, topic: &str, payload: &str) {
        let port = self.port.to_string();
        let output = run(Command::new("mosquitto_pub")
            .args(["-h", "127.0.0.1", "-p", &port, "-r"])
            .args(["-t", topic, "-m", payload]));
        assert_eq!(output.code, Some(0), "{}", output.stderr);
    }

    /// Each retained topic, with its payload.
    pub fn retained(&self) -> BTreeMap<String, String> {
        let messages = self.watch().messages().into_iter();
        messages
            .filter_map(|(is_retained, topic, payload)| is_retained.then_some((topic, payload)))
            .collect()
    }

    /// Returns once the subscriber has had all that is retained.
    fn watch(&self) -> Watcher {
        let port = self.port.to_string();
        let arguments = ["-h", "127.0.0.1", "-p", &port, "-t", "#", "-F", "%r %t %p"];
        let watcher = Watcher(Process::start(
            Command::new("mosquitto_sub").args(arguments),
        ));
        wait_until("the subscription", || {
            self.publish("probe", "x");
            watcher.count("probe") > 0
        });
        watcher
    }
}

struct Watcher(Process);

impl Watcher {
    /// Whether each was retained, its topic and its payload.
    fn messages(&self) -> Vec<(bool, String, String)> {
        let text = self.0.stdout();
        let parse = |line: &str| {
            let (topic, payload) = line.strip_suffix('\n')?[2..].split_once(' ')?;
            Some((line.starts_with('1'), topic.to_owned(), payload.to_owned()))
        };
        text.split_inclusive('\n').filter_map(parse).collect()
    }

    fn count(&self, ending: &str) -> usize {
        self.messages()
            .iter()
            .filter(|(_, topic, _)| topic.ends_with(ending))
            .count()
    }

    /// What Home Assistant would show, by `device/entity`.
    fn entities(&self) -> BTreeMap<String, String> {
        let latest: BTreeMap<_, _> = self
            .messages()
            .into_iter()
            .map(|(_, topic, payload)| (topic, payload))
            .collect();
        let on = |topic: &Value| {
            latest
                .get(topic.as_str().unwrap())
                .map_or("unknown", String::as_str)
        };
        let show = |payload: &String| {
            let config: Value = serde_json::from_str(payload).unwrap();
            let text = |value: &Value| value.as_str().unwrap_or_default().to_owned();
            let availability = config["availability"].as_array().unwrap();
            assert!(availability.len() == 1 || config["availability_mode"] == "all");
            let state = match availability
                .iter()
                .all(|entry| on(&entry["topic"]) == "online")
            {
                true => {
                    on(&config["state_topic"]).to_owned() + &text(&config["unit_of_measurement"])
                }
                false => "unavailable".into(),
            };
            (
                format!(
                    "{}/{}",
                    text(&config["device"]["name"]),
                    text(&config["name"])
                ),
                state,
            )
        };
        let is_config =
            |topic: &str| topic.starts_with("homeassistant/") && topic.ends_with("/config");
        let configs = latest
            .iter()
            .filter(|(topic, payload)| is_config(topic) && !payload.is_empty());
        configs.map(|(_, payload)| show(payload)).collect()
    }

    #[track_caller]
    fn expect(&self, wanted: &[(&str, &str)]) {
        wait_for(|| {
            let entities = self.entities();
            let shown: Vec<_> = wanted
                .iter()
                .map(|&(name, _)| (name, entities.get(name).map_or("absent", String::as_str)))
                .collect();
            (shown == wanted).then_some(()).ok_or(format!("{shown:?}"))
        });
    }
}

#[test]
#[ignore = "needs mosquitto"]
fn readings_and_alarms_are_shown_only_while_they_are_live() {
    let broker = Mosquitto::running();
    let pack = Pack::start();
    let watcher = broker.watch();
    let daemon = pack.daemon(&broker.url(), &["Шкаф +1/#"], 4);
    let [voltage, charge, fire, problem] =
        ["Voltage", "State of charge", "Alarm fire fault", "Problem"]
            .map(|name| format!("Шкаф +1/#/{name}"));
    watcher.expect(&[
        (&voltage, "53.21V"),
        (&charge, "57%"),
        (&fire, "OFF"),
        (&problem, "OFF"),
    ]);
    pack.set([0, 58, 1]);
    watcher.expect(&[
        (&voltage, "unavailable"),
        (&charge, "58%"),
        (&fire, "ON"),
        (&problem, "ON"),
    ]);
    *pack.memory.lock().unwrap() = None;
    watcher.expect(&[
        (&charge, "unavailable"),
        (&fire, "unavailable"),
        ("Шкаф +1/#/Connection", "offline"),
    ]);
    pack.set([5000, 59, 0]);
    watcher.expect(&[(&voltage, "50V"), (&charge, "59%")]);
    let sent = watcher
        .messages()
        .into_iter()
        .filter(|(_, topic, _)| topic.ends_with("/voltage"));
    let mut sent: Vec<_> = sent.map(|(_, _, payload)| payload).collect();
    sent.dedup();
    assert_eq!(sent, ["53.21", "None", "50"]);

    daemon.process.signal(Signal::KILL);
    wait_until("the last will", || {
        watcher
            .entities()
            .values()
            .all(|state| state == "unavailable")
    });
    let late = broker.watch();
    late.expect(&[(&voltage, "unavailable")]);
    assert_eq!(late.count("/voltage"), 0);
}

#[test]
#[ignore = "needs mosquitto"]
fn a_finding_is_shown_and_retained_until_its_device_is_silent() {
    let broker = Mosquitto::running();
    let pack = Pack::start();
    pack.set([5321, 90, 0]);
    let hot_map = MAP.replace("CELLS", "4").replace(
        r#""state_of_charge", address = 1, type = "u16", unit = "%""#,
        r#""temperature", labels = { sensor = "battery" }, address = 1, type = "u16", unit = "°C""#,
    );
    let config = pack.config(&(broker.url() + "\ntopic_prefix = 'gw'"), &["a"]);
    let _daemon = Daemon::start(&config, &[("acme.toml", &hot_map)]);
    let watcher = broker.watch();
    watcher.expect(&[("a/Diagnosis problem", "ON")]);
    let retained = |ending: &str| {
        let mut messages = broker.watch().messages().into_iter();
        let found = messages.find(|(retained, topic, _)| *retained && topic.ends_with(ending));
        serde_json::from_str::<Value>(&found.unwrap().2).unwrap()
    };
    wait_until("the report", || {
        retained("/findings")["severity"] == "critical"
    });
    let detail = retained("gw/device/a/findings")["findings"][0]["detail"].clone();
    assert!(detail.to_string().contains("90 °C"), "{detail}");
    watcher.expect(&[("a/Diagnosis", detail.as_str().unwrap())]);
    assert_eq!(
        retained("__diagnosis/config")["json_attributes_topic"],
        "gw/device/a/findings"
    );
    assert_eq!(
        retained("__diagnosis_problem/config")["device_class"],
        "problem"
    );

    *pack.memory.lock().unwrap() = None;
    watcher.expect(&[
        ("a/Diagnosis problem", "unavailable"),
        ("a/Diagnosis", "unavailable"),
    ]);
    wait_until("the withdrawal", || {
        retained("/findings")["status"] == "unknown"
    });
}

#[test]
#[ignore = "needs mosquitto"]
fn all_is_announced_when_the_broker_or_home_assistant_starts() {
    let mut broker = Mosquitto::absent();
    let pack = Pack::start();
    let daemon = pack.daemon(&broker.url(), &["a"], 4);
    for centivolts in [5101, 5202] {
        broker.process = None;
        daemon.wait_for_value("cellbus_mqtt_connected", 0.0);
        pack.set([centivolts, 57, 0]);
        let volts = f64::from(centivolts) / 100.0;
        daemon.wait_for_value("battery_voltage_volts", volts);
        broker.start("");
        let watcher = broker.watch();
        watcher.expect(&[("a/Voltage", &format!("{volts}V"))]);
        daemon.wait_for_value("cellbus_mqtt_connected", 1.0);
        let is_old = |(_, topic, payload): &(_, String, String)| {
            topic.ends_with("/voltage") && *payload != volts.to_string()
        };
        assert!(!watcher.messages().iter().any(is_old));
    }
    let watcher = broker.watch();
    assert_eq!(watcher.count("__voltage/config"), 1);
    broker.publish("homeassistant/status", "online");
    wait_until("a second announcement", || {
        watcher.count("__voltage/config") == 2
    });
}

#[test]
#[ignore = "needs mosquitto"]
fn a_reload_keeps_the_connection_and_a_stop_says_offline() {
    let broker = Mosquitto::running();
    let pack = Pack::start();
    let watcher = broker.watch();
    let mqtt = broker.url() + "\ntopic_prefix = 'north'";
    let mut daemon = pack.daemon(&mqtt, &["a", "b"], 4);
    watcher.expect(&[("a/Voltage", "53.21V"), ("b/Voltage", "53.21V")]);
    daemon.reload(&pack.config(&mqtt, &["a", "c"]));
    watcher.expect(&[
        ("a/Voltage", "53.21V"),
        ("b/Voltage", "absent"),
        ("c/Voltage", "53.21V"),
    ]);
    assert_eq!(
        daemon.metrics().get("cellbus_mqtt_connections_total"),
        Some(1.0)
    );
    assert_eq!(watcher.count("__a__voltage/config"), 1);
    let is_retained = |part: &str| {
        broker
            .watch()
            .messages()
            .iter()
            .any(|(retained, topic, _)| *retained && topic.contains(part))
    };
    assert!(is_retained("device/a/") && !is_retained("device/b/") && !is_retained("__b__"));

    daemon.reload(&pack.config(&mqtt.replace("north", "south"), &["a"]));
    wait_until("the new prefix", || watcher.count("south/availability") > 0);
    assert!(is_retained("/south/") && !is_retained("/north/"));
    watcher.expect(&[("a/Voltage", "53.21V")]);

    daemon.process.signal(Signal::TERM);
    assert_eq!(daemon.process.wait().code, Some(0));
    let left = broker.watch().messages();
    // The will alone would not cover the device.
    for topic in [
        "north/availability",
        "south/availability",
        "south/device/a/availability",
    ] {
        assert!(
            left.contains(&(true, topic.into(), "offline".into())),
            "{topic}"
        );
    }
}

#[test]
#[ignore = "needs mosquitto"]
fn two_gateways_share_a_broker_and_one_has_2048_cells() {
    let broker = Mosquitto::running();
    let small = Pack::start();
    let large = Pack::start();
    let watcher = broker.watch();
    let daemons = [(&small, "one", 4), (&large, "two", 2048)].map(|(pack, id, cells)| {
        pack.daemon(
            &format!("{}\nclient_id = '{id}'", broker.url()),
            &["a"],
            cells,
        )
    });
    wait_until("both gateways", || {
        ["one", "two"]
            .iter()
            .all(|id| watcher.count(&format!("cellbus/{id}/availability")) > 0)
    });
    watcher.expect(&[("a/Cell voltage 2048", "3.301V")]);
    let entities = watcher.entities();
    assert!((1..=2048).all(|cell| entities[&format!("a/Cell voltage {cell}")] == "3.301V"));
    wait_until("a voltage for each gateway", || {
        watcher.count("__a__voltage/config") == 2
    });
    assert!(
        daemons
            .iter()
            .all(|daemon| daemon.metrics().get("cellbus_mqtt_connections_total") == Some(1.0))
    );
}

#[test]
#[ignore = "needs mosquitto"]
fn a_password_is_sent_and_never_logged() {
    let mut broker = Mosquitto::absent();
    let pack = Pack::start();
    let port = free_port();
    broker.prepare("mosquitto_passwd -b -c users me s3cret/right");
    broker.start(&format!(
        "listener {port} 127.0.0.1\npassword_file {}",
        broker.path("users")
    ));
    let daemon = pack.daemon(
        &format!("url = 'mqtt://me:s3cret-wrong@127.0.0.1:{port}'"),
        &["a"],
        4,
    );
    daemon.process.line_after("refused the login");
    daemon.reload(&pack.config("url = 'mqtt://me:s3cret@127.0.0.1:port'", &["a"]));
    daemon.process.line_after("reload failed");

    fs::write(daemon.folder.path().join("password"), "s3cret/right\r\n").unwrap();
    let from_file =
        format!("url = 'mqtt://127.0.0.1:{port}'\nusername = 'me'\npassword_file = 'password'");
    daemon.reload(&pack.config(&from_file, &["a"]));
    broker.watch().expect(&[("a/Voltage", "53.21V")]);
    daemon.reload(&pack.config(
        &format!("url = 'mqtt://me:s3cret%2Fright@127.0.0.1:{port}'\nclient_id = 'anew'"),
        &["a"],
    ));
    daemon.wait_for_value("cellbus_mqtt_connections_total", 2.0);
    assert!(
        !daemon.process.stderr().contains("s3cret"),
        "{}",
        daemon.process.stderr()
    );
}

#[test]
#[ignore = "needs mosquitto and openssl"]
fn tls_checks_the_broker_and_shows_a_client_certificate() {
    let mut broker = Mosquitto::absent();
    let pack = Pack::start();
    let port = free_port();
    for (authority, holders) in [("ca", &["broker", "client"][..]), ("stranger", &[])] {
        tls::authority(broker.folder.path(), authority);
        for name in holders.iter() {
            tls::certificate(broker.folder.path(), name, authority);
        }
    }
    let [ca, certificate, key] =
        ["ca.pem", "broker.pem", "broker.key"].map(|name| broker.path(name));
    broker.start(&format!(
        "listener {port} 127.0.0.1\nallow_anonymous true\nrequire_certificate true\n\
         cafile {ca}\ncertfile {certificate}\nkeyfile {key}"
    ));
    let [trusted, certificate, key] =
        ["stranger.pem", "client.pem", "client.key"].map(|name| broker.path(name));
    let mqtt = format!(
        "url = 'mqtts://127.0.0.1:{port}'\ntls_ca_file = '{trusted}'\n\
         tls_cert_file = '{certificate}'\ntls_key_file = '{key}'"
    );
    let daemon = pack.daemon(&mqtt, &["a"], 4);
    daemon
        .process
        .line_after("not signed by a trusted authority");
    fs::copy(ca, trusted).unwrap();
    daemon.process.signal(Signal::HUP);
    broker.watch().expect(&[("a/Voltage", "53.21V")]);
}

#[test]
fn a_broker_that_reads_nothing_holds_up_neither_polls_nor_a_stop() {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let pack = Pack::start();
    let mut daemon = pack.daemon(
        &format!("url = 'mqtt://{}'", listener.local_addr().unwrap()),
        &["a"],
        2048,
    );
    listener.set_nonblocking(true).unwrap();
    let (mut stream, _) = wait_for(|| listener.accept().map_err(|error| error.to_string()));
    let accepted = [0x20, 2, 0, 0];
    std::io::Write::write_all(&mut stream, &accepted).unwrap();
    daemon.wait_for_value("cellbus_mqtt_connections_total", 1.0);
    pack.set([4800, 57, 0]);
    let metrics = daemon.wait_for_value("battery_voltage_volts", 48.0);
    assert_eq!(metrics.get("cellbus_mqtt_messages_total"), Some(0.0));
    daemon.process.signal(Signal::TERM);
    assert_eq!(daemon.process.wait().code, Some(0));
}
