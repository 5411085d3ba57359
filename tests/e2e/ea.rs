//! The EA BCI 800 R map and EA's telegrams, against the maker's worked examples and object list.

use std::collections::BTreeMap;

use cellbus::map::{Read, Table};
use cellbus::protocol::framing::{Expecting, Framing, Kind, Message, Scan};
use serde_json::Value;

use crate::manual::built_in;
use crate::support::capture::{Capture, number, series_for};
use crate::support::expect::{ABSENT, Values, alone, read, values};
use crate::support::{Daemon, Fake, Transport, unhex};

/// Whole answers by object number.
type Objects = BTreeMap<u16, Vec<u8>>;

const UNKNOWN_OBJECT: &str = "C0 01 FF 07 01 C7";

fn answer(object: u8, data: &[u8]) -> (u16, Vec<u8>) {
    let body = [&[0x7F + data.len() as u8, 1, object], data].concat();
    let sum: u16 = body.iter().map(|&byte| u16::from(byte)).sum();
    (object.into(), [&body[..], &sum.to_be_bytes()].concat())
}

/// The 24 V model of the object list, charging at 90 % of its voltage and half its current.
pub fn charger_with(more: &[(u8, &str)]) -> Objects {
    let always = [
        (2, "42000000"),
        (3, "41A00000"),
        (4, "44200000"),
        (71, "5A00 3200 2D00"),
    ];
    always
        .iter()
        .chain(more)
        .map(|&(object, hex)| answer(object, &unhex(hex)))
        .collect()
}

pub fn serving(transport: Transport, objects: Objects) -> Fake {
    Fake::start(transport, move |request, wire| {
        wire.send(
            objects
                .get(&request.address)
                .unwrap_or(&unhex(UNKNOWN_OBJECT)),
        );
    })
}

fn stated(key: &str, value: &Value) -> Values {
    let (selector, scale) = match key {
        "error_code" => return Vec::new(),
        "phase" => {
            assert_eq!(*value, 4, "constant voltage");
            return values(&[("battery_charge_stage state=absorption", 1.0)]);
        }
        "device_class" => ("battery_device_class", 1.0),
        "nominal_voltage_v" => ("battery_charger_nominal_voltage_volts", 1.0),
        "nominal_current_a" => ("battery_charger_nominal_current_amperes", 1.0),
        "nominal_power_w" => ("battery_charger_nominal_power_watts", 1.0),
        "temperature_c" => ("battery_temperature_celsius sensor=battery", 1.0),
        "charge" => ("battery_charge_delivered_amperehours", 1.0),
        "charging_time_s" => ("battery_charge_time_seconds", 1.0),
        "precharge_limit_min" => ("battery_setting_seconds setting=precharge_timeout", 60.0),
        _ => return series_for(key, value),
    };
    values(&[(selector, number(value) * scale)])
}

fn stated_values(capture: &Capture) -> Values {
    // The model's name has a space, which a selector cannot hold.
    capture
        .stated()
        .filter(|(key, _)| *key != "model")
        .flat_map(|(key, value)| stated(key, value))
        .collect()
}

#[test]
#[ignore = "needs ../shared"]
fn the_constructed_charger_is_read_with_queries_alone() {
    let capture = Capture::load("ea/ea-bci800r-constructed");
    for transport in Transport::RTU {
        let objects = capture
            .exchanges()
            .into_iter()
            .map(|(query, answer)| (query[2].into(), answer));
        let fake = serving(transport, objects.collect());
        let daemon = Daemon::start(&alone("charger", &fake.port, "ea-bci-800r", ""), &[]);
        let metrics = daemon.expect("charger", &stated_values(&capture));
        assert_eq!(
            metrics.series("battery_info")[0].0["model"],
            capture.0["expected"]["model"]
        );
        let charger = daemon.object("charger");
        assert_eq!(
            (
                &charger.0["up"],
                &charger.point("voltage_setpoint")["quality"]
            ),
            (&true.into(), &"unsupported".into())
        );
        let sent = fake.received();
        assert!(
            sent.chunks_exact(5)
                .all(|query| query[0] >> 4 == 7 && query[1] == 0 && query[2] != 77),
            "{sent:02X?}"
        );
        // The last exchange is of an object that does not exist.
        for (query, _) in capture.exchanges().split_last().unwrap().1 {
            assert!(
                sent.chunks(5).any(|sent| sent == query),
                "{query:02X?} was not sent"
            );
        }
    }
}

#[test]
#[ignore = "needs ../shared"]
fn the_makers_example_of_actual_values_is_read_from_an_addressed_node() {
    let capture = Capture::load("ea/ea-interface-card-examples");
    let nominal = [(2, 80.0f32), (3, 200.0), (4, 2400.0)]
        .map(|(object, value)| answer(object, &value.to_be_bytes()));
    let fake = serving(
        Transport::Pty,
        nominal
            .into_iter()
            .chain([(71, capture.reply(0))])
            .collect(),
    );
    read(
        &alone("charger", &fake.port, "ea-bci-800r", "unit = 1"),
        &[],
    )
    .expect(&stated_values(&capture));
    assert!(
        fake.requests()
            .iter()
            .any(|request| request.bytes == capture.exchanges()[0].0)
    );
}

fn telegrams() -> Framing {
    Framing::Table(
        built_in("ea-bci-800r", &[])
            .protocol
            .frames()
            .unwrap()
            .clone(),
    )
}

fn query(node: u8, read: Read) -> Vec<u8> {
    telegrams().frame(0, node, Message::Read(read))
}

/// The kind, node and data of the telegram that these bytes are.
fn parsed(bytes: &[u8]) -> Option<(Kind, u8, Vec<u8>)> {
    match telegrams().scan(bytes, Expecting::ANY_REPLY) {
        Scan::Frame(frame) if frame.length == bytes.len() => {
            let data = match frame.kind {
                Kind::Refusal(code) => vec![code],
                _ => frame.payload.to_vec(),
            };
            Some((frame.kind, frame.unit, data))
        }
        _ => None,
    }
}

#[test]
#[ignore = "needs ../shared"]
fn the_makers_telegrams_are_framed_and_their_misprints_rejected() {
    let sibling = Capture::load("ea/ea-ps2000b-vendor-examples");
    let card = Capture::load("ea/ea-interface-card-examples");
    assert_eq!(
        query(
            0,
            Read {
                table: Table::Object,
                address: 71,
                count: 6
            }
        )[..],
        sibling.exchanges()[0].0
    );
    assert_eq!(
        parsed(&sibling.reply(0)),
        Some((Kind::Reply, 0, unhex("0101 6400 1E00")))
    );
    assert_eq!(
        parsed(&card.exchanges()[1].0),
        Some((Kind::Request, 7, unhex("3200")))
    );
    assert_eq!(parsed(&card.reply(1)), Some((Kind::Refusal(9), 7, vec![9])));
    let kind = |hex: &Value| parsed(&unhex(hex.as_str().unwrap())).map(|(kind, ..)| kind);
    let singles: Vec<_> = sibling.0["single_telegrams"]
        .as_array()
        .unwrap()
        .iter()
        .map(|single| kind(&single["hex"]))
        .collect();
    let request = Some(Kind::Request);
    assert_eq!(
        singles,
        [
            request,
            request,
            request,
            request,
            Some(Kind::Refusal(0x0F)),
            None
        ]
    );
    let misprints: Vec<_> = sibling.0["misprints_with_bad_checksum"]
        .as_array()
        .unwrap()
        .iter()
        .map(kind)
        .collect();
    assert_eq!(misprints, [None; 3]);
}

#[test]
fn the_profile_is_published_as_settings_of_its_chemistry() {
    let fake = serving(
        Transport::Pty,
        charger_with(&[
            (50, "6400"),
            (54, "1301"),
            (70, "8300"),
            (80, "41 47 4D 00 FF FF 00 00 00 00 00"),
            (81, "0300"),
            (82, "000C"),
            (84, "03E8"),
            (85, "0064"),
            (88, "F600"),
            (98, "0960"),
            (99, "C258"),
            (102, "0032"),
            (105, "0028"),
        ]),
    );
    let charger = read(&alone("charger", &fake.port, "ea-bci-800r", ""), &[]);
    charger.expect(&values(&[
        ("battery_setting_volts setting=set_voltage", 32.0),
        ("battery_switch switch=charge", 1.0),
        ("battery_control state=local", 1.0),
        ("battery_status status=menu_open", 1.0),
        ("battery_setting setting=cell_count", 12.0),
        ("battery_setting_amperehours setting=rated_capacity", 100.0),
        ("battery_setting_amperes setting=charge_current", 10.0),
        (
            "battery_setting_celsius setting=charge_undertemperature_protection",
            -10.0,
        ),
        ("battery_setting_volts setting=cell_charge_voltage", 2.4),
        ("battery_setting_seconds setting=bulk_timeout", 36000.0),
        (
            "battery_setting_volts setting=stop_cell_voltage_drop",
            ABSENT,
        ),
        (
            "battery_setting_volts_per_celsius setting=charge_temperature_coefficient",
            0.004,
        ),
    ]));
    assert_eq!(charger.point("profile_name")["text"], "AGM");
}

#[test]
fn the_alarm_buffer_is_read_only_when_asked_for() {
    for (keys, code) in [("", ABSENT), ("parameters = { alarm_buffer = 1 }", 33.0)] {
        let fake = serving(
            Transport::RtuOverTcp,
            charger_with(&[(77, "01 20 02 21 00 00")]),
        );
        read(&alone("charger", &fake.port, "ea-bci-800r", keys), &[])
            .expect(&values(&[("battery_alarm_buffer_code slot=2", code)]));
        assert_eq!(
            fake.requests().iter().any(|request| request.address == 77),
            !keys.is_empty()
        );
    }
}

#[test]
fn a_share_of_an_unknown_rating_is_withheld_and_an_unasked_complaint_ignored() {
    let mut objects = charger_with(&[]);
    objects.remove(&3);
    for answer in objects.values_mut() {
        drop(answer.splice(..0, unhex("80 01 FF 01 01 81")));
    }
    let fake = serving(Transport::Pty, objects);
    read(&alone("charger", &fake.port, "ea-bci-800r", ""), &[]).expect(&values(&[
        ("battery_voltage_volts", 28.8),
        ("battery_current_amperes", ABSENT),
    ]));
}
