//! Real tables against their model-labelled rows.

use super::*;

/// The point at a row's table and address.
fn point_of<'m>(row: &Value, map: &'m Value) -> Option<&'m Value> {
    let blocks = map["block"].as_array().unwrap().iter();
    let mut points = blocks
        .filter(|block| block["table"] == row["table"])
        .flat_map(|block| block["points"].as_array().unwrap());
    points.find(|point| point["address"] == row["address"])
}

/// The keys in which a point is not as labelled.
fn differences(row: &Value, point: &Value, map: &Value) -> Vec<&'static str> {
    let number = |of: &Value, key: &str, default: f64| of[key].as_f64().unwrap_or(default);
    let unit = |of: &Value| {
        let written = of["unit"].as_str().unwrap_or("").to_lowercase();
        let usual = [
            ("v dc", "v"),
            ("degrees celsius", "°c"),
            ("c", "°c"),
            ("seconds", "s"),
        ];
        let usual = usual.iter().find(|(other, _)| *other == written);
        usual.map_or(written.clone(), |(_, usual)| usual.to_string())
    };
    let order = point["word_order"].as_str().or(map["word_order"].as_str());
    let is_long = row["type"].as_str().unwrap().ends_with("32");
    let factor = row["scale_register"]
        .as_str()
        .map(|name| format!("pow10({})", name.replace('_', "").to_lowercase()));
    [
        ("type", point["type"] == row["type"]),
        ("unit", unit(point) == unit(row)),
        (
            "scale",
            number(point, "scale", 1.0) == number(row, "scale", 1.0),
        ),
        (
            "offset",
            number(point, "offset", 0.0) == number(row, "offset", 0.0),
        ),
        ("length", point["length"] == row["length"]),
        ("count", point["count"] == row["count"]),
        ("bit", point["bit"].is_null() && point["byte"].is_null()),
        (
            "factor",
            point["factor"]
                .as_str()
                .map(|factor| factor.replace('_', ""))
                == factor,
        ),
        (
            "word_order",
            !is_long || order == row["word_order"].as_str().or(Some("high-first")),
        ),
    ]
    .into_iter()
    .filter_map(|(key, agrees)| (!agrees).then_some(key))
    .collect()
}

#[test]
#[ignore = "needs ../shared"]
fn every_labelled_row_of_the_real_tables_is_right() {
    let labels: Value =
        serde_json::from_slice(&fs::read(shared("tables/real/rows.json")).unwrap()).unwrap();
    let mut rows_checked = 0;
    for table in labels["tables"].as_array().unwrap() {
        let flags: Vec<&str> = (table["flags"].as_array().unwrap().iter())
            .map(|flag| flag.as_str().unwrap())
            .collect();
        let imported = import_shared(
            &format!("tables/real/{}", table["file"].as_str().unwrap()),
            &flags,
        );
        assert_eq!(imported.code, Some(0), "{imported:?}");
        let map: Value = toml::from_str(&imported.stdout).unwrap();
        for row in table["rows"].as_array().unwrap() {
            let point = point_of(row, &map).unwrap_or_else(|| panic!("{row} is left out"));
            assert_eq!(differences(row, point, &map), [""; 0], "{row}\n{point}");
            rows_checked += 1;
        }
    }
    assert!(rows_checked > 50);
}

#[test]
#[ignore = "needs ../shared"]
fn victrons_scale_factors_divide_with_no_flag() {
    let map = import_shared("tables/real/victron.xlsx", &[]).stdout;
    for point in [
        r#"address = 259, type = "u16", scale = 0.01, unit = "V DC""#,
        r#"address = 303, type = "u16", scale = 100, unit = "seconds""#,
    ] {
        assert!(map.contains(point), "{point}");
    }
}

#[test]
#[ignore = "needs ../shared"]
fn dalys_table_with_the_vocabulary_reads_the_makers_own_examples() {
    let imported = import_shared(
        "tables/real/daly1.xlsx",
        &["--sheet", "Registers", "--vocabulary"],
    );
    let mut registers = [0; 0x100];

    registers[0x28..0x2B].copy_from_slice(&[350, 30_080, 800]);
    let readings = readings(&imported, Memory::default().with(3, 0, registers));
    // The table calls its 8 A a discharge.
    assert_reads(
        &readings,
        &[
            ("voltage", 35.0),
            ("current", -8.0),
            ("state_of_charge", 0.8),
        ],
    );
}
