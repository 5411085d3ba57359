use super::*;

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
fn a_row_that_cannot_be_a_point_is_reported_and_kept() {
    let bad = [
        "z1,a,u16,1,R",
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
        "30,k,u32,1,R",
        "31,n,u16,1,R",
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
        imported.notes[imported.notes.len() - 2..],
        [
            "why rows are left out: 4 with no clear address; 2 with no clear type; 2 with no clear scale, offset or \
             unit; \
          5 that the table contradicts; 2 with no value to read; 1 listed twice",
            "rows imported: 1, left out: 16"
        ]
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
