//! Listen mode against recordings of real banks.

use cellbus::protocol::framing::{Framing, MoreBytes};
use cellbus::protocol::{Heard, OverheardMatcher, TrafficMonitor, UnaskedRule};

use crate::manual::built_in;
use crate::support::capture::Capture;
use crate::support::expect::{ABSENT, alone, bus, device, values};
use crate::support::{Daemon, Fake, Transport, rtu, unhex};
use crate::{jk, seplos};

const LISTEN: &str = "mode = 'listen'";

/// A piece of a bank's cycle, and for a reply its unit and first address.
type Piece = (Vec<u8>, Option<(u8, u16)>);

fn seplos_cycle() -> Vec<Piece> {
    let piece = |(request, reply): (Vec<u8>, Vec<u8>)| {
        let source = (reply[0], u16::from_be_bytes([request[2], request[3]]));
        // The master, unit 1, speaks unasked.
        (
            if source.0 == 1 {
                reply
            } else {
                [request, reply].concat()
            },
            Some(source),
        )
    };
    let exchanges = [seplos::SLAVE, seplos::MASTER]
        .into_iter()
        .flat_map(|name| Capture::load(name).exchanges());
    let cycle: Vec<_> = exchanges.map(piece).collect();
    assert_eq!(
        bytes_of(&cycle),
        unhex(
            Capture::load(seplos::SLAVE).0["bus_stream"]
                .as_str()
                .unwrap()
        )
    );
    cycle
}

fn jk_cycle() -> Vec<Piece> {
    let piece = |(request, reply): (Vec<u8>, Vec<u8>)| {
        let source = (reply[300], if reply[4] == 2 { 0x1200 } else { 0x1000 });
        ([request, reply].concat(), Some(source))
    };
    let exchanges = [jk::MASTER, jk::SLAVE]
        .into_iter()
        .flat_map(|name| Capture::load(name).exchanges());
    let unanswered = (2..=15).map(|unit| (rtu(unit, &unhex("10 1620 0001 02 0000")), None));
    exchanges.map(piece).chain(unanswered).collect()
}

fn bytes_of(pieces: &[Piece]) -> Vec<u8> {
    pieces.iter().flat_map(|(bytes, _)| bytes.clone()).collect()
}

/// A matcher with a built-in map's rules, and what it makes of one clean cycle.
struct Rig {
    rules: Vec<UnaskedRule>,
    cycle: Vec<u8>,
    clean: Vec<Heard>,
}

impl Rig {
    fn both() -> [Self; 2] {
        [("seplos-v3", seplos_cycle()), ("jk-bms", jk_cycle())].map(|(map, pieces)| {
            let map = built_in(map, &[]);
            let unasked = map.blocks.iter().filter_map(|block| block.unasked.clone());
            let rules = unasked
                .map(|unasked| UnaskedRule {
                    unit: None,
                    unasked,
                })
                .collect();
            let mut rig = Self {
                rules,
                cycle: bytes_of(&pieces),
                clean: Vec::new(),
            };
            rig.clean = rig.data_in([&rig.cycle[..]]);
            let source = |heard: &Heard| match heard {
                Heard::Data { unit, read, .. } => Some((*unit, read.address)),
                _ => None,
            };
            assert!(
                rig.clean
                    .iter()
                    .filter_map(source)
                    .eq(pieces.iter().filter_map(|piece| piece.1))
            );
            rig
        })
    }

    fn data_in<'a>(&self, chunks: impl IntoIterator<Item = &'a [u8]>) -> Vec<Heard> {
        let mut matcher = OverheardMatcher::new(
            vec![Framing::RTU],
            self.rules.clone(),
            TrafficMonitor::new("bank", None),
        );
        let mut inbox = Vec::new();
        let mut all = Vec::new();
        for chunk in chunks {
            inbox.extend(chunk);
            matcher.feed(&mut inbox, MoreBytes::MayCome, &mut |heard| all.push(heard));
        }
        all.retain(|heard| matches!(heard, Heard::Data { .. }));
        all
    }

    /// Whatever came first, nothing false is heard and the last cycle is heard whole.
    #[track_caller]
    fn assert_recovers(&self, heard: &[Heard], case: usize) {
        assert!(
            heard.iter().all(|heard| self.clean.contains(heard)),
            "case {case}: {heard:?}"
        );
        assert!(heard.ends_with(&self.clean), "case {case}: {heard:?}");
    }
}

#[test]
#[ignore = "needs ../shared"]
fn a_recording_may_start_break_off_or_pause_at_any_offset() {
    for rig in Rig::both() {
        for cut in 0..rig.cycle.len() {
            let (before, after) = rig.cycle.split_at(cut);
            assert_eq!(rig.data_in([before, after]), rig.clean, "paused at {cut}");
            rig.assert_recovers(&rig.data_in([after, &rig.cycle]), cut);
            rig.assert_recovers(&rig.data_in([before, &rig.cycle]), cut);
        }
    }
}

#[test]
#[ignore = "needs ../shared"]
fn garbage_anywhere_costs_only_the_frames_that_it_hits() {
    let mut random = fastrand::Rng::with_seed(112);
    for rig in Rig::both() {
        for case in 0..300 {
            let mut stream = rig.cycle.clone();
            let at = random.usize(..stream.len());
            let garbage: Vec<u8> = (0..random.usize(1..60)).map(|_| random.u8(..)).collect();
            let overwritten = if random.bool() {
                garbage.len().min(stream.len() - at)
            } else {
                0
            };
            stream.splice(at..at + overwritten, garbage);
            stream.extend(&rig.cycle);
            rig.assert_recovers(&rig.data_in(stream.chunks(random.usize(8..100))), case);
        }
    }
}

fn quiet(transport: Transport) -> Fake {
    Fake::start(transport, |_, _| {})
}

fn play(fake: &Fake, bytes: &[u8]) {
    for wire in fake.wires().iter() {
        wire.send(bytes);
    }
}

#[test]
#[ignore = "needs ../shared"]
fn a_seplos_bank_is_read_without_a_byte_sent() {
    let cycle = bytes_of(&seplos_cycle());
    for transport in Transport::RTU {
        let fake = quiet(transport);
        let config = bus("line", &fake.port, LISTEN)
            + &device("pack", "line", "seplos-v3", "units = '1-2'\nbank = 'house'");
        let daemon = Daemon::start(&config, &[]);
        let talk = || play(&fake, &[&cycle[100..], &cycle[..100]].concat());
        daemon.expect_while("pack-1", &seplos::pack_values(seplos::MASTER), talk);
        let metrics = daemon.expect_while("pack-2", &seplos::pack_values(seplos::SLAVE), talk);
        assert_eq!(metrics.get("battery_bank_current_amperes"), Some(150.94));
        assert_eq!(metrics.all("battery_info map=seplos-v3"), [1.0; 2]);
        assert_eq!((fake.received(), daemon.alarms()), (vec![], vec![]));
    }
}

#[test]
#[ignore = "needs ../shared"]
fn a_jk_bank_is_read_without_a_byte_sent() {
    let cycle = bytes_of(&jk_cycle());
    for transport in Transport::RTU {
        let fake = quiet(transport);
        let daemon = Daemon::start(
            &(bus("line", &fake.port, LISTEN) + &device("pack", "line", "jk-bms", "units = '0-1'")),
            &[],
        );
        for (pack, capture, release) in [("pack-0", jk::MASTER, 7.0), ("pack-1", jk::SLAVE, 5.0)] {
            let mut expected = jk::pack_values(capture);
            expected.push((
                "battery_setting_celsius setting=charge_undertemperature_protection_release".into(),
                release,
            ));
            daemon.expect_while(pack, &expected, || play(&fake, &cycle));
        }
        // The master asks for units 2 to 15, which are not there.
        assert_eq!(
            daemon.json("/api/v1/buses")[0]["unconfigured_units"],
            serde_json::json!([])
        );
        assert_eq!(fake.received(), [0; 0]);
    }
}

#[test]
#[ignore = "needs ../shared"]
fn a_pack_that_falls_silent_goes_down_and_an_unlisted_one_is_reported() {
    let cycle = seplos_cycle();
    let fake = quiet(Transport::Pty);
    let daemon = Daemon::start(
        &(bus("line", &fake.port, LISTEN) + &device("pack", "line", "seplos-v3", "unit = 2")),
        &[],
    );
    let whole = bytes_of(&cycle);
    let master_only = bytes_of(&cycle[3..]);
    daemon.expect_while("pack", &values(&[("battery_voltage_volts", 54.08)]), || {
        play(&fake, &whole)
    });
    daemon.expect_error("pack", "nothing heard from this unit", || {
        play(&fake, &master_only)
    });
    let metrics = daemon.metrics();
    assert_eq!(
        (
            metrics.get("cellbus_device_up"),
            metrics.get("battery_voltage_volts")
        ),
        (Some(0.0), None)
    );
    assert_eq!(
        daemon.json("/api/v1/buses")[0]["unconfigured_units"][0]["unit"],
        1
    );
    assert_eq!(
        daemon
            .process
            .log_with("not in the config", 2)
            .matches("not in the config")
            .count(),
        2,
        "once as news, once as advice"
    );
    daemon.expect_while("pack", &values(&[("battery_voltage_volts", 54.08)]), || {
        play(&fake, &whole)
    });
}

#[test]
fn any_master_and_a_users_map_work_and_a_doubtful_reply_is_dropped() {
    let map =
        "title = 'Acme'\n[[block]]\nname = 'live'\ntable = 'holding'\ntype = 'u16'\npoints = [
        { name = 'voltage', address = 0x11, scale = 0.1, unit = 'V' },
        { name = 'current', address = 0x20, unit = 'A' },
        { name = 'cycles', address = 0x30 }]";
    let fake = quiet(Transport::Pty);
    let config = bus("line", &fake.port, LISTEN) + &device("pack", "line", "acme.toml", "unit = 7");
    let daemon = Daemon::start(&config, &[("acme.toml", map)]);
    // Either of the last two requests could have drawn the last reply.
    let frames = [
        "03 0010 0003",
        "03 06 0001 0210 0002",
        "03 0020 0001",
        "03 0030 0001",
        "03 02 0063",
    ];
    let cycle = frames.map(|pdu| rtu(7, &unhex(pdu))).concat();
    daemon.scrape_until(|metrics| {
        play(&fake, &cycle);
        metrics.get("cellbus_bus_discarded_frames_total reason=ambiguous") > Some(5.0)
    });
    let expected = [
        ("battery_voltage_volts", 52.8),
        ("battery_current_amperes", ABSENT),
        ("battery_cycles_total", ABSENT),
    ];
    daemon.expect_while("pack", &values(&expected), || play(&fake, &cycle));
    assert_eq!(fake.received(), [0; 0]);
}

#[test]
#[ignore = "needs ../shared"]
fn polling_a_bank_says_that_it_has_a_master_and_shows_no_false_value() {
    for (map, cycle, voltage) in [
        ("seplos-v3", seplos_cycle(), 54.05),
        ("jk-bms", jk_cycle(), 52.287),
    ] {
        let fake = quiet(Transport::Pty);
        let cycle = bytes_of(&cycle);
        let daemon = Daemon::start(&alone("pack", &fake.port, map, "unit = 1"), &[]);
        let error = daemon.expect_error("pack", "another master", || {
            play(&fake, &cycle);
            let shown = daemon.metrics().get("battery_voltage_volts");
            assert!(shown.is_none_or(|shown| shown == voltage), "{shown:?}");
        });
        assert!(error.contains("mode = \"listen\""), "{error}");
    }
}
