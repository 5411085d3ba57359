//! How a log was read, for the reports.

use encoding_rs::Encoding;

use super::Notes;
use super::clock::Clock;
use super::column::Column;
use super::header::Header;
use super::layout::Layout;
use super::roles::list;
use super::units::unit_name;
use crate::analyze::calendar::Calendar;
use crate::source::DecimalMark;

#[derive(Debug)]
pub struct Summary {
    /// A label and a description for the file's format, for each kind of column, and for those not used.
    pub columns: Vec<(&'static str, String)>,
    pub calendar: Calendar,
    pub notes: Notes,
}

impl Summary {
    pub(super) fn new(
        header: &Header,
        encoding: &'static Encoding,
        decimal: DecimalMark,
        layout: &Layout,
        clock: &Clock,
        notes: Notes,
    ) -> Self {
        let heading = |index: usize| &*header.headings[index].text;
        let time_columns = clock.columns();
        let mut is_used = vec![false; header.headings.len()];
        let used = layout.columns().map(|column| column.index);
        used.chain(time_columns.clone())
            .for_each(|index| is_used[index] = true);
        let ignored = (0..is_used.len()).filter(|&index| !is_used[index]);
        let time = list(time_columns.into_iter().map(heading));
        let mut columns = vec![
            ("Format", format(header.separator, encoding, decimal)),
            (
                "Time",
                format!("{time} ({})", clock.description()).trim().into(),
            ),
            (
                "Current",
                describe(layout.current.as_slice()).unwrap_or("none".into()),
            ),
            (
                "Voltage",
                describe(layout.voltage.as_slice()).unwrap_or("the sum of the cells".into()),
            ),
            ("Cells", describe(&layout.cells).unwrap_or("none".into())),
            (
                "Temperature",
                describe(&layout.temperatures).unwrap_or("none".into()),
            ),
            (
                "State of charge",
                describe(layout.soc.as_slice()).unwrap_or_default(),
            ),
            (
                "Charge left",
                describe(layout.remaining.as_slice()).unwrap_or_default(),
            ),
            ("Ignored", list(ignored.map(heading))),
        ];
        columns.retain(|(_, description)| !description.is_empty());
        Self {
            columns,
            calendar: Calendar::Undated,
            notes,
        }
    }
}

fn format(separator: u8, encoding: &'static Encoding, decimal: DecimalMark) -> String {
    let separators = match separator {
        b',' => "commas",
        b';' => "semicolons",
        b'\t' => "tabs",
        _ => "bars",
    };
    let decimals = match decimal {
        DecimalMark::Comma | DecimalMark::SeenComma => ", with decimal commas",
        _ => "",
    };
    format!("{}, separated by {separators}{decimals}", encoding.name())
}

fn describe(columns: &[Column]) -> Option<String> {
    let mut units: Vec<_> = columns.iter().map(unit_name).collect();
    units.sort();
    units.dedup();
    let headings = match columns {
        [] => return None,
        [first, _, _, _, .., last] => format!(
            "{} columns, `{}` to `{}`",
            columns.len(),
            first.heading,
            last.heading
        ),
        few => list(few.iter().map(|column| &*column.heading)),
    };
    Some(format!("{headings} ({})", units.join(", ")))
}
