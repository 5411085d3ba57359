use super::*;
use crate::codec::{Order, decode_text};
use crate::map::tests::holding;

/// Each point's name and value as a client would decode them, before `when` and `factor`.
fn decoded(map: Map, fixed: &[&str]) -> impl Fn(&str) -> Vec<Option<f64>> {
    let (map, image) = image(map, fixed);
    move |name| {
        let named = map
            .series()
            .filter(|(_, series)| series.setting().unwrap_or(&series.name) == name);
        named
            .map(|(index, _)| map.points[index].decode(&image, Order::BIG))
            .collect()
    }
}

fn image(map: Map, fixed: &[&str]) -> (Arc<Map>, Vec<u8>) {
    let map = Arc::new(map);
    let mut memory = BatteryMemory::new(ValueSources::new(map.clone()), DeviceOptions::of_unit(1));
    for fixed_value in fixed.iter() {
        memory.fix(&fixed_value.parse().unwrap()).unwrap();
    }
    let image = map
        .spans
        .iter()
        .flat_map(|span| memory.read(span.read, Style::default(), ms(0)).unwrap())
        .collect();
    (map, image)
}

#[test]
fn a_map_that_says_nothing_of_the_simulator_gets_sensible_values() {
    let points = "
        { name = 'voltage', address = 0, type = 'u16', scale = 0.01, unit = 'V' },
        { name = 'cell_voltage', address = 1, type = 'u16', unit = 'mV', count = 4, index = 'cell', when = 'bit(fitted, cell - 1) and not errors' },
        { name = 'fitted', address = 5, type = 'u16' },
        { name = 'errors', address = 6, type = 'u16' },
        { setting = 'cell_overvoltage_protection', address = 7, type = 'u16', unit = 'mV' },
        { name = 'mains', address = 8, type = 'u8', unit = 'W', missing = [255] },
        { name = 'mode', address = 9, type = 'u16', states = { running = 4, stopped = 5 } },
        { alarm = 'fan', severity = 'fault', address = 10, bit = 0 },
        { alarm = 'door', severity = 'fault', address = 11, type = 'u16', equals = 0 },
        { name = 'level', address = 12, type = 'i16', valid = [-60, -20] },
        { name = 'model', address = 13, type = 'string', length = 8 },";
    let value = decoded(holding(points).unwrap(), &[]);
    let first = |name| value(name)[0].unwrap();
    assert!((first("voltage") - value("cell_voltage").iter().flatten().sum::<f64>()).abs() < 0.01);
    assert!(
        (3.2..3.5).contains(&first("cell_voltage")) && first("cell_overvoltage_protection") > 3.5
    );
    assert_eq!(
        (first("fitted") as u16 & 15, first("errors")),
        (15, 0.0),
        "the conditions hold"
    );
    assert!(first("mains") > 0.0 && first("level") == -40.0);
    assert_eq!(
        [value("mode"), value("alarm")],
        [[Some(1.0), Some(0.0)], [Some(0.0), Some(0.0)]]
    );
    let (map, image) = image(holding(points).unwrap(), &[]);
    assert_eq!(
        decode_text(map.points.last().unwrap().bytes(&image), Default::default()),
        "SIMULATED"
    );
}

#[test]
fn what_follows_from_a_pinned_value_follows() {
    let value = decoded(
        built_in("seplos-v3"),
        &["battery_cell_voltage_volts{cell=\"3\"}=3.7", "current=-5"],
    );
    assert_eq!(
        [
            value("cell_voltage")[2],
            value("reported_cell_voltage_max")[0]
        ],
        [Some(3.7); 2]
    );
    assert_eq!(value("state")[..2], [Some(1.0), Some(0.0)], "discharging");
    assert_eq!(value("remaining_capacity"), value("capacity_remaining"));
    assert_eq!(
        decoded(built_in("seplos-v3"), &["cell_voltage{cell=1}=missing"])("cell_voltage")[0],
        None
    );
    let coarse = decoded(built_in("seplos-v3"), &["model=BMS16S300A", "current=-250"]);
    assert_eq!(
        coarse("current"),
        [Some(-25.0)],
        "this model counts tenths of an ampere"
    );
}

#[test]
fn a_wrong_pin_says_what_is_wrong() {
    let mut memory = BatteryMemory::new(
        ValueSources::new(Arc::new(built_in("seplos-v3"))),
        DeviceOptions::default(),
    );
    for (fixed_value, expected) in [
        ("voltage", "NAME=VALUE"),
        ("alarm{alarm=1", "NAME=VALUE"),
        ("voltge=1", "`voltage`"),
        ("alarm{alarm=cell_overvoltag}=1", "`cell_overvoltage`"),
        ("voltage{cell=1}=1", "no label `cell`"),
        ("voltage=nan", "not a value"),
        ("voltage=missing", "no way to say"),
    ] {
        let error = fixed_value
            .parse()
            .and_then(|fixed_value| memory.fix(&fixed_value))
            .unwrap_err();
        assert!(error.contains(expected), "{fixed_value}: {error}");
    }
}

#[test]
fn expressions_that_name_each_other_end() {
    let points = "{ name = 'a', address = 0, type = 'u16', simulate = 'b + b' },
        { name = 'b', address = 1, type = 'u16', simulate = 'a or a', factor = 'b' }";
    assert_eq!(decoded(holding(points).unwrap(), &[])("a"), [Some(0.0)]);
}
