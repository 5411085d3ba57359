//! The expected bytes are those of the makers' documents, or worked out by hand from them.

use super::*;
use crate::codec::{hex, unhex};
use crate::map::{Map, Options, Table};
use crate::protocol::reply_data;
use crate::source::Source;

pub const JK_LIVE: Read = Read {
    table: Table::Holding,
    address: 0x1200,
    count: 146,
};
pub const JK_INFO: Read = Read {
    address: 0x1400,
    ..JK_LIVE
};
const ASCII: Framing = Framing::Modbus(ModbusFraming::Ascii);
const TCP: Framing = Framing::Modbus(ModbusFraming::Tcp);

pub fn built_in(name: &str) -> Framing {
    let table = builtin::frame_tables()
        .iter()
        .find(|table| *table.name == *name);
    Framing::Table(table.unwrap().clone())
}

/// That of a built-in map, or of one in `tests/frames`.
pub fn described(name: &str) -> Framing {
    let path = format!("{}/tests/frames/{name}.toml", env!("CARGO_MANIFEST_DIR"));
    of_map(builtin::source(name).unwrap_or_else(|| Source::read(path.as_ref()).unwrap()))
}

pub fn of_map(source: Source) -> Framing {
    let map = Map::compile(&source, &Options::default());
    Framing::of(
        &map.unwrap_or_else(|problem| panic!("{problem}")).protocol,
        ModbusFraming::Rtu,
    )
}

pub fn object(address: u16, count: u16) -> Read {
    Read {
        table: Table::Object,
        address,
        count,
    }
}

fn bytes(hex: &str) -> Vec<u8> {
    unhex(hex).unwrap()
}

fn search_in<'a>(
    framing: &Framing,
    bytes: &'a [u8],
    sent: &[u8],
    expecting: Expecting,
) -> Search<'a> {
    search(
        std::slice::from_ref(framing),
        bytes,
        sent,
        expecting,
        MoreBytes::MayCome,
    )
}

/// The junk before the first frame, and its unit, kind and payload.
fn first(framing: &Framing, bytes: &[u8]) -> Option<(usize, u8, Kind, String)> {
    let framings = std::slice::from_ref(framing);
    let search = search(
        framings,
        bytes,
        &[],
        Expecting::NOTHING,
        MoreBytes::WillNotCome,
    );
    let Found::Frame(frame) = search.found else {
        return None;
    };
    Some((
        search.junk,
        frame.unit,
        frame.kind,
        hex(&frame.payload.to_vec()),
    ))
}

#[test]
fn requests_match_published_examples() {
    let registers = |table, address, count| Read {
        table,
        address,
        count,
    };
    let example = registers(Table::Holding, 0x6B, 3);
    for (framing, unit, read, expected) in [
        (
            Framing::RTU,
            0,
            registers(Table::Input, 0x1000, 18),
            bytes("00 04 10 00 00 12 75 16"),
        ),
        (
            TCP,
            255,
            example,
            bytes("12 34 00 00 00 06 FF 03 00 6B 00 03"),
        ),
        (ASCII, 0x11, example, b":1103006B00037E\r\n".into()),
        (
            built_in("jk-frames"),
            1,
            JK_LIVE,
            bytes("01 10 16 20 00 01 02 00 00 D6 F1"),
        ),
        (built_in("ea"), 0, object(71, 6), bytes("75 00 47 00 BC")),
        (built_in("ea"), 1, object(71, 6), bytes("55 01 47 00 9D")),
        (
            described("ydt1363"),
            2,
            object(0x42, 9),
            b"~20024642E00202FD33\r".into(),
        ),
        (
            described("ydt1363"),
            2,
            object(0x51, 9),
            b"~200246510000FDAC\r".into(),
        ),
        (
            described("jbd"),
            0,
            object(3, 9),
            bytes("DD A5 03 00 FF FD 77"),
        ),
        (
            described("daly"),
            1,
            object(0x90, 8),
            bytes("A5 40 90 08 0000 0000 0000 0000 7D"),
        ),
        (
            described("jk-uart"),
            0,
            object(6, 9),
            bytes("4E57 0013 00000000 06 03 00 00 00000000 68 00000129"),
        ),
    ] {
        assert_eq!(framing.frame(0x1234, unit, Message::Read(read)), expected);
        for expecting in [Expecting::Requests, Expecting::NOTHING] {
            let frame = framing.scan(&expected, expecting).frame().unwrap();
            assert_eq!(
                (frame.kind, frame.unit, frame.length),
                (Kind::Request, unit, expected.len())
            );
        }
    }
}

/// Each framing, with a read and data that its replies can hold.
fn all() -> Vec<(Framing, Read, Vec<u8>)> {
    let registers = Read {
        table: Table::Holding,
        address: 0,
        count: 4,
    };
    let data = || vec![1, 2, 3, 4, 5, 6, 7, 8];
    let mut all = vec![(built_in("jk-frames"), JK_LIVE, vec![7; 292])];
    all.extend([Framing::RTU, ASCII, TCP].map(|framing| (framing, registers, data())));
    all.push((built_in("ea"), object(6, 8), data()));
    all.extend(
        ["ydt1363", "jbd", "daly", "jk-uart"].map(|name| (described(name), object(6, 8), data())),
    );
    all.push((
        described("victron-ve-direct"),
        object(0, 8),
        b"V\t12000\r\n".into(),
    ));
    all
}

/// That of the first reply; noise can pass for a short request.
fn data_of(framing: &Framing, read: Read, wire: &[u8]) -> Option<Vec<u8>> {
    let framings = std::slice::from_ref(framing);
    let search = search(
        framings,
        wire,
        &[],
        Expecting::NOTHING,
        MoreBytes::WillNotCome,
    );
    let Found::Frame(frame) = search.found else {
        return None;
    };
    if frame.kind != Kind::Reply {
        return data_of(framing, read, &wire[search.junk + frame.length..]);
    }
    let mut data = Vec::new();
    reply_data(&frame.framing, read, &frame.payload.to_vec(), &mut data)?;
    Some(data)
}

#[test]
fn a_reply_is_found_after_any_junk() {
    let mut random = fastrand::Rng::with_seed(4);
    for (framing, read, data) in all() {
        let frame = framing.frame(7, 22, Message::Data { read, data: &data });
        for _ in 0..200 {
            let mut wire: Vec<u8> = (0..random.usize(..40))
                .map(|_| [0, 0xFF, 22, 3, random.u8(..)][random.usize(..5)])
                .collect();
            wire.extend(&frame);
            assert_eq!(
                data_of(&framing, read, &wire).as_ref(),
                Some(&data),
                "{}",
                hex(&wire)
            );
        }
    }
}

#[test]
fn no_flipped_bit_gives_other_data_where_there_is_a_checksum() {
    for (framing, read, data) in all().into_iter().filter(|(framing, ..)| *framing != TCP) {
        let frame = framing.frame(7, 22, Message::Data { read, data: &data });
        for bit in 0..frame.len() * 8 {
            let mut damaged = frame.clone();
            damaged[bit / 8] ^= 1 << (bit % 8);
            assert!(
                data_of(&framing, read, &damaged).is_none_or(|found| found == data),
                "{}",
                hex(&damaged)
            );
        }
    }
}

#[test]
fn the_start_of_an_awaited_reply_is_kept_until_the_rest_comes() {
    for (framing, read, data) in all() {
        let frame = framing.frame(7, 22, Message::Data { read, data: &data });
        for cut in 0..frame.len() {
            let search = search_in(&framing, &frame[..cut], &[], Expecting::ANY_REPLY);
            assert_eq!(
                (search.junk, search.found),
                (0, Found::Nothing),
                "{}",
                hex(&frame[..cut])
            );
        }
    }
}

#[test]
fn a_rewritten_reply_differs_only_in_its_data_and_stays_sound() {
    for (framing, read, data) in all() {
        let wire = framing.frame(7, 22, Message::Data { read, data: &data });
        let frame = framing.scan(&wire, Expecting::ANY_REPLY).frame().unwrap();
        let mut payload = frame.payload.to_vec();
        *payload.last_mut().unwrap() = 0;
        let other = [&data[..data.len() - 1], &[0]].concat();
        let expected = framing.frame(7, 22, Message::Data { read, data: &other });
        assert_eq!(Framing::rewrite(&frame, &wire, &payload), Some(expected));
    }
}

#[test]
fn an_echo_and_a_zero_are_not_a_reply() {
    let sent = Framing::RTU.frame(0, 1, Message::Pdu(&[3, 4, 0, 0, 2]));
    let received = [&sent[..], &[0]].concat();
    let trap = Framing::RTU.scan(&received, Expecting::ANY_REPLY).frame();
    assert_eq!(
        trap.unwrap().kind,
        Kind::Reply,
        "this passes for a reply of four bytes"
    );
    assert_eq!(
        search_in(&Framing::RTU, &received, &sent, Expecting::ANY_REPLY).found,
        Found::Echo
    );
}

#[test]
fn data_that_spells_a_frame_is_not_taken_for_one() {
    let reply = Framing::RTU.frame(0, 1, Message::Pdu(&bytes("03 08 01 83 02 C0 F1 00 00 00")));
    let is_awaited = |_, key| key == ReplyKey::new(3, Stated::Length(8));
    let search = search_in(
        &Framing::RTU,
        &reply[..9],
        &[],
        Expecting::Replies(&is_awaited),
    );
    assert_eq!((search.junk, search.found), (0, Found::Nothing));
}

#[test]
fn a_refusal_may_be_a_form_of_its_own_or_a_code_in_the_reply() {
    let ea = built_in("ea");
    assert_eq!(
        first(&ea, &bytes("c007ff0901cf")),
        Some((0, 7, Kind::Refusal(9), String::new()))
    );
    assert_eq!(
        first(&ea, &bytes("008000ff0f018e")),
        Some((1, 0, Kind::Refusal(15), String::new()))
    );
    assert_eq!(first(&ea, &bytes("7500470138")), None);
    let refusals = [
        ("jbd", bytes("DD AA 80 00 FF 80 77"), 0x80),
        ("ydt1363", b"~200246040000FDAE\r".into(), 4),
    ];
    for (name, wire, code) in refusals {
        let frame = described(name)
            .scan(&wire, Expecting::NOTHING)
            .frame()
            .unwrap();
        assert_eq!(frame.refusal(), Some((Refusal::Address, code)));
    }
}

#[test]
fn a_wrong_check_of_the_length_is_no_frame() {
    // The checksum is made to fit: D for E, and one more.
    assert_eq!(first(&described("ydt1363"), b"~20024600D00202FD3A\r"), None);
    assert!(first(&described("ydt1363"), b"~20024600E00202FD39\r").is_some());
}

#[test]
fn a_checksum_can_leave_out_messages_that_interrupt_a_frame() {
    let framing = described("victron-ve-direct");
    let mut wire = framing.frame(
        0,
        0,
        Message::Data {
            read: object(0, 0),
            data: b"V\t12000\r\n",
        },
    );
    wire.splice(9..9, *b":A0102000543\n");
    assert!(first(&framing, &wire).is_some_and(|(junk, ..)| junk == 0));
}

#[test]
fn a_jk_info_frame_loses_its_passwords_and_may_be_padded_before_its_acknowledgement() {
    for unit in [0, 3] {
        let mut wire = built_in("jk-frames").frame(
            0,
            unit,
            Message::Data {
                read: JK_INFO,
                data: &[b'x'; 292],
            },
        );
        wire.insert(300, 0);
        let frame = Framing::RTU
            .scan(&wire, Expecting::NOTHING)
            .frame()
            .unwrap();
        assert_eq!(
            (frame.unit, frame.length, frame.read),
            (unit, 309, Some(JK_INFO))
        );
        let data = data_of(&Framing::RTU, JK_INFO, &wire).unwrap();
        // Frame indexes 62-77 and 118-133 are the two passwords.
        assert!((62..=77).chain(118..=133).all(|index| data[index - 6] == 0));
        assert_eq!([data[61 - 6], data[78 - 6]], [b'x'; 2]);
    }
}

#[test]
fn a_jk_frame_is_damaged_if_it_holds_another_start_or_is_acknowledged_as_another() {
    let framing = built_in("jk-frames");
    let mut data = [0; 292];
    let live = framing.frame(
        0,
        1,
        Message::Data {
            read: JK_LIVE,
            data: &data,
        },
    );
    let info = framing.frame(
        0,
        1,
        Message::Data {
            read: JK_INFO,
            data: &data,
        },
    );
    let crossed = [&live[..300], &info[300..]].concat();
    assert_eq!(framing.scan(&crossed, Expecting::NOTHING), Scan::Damaged);
    data[100..104].copy_from_slice(&live[..4]);
    let cut_short = framing.frame(
        0,
        1,
        Message::Data {
            read: JK_LIVE,
            data: &data,
        },
    );
    assert_eq!(framing.scan(&cut_short, Expecting::NOTHING), Scan::Damaged);
}

#[test]
fn data_can_run_to_an_end_mark_that_follows_its_checksum() {
    let text = r#"title = 'T'
        frame = { name = 'a', hex = true, sent_unasked = true, form = [{ kind = 'reply', fields = [
            { text = '$' }, { field = 'data' }, { checksum = 'xor', from = 1 }, { text = "\r\n" }] }] }
        block = [{ name = 'b', command = 0, points = [{ name = 'x', type = 'u16' }] }]"#;
    let framing = of_map(Source::new("map", text));
    // The characters are 0x31, 0x32, 0x41 and 0x34.
    assert_eq!(
        first(&framing, b"$12A476\r\n"),
        Some((0, 0, Kind::Reply, "12 A4".into()))
    );
    assert_eq!(first(&framing, b"$12A477\r\n"), None);
}
