//! A finding of the diagnosis, with its cell as the device's map names it.

use std::time::Instant;

use crate::diagnosis;
use crate::map::Series;

#[derive(Debug, Clone, PartialEq)]
pub struct Finding {
    pub diagnosed: diagnosis::Finding,
    /// The series of its cell's voltage; `None` for the whole pack.
    pub cell: Option<Series>,
    pub since: Instant,
}

impl Finding {
    /// Those that tell its cell from the others: `cell`, and perhaps one for a module.
    pub fn cell_labels(&self) -> impl Iterator<Item = (&str, &str)> {
        let labels = self.cell.iter().flat_map(|series| &series.labels);
        labels.map(|(name, value)| (&**name, &**value))
    }

    pub fn cell_number(&self) -> Option<u32> {
        self.cell.as_ref()?.label("cell")?.parse().ok()
    }

    /// What was seen and what to do, in plain sentences.
    pub fn detail(&self) -> String {
        let number = self.cell.as_ref().and_then(|series| series.label("cell"));
        let mut cell = number.unwrap_or_default().to_owned();
        for (name, value) in self.cell_labels().filter(|(name, _)| *name != "cell") {
            cell.extend([" (", name, " ", value, ")"]);
        }
        self.diagnosed.detail(&cell)
    }
}
