use std::time::Duration;

use super::blank::Secrets;
use super::recording::{self, Content, Entry};
use crate::codec::unhex;
use crate::config::ModbusFraming;
use crate::map::{Map, Options, Read, Table, builtin};
use crate::protocol::framing::tests::{JK_INFO, built_in, described};
use crate::protocol::framing::{Expecting, Framing, Message};
use crate::protocol::{Seen, Verdict};
use crate::source::Source;

fn secrets_of(name: &str) -> Secrets {
    let mut secrets = Secrets::default();
    secrets.add(&Map::compile(&builtin::source(name).unwrap(), &Options::default()).unwrap());
    secrets
}

fn shown(
    map: &str,
    framing: &Framing,
    verdict: Verdict,
    bytes: &[u8],
    read: Option<Read>,
) -> Option<Vec<u8>> {
    let frame = framing
        .scan(
            bytes,
            Expecting::Replies(&|_, _| verdict != Verdict::Request),
        )
        .frame();
    secrets_of(map).blank(&Seen {
        bus: "",
        framing,
        verdict,
        bytes,
        frame: frame.as_ref(),
        read,
    })
}

fn wrapped(framing: &Framing, pdu: &str) -> Vec<u8> {
    framing.frame(7, 1, Message::Pdu(&unhex(pdu).unwrap()))
}

#[test]
fn secrets_go_byte_by_byte_from_reads_and_writes_in_every_framing() {
    let read = |table, address| {
        Some(Read {
            table,
            address,
            count: 2,
        })
    };
    let cases = [
        (
            "jk-bms",
            Verdict::Accepted,
            read(Table::Holding, 0x1458),
            "03 04 41424344",
            "03 04 41424300",
        ),
        (
            "jk-bms",
            Verdict::Accepted,
            read(Table::Holding, 0x1446),
            "03 04 41424344",
            "03 04 00004344",
        ),
        (
            "jk-bms",
            Verdict::Accepted,
            read(Table::Input, 0x1446),
            "04 04 41424344",
            "04 04 41424344",
        ),
        (
            "seplos-v3",
            Verdict::Accepted,
            read(Table::Input, 0x1975),
            "04 04 41424344",
            "04 04 00004344",
        ),
        (
            "seplos-v3",
            Verdict::Request,
            None,
            "10 18FF 0002 04 41424344",
            "10 18FF 0002 04 41420000",
        ),
        (
            "jk-bms",
            Verdict::Request,
            None,
            "06 1470 4142",
            "06 1470 0000",
        ),
        (
            "jk-bms",
            Verdict::Accepted,
            None,
            "06 1470 4142",
            "06 1470 0000",
        ),
        (
            "jk-bms",
            Verdict::Accepted,
            None,
            "10 1470 0008",
            "10 1470 0008",
        ),
    ];
    for framing in
        &[ModbusFraming::Rtu, ModbusFraming::Ascii, ModbusFraming::Tcp].map(Framing::Modbus)
    {
        for (map, verdict, read, before, after) in cases {
            let shown = shown(map, framing, verdict, &wrapped(framing, before), read);
            assert_eq!(
                shown,
                Some(wrapped(framing, after)),
                "{before} in {framing:?}"
            );
        }
    }
}

#[test]
fn bytes_of_unknown_address_are_hidden_only_where_there_are_secrets() {
    let late = wrapped(&Framing::RTU, "03 04 41424344");
    for (verdict, bytes) in [
        (Verdict::Late, &late[..]),
        (Verdict::Damaged, &late[..6]),
        (Verdict::Junk, b"1234"),
    ] {
        assert_eq!(shown("jk-bms", &Framing::RTU, verdict, bytes, None), None);
        assert_eq!(
            shown("repey", &Framing::RTU, verdict, bytes, None).as_deref(),
            Some(bytes)
        );
    }
}

#[test]
fn an_info_frame_loses_its_passwords_under_any_map_and_stays_sound() {
    let bytes = built_in("jk-frames").frame(
        0,
        2,
        Message::Data {
            read: JK_INFO,
            data: &[b'x'; 292],
        },
    );
    for map in ["jk-bms", "repey"] {
        let shown = shown(map, &Framing::RTU, Verdict::Foreign, &bytes, None).unwrap();
        assert_eq!(
            shown[6..298].iter().filter(|&&byte| byte == 0).count(),
            16 + 5 + 16
        );
        let scan = Framing::RTU.scan(&shown, Expecting::NOTHING);
        assert_eq!(scan.frame().unwrap().read, Some(JK_INFO));
    }
}

#[test]
fn a_recording_reads_back_as_written() {
    let accepted = Entry {
        time: Duration::from_millis(1250),
        framing: Framing::RTU,
        verdict: Verdict::Accepted,
        read: Some(Read {
            table: Table::Holding,
            address: 16,
            count: 1,
        }),
        content: Content::Bytes(wrapped(&Framing::RTU, "03 02 4142")),
    };
    let junk = Entry {
        verdict: Verdict::Junk,
        read: None,
        content: Content::Hidden(9),
        ..accepted.clone()
    };
    let bus = "rack #1\n";
    let lines = [
        recording::device_line(bus, 1, true, "a\nb"),
        accepted.line(bus),
        junk.line(bus),
    ];
    let text = recording::head(jiff::Timestamp::UNIX_EPOCH) + &lines.concat();
    let traffic = &recording::parse(&Source::new("file", text)).unwrap()["rack%20%231%0A"];
    assert_eq!(
        (&traffic.entries, traffic.byte_addressed[&1]),
        (&vec![accepted, junk], true)
    );
}

#[test]
fn a_bad_recording_is_refused_with_its_line() {
    let after_head = |line: &str| format!("cellbus-recording 1\n\n{line}");
    for (text, expected) in [
        (String::new(), "file:1: not a recording"),
        (
            "cellbus-recording 2\nanything".into(),
            "file:1: this recording has version 2",
        ),
        (
            after_head("1e99 b rtu sent - 00"),
            "file:3: `1e99` is not a time",
        ),
        (
            after_head("0 b rtu heard - 00"),
            "file:3: `heard` is not one of sent",
        ),
        (after_head("0"), "file:3: a line is"),
        (
            after_head("0 b rtu accepted holding:0:1 01 03 02 00 01 79 85"),
            "file:3: the frame is cut short or fails",
        ),
        (
            after_head("0 b rtu accepted holding:0:2 01 03 02 00 01 79 84"),
            "file:3: the frame is not a reply to",
        ),
    ] {
        let problem = recording::parse(&Source::new("file", text))
            .unwrap_err()
            .to_string();
        assert!(problem.contains(expected), "{problem}");
    }
}

#[test]
fn the_data_of_a_makers_write_or_refusal_is_hidden_where_there_are_secrets() {
    let pin = b"SESAME";
    let mut write = [&[0xD5, 1, 50], &pin[..]].concat();
    write.extend(
        write
            .iter()
            .map(|&byte| u16::from(byte))
            .sum::<u16>()
            .to_be_bytes(),
    );
    let ea = built_in("ea");
    assert_eq!(shown("jk-bms", &ea, Verdict::Request, &write, None), None);
    assert_eq!(
        shown("repey", &ea, Verdict::Request, &write, None),
        Some(write)
    );
    let refusal = unhex("DD 03 80 01 53 FF 2C 77").unwrap();
    assert!(
        shown(
            "repey",
            &described("jbd"),
            Verdict::Accepted,
            &refusal,
            None
        )
        .is_some()
    );
    assert_eq!(
        shown(
            "jk-bms",
            &described("jbd"),
            Verdict::Accepted,
            &refusal,
            None
        ),
        None
    );
}
