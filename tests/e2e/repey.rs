//! The Репей map against a memory image laid out from the maker's document. Its values are made up.

use std::ops::RangeInclusive;
use std::sync::{Arc, Mutex};

use crate::support::expect::{ABSENT, Object, Values, alone, cells, read, values};
use crate::support::{Daemon, Fake, Memory, Transport};

/// Every address that the document describes, apart from the batteries' records.
#[rustfmt::skip]
const DESCRIBED: [RangeInclusive<u16>; 23] = [
    0x0100..=0x0102, 0x0105..=0x0106, 0x0108..=0x0129, 0x012D..=0x012D, 0x0140..=0x014F, 0x0152..=0x0159,
    0x015C..=0x0161, 0x0170..=0x0187, 0x018C..=0x018D, 0x01D0..=0x01D4, 0x0200..=0x06FC, 0x0700..=0x0701,
    0x0704..=0x0717, 0x071A..=0x0735, 0x073A..=0x073C, 0x0750..=0x07C1, 0x07F0..=0x07F3, 0x0900..=0x0903,
    0x0906..=0x090B, 0x0980..=0x09A5, 0x0B00..=0x0BDB, 0x0C00..=0x10AF, 0x1200..=0x1375,
];
const BATTERIES: u16 = 18;

/// Which part of a long value, and which byte of a text's register, comes first.
#[derive(Debug, Clone, Copy, PartialEq)]
enum First {
    High,
    Low,
}

struct Image {
    memory: Memory,
    words: First,
    text: First,
}

fn volts(battery: u16) -> f32 {
    13.0 + f32::from(battery) / 16.0
}

impl Image {
    /// Zeros at every described address. The batteries' records have holes if it is `strict`.
    fn blank(words: First, text: First, strict: bool) -> Self {
        let records = (0x09C0..=0x0A87)
            .filter(|address| !strict || !matches!((address - 0x09C0) % 10, 4 | 5));
        let items = DESCRIBED
            .into_iter()
            .flatten()
            .chain(records)
            .map(|address| ((3, address), 0))
            .collect();
        Self {
            memory: Memory {
                items,
                byte_addressed: false,
            },
            words,
            text,
        }
    }

    fn set(&mut self, address: u16, values: &[u16]) -> &mut Self {
        self.memory = std::mem::take(&mut self.memory).with(3, address, values.iter().copied());
        self
    }

    fn long(&mut self, address: u16, bytes: &[u8]) -> &mut Self {
        let mut words: Vec<_> = bytes
            .chunks(2)
            .map(|pair| u16::from_be_bytes([pair[0], pair[1]]))
            .collect();
        if self.words == First::Low {
            words.reverse();
        }
        self.set(address, &words)
    }

    fn integer(&mut self, address: u16, value: u32) -> &mut Self {
        self.long(address, &value.to_be_bytes())
    }

    fn floats(&mut self, address: u16, values: &[f32]) -> &mut Self {
        for (at, value) in (address..).step_by(2).zip(values) {
            self.long(at, &value.to_be_bytes());
        }
        self
    }

    fn text(&mut self, address: u16, text: &str) -> &mut Self {
        let word = if self.text == First::High {
            u16::from_be_bytes
        } else {
            u16::from_le_bytes
        };
        let words: Vec<_> = text
            .as_bytes()
            .chunks(2)
            .map(|pair| word([pair[0], *pair.get(1).unwrap_or(&0)]))
            .collect();
        self.set(address, &words)
    }

    /// What shows the order of integers.
    fn identify(&mut self) -> &mut Self {
        self.set(0x0100, &[0xA000, 77, 4 << 12 | 2021])
            .set(0x0106, &[15 << 11 | 3 << 7 | 21]);
        self.integer(0x011C, 21040077)
            .long(0x011E, &1615802400u64.to_be_bytes());
        self.integer(0x0122, 1)
            .integer(0x0124, 3)
            .integer(0x0128, 250)
            .integer(0x0902, 12)
    }

    /// All twenty records hold believable values, so that only the flags can withhold one.
    fn measure(&mut self) -> &mut Self {
        self.set(0x0207, &[BATTERIES])
            .set(0x05C3, &[21, 1, 21, 2, 0xFFFF, 0x001F]);
        for battery in 1..=20 {
            self.set(0x059A + battery, &[battery])
                .set(0x05AE + battery, &[1]);
            let record = 0x09C0 + 10 * (battery - 1);
            self.floats(record, &[volts(battery), 20.0 + f32::from(battery)])
                .floats(record + 6, &[-1.5, 0.25]);
        }
        self.floats(0x0980, &[244.7, -12.3]).floats(0x098C, &[0.5]);
        self.floats(
            0x0996,
            &[
                13.6,
                volts(BATTERIES),
                volts(1),
                29.5,
                38.0,
                21.0,
                24.5,
                -3.5,
            ],
        )
    }

    fn working(words: First, text: First, strict: bool) -> Self {
        let mut image = Self::blank(words, text, strict);
        image
            .identify()
            .measure()
            .text(0x020B, "ПАО «Сети»")
            .text(0x02CB, "AB12")
            .text(0x05F5, "Датчик 1");
        image
            .set(0x0108, &[500, 30, 45, 16, 5, 8, 3, 2024, -180i16 as u16])
            .set(0x0140, &[1 << 4]);
        image
            .set(0x0153, &[0b10])
            .set(0x070F, &[-20i16 as u16])
            .set(0x0723, &[105])
            .set(0x0726, &[147]);
        image
            .integer(0x078A, 150)
            .floats(0x0B0A, &[13.25])
            .integer(0x0C00, 100_000)
            .integer(0x0C12, 70_000);
        image
            .integer(0x1211, 1_000_000)
            .set(0x1221, &[-63i16 as u16]);
        image
    }

    fn read(&self, keys: &str) -> Object {
        let fake = Fake::serving(Transport::Tcp, 1, self.memory.clone());
        read(&alone("string", &fake.port, "repey", keys), &[])
    }
}

pub fn working_memory() -> Memory {
    Image::working(First::Low, First::Low, false).memory
}

fn measured_values() -> Values {
    let mut all = values(&[
        ("battery_voltage_volts", 244.7),
        ("battery_current_amperes", -12.3),
        ("battery_voltage_ripple_ratio", 0.005),
        ("battery_cell_temperature_max_celsius", 38.0),
        ("battery_cell_temperature_min_celsius", 21.0),
        ("battery_temperature_celsius sensor=cabinet", 24.5),
        ("battery_temperature_celsius sensor=room", -3.5),
        ("battery_cell_voltage_from_mean_ratio cell=18", -0.015),
        ("battery_cell_temperature_from_mean_celsius cell=18", 0.25),
    ]);
    all.extend(cells(
        "battery_cell_voltage_volts",
        (1..=BATTERIES).map(|battery| volts(battery).into()),
    ));
    all.extend(cells(
        "battery_cell_temperature_celsius",
        (1..=BATTERIES).map(|battery| (20 + battery).into()),
    ));
    all
}

fn working_values() -> Values {
    let mut all = measured_values();
    all.extend(values(&[
        ("battery_info serial=21040077 firmware=1.3.0.250", 1.0),
        ("battery_production_date part=month", 4.0),
        ("battery_firmware_built_timestamp_seconds", 1615802400.0),
        ("battery_clock_timestamp_seconds", 1709916330.0),
        ("battery_setting_seconds setting=time_zone", -10800.0),
        ("battery_state state=discharging", 1.0),
        ("battery_cell_alarm alarm=thermal_runaway cell=18", 1.0),
        ("battery_cell_alarm alarm=thermal_runaway cell=2", 0.0),
        (
            "battery_setting_celsius setting=compensation_min_temperature",
            -20.0,
        ),
        (
            "battery_setting_volts setting=cell_undervoltage_protection",
            10.5,
        ),
        (
            "battery_setting_volts setting=cell_overvoltage_protection",
            14.7,
        ),
        ("battery_setting_seconds setting=output_delay output=2", 1.5),
        ("battery_power_ons_total", 12.0),
        ("battery_module_voltage_volts module=2 channel=1", 13.25),
        ("battery_module_voltage_volts module=22 channel=1", ABSENT),
        (
            "battery_cell_time_observed_seconds_total cell=1",
            6_000_000.0,
        ),
        ("battery_cell_time_observed_seconds_total cell=2", ABSENT),
        (
            "battery_module_requests_total module=2 result=ok",
            1_000_000.0,
        ),
        ("battery_module_signal_dbm module=2 statistic=mean", -63.0),
    ]));
    all
}

#[test]
fn both_word_orders_and_both_text_orders_are_detected() {
    for (words, text) in [First::High, First::Low]
        .into_iter()
        .flat_map(|words| [(words, First::High), (words, First::Low)])
    {
        let string = Image::working(words, text, false).read("");
        string.expect(&working_values());
        let texts =
            ["organisation", "cell_model", "module_name"].map(|name| &string.point(name)["text"]);
        assert_eq!(
            texts,
            ["ПАО «Сети»", "AB12", "Датчик 1"],
            "{words:?} {text:?}"
        );
        assert_eq!(string.error(), "");
    }
}

#[test]
fn a_device_that_refuses_every_undescribed_address_is_read_whole() {
    let image = Image::working(First::Low, First::High, true);
    let string = image.read("");
    string.expect(&working_values());
    assert_eq!(string.error(), "");
    for transport in Transport::RTU {
        let fake = Fake::serving(transport, 1, image.memory.clone());
        let daemon = Daemon::start(
            &alone("string", &fake.port, "repey", "").replace("gap =", "baud = 115200\ngap ="),
            &[],
        );
        daemon.expect("string", &working_values());
        for request in fake.requests() {
            let is_refused = image.memory.reply(&request) == request.exception(2);
            assert!(
                request.function == 3
                    && (!is_refused || (0x09C0..0x0A88).contains(&request.address)),
                "{request:?}"
            );
        }
    }
}

#[test]
fn floats_alone_can_show_the_order_and_may_differ_from_integers() {
    Image::blank(First::Low, First::Low, false)
        .measure()
        .read("")
        .expect(&measured_values());
    let mut mixed = Image::working(First::Low, First::Low, false);
    mixed.words = First::High;
    mixed.measure();
    let mut expected = measured_values();
    expected.push(("battery_power_ons_total".into(), 12.0));
    mixed.read("").expect(&expected);
}

#[test]
fn an_undecided_order_withholds_long_values_until_the_config_decides() {
    let mut image = Image::blank(First::Low, First::Low, false);
    image
        .measure()
        .floats(0x0980, &[0.0])
        .integer(0x0900, 500)
        .text(0x020B, "ACME");
    let undecided = image.read("");
    let long = [
        "battery_current_amperes",
        "battery_cell_voltage_volts cell=1",
        "battery_run_meter_total",
    ];
    undecided.expect(&long.map(|selector| (selector.into(), ABSENT)).into());
    undecided.expect(&values(&[("battery_setting setting=cell_count", 18.0)]));
    assert!(
        undecided.error().contains("`word_order`"),
        "{}",
        undecided.error()
    );

    let words_known = image.read("word_order = 'low-first'");
    words_known.expect(
        &long
            .map(String::from)
            .into_iter()
            .zip([-12.3, 13.0625, 500.0])
            .collect(),
    );
    assert!(words_known.point("organisation")["text"].is_null());
    assert!(
        words_known.error().contains("`text_order`"),
        "{}",
        words_known.error()
    );

    let both_known = image.read("word_order = 'low-first'\ntext_order = 'low-first'");
    assert_eq!(
        (
            both_known.point("organisation")["text"].as_str(),
            both_known.error()
        ),
        (Some("ACME"), "")
    );
}

#[test]
fn each_flag_withholds_its_own_readings_while_it_stands() {
    let voltage = |cell| format!("battery_cell_voltage_volts cell={cell}");
    let battery = |cell| {
        vec![
            voltage(cell),
            format!("battery_cell_temperature_celsius cell={cell}"),
        ]
    };
    let air = |sensor| vec![format!("battery_temperature_celsius sensor={sensor}")];
    let healthy = working_memory();
    let memory = Arc::new(Mutex::new(healthy.clone()));
    let served = memory.clone();
    let fake = Fake::start(Transport::Tcp, move |request, wire| {
        wire.send(&served.lock().unwrap().reply(request))
    });
    let daemon = Daemon::start(&alone("string", &fake.port, "repey", ""), &[]);
    // Each step also shows that what the step before withheld has come back.
    for changes in [
        vec![
            (0x01D1, 1 << 2, battery(3)),
            (0x01D4, 1 << 1, battery(18)),
            (0x05C3, 0, air("cabinet")),
        ],
        vec![
            (0x01D2, 1, battery(17)),
            (0x01D3, 1 << 15, battery(16)),
            (0x05C6, 0, air("room")),
        ],
        vec![
            (0x059F, 0, battery(5)),
            (0x05B4, 0, battery(6)),
            (0x05C4, 0, air("cabinet")),
        ],
        vec![
            (0x0907, 1 << 6, vec![voltage(7)]),
            (0x0908, 1, vec![voltage(17)]),
            (0x05C5, 0, air("room")),
        ],
        vec![(0x0207, 17, battery(18)), (0x01D0, 1 << 4, air("cabinet"))],
        vec![
            (0x01D0, 1 << 5, air("room")),
            (0x0906, 1 << 3, vec!["battery_current_amperes".into()]),
        ],
        // The high word of a NaN.
        vec![
            (0x01D0, 1 << 6, air("cabinet")),
            (0x09CB, 0x7FC0, vec![voltage(2)]),
        ],
        vec![(0x01D0, 1 << 7, air("room"))],
        vec![],
    ] {
        let mut changed = healthy.clone();
        let mut expected = measured_values();
        for (address, value, withheld) in changes {
            changed = changed.with(3, address, [value]);
            expected.retain(|(selector, _)| {
                !withheld
                    .iter()
                    .any(|gone| gone.rsplit(' ').next() == selector.rsplit(' ').next())
            });
            expected.extend(withheld.into_iter().map(|selector| (selector, ABSENT)));
        }
        *memory.lock().unwrap() = changed;
        daemon.expect("string", &expected);
    }
}

#[test]
fn a_lost_sensor_is_an_alarm_and_not_the_lowest_battery() {
    let mut image = Image::working(First::High, First::High, false);
    image
        .set(0x01D1, &[1])
        .floats(0x09C0, &[0.0])
        .floats(0x099A, &[0.0])
        .set(0x0907, &[0b100]);
    image.read("").expect(&values(&[
        ("battery_cell_alarm alarm=link_lost cell=1", 1.0),
        ("battery_cell_voltage_min_volts", volts(2).into()),
        ("battery_cell_voltage_volts cell=3", ABSENT),
        ("battery_cell_temperature_celsius cell=3", 23.0),
    ]));
}

#[test]
fn statistics_follow_the_chosen_stride() {
    for stride in [60, 62] {
        let mut image = Image::working(First::Low, First::Low, false);
        image.integer(0x0C00 + 17 * stride, 1000).integer(0x0C3C, 5);
        let string = image.read(&format!("parameters = {{ statistics_stride = {stride} }}"));
        string.expect(&values(&[
            ("battery_cell_time_observed_seconds_total cell=18", 60_000.0),
            (
                "battery_cell_time_observed_seconds_total cell=2",
                if stride == 60 { 300.0 } else { 0.0 },
            ),
            ("battery_cell_time_observed_seconds_total cell=19", ABSENT),
        ]));
        let metrics = string.metrics();
        let bands = |metric: &str| -> Vec<_> {
            let all = metrics.series(&format!(
                "battery_cell_time_at_{metric}_seconds_total cell=1"
            ));
            all.into_iter()
                .filter(|(_, time)| *time > 0.0)
                .map(|(labels, time)| (labels["band"].as_str(), time))
                .collect()
        };
        assert_eq!(bands("temperature"), [("20 to 25", 4_200_000.0)]);
        assert_eq!(
            bands("voltage"),
            Vec::from_iter((stride == 62).then_some(("from 15", 300.0)))
        );
    }
}
