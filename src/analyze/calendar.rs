//! A log's seconds as its reader knows them: dates if it has dates.

use jiff::Timestamp;

use super::words::elapsed;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Calendar {
    Undated,
    Dated {
        /// What the log's own clock showed at the first row, in seconds from 1970.
        start: f64,
        /// How many seconds that clock is ahead of UTC, if the log says.
        offset: Option<i32>,
    },
}

impl Calendar {
    /// `2024-01-31 23:59:59 UTC`, or `3 d 4 h into the log`.
    pub fn moment(self, time: f64) -> String {
        match self.format(time, "%Y-%m-%d %H:%M:%S") {
            Some(date) => date + &self.zone(),
            None if time == 0.0 => "the first row".into(),
            None => format!("{} into the log", elapsed(time)),
        }
    }

    /// As RFC 3339 has it, but with no zone if the log has none.
    pub fn date(self, time: f64) -> Option<String> {
        let zone = self.zone().replace(" UTC", "Z").replace(' ', "");
        Some(self.format(time, "%Y-%m-%dT%H:%M:%S")? + &zone)
    }

    /// Short enough for an axis.
    pub fn tick(self, time: f64) -> String {
        self.format(time, "%-d %b %H:%M")
            .unwrap_or_else(|| elapsed(time))
    }

    /// The log's own clock at the first row, from which round times are counted.
    pub fn start(self) -> f64 {
        match self {
            Self::Undated => 0.0,
            Self::Dated { start, .. } => start,
        }
    }

    fn format(self, time: f64, format: &str) -> Option<String> {
        let Self::Dated { start, .. } = self else {
            return None;
        };
        let moment = Timestamp::from_second((start + time).floor() as i64).ok()?;
        Some(moment.strftime(format).to_string())
    }

    fn zone(self) -> String {
        match self {
            Self::Dated {
                offset: Some(0), ..
            } => " UTC".into(),
            Self::Dated {
                offset: Some(offset),
                ..
            } => {
                let (sign, minutes) = (if offset < 0 { '-' } else { '+' }, offset.abs() / 60);
                format!(" {sign}{:02}:{:02}", minutes / 60, minutes % 60)
            }
            _ => String::new(),
        }
    }
}
