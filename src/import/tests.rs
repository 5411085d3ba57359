use std::io::{Cursor, Write};

use super::*;

fn run(bytes: impl AsRef<[u8]>, options: &Options) -> Imported {
    import("acme.csv", bytes.as_ref(), options).unwrap_or_else(|problem| panic!("{problem}"))
}

/// Each point as its table and then its keys, without quotes and without `description`.
fn points_of(imported: &Imported) -> Vec<String> {
    let mut table = "";
    let mut points = Vec::new();
    for line in imported.map.lines() {
        table = line.strip_prefix("table = ").unwrap_or(table);
        if let Some(point) = line.strip_prefix("  { name = ") {
            let keys = point
                .split(" }, #")
                .next()
                .unwrap()
                .split(", description")
                .next()
                .unwrap();
            let short = keys
                .replace(", address =", "")
                .replace(", type =", "")
                .replace(" = ", "=")
                .replace(',', "");
            points.push(format!("{table} {short}").replace('"', ""));
        }
    }
    points
}

fn points(bytes: impl AsRef<[u8]>) -> Vec<String> {
    points_of(&run(bytes, &Options::default()))
}

fn notes(text: &str) -> String {
    run(text, &Options::default()).notes.join("\n")
}

#[track_caller]
fn assert_stops(bytes: impl AsRef<[u8]>, parts: &[&str]) {
    let message = import("acme.csv", bytes.as_ref(), &Options::default())
        .unwrap_err()
        .to_string();
    assert!(parts.iter().all(|part| message.contains(part)), "{message}");
}

fn with_columns(choices: &[&str]) -> Options {
    Options {
        columns: choices
            .iter()
            .map(|choice| choice.parse().unwrap())
            .collect(),
        ..Options::default()
    }
}

const PLAIN: &str = "Address,Name,Type,Scale,Offset,Unit,Table\n\
                     0x10,Pack voltage,UINT16,0.01,0,V,input\n\
                     11h,Temperature,int16,0.1,-40,°C,input\n\
                     18,Energy,float,1,0,kWh,holding\n";
const PLAIN_POINTS: [&str; 3] = [
    "holding energy 18 f32 unit=kWh",
    "input pack_voltage 0x0010 u16 scale=0.01 unit=V",
    "input temperature 0x0011 i16 scale=0.1 offset=-40 unit=°C",
];

#[test]
fn every_way_of_saving_gives_the_same_points() {
    let markdown: String = PLAIN
        .lines()
        .map(|line| format!("| **{} |\n", line.replace(',', "** | **") + "**"))
        .collect();
    let texts = [
        PLAIN.to_owned(),
        PLAIN.replace(',', "\t"),
        PLAIN
            .replace("°C", "Deg. C")
            .replace(',', ", ")
            .replace("Pack voltage", "\"Pack, voltage\""),
        PLAIN.replace("0.01", "０．０１"),
        PLAIN.replace(',', " ; ").replace('.', ","),
        PLAIN
            .replace("0.01", "\"0,01\"")
            .replace('\n', "\r\n,,,,,,\r\n\r\n"),
        format!("\u{feff}sep=,\nAcme BMS, revision 2\n\n{PLAIN}Values are read-only."),
        format!(
            "# Acme\n\nSome text, with commas.\n\n{}",
            markdown.replacen('\n', "\n|---|:-:|\n", 1)
        ),
        PLAIN.replace(
            "Address,Name,Type",
            "REGISTER ADDRESS,parameter_name,DataType",
        ),
    ];
    for text in texts {
        assert_eq!(points(&text), PLAIN_POINTS, "{text}");
        assert_eq!(
            points(
                text.encode_utf16()
                    .flat_map(u16::to_le_bytes)
                    .collect::<Vec<_>>()
            ),
            PLAIN_POINTS,
            "{text}"
        );
    }
}

#[test]
fn a_russian_table_in_windows_1251() {
    let text = "Карта регистров\n№;Адрес;Наименование;Тип;Множитель;Ед. изм.\n\
                1;0х0100;Напряжение АБ;беззнаковое;0,1;В\n2;0x0101;Ёмкость;целое со знаком;;0,01 А·ч\n";
    let imported = run(
        encoding_rs::WINDOWS_1251.encode(text).0,
        &Options::default(),
    );
    assert_eq!(
        points_of(&imported),
        [
            "holding napryazhenie_ab 0x0100 u16 scale=0.1 unit=В",
            "holding emkost 0x0101 i16 scale=0.01 unit=А·ч"
        ]
    );
    assert!(
        imported.map.contains("description = \"Напряжение АБ\"")
            && imported.map.contains("title = \"Карта регистров\"")
    );
}

#[test]
fn another_code_page_needs_its_flag() {
    let bytes = encoding_rs::WINDOWS_1252
        .encode("Address,Name,Type\n1,Kapazität,u16\n")
        .0;
    assert_stops(&bytes, &["row 2", "--encoding"]);
    let options = Options {
        encoding: Some(encoding_rs::WINDOWS_1252),
        ..Options::default()
    };
    assert_eq!(
        points_of(&run(&bytes, &options)),
        ["holding kapazitat 1 u16"]
    );
    assert_eq!(
        points(encoding_rs::WINDOWS_1252.encode(PLAIN).0),
        PLAIN_POINTS
    );
}

#[test]
fn defaults_are_stated_in_the_notes_and_in_the_map() {
    let imported = run(
        "Register,Name,Type\n100,Energy,uint32\n",
        &Options::default(),
    );
    for flag in [
        "--addresses hex",
        "--count-from 1",
        "--table input",
        "--word-order low-first",
    ] {
        assert!(
            imported.notes.join("\n").contains(flag) && imported.map.contains(flag),
            "{flag}"
        );
    }
    let options = Options {
        table: Some(Table::Input),
        word_order: Some(First::Low),
        count_from: Some(1),
        ..Options::default()
    };
    let imported = run("Register,Name,Type\n100,Energy,uint32\n", &options);
    assert_eq!(points_of(&imported), ["input energy 99 u32"]);
    assert!(imported.map.contains("word_order = \"low-first\""));
}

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
fn a_column_of_doubtful_meaning_needs_its_flag() {
    let gain = "Address,Name,Gain\n1,a,1\n2,b,100\n";
    assert_stops(gain, &["row 3", "`100`", "--column \"divisor=Gain\""]);
    assert_eq!(
        points_of(&run(gain, &with_columns(&["divisor=gain"])))[1],
        "holding b 2 u16 scale=0.01"
    );
    let powers = "Address,Name,Scale factor\n1,a,0\n2,b,-2\n";
    assert_stops(powers, &["row 3", "exponent=Scale factor"]);
    assert_eq!(
        points_of(&run(powers, &with_columns(&["exponent=3"])))[1],
        "holding b 2 u16 scale=0.01"
    );
    assert_stops(
        "Address,Name,Table\n1,a,3\n",
        &["row 2", "--column function="],
    );
    assert_stops("Address,Name\n0,a\n2,b\n4,c\n", &["row 3", "--type"]);
    assert_stops(
        "Address,Name,Type,Length\n0,a,string,8\n",
        &["row 2", "bytes=Length"],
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
fn a_row_that_cannot_be_a_point_is_reported_and_kept() {
    let bad = [
        "x1,a,u16,1,R",
        "70000,b,u16,1,R",
        "3,c,Q15,1,R",
        "4,d,u16,0,R",
        "5,e,u16,see note,R",
        "6,Reserved,u16,1,R",
        "7,f,u16,1,W",
        "8,g,u16,0,1,R",
        "9,h,,1,R",
        "65535,i,u32,1,R",
        ",j,u16,1,R",
        "0,k,u32,1,R",
        "1,good,u16,1,R",
        "20,l,u8,1,R",
        "20,m,u8,1,R",
    ];
    let imported = run(
        format!(
            "Address,Name,Type,Scale,Access\n1,good,u16,1,R\n\n{}",
            bad.join("\n")
        ),
        &Options::default(),
    );
    assert_eq!(points_of(&imported), ["holding good 1 u16"]);
    for (index, row) in bad.iter().enumerate() {
        let is_report = |line: &str| {
            line.contains(&format!("row {} is left out", index + 4))
                && line.contains(row.split(',').nth(1).unwrap())
        };
        assert!(
            imported.notes.iter().any(|note| is_report(note))
                && imported.map.lines().any(is_report),
            "{row}"
        );
    }
    assert_eq!(
        imported.notes.last().unwrap(),
        "rows imported: 1, left out: 15"
    );
}

#[test]
fn other_tables_and_open_quotes_do_not_pass_for_registers() {
    let text = "Address|Name\n-|-\n1|State\n\nWert|Bedeutung\n-|-\n2|Charging\n";
    assert_eq!(points(text), ["holding state 1 u16"]);
    assert!(notes(text).contains("row 7 is left out"));
    assert_stops(
        "Address,Type,Name\n1,u16,\"a\n2,u16,b\n",
        &["row 2", "quote"],
    );
    assert_eq!(
        points("Address,Type,Name\n1,u16,\"two\nlines, really\"\n"),
        ["holding two_lines_really 1 u16"]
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
fn names_are_valid_and_unique() {
    let text = "Address,Name,Unit\n1,Temp,\n2,temp,\n3,Temp 2,\n4,12V rail,\n5,SOC低告警,\n6,电压,\n7,Info,\n\
                8,u,V\n9,u volts,\n10,maxCellVoltage,\n";
    let names: Vec<String> = points(text)
        .iter()
        .map(|point| point.split(' ').nth(1).unwrap().to_owned())
        .collect();
    assert_eq!(
        names.join(" "),
        "temp temp_3 temp_2 value_12v_rail soc_5 register_6 value_info u u_volts_2 max_cell_voltage"
    );
}

#[test]
fn text_stays_text() {
    let hostile = "x\"\" }, ]\n[[command]]\\ \u{1b}[2J\u{202e}\u{7f}";
    let text = format!(
        "\"{hostile}\"\nAddress;Name;Unit\n1;\"{hostile}\";\"{hostile}\"\n\"{hostile}\";b;\n"
    );
    let imported = import("a\nunit = 9.csv", text.as_bytes(), &Options::default()).unwrap();
    let map = Map::compile(
        &Source::new("map", &*imported.map),
        &map::Options::default(),
    )
    .unwrap();
    assert_eq!((map.points.len(), map.commands.len(), map.unit), (1, 0, 1));
    assert_eq!(
        map.series().next().unwrap().1.description.as_deref(),
        Some("x\" }, ] [[command]]\\ [2J")
    );
    assert!(!imported.notes.concat().contains(char::is_control));
}

#[test]
fn no_request_covers_an_address_that_the_table_lacks() {
    let imported = run("Address,Name\n1,a\n2,b\n5,c\n100,d\n", &Options::default());
    let map = Map::compile(&Source::new("map", imported.map), &map::Options::default()).unwrap();
    assert_eq!(map.blocks.len(), 2);
    assert_eq!(
        map.spans
            .iter()
            .map(|span| span.joinable)
            .collect::<Vec<_>>(),
        [false, true, false, false]
    );
}

#[test]
fn a_file_that_is_no_table_says_what_to_do() {
    assert_stops("", &["empty"]);
    assert_stops("%PDF-1.7", &["PDF"]);
    assert_stops("PK\x03\x04 damaged", &["XLSX"]);
    assert_stops("Address,Name\n", &["no rows"]);
    assert_stops("Where,Name,Offset\n7,a,0\n8,b,0\n", &["--column address="]);
    assert_stops(
        format!("Address,Name\n{}", "1,a\n".repeat(grid::MAX_ROWS)),
        &["too large"],
    );
    assert_stops("1,a\n2,b\n", &["no header", "--column address=1"]);
    assert_eq!(
        points_of(&run("1,a\n2,b\n", &with_columns(&["address=1", "name=2"]))).len(),
        2
    );
}

/// A workbook whose sheets hold this XML.
fn workbook(sheets: &[(&str, &str)]) -> Vec<u8> {
    let mut archive = zip::ZipWriter::new(Cursor::new(Vec::new()));
    let mut add = |path: &str, xml: &str| {
        archive
            .start_file(path, zip::write::SimpleFileOptions::default())
            .unwrap();
        archive.write_all(xml.as_bytes()).unwrap();
    };
    let kinds = "http://schemas.openxmlformats.org/officeDocument/2006/relationships";
    let link = |id: &str, kind: &str, target: &str| {
        format!(r#"<Relationship Id="{id}" Type="{kinds}/{kind}" Target="{target}"/>"#)
    };
    let mut listed = String::new();
    let mut links = String::new();
    for (number, (name, xml)) in sheets.iter().enumerate() {
        listed += &format!(r#"<sheet name="{name}" sheetId="{number}" r:id="s{number}"/>"#);
        links += &link(
            &format!("s{number}"),
            "worksheet",
            &format!("worksheets/{number}.xml"),
        );
        add(
            &format!("xl/worksheets/{number}.xml"),
            &format!("<worksheet>{xml}</worksheet>"),
        );
    }
    add(
        "_rels/.rels",
        &format!(
            "<Relationships>{}</Relationships>",
            link("w", "officeDocument", "xl/workbook.xml")
        ),
    );
    add(
        "xl/workbook.xml",
        &format!(r#"<workbook xmlns:r="{kinds}"><sheets>{listed}</sheets></workbook>"#),
    );
    add(
        "xl/_rels/workbook.xml.rels",
        &format!("<Relationships>{links}</Relationships>"),
    );
    archive.finish().unwrap().into_inner()
}

fn sheet_data(csv: &str) -> String {
    let cell = |text: &str| match text.parse::<f64>() {
        Ok(_) => format!("<c><v>{text}</v></c>"),
        Err(_) if text.starts_with('=') => format!("<c><f>{}</f></c>", &text[1..]),
        Err(_) => format!(r#"<c t="inlineStr"><is><t>{text}</t></is></c>"#),
    };
    let rows = csv.lines().map(|line| {
        format!(
            "<row>{}</row>",
            line.split(',').map(cell).collect::<String>()
        )
    });
    format!("<sheetData>{}</sheetData>", rows.collect::<String>())
}

#[test]
fn a_workbook_gives_the_points_of_all_its_sheets() {
    let merged = sheet_data("Address,Name,Type,Scale\n1,a,i16,1.234\n2,b,,\n3,c,u16,=1/10")
        + r#"<mergeCells><mergeCell ref="C2:C3"/><mergeCell ref="D2:D3"/></mergeCells>"#;
    let book = workbook(&[
        ("Cover", &sheet_data("Acme,2026")),
        ("Live", &sheet_data(PLAIN)),
        ("Coils", &sheet_data("Address,Name\n7,Relay")),
        ("Input", &merged),
    ]);
    let imported = run(
        &book,
        &Options {
            decimal: Some(DecimalMark::Comma),
            ..Options::default()
        },
    );
    let more = [
        "coil relay 7 bool",
        PLAIN_POINTS[0],
        "input a 1 i16 scale=1.234",
        "input b 2 i16 scale=1.234",
    ];
    assert_eq!(points_of(&imported), [&more, &PLAIN_POINTS[1..]].concat());
    let notes = imported.notes.join("\n");
    assert!(
        notes.contains("`Cover` has no register table")
            && notes.contains("row 4 of `Input` is left out"),
        "{notes}"
    );
    assert_eq!(
        points_of(&run(
            &book,
            &Options {
                sheet: Some("live".into()),
                ..Options::default()
            }
        )),
        PLAIN_POINTS
    );
}

#[test]
fn a_workbook_cannot_expand_without_bound() {
    assert_stops(
        workbook(&[("a", &" ".repeat(33 << 20))]),
        &["unpacks to more than 32 MiB"],
    );
    let far =
        r#"<sheetData><row><c r="A1"><v>1</v></c><c r="XFD1048576"><v>1</v></c></row></sheetData>"#;
    assert_stops(workbook(&[("a", far)]), &["too large"]);
}

#[test]
fn any_cells_give_a_map_that_compiles_or_a_message_about_the_table() {
    let headings = "Address Name Type Scale Offset Unit Bit Bytes Length Signed Function Table Endianness Exponent Range";
    let cells = "|||0|1|2|3|4|15|16|65535|0xFFFE|1-4|0x0-0xFFFF|40001|-1|1e308|1e-320|1/0|0,5|10^99|u16|u8|i32|u64|float|bool|\
                 bit|string|char[300]|bcd|int[3]|u16[65535]|float CDAB|V|0.1V|K|mw|coil|input|yes|é|电|\"|model|cycles|alarm|x total";
    let (headings, cells): (Vec<_>, Vec<_>) =
        (headings.split(' ').collect(), cells.split('|').collect());
    let mut random = fastrand::Rng::with_seed(5);
    let mut maps = 0;
    for _ in 0..500 {
        let columns: Vec<&str> = (headings.iter().enumerate())
            .filter(|(at, _)| *at < 3 || random.u8(..5) == 0)
            .map(|(_, h)| *h)
            .collect();
        let mut text = columns.join(";");
        for _ in 0..6 {
            let mut row: Vec<&str> = columns
                .iter()
                .map(|_| cells[random.usize(..cells.len())])
                .collect();
            row[0] = cells[random.usize(3..14)];
            row[2] = cells[random.usize(21..34)];
            text = format!("{text}\n{}", row.join(";"));
        }
        match import("acme.csv", text.as_bytes(), &Options::default()) {
            Ok(_) => maps += 1,
            Err(problem) => {
                assert!(
                    problem.to_string().starts_with("error: acme.csv: "),
                    "{problem}\n{text}"
                )
            }
        }
    }
    assert!(maps > 150, "{maps}");
}
