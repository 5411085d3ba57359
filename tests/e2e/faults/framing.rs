//! Matching replies to requests, and finding them among other bytes.

use std::time::Duration;

use super::{MAP, complains, daemon, daemon_at, honest, on, registers, requests, thrives, watch};
use crate::support::{Fake, Request, Transport, Wire};

/// A device that does `fault` in place of its fifth reply.
fn once(transport: Transport, fault: fn(&Request, &Wire)) -> Fake {
    let mut count = 0;
    Fake::start(transport, move |request, wire| {
        count += 1;
        if count == 5 {
            fault(request, wire)
        } else {
            wire.send(&honest(request))
        }
    })
}

#[test]
fn a_late_reply_is_not_the_next_answer() {
    let faults: [fn(&Request, &Wire); 3] = [
        |request, wire| wire.send_after(Duration::from_millis(400), honest(request)),
        |request, wire| wire.send_after(Duration::from_millis(1300), honest(request)),
        |request, wire| {
            // A stalled device: the requests that follow queue behind this one.
            std::thread::sleep(Duration::from_millis(1300));
            wire.send(&honest(request));
        },
    ];
    on(faults, |fault| {
        on(Transport::ALL, |transport| {
            let fake = once(transport, fault);
            let daemon = daemon(&fake, "");
            watch(&daemon, |metrics| {
                metrics
                    .all("cellbus_bus_discarded_frames_total")
                    .iter()
                    .sum::<f64>()
                    > 0.0
            });
            assert!(requests(&thrives(&daemon), "timeout") > 0.0);
        });
    });
}

#[test]
fn a_late_reply_just_ahead_of_an_answer_of_the_same_length_is_not_believed() {
    on(Transport::RTU, |transport| {
        let mut count = 0;
        let mut held = None;
        let fake = Fake::start(transport, move |request, wire| {
            count += 1;
            if count == 5 {
                return held = Some(request.clone());
            }
            match held
                .take_if(|held| held.count == request.count && held.address != request.address)
            {
                Some(held) => {
                    wire.send(&honest(&held));
                    wire.send_after(Duration::from_millis(10), honest(request));
                }
                None => wire.send(&honest(request)),
            }
        });
        let daemon = daemon(&fake, "");
        watch(&daemon, |metrics| {
            metrics.get("cellbus_bus_discarded_frames_total reason=ambiguous") > Some(0.0)
        });
        thrives(&daemon);
    });
}

#[test]
fn a_wrong_transaction_id_is_refused_with_both_ids_unless_relaxed() {
    on(
        [u16::swap_bytes, |_| 0, |id| id + 1],
        |change: fn(u16) -> u16| {
            let fake = Fake::start(Transport::Tcp, move |request, wire| {
                let id = change(u16::from_be_bytes([request.bytes[0], request.bytes[1]]));
                wire.send(&[&id.to_be_bytes(), &honest(request)[2..]].concat());
            });
            complains(
                &daemon(&fake, ""),
                "1",
                &["sent transaction id", "and got", "relaxed_transaction_id"],
            );
            thrives(&daemon(&fake, "relaxed_transaction_id = true"));
        },
    );
}

#[test]
fn another_units_reply_is_discarded_and_counted() {
    on(Transport::ALL, |transport| {
        let fake = once(transport, |request, wire| {
            wire.send(&request.frame_from(13, &[3, 4, 9, 9, 9, 9]))
        });
        let daemon = daemon(&fake, "");
        watch(&daemon, |metrics| {
            metrics.get("cellbus_request_failures_total cause=wrong_unit") == Some(1.0)
        });
        thrives(&daemon);
    });
}

#[test]
fn a_reply_of_the_wrong_length_is_rejected() {
    on([1, 125], |length| {
        on(Transport::ALL, |transport| {
            let fake = Fake::start(transport, move |request, wire| {
                wire.send(&request.registers(registers(7, 0, length)))
            });
            let daemon = daemon(&fake, "");
            watch(&daemon, |metrics| {
                requests(metrics, "malformed") > 0.0 && metrics.all("battery_register").is_empty()
            });
        });
    });
}

/// Every reply is wrapped in something, and none may be lost to it.
fn every_read_succeeds(
    transport: Transport,
    counted: &str,
    wrap: impl FnMut(&Request, &Wire) + Send + 'static,
) {
    let fake = Fake::start(transport, wrap);
    let daemon = daemon(&fake, "timeout = '20s'");
    thrives(&daemon);
    let metrics = watch(&daemon, |metrics| metrics.get(counted) > Some(0.0));
    assert_eq!(metrics.all("cellbus_request_failures_total"), [0.0; 0]);
}

#[test]
fn junk_and_padding_around_a_reply_are_skipped_and_counted() {
    on(Transport::ALL, |transport| {
        let mut random = fastrand::Rng::with_seed(6);
        every_read_succeeds(
            transport,
            "cellbus_bus_junk_bytes_total",
            move |request, wire| {
                let length = [1, 1, 3, 25, 700][random.usize(..5)];
                let junk: Vec<u8> = (0..length)
                    .map(|_| [0, 0xFF, random.u8(..)][random.usize(..3)])
                    .collect();
                wire.send(&[junk, honest(request), vec![0; 3]].concat());
            },
        );
        every_read_succeeds(
            transport,
            "cellbus_bus_junk_bytes_total",
            |request, wire| {
                wire.send(&honest(request));
                wire.send_after(Duration::from_millis(20), vec![0, 0, 0xFF]);
            },
        );
    });
}

#[test]
fn an_echo_is_removed_and_is_no_answer() {
    on(Transport::ALL, |transport| {
        every_read_succeeds(
            transport,
            "cellbus_bus_discarded_frames_total reason=echo",
            |request, wire| {
                wire.send(&request.bytes);
                wire.send(&honest(request));
            },
        );
        let fake = Fake::start(transport, |request, wire| {
            wire.send(&[&request.bytes[..], &[0]].concat())
        });
        // At 0x0400, the echo and a zero have the length and the CRC of a reply.
        complains(
            &daemon_at(&fake.port, "", "1", &MAP.replace("100", "1024")),
            "1",
            &["nothing heard", "echo"],
        );
    });
}

#[test]
fn a_reply_in_pieces_ends_by_its_length() {
    on(Transport::ALL, |transport| {
        let mut count = 0;
        every_read_succeeds(transport, "cellbus_device_up", move |request, wire| {
            let reply = honest(request);
            count += 1;
            let (head, tail) = reply.split_at(reply.len() - 1 - count % (reply.len() - 1));
            wire.send(head);
            wire.send_after(Duration::from_millis(50), tail.to_vec());
        });
    });
}

#[test]
fn a_corrupted_length_or_crc_costs_one_read() {
    on(Transport::ALL, |transport| {
        let fake = once(transport, |request, wire| {
            let mut reply = honest(request);
            reply[if request.transport == Transport::Tcp {
                5
            } else {
                2
            }] ^= 0x40;
            wire.send(&reply);
        });
        let daemon = daemon(&fake, "timeout = '1s'");
        watch(&daemon, |metrics| requests(metrics, "malformed") > 0.0);
        assert_eq!(requests(&thrives(&daemon), "malformed"), 1.0);
    });
    on(Transport::RTU, |transport| {
        let fake = Fake::start(transport, |request, wire| {
            let mut reply = honest(request);
            reply[3] ^= 1;
            wire.send(&reply);
        });
        let daemon = daemon(&fake, "");
        complains(&daemon, "1", &["garbage heard", "CRC"]);
        assert!(requests(&daemon.metrics(), "crc") > 0.0);
    });
}

#[test]
fn a_tcp_reply_that_breaks_off_is_not_completed_by_a_late_one() {
    let mut count = 0;
    let mut late = Vec::new();
    let fake = Fake::start(Transport::Tcp, move |request, wire| {
        count += 1;
        match count {
            3 => late = honest(request),
            4 => wire.send(&[&honest(request)[..11], &late].concat()),
            _ => wire.send(&honest(request)),
        }
    });
    let daemon = daemon(&fake, "");
    watch(&daemon, |metrics| {
        metrics.get("cellbus_request_failures_total cause=truncated") == Some(1.0)
    });
    thrives(&daemon);
}
