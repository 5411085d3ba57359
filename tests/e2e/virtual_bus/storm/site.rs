//! The buses of a storm, and the config that describes them.

use std::time::Duration;

use crate::virtual_bus::{LONGEST_TIMEOUT, TIMEOUT};

pub const MAPS: [(&str, &str); 3] = [
    ("hex-pack.toml", include_str!("../hex-pack.toml")),
    ("pack.toml", include_str!("../pack.toml")),
    ("pair.toml", include_str!("../pair.toml")),
];

pub struct Layout {
    name: &'static str,
    keys: &'static str,
    map: &'static str,
    /// The keys of each, from unit 1 on.
    units: &'static [&'static str],
    /// In milliseconds; a reload may go from one to the other. No bus manages a poll every millisecond.
    intervals: [u64; 2],
}

pub const MODBUS: &[Layout] = &[
    Layout {
        name: "serial",
        keys: "port = './no-such-tty'\nbaud = 38400",
        map: "pack.toml",
        units: &["", "", ""],
        intervals: [500, 1000],
    },
    Layout {
        name: "full",
        keys: "port = 'rtu+tcp://virtual:1'\nbaud = 19200",
        map: "pack.toml",
        units: &["", ""],
        intervals: [1, 500],
    },
    Layout {
        name: "tcp",
        keys: "port = 'tcp://virtual:2'",
        map: "pack.toml",
        units: &["", "", ""],
        intervals: [250, 500],
    },
    Layout {
        name: "relaxed",
        keys: "port = 'tcp://virtual:3'\nrelaxed_transaction_id = true",
        map: "pack.toml",
        units: &["", ""],
        intervals: [250, 500],
    },
    Layout {
        name: "ascii",
        keys: "port = 'rtu+tcp://virtual:4'\nbaud = 115200\nframing = 'ascii'\nretries = 1",
        map: "pack.toml",
        units: &["", ""],
        intervals: [250, 500],
    },
    Layout {
        name: "pair",
        keys: "port = 'rtu+tcp://virtual:5'\nbaud = 4800",
        map: "pair.toml",
        units: &[""],
        intervals: [1, 2],
    },
    Layout {
        name: "overheard",
        keys: "port = 'rtu+tcp://virtual:6'\nbaud = 19200\nmode = 'listen'",
        map: "pack.toml",
        units: &["", ""],
        intervals: [500, 2000],
    },
];

const HIGH_FIRST: &str = "reply_crc = 'high-first'";
const BOTH: &str = "reply_crc = 'high-first'\nreply_unit = 0x53";

/// Devices that bend Modbus, beside ones that do not.
pub const BENT: &[Layout] = &[
    Layout {
        name: "serial",
        keys: "port = './no-such-tty'\nbaud = 38400",
        map: "pack.toml",
        units: &["", HIGH_FIRST, BOTH],
        intervals: [500, 1000],
    },
    Layout {
        name: "crossed",
        keys: "port = 'rtu+tcp://virtual:1'\nbaud = 19200",
        map: "pack.toml",
        units: &["reply_unit = 2", "reply_unit = 1"],
        intervals: [1, 500],
    },
    Layout {
        name: "tcp",
        keys: "port = 'tcp://virtual:2'\nrelaxed_length = true",
        map: "pack.toml",
        units: &["", "", "reply_unit = 0x53"],
        intervals: [250, 500],
    },
    Layout {
        name: "relaxed",
        keys: "port = 'tcp://virtual:3'\nrelaxed_length = true\nrelaxed_transaction_id = true",
        map: "pack.toml",
        units: &["", ""],
        intervals: [250, 500],
    },
    Layout {
        name: "overheard",
        keys: "port = 'rtu+tcp://virtual:6'\nbaud = 19200\nmode = 'listen'",
        map: "pack.toml",
        units: &["", BOTH],
        intervals: [500, 2000],
    },
];

pub const HEX_FRAMES: &[Layout] = &[
    Layout {
        name: "serial",
        keys: "port = './no-such-tty'\nbaud = 115200",
        map: "hex-pack.toml",
        units: &["", "", ""],
        intervals: [500, 1000],
    },
    Layout {
        name: "full",
        keys: "port = 'rtu+tcp://virtual:1'\nbaud = 57600",
        map: "hex-pack.toml",
        units: &["", ""],
        intervals: [1, 500],
    },
];

/// What a reload may change of a bus.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Timing {
    pub timeout: Duration,
    pub interval: Duration,
}

pub fn first_timings(site: &[Layout]) -> Vec<Timing> {
    let timing = |layout: &Layout| Timing {
        timeout: TIMEOUT,
        interval: Duration::from_millis(layout.intervals[0]),
    };
    site.iter().map(timing).collect()
}

impl Timing {
    /// With another timeout, another interval, or as it is.
    pub fn vary(self, bus: &Layout, random: &mut fastrand::Rng) -> Self {
        match random.u8(..3) {
            0 => Self {
                timeout: if self.timeout == TIMEOUT {
                    LONGEST_TIMEOUT
                } else {
                    TIMEOUT
                },
                ..self
            },
            1 => {
                let [first, second] = bus.intervals.map(Duration::from_millis);
                Self {
                    interval: if self.interval == first {
                        second
                    } else {
                        first
                    },
                    ..self
                }
            }
            _ => self,
        }
    }
}

/// The devices of each bus form a bank of its name.
pub fn config(site: &[Layout], timings: &[Timing]) -> String {
    let bus = |(
        Layout {
            name,
            keys,
            map,
            units,
            ..
        },
        Timing { timeout, interval },
    ): (&Layout, &Timing)| {
        let mut text = format!("[[bus]]\nname = '{name}'\ntimeout = '{timeout:?}'\n{keys}\n");
        for (unit, keys) in (1..).zip(*units) {
            text += &format!(
                "[[device]]\nname = '{name}-{unit}'\nbus = '{name}'\nbank = '{name}'\nmap = '{map}'\n\
                 unit = {unit}\ninterval = '{interval:?}'\nslow_interval = '3s'\n{keys}\n"
            );
        }
        text
    };
    site.iter().zip(timings).map(bus).collect()
}
