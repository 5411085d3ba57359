//! A finding in words that an owner understands: what was seen, and what to do.

use super::finding::{Evidence, Finding, Kind, Lack, Severity};

impl Finding {
    /// `cell` is what the reader calls its cell, such as "7". A finding of the whole pack ignores it.
    pub fn detail(&self, cell: &str) -> String {
        let verdict = match self.kind {
            Kind::ThermalEvent => "The battery is overheating".into(),
            Kind::SelfDischarge if self.severity == Severity::Critical => {
                format!("Cell {cell} is collapsing, as in an internal short")
            }
            Kind::SelfDischarge => format!("Cell {cell} seems to be losing charge"),
            Kind::HighResistance => format!("Cell {cell} has a high resistance or a loose link"),
            Kind::LowCapacity => format!("Cell {cell} seems to have a low capacity"),
            Kind::SensorStuck if self.cell.is_none() => {
                "The readings of the cells are stuck".into()
            }
            Kind::SensorStuck => format!("The reading of cell {cell} is stuck"),
            Kind::SensorDisconnected => format!("The sensor of cell {cell} seems disconnected"),
            Kind::TooLittleData => "Cannot tell yet whether the cells are sound".into(),
        };
        format!("{verdict}: {}.{}", self.evidence.in_words(), self.advice())
    }

    fn advice(&self) -> &'static str {
        match self.kind {
            Kind::ThermalEvent => {
                " This may be thermal runaway. Stop charge and discharge from a safe distance, and follow the site's emergency plan."
            }
            Kind::SelfDischarge if self.severity == Severity::Critical => {
                " Stop charge and discharge now, and keep away: it may overheat. Do not charge the pack again until the cell is replaced."
            }
            Kind::SelfDischarge => {
                " Measure it with a meter, and do not charge the pack if it is under its maker's lowest voltage. Otherwise charge it and let it balance. If the cell falls behind again, it has an internal short or is worn out: replace it."
            }
            Kind::HighResistance => {
                " With the pack isolated, check and tighten its links. If they are sound and the cell is no colder than the others, have it tested and plan to replace it."
            }
            Kind::LowCapacity => {
                " It limits the whole pack. Check its links and let the pack balance. If it still stands out, test its capacity and plan to replace it."
            }
            Kind::SensorStuck if self.cell.is_none() => {
                " The cells are not being watched, and may not be protected. Check or restart the BMS."
            }
            Kind::SensorStuck => {
                " The cell is not being watched. Measure it with a meter, and check its sense lead and the BMS."
            }
            Kind::SensorDisconnected => {
                " Measure the cell with a meter. If it is like the others, mend its sense lead; if not, stop using the pack."
            }
            Kind::TooLittleData => "",
        }
    }
}

fn millivolts(volts: f64) -> String {
    format!("{:.0} mV", volts * 1000.0)
}

impl Evidence {
    fn in_words(self) -> String {
        match self {
            Self::Hot { highest, before } if highest - before >= 1.0 => {
                format!("its hottest probe rose from {before:.0} to {highest:.0} °C")
            }
            Self::Hot { highest, .. } => format!("its hottest probe reached {highest:.0} °C"),
            Self::Low { below, spread } => format!(
                "it is {} below the median cell, while the others are typically within {}",
                millivolts(below),
                millivolts(spread)
            ),
            Self::Resistance { ratio, spread } => format!(
                "its voltage moves {ratio:.2} times as far with the current as the median cell's, while the others are typically within {:.0} %",
                spread * 100.0
            ),
            Self::Unchanged {
                reading,
                others_moved,
            } => format!(
                "it stayed at {reading:.3} V while the others moved by {}",
                millivolts(others_moved)
            ),
            Self::Frozen {
                reading,
                should_have_moved,
            } => format!(
                "the median stayed at {reading:.3} V while the current should have moved it by {}",
                millivolts(should_have_moved)
            ),
            Self::Collapsed { reading, median } => {
                format!("it slid to {reading:.3} V while the median cell read {median:.3} V")
            }
            Self::NoReading => "it gives no reading while the others do".into(),
            Self::Impossible { reading, median } => {
                format!("it reads {reading:.3} V while the median cell reads {median:.3} V")
            }
            Self::OpenLead {
                below,
                neighbour_above,
            } => format!(
                "it reads {} low and its neighbour {} high, as when the lead between them is open",
                millivolts(below),
                millivolts(neighbour_above)
            ),
            Self::Lacking(lack) => lack.in_words().into(),
        }
    }
}

impl Lack {
    fn in_words(self) -> &'static str {
        match self {
            Self::Cells => "that takes readings of at least four cells to compare",
            Self::Resolution => {
                "their voltages are read too coarsely to show any but the worst faults"
            }
            Self::Readings => "their readings are missing or do not move",
            Self::Identity => "it is not yet known whether this is the pack that was there before",
            Self::Time => "they have not been watched for long enough",
            Self::Load => {
                "their resistance shows when the current steps in a discharge and they are read at one moment, and that has happened too seldom"
            }
            Self::Discharge => {
                "a weak cell shows in a discharge, and there has been too little of one"
            }
        }
    }
}
