use super::*;

#[test]
fn bare_addresses_are_hex_only_on_evidence() {
    assert_eq!(
        points("Address,Name\n1309,a\n130A,b\n"),
        ["holding a 0x1309 u16", "holding b 0x130A u16"]
    );
    assert_eq!(
        points("Address (hex),Name\n0010,a\n"),
        ["holding a 0x0010 u16"]
    );
    assert_eq!(
        points("Address,Name\n1309,a\n1310,b\n"),
        ["holding a 1309 u16", "holding b 1310 u16"]
    );
    assert_eq!(
        points("Address,Name\nAC,Mains side\n100,a\n"),
        ["holding a 100 u16"]
    );
    assert_stops(
        "Address,Name\n0001,a\n0010,b\n",
        &["row 3", "`0010`", "--addresses hex"],
    );
    assert_stops(
        "Address,Name\n9,a\n10,b\n12a,c\n19,d\n20,e\n",
        &["row 4", "`12a`", "--addresses"],
    );
}

#[test]
fn references_need_their_flag_or_a_second_column() {
    let text = "Register,Name,Type\n40001,a,u16\n30010,b,u16\n00005,c,bool\n10002,d,bool\n";
    assert_stops(text, &["row 2", "`40001`", "--addresses reference"]);
    let stated = |notation| {
        points_of(&run(
            text,
            &Options {
                notation: Some(notation),
                ..Options::default()
            },
        ))
    };
    assert_eq!(
        stated(Notation::Reference),
        [
            "coil c 4 bool",
            "discrete d 1 bool",
            "holding a 0 u16",
            "input b 9 u16"
        ]
    );
    assert_eq!(stated(Notation::Decimal)[3], "holding a 40001 u16");
    for second in ["Offset", "Address"] {
        let text = format!("Register,{second},Name,Type\n40001,0,a,u16\n30010,9,b,u16\n");
        assert_eq!(points(text), ["holding a 0 u16", "input b 9 u16"]);
    }
    assert_eq!(
        points("Register,Name,Type\n300001,a,u16\n"),
        ["input a 0 u16"]
    );
    assert_eq!(
        points("Address,Name,Type\n4096,a,u16\n36864,b,u16\n")[1],
        "holding b 36864 u16"
    );
}

#[test]
fn a_grouped_looking_number_is_never_guessed() {
    let table = |scales: [&str; 2]| {
        format!(
            "Address;Name;Type;Scale\n1;a;u16;{}\n2;b;u16;{}\n",
            scales[0], scales[1]
        )
    };
    assert_stops(table(["1", "1,234"]), &["row 3", "`1,234`", "--decimal"]);
    assert_stops(table(["0,1", "1.000"]), &["row 3", "`1.000`", "--decimal"]);
    assert_eq!(
        points(table(["0,1", "1,234"]))[1],
        "holding b 2 u16 scale=1.234"
    );
    let options = Options {
        decimal: Some(DecimalMark::Point),
        ..Options::default()
    };
    assert_eq!(
        points_of(&run(table(["1", "1,234"]), &options))[1],
        "holding b 2 u16 scale=1234"
    );
}

#[test]
fn spellings_of_a_scale() {
    for (scale, unit) in [
        ("0,01", "V"),
        (".01", "V"),
        ("1E-2", "V"),
        ("1/100", "V"),
        ("/100", "V"),
        ("×0.01", "V"),
        ("10^-2", "V"),
        ("0.01 V", ""),
        ("0.01V/bit", "V"),
        ("", "0.01V"),
        ("1", "0,01 V"),
        ("0.01", "0.01V"),
        ("0.01", "[V]"),
    ] {
        let text = format!("Address;Name;Type;Factor;Unit\n1;a;u16;{scale};{unit}\n");
        assert_eq!(
            points(text),
            ["holding a 1 u16 scale=0.01 unit=V"],
            "{scale} {unit}"
        );
    }
    assert_eq!(
        points("Address,Name,Divisor\n1,a,100\n"),
        ["holding a 1 u16 scale=0.01"]
    );
    assert_eq!(
        points("Address,Name,Type,Decimals\n1,a,u16,3\n2,b,f32,3\n"),
        ["holding a 1 u16 scale=0.001", "holding b 2 f32"]
    );
    assert_eq!(
        points("Address,Name,Offset\n10,a,0\n11,b,1\n")[1],
        "holding b 11 u16 offset=1"
    );
    assert_eq!(
        points("Address,Name,Offset\n10,a,0\n11,b,2\n14,c,8\n")[2],
        "holding c 14 u16"
    );
    let options = Options {
        offset_before_scale: true,
        ..Options::default()
    };
    let imported = run("Address,Name,Scale,Offset\n1,a,0.1,−2731\n", &options);
    assert_eq!(
        points_of(&imported),
        ["holding a 1 u16 scale=0.1 offset=-273.1"]
    );
}

#[test]
fn spellings_of_a_type() {
    for (name, spellings) in [
        (
            "u16",
            "UINT16;U16;uint16_t;Unsigned short;WORD;INT16U;16-bit unsigned;unsigned int;Bitfield;целое без знака",
        ),
        ("i16", "int16;S16;SINT16;short;INT;Signed 16 bit;INT16S"),
        (
            "u32",
            "UINT32;DWORD;unsigned long;UDINT;4 bytes unsigned;Double word",
        ),
        ("i32", "Int32;long;DINT;signed_32"),
        (
            "f32",
            "float;FLOAT32;Real;single;IEEE 754;32-bit float;вещественное",
        ),
        ("f64", "double;float64"),
        ("u8", "byte;uint8;unsigned char"),
        ("bool", "BOOL;bit;1 bit"),
        ("string length=4", "char[8];String(8);ASCII[7]"),
        ("u16 count=3 index=number", "uint16[3]"),
        ("f32 word_order=low-first", "float (CDAB);Float swapped"),
        (
            "u32 word_order=low-first byte_order=low-first",
            "UINT32 DCBA",
        ),
    ] {
        for spelling in spellings.split(';') {
            assert_eq!(
                points(format!("Address;Name;Type\n1;a;{spelling}\n")),
                [format!("holding a 1 {name}")],
                "{spelling}"
            );
        }
    }
    for unknown in ["IntParameterInfo", "Q15", "int24", "16", "u16 u32", "point"] {
        assert!(unknown.parse::<Kind>().is_err(), "{unknown}");
    }
}

#[test]
fn lengths_ranges_signs_and_bits_complete_a_type() {
    let text = "Address,Name,Type,Length\n0,a,int,2\n2,b,u16,1\n3,c,u32,2\n5,d,string,4\n";
    assert_eq!(
        points(text),
        [
            "holding a 0 i32",
            "holding b 2 u16",
            "holding c 3 u32",
            "holding d 5 string length=4"
        ]
    );
    assert_eq!(
        points("Address,Name,byte,hasSign,datatype\n0,a,4,1,Info\n2,b,2,0,Info\n"),
        ["holding a 0 i32", "holding b 2 u16"]
    );
    assert_eq!(
        points("Address,Name,Type\n0x10 – 0x1F,Cell voltage,u16\n"),
        ["holding cell_voltage 0x0010 u16 count=16 index=cell"]
    );
    assert_eq!(
        points("Address,Name,Range\n1,a,-720 .. 720\n"),
        ["holding a 1 i16"]
    );
    assert_eq!(
        points("Address,Bit,Name,Type\n5,,Flags,u16\n,0,Hot,bool\n,4-7,Mode,\n"),
        [
            "holding flags 5 u16",
            "holding hot 5 bool bit=0",
            "holding mode 5 u16 bits=[4 7]"
        ]
    );
}

#[test]
fn the_table_comes_from_a_column_or_a_heading() {
    let text =
        "Address;Name;Function\n1;a;04\n2;b;0x03/0x10\n3;c;FC1\n4;d;Read Discrete Inputs\n5;e;6\n";
    assert_eq!(
        points(text),
        [
            "coil c 3 bool",
            "discrete d 4 bool",
            "holding b 2 u16",
            "input a 1 u16"
        ]
    );
    assert_eq!(
        points("Address,Name,Type,Format\n1,a,Input register,s16\n"),
        ["input a 1 i16"]
    );
    let text = "Input registers\nAddress,Name,Type\n1,a,u16\nSettings (function 03)\n1,b,u16\nDiscrete inputs\n2,c,u16\n";
    assert_eq!(
        points(text),
        ["holding b 1 u16", "holding c 2 u16", "input a 1 u16"]
    );
    assert_eq!(points("Input register,Name\n1,a\n"), ["input a 1 u16"]);
    assert_stops(
        "Address,Name,Table\n1,a,input\n2,b,holding\n3,c,\n",
        &["row 4", "--table"],
    );
}

#[test]
fn an_unknown_unit_keeps_its_row() {
    let text = "Address,Name,Type,Unit\n1,a,u16,0.1 bar\n2,b,u16,mohm\n";
    assert_eq!(
        points(text),
        ["holding a 1 u16 scale=0.1", "holding b 2 u16"]
    );
    assert!(
        notes(text).contains("row 2: the unit `bar`")
            && notes(text).contains("row 3: the unit `mohm`")
    );
}

#[test]
fn the_addresses_around_a_row_check_it() {
    assert_left_out(
        "Address,Name\n0x12E2,a\n12000,b\n0x12E4,c\n",
        3,
        "leave free",
    );
    assert_left_out(
        "Address,Name,Unit\n1,a,Wh\n3,b,V\n4,c,V\n",
        2,
        "room for 32 bits",
    );
    assert_left_out(
        "Address,Name,Type\n1-2,a,u16\n3,b,u16\n",
        2,
        "one long value",
    );
    for (next, length) in [(26, 6), (23, 3)] {
        let text = format!("Address,Name,Type\n20,a,string[6]\n{next},b,u16\n");
        assert_eq!(
            points(text)[0],
            format!("holding a 20 string length={length}")
        );
    }
}

#[test]
fn an_offset_in_doubt_is_not_applied() {
    for (offset, cause) in [
        (-30_000, "--offset-before-scale"),
        (400, "added or taken off"),
    ] {
        assert_left_out(
            &format!("Address,Name,Scale,Offset,Unit\n1,a,0.1,{offset},A\n2,b,1,0,A\n"),
            2,
            cause,
        );
    }
}

#[test]
fn an_empty_scale_is_1_in_a_table_that_never_writes_1() {
    let text = "Address,Name,Type,Scale,Unit\n1,a,u16,0.1,V\n2,b,u16,,W\n3,c,u16,,%\n";
    assert_eq!(points(text).len(), 3);
    assert!(notes(text).contains("rows 3, 4: no scale is given"));
}

#[test]
fn addresses_with_bits_lists_and_a_base() {
    assert_eq!(
        points("Address;Name;Type\n5;a;8bit\n5.b8;b;8bit\n6;c;2bit\n6.b12;d;1bit\n7,8;e;u32\n"),
        [
            "holding a 5 u8",
            "holding b 5 u8 byte=high",
            "holding c 6 u16 bits=[0 1]",
            "holding d 6 bool bit=12",
            "holding e 7 u32"
        ]
    );
    let options = Options {
        base: Some(40_070),
        ..Options::default()
    };
    assert_eq!(
        points_of(&run("Offset,Name\n2,a\n3,b\n", &options))[0],
        "holding a 40072 u16"
    );
}

#[test]
fn a_map_is_of_one_unit() {
    let text = "Slave ID,Address,Name\n3,0,a\n7,0,b\n7,1,c\n";
    assert!(run(text, &Options::default()).map.contains("\nunit = 7\n"));
    assert_left_out(text, 2, "--unit 3");
    let options = Options {
        unit: Some(3),
        ..Options::default()
    };
    assert_eq!(points_of(&run(text, &options)), ["holding a 0 u16"]);
}

#[test]
fn a_sections_base_is_added_to_its_offsets_only() {
    let text = "Status (base 0x1200)\nAddress,Name\n0x8A,a\nSettings (base 0x1000)\n0x1004,b\n";
    assert_eq!(
        points(text),
        ["holding b 0x1004 u16", "holding a 0x128A u16"]
    );
}

#[test]
fn a_type_with_no_width_among_rows_two_apart_needs_the_flag() {
    let rows: String = (0..6)
        .map(|row| format!("{},n{row},INT\n", row * 2))
        .collect();
    let text = format!("Address,Name,Type\n{rows}");
    assert_stops(&text, &["--type i32"]);
    let options = Options {
        kind: "i32".parse().ok(),
        ..Options::default()
    };
    assert_eq!(points_of(&run(text, &options))[5], "holding n5 10 i32");
}

#[test]
fn headings_that_name_both_tables_outweigh_the_flag() {
    let options = Options {
        table: Some(Table::Input),
        ..Options::default()
    };
    let text = "Address,Name\nHolding registers\n1,a\nInput registers\n1,b\n";
    assert_eq!(
        points_of(&run(text, &options)),
        ["holding a 1 u16", "input b 1 u16"]
    );
}

#[test]
fn a_w_under_a_heading_about_writing_can_still_be_read() {
    assert_eq!(
        points("Address,Name,Customer write\n1,a,W\n2,b,R\n3,c,R\n").len(),
        3
    );
}
