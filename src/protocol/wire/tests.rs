use super::*;
use crate::codec::{hex, unhex};
use crate::map::Table;

fn first(dialect: Dialect, bytes: &[u8]) -> Option<(usize, u8, Kind, String)> {
    let search = search(dialect, bytes, &[], &|_, _| false, true);
    let Found::Frame(frame) = search.found else {
        return None;
    };
    Some((search.junk, frame.unit, frame.kind, hex(&frame.payload)))
}

#[test]
fn frames_match_published_examples() {
    let wrapped = |dialect: Dialect, unit, pdu: &str| {
        let mut out = Vec::new();
        dialect.wrap(0x1234, unit, &unhex(pdu).unwrap(), &mut out);
        out
    };
    assert_eq!(
        hex(&wrapped(Dialect::Rtu, 0, "0410000012")),
        "00 04 10 00 00 12 75 16"
    );
    assert_eq!(
        hex(&wrapped(Dialect::Tcp, 255, "03006B0003")),
        "12 34 00 00 00 06 FF 03 00 6B 00 03"
    );
    assert_eq!(
        wrapped(Dialect::Ascii, 0x11, "03006B0003"),
        b":1103006B00037E\r\n"
    );
    assert_eq!(
        hex(&wrapped(
            Dialect::Rtu,
            1,
            &hex(&jk::Block::LIVE.trigger_pdu())
        )),
        "01 10 16 20 00 01 02 00 00 D6 F1"
    );
    let values = Read {
        table: Table::Object,
        address: 71,
        count: 6,
    };
    assert_eq!(hex(&ea::query(0, values)), "75 00 47 00 BC");
    assert_eq!(hex(&ea::query(1, values)), "55 01 47 00 9D");
}

#[test]
fn a_reply_is_found_after_any_junk_and_never_with_a_flipped_bit() {
    let mut random = fastrand::Rng::with_seed(4);
    for dialect in [Dialect::Rtu, Dialect::Ascii, Dialect::Tcp] {
        let mut frame = Vec::new();
        dialect.wrap(7, 22, &[3, 4, 1, 2, 3, 4], &mut frame);
        for _ in 0..300 {
            let junk: Vec<u8> = (0..random.usize(..40))
                .map(|_| [0, 0xFF, 22, 3, random.u8(..)][random.usize(..5)])
                .collect();
            let found = first(dialect, &[&junk[..], &frame].concat());
            assert_eq!(
                found,
                Some((junk.len(), 22, Kind::Reply, "03 04 01 02 03 04".into())),
                "{}",
                hex(&junk)
            );
        }
        for bit in (0..frame.len() * 8).filter(|_| dialect == Dialect::Rtu) {
            let mut damaged = frame.clone();
            damaged[bit / 8] ^= 1 << (bit % 8);
            assert_eq!(first(dialect, &damaged), None);
        }
    }
}

#[test]
fn an_echo_and_a_zero_are_not_a_reply() {
    let mut sent = Vec::new();
    rtu::wrap(1, &[3, 4, 0, 0, 2], &mut sent);
    let received = [&sent[..], &[0]].concat();
    assert!(
        rtu::is_intact(&received),
        "the trap: this passes for a reply of four bytes"
    );
    assert_eq!(
        search(Dialect::Rtu, &received, &sent, &|_, _| true, true).found,
        Found::Echo
    );
}

#[test]
fn data_that_spells_a_frame_is_not_taken_for_one() {
    let mut reply = Vec::new();
    rtu::wrap(
        1,
        &unhex("03 08 01 83 02 C0 F1 00 00 00").unwrap(),
        &mut reply,
    );
    let search = search(
        Dialect::Rtu,
        &reply[..9],
        &[],
        &|_, shape| shape == ReplyKey::new(3, 8),
        true,
    );
    assert_eq!((search.junk, search.found), (0, Found::Nothing));
}

#[test]
fn ea_errors_come_with_either_delimiter() {
    assert_eq!(
        first(Dialect::Ea, &unhex("c007ff0901cf").unwrap()),
        Some((0, 7, Kind::Refusal(9), "09".into()))
    );
    assert_eq!(
        first(Dialect::Ea, &unhex("008000ff0f018e").unwrap()),
        Some((1, 0, Kind::Refusal(15), "0F".into()))
    );
    assert_eq!(first(Dialect::Ea, &unhex("7500470138").unwrap()), None);
}

#[test]
fn a_jk_info_frame_loses_its_passwords() {
    let mut bytes = jk::Block::INFO.encode(3, &[b'x'; 292]);
    bytes.insert(jk::FRAME_BYTES, 0);
    let Scan::Frame(frame) = rtu::scan(&bytes, &|_, _| false) else {
        panic!("no frame")
    };
    assert_eq!((frame.unit, frame.length), (3, 309));
    // Frame indexes 62-77 and 118-133 are the two passwords.
    assert!(
        (62..=77)
            .chain(118..=133)
            .all(|index| frame.payload[index - 6] == 0)
    );
    assert_eq!([frame.payload[61 - 6], frame.payload[78 - 6]], [b'x'; 2]);
}
