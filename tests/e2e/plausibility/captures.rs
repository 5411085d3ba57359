//! Right maps, as files, against what real devices sent.

use super::{Site, built_in_text, has_warnings};
use crate::support::capture::Capture;
use crate::support::captured_pack::packs;
use crate::support::hex_frame::HexRequest;
use crate::support::scripted::playing;
use crate::support::{Fake, Memory, Output, Transport};

const REGISTER_FOLDERS: [&str; 10] = [
    "pace-modbus",
    "daly-modbus",
    "eg4-ll",
    "growatt-bms",
    "renogy",
    "byd-battery-box",
    "huawei-luna2000",
    "sunspec",
    "seplos",
    "jk",
];
const FRAME_FOLDERS: [&str; 9] = [
    "pylontech",
    "pace",
    "seplos-v2",
    "daren",
    "jbd",
    "daly",
    "jk-uart",
    "victron-ve-direct",
    "jk",
];

fn map_text(capture: &str) -> String {
    let folder = capture.split('/').next().unwrap();
    built_in_text(Capture::map_of(folder, capture))
}

/// A capture of Modbus registers.
pub struct Recorded {
    pub name: String,
    pub map: String,
    pub memory: Memory,
}

impl Recorded {
    pub fn all() -> Vec<Self> {
        let names = REGISTER_FOLDERS.into_iter().flat_map(Capture::names);
        names
            .filter(|name| !name.starts_with("jk/frame"))
            .map(Self::load)
            .collect()
    }

    fn load(name: String) -> Self {
        let capture = Capture::load(&name);
        let memory = match capture.0.get("blocks") {
            Some(_) => capture.registers(),
            None => capture.over(Memory {
                byte_addressed: name.starts_with("jk/"),
                ..Memory::default()
            }),
        };
        Self {
            map: map_text(&name),
            name,
            memory,
        }
    }

    pub fn read(&self, map: &str, memory: Memory) -> Output {
        let fake = Fake::serving(Transport::Tcp, 1, memory);
        let mut keys = "unit = 1\nreply_unit = 1".to_owned();
        if self.name.starts_with("renogy/pro") {
            keys += "\nparameters = { current_step = 0.1 }";
        }
        Site::new(
            map,
            &fake.port,
            "gap = '0ms'\nconnect_pause = '0ms'\ntimeout = '10s'",
            &keys,
        )
        .read()
    }
}

/// Listens to a capture of a maker's own frames.
fn overhear(name: &str) -> Output {
    let capture = Capture::load(name);
    let keys = match HexRequest::parse(&capture.reply(0)) {
        Some(first) => format!(
            "units = '{}-{}'",
            first.address,
            usize::from(first.address) + packs(&capture).len() - 1
        ),
        None if name.starts_with("jk/") => {
            format!("protocol = 'jk-frames'\nunit = {}", capture.unit())
        }
        None => String::new(),
    };
    let round = capture
        .exchanges()
        .into_iter()
        .flat_map(|(request, reply)| [request, reply].concat());
    let port = playing(Vec::from_iter(round).repeat(3));
    let keys = keys + "\nmax_age = '1h'";
    Site::new(&map_text(name), &port, "mode = 'listen'", &keys).read()
}

#[test]
#[ignore = "needs ../shared"]
fn no_capture_draws_a_warning_under_its_own_map() {
    let polled = |device: Recorded| {
        (
            device.name.clone(),
            device.read(&device.map, device.memory.clone()),
        )
    };
    let mut outputs: Vec<_> = Recorded::all().into_iter().map(polled).collect();
    let framed = FRAME_FOLDERS
        .into_iter()
        .flat_map(Capture::names)
        .filter(|name| !name.starts_with("jk/fc3"));
    // Each mostly waits.
    let listeners: Vec<_> = framed
        .map(|name| std::thread::spawn(move || (name.clone(), overhear(&name))))
        .collect();
    outputs.extend(
        listeners
            .into_iter()
            .map(|listener| listener.join().unwrap()),
    );

    let (up, down): (Vec<_>, Vec<_>) = outputs
        .iter()
        .partition(|(_, output)| output.code == Some(0));
    for (name, output) in &down {
        println!("no readings from {name}: {}", output.stderr);
    }
    println!("{} captures give readings", up.len());
    let warned = outputs.iter().filter(|(_, output)| has_warnings(output));
    let warned: String = warned
        .map(|(name, output)| format!("{name}:\n{}", output.stderr))
        .collect();
    assert!(warned.is_empty(), "{warned}");
    assert!(up.len() >= 80, "{}", up.len());
}
