use super::*;
use crate::map::{Read, Table, Unasked};
use crate::protocol::TrafficMonitor;
use crate::protocol::framing::tests::{described, object, of_map};
use crate::protocol::framing::{Framing, Message};
use crate::source::Source;

fn frame(unit: u8, pdu: &[u8]) -> Vec<u8> {
    Framing::RTU.frame(0, unit, Message::Pdu(pdu))
}

fn ask(unit: u8, address: u8) -> Vec<u8> {
    frame(unit, &[3, address, 0, 0, 2])
}

/// Its data names the address that it is from.
fn reply(unit: u8, address: u8) -> Vec<u8> {
    frame(unit, &[3, 4, address, 1, 2, 3])
}

/// The address of each reply as it was decoded, or `None` if dropped; fed a byte at a time.
fn addresses(frames: &[Vec<u8>]) -> Vec<Option<u8>> {
    let unasked = Unasked {
        read: Read {
            table: Table::Holding,
            address: 0x0900,
            count: 2,
        },
        doubtful_units: vec![],
    };
    let mut matcher = OverheardMatcher::new(
        vec![Framing::RTU],
        vec![UnaskedRule {
            unit: Some(9),
            unasked,
        }],
        TrafficMonitor::new("bus", None),
    );
    let (mut inbox, mut all) = (Vec::new(), Vec::new());
    for byte in frames.concat() {
        inbox.push(byte);
        matcher.feed(&mut inbox, MoreBytes::MayCome, &mut |heard| match heard {
            Heard::Data { read, data, .. } => {
                assert_eq!(
                    read.address >> 8,
                    u16::from(data[0]),
                    "data under the wrong address"
                );
                all.push(Some(data[0]));
            }
            Heard::Missed { .. } => {}
            _ => all.push(None),
        });
    }
    all
}

#[test]
fn replies_pair_with_their_requests_through_padding_and_repeats() {
    let frames = [
        ask(0, 4),
        ask(0, 4),
        reply(0, 4),
        vec![0xFF; 30],
        ask(1, 2),
        vec![0, 0],
        reply(1, 2),
        ask(1, 3),
        reply(1, 3),
    ];
    assert_eq!(addresses(&frames), [Some(4), Some(2), Some(3)]);
}

#[test]
fn a_late_reply_is_dropped_and_trust_returns() {
    let mut frames = vec![ask(1, 1), ask(1, 2), reply(1, 1)];
    frames.extend(
        [1, 2, 1, 2]
            .into_iter()
            .flat_map(|address| [ask(1, address), reply(1, address)]),
    );
    assert_eq!(addresses(&frames), [None, None, None, Some(1), Some(2)]);
}

#[test]
fn a_reply_after_a_damaged_request_is_dropped() {
    let mut damaged = ask(1, 2);
    damaged[7] ^= 1;
    assert_eq!(addresses(&[ask(1, 1), damaged, reply(1, 2)]), [None]);
}

#[test]
fn a_reply_after_the_stump_of_a_request_is_dropped() {
    let frames = [
        ask(1, 2),
        reply(1, 2),
        ask(1, 1),
        ask(1, 2)[..3].to_vec(),
        reply(1, 2),
    ];
    assert_eq!(addresses(&frames), [Some(2), None]);
}

#[test]
fn an_unasked_reply_needs_a_rule_and_no_rival() {
    assert_eq!(
        addresses(&[
            reply(1, 9),
            reply(9, 9),
            ask(9, 5),
            reply(9, 5),
            reply(9, 5)
        ]),
        [None, Some(9), Some(5), None]
    );
}

#[test]
fn a_reply_after_a_stump_is_dropped_until_the_master_is_known_to_ask_only_that() {
    let stump = || ask(1, 2)[..1].to_vec();
    assert_eq!(addresses(&[ask(1, 1), stump(), reply(1, 2)]), [None]);
    let frames = [ask(1, 1), reply(1, 1), ask(1, 1), stump(), reply(1, 1)];
    assert_eq!(addresses(&frames), [Some(1), Some(1)]);
}

/// The unit and the first byte of each reply that is believed.
fn believed(framing: &Framing, frames: &[Vec<u8>]) -> Vec<(u8, u8)> {
    let monitor = TrafficMonitor::new("bus", None);
    let mut matcher = OverheardMatcher::new(vec![framing.clone()], Vec::new(), monitor);
    let mut all = Vec::new();
    matcher.feed(&mut frames.concat(), MoreBytes::MayCome, &mut |heard| {
        if let Heard::Data { unit, data, .. } = heard {
            all.push((unit, data[0]));
        }
    });
    all
}

#[test]
fn the_reply_to_a_request_with_other_data_is_not_ours_and_neither_is_its_late_one() {
    let framing = described("ydt1363");
    let read = object(0x42, 2);
    let reply = |byte| {
        framing.frame(
            0,
            2,
            Message::Data {
                read,
                data: &[byte; 2],
            },
        )
    };
    let ours = || b"~20024642E00202FD33\r".to_vec();
    let all_packs = || b"~20024642E002FFFD09\r".to_vec();
    let frames = [
        ours(),
        reply(1),
        all_packs(),
        reply(9),
        all_packs(),
        ours(),
        reply(9),
    ];
    assert_eq!(believed(&framing, &frames), [(2, 1)]);
}

#[test]
fn where_replies_name_no_unit_one_units_late_reply_does_not_pass_for_the_next_ones() {
    let text = "title = 'T'\n[frame]\nname = 'a'\nform = [
        { kind = 'read', fields = [{ mark = 'AA' }, { field = 'address' }, { checksum = 'sum' }] },
        { kind = 'reply', fields = [{ mark = 'BB' }, { field = 'data', bytes = 1 }, { checksum = 'sum' }] }]
        [[block]]\nname = 'b'\ncommand = 0\npoints = [{ name = 'x', type = 'u8' }]";
    let framing = of_map(Source::new("map", text));
    let ask = |unit: u8| vec![0xAA, unit, 0xAA + unit];
    let reply = |byte: u8| vec![0xBB, byte, 0xBB + byte];
    let frames = [ask(2), reply(2), ask(1), ask(2), reply(1)];
    assert_eq!(believed(&framing, &frames), [(2, 2)]);
}
