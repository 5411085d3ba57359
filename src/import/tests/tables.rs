use super::*;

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
fn a_file_that_is_no_table_says_what_to_do() {
    assert_stops("", &["empty"]);
    assert_stops("%PDF-1.7", &["PDF"]);
    assert_stops("PK\x03\x04 damaged", &["XLSX"]);
    assert_stops("Address,Name\n", &["no rows"]);
    assert_stops("Where,Name,Offset\n7,a,0\n8,b,0\n", &["--column address="]);
    assert_stops(
        format!(
            "Address,Name\n{}",
            "1,a\n".repeat(crate::import::cells::MAX_ROWS)
        ),
        &["too large"],
    );
    assert_stops("1,a\n2,b\n", &["no header", "--column address=1"]);
    assert_eq!(
        points_of(&run("1,a\n2,b\n", &with_columns(&["address=1", "name=2"]))).len(),
        2
    );
}

const REGISTERS: &str = "\n## Registers\n\nAddress|Name|Type\n-|-|-\n0x10|State|u16\n";

#[test]
fn tables_of_other_things_give_no_points() {
    for other in [
        "Field|Addr|Cmd|Length|CRC\n-|-|-|-|-\nExample|0x01|0x03|2|0x1234\n",
        "Block|Address range|Access\n-|-|-\nLive|0x00-0x3F|Read\n",
        "Offset|Name|Type\n-|-|-\n0|Header|u8\n1|Length|u16\n3|Flags|u8\n",
        "Module address|Name|DIP 1\n-|-|-\n0x01|First|on\n",
        "Pin|1|2\n-|-|-\n3|A|B\n",
        "Write value|Hex|Description\n-|-|-\n21930|0x55AA|Enable\n",
        "Name|Address|Note\n-|-|-\nBlock 2|0x0F|19 regs\n",
    ] {
        for text in [
            format!("{other}{REGISTERS}"),
            format!("{REGISTERS}\n{other}"),
        ] {
            assert_eq!(points(&text), ["holding state 0x0010 u16"], "{text}");
        }
    }
}

#[test]
fn a_table_goes_on_after_a_page_break_and_a_comment() {
    let text = "Address|Name\n-|-\n1|a\n\nPage 2\n\n2|b\n-|-\n3|c\n";
    assert_eq!(points(text).len(), 3);
    let text =
        "Address,Name,Type\n# columns: address, name, type\n#1,old,u16\n#x,old,u16\n2,b,u16\n";
    assert_eq!(points(text), ["holding b 2 u16"]);
}

#[test]
fn the_hint_for_a_missing_or_unknown_header_gives_a_right_map() {
    let expected = [
        "holding level 7 u16 scale=0.01 unit=V",
        "holding flow 8 i16 scale=0.1 unit=A",
    ];
    for text in [
        "level,V,7,uint16,100\nflow,A,8,int16,10\n",
        "Nimi;Osoite;Tyyppi;Kerroin;Yksikkö\nlevel;7;UINT16;0,01;V\nflow;8;INT16;0,1;A\n",
    ] {
        assert_eq!(points_by_hint(text), expected, "{text}");
    }
}
