use clap::ValueEnum;

use super::*;
use crate::source::DecimalMark;

const PLAIN: &str = "time,current,cell_1,cell_2,temperature
0,-2.5,3.301,3.305,25
10,-12.5,3.281,3.285,25
30,1.25,3.311,3.315,30
";

fn read(bytes: impl AsRef<[u8]>, options: &Options) -> Result<(Vec<Row>, Summary), Unreadable> {
    let mut log = Log::open(bytes.as_ref(), options)?;
    let mut rows = Vec::new();
    while let Some(row) = log.next_row()? {
        rows.push(row.clone());
    }
    Ok((rows, log.finish()?))
}

/// Each row's time, current, cells and temperature.
#[track_caller]
fn values(bytes: impl AsRef<[u8]>, options: &Options) -> Vec<String> {
    let show = |value: Option<f64>| value.map_or("-".into(), |value| (value as f32).to_string());
    let line = |row: &Row| {
        format!(
            "{} {} {:?} {}",
            row.time,
            show(row.current),
            row.cells,
            show(row.temperature)
        )
    };
    read(bytes, options).unwrap().0.iter().map(line).collect()
}

#[track_caller]
fn reads_as_plain(bytes: impl AsRef<[u8]>, options: &Options) {
    let expected = [
        "0 -2.5 [3.301, 3.305] 25",
        "10 -12.5 [3.281, 3.285] 25",
        "30 1.25 [3.311, 3.315] 30",
    ];
    assert_eq!(
        values(&bytes, options),
        expected,
        "{}",
        String::from_utf8_lossy(bytes.as_ref())
    );
}

#[track_caller]
fn refused(bytes: impl AsRef<[u8]>, line: u64, words: &str) {
    let fault = read(bytes, &Options::default()).unwrap_err();
    assert!(
        fault.line.unwrap_or(0) == line && fault.why.contains(words),
        "{fault:?}"
    );
}

fn notes(text: &str) -> String {
    read(text, &Options::default()).unwrap().1.notes.join("\n")
}

fn with_times(heading: &str, times: &str) -> String {
    let starts = [heading].into_iter().chain(times.split('|'));
    let line =
        |(start, line): (&str, &str)| format!("{start},{}\n", line.split_once(',').unwrap().1);
    starts.zip(PLAIN.lines()).map(line).collect()
}

fn columns(choices: &[&str]) -> Options {
    Options {
        columns: choices.iter().map(|text| text.parse().unwrap()).collect(),
        ..Options::default()
    }
}

#[test]
fn ways_of_saving_give_the_same_rows() {
    let (header, rows) = PLAIN.split_once('\n').unwrap();
    let quoted = format!(
        "\"{}\"",
        PLAIN.trim().replace(',', "\",\"").replace('\n', "\"\n\"")
    );
    for text in [
        PLAIN.into(),
        PLAIN.trim_end().into(),
        format!("\u{feff}{}", PLAIN.replace('\n', "\r\n")),
        PLAIN.replace('\n', "\r"),
        PLAIN.replace(',', "\t"),
        PLAIN.replace(',', ", "),
        PLAIN.replace('\n', ",\n\n"),
        PLAIN.replace(',', ";").replace('.', ","),
        quoted.replace('.', ","),
        format!(
            "BMS export\nVoltage,48\nTime,2024-01-31 10:00\n\n{PLAIN}Total,-13.75,,,\nEnd of log\n"
        ),
        format!("{header}\ns,A,V,V,°C\n{rows}"),
        PLAIN.replace("\n10,", &format!("\n{header}\n10,")),
        PLAIN.replace("\n10,", "\n\0\0\x0010,"),
    ] {
        reads_as_plain(text, &Options::default());
    }
    let utf16: Vec<u8> = PLAIN.encode_utf16().flat_map(u16::to_le_bytes).collect();
    reads_as_plain(utf16, &Options::default());
    let russian = format!("Время,\"Ток, А\",Ячейка 1,Ячейка 2,Температура\n{rows}");
    reads_as_plain(
        encoding_rs::WINDOWS_1251.encode(&russian).0,
        &Options::default(),
    );
}

#[test]
fn units_come_from_headings_values_sizes_and_flags() {
    let scaled = "0,-2500,3301,3305,77\n10,-12500,3281,3285,77\n30,1250,3311,3315,86\n";
    let western = format!("Time (s),Current (mA),Cell 1 (mV),cell02,Temp (°F)\n{scaled}");
    reads_as_plain(
        encoding_rs::WINDOWS_1252.encode(&western).0,
        &Options::default(),
    );
    let units = ["current=mA", "temperature=F"]
        .map(|text| text.parse().unwrap())
        .into();
    reads_as_plain(
        format!("t,I,V1,V2,T\n{scaled}"),
        &Options {
            units,
            ..Options::default()
        },
    );
    let suffixed = "t,I,V1,V2,T\n0,-2.5 A,3.301V,3305mV,25°C\n10,-12.5 A,3.281V,3285mV,25°C\n30,1250 mA,3.311V,3315mV,30°C\n";
    reads_as_plain(suffixed, &Options::default());
    refused("time,Cell 1 (V)\n0,3301\n", 2, "--unit cell=");
    refused("time,voltage\n0,5321\n", 2, "--unit voltage=");
    assert!(notes(&format!("t,I (mA),V1,V2,T\n{scaled}")).contains("--unit temperature=F"));
}

#[test]
fn a_count_is_worth_the_last_decimal() {
    let steps = |text: &str| {
        let layout = Log::open(text.as_bytes(), &Options::default())
            .unwrap()
            .layout;
        (layout.cell_resolution, layout.current_resolution)
    };
    assert_eq!(steps(PLAIN), (0.001, 0.01));
    assert_eq!(steps("time,current,cell_1\n0,0,3.30\n"), (0.01, 0.1));
    assert_eq!(steps("time,current,cell_1\n0,5,3300\n"), (0.001, 0.1));
    assert_eq!(
        steps("time,current,cell_1\n0,0,3.7\n1,-9,3.2\n"),
        (0.01, 0.1)
    );
    assert_eq!(
        steps("time,current,cell_1\n0,0,3.7\n1,-9,3.6\n"),
        (0.1, 0.1)
    );
    assert_eq!(
        steps("time,current,cell_1\n0,1.2000000477,3.3010001183\n"),
        (0.001, 0.1)
    );
}

#[test]
fn ways_of_telling_the_time_give_the_same_rows() {
    for (heading, times) in [
        (
            "time",
            "2024-01-31T23:59:50Z|2024-02-01T00:00:00Z|2024-02-01T00:00:20Z",
        ),
        (
            "time",
            "2024-10-27T02:59:50+02:00|2024-10-27T02:00:00+01:00|2024-10-27T02:00:20+01:00",
        ),
        ("time", "31.01.2024 23:59:50|01.02.2024|01.02.2024 00:00:20"),
        (
            "time",
            "01/02/2024 23:59:50|02/02/2024 0:00|02/02/2024 0:00:20",
        ),
        (
            "time",
            "1/2/24 11:59:50 PM|1/3/24 12:00:00 AM|1/3/24 12:00:20 AM",
        ),
        (
            "Date,Time",
            "2024-01-31,23:59:50|2024-02-01,00:00:00|2024-02-01,00:00:20",
        ),
        (
            "",
            "2024-01-31 23:59:50|2024-02-01 00:00:00|2024-02-01 00:00:20",
        ),
        ("time", "23:59:50|00:00:00|00:00:20"),
        ("time", "1706745590.1|1706745600.1|1706745620.1"),
        ("timestamp", "1706745590000|1706745600000|1706745620000"),
        ("time", "45322.999884|45323|45323.000231"),
        ("time_ms", "500|10500|30500"),
    ] {
        reads_as_plain(with_times(heading, times), &Options::default());
    }
}

#[test]
fn a_date_is_shown_only_if_it_is_certain() {
    let start = |times: &str, order: &str| {
        let options = Options {
            date_order: DateOrder::from_str(order, true).ok(),
            ..Options::default()
        };
        read(with_times("time", times), &options)
            .unwrap()
            .1
            .calendar
            .moment(0.0)
    };
    let one_day = "01/02/2024 10:00|01/02/2024 10:01";
    assert_eq!(start(one_day, ""), "the first row");
    assert!(notes(&with_times("time", one_day)).contains("--date-order day-first"));
    assert_eq!(start(one_day, "month-first"), "2024-01-02 10:00:00");
    assert_eq!(
        start("01/02/2024 10:00|13/02/2024 10:00", ""),
        "2024-02-01 10:00:00"
    );
    assert_eq!(start("1706745590", ""), "2024-01-31 23:59:50 UTC");
    assert_eq!(start("45322.5|45322.50035", ""), "2024-01-31 12:00:00");
    assert_eq!(
        start("2024-01-31T10:00:00-03:30", ""),
        "2024-01-31 10:00:00 -03:30"
    );
    refused(
        with_times("time", "01/02/2024 10:00|05/02/2024 10:00"),
        3,
        "--date-order",
    );
    refused(
        with_times("time", "45000|45000.01|45000.02"),
        1,
        "--unit time=s",
    );
}

#[test]
fn time_runs_backwards_only_by_a_flag() {
    let set_back = with_times("time", "3600|3610|20");
    refused(&set_back, 4, "backwards by 59 min 50 s");
    let rows = |backward| {
        let rows = read(
            &set_back,
            &Options {
                backward_time: Some(backward),
                ..Options::default()
            },
        )
        .unwrap()
        .0;
        (rows[2].time, rows[2].is_sample)
    };
    assert_eq!(rows(BackwardTime::Continue), (20.0, true));
    assert_eq!(rows(BackwardTime::Skip), (-3580.0, false));
}

#[test]
fn a_long_log_with_its_newest_row_first_is_turned_round() {
    let rows: String = (0..40_000)
        .rev()
        .map(|time| format!("{time},48\n"))
        .collect();
    let log = format!("time,voltage\n{rows}");
    refused(&log, 3, "--newest-first");
    let (rows, _) = read(
        log,
        &Options {
            newest_first: true,
            ..Options::default()
        },
    )
    .unwrap();
    assert!(
        rows.iter()
            .map(|row| (row.time, row.line))
            .eq((0..40_000).map(|time| (time as f64, 40_001 - time)))
    );
}

#[test]
fn only_the_battery_s_own_readings_are_taken() {
    let log = "time,cell_2,Cell 1 temperature,cell_max,cell_1,Cell 1 resistance,MOS temp,T2,ambient_temp,alarms\n\
        0,3.2,21,3.3,3.3,0.5,70,24,40,\"high, low\"\n";
    assert_eq!(values(log, &Options::default()), ["0 - [3.3, 3.2] 24"]);
    let (rows, summary) = read(log, &Options::default()).unwrap();
    assert_eq!(rows[0].voltage, Some(6.5));
    let ignored = "`cell_max`, `Cell 1 resistance`, `MOS temp`, `ambient_temp`, `alarms`";
    assert_eq!(summary.columns.last(), Some(&("Ignored", ignored.into())));
    let named = "time,sensor.shed_current,sensor.shed_cell_voltage_1,sensor.shed_cell_voltage_2,sensor.shed_temperature";
    reads_as_plain(
        PLAIN.replace(PLAIN.lines().next().unwrap(), named),
        &Options::default(),
    );
}

#[test]
fn cells_keep_the_numbers_of_their_headings() {
    let numbers = |text: &str| {
        Log::open(text.as_bytes(), &Options::default())
            .unwrap()
            .layout
            .cell_numbers
    };
    assert_eq!(numbers("time,cell_17,cell_20\n0,3.3,3.3\n"), [17, 20]);
    let from_zero = "time,cell0,cell1\n0,3.3,3.3\n";
    assert_eq!(numbers(from_zero), [1, 2]);
    assert!(notes(from_zero).contains("its cell 1 is `cell0`"));
}

#[test]
fn flags_name_columns_and_settle_rivals() {
    let (_, rows) = PLAIN.split_once('\n').unwrap();
    let options = columns(&["time=1", "current=shunt", "cell=Ch *", "temperature=5-5"]);
    reads_as_plain(format!("when,Shunt,ch x,ch y,NTC A\n{rows}"), &options);
    let rivals = "time,current,Pack current,voltage\n0,1,2,48\n";
    refused(rivals, 1, "--column current=2 or --column current=3");
    assert_eq!(values(rivals, &columns(&["current=3"])), ["0 2 [] -"]);
    refused("time,V1,Cell 1\n0,3.3,3.3\n", 1, "could both be cell 1");
    assert!(notes("time,Load current,voltage\n0,1,48\n").contains("--column current=2"));
    let grouped = "time;current;voltage\n0;1,250;48.1\n";
    refused(grouped, 2, "--decimal");
    let options = Options {
        decimal: Some(DecimalMark::Point),
        ..Options::default()
    };
    assert_eq!(values(grouped, &options), ["0 1250 [] -"]);
}

#[test]
fn what_is_missing_or_damaged_is_no_reading() {
    let log = "time,current,cell_1,cell_2\n0,n/a,NaN,3.305\n1,inf,,3.305\n2,1,3.3\n3,1,3.34,1,3.301,3.305\n4,1,3.301,3.305\n5,1,3.301,3.";
    let expected = [
        "0 - [NaN, 3.305] -",
        "1 - [NaN, 3.305] -",
        "4 1 [3.301, 3.305] -",
        "5 1 [3.301, NaN] -",
    ];
    assert_eq!(values(log, &Options::default()), expected);
    assert_eq!(read(log, &Options::default()).unwrap().0[0].voltage, None);
    let notes = notes(log);
    for words in [
        "line 3: `inf` under `current`",
        "2 rows with too few or too many",
        "cut off (line 7",
    ] {
        assert!(notes.contains(words), "{notes}");
    }
}

#[test]
fn what_cannot_be_read_is_refused_with_its_line() {
    refused("", 0, "empty");
    refused("0,1,3.3\n1,1,3.3\n", 0, "no header");
    refused("PK\x03\x04", 0, "save the log in it as CSV");
    refused("title\n\ntime,voltage\n", 3, "no rows");
    refused("time,current\n0,1\n", 1, "no voltage");
    refused("current,voltage\n0,48\n", 1, "--column time=");
    refused(
        "time,current,cell_1\n0,1,5,3,301\n",
        2,
        "export the log with semicolons",
    );
    refused(
        format!("{PLAIN}time,cell_1,cell_2,current,temperature\n"),
        5,
        "a different header",
    );
    refused(
        PLAIN.replace("\n0,", "\n0,\""),
        2,
        "a quote (\") is not closed",
    );
    refused(
        format!("{PLAIN}{}\n", "9".repeat(300_000)),
        5,
        "longer than 256 KiB",
    );
    let cells: String = (1..=2001).map(|cell| format!(",c{cell}")).collect();
    refused(
        format!("time{cells}\n0{}\n", ",3.3".repeat(2001)),
        1,
        "the limit is 2000",
    );
}

#[test]
fn a_column_or_a_time_that_may_have_been_misread_gets_a_note() {
    for (log, note) in [
        (
            "time,V1,Pack temp north\n0,3.3,25\n",
            "--column temperature=3",
        ),
        (
            "time,cell_1,cell_2 (bad)\n0,3.3,3.1\n",
            "`cell_2 (bad)` was not taken for a cell",
        ),
        ("time,voltage\n0,1321\n", "--unit voltage=10mV"),
        ("time,V1\n00:01,3.3\n00:02,3.3\n", "hours and minutes"),
    ] {
        assert!(notes(log).contains(note), "{log}: {}", notes(log));
    }
    assert_eq!(notes("time,V1,MOS temp,Cell 1 SOC\n0,3.3,25,90\n"), "");
}
