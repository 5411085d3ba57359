use super::*;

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
fn ranges_or_units_tell_a_divisor_from_a_multiplier() {
    for (columns, rows, scales) in [
        (
            "Range",
            "100,0 to 655.35\n2,b,u16,0.1,0 to 655350",
            ["0.01", "10"],
        ),
        ("Range", "100,0 to 6553500\n2,b,u16,10,", ["100", "10"]),
        ("Unit", "10,°C\n2,b,u16,100,kWh", ["0.1", "0.01"]),
        ("Unit", "0.1,V\n2,b,u16,10,Ah", ["0.1", "10"]),
        ("Unit", "×10,W\n2,b,u16,×100,W", ["10", "100"]),
    ] {
        let text = format!("Address,Name,Type,Scale,{columns}\n1,a,u16,{rows}\n");
        let scale = |point: &String| point.split(['=', ' ']).nth(5).unwrap().to_owned();
        assert_eq!(
            points(&text).iter().map(scale).collect::<Vec<_>>(),
            scales,
            "{text}"
        );
    }
    assert_stops(
        "Address,Name,Scale,Unit\n1,a,10,W\n2,b,100,kWh\n",
        &["row 2", "divisor=Scale"],
    );
    assert_stops(
        "Address,Name,Scale,Unit\n1,a,10,V\n2,b,0.1,V\n",
        &["row 2", "divisor=Scale"],
    );
}

#[test]
fn a_doubt_about_a_few_rows_leaves_only_those_out() {
    let text = "Address,Name,Scale\n1,a,1\n2,b,1\n3,c,1\n4,d,1\n5,e,100\n";
    assert_eq!(points(text).len(), 4);
    assert_left_out(text, 6, "--column \"divisor=Scale\"");
}

#[test]
fn an_unknown_column_that_could_change_the_numbers_needs_its_flag() {
    for (cells, second) in [
        (["1", "0.1"], "holding b 2 u16 scale=0.1"),
        (["0", "-40"], "holding b 2 u16 offset=-40"),
        (["3", "4"], "input b 2 u16"),
    ] {
        let text = format!("Address,Name,K\n1,a,{}\n2,b,{}\n", cells[0], cells[1]);
        assert_eq!(points_by_hint(&text), ["holding a 1 u16", second]);
    }
    assert_stops(
        "Address,Name,Type\n1,a,7\n2,b,9\n",
        &["row 2", "--type i16"],
    );
}

#[test]
fn headings_in_other_languages() {
    for header in [
        "Adresse;Bezeichnung;Datentyp;Faktor;Einheit",
        "Dirección;Nombre;Tipo;Factor;Unidad",
        "Registre;Désignation;Type de données;Facteur;Unité",
        "寄存器地址;名称;数据类型;倍率;单位",
    ] {
        assert_eq!(
            points(format!("{header}\n7;a;INT16;0,1;A\n")),
            ["holding a 7 i16 scale=0.1 unit=A"]
        );
    }
}

#[test]
fn a_column_of_ones_is_a_width_and_one_of_yes_and_no_a_swap() {
    assert_eq!(
        points("Address,Name,Bit,Bit index\n4,a,1,0\n5,b,1,1\n6,c,1,2\n")[2],
        "coil c 6 bool"
    );
    assert_eq!(
        points("Address,Name,Type,Word swap\n0,a,float,yes\n2,b,float,no\n"),
        ["holding a 0 f32 word_order=low-first", "holding b 2 f32"]
    );
}

#[test]
fn of_two_columns_of_addresses_the_one_from_0_is_taken_and_the_other_checks_it() {
    assert_eq!(
        points("Address,Register,Name\n8,7,a\n9,8,b\n")[0],
        "holding a 7 u16"
    );
    let text = "Hex,Dec,Name\n0x3100,12544,a\n0x3101,12545,b\n0x3120,12546,c\n";
    assert_eq!(
        points(text),
        ["holding a 0x3100 u16", "holding b 0x3101 u16"]
    );
    assert_left_out(text, 4, "two addresses differ");
}

#[test]
fn a_name_comes_from_a_second_column_or_an_unknown_one_but_not_from_one_of_groups() {
    let text = "Variable name,Register,Documented name,Note\n,0,Level,see below\nMode,1,State,\n";
    assert_eq!(points(text), ["holding level 0 u16", "holding mode 1 u16"]);
    assert_eq!(
        points("Address,Type,What\n1,u16,Level\n"),
        ["holding level 1 u16"]
    );
    let rows: String = (0..9)
        .map(|row| format!("battery,{row},Level {row}\n"))
        .collect();
    assert_eq!(
        points(format!("Service name,Address,Description\n{rows}"))[8],
        "holding level_8 8 u16"
    );
}

#[test]
fn small_whole_numbers_beside_volts_are_not_taken_for_multipliers() {
    for (heading, [first, second], role) in [
        ("Scale", [-1.0, -1.0], "exponent"),
        ("Scale", [2.0, 1.0], "decimals"),
        ("Accuracy", [0.5, 0.1], "ignore"),
    ] {
        let text = format!("Address,Name,{heading},Unit\n0,a,{first},V\n1,b,{second},A\n");
        assert_stops(text, &[&format!("with --column \"{role}={heading}\"")]);
    }
}
