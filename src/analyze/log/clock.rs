//! When a row was logged, by its column of time and perhaps one of dates.

use super::dates::Dates;
use super::number;
use super::records::Record;
use super::stamp::{self, DAY};
use crate::source::{DecimalMark, NumberFault};

/// About 3,000 years.
const MOST_SECONDS: f64 = 1e11;

pub enum Form {
    /// Seconds are the number times `scale`. Their zero is at `epoch`, in seconds from 1970, if they tell a date.
    /// They are rounded to `step`, if the numbers are too coarse to hit a second.
    Number {
        scale: f64,
        decimal: DecimalMark,
        epoch: Option<f64>,
        step: Option<f64>,
    },
    /// The date is in the same column, unless it has its own.
    Dated {
        dates: Dates,
        date_column: Option<usize>,
    },
    TimeOfDay {
        days: f64,
        latest: f64,
        lacks_seconds: bool,
    },
}

pub struct Clock {
    column: usize,
    form: Form,
    /// Seconds ahead of UTC in the first row that says.
    offset: Option<i32>,
}

impl Clock {
    pub fn new(column: usize, form: Form) -> Self {
        let is_utc = matches!(
            form,
            Form::Number {
                epoch: Some(0.0),
                ..
            }
        );
        Self {
            column,
            form,
            offset: is_utc.then_some(0),
        }
    }

    pub fn columns(&self) -> Vec<usize> {
        match self.form {
            Form::Dated {
                date_column: Some(date),
                ..
            } => vec![date, self.column],
            _ => vec![self.column],
        }
    }

    pub fn text<'a>(&self, record: &'a Record) -> &'a str {
        record.field(self.column)
    }

    /// Seconds from some fixed moment; `None` if the record has no time.
    pub fn read(&mut self, record: &Record) -> Result<Option<f64>, String> {
        let text = self.text(record);
        let seconds = match &mut self.form {
            Form::Number {
                scale,
                decimal,
                step,
                ..
            } => match number::parse(text, *decimal) {
                Ok((number, "")) => Some(step.map_or(number * *scale, |step| {
                    (number * *scale / step).round() * step
                })),
                Err(NumberFault::Ambiguous(why)) => return Err(why),
                _ => None,
            },
            Form::TimeOfDay {
                days,
                latest,
                lacks_seconds,
            } => stamp::time_of_day(text).map(|time| {
                *lacks_seconds |= text.matches(':').count() == 1;
                if *latest < DAY && time.seconds < *latest - DAY / 2.0 {
                    *days += 1.0;
                }
                *latest = time.seconds;
                *days * DAY + time.seconds
            }),
            Form::Dated { dates, date_column } => {
                let expanded = stamp::expand_compact(text);
                let (own_date, time) = stamp::split(expanded.as_deref().unwrap_or(text));
                let date = date_column.map_or(own_date, |at| stamp::split(record.field(at)).0);
                // A spreadsheet leaves the time out at midnight.
                let is_midnight = time.is_empty() && date_column.is_none();
                let Some(time) = stamp::time_of_day(time).or(is_midnight.then(Default::default))
                else {
                    return Ok(None);
                };
                self.offset = self.offset.or(time.offset);
                let change = time
                    .offset
                    .zip(self.offset)
                    .map_or(0, |(now, first)| now - first);
                dates
                    .since_first(date)?
                    .map(|day| day + time.seconds - f64::from(change))
            }
        };
        Ok(seconds.filter(|seconds| seconds.abs() < MOST_SECONDS))
    }

    /// What the log's own clock showed at zero, in seconds from 1970, and how far that is ahead of UTC.
    pub fn epoch(&self) -> Option<(f64, Option<i32>)> {
        let epoch = match &self.form {
            Form::Number { epoch, .. } => *epoch,
            Form::Dated { dates, .. } => dates.first_day(),
            Form::TimeOfDay { .. } => None,
        };
        Some((epoch?, self.offset))
    }

    pub fn description(&self) -> String {
        match self.form {
            Form::Number {
                epoch: Some(0.0), ..
            } => "Unix time".into(),
            Form::Number { epoch: Some(_), .. } => "spreadsheet dates".into(),
            Form::Number { scale: 1.0, .. } => "s".into(),
            Form::Number { scale, .. } => format!("{scale} s"),
            Form::Dated { .. } => "dates".into(),
            Form::TimeOfDay { .. } => "times of day".into(),
        }
    }

    pub fn note(&self) -> Option<String> {
        match &self.form {
            Form::Dated { dates, .. } => dates.note(),
            Form::TimeOfDay { lacks_seconds: true, .. } => Some("times such as 12:34 are read as hours and minutes; if they are minutes and seconds, export them with the hours".into()),
            Form::TimeOfDay { days, .. } if *days > 0.0 => Some(
                "the log has no dates, so each time after midnight is taken to be on the next day"
                    .into(),
            ),
            _ => None,
        }
    }
}
