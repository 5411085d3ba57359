use super::*;

fn is_intact(frame: &[u8]) -> bool {
    Framing::RTU.frame(0, frame[0], Message::Pdu(&frame[1..frame.len() - 2])) == frame
}
use crate::config::Line;

fn bank(name: &str, baud: u32, units: [u8; 2]) -> Bench {
    let settings = Settings {
        bank: true,
        line: Line {
            baud,
            ..Line::DEFAULT
        },
        ..Settings::new(ModbusFraming::Rtu)
    };
    Bench::new(units.map(|unit| stock(name, unit, &[])).into(), settings)
}

/// Cuts frames of these lengths off the front, each starting as stated.
fn expect<'a>(mut heard: &'a [u8], frames: &[(&str, usize)]) -> (Vec<&'a [u8]>, &'a [u8]) {
    let cut = |&(start, length): &(&str, usize)| {
        let frame = heard.split_off(..length).unwrap();
        assert!(frame.starts_with(&bytes(start)), "{start}");
        frame
    };
    (frames.iter().map(cut).collect(), heard)
}

const SEPLOS_CYCLE: [(&str, usize); 9] = [
    ("02 04 10 00 00 12 74 F4", 8),
    ("02 04 24", 41),
    ("02 04 11 00 00 1A 74 CE", 8),
    ("02 04 34", 57),
    ("02 01 12 00 00 90 39 2D", 8),
    ("02 01 12", 23),
    ("01 04 24", 41),
    ("01 04 34", 57),
    ("01 01 12", 23),
];

#[test]
fn a_seplos_bank_repeats_the_recorded_cycle_every_200_ms() {
    let mut bench = bank("seplos-v3", 19_200, [1, 2]);
    for _ in 0..20 {
        let heard = bench.hear(ms(200));
        let (frames, rest) = expect(&heard, &SEPLOS_CYCLE);
        assert!(frames.into_iter().all(is_intact) && rest.is_empty());
    }
}

#[test]
fn a_second_master_corrupts_the_bank_and_gets_no_answer() {
    let mut bench = bank("seplos-v3", 19_200, [1, 2]);
    let mut heard = bench.hear(ms(20));
    bench.send(&framed("02 04 1301 0001"));
    heard.extend(bench.hear(ms(180)));
    let (frames, rest) = expect(&heard, &SEPLOS_CYCLE);
    let damaged: Vec<_> = (0..9).filter(|&frame| !is_intact(frames[frame])).collect();
    assert_eq!((damaged, rest.len()), (vec![1], 0));
}

#[test]
fn a_jk_master_sends_its_own_frames_and_then_asks_every_unit() {
    let mut bench = bank("jk-bms", 115_200, [0, 1]);
    let heard = bench.hear(ms(300));
    let cycle = [
        ("55 AA EB 90 02", 300),
        ("00 10 16 20 00 01 05 9A", 8),
        ("55 AA EB 90 01", 300),
        ("00 10 16 1E 00 01 64 56", 8),
        ("01 10 16 20 00 01 02 00 00 D6 F1", 11),
        ("55 AA EB 90 02", 300),
        ("01 10 16 20 00 01 04 4B", 8),
        ("01 10 16 1E 00 01 02 00 00 D2 2F", 11),
        ("55 AA EB 90 01", 300),
        ("01 10 16 1E 00 01 65 87", 8),
        ("02 10 16 20", 11),
    ];
    let (frames, rest) = expect(&heard, &cycle);
    assert_eq!(
        (frames[2][270], frames[8][270], rest.len()),
        (0, 1, 0),
        "a settings frame names its unit"
    );

    // While the master waits for a missing pack, the line is free.
    for (request, reply) in [
        ("00 03 1240 0002", vec![]),
        ("01 03 1240 0002", framed("01 03 04 0000 FFFF")),
    ] {
        bench.send(&framed(request));
        assert_eq!(bench.hear(ms(20)), reply);
    }
}
