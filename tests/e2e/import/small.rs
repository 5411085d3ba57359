//! The made-up tables, each with one kind of fault, against what their `EXPECTED.md` asks.

use super::*;

/// A point as its table, its address and then its keys, without its name and description.
fn points(imported: &Output) -> Vec<String> {
    assert_eq!(imported.code, Some(0), "{imported:?}");
    let map: Value = toml::from_str(&imported.stdout).unwrap();
    let keys = [
        "address",
        "type",
        "length",
        "byte",
        "bit",
        "scale",
        "offset",
        "unit",
        "factor",
        "word_order",
        "count",
    ];
    let mut points = Vec::new();
    for block in map["block"].as_array().unwrap() {
        for point in block["points"].as_array().unwrap() {
            let values = keys
                .iter()
                .filter_map(|key| point.get(key))
                .map(Value::to_string);
            let table = (block["table"] != "holding").then(|| block["table"].to_string());
            points.push(
                table
                    .into_iter()
                    .chain(values)
                    .collect::<Vec<_>>()
                    .join(" ")
                    .replace('"', ""),
            );
        }
    }
    points
}

fn import_numbered(number: u32, flags: &str) -> Output {
    let files = fs::read_dir(shared("tables/small")).unwrap();
    let mut names = files.map(|file| file.unwrap().file_name().into_string().unwrap());
    let name = names
        .find(|name| name.starts_with(&format!("{number:02}-")))
        .unwrap();
    import_shared(
        &format!("tables/small/{name}"),
        &flags.split_whitespace().collect::<Vec<_>>(),
    )
}

#[test]
#[ignore = "needs ../shared"]
fn each_small_table_gives_the_expected_points() {
    #[rustfmt::skip]
    let cases = [
        (1, "", "10 u16 0.01 V; 11 i16 0.1 A; 12 u16 0.1 %; 13 u16 100 s"),
        (2, "", "20 string 6; 26 string 4; 30 u16"),
        (3, "", "0 u32 0.1 W high-first; 2 u32 0.1 kWh low-first"),
        (4, "", "0 u16 V pow10(dc_voltage_sf); 1 i16; 2 i16 A pow10(dc_current_sf); 3 i16"),
        (5, "--base 40000", "40000 u16 V pow10(volts_sf); 40001 i16 A pow10(amps_sf); 40002 u16; 40003 i16; 40004 i16"),
        (6, "", "100 u16 0.01 V"),
        (7, "", "16 u16 0.1 V; 17 u16 0.1 -3000 A; 18 u16 -40 °C"),
        (8, "", "16 u16 10 mV; 17 i16 10 mA"),
        (9, "", "512 u16 0.01 V; 513 u16 %"),
        (9, "--column address=Register", "512 u16 0.01 V; 513 u16 %"),
        (10, "", "input 256 u16 0.01 V; input 257 i16 0.01 A"),
        (11, "", "coil 512 bool; coil 513 bool; coil 514 bool"),
        (12, "", "0 f32 V low-first; 2 f32 A low-first; 4 f32 kW low-first"),
        (13, "", "0 u16 0.1 V; 1 i32 W low-first; 3 f32 % low-first"),
        (14, "", "40 u16 0.01 V; 41 u32 0.1 kWh low-first; 43 u32 0.1 kWh"),
        (15, "", "5 u8 %; 5 u8 high %; 6 bool 12; 7 u16 0.1 V"),
        (16, "", "0 i16 10 mA; 1 u16 10 mV; 2 u16 %"),
        (17, "", "0 u16 0.1; 1 i16 0.1; 2 u16 -40"),
        (18, "", "0 u16 V DC; 1 i16 A; 2 u16 V; 3 i16 °C; 4 u16 0.001"),
        (19, "--column address=3 --column name=1 --column type=4 --column divisor=5", "10 u16 0.01 V; 11 u16; 12 u16; 13 i16 0.1 A"),
        (20, "--type u16", "0 i16 0.01 A; 1 u16 0.01 V; 2 u8 %"),
        (21, "--vocabulary", "0 u16 10 mV; 1 i16 10 mA; 2 u16 0.1 %; 3 u16 mV 2"),
        (22, "", "0 u16 0.01 V; 1 i16 0.1 A; 2 u16 %"),
        (22, "--column address=1 --column name=2", "0 u16 0.01 V; 1 i16 0.1 A; 2 u16 %"),
        (23, "--column address=1 --column name=2 --column unit=4", "0 u16 0.01 V; 1 u16 %; 2 u16 0.001"),
    ];
    for (number, flags, expected) in cases {
        assert_eq!(
            points(&import_numbered(number, flags)).join("; "),
            expected,
            "{number} {flags}"
        );
    }
}

#[test]
#[ignore = "needs ../shared"]
fn the_small_tables_give_the_expected_names() {
    for (number, flags, expected) in [
        (14, "", "pack_voltage energy_in energy_out"),
        (16, "", "current pack_voltage level"),
        (
            21,
            "",
            "pack_voltage battery_current soc cell1_voltage cell2_voltage",
        ),
        (
            21,
            "--vocabulary",
            "voltage current state_of_charge cell_voltage",
        ),
    ] {
        let map = import_numbered(number, flags).stdout;
        let names = map
            .lines()
            .filter_map(|line| line.strip_prefix("  { name = \"")?.split('"').next());
        assert_eq!(names.collect::<Vec<_>>().join(" "), expected);
    }
}
