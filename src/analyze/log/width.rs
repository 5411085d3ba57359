//! How many fields a sound row has. In any other, a reading may have slipped under the wrong heading.

use super::Unreadable;
use super::number::starts_number;
use super::records::Record;

pub struct Width {
    headings: usize,
    /// What most of the first rows have: some loggers drop empty last fields.
    least: usize,
}

impl Width {
    pub fn new(headings: usize, last_used: usize, head: &[Record]) -> Result<Self, Unreadable> {
        let mut lengths: Vec<usize> = head.iter().map(Record::len).collect();
        lengths.sort_unstable();
        let usual = lengths.get(lengths.len() / 2).copied().unwrap_or(headings);
        let width = Self {
            headings,
            least: usual.min(last_used + 1),
        };
        let overfull: Vec<_> = head
            .iter()
            .filter(|record| width.is_overfull(record))
            .collect();
        match overfull.first() {
            Some(first) if overfull.len() * 2 > head.len() => Err(Unreadable::at(
                first.line,
                format!(
                    "the row has {} fields under {headings} headings; if commas are both its separator and its \
                     decimal mark, export the log with semicolons",
                    first.len()
                ),
            )),
            _ => Ok(width),
        }
    }

    pub fn fits(&self, record: &Record) -> bool {
        record.len() >= self.least && !self.is_overfull(record)
    }

    /// Words past the last heading are a remark with a separator in it; numbers are not.
    fn is_overfull(&self, record: &Record) -> bool {
        (self.headings..record.len()).any(|index| starts_number(record.field(index)))
    }
}
