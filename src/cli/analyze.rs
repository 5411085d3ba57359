//! `cellbus analyze`: what a log says of a battery.

use std::fs::{self, File};
use std::io::{self, Read, Seek, Write};
use std::os::fd::AsFd;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use encoding_rs::Encoding;
use indicatif::{ProgressBar, ProgressStyle};

use super::{Failure, print, tell};
use crate::analyze::log::{self, BackwardTime, ColumnChoice, DateOrder, UnitChoice, Unreadable};
use crate::analyze::{
    ChargeOptions, Options, Outcome, analyze, json, page, parse_capacity, parse_percent, text,
};
use crate::source::{DecimalMark, parse_encoding};

/// A longer series waits in a temporary file.
const SERIES_IN_MEMORY: usize = 1 << 20;
const READING: &str = "Reading the log";

#[derive(Debug, clap::Args)]
pub struct Args {
    /// The log: CSV with a time, and the voltages of the cells or the pack; - for standard input
    file: PathBuf,
    /// Print the findings and estimates as JSON
    #[arg(long)]
    json: bool,
    /// Print the estimates at every row, as CSV
    #[arg(long, conflicts_with = "json")]
    series: bool,
    /// Also write a page with plots
    #[arg(long, value_name = "FILE.html")]
    report: Option<PathBuf>,
    /// What the battery holds when full, such as 280 or 2.9Ah, for the time to empty
    #[arg(long, value_name = "AH", value_parser = parse_capacity)]
    capacity: Option<f64>,
    /// The state of charge at the first row [default: 100, or the log's own]
    #[arg(long, value_name = "PERCENT", value_parser = parse_percent, requires = "capacity")]
    start_charge: Option<f64>,
    /// What a column holds, as in current=Shunt, 'cell=U*' or cell=3-18; may be repeated
    ///
    /// A column is named by its heading, in which * stands for any text, or by its number from 1. The roles are
    /// time, current, voltage, cell, temperature, soc, remaining and ignore.
    #[arg(long = "column", value_name = "ROLE=HEADING", help_heading = READING)]
    columns: Vec<ColumnChoice>,
    /// The unit of a role's columns, as in cell=mV, current=0.1A or time=ms; may be repeated
    #[arg(long = "unit", value_name = "ROLE=UNIT", help_heading = READING)]
    units: Vec<UnitChoice>,
    /// Positive current is discharging in this log
    #[arg(long, help_heading = READING)]
    invert_current: bool,
    /// Go on though the current's sign disagrees with the voltage
    #[arg(long, help_heading = READING)]
    trust_sign: bool,
    /// How to read a date such as 01/02/2024
    #[arg(long, value_name = "ORDER", help_heading = READING)]
    date_order: Option<DateOrder>,
    /// The log's newest row comes first
    #[arg(long, help_heading = READING)]
    newest_first: bool,
    /// What to do where the time runs backwards [default: stop]
    #[arg(long, value_name = "ACTION", help_heading = READING)]
    backward_time: Option<BackwardTime>,
    /// The log's decimal mark, for numbers such as 1,234
    #[arg(long, value_name = "MARK", help_heading = READING)]
    decimal: Option<DecimalMark>,
    /// The file's encoding, such as gbk [default: UTF-8, UTF-16, Windows-1251 or Windows-1252]
    #[arg(long, value_name = "NAME", value_parser = parse_encoding, help_heading = READING)]
    encoding: Option<&'static Encoding>,
}

impl Args {
    fn options(&self) -> Options {
        Options {
            log: log::Options {
                columns: self.columns.clone(),
                units: self.units.clone(),
                date_order: self.date_order,
                backward_time: self.backward_time,
                newest_first: self.newest_first,
                invert_current: self.invert_current,
                decimal: self.decimal,
                encoding: self.encoding,
            },
            charge: ChargeOptions {
                capacity: self.capacity,
                start: self.start_charge,
            },
            trust_sign: self.trust_sign,
            plots: self.report.is_some(),
        }
    }

    fn is_standard_input(&self) -> bool {
        self.file == Path::new("-")
    }

    fn name(&self) -> String {
        if self.is_standard_input() {
            "standard input".into()
        } else {
            self.file.display().to_string()
        }
    }

    fn open(&self) -> Result<File, Failure> {
        let opened = if self.is_standard_input() {
            io::stdin().as_fd().try_clone_to_owned().map(File::from)
        } else {
            File::open(&self.file)
        };
        opened.map_err(|error| Failure::usage(format_args!("cannot read {}: {error}", self.name())))
    }
}

pub fn run(args: &Args) -> Result<(), Failure> {
    let file = args.open()?;
    if let Some(report) = &args.report {
        check_report_path(report, &file)?;
    }
    // The last row can still show the current's sign to be wrong, so nothing is printed before it.
    let mut series = tempfile::spooled_tempfile(SERIES_IN_MEMORY);
    let outcome = read(args, file, args.series.then_some(&mut series))?;
    if args.series {
        series.rewind()?;
        print_all(series)?;
    } else if args.json {
        print(json::report(&outcome).map_err(Failure::device)?)?;
    } else {
        print(text::report(&outcome))?;
    }
    for note in &outcome.summary.notes {
        tell(format_args!("note: {note}"));
    }
    args.report
        .as_ref()
        .map_or(Ok(()), |path| write_page(path, &args.name(), &outcome))
}

fn read(args: &Args, file: File, series: Option<&mut dyn Write>) -> Result<Outcome, Failure> {
    let bar = progress_bar(&file)?;
    let outcome = analyze(bar.wrap_read(file), &args.options(), series);
    bar.finish_and_clear();
    outcome.map_err(|Unreadable { line, why }| {
        let line = line.map(|line| format!(":{line}")).unwrap_or_default();
        Failure::usage(format_args!("{}{line}: {why}", args.name()))
    })
}

/// indicatif draws it only on a terminal.
fn progress_bar(file: &File) -> Result<ProgressBar, Failure> {
    let (bar, template) = match file.metadata() {
        Ok(about) if about.is_file() => (
            ProgressBar::new(about.len()),
            "{elapsed:>3} [{bar:24}] {bytes} of {total_bytes}",
        ),
        _ => (ProgressBar::no_length(), "{elapsed:>3} {bytes} read"),
    };
    let style = ProgressStyle::with_template(template).map_err(Failure::device)?;
    Ok(bar.with_style(style.progress_chars("=> ")))
}

/// The log may have another name, through a link or as standard input; and a slip may name another log.
fn check_report_path(report: &Path, log: &File) -> Result<(), Failure> {
    let (Ok(there), Ok(log)) = (fs::metadata(report), log.metadata()) else {
        return Ok(());
    };
    let is_html =
        |end: &std::ffi::OsStr| end.eq_ignore_ascii_case("html") || end.eq_ignore_ascii_case("htm");
    let what = if (there.dev(), there.ino()) == (log.dev(), log.ino()) {
        "the log"
    } else if there.is_file() && there.len() > 0 && !report.extension().is_some_and(is_html) {
        "a file that is not a page"
    } else {
        return Ok(());
    };
    Err(Failure::usage(format_args!(
        "--report {} would overwrite {what}; give another name, such as report.html",
        report.display()
    )))
}

fn write_page(path: &Path, log_name: &str, outcome: &Outcome) -> Result<(), Failure> {
    // The page is made to be passed on, so it leaves out the log's folder.
    let name = log_name.rsplit('/').next().unwrap_or(log_name);
    fs::write(path, page::report(name, outcome))
        .map_err(|error| Failure::usage(format_args!("cannot write {}: {error}", path.display())))
}

fn print_all(mut text: impl Read) -> Result<(), Failure> {
    let mut piece = vec![0; 64 << 10];
    loop {
        match text.read(&mut piece)? {
            0 => return Ok(()),
            count => print(&piece[..count])?,
        }
    }
}
