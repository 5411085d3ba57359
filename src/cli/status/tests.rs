use serde_json::{Value, from_value, json};

use super::answers::{Device, Snapshot, printable_json};
use super::screen::{Window, render};
use super::text::width;

const SSH: Option<Window> = Some(Window {
    columns: 80,
    lines: 24,
});

fn pack(name: &str) -> Value {
    json!({"name": name, "up": true, "alarms_read": true, "summary": {
        "voltage": 53.04, "current": -121.6, "state_of_charge": 0.996,
        "cell_voltage_min": 3.312, "cell_voltage_max": 3.32, "cell_temperature_max": 25.1,
    }})
}

fn rack(size: usize) -> Vec<Value> {
    (1..=size)
        .map(|number| pack(&format!("pack-{number}")))
        .collect()
}

fn alarm(device: &str, name: &str, severity: &str, cell: u32) -> Value {
    let labels = json!({"alarm": name, "severity": severity, "cell": cell.to_string()});
    json!({"device": device, "alarm": name, "severity": severity, "labels": labels})
}

fn devices(values: &[Value]) -> Vec<Device> {
    from_value(values.into()).unwrap()
}

fn show(packs: &[Value], alarms: &[Value], window: Option<Window>) -> String {
    let alarms = from_value(alarms.into()).unwrap();
    render(
        &Snapshot::new(&devices(packs), alarms, devices(packs)),
        window,
    )
}

#[track_caller]
fn assert_fits(screen: &str) {
    // Two lines are left for the error and the prompt.
    assert!(screen.lines().count() <= 22, "{screen}");
    assert!(screen.lines().all(|line| width(line) <= 80), "{screen}");
}

#[test]
fn values_come_first_and_then_the_notes_from_the_worst() {
    let mut packs = rack(5);
    packs[1]["findings"] =
        json!([{"finding": "low_capacity", "severity": "warning", "detail": "Cell 3 is weak."}]);
    packs[3] =
        json!({"name": "charger", "up": true, "summary": {"voltage": 54.0, "current": null}});
    // Its values and its alarm are from before it went down.
    packs[4]["up"] = false.into();
    packs[4]["error"] = "nothing heard".into();
    let alarms = [("pack-3", 4), ("pack-3", 5), ("pack-5", 1)]
        .map(|(device, cell)| alarm(device, "cell_overvoltage", "protection", cell));
    let expected = "\
DEVICE   STATE  VOLTS     AMPS  SOC %   CELL VOLTS  MAX °C  PROBLEM
pack-1   up     53.04  -121.60   99.6  3.312/3.320    25.1  none
pack-2   up     53.04  -121.60   99.6  3.312/3.320    25.1  warning
pack-3   up     53.04  -121.60   99.6  3.312/3.320    25.1  protection
charger  up     54.00        -      -            -       -  -
pack-5   down       -        -      -            -       -  -

protection  pack-3: alarm cell_overvoltage (cell 4, cell 5)
down        pack-5: nothing heard
warning     pack-2: low_capacity: Cell 3 is weak.
4 of 5 devices up, 2 alarms, 1 finding
";
    assert_eq!(show(&packs, &alarms, SSH), expected);
}

#[test]
fn a_device_that_came_up_after_the_alarms_were_read_is_not_called_all_right() {
    let before = devices(&[json!({"name": "pack-1", "up": false})]);
    let screen = render(&Snapshot::new(&before, Vec::new(), devices(&rack(1))), SSH);
    assert!(
        screen.contains("alarms cannot be read") && !screen.contains("none"),
        "{screen}"
    );
}

#[test]
fn a_device_whose_cell_extremes_are_withheld_is_not_called_all_right() {
    for (name, problem, note) in [
        ("cell_voltage_min", "  error", "highest cell is unknown"),
        ("cell_voltage_max", "  error", "highest cell is unknown"),
        ("cell_temperature_max", "  -", "temperature is unknown"),
    ] {
        let mut packs = rack(2);
        packs[0]["summary"][name] = Value::Null;
        // Its map has no such value.
        packs[1]["summary"].as_object_mut().unwrap().remove(name);
        let screen = show(&packs, &[], None);
        let lines: Vec<_> = screen.lines().collect();
        assert!(lines[1].ends_with(problem), "{screen}");
        assert!(lines[2].ends_with("  none"), "{screen}");
        assert!(lines[4].contains(note), "{screen}");
    }
}

#[test]
fn a_value_that_rounds_to_zero_has_no_sign() {
    for (name, value, expected) in [
        ("current", -0.001, " 0.00 "),
        ("current", -0.0, " 0.00 "),
        ("current", -0.006, " -0.01 "),
        ("cell_temperature_max", -0.04, " 0.0 "),
    ] {
        let mut packs = rack(1);
        packs[0]["summary"][name] = value.into();
        let screen = show(&packs, &[], None);
        assert!(screen.contains(expected), "{screen}");
    }
}

#[test]
fn packs_on_a_lost_port_share_one_error_which_is_shown_to_its_end() {
    let error = "the serial port /dev/serial/by-id/usb-FTDI_FT232R_USB_UART_A50285BI-if00-port0 \
                 does not exist: check that the adapter is plugged in";
    for size in [1, 16, 200] {
        let mut packs = rack(size);
        for pack in &mut packs {
            pack["up"] = false.into();
            pack["error"] = error.into();
        }
        let screen = show(&packs, &[], SSH);
        assert_fits(&screen);
        assert_eq!(screen.matches("plugged").count(), 1, "{screen}");
        assert!(!screen.contains("0 alarms"), "{screen}");
    }
}

#[test]
fn sixteen_packs_keep_their_rows_however_many_alarms_they_have() {
    let mut alarms: Vec<_> = (1..=16)
        .map(|number| alarm(&format!("pack-{number}"), "cell_low", "warning", number))
        .collect();
    alarms.push(alarm("pack-16", "fire", "fault", 1));
    let screen = show(&rack(16), &alarms, SSH);
    assert_fits(&screen);
    assert_eq!(screen.matches("53.04").count(), 16);
    assert!(screen.contains("pack-16: alarm fire"), "{screen}");
    assert!(
        screen.contains("Not shown: 14 notes (worst: warning)"),
        "{screen}"
    );
}

#[test]
fn of_two_hundred_packs_the_worst_are_shown_and_a_pipe_gets_them_all() {
    let mut packs = rack(200);
    packs[149]["up"] = false.into();
    let alarms = [alarm("pack-200", "fire", "fault", 1)];
    let screen = show(&packs, &alarms, SSH);
    assert_fits(&screen);
    for expected in [
        "\npack-150  down",
        "\npack-200  up",
        "Not shown: 183 devices",
        "199 of 200",
    ] {
        assert!(screen.contains(expected), "{screen}");
    }
    assert_eq!(show(&packs, &alarms, None).matches("53.04").count(), 199);
}

#[test]
fn any_text_fits_and_none_acts_on_the_terminal() {
    let hostile = "\u{1b}[2J\u{9b}\r\n\u{202e}";
    for size in 1..=25 {
        let mut packs = rack(size);
        for (number, pack) in packs.iter_mut().enumerate() {
            pack["name"] = format!("{hostile}{}-{number}", "电池".repeat(40)).into();
            pack["error"] = format!("{hostile} {number} {}", "x".repeat(number * 20)).into();
        }
        let screen = show(&packs, &[], SSH);
        assert_fits(&screen);
        assert!(screen.contains("池-0 "), "{screen}");
        for screen in [
            screen,
            show(
                &packs,
                &[],
                Some(Window {
                    columns: 1,
                    lines: 1,
                }),
            ),
        ] {
            assert!(
                !screen.contains(['\u{1b}', '\u{9b}', '\r', '\u{202e}']),
                "{screen:?}"
            );
        }
    }
}

#[test]
fn json_keeps_its_meaning_and_loses_its_control_characters() {
    assert_eq!(
        printable_json("[\r\n\"Шкаф\u{9b}\u{7f}\u{202e}\\n\",0.10]\n"),
        "[  \"Шкаф\\u009b\\u007f\\u202e\\n\",0.10]\n"
    );
}
