use super::*;

fn named(rows: &str) -> Imported {
    let numbered: String = rows
        .lines()
        .zip(0..)
        .map(|(row, address)| format!("{address};{row}\n"))
        .collect();
    let options = Options {
        vocabulary: true,
        ..Options::default()
    };
    run(format!("Address;Name;Type;Unit;Note\n{numbered}"), &options)
}

/// Each series' name and labels, as the compiled map has them.
fn names(rows: &str) -> String {
    let map = Map::compile(
        &Source::new("map", named(rows).map),
        &map::Options::default(),
    )
    .unwrap();
    let name = |(_, series): (_, &map::Series)| {
        let labels = series.labels.iter().map(|(_, value)| format!(":{value}"));
        series.name.to_string() + &labels.collect::<String>()
    };
    map.series().map(name).collect::<Vec<_>>().join(" ")
}

#[test]
fn clear_rows_get_the_vocabularys_names() {
    let rows = "Total voltage;u16;10mV\nBatteriestrom;i16;0.1A\nSOC;u16;%\nState of health;u16;%\n剩余容量;u16;Ah\n\
                Full charge capacity;u16;Ah\nDesign capacity;u16;Ah\nCycle count;u16\nMaxCellVolt;u16;mV\n\
                MOS temperature;i16;°C\nCell temp 1;i16;°C\nCell temp 2;i16;°C";
    assert_eq!(
        names(rows),
        "voltage current state_of_charge state_of_health capacity_remaining capacity_full setting:rated_capacity \
         cycles cell_voltage_max temperature:mosfet temperature:probe1 temperature:probe2"
    );
    assert!(named(rows).map.contains("description = \"Total voltage\""));
}

#[test]
fn doubtful_rows_and_rivals_keep_their_own_names() {
    for (rows, expected) in [
        (
            "Pack voltage;u16;V\nBattery voltage;u16;V",
            "pack_voltage battery_voltage",
        ),
        ("Battery current;u16;A", "battery_current"),
        ("Battery voltage;u16;", "battery_voltage"),
        (
            "Starter battery voltage;u16;V\nBattery charge current;i16;A",
            "starter_battery_voltage battery_charge_current",
        ),
        ("Total current;i16;A", "total_current"),
        ("SOC;u16;%\nVolt;u16;V;of the grid", "state_of_charge volt"),
        ("Cell 1;u16;mV\nCell 3;u16;mV", "cell_1 cell_3"),
        (
            "Battery voltage;u16;V;alarm threshold\nCell number;u16",
            "battery_voltage cell_number",
        ),
        (
            "Battery temperature [1];i16;°C\nPack 2 cell 1;u16;mV",
            "battery_temperature_1 pack_2_cell_1",
        ),
        ("Cell 1;u16;mV\nCell 2;u16;10mV", "cell_1 cell_2"),
    ] {
        assert_eq!(names(rows), expected);
    }
}

#[test]
fn a_run_of_cells_is_one_point_that_follows_the_count() {
    let rows =
        "Vcell0;u16;mV\nCell temp 0;i16;°C\nVcell1;u16;mV\nCell temp 1;i16;°C\nNumber of cells;u16";
    assert_eq!(
        points_of(&named(rows)),
        [
            "holding cell_voltage 0 u16 unit=mV count=2 index=cell stride=2 when=cell_count == 0 or cell <= cell_count",
            "holding cell_temperature 1 i16 unit=°C count=2 index=cell stride=2"
        ]
    );
    assert_eq!(
        named(rows).notes.last().unwrap(),
        "rows imported: 5, left out: 0"
    );
    assert!(
        named("Cell 1;u16;mV\nCell 2;u16;mV")
            .map
            .contains("}, # row 2; lower `count`")
    );
}

#[test]
fn positive_is_charging_or_the_map_says_that_it_may_not_be() {
    let current = |note: &str| named(&format!("Pack current;u16;0.1A;offset 30000, {note}"));
    for (note, scaling, is_doubted) in [
        ("positive when charging", "scale=0.1 offset=-3000", false),
        ("positive when discharging", "scale=-0.1 offset=3000", false),
        ("filtered", "scale=0.1 offset=-3000", true),
    ] {
        let imported = current(note);
        assert_eq!(
            points_of(&imported),
            [format!("holding current 0 u16 {scaling} unit=A")]
        );
        assert_eq!(
            imported
                .map
                .contains("# row 2; the table does not say whether positive"),
            is_doubted
        );
        assert_eq!(
            imported
                .notes
                .concat()
                .contains("while the battery charges"),
            is_doubted
        );
    }
}

#[test]
fn without_the_flag_the_summary_offers_it() {
    let text = "Address,Name,Type,Unit\n0,Pack voltage,u16,V\n";
    assert_eq!(points(text), ["holding pack_voltage 0 u16 unit=V"]);
    assert!(notes(text).contains("--vocabulary looks for them, and finds 1"));
}

#[test]
fn the_heading_above_a_row_says_whose_it_is() {
    let options = Options {
        vocabulary: true,
        ..Options::default()
    };
    let text = "Address,Name,Type,Unit\n0-3,Cell voltage 1~4,u16,mV\n4,Battery power,i16,W\nGrid\n5,Total \
        voltage,u16,V\nSettings\n6,Max cell voltage,u16,mV\n";
    let points = points_of(&run(text, &options));
    let names: Vec<&str> = points
        .iter()
        .map(|point| point.split(' ').nth(1).unwrap())
        .collect();
    assert_eq!(
        names,
        ["cell_voltage", "power", "total_voltage", "max_cell_voltage"]
    );
}
