use super::*;
use crate::map::tests::holding;

const REQUEST: &str = "01 03 0000 0002";
const REPLY: &str = "01 03 04 0001 0002";

fn bench_with(settings: Settings) -> Bench {
    let points = "{ name = 'x', address = 0, type = 'u16', count = 2, index = 'n', missing = [0x8000], simulate = 'n' }";
    let units =
        [1, 2].map(|unit| device(holding(points).unwrap(), DeviceOptions::of_unit(unit), &[]));
    Bench::new(units.into(), settings)
}

fn bench(framing: ModbusFraming, fault: &str) -> Bench {
    bench_with(Settings {
        faults: Faults::always([fault.parse().unwrap()]),
        ..Settings::new(framing)
    })
}

fn timed(fault: &str) -> Vec<(Duration, Vec<u8>)> {
    let mut bench = bench(ModbusFraming::Rtu, fault);
    bench.send(&framed(REQUEST));
    bench.listen(ms(5000))
}

#[test]
fn each_fault_changes_the_reply_as_it_says() {
    let good = framed(REPLY);
    for (fault, expected) in [
        ("silent", vec![]),
        ("echo", [framed(REQUEST), good.clone()].concat()),
        ("padding", [&good[..], &[0; 3]].concat()),
        ("truncated", good[..4].to_vec()),
        ("corrupt-length", [&bytes("01 03 44"), &good[3..]].concat()),
        ("wrong-length=1", framed("01 03 02 7F00")),
        ("wrong-length", framed("01 03 06 7F00 0100 027F")),
        ("wrong-length=2", good.clone()),
        ("wrong-unit", framed("02 03 04 1514 1517")),
        ("busy", framed("01 83 06")),
        ("gateway", framed("01 83 0B")),
        ("refuse=1-5", framed("01 83 02")),
        ("refuse=2", good.clone()),
        ("no-value", framed("01 03 04 8000 8000")),
    ] {
        assert_eq!(
            bench(ModbusFraming::Rtu, fault).ask(&framed(REQUEST)),
            expected,
            "{fault}"
        );
    }
    assert_eq!(timed("junk=7")[0].1[7..], good);
    let flipped: u32 = timed("bad-crc")[0]
        .1
        .iter()
        .zip(&good)
        .map(|(a, b)| (a ^ b).count_ones())
        .sum();
    assert_eq!(flipped, 1);
    let swapped = bench(ModbusFraming::Tcp, "wrong-transaction")
        .ask(&bytes("0001 0000 0006 01 03 0000 0002"));
    assert_eq!(swapped, bytes("0100 0000 0007 01 03 04 0001 0002"));
}

#[test]
fn bytes_come_when_they_should() {
    assert_eq!(timed("late=1.5s"), [(ms(1500), framed(REPLY))]);
    assert_eq!(
        timed("late-padding"),
        [(ms(0), framed(REPLY)), (ms(20), vec![0; 3])]
    );
    let (times, pieces): (Vec<_>, Vec<_>) = timed("fragments=50ms").into_iter().unzip();
    assert_eq!(
        (&times[..2], pieces.concat()),
        (&[ms(0), ms(50)][..], framed(REPLY))
    );

    let line = crate::config::Line {
        baud: 10_000,
        ..crate::config::Line::DEFAULT
    };
    let mut paced = bench_with(Settings {
        line,
        pace: true,
        turnaround: ms(5),
        ..Settings::new(ModbusFraming::Rtu)
    });
    paced.send(&framed(REQUEST));
    let times: Vec<_> = paced
        .listen(ms(100))
        .into_iter()
        .map(|(at, _)| at)
        .collect();
    assert_eq!(
        times,
        (14..=22).map(ms).collect::<Vec<_>>(),
        "8 bytes, the turnaround, and 9 bytes"
    );
}

#[test]
fn faults_keep_to_their_schedule_and_units() {
    let faults = Faults {
        every: 2,
        after: ms(2000),
        lasting: Some(ms(4000)),
        units: vec![1],
        ..Faults::always([Fault::Silent])
    };
    let mut bench = bench_with(Settings {
        faults,
        ..Settings::new(ModbusFraming::Rtu)
    });
    let mut answered = || {
        let first = !bench.ask(&framed(REQUEST)).is_empty();
        assert!(!bench.ask(&framed("02 03 0000 0002")).is_empty());
        u8::from(first)
    };
    assert_eq!([(); 8].map(|()| answered()), [1, 1, 1, 0, 1, 0, 1, 1]);
}

#[test]
fn a_request_at_the_wrong_time_is_lost() {
    let mut deaf = bench(ModbusFraming::Rtu, "deaf");
    assert_eq!(
        [(); 3].map(|()| deaf.ask(&framed(REQUEST)).len()),
        [0, 0, 9]
    );

    let mut hurried = bench(ModbusFraming::Rtu, "needs-gap");
    let after = [99, 1, 100].map(|pause| {
        hurried.send(&framed(REQUEST));
        hurried.hear(ms(pause)).len()
    });
    assert_eq!(after, [9, 0, 9]);

    let mut gateway = bench(ModbusFraming::Rtu, "overlap");
    gateway.bus.settings.turnaround = ms(200);
    assert_eq!(
        gateway.ask(&framed(REQUEST).repeat(2)),
        [framed(REPLY), framed("01 83 0B")].concat()
    );
}

#[test]
fn connections_are_closed_or_left_for_dead() {
    let mut idle = bench(ModbusFraming::Rtu, "idle-reset");
    assert_eq!([(); 3].map(|()| idle.ask(&framed(REQUEST)).len()), [9; 3]);
    assert_eq!(idle.connection.ending, None);
    idle.listen(ms(501));
    assert_eq!(idle.connection.ending, Some(Ending::Reset));

    let mut dying = bench(ModbusFraming::Rtu, "half-dead");
    dying.bus.settings.faults.lasting = Some(ms(100));
    assert_eq!([(); 2].map(|()| dying.ask(&framed(REQUEST)).len()), [0, 0]);
    dying.connection = dying.bus.connect(dying.now);
    assert_eq!(dying.ask(&framed(REQUEST)), framed(REPLY));
}

#[test]
fn an_ea_device_can_send_an_error_unasked() {
    let settings = Settings {
        faults: Faults::always([Fault::UnaskedError]),
        ..Settings::new(ModbusFraming::Rtu)
    };
    let heard = Bench::new(vec![stock("ea-bci-800r", 1, &[])], settings).ask(&bytes("7100130084"));
    assert_eq!(heard, bytes("8101130005009a c001ff0101c1"));
}

#[test]
fn a_wrong_fault_says_what_is_wrong() {
    for (text, expected) in [
        ("bad_crc", "`bad-crc`"),
        ("late=5", "no unit"),
        ("echo=1", "no value"),
        ("refuse", "range"),
        ("junk=0", "from 1"),
    ] {
        assert!(
            text.parse::<Fault>().unwrap_err().contains(expected),
            "{text}"
        );
    }
}

#[test]
fn the_manual_lists_every_fault() {
    let manual = include_str!("../../../docs/simulator.md");
    for usage in fault_help()
        .lines()
        .filter_map(|line| line.split_whitespace().next())
    {
        assert!(manual.contains(&format!("`{usage}`")), "{usage}");
    }
}
