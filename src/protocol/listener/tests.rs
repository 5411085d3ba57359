use super::*;
use crate::map::{Read, Table, Unasked};
use crate::protocol::TrafficMonitor;
use crate::protocol::framing::{Framing, Message};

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
        matcher.feed(
            &mut inbox,
            Splitting::MoreMayCome,
            &mut |heard| match heard {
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
            },
        );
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
