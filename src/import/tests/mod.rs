//! A file for each stage, each from a table to its map. The spellings of single cells are tested beside their code.

mod cells;
mod columns;
mod points;
mod remarks;
mod rows;
mod tables;
mod text;
mod vocabulary;

use super::*;
use crate::codec::First;
use crate::map::Table;
use crate::source::DecimalMark;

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

/// Asserts that a row is no point, for a cause that has these words.
#[track_caller]
fn assert_left_out(text: &str, row: usize, cause: &str) {
    let imported = run(text, &Options::default());
    let start = format!("warning: row {row} is left out: ");
    let line = imported.notes.iter().find(|note| note.starts_with(&start));
    let why = line.and_then(|line| line.split(" [").next());
    assert!(
        why.is_some_and(|why| why.contains(cause)),
        "{text}\n{}",
        imported.map
    );
    assert!(
        !imported.map.contains(&format!("}}, # row {row}\n")),
        "{}",
        imported.map
    );
}

/// Imports a table with the flags that its own error gives first.
fn points_by_hint(text: &str) -> Vec<String> {
    let message = import("acme.csv", text.as_bytes(), &Options::default())
        .unwrap_err()
        .to_string();
    let first = message.split(" or --").next().unwrap();
    let choices: Vec<&str> = first
        .split("--column ")
        .skip(1)
        .map(|flag| flag.trim().trim_matches('"'))
        .collect();
    points_of(&run(text, &with_columns(&choices)))
}

#[test]
fn any_cells_give_a_map_that_compiles_or_a_message_about_the_table() {
    let headings = "Address Name Type Scale Offset Unit Bit Bytes Length Signed Function Table Endianness Exponent Range \
                    Remark Formula End Width Slave";
    let cells = "|||0|1|2|3|4|15|16|65535|0xFFFE|1-4|0x0-0xFFFF|40001|-1|1e308|1e-320|1/0|0,5|10^99|u16|u8|i32|u64|float|bool|\
                 bit|string|char[300]|bcd|int[3]|u16[65535]|float \
                 CDAB|V|0.1V|K|mw|coil|input|yes|é|电|\"|model|cycles|alarm|x total|\
                 a H|a L|a_SF|sunssf|x*10^a_SF|Cell 1|Cell 2|Cell temperature|Cell count|SOC|%|mV|°C|offset 40|high \
                 byte|4bit|0xFFFF = none";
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
        let options = Options {
            vocabulary: random.bool(),
            ..Options::default()
        };
        match import("acme.csv", text.as_bytes(), &options) {
            Ok(_) => maps += 1,
            Err(problem) => {
                assert!(
                    problem.to_string().starts_with("error: acme.csv: "),
                    "{problem}\n{text}"
                )
            }
        }
    }
    assert!(maps > 80, "{maps}");
}

#[test]
fn each_stage_knows_only_those_before_it() {
    let order = [
        "notes", "spelling", "options", "cells", "tables", "columns", "rows", "points", "text",
    ];
    for (position, stage) in order.iter().enumerate() {
        let path = format!("{}/src/import/{stage}", env!("CARGO_MANIFEST_DIR"));
        let mut paths = vec![std::path::PathBuf::from(&path), format!("{path}.rs").into()];
        let mut source = String::new();
        while let Some(path) = paths.pop() {
            paths.extend(
                path.read_dir()
                    .into_iter()
                    .flatten()
                    .map(|entry| entry.unwrap().path()),
            );
            source += &std::fs::read_to_string(path).unwrap_or_default();
        }
        assert!(!source.is_empty(), "{stage}");
        for later in &order[position + 1..] {
            for parent in ["import", "super"] {
                assert!(
                    !source.contains(&format!("{parent}::{later}::")),
                    "{stage} uses {later}"
                );
            }
        }
    }
}
