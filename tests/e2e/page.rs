//! The page at `/`. The browser's side is `page/browse.mjs`.

use std::process::Command;
use std::sync::{Arc, Mutex};

use rustix::process::Signal;

use crate::support::{Daemon, Fake, Memory, Process, Transport, project, wait_for};

const TOKEN: &str = "sécret";
const MARKUP: &str = "=1+1;@A1,\"<img src=x onerror=alert(1)>";

const PACK: &str = r#"
title = "<b>Pack</b>"
protocol = "modbus"
[[block]]
name = "live"
table = "input"
type = "u16"
points = [
  { name = "current", address = 0, type = "i16", scale = 0.1, unit = "A" },
  { setting = "cell_undervoltage_protection", address = 1, unit = "mV" },
  { setting = "cell_overvoltage_protection", address = 2, unit = "mV" },
  { name = "temperature", labels = { sensor = "battery" }, address = 3, unit = "°C" },
  { name = "remark", address = 10, type = "string", length = 19 },
  { name = "cell_voltage", address = 100, unit = "mV", count = CELLS, index = "cell", missing = [0] },
]
[[block]]
name = "alarms"
table = "holding"
points = [{ alarm = "cell_failure", severity = "fault", address = 0, type = "u16", bit = 0, count = 4, index = "cell" }]
"#;

const METER: &str = r#"
title = "Flow meter"
protocol = "modbus"
[[block]]
name = "live"
table = "input"
points = [{ name = "coolant_flow", address = 1, type = "u16" }]
"#;

const CONFIG: &str = r#"
token_file = "token"
[[bus]]
name = "room"
port = "PORT"
timeout = "10s"
[[device]]
name = "meter"
bus = "room"
map = "meter.toml"
unit = 1
[[device]]
name = "string"
bus = "room"
map = "pack.toml"
unit = 1
interval = "500ms"
[[device]]
name = "container"
bus = "room"
map = "container.toml"
unit = 2
[[device]]
name = "deaf"
bus = "room"
map = "pack.toml"
unit = 3
[[bus]]
name = "unplugged"
port = "./no-such-port"
baud = 9600
[[device]]
name = "lost"
bus = "unplugged"
map = "pack.toml"
unit = 1
"#;

fn pack(limits: [u16; 2], cells: impl IntoIterator<Item = u16>) -> Memory {
    let text = MARKUP
        .as_bytes()
        .chunks(2)
        .map(|pair| u16::from_be_bytes([pair[0], pair[1]]));
    Memory::default()
        .with(4, 0, [0; 100])
        .with(4, 0, [-125_i16 as u16, limits[0], limits[1], 25])
        .with(4, 10, text)
        .with(4, 100, cells)
}

struct Room {
    daemon: Daemon,
    /// By unit, from 1.
    memories: Arc<Mutex<[Memory; 3]>>,
    _devices: Fake,
}

impl Room {
    /// A 12 V string with a silent block, 2,048 cells with one past its limit, and a pack that refuses its alarms.
    fn start() -> Self {
        let many = (1..=2048).map(|cell| if cell == 1500 { 2400 } else { 3300 + cell % 7 });
        let memories = Arc::new(Mutex::new([
            pack([10_500, 14_700], [13_500, 13_520, 0, 13_480]).with(3, 0, [0; 4]),
            pack([2500, 3650], many).with(3, 0, [0; 4]),
            pack([2500, 3650], [3300; 4]),
        ]));
        let served = memories.clone();
        let devices = Fake::start(Transport::Tcp, move |request, wire| {
            wire.send(&served.lock().unwrap()[usize::from(request.unit) - 1].reply(request));
        });
        let small = PACK.replace("CELLS", "4");
        let large = PACK.replace("CELLS", "2048");
        let files = [
            ("token", TOKEN),
            ("meter.toml", METER),
            ("pack.toml", &small),
            ("container.toml", &large),
        ];
        Self {
            daemon: Daemon::start(&CONFIG.replace("PORT", &devices.port), &files),
            memories,
            _devices: devices,
        }
    }

    fn set(&self, unit: usize, table_and_address: (u8, u16), value: u16) {
        let mut memories = self.memories.lock().unwrap();
        memories[unit - 1].items.insert(table_and_address, value);
    }
}

#[test]
fn the_page_holds_no_data_and_has_a_strict_policy() {
    let room = Room::start();
    let refused = room.daemon.request("GET", "/", &[]);
    let allowed = room
        .daemon
        .request("GET", "/", &[&format!("Authorization: Bearer {TOKEN}")]);
    assert_eq!((refused.status, allowed.status), (401, 200));
    assert_eq!(refused.text(), allowed.text());
    assert!(!refused.text().contains("unplugged"));
    for head in [refused.head, allowed.head] {
        for part in [
            "text/html",
            "default-src 'none'; script-src 'self';",
            "frame-ancestors 'none'",
        ] {
            assert!(head.contains(part), "{head}");
        }
        assert!(!head.contains("unsafe-"), "{head}");
    }
}

#[test]
fn the_scripts_need_no_token_and_are_cached_under_their_version() {
    let room = Room::start();
    let get = |path: &str| room.daemon.request("GET", &format!("/{path}"), &[]);
    let page = get("");
    assert!(page.head.contains("cache-control: no-store"), "{page:?}");
    let html = page.text();
    let (_, source) = html.split_once(r#"<script type="module" src=""#).unwrap();
    let (folder, _) = source.split_once("/main.js").unwrap();

    let script = get(&format!("{folder}/main.js"));
    assert_eq!(script.status, 200);
    assert!(script.text().contains(r#"from "./shell.js""#));
    for part in ["content-type: text/javascript", "nosniff", "immutable"] {
        assert!(script.head.contains(part), "{}", script.head);
    }

    let of_another_build = "script/0123456789abcdef/main.js";
    for path in [of_another_build, &format!("{folder}/no-such.js")] {
        let refusal = get(path);
        assert_eq!(refusal.status, 404, "{path}");
        assert!(refusal.json()["error"].is_string());
        assert!(
            refusal.head.contains("cache-control: no-store"),
            "{refusal:?}"
        );
    }
}

#[test]
#[ignore = "needs chromium, node and `npm ci` in .ci/js"]
fn a_technician_finds_the_failing_cell_in_a_browser() {
    let room = Room::start();
    let demo = Daemon::demo();
    let mut browser = Process::start(
        Command::new("node")
            .arg(project("tests/e2e/page/browse.mjs"))
            .args([&room.daemon, &demo].map(|daemon| format!("http://{}/", daemon.address)))
            .args([TOKEN, MARKUP]),
    );
    // The script prints each step as it begins; some steps need the world to change.
    for seen in 0.. {
        let step = wait_for(|| {
            let output = browser.stdout();
            let line = output
                .split_inclusive('\n')
                .nth(seen)
                .filter(|line| line.ends_with('\n'));
            line.map(str::to_owned)
                .ok_or_else(|| output.clone() + &browser.stderr())
        });
        match step.trim_end() {
            "a block sags" => room.set(1, (4, 101), 11_020),
            "a block fails" => room.set(1, (3, 0), 2),
            "another pack overheats" => room.set(3, (4, 3), 90),
            "the voltages are refused" => room.memories.lock().unwrap()[0]
                .items
                .retain(|(table, _), _| *table == 3),
            "the daemon hangs" => room.daemon.process.signal(Signal::STOP),
            "the daemon recovers" => room.daemon.process.signal(Signal::CONT),
            "end" => break,
            _ => {}
        }
    }
    let output = browser.wait();
    assert_eq!(output.code, Some(0), "{}{}", output.stdout, output.stderr);
}
