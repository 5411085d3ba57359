//! The expected bytes are those of recordings and of the makers' documents.

use super::*;
use crate::codec::First;
use crate::map::Reaction;
use crate::map::tests::{compile, holding};

#[test]
fn seplos_gives_the_makers_example() {
    let mut bench = Bench::rtu(stock(
        "seplos-v3",
        0,
        &["current=0", "voltage=52.81", "capacity_remaining=200"],
    ));
    let summary = bench.ask(&bytes("0004100000127516"));
    assert_eq!(summary[..9], bytes("00 04 24 14a1 0000 4e20"));
    assert_eq!(summary[31..37], bytes("0000 00b4 00b4"));
    assert_eq!(
        bench.ask(&bytes("00041100001a752c"))[43..51],
        bytes("0aab 0aab 0aab 0aab")
    );
    assert_eq!(
        bench.ask(&bytes("00011200009038cf")),
        bytes("0001120000000000000000100000000000000300006a24")
    );
    assert_eq!(
        bench.ask(&framed("00 01 1400 0050")),
        framed("00 01 0A FF FF 3F 01 7F 2F 9F 0F 63 6F")
    );
}

#[test]
fn seplos_refuses_a_read_past_a_block_and_is_silent_otherwise() {
    let mut pack = stock("seplos-v3", 0, &[]);
    pack.quirks.aliases = vec![0xE0];
    let mut bench = Bench::rtu(pack);
    assert_eq!(bench.ask(&framed("00 04 1000 0013")), framed("00 84 02"));
    assert_eq!(bench.ask(&framed("00 01 1200 0900")), framed("00 81 02"));
    assert_eq!(
        bench.ask(&framed("E0 04 1301 0001")),
        framed("E0 04 02 0010")
    );
    for ignored in [
        framed("00 03 1000 0001"),
        framed("01 04 1000 0001"),
        bytes("0004100000127517"),
    ] {
        assert_eq!(bench.ask(&ignored), [0; 0]);
    }
}

#[test]
fn jk_addresses_count_bytes_and_its_refusals_are_the_recorded_ones() {
    let mut pack = stock(
        "jk-bms",
        1,
        &["voltage=53.28", "battery_current_amperes=-12.5"],
    );
    pack.quirks.bad_crc = Some(Reaction::Exception(4));
    let mut bench = Bench::rtu(pack);
    assert_eq!(
        bench.ask(&bytes("010312900002c15e")),
        bytes("0103040000d020a62b")
    );
    assert_eq!(
        bench.ask(&bytes("010312980002409c")),
        bytes("010304ffffcf2cae3a")
    );
    assert_eq!(
        bench.ask(&framed("01 03 1292 0001")),
        framed("01 03 02 d020")
    );
    for refused in [
        "1291 0001",
        "1200 007C",
        "10B0 0040",
        "12A8 0048",
        "14E0 0030",
        "1600 0001",
    ] {
        assert_eq!(
            bench.ask(&framed(&format!("01 03 {refused}"))),
            bytes("018302c0f1"),
            "{refused}"
        );
    }
    assert_eq!(bench.ask(&framed("01 03 1200 007B")).len(), 251);
    assert_eq!(bench.ask(&bytes("010312900002c15f")), bytes("01830440f3"));
    assert_eq!(bench.ask(&framed("01 04 1200 0001")), framed("01 84 01"));
    assert_eq!(bench.ask(&framed("01 06 1070 0001")), framed("01 86 01"));
}

#[test]
fn a_jk_trigger_gets_a_little_endian_frame_and_then_its_acknowledgement() {
    let mut bench = Bench::rtu(stock(
        "jk-bms",
        1,
        &["voltage=53.28", "current=-12.5", "state_of_charge=0.59"],
    ));
    let live = bench.ask(&bytes("01 10 16 20 00 01 02 00 00 D6 F1"));
    assert_eq!(live[..5], bytes("55 AA EB 90 02"));
    assert_eq!(
        live[6 + 32..6 + 64],
        [0; 32],
        "cells 17 to 32 are not fitted"
    );
    assert_eq!(live[70..74], bytes("FF FF 00 00"));
    assert_eq!(
        (&live[150..154], &live[158..162], live[173]),
        (&bytes("20d00000")[..], &bytes("2ccfffff")[..], 59)
    );
    assert_eq!(live[300..], bytes("01 10 16 20 00 01 04 4B"));
    let info = bench.ask(&bytes("01 10 16 1C 00 01 02 00 00 D3 CD"));
    assert!(info[6..].starts_with(b"JK-PB2A16S20P"));
    assert!(
        [62, 118]
            .iter()
            .all(|&index| info[index..].starts_with(MADE_UP_PASSWORD.as_bytes()))
    );
}

#[test]
fn only_a_declared_write_is_accepted_and_it_can_be_read_back() {
    let mut bench = Bench::rtu(stock("jk-bms", 1, &[]));
    assert_eq!(
        bench.ask(&framed("01 03 12C0 0001")),
        framed("01 03 02 01 01")
    );
    assert_eq!(
        bench.ask(&framed("01 10 1070 0002 04 0000 0000")),
        framed("01 10 1070 0002")
    );
    assert_eq!(
        bench.ask(&framed("01 03 1070 0002")),
        framed("01 03 04 0000 0000")
    );
    assert_eq!(
        bench.ask(&framed("01 03 12C0 0001")),
        framed("01 03 02 00 01"),
        "the switch follows"
    );
    assert_eq!(
        bench.ask(&framed("01 10 1070 0002 04 0000 0007")),
        framed("01 90 03")
    );
    assert_eq!(
        bench.ask(&framed("01 10 1000 0002 04 0000 0001")),
        framed("01 90 02")
    );

    let map = compile(
        "command = [{ name = 'a', function = 5, address = 9, values = [1] },
           { name = 'b', function = 15, address = 10, values = [0, 1, 1] },
           { name = 'c', function = 6, address = 3, values = [0x1234] }]
         block = [{ name = 'x', table = 'discrete', points = [{ name = 'x', address = 0, simulate = 1 }] }]",
    );
    let mut bench = Bench::rtu(device(map.unwrap(), DeviceOptions::of_unit(1), &[]));
    assert_eq!(
        bench.ask(&framed("01 05 0009 FF00")),
        framed("01 05 0009 FF00")
    );
    assert_eq!(
        bench.ask(&framed("01 0F 000A 0003 01 06")),
        framed("01 0F 000A 0003")
    );
    assert_eq!(
        bench.ask(&framed("01 06 0003 1234")),
        framed("01 06 0003 1234")
    );
    assert_eq!(bench.ask(&framed("01 01 0009 0004")), framed("01 01 01 0D"));
    assert_eq!(
        bench.ask(&framed("01 03 0003 0001")),
        framed("01 03 02 1234")
    );
    assert_eq!(bench.ask(&framed("01 02 0000 0001")), framed("01 02 01 01"));
}

#[test]
fn repey_has_either_order_any_gaps_and_three_kinds_of_absent_sensor() {
    let ask = |change: fn(&mut DeviceOptions), request: &str| {
        let mut options = DeviceOptions::of_unit(1);
        change(&mut options);
        let reply = Bench::rtu(device(built_in("repey"), options, &[]))
            .ask(&framed(&format!("01 03 {request}")));
        reply[2..reply.len() - 2].to_vec()
    };
    assert_eq!(ask(|_| {}, "0902 0002"), bytes("04 0007 0000"));
    assert_eq!(
        ask(
            |options| options.word_order = Some(First::High),
            "0902 0002"
        ),
        bytes("04 0000 0007")
    );
    // "Ш" is D0 A8.
    assert_eq!(ask(|_| {}, "024B 0001"), bytes("02 A8 D0"));
    assert_eq!(
        ask(
            |options| options.text_order = Some(First::High),
            "024B 0001"
        ),
        bytes("02 D0 A8")
    );

    assert_eq!(
        [ask(|_| {}, "09C4 0001"), ask(|_| {}, "0103 0001")],
        [bytes("02 0000"), bytes("02")]
    );
    assert_eq!(
        ask(|options| options.gaps = Gaps::Strict, "09C4 0001"),
        bytes("02")
    );
    assert_eq!(
        ask(|options| options.gaps = Gaps::Zero, "0103 0001"),
        bytes("02 0000")
    );

    let battery_19 = "0A74 0002";
    assert_eq!(ask(|_| {}, battery_19), bytes("04 0000 0000"));
    assert_eq!(
        ask(|options| options.absent = Absent::Nan, battery_19),
        bytes("04 0000 7FC0")
    );
    assert_eq!(
        ask(|options| options.absent = Absent::Last, battery_19)[3],
        0x41,
        "from 8 to 32 V"
    );
}

#[test]
fn ea_answers_queries_and_names_each_mistake() {
    let mut charger = stock(
        "ea-bci-800r",
        0,
        &[
            "voltage=28.8",
            "current=10",
            "power=288",
            "temperature=-5.5",
        ],
    );
    charger.quirks.short_strings = true;
    let mut bench = Bench::rtu(charger);
    for (request, reply) in [
        ("7100130084", "8101130005009a"),
        ("7f0000007f", "8b01004243493832342d323020520002f9"),
        ("7300020075", "8301024200000000c8"),
        ("75004700bc", "8501475a0032002d000186"),
        ("550147009d", "8501475a0032002d000186"),
        ("71007800e9", "810178fa800274"),
        ("7100050076", "c001ff0701c7"),
        ("7500470138", "c001ff0301c3"),
        ("0500470138", "c001ff0401c4"),
        ("550247009e", "c001ff0601c6"),
        ("d00132320135", "c001ff0801c8"),
        ("750047", "c001ff0a01ca"),
    ] {
        assert_eq!(bench.ask(&bytes(request)), bytes(reply), "{request}");
    }
    let mut bench = Bench::rtu(stock("ea-bci-800r", 7, &[]));
    assert_eq!(bench.ask(&bytes("d107323200013c")), bytes("c007ff0901cf"));
    assert_eq!(bench.ask(&bytes("7f0000007f")).len(), 21, "a padded string");
    let mut charger = stock("ea-bci-800r", 1, &[]);
    charger.quirks.errors_as_answers = true;
    assert_eq!(
        Bench::rtu(charger).ask(&bytes("7100050076")),
        bytes("8001ff070187")
    );
}

#[test]
fn each_framing_gives_the_modbus_example_however_the_request_is_split() {
    let points = "{ name = 'x', address = 0x6B, type = 'u16', count = 3, index = 'n', simulate = [555, 0, 100] }";
    for (framing, request, reply) in [
        (
            ModbusFraming::Rtu,
            bytes("11 03 006B 0003 7687"),
            framed("11 03 06 022B 0000 0064"),
        ),
        (
            ModbusFraming::Tcp,
            bytes("0102 0000 0006 11 03 006B 0003"),
            bytes("0102 0000 0009 11 03 06 022B 0000 0064"),
        ),
        (
            ModbusFraming::Ascii,
            b":1103006B00037E\r\n".to_vec(),
            b":110306022B0000006455\r\n".to_vec(),
        ),
    ] {
        let unit = device(holding(points).unwrap(), DeviceOptions::of_unit(0x11), &[]);
        let mut bench = Bench::new(vec![unit], Settings::new(framing));
        for cut in 0..request.len() {
            bench.send(&[&[0xFF], &request[..cut]].concat());
            assert_eq!(bench.ask(&request[cut..]), reply, "{framing:?} {cut}");
        }
    }
}

#[test]
fn makes_share_a_line_and_an_unknown_function_is_refused() {
    let devices = vec![
        stock("seplos-v3", 0, &[]),
        stock("jk-bms", 1, &[]),
        stock("ea-bci-800r", 1, &[]),
    ];
    let mut bench = Bench::new(devices, Settings::new(ModbusFraming::Rtu));
    assert_eq!(
        bench.ask(&framed("00 04 1301 0001")),
        framed("00 04 02 0010")
    );
    assert_eq!(bench.ask(&bytes("7100130084")), bytes("8101130005009a"));
    assert_eq!(bench.ask(&framed("01 2B 0E 01 00")), framed("01 AB 01"));
    assert_eq!(bench.ask(&framed("09 03 0000 0001")), [0; 0]);
    let twins = vec![stock("jk-bms", 1, &[]), stock("repey", 1, &[])];
    assert!(Bus::new(twins, Settings::new(ModbusFraming::Rtu)).is_err());
}

#[test]
fn no_bytes_make_a_bus_panic_or_stop_answering() {
    let mut random = fastrand::Rng::with_seed(7);
    let kinds = [
        "wrong-length",
        "corrupt-length",
        "fragments",
        "truncated",
        "wrong-unit",
        "refuse=9",
    ];
    let faults = Faults {
        every: 2,
        lasting: Some(ms(10_000)),
        ..Faults::always(kinds.map(|kind| kind.parse().unwrap()))
    };
    let devices = vec![
        stock("jk-bms", 1, &[]),
        stock("repey", 2, &[]),
        stock("ea-bci-800r", 1, &[]),
    ];
    let mut bench = Bench::new(
        devices,
        Settings {
            faults,
            ..Settings::new(ModbusFraming::Rtu)
        },
    );
    for _ in 0..5000 {
        let mut pdu = vec![[1, 3, 5, 6, 15, 16, random.u8(..)][random.usize(..7)]];
        let length = [4, 4, 7, random.usize(..12)][random.usize(..4)];
        pdu.extend((0..length).map(|_| [0, 0, 1, 2, 0x12, 0xFF, random.u8(..)][random.usize(..7)]));
        let request = Framing::RTU.frame(0, random.u8(1..=2), Message::Pdu(&pdu));
        bench.send(if random.bool() { &request } else { &pdu });
        bench.hear(ms(random.u64(..300)));
    }
    bench.hear(ms(1000));
    assert_eq!(
        bench.ask(&framed("02 03 0100 0001")),
        framed("02 03 02 A000")
    );
}
