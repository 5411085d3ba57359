//! Stage 2: finds the register tables among a file's titles, prose and other tables.

mod context;
mod header;
mod hint;
mod splitter;
mod table;

pub use table::{Line, Prose, RegisterTable};

use super::cells::{Row, Sheet};
use super::notes::Notes;
use super::options::Options;
use super::spelling::heading::ColumnChoice;
use splitter::Splitter;

pub struct Document<'a> {
    pub title: Option<&'a str>,
    pub tables: Vec<RegisterTable<'a>>,
    /// All other text.
    pub prose: Vec<Prose<'a>>,
}

pub fn find<'a>(
    sheets: &'a [Sheet],
    options: &Options,
    notes: &mut Notes,
) -> Result<Document<'a>, String> {
    let mut splitter = Splitter::new(&options.columns);
    for sheet in sheets.iter().filter(|sheet| !sheet.rows.is_empty()) {
        splitter.add(sheet, notes);
    }
    let Splitter {
        title,
        mut tables,
        prose,
        ..
    } = splitter;
    if tables.is_empty() {
        return Err(no_header(sheets));
    }
    for choice in &options.columns {
        check_column_exists(choice, &tables)?;
    }
    tables.retain(|table| !table.lines.is_empty());
    Ok(Document {
        title,
        tables,
        prose,
    })
}

fn check_column_exists(choice: &ColumnChoice, tables: &[RegisterTable]) -> Result<(), String> {
    let fits = |table: &RegisterTable| match choice.number() {
        Some(column) => column < table.headings.len(),
        None => table.headings.iter().any(|heading| choice.names(heading)),
    };
    match tables {
        [first, ..] if !tables.iter().any(fits) => Err(format!(
            "--column: there is no column `{}`; the header has `{}`",
            choice.column,
            first.headings.join("`, `")
        )),
        _ => Ok(()),
    }
}

fn no_header(sheets: &[Sheet]) -> String {
    let rows: Vec<&Row> = sheets.iter().flat_map(|sheet| &sheet.rows).collect();
    let Some(first) = rows
        .iter()
        .find(|row| row.filled().count() > 1)
        .or(rows.first())
    else {
        return "the file is empty".into();
    };
    format!(
        "no header with an address column, such as `Address`, `Register` or `Адрес`, and a name or type; {} is [{}]. \
         Name the columns by heading or number, as in {}",
        first.place,
        first.text(),
        hint::likely_flags(&rows)
    )
}
