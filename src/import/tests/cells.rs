use std::io::{Cursor, Write};

use super::*;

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
fn markup_is_no_part_of_a_name() {
    for text in [
        "Address,Name\n1,Pack&nbsp;voltage\n",
        "Address|Name\n-|-\n`1`|[Pack<br>voltage](#pack)\n",
    ] {
        assert_eq!(points(text), ["holding pack_voltage 1 u16"]);
    }
}

#[test]
fn a_separator_inside_cells_does_not_split_a_file_with_no_header() {
    let text = "a,V,10,u16\nb,0=Off;1=On;2=Auto;3=Test;4=Stop,11,u16\nc,0=No;1=Yes,12,u16\n";
    let imported = run(text, &with_columns(&["address=3", "name=1"]));
    assert_eq!(
        points_of(&imported),
        [
            "holding a 10 u16 unit=V",
            "holding b 11 u16",
            "holding c 12 u16"
        ]
    );
}

#[test]
fn a_name_merged_over_two_rows_is_one_value() {
    let sheet = sheet_data("Address,Name,Type\n1,Energy,u32\n2,,\n3,Charge,u16\n4,,")
        + r#"<mergeCells><mergeCell ref="B2:B3"/><mergeCell ref="B4:B5"/></mergeCells>"#;
    let imported = run(workbook(&[("a", &sheet)]), &Options::default());
    assert_eq!(points_of(&imported), ["holding energy 1 u32"]);
    assert_eq!(
        imported.notes.last().unwrap(),
        "rows imported: 2, left out: 2"
    );
}
