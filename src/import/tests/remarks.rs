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
        (
            "u16;0.1;K;;°C = raw × 0.1 − 273.15",
            "u16 scale=0.1 offset=-273.15 unit=°C",
        ),
        ("u16;;;;one per cell, mV", "u16 unit=mV"),
        ("u32;1;Ah;;Lo-Hi", "u32 unit=Ah word_order=low-first"),
        ("u16;0.001;C;;charge rate", "u16 scale=0.001"),
        ("u16;0.1;K;;temperature difference", "u16 scale=0.1 unit=°C"),
        ("u32;1;Wh;;低16位在前", "u32 unit=Wh word_order=low-first"),
        (
            "u32;1;Wh;;Low 16 bits first",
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
        ("u16;1;;;year, offset 2000", "added or taken off"),
        ("u16;;A;;scale 0.01 (V1) vs 0.004 (V3)", "another scale"),
        ("u16;1;°C;;value+40", "could be an offset"),
        ("u16;1;°C;;starts from -40", "could be an offset"),
        ("u16;1;°C;;Q8.8", "fixed point"),
        ("u32;1;Ah;;reversed", "order of its words"),
        ("u32;1;Ah;;Reg 9: low, reg 10: high", "order of its words"),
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
        ("u16;1;%;0-1000;", "far past 100"),
        ("u16;0.1;V;;5320 = 53.2 V", "by its example"),
        ("u16;0.1;V;;unit: 0.01 V", "another scale"),
        ("u16;0.1;A;;negative while discharging", "unsigned"),
        ("u16;1;Wh;;32-bit", "32 bits"),
        (
            "u16;1;;0-200;Representing -40-160°C",
            "no sign and no offset",
        ),
        ("u16;1;°C;;0 = -40°C", "by its example"),
        ("u16;0.1;A;;32768 is zero", "by its example"),
        ("u16;0.1;°C;;Kelvin", "another unit"),
        ("i16;1;°C;-400~1250;", "far past 100"),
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
    for harmless in ["The CRC is sent low byte first", "Connect to 192.168.0.10"] {
        assert_eq!(points(with(harmless)).len(), 3);
    }
    assert_left_out(&with("Voltages are multiplied by 10"), 4, "row 1 says");
    assert_left_out(
        &with("The high word is stored in the second register"),
        3,
        "--word-order",
    );
    for (prose, flag) in [
        ("Register numbers are 1-based", "--count-from 1"),
        ("PDU address = register - 1", "--count-from 1"),
        (
            "All of the registers below count from the base address 0x1000",
            "--base 4096",
        ),
    ] {
        assert_stops(with(prose), &["row 1", flag]);
    }
    assert_stops(
        "Register (1-based),Name\n1,a\n",
        &["row 1", "--count-from 1"],
    );
    assert_stops(
        "Addresses are in hexadecimal.\nAddress,Name\n3100,a\n",
        &["row 1", "--addresses hex"],
    );
}

#[test]
fn an_offset_that_is_not_in_the_rows_own_line_is_not_lost() {
    let table = |rest: &str| {
        format!("Address,Name,Type,Unit,Remark\n0,Mode,u16,,\n1,Probe 1,u16,°C,offset 40\n{rest}\n")
    };
    for rest in [
        "2,Case,u16,°C,Same as above",
        "2,Probe 2,u16,°C,",
        "2,Probe 2,u16,°C,\n3,Probe 3,u16,°C,",
        "2,Case,u16,°C,in the lid\n,,,,offset 40",
    ] {
        assert!(
            points(table(rest))
                .last()
                .unwrap()
                .ends_with("offset=-40 unit=°C"),
            "{rest}"
        );
    }
    assert_left_out(&table("2,Case,u16,°C,\n3,Lid,u16,°C,"), 5, "the row above");

    let text = "Temperatures (offset -40)\nAddress,Name,Type,Unit\n1,a,u16,°C\n2,b,u16,A\n";
    assert_eq!(points(text), ["holding b 2 u16 unit=A"]);
}

#[test]
fn a_column_of_examples_and_a_name_give_the_scale() {
    let text = "Address,Name,Unit,Example\n0,a,V,5320 = 53.2 V\n1,b,A,0.1 A\n2,Volts_x100,V,\n";
    assert_eq!(
        points(text),
        [
            "holding a 0 u16 scale=0.01 unit=V",
            "holding b 1 u16 unit=A",
            "holding volts_x100 2 u16 scale=0.01 unit=V"
        ]
    );
    assert_left_out(
        "Address,Name,Unit\n0,a,A\n1,Cell 1 voltage,V\n",
        3,
        "whole volts",
    );
}
