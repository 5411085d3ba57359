//! A log as people have it, to rows of readings, in one pass and constant memory.
//!
//! `text` decodes it and `records` splits it. `header`, `layout` and `time_columns` work out from its first rows
//! what the columns hold. `clock`, `timeline` and `row` then read each row.

mod clock;
mod column;
mod dates;
mod flaws;
mod header;
mod heading;
mod layout;
mod number;
mod options;
mod records;
mod reversed;
mod roles;
mod row;
mod stamp;
mod summary;
mod text;
mod time_columns;
mod timeline;
mod units;
mod width;

use std::fmt::Display;
use std::io::{self, Read};

pub use layout::Layout;
pub use options::{BackwardTime, ColumnChoice, DateOrder, Options, UnitChoice};
pub use row::Row;
pub use summary::Summary;

use super::calendar::Calendar;
use clock::Clock;
use flaws::{Flaw, Flaws};
use header::Header;
use layout::Evidence;
use records::{Record, Records};
use roles::Roles;
use row::Fields;
use text::Text;
use timeline::{Order, Timeline};
use width::Width;

const LONGEST_FOOTER: u64 = 10;
/// So that a large file that is no log is not read to its end.
const MOST_UNREAD_AT_START: u64 = 1000;

/// What was assumed or left out, in sentences for the user.
pub type Notes = Vec<String>;

/// Why a log cannot be used, and what would settle it.
#[derive(Debug, PartialEq, Eq)]
pub struct Unreadable {
    pub line: Option<u64>,
    pub why: String,
}

impl Unreadable {
    pub fn at(line: u64, why: impl Display) -> Self {
        Self {
            line: Some(line),
            why: why.to_string(),
        }
    }
}

impl From<String> for Unreadable {
    fn from(why: String) -> Self {
        Self { line: None, why }
    }
}

impl From<&str> for Unreadable {
    fn from(why: &str) -> Self {
        why.to_owned().into()
    }
}

impl From<io::Error> for Unreadable {
    fn from(error: io::Error) -> Self {
        error.to_string().into()
    }
}

pub struct Log<R> {
    records: Records<R>,
    header: Header,
    options: Options,
    layout: Layout,
    width: Width,
    clock: Clock,
    timeline: Timeline,
    record: Record,
    /// The length of the last field of the row before.
    last_field_length: usize,
    row: Row,
    rows: u64,
    flaws: Flaws,
    summary: Summary,
}

impl<R: Read> Log<R> {
    pub fn open(input: R, options: &Options) -> Result<Self, Unreadable> {
        let text = Text::open(input, options.encoding)?;
        let encoding = text.encoding();
        let header = Header::find(text.start(), options)?;
        let mut records = Records::new(text, header.separator);
        let header_line = header.skip_in(&mut records)?;
        if options.newest_first {
            records.reverse()?;
        }
        let head = header.data_among(records.head()?);
        if head.is_empty() {
            return Err(Unreadable::at(
                header_line,
                "the log has no rows under its header",
            ));
        }
        let headings = &header.headings;
        let roles = &Roles::assign(headings, options)?;
        let evidence = Evidence {
            headings,
            header_line,
            roles,
            head: &head,
            options,
        };
        let decimal = evidence.decimal_mark();
        let clock = time_columns::find_clock(&evidence, decimal)?;
        let width = Width::new(headings.len(), roles.last_used(), &head)?;
        let mut notes = Notes::new();
        let layout = Layout::find(&evidence, decimal, &mut notes)?;
        Ok(Self {
            summary: Summary::new(&header, encoding, decimal, &layout, &clock, notes),
            records,
            header,
            options: options.clone(),
            layout,
            width,
            clock,
            timeline: Timeline::new(options.backward_time),
            record: Record::default(),
            last_field_length: 0,
            row: Row::default(),
            rows: 0,
            flaws: Flaws::default(),
        })
    }

    pub fn layout(&self) -> &Layout {
        &self.layout
    }

    pub fn next_row(&mut self) -> Result<Option<&Row>, Unreadable> {
        while self.records.next(&mut self.record)? {
            let line = self.record.line;
            let reading = self
                .clock
                .read(&self.record)
                .map_err(|why| Unreadable::at(line, why))?;
            match reading {
                // The time in a damaged row may be cut off too, or be another field.
                _ if !self.width.fits(&self.record) => self.pass_over(Flaw::WrongWidth)?,
                None => self.pass_over(Flaw::NoTime)?,
                Some(reading) => return self.take(reading).map(|()| Some(&self.row)),
            }
        }
        Ok(None)
    }

    /// What was read, once the rows have run out.
    pub fn finish(mut self) -> Result<Summary, Unreadable> {
        self.check_readable(if self.rows == 0 { 0 } else { LONGEST_FOOTER })?;
        let flaws = self.flaws.notes();
        self.summary
            .notes
            .extend(self.clock.note().into_iter().chain(flaws));
        let start = self.clock.epoch().zip(self.timeline.first());
        self.summary.calendar = start.map_or(Calendar::Undated, |((epoch, offset), first)| {
            Calendar::Dated {
                start: epoch + first,
                offset,
            }
        });
        Ok(self.summary)
    }

    fn take(&mut self, reading: f64) -> Result<(), Unreadable> {
        let line = self.record.line;
        let written = || format!("`{}`", excerpt(self.clock.text(&self.record)));
        let (time, order) = (self.timeline.place(reading))
            .map_err(|why| Unreadable::at(line, format_args!("the time {} {why}", written())))?;
        match order {
            Order::Later => {}
            Order::Same => self.flaws.add(Flaw::SameTime, line, written),
            Order::Earlier => self.flaws.add(Flaw::EarlierTime, line, written),
            Order::ClockSetBack => self.flaws.add(Flaw::ClockSetBack, line, written),
        }
        let cut_off = self.cut_off_column();
        let mut fields = Fields {
            record: &self.record,
            cut_off,
            flaws: &mut self.flaws,
        };
        fields.fill(&mut self.row, &self.layout)?;
        if self.options.invert_current {
            self.row.current = self.row.current.map(|current| 0.0 - current);
        }
        (self.row.line, self.row.time) = (line, time);
        self.row.is_sample = matches!(order, Order::Later | Order::ClockSetBack);
        self.rows += 1;
        Ok(())
    }

    /// The last field of a file with no last line end, if it is shorter than the one above: 3.3 may have been 3.351.
    fn cut_off_column(&mut self) -> Option<usize> {
        let last = self.record.len().checked_sub(1)?;
        let field = self.record.field(last);
        let above = std::mem::replace(&mut self.last_field_length, field.len());
        let is_cut = self.record.may_be_cut
            && (field.len() < above || self.rows == 0 && self.options.newest_first)
            && self.layout.columns().any(|column| column.index == last);
        is_cut.then(|| {
            self.flaws.add(Flaw::CutOff, self.record.line, || {
                format!("`{}`", excerpt(field))
            });
            last
        })
    }

    /// A record that is no row: blank, the header again, a footer, or damaged.
    fn pass_over(&mut self, flaw: Flaw) -> Result<(), Unreadable> {
        let record = &self.record;
        if record.is_blank() || self.header.is_repeated_by(record) {
            return Ok(());
        }
        if self.header.is_replaced_by(record, &self.options) {
            let why = "a different header starts here; analyze each part of the log by itself";
            return Err(Unreadable::at(record.line, why));
        }
        let example = || {
            format!(
                "`{}`",
                excerpt(&record.iter().take(8).collect::<Vec<_>>().join(", "))
            )
        };
        self.flaws.add(flaw, record.line, example);
        self.check_readable(MOST_UNREAD_AT_START)
    }

    /// Fails if the records that were passed over outnumber both the rows and `allowed`.
    fn check_readable(&self, allowed: u64) -> Result<(), Unreadable> {
        let unread = self.flaws.times(Flaw::NoTime) + self.flaws.times(Flaw::WrongWidth);
        if unread > self.rows.max(allowed) {
            return Err(format!(
                "most rows cannot be read: {}",
                self.flaws.notes().join("; ")
            )
            .into());
        }
        Ok(())
    }
}

/// As much of a field as a message needs.
fn excerpt(text: &str) -> String {
    match text.char_indices().nth(40) {
        Some((at, _)) => format!("{}...", &text[..at]),
        None => text.into(),
    }
}

#[cfg(test)]
mod tests;
