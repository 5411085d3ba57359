//! The rows' remarks, and the prose around a table.

use super::*;

/// A table whose third row has these cells.
fn with_row(cells: &str) -> String {
    format!("Address;Name;Type;Scale;Unit;Range;Remark\n1;first;u16;0.1;V;;\n9;a;{cells}\n")
}

#[test]
fn a_remark_gives_what_the_columns_lack() {
    for (cells, point) in [
        (
            "u16;;;;0.1A, 30000 offset",
            "u16 scale=0.1 offset=-3000 unit=A",
        ),
        ("u16;;1°C, offset 40;;", "u16 offset=-40 unit=°C"),
        (
            "u16;;;;(raw - 500) / 10 → °C",
            "u16 scale=0.1 offset=-50 unit=°C",
        ),
        ("u16;;V;;e.g. 5320 = 53.2 V", "u16 scale=0.01 unit=V"),
        ("u16;;V;;in 10 mV", "u16 scale=0.01 unit=V"),
        ("i16;;°C;;temperature x10", "i16 scale=0.1 unit=°C"),
        ("u16;1;mV;2.5-3.65 V;", "u16 unit=mV"),
        ("u16;0.001;V;;1 mV", "u16 scale=0.001 unit=V"),
        (
            "u16;0.001;V;;0xFFFF = not fitted",
            "u16 scale=0.001 unit=V missing=[0xFFFF]",
        ),
        ("u16;x * 0.5 - 40;°C;;", "u16 scale=0.5 offset=-40 unit=°C"),
        ("u16;0.001;C;;charge rate", "u16 scale=0.001"),
        ("u16;0.1;K;;temperature difference", "u16 scale=0.1 unit=°C"),
        (
            "u32;1;Wh;;low word first",
            "u32 unit=Wh word_order=low-first",
        ),
    ] {
        assert_eq!(
            points(with_row(cells))[1],
            format!("holding a 9 {point}"),
            "{cells}"
        );
    }
}

#[test]
fn a_row_is_left_out_if_anything_in_it_could_change_its_number() {
    for (cells, cause) in [
        ("u16;0.1/0.01;A;;", "two scales"),
        ("u16;;A;;", "no scale"),
        ("u16;n/a;A;;", "no scale"),
        ("u16;x >> 8;A;;", "nor a formula"),
        ("u16;;W;;x10", "multiply or divide"),
        ("u16;;;;0.1 V or 0.01 Hz", "two units"),
        ("u16;0.1;°C;;offset 40", "raw steps or whole units"),
        ("u16;0.1;A;;with a sign bit", "sign bit"),
        ("u16;1;%;;bit 7: worn out", "single bits"),
        ("u16;1;;;BCD", "BCD"),
        (
            "u16;1;°C;;high byte: case, low byte: cells",
            "high or a low byte",
        ),
        ("u32;1;Wh;;little-endian", "--word-order"),
        ("SM_WORD;0.1;A;;", "not a type"),
    ] {
        assert_left_out(&with_row(cells), 3, cause);
    }
}

#[test]
fn a_row_that_contradicts_itself_is_left_out() {
    for (cells, cause) in [
        ("u16;0.1;A;-100 to 100;", "range does not fit"),
        ("u16;0.01;V;0 to 6553.5;", "range does not fit"),
        ("u16;0.1;V;0 to 655.35;", "finer than its scale"),
        ("u16;1;%;0-1000;", "past 100 %"),
        ("u16;0.1;V;;5320 = 53.2 V", "by its example"),
        ("u16;0.1;V;;unit: 0.01 V", "another scale"),
        ("u16;0.1;A;;negative while discharging", "unsigned"),
        ("u16;1;Wh;;32-bit", "32 bits"),
    ] {
        assert_left_out(&with_row(cells), 3, cause);
    }
}

#[test]
fn talk_of_negative_values_outweighs_the_default_type() {
    let options = Options {
        kind: "u16".parse().ok(),
        ..Options::default()
    };
    let imported = run(
        "Address,Name,Note\n0,a,negative when empty\n1,b,\n",
        &options,
    );
    assert_eq!(points_of(&imported), ["holding a 0 i16", "holding b 1 u16"]);
    assert!(
        imported
            .notes
            .concat()
            .contains("row 2: no sign is stated, but a remark")
    );
}

#[test]
fn prose_outside_the_table_counts() {
    let table = "Address,Name,Type,Unit\n1,a,u32,Wh\n3,b,u16,V\n4,c,u16,\n";
    let with = |prose: &str| format!("{prose}\n{table}");
    assert!(
        run(
            with("Long values have the low word first"),
            &Options::default()
        )
        .map
        .contains("word_order = \"low-first\"")
    );
    assert_left_out(&with("Long values are little-endian"), 3, "--word-order");
    assert_eq!(points(with("The CRC is sent low byte first")).len(), 3);
    assert_left_out(&with("Voltages are multiplied by 10"), 4, "row 1 says");
    assert_stops(
        with("Register numbers are 1-based"),
        &["row 1", "--count-from 1"],
    );
}
