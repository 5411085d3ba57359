//! The diagnosis on logs of real cells and packs, against what their sources state.

use std::collections::BTreeSet;
use std::fs;

use serde_json::Value;

use crate::support::{cellbus, run, shared};

struct Log {
    /// The header and the rows.
    lines: Vec<String>,
    about: Value,
}

impl Log {
    fn load(name: &str) -> Self {
        let text = |ending| fs::read_to_string(shared(&format!("logs/{name}.{ending}"))).unwrap();
        Self {
            lines: text("csv").lines().map(str::to_owned).collect(),
            about: serde_json::from_str(&text("json")).unwrap(),
        }
    }

    fn keeping(&self, keeps: impl Fn(usize) -> bool) -> Self {
        let lines = self.lines.iter().enumerate();
        let kept = lines.filter(|(line, _)| *line == 0 || keeps(line - 1));
        Self {
            lines: kept.map(|(_, line)| line.clone()).collect(),
            about: self.about.clone(),
        }
    }

    fn analyze(&self, flags: &[&str]) -> String {
        let file = tempfile::NamedTempFile::new().unwrap();
        fs::write(&file, self.lines.join("\n") + "\n").unwrap();
        let output = run(cellbus(&["analyze"]).arg(file.path()).args(flags));
        assert_eq!(output.code, Some(0), "{}", output.stderr);
        output.stdout
    }

    fn json(&self) -> Value {
        serde_json::from_str(&self.analyze(&["--json"])).unwrap()
    }

    /// The findings at `warning` or worse.
    fn faults(&self) -> Vec<Value> {
        let mut findings = self.json()["findings"].as_array().unwrap().clone();
        findings.retain(|finding| finding["severity"] != "info");
        findings
    }

    fn column(&self, name: &str) -> Vec<f64> {
        column(&self.lines.join("\n"), name)
            .into_iter()
            .flatten()
            .collect()
    }

    fn truth(&self, key: &str) -> f64 {
        self.about["source_truth"][key].as_f64().unwrap()
    }
}

fn column(csv: &str, name: &str) -> Vec<Option<f64>> {
    let mut rows = csv.lines().map(|line| line.split(','));
    let index = rows
        .next()
        .unwrap()
        .position(|heading| heading == name)
        .unwrap();
    rows.map(|mut row| row.nth(index).unwrap().parse().ok())
        .collect()
}

/// Of pairs of an estimate and the truth: the share that has an estimate, and their median error.
fn score(what: &str, pairs: impl Iterator<Item = (Option<f64>, f64)>) -> (f64, f64) {
    let all: Vec<_> = pairs
        .map(|(estimate, truth)| Some((estimate? / truth - 1.0).abs()))
        .collect();
    let mut errors: Vec<_> = all.iter().flatten().copied().collect();
    errors.sort_by(f64::total_cmp);
    let (present, error) = (
        errors.len() as f64 / all.len() as f64,
        errors[errors.len() / 2],
    );
    println!(
        "{what}: there {:.1} %, median error {:.1} %",
        present * 100.0,
        error * 100.0
    );
    (present, error)
}

fn named(faults: &[Value]) -> BTreeSet<String> {
    let name = |fault: &Value| format!("{} {}", fault["finding"].as_str().unwrap(), fault["cell"]);
    faults.iter().map(name).collect()
}

#[test]
#[ignore = "needs ../shared"]
fn exactly_the_labelled_cell_is_named_in_a_faulty_pack_and_in_each_third_of_its_log() {
    for (name, kind) in [
        ("ev2_internal_short_early", "self_discharge"),
        ("ev4_high_resistance_early", "high_resistance"),
    ] {
        let log = Log::load(name);
        let cell = log.about["model_labelled"]["faulty_columns"][0]
            .as_str()
            .unwrap();
        let expected = BTreeSet::from([cell.replace("cell_", &format!("{kind} "))]);
        assert_eq!(named(&log.faults()), expected);
        for third in 0..3 {
            let part = log.keeping(|row| row / 900 == third);
            assert_eq!(named(&part.faults()), expected, "{name}, third {third}");
        }
    }
}

#[test]
#[ignore = "needs ../shared"]
fn the_healthy_pack_has_nothing_above_info_however_often_it_is_sampled() {
    for name in ["ev1_healthy_driving", "ev1_healthy_fast_charge"] {
        let log = Log::load(name);
        for every in [1, 5, 15, 30] {
            assert_eq!(
                named(&log.keeping(|row| row % every == 0).faults()),
                [].into()
            );
        }
    }
}

#[test]
#[ignore = "needs ../shared"]
fn voltages_that_are_20_s_late_give_no_resistance_while_driving() {
    let series = Log::load("ev1_healthy_driving").analyze(&["--series"]);
    let ohms = column(&series, "internal_resistance_estimate_ohms");
    assert_eq!(ohms.iter().flatten().next(), None);
}

#[test]
#[ignore = "needs ../shared"]
fn the_thermal_event_is_critical_within_150_s_and_the_cells_that_it_ruins_are_not_blamed() {
    let log = Log::load("ev4_thermal_event");
    let faults = log.faults();
    let expected = ["high_resistance 63", "thermal_event null"];
    assert_eq!(named(&faults), expected.map(String::from).into());
    let event = faults.iter().find(|fault| fault["cell"].is_null()).unwrap();
    let began = log.about["model_labelled"]["thermal_event_at_time"]
        .as_f64()
        .unwrap();
    assert_eq!(event["severity"], "critical");
    assert!((began..=began + 150.0).contains(&event["time"].as_f64().unwrap()));
}

/// The 2 s reference at a state of charge, between its points.
fn reference_ohms(log: &Log, charge: f64) -> f64 {
    let point = |point: &Value| {
        ["state_of_charge", "ohms_after_2_s"].map(|key| point[key].as_f64().unwrap())
    };
    let points = log.about["model_labelled"]["resistance"]
        .as_array()
        .unwrap();
    let points: Vec<_> = points.iter().map(point).collect();
    let pair = points.windows(2).find(|pair| charge <= pair[1][0]).unwrap();
    let ([x0, y0], [x1, y1]) = (pair[0], pair[1]);
    y0 + (y1 - y0) * (charge - x0) / (x1 - x0)
}

const DRIVES: [&str; 2] = ["cell_drive_la92", "cell_drive_us06"];

#[test]
#[ignore = "needs ../shared"]
fn resistance_on_drive_cycles_is_nearly_always_there_and_within_a_fifth() {
    for name in DRIVES {
        let log = Log::load(name);
        let mut charge = 1.0;
        let charges = log.column("current").into_iter().map(|current| {
            charge += current / 3600.0 / log.truth("rated_capacity_ah");
            f64::min(charge, 1.0)
        });
        let charges: Vec<_> = charges.collect();
        for (every, least_present) in [(1, 0.95), (10, 0.95), (30, 0.9)] {
            let series = log.keeping(|row| row % every == 0).analyze(&["--series"]);
            let ohms = column(&series, "internal_resistance_estimate_ohms");
            let rows = ohms.into_iter().zip(charges.iter().step_by(every));
            let pairs = rows.filter(|(_, charge)| **charge > 0.25);
            let pairs = pairs.map(|(ohms, &charge)| (ohms, reference_ohms(&log, charge)));
            let (present, error) = score(&format!("resistance, {name}, {every} s"), pairs);
            assert!(present >= least_present && error <= 0.2);
        }
    }
}

#[test]
#[ignore = "needs ../shared"]
fn resistance_from_pulses_is_within_a_fifth() {
    let log = Log::load("cell_pulse_leaf");
    let series = log.analyze(&["--series"]);
    let ohms = column(&series, "internal_resistance_estimate_ohms");
    let times = log.column("time");
    let pulses = log.about["model_labelled"]["resistance"]
        .as_array()
        .unwrap();
    let pairs = pulses.iter().map(|pulse| {
        let after = times.partition_point(|&time| time < pulse["time"].as_f64().unwrap() + 45.0);
        (ohms[after], pulse["ohms"].as_f64().unwrap())
    });
    let (present, error) = score("resistance, pulses", pairs);
    assert!(present == 1.0 && error <= 0.2);
}

#[test]
#[ignore = "needs ../shared"]
fn time_to_empty_given_the_capacity_is_within_a_fifth() {
    for name in DRIVES {
        let log = Log::load(name);
        let times = log.column("time");
        let last_load = log
            .column("current")
            .iter()
            .rposition(|&current| current < 0.0)
            .unwrap();
        let capacity = (-log.truth("net_charge_by_the_tester_ah")).to_string();
        let series = log.analyze(&["--series", "--capacity", &capacity]);
        let truths = times[..last_load]
            .iter()
            .map(|time| times[last_load] - time);
        let pairs = column(&series, "time_to_empty_seconds")
            .into_iter()
            .zip(truths);
        let (present, error) = score(&format!("time to empty, {name}"), pairs);
        assert!(present >= 0.95 && error <= 0.2);
    }
}

#[test]
#[ignore = "needs ../shared"]
fn capacity_is_within_2_percent_and_a_part_of_the_discharge_gives_none() {
    let capacity = |log: &Log| log.json()["estimates"]["capacity_amperehours"].as_f64();
    for name in ["cell_capacity_new", "cell_capacity_aged", "cell_drive_us06"] {
        let log = Log::load(name);
        let pair = (capacity(&log), -log.truth("net_charge_by_the_tester_ah"));
        assert!(score(&format!("capacity, {name}"), [pair].into_iter()).1 <= 0.02);
        let rows = log.lines.len();
        assert_eq!(capacity(&log.keeping(|row| row < rows * 7 / 10)), None);
        assert_eq!(capacity(&log.keeping(|row| row > rows * 2 / 10)), None);
    }
}
