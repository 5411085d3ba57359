//! Several units, or several masters, on one bus.

use std::time::Duration;

use super::{MAP, complains, daemon, daemon_at, honest, on, requests, thrives, watch};
use crate::support::{Fake, Transport, rtu};

#[test]
fn a_dead_unit_gets_single_probes_and_its_neighbours_carry_on() {
    on(Transport::ALL, |transport| {
        let fake = Fake::start(transport, |request, wire| {
            if request.unit != 2 {
                wire.send(&honest(request));
            }
        });
        let daemon = daemon_at(&fake.port, "", "1-3", MAP);
        watch(&daemon, |metrics| {
            metrics.all("battery_register").len() == 4
                && requests(metrics, "timeout") >= 3.0
                && requests(metrics, "ok") > 100.0
        });
        complains(&daemon, "2", &["nothing heard"]);
        let units: Vec<_> = fake.requests().iter().map(|request| request.unit).collect();
        assert!(
            units.iter().filter(|&&unit| unit == 2).count() * 8 < units.len(),
            "{units:?}"
        );
    });
}

#[test]
fn each_request_waits_for_silence_and_for_the_gap() {
    on(
        [
            ("", Duration::from_micros(1750)),
            ("gap = '100ms'", Duration::from_millis(100)),
        ],
        |(bus, least)| {
            on(Transport::RTU, |transport| {
                let fake = Fake::start(transport, |request, wire| wire.send(&honest(request)));
                thrives(&daemon_at(
                    &fake.port,
                    &format!("{bus}\ntimeout = '20s'"),
                    "1-2",
                    MAP,
                ));
                // Each reply leaves after its request was stamped, so this holds however slow the machine is.
                assert!(
                    fake.requests()
                        .windows(2)
                        .all(|pair| pair[1].at - pair[0].at >= least)
                );
            });
        },
    );
}

#[test]
fn a_gateway_exception_takes_down_the_unit_and_not_the_link() {
    on(Transport::SOCKETS, |transport| {
        let fake = Fake::start(transport, |request, wire| {
            wire.send_after(
                Duration::from_millis(20),
                if request.unit == 2 {
                    request.exception(0x0B)
                } else {
                    honest(request)
                },
            );
        });
        let daemon = daemon_at(&fake.port, "timeout = '20s'", "1-2", MAP);
        complains(&daemon, "2", &["gateway", "0x0B"]);
        thrives(&daemon);
        assert_eq!(fake.wires().len(), 1);
        assert!(
            fake.requests()
                .windows(2)
                .all(|pair| pair[1].at - pair[0].at >= Duration::from_millis(20)),
            "one request in flight"
        );
    });
}

#[test]
fn a_busy_device_is_asked_again_on_the_same_connection() {
    on(Transport::ALL, |transport| {
        let mut count = 0;
        let fake = Fake::start(transport, move |request, wire| {
            count += 1;
            wire.send(&if count % 3 == 0 {
                honest(request)
            } else {
                request.exception(6)
            });
        });
        thrives(&daemon(&fake, "timeout = '20s'"));
        let addresses: Vec<_> = fake
            .requests()
            .iter()
            .map(|request| request.address)
            .collect();
        assert_eq!(
            (&addresses[..6], fake.wires().len()),
            (&[100, 100, 100, 200, 200, 200][..], 1)
        );
    });
}

#[test]
fn retries_repeat_a_lost_read_at_once() {
    let mut count = 0;
    let fake = Fake::start(Transport::Tcp, move |request, wire| {
        count += 1;
        if count > 2 {
            wire.send(&honest(request));
        }
    });
    thrives(&daemon(&fake, "retries = 2"));
    assert_eq!(
        fake.requests()[..4]
            .iter()
            .map(|request| request.address)
            .collect::<Vec<_>>(),
        [100, 100, 100, 200]
    );
}

#[test]
fn another_masters_reply_of_the_same_length_is_not_ours() {
    on(Transport::RTU, |transport| {
        let fake = Fake::start(transport, |request, wire| {
            let theirs = rtu(1, &[3, 0, 50, 0, request.count as u8]);
            wire.send(&[theirs, request.registers((0..request.count).map(|_| 50))].concat());
        });
        complains(&daemon(&fake, ""), "1", &["another master", "listen"]);
    });
}
