//! The manual's tables and the built-in maps, for tests that hold one to the other.

use std::fs;
use std::path::Path;

use cellbus::map::{Map, Options, builtin};

pub fn page(name: &str) -> String {
    let path = Path::new(env!("CARGO_MANIFEST_DIR"))
        .join("docs")
        .join(name);
    fs::read_to_string(&path).unwrap_or_else(|error| panic!("{}: {error}", path.display()))
}

pub fn cells(row: &str) -> Vec<&str> {
    row.trim()
        .trim_matches('|')
        .split('|')
        .map(str::trim)
        .collect()
}

/// The rows of the table under `heading` whose first column is called `column`.
pub fn table_rows<'a>(page: &'a str, heading: &str, column: &str) -> Vec<Vec<&'a str>> {
    let rows: Vec<_> = (page.lines())
        .skip_while(|line| line.strip_prefix("## ") != Some(heading))
        .skip_while(|line| !line.starts_with(&format!("| {column} |")))
        .take_while(|line| line.starts_with('|'))
        .skip(2)
        .map(cells)
        .collect();
    assert!(!rows.is_empty(), "no table of {column} under {heading}");
    rows
}

pub fn built_in(name: &str, parameters: &[(&str, f64)]) -> Map {
    let options = Options {
        parameters: parameters
            .iter()
            .map(|&(name, value)| (name.to_owned(), value))
            .collect(),
        sheet: builtin::made_up_sheet(name),
        ..Options::default()
    };
    let source = builtin::source(name).unwrap_or_else(|| panic!("no map {name}"));
    Map::compile(&source, &options).unwrap_or_else(|problem| panic!("{problem}"))
}
