use std::time::Duration;

use super::*;
use crate::map::tests::{compile, holding};
use crate::map::{Read, Table};
use crate::store::{Expiry, Quality, Reading};

const LIVE: Duration = Duration::from_secs(3);
const SLOW: Duration = Duration::from_secs(60);

struct Fixture {
    image: Image,
    readings: Vec<Reading>,
    now: Instant,
}

impl Fixture {
    fn new(map: Map) -> Self {
        Self::from(map, Source::Polled)
    }

    fn from(map: Map, source: Source) -> Self {
        Self {
            readings: vec![Reading::default(); map.points.len()],
            image: Image::new(Arc::new(map), source),
            now: Instant::now(),
        }
    }

    fn offer(&mut self, address: u16, registers: &[u16]) -> Result<(), Impossible> {
        let data: Vec<u8> = registers
            .iter()
            .flat_map(|register| register.to_be_bytes())
            .collect();
        let map = self.image.map();
        let count = registers.len() as u16;
        let read = Read {
            table: Table::Holding,
            address,
            count,
        };
        let spans: Vec<_> = (0..map.spans.len())
            .filter(|&span| map.position_in(read, map.spans[span].read).is_some())
            .collect();
        self.now += Duration::from_millis(1);
        let lifetimes = Lifetimes {
            live: Some(LIVE),
            slow: Some(SLOW),
            device: Some(LIVE),
        };
        self.image.store(
            &spans,
            Reply {
                little_endian: false,
                read,
                data: &data,
                at: self.now,
                lifetimes,
            },
        )
    }

    fn store(&mut self, address: u16, registers: &[u16]) -> &mut Self {
        self.offer(address, registers).unwrap();
        self
    }

    fn poll(&mut self) -> &mut Self {
        self.image.begin_round();
        self
    }

    /// The first point's value, or else its quality.
    fn first(&mut self) -> Result<f64, Quality> {
        self.image.decode(&mut self.readings, self.now);
        self.readings[0].value().ok_or(self.readings[0].quality)
    }
}

fn flagged() -> Map {
    holding(
        "{ name = 'v', address = 0, type = 'u16', when = 'not lost' }, { id = 'lost', address = 9, bit = 0 }",
    )
    .unwrap()
}

/// `v` is scaled by `k`, which is in a block of this rate.
fn scaled(rate: &str) -> Map {
    let text = format!(
        "[[block]]\nname = 'a'\ntable = 'holding'\npoints = [{{ name = 'v', address = 0, type = 'u16', factor = 'k' }}]
        [[block]]\nname = 'b'\ntable = 'holding'\nrate = '{rate}'
        points = [{{ id = 'k', address = 9, type = 'u16', assume = 10 }}]"
    );
    compile(&text).unwrap()
}

#[test]
fn a_value_needs_its_condition_both_before_and_after_it_was_read() {
    let mut fixture = Fixture::new(flagged());
    assert_eq!(fixture.store(0, &[12]).first(), Err(Quality::Unread));
    assert_eq!(fixture.store(9, &[0]).first(), Ok(12.0));
    assert_eq!(
        fixture.poll().store(0, &[0]).store(9, &[1]).first(),
        Err(Quality::Absent)
    );
    assert_eq!(
        fixture.poll().store(0, &[0]).store(9, &[0]).first(),
        Err(Quality::Absent)
    );
    assert_eq!(
        fixture.poll().store(0, &[13]).store(9, &[0]).first(),
        Ok(13.0)
    );
}

#[test]
fn a_flag_of_another_poll_vouches_for_nothing_and_the_reading_before_runs_out() {
    let mut fixture = Fixture::new(flagged());
    fixture.store(0, &[53]).store(9, &[0]).first().unwrap();
    let before = fixture.readings[0];
    assert_eq!(fixture.poll().store(0, &[600]).first(), Ok(53.0));
    assert_eq!(fixture.poll().store(9, &[0]).first(), Ok(53.0));
    assert_eq!(fixture.store(0, &[600]).first(), Ok(53.0));
    assert_eq!(fixture.readings[0], before);
}

#[test]
fn overheard_a_value_waits_for_the_next_hearing_of_its_flag_unless_one_was_missed() {
    let mut fixture = Fixture::from(flagged(), Source::Overheard);
    assert_eq!(
        fixture.store(9, &[0]).store(0, &[53]).first(),
        Err(Quality::Unread)
    );
    assert_eq!(fixture.store(9, &[0]).first(), Ok(53.0));
    fixture.store(0, &[600]).image.miss(1);
    assert_eq!(fixture.store(9, &[0]).first(), Ok(53.0));
    assert_eq!(fixture.store(0, &[54]).store(9, &[0]).first(), Ok(54.0));
}

#[test]
fn a_scale_in_another_request_must_read_the_same_before_and_after_in_one_poll() {
    let mut fixture = Fixture::new(scaled("live"));
    assert_eq!(
        fixture.store(9, &[1]).store(0, &[300]).first(),
        Err(Quality::Unread)
    );
    assert_eq!(fixture.store(9, &[1]).first(), Ok(300.0));
    assert_eq!(
        fixture.poll().store(0, &[31]).store(9, &[1]).first(),
        Ok(300.0)
    );
    assert_eq!(
        fixture
            .poll()
            .store(9, &[1])
            .store(0, &[310])
            .store(9, &[10])
            .first(),
        Ok(300.0)
    );
    assert_eq!(
        fixture
            .poll()
            .store(9, &[10])
            .store(0, &[32])
            .store(9, &[10])
            .first(),
        Ok(320.0)
    );
}

#[test]
fn a_slow_scale_counts_until_it_expires_and_takes_the_value_with_it() {
    let mut fixture = Fixture::new(scaled("slow"));
    let expiry = fixture.store(9, &[3]).now + SLOW;
    fixture.now = expiry - LIVE / 2;
    assert_eq!(fixture.poll().store(0, &[2]).first(), Ok(6.0));
    assert_eq!(fixture.readings[0].expiry, Expiry::At(expiry));
    fixture.now = expiry;
    assert_eq!(fixture.poll().store(0, &[5]).first(), Ok(6.0));
}

#[test]
fn an_assumption_needs_a_refusal_and_never_overrules_what_the_device_gave() {
    for (rate, given, once_refused) in [
        ("slow", 3, None),
        ("slow", 10, Some(50.0)),
        ("live", 10, None),
    ] {
        let mut fixture = Fixture::new(scaled(rate));
        assert_eq!(fixture.store(0, &[0]).first(), Ok(0.0));
        fixture.image.mark(1, Status::Failed);
        assert_eq!(fixture.poll().store(0, &[2]).first(), Ok(0.0));
        fixture.image.mark(1, Status::Unsupported);
        assert_eq!(fixture.first(), Ok(20.0));
        let known = fixture
            .poll()
            .store(9, &[given])
            .store(0, &[2])
            .store(9, &[given])
            .first();
        assert_eq!(known, Ok(f64::from(given * 2)));
        fixture.image.mark(1, Status::Unsupported);
        assert_eq!(
            fixture
                .poll()
                .store(0, &[5])
                .first()
                .ok()
                .filter(|&value| Ok(value) != known),
            once_refused
        );
    }
}

#[test]
fn a_slow_value_keeps_its_scale_and_does_not_outlive_a_flag() {
    let text = "[[block]]\nname = 'a'\ntable = 'holding'\nrate = 'slow'
        points = [{ name = 'v', address = 0, type = 'u16', factor = 'k', when = 'not lost' }]
        [[block]]\nname = 'b'\ntable = 'holding'
        points = [{ id = 'k', address = 9, type = 'u16' }, { id = 'lost', address = 10, type = 'u16' }]";
    let mut fixture = Fixture::new(compile(text).unwrap());
    assert_eq!(
        fixture.store(9, &[1, 0]).poll().store(0, &[3000]).first(),
        Ok(3000.0)
    );
    assert_eq!(fixture.poll().store(9, &[10, 0]).first(), Ok(3000.0));
    assert_eq!(
        fixture.poll().store(9, &[10, 1]).first(),
        Err(Quality::Absent)
    );
    assert_eq!(
        fixture.poll().store(9, &[10, 0]).first(),
        Err(Quality::Absent)
    );
    assert_eq!(fixture.poll().store(0, &[300]).first(), Ok(3000.0));
}

#[test]
fn zeros_around_an_impossible_reply_are_not_believed_and_others_are() {
    let text = "impossible = ['v == 0 and t == 0']\n[[block]]\nname = 'a'\ntable = 'holding'
        points = [{ name = 'v', address = 0, type = 'u16' }, { id = 't', address = 1, type = 'u16' },
        { alarm = 'hot', address = 5, bit = 0 }]
        [[block]]\nname = 'b'\ntable = 'holding'\nrate = 'slow'\npoints = [{ setting = 's', address = 9, type = 'u16' }]";
    let mut fixture = Fixture::new(compile(text).unwrap());
    assert_eq!(
        fixture
            .store(0, &[0, 300])
            .store(5, &[1])
            .store(9, &[7])
            .first(),
        Ok(0.0)
    );
    fixture.poll().store(0, &[53, 300]).first().unwrap();
    fixture.poll().store(5, &[0]);
    assert_eq!(
        [fixture.offer(0, &[0, 0]), fixture.offer(5, &[0])],
        [Err(Impossible); 2]
    );
    assert_eq!(
        (fixture.first(), fixture.readings[2].value()),
        (Ok(53.0), Some(1.0))
    );
    fixture.poll().store(0, &[54, 300]).store(5, &[0]);
    assert_eq!(
        [fixture.offer(9, &[0]), fixture.offer(9, &[0])],
        [Err(Impossible), Ok(())]
    );
    assert_eq!(
        (
            fixture.first(),
            fixture.readings[2].value(),
            fixture.readings[3].value()
        ),
        (Ok(54.0), Some(0.0), Some(0.0))
    );
}

fn detecting() -> Fixture {
    let text = "word_order = 'detect'\n[detect]\nintegers = ['a < 65536', 'b < 65536']\nfloats = ['abs(v - 230) < 50']
        [[block]]\nname = 'b'\ntable = 'holding'\npoints = [{ name = 'v', address = 0, type = 'f32' },
        { id = 'a', address = 2, type = 'u32' }, { id = 'b', address = 4, type = 'u32' }]";
    Fixture::new(compile(text).unwrap())
}

#[test]
fn long_values_wait_for_an_undisputed_word_order() {
    // 0x41400000 is 12, which fails the float test in either order.
    assert_eq!(
        detecting().store(0, &[0x4140, 0, 0, 7, 0, 0]).first(),
        Ok(12.0)
    );
    assert_eq!(
        detecting().store(0, &[0, 0x4140, 7, 0, 0, 0]).first(),
        Ok(12.0)
    );
    for integers in [[0, 0, 0, 0], [7, 0, 0, 7]] {
        let mut fixture = detecting();
        assert_eq!(
            fixture.store(0, &[0x4140, 0]).store(2, &integers).first(),
            Err(Quality::Unread)
        );
        assert!(
            fixture
                .image
                .order_trouble()
                .unwrap()
                .contains("word_order")
        );
    }
}

#[test]
fn floats_may_differ_from_integers_if_they_keep_saying_so() {
    let mut fixture = detecting();
    let polls = [(); 3].map(|()| fixture.store(0, &[0x4366, 0, 7, 0, 0, 0]).first());
    assert_eq!(
        polls,
        [Err(Quality::Unread), Err(Quality::Unread), Ok(230.0)]
    );
}
