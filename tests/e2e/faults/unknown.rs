//! What the map does not know, or a reply does not hold, is not taken for fine.

use super::on;
use super::rig::{CURRENT, Dial, Route, VOLTAGE, holding, map_of};
use crate::ea::{charger_with, serving};
use crate::support::expect::{ABSENT, alone, read, values};
use crate::support::{Daemon, Transport, wait_for, wait_until};

fn clearings(daemon: &Daemon) -> usize {
    let events = daemon.json("/api/v1/events");
    events
        .as_array()
        .unwrap()
        .iter()
        .filter(|event| event["kind"] == "alarm_cleared")
        .count()
}

#[test]
fn an_unknown_alarm_level_is_named_and_is_not_a_clearing() {
    let map = map_of(&[
        "{ alarm = 'hot', address = 0, stages = ['warning', 'protection', 'fault'], equals = [1, 2, 3] }",
    ]);
    on(Route::ALL, |route| {
        let (level, served) = Dial::pair();
        level.set(3);
        let line = route.line([1], &[(3, 0, 1)], move |request, wire| {
            wire.send(&holding(request, &[(0, served.get() as u16)]));
        });
        let daemon = line.daemon("", &map, "interval = '100ms'");
        wait_until("the alarm", || daemon.alarms() == ["hot fault"]);
        level.set(4);
        let before = line.asked();
        wait_for(|| {
            let error = daemon.object("pack").error().to_owned();
            assert_eq!(clearings(&daemon), 0);
            assert_ne!(
                daemon.metrics().get("battery_alarm stage=severe"),
                Some(0.0)
            );
            let names_it = error
                .split(|c: char| !c.is_alphanumeric())
                .any(|word| word == "4");
            (names_it && line.asked() > before + 5)
                .then_some(())
                .ok_or(format!("no code in `{error}`"))
        });
        level.set(0);
        wait_until("a true clearing", || {
            clearings(&daemon) == 1 && daemon.object("pack").error().is_empty()
        });
    });
}

#[test]
fn an_ea_text_may_come_short_and_a_number_may_not() {
    let map = "title = 'Acme'\nprotocol = 'ea'\n[[block]]\nname = 'live'\npoints = [
        { name = 'model', address = 0, type = 'string', length = 16 },
        { name = 'serial', address = 1, type = 'u32' },
        { name = 'label', address = 5, type = 'string', length = 2 },
        { name = 'voltage', address = 5, byte = 2, type = 'u16', unit = 'V' },
        { name = 'current', address = 6, type = 'u16', unit = 'A' },
        { name = 'power', address = 7, type = 'u16', unit = 'W' }]";
    on(Transport::RTU, |transport| {
        let objects = [
            (0, "42 43 49"),
            (1, "01 02"),
            (5, "41 42 01"),
            (6, "01"),
            (7, "01 2C"),
        ];
        let fake = serving(transport, charger_with(&objects));
        let charger = read(
            &alone("charger", &fake.port, "m.toml", ""),
            &[("m.toml", map)],
        );
        charger.expect(&values(&[
            (VOLTAGE, ABSENT),
            (CURRENT, ABSENT),
            ("battery_power_watts", 300.0),
        ]));
        assert_eq!(charger.point("model")["text"], "BCI");
        assert!(
            charger.point("serial")["value"].is_null(),
            "{}",
            charger.point("serial")
        );
    });
}
