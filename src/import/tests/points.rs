use super::*;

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

fn rows(rows: &str) -> String {
    format!("Address,Name,Type,Unit,Note\n90,other,u16,,\n{rows}\n")
}

#[test]
fn a_high_and_a_low_row_are_one_value() {
    for (halves, point) in [
        (
            "0,Power H,i16,0.1W,\n1,Power L,u16,0.1W,",
            "power 0 i32 scale=0.1 unit=W word_order=high-first",
        ),
        (
            "0,Energy (low),u16,kWh,\n1,Energy (high),u16,,",
            "energy 0 u32 unit=kWh word_order=low-first",
        ),
        (
            "0,Volts,u16,mV,high word\n1,Volts,u16,mV,low word",
            "volts 0 u32 unit=mV word_order=high-first",
        ),
        (
            "0,Charge (0~15bit),u16,Ah,\n1,Charge (16~31bit),u16,Ah,",
            "charge 0 u32 unit=Ah word_order=low-first",
        ),
    ] {
        assert_eq!(
            points(rows(halves))[0],
            format!("holding {point}"),
            "{halves}"
        );
    }
    assert_eq!(
        points(rows(
            "0,Voltage alarm high,u16,V,\n1,Voltage alarm low,u16,V,"
        ))
        .len(),
        3
    );
}

#[test]
fn halves_in_doubt_are_left_out() {
    for (halves, cause) in [
        (
            "0,Voltage high,u16,V,\n1,Voltage low,u16,V,",
            "a highest and a lowest",
        ),
        (
            "0,Energy H,u16,kWh,\n1,Energy L,u16,0.1kWh,",
            "differ in scale",
        ),
        (
            "0,Energy 1 H,u16,kWh,\n1,Energy 2 L,u16,kWh,",
            "half of a value",
        ),
        (
            "0,Energy,u16,kWh,\n1,Energy,u16,kWh,",
            "two rows of one name",
        ),
        (
            "0,Charge (1/2),u16,Ah,\n1,Charge (2/2),u16,Ah,",
            "two rows of one name",
        ),
    ] {
        assert_left_out(&rows(halves), 3, cause);
        assert_left_out(&rows(halves), 4, cause);
    }
}

#[test]
fn bytes_that_say_which_they_are_share_a_register() {
    let text = rows("0,a,u8,,high byte\n0,b,u8,,low byte");
    assert_eq!(
        points(text)[..2],
        ["holding b 0 u8", "holding a 0 u8 byte=high"]
    );
}

#[test]
fn rows_that_claim_one_register_are_left_out_unless_one_only_repeats() {
    for (both, cause) in [
        ("0,a,u16,V,\n0,b,u16,A,", "another meaning"),
        ("0,a,u16,°C,\n0,b,u16,°C,", "another meaning"),
        ("0,a,u32,,\n1,b,u16,,", "runs into"),
    ] {
        assert_left_out(&rows(both), 3, cause);
        assert_left_out(&rows(both), 4, cause);
    }
    assert_eq!(
        points(rows("0,a,u32,,\n1,a,u32,,\n2,b,u16,,"))[..2],
        ["holding a 0 u32", "holding b 2 u16"]
    );
}

#[test]
fn a_value_gets_the_power_of_ten_of_its_scale_register() {
    let named = "Address,Name,Type,Scale factor,Unit\n0,V,u16,V_SF,V\n1,Time,u16,,s\n2,V_SF,sunssf,,\n3,A,i16,A_SF,A\n";
    assert_eq!(
        points(named),
        [
            "holding v 0 u16 unit=V factor=pow10(v_sf)",
            "holding time 1 u16 unit=s",
            "holding v_sf 2 i16 valid=[-10 10]"
        ]
    );
    assert_left_out(named, 5, "`A_SF` is not among");

    let by_name = rows(
        "0,CurrentA,i16,A,\n1,Current_SF,i16,,\n2,Exported,u32,Wh,\n4,Hz,u16,Hz,\n5,Hz_SF,u16,,",
    );
    assert_eq!(
        points(&by_name)[0],
        "holding current_a 0 i16 unit=A factor=pow10(current_sf)"
    );
    assert_left_out(&by_name, 5, "whether one is its own");
    assert_left_out(&by_name, 6, "not a signed 16-bit");
}

#[test]
fn a_name_in_chinese_is_kept_as_the_description() {
    let imported = run("Address,Name\n1,Level\n2,总电压\n", &Options::default());
    assert!(
        imported.map.contains(
            "name = \"register_2\", address = 2, type = \"u16\", description = \"总电压\""
        )
    );
    assert!(
        imported
            .notes
            .concat()
            .contains("row 3: the name cannot be spelled")
    );
}
