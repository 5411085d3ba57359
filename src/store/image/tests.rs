use std::time::Duration;

use super::*;
use crate::map::Table;
use crate::map::tests::{compile, holding};

struct Rig {
    image: Image,
    readings: Vec<Reading>,
    now: Instant,
}

impl Rig {
    fn new(map: Map) -> Self {
        Self {
            readings: vec![Reading::default(); map.points.len()],
            image: Image::new(Arc::new(map), false),
            now: Instant::now(),
        }
    }

    fn store(&mut self, address: u16, registers: &[u16]) -> &mut Self {
        let data: Vec<u8> = registers.iter().flat_map(|register| register.to_be_bytes()).collect();
        let spans: Vec<_> = (0..self.image.map().spans.len()).collect();
        self.now += Duration::from_millis(1);
        let read = Read { table: Table::Holding, address, count: registers.len() as u16 };
        self.image.store(&spans, Protocol::Modbus, read, &data, self.now);
        self
    }

    /// The first point's value, or else its quality.
    fn first(&mut self) -> Result<f64, Quality> {
        self.image.decode(&mut self.readings);
        self.readings[0].value().ok_or(self.readings[0].quality)
    }
}

#[test]
fn a_value_needs_its_condition_both_before_and_after_it_was_read() {
    let map = holding(
        "{ name = 'v', address = 0, type = 'u16', when = 'not lost' }, { id = 'lost', address = 9, bit = 0 }",
    );
    let mut rig = Rig::new(map.unwrap());
    assert_eq!(rig.store(0, &[12]).first(), Err(Quality::Unread));
    assert_eq!(rig.store(9, &[0]).first(), Ok(12.0));
    assert_eq!(rig.store(0, &[0]).store(9, &[1]).first(), Err(Quality::Absent));
    assert_eq!(rig.store(0, &[0]).store(9, &[0]).first(), Err(Quality::Absent));
    assert_eq!(rig.store(0, &[13]).store(9, &[0]).first(), Ok(13.0));
    rig.image.mark(1, Status::Failed);
    assert_eq!(rig.first(), Err(Quality::Stale));
}

#[test]
fn an_assumption_is_used_only_once_the_device_will_not_tell_and_never_for_a_lost_live_value() {
    for (rate, once_lost) in [("slow", Ok(6.0)), ("live", Err(Quality::Stale))] {
        let map = compile(&format!(
            "[[block]]\nname = 'a'\ntable = 'holding'\npoints = [{{ name = 'v', address = 0, type = 'u16', factor = 'k' }}]
            [[block]]\nname = 'b'\ntable = 'holding'\nrate = '{rate}'
            points = [{{ id = 'k', address = 9, type = 'u16', assume = 10 }}]"
        ));
        let mut rig = Rig::new(map.unwrap());
        assert_eq!(rig.store(0, &[0]).first(), Ok(0.0));
        assert_eq!(rig.store(0, &[2]).first(), Err(Quality::Stale));
        rig.image.mark(1, Status::Unsupported);
        assert_eq!(rig.first(), Ok(20.0));
        assert_eq!(rig.store(9, &[3]).first(), Ok(6.0));
        rig.image.mark(1, Status::Failed);
        assert_eq!(rig.first(), once_lost);
    }
}

fn detecting() -> Rig {
    let text = "word_order = 'detect'\n[detect]\nintegers = ['a < 65536', 'b < 65536']\nfloats = ['abs(v - 230) < 50']
        [[block]]\nname = 'b'\ntable = 'holding'\npoints = [{ name = 'v', address = 0, type = 'f32' },
        { id = 'a', address = 2, type = 'u32' }, { id = 'b', address = 4, type = 'u32' }]";
    Rig::new(compile(text).unwrap())
}

#[test]
fn long_values_wait_for_an_undisputed_word_order() {
    // 0x41400000 is 12, which fails the float test in either order.
    assert_eq!(detecting().store(0, &[0x4140, 0, 0, 7, 0, 0]).first(), Ok(12.0));
    assert_eq!(detecting().store(0, &[0, 0x4140, 7, 0, 0, 0]).first(), Ok(12.0));
    for integers in [[0, 0, 0, 0], [7, 0, 0, 7]] {
        let mut rig = detecting();
        assert_eq!(rig.store(0, &[0x4140, 0]).store(2, &integers).first(), Err(Quality::Unread));
        assert!(rig.image.order_trouble().unwrap().contains("word_order"));
    }
}

#[test]
fn floats_may_differ_from_integers_if_they_keep_saying_so() {
    let mut rig = detecting();
    let polls = [(); 3].map(|()| rig.store(0, &[0x4366, 0, 7, 0, 0, 0]).first());
    assert_eq!(polls, [Err(Quality::Unread), Err(Quality::Unread), Ok(230.0)]);
}
