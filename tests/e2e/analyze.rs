//! `cellbus analyze` as its user runs it. How well the diagnosis does is tested elsewhere.

use std::fs;

use serde_json::{Value, json};
use tempfile::TempDir;

use crate::support::{Output, cellbus, run, shared};

/// A folder with `log.csv` in it.
struct Folder(TempDir);

impl Folder {
    fn with(log: &str) -> Self {
        let folder = Self(tempfile::tempdir().unwrap());
        fs::write(folder.0.path().join("log.csv"), log).unwrap();
        folder
    }

    fn analyze(&self, flags: &[&str]) -> Output {
        run(cellbus(&["analyze", "log.csv"])
            .args(flags)
            .current_dir(&self.0))
    }

    #[track_caller]
    fn stdout(&self, flags: &[&str]) -> String {
        let output = self.analyze(flags);
        assert_eq!(output.code, Some(0), "{output:?}");
        output.stdout
    }

    #[track_caller]
    fn json(&self, flags: &[&str]) -> Value {
        serde_json::from_str(&self.stdout(&[&["--json"], flags].concat())).unwrap()
    }

    /// One column of `--series`.
    #[track_caller]
    fn series(&self, name: &str, flags: &[&str]) -> Vec<Option<f64>> {
        let text = self.stdout(&[&["--series"], flags].concat());
        let mut rows = text.lines().map(|line| line.split(','));
        let column = rows
            .next()
            .unwrap()
            .position(|heading| heading == name)
            .unwrap();
        rows.map(|mut row| row.nth(column).unwrap().parse().ok())
            .collect()
    }

    fn file(&self, name: &str) -> String {
        fs::read_to_string(self.0.path().join(name)).unwrap()
    }
}

/// A header, and what `row` gives for each of the times.
fn log(header: &str, times: impl Iterator<Item = u32>, row: impl Fn(u32) -> String) -> String {
    times.fold(format!("{header}\n"), |log, time| log + &row(time) + "\n")
}

/// A pack of 50 mΩ whose load steps between 2 and 22 A each minute; its voltage shows that `lag` seconds late.
fn stepping_pack(sign: f64, lag: u32) -> Folder {
    let current = |time: u32| if time / 60 % 2 == 1 { -22.0 } else { -2.0 };
    Folder::with(&log("time,current,voltage", 0..900, |time| {
        let voltage = 52.0 + 0.05 * current(time.saturating_sub(lag));
        format!("{time},{:.1},{voltage:.2}", sign * current(time))
    }))
}

/// Half an hour of cells 11 to 18, of which 13 loses its sense lead, and then a fire.
fn trip_record() -> Folder {
    let cells: String = (11..=18).map(|cell| format!("cell_{cell},")).collect();
    let header = format!("time,current,voltage,{cells}temperature,<b>alarms\x1b[2J");
    Folder::with(&log(&header, (0..1800).step_by(5), |time| {
        let third = if time < 60 { 3.301 } else { 0.0 };
        let temperature = if time < 1700 { 25 } else { 110 };
        format!(
            "2024-03-01T10:{:02}:{:02}Z,0.0,26.41,3.301,3.302,{third},3.300,3.301,3.303,3.301,3.302,{temperature},none",
            time / 60,
            time % 60
        )
    }))
}

#[test]
fn findings_have_their_cell_severity_and_time() {
    let folder = trip_record();
    let report = folder.json(&[]);
    let finding = |kind: &str| {
        let mut findings = report["findings"].as_array().unwrap().iter();
        findings
            .find(|finding| finding["finding"] == kind)
            .unwrap_or_else(|| panic!("{report:#}"))
    };
    let fire = finding("thermal_event");
    assert_eq!(
        (&fire["cell"], &fire["severity"], &fire["cleared"]),
        (&json!(null), &json!("critical"), &json!(null))
    );
    assert!(
        (1700.0..1730.0).contains(&fire["time"].as_f64().unwrap()),
        "{fire}"
    );
    let sensor = finding("sensor_disconnected");
    assert_eq!(sensor["cell"], 13);
    assert!(
        sensor["detail"].as_str().unwrap().contains("cell 13"),
        "{sensor}"
    );
    assert_eq!(report["log"]["start"], "2024-03-01T10:00:00Z");

    let text = folder.stdout(&[]);
    for words in [
        "Critical: the battery showed a dangerous fault.",
        "Since 2024-03-01 10:28:",
        "Cell 13: sensor disconnected",
        "360 rows over 29 min 55 s",
        "alarms\\u{1b}[2J",
    ] {
        assert!(text.contains(words), "no `{words}` in {text}");
    }
}

#[test]
fn a_short_log_is_not_said_to_be_sound() {
    let folder =
        Folder::with("time,current,v1,v2,v3,v4\n0,0,3.3,3.3,3.3,3.3\n1,0,3.3,3.3,3.3,3.3\n");
    assert!(folder.stdout(&[]).starts_with("This log cannot tell"));
    assert_eq!(
        folder.json(&[])["findings"][0]["finding"],
        "too_little_data"
    );
    assert!(
        stepping_pack(1.0, 0)
            .stdout(&[])
            .starts_with("This log cannot tell")
    );
}

#[test]
fn a_step_in_the_current_gives_the_resistance() {
    let folder = stepping_pack(1.0, 0);
    assert_eq!(
        folder.json(&[])["estimates"]["internal_resistance_ohms"],
        0.05
    );
    let series = folder.series("internal_resistance_estimate_ohms", &[]);
    assert_eq!(
        (series.len(), series[0], series[899]),
        (900, None, Some(0.05))
    );
}

#[test]
fn a_wrong_sign_gives_no_numbers_until_a_flag_settles_it() {
    let folder = stepping_pack(-1.0, 0);
    for flags in [
        &[][..],
        &["--json"],
        &["--series"],
        &["--report", "page.html"],
    ] {
        let output = folder.analyze(flags);
        assert_eq!((output.code, &*output.stdout), (Some(2), ""));
        assert!(
            output.stderr.contains("log.csv:") && output.stderr.contains("--invert-current"),
            "{output:?}"
        );
    }
    assert!(!folder.0.path().join("page.html").exists());
    assert_eq!(
        folder.json(&["--invert-current"])["estimates"]["internal_resistance_ohms"],
        0.05
    );
    assert!(
        folder
            .stdout(&["--trust-sign"])
            .contains("The current's sign is in doubt.")
    );
    assert_eq!(stepping_pack(1.0, 20).json(&[])["notes"], json!([]));
    assert_eq!(stepping_pack(-1.0, 20).analyze(&[]).code, Some(2));
}

#[test]
fn a_steady_current_shows_its_sign_by_the_voltage_s_drift() {
    let complaint = |voltage: fn(f64) -> f64| {
        let row = |time| {
            format!(
                "{time},{},{:.2}",
                if time == 3600 { 0 } else { 10 },
                voltage(f64::from(time))
            )
        };
        Folder::with(&log("time,current,voltage", (0..7200).step_by(30), row))
            .analyze(&[])
            .stderr
    };
    assert_eq!(complaint(|time| 48.0 + time / 1000.0), "");
    assert!(complaint(|time| 55.0 - time / 1000.0).contains("--invert-current"));
    assert!(
        complaint(|time| 55.0 - (time - 3600.0).abs() / 1000.0).contains("export it with a sign")
    );
}

#[test]
fn the_time_to_empty_is_counted_until_a_gap() {
    let times = (0..=360).step_by(10).chain((9000..=9360).step_by(10));
    let folder = Folder::with(&log("time,current,voltage", times, |time| {
        format!("{time},-10.0,52.00")
    }));
    let at_six_minutes = |flags: &[&str]| folder.series("time_to_empty_seconds", flags)[36];
    assert_eq!(at_six_minutes(&[]), None);
    assert_eq!(at_six_minutes(&["--capacity", "20Ah"]), Some(6840.0));
    assert_eq!(
        at_six_minutes(&["--capacity", "20", "--start-charge", "50%"]),
        Some(3240.0)
    );
    assert_eq!(
        folder.series("time_to_empty_seconds", &["--capacity", "20"])[37..],
        [None; 37]
    );
    let notes = folder.analyze(&["--capacity", "20"]).stderr;
    assert!(
        notes.contains("full at the first row") && notes.contains("from line 39"),
        "{notes}"
    );
    assert_eq!(folder.analyze(&["--capacity", "20V"]).code, Some(2));
}

#[test]
fn the_charge_left_stops_at_full_and_may_be_the_log_s_own() {
    let time_to_empty = |heading: &str, value: &str| {
        let row = |time| {
            format!(
                "{time},{},52.00,{value}",
                if time < 3600 { 10 } else { -10 }
            )
        };
        let folder = Folder::with(&log(
            &format!("time,current,voltage,{heading}"),
            (0..=7200).step_by(30),
            row,
        ));
        folder.json(&["--capacity", "20"])["estimates"]["time_to_empty_seconds"]
            .as_f64()
            .unwrap()
    };
    for (heading, value, seconds) in [
        ("remark", "", 3600.0),
        ("SOC (%)", "25", 1800.0),
        ("Remaining (mAh)", "2500", 900.0),
    ] {
        let found = time_to_empty(heading, value);
        assert!((found / seconds - 1.0).abs() < 0.05, "{heading}: {found}");
    }
}

#[test]
fn the_page_stands_alone_and_keeps_the_log_s_text_as_text() {
    let folder = trip_record();
    folder.stdout(&["--report", "page.html"]);
    let page = folder.file("page.html");
    for words in [
        "Cell 13: sensor disconnected",
        "&lt;b&gt;alarms",
        r#"class="line named-0""#,
        "1 Mar 10:15",
    ] {
        assert!(page.contains(words), "no `{words}` in {page}");
    }
    assert_eq!(page.matches("<svg").count(), 5);
    for words in ["<b>", "<script", "src=", "href=", "url(", "NaN"] {
        assert!(!page.contains(words), "`{words}` in {page}");
    }
}

#[test]
fn the_page_overwrites_no_log() {
    let folder = stepping_pack(1.0, 0);
    let before = folder.file("log.csv");
    std::os::unix::fs::symlink("log.csv", folder.0.path().join("link.html")).unwrap();
    fs::write(folder.0.path().join("other.csv"), &before).unwrap();
    for name in ["log.csv", "link.html", "other.csv"] {
        let output = folder.analyze(&["--report", name]);
        assert!(
            output.code == Some(2) && output.stderr.contains("would overwrite"),
            "{output:?}"
        );
        assert_eq!(folder.file(name), before);
    }
}

#[test]
fn standard_input_is_read_as_a_file_is() {
    let folder = stepping_pack(1.0, 0);
    let log = fs::File::open(folder.0.path().join("log.csv")).unwrap();
    let output = cellbus(&["analyze", "-"]).stdin(log).output().unwrap();
    assert_eq!(
        String::from_utf8(output.stdout).unwrap(),
        folder.stdout(&[])
    );
    assert_eq!(run(&mut cellbus(&["analyze", "no-such.csv"])).code, Some(2));
}

#[test]
#[ignore = "needs the logs in ../shared"]
fn the_sign_of_real_logs_is_told() {
    for name in [
        "cell_capacity_new",
        "cell_drive_us06",
        "ev1_healthy_driving",
        "ev2_internal_short_early",
        "ev4_thermal_event",
    ] {
        let folder =
            Folder::with(&fs::read_to_string(shared(&format!("logs/{name}.csv"))).unwrap());
        assert!(!folder.stdout(&[]).contains("sign"), "{name}");
        assert!(
            folder
                .analyze(&["--invert-current"])
                .stderr
                .contains("leave out --invert-current"),
            "{name}"
        );
    }
}
