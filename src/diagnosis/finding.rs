//! What the diagnosis can say, and the list of what it says now.

use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Severity {
    Info,
    Warning,
    Critical,
}

impl Severity {
    pub fn name(self) -> &'static str {
        match self {
            Self::Info => "info",
            Self::Warning => "warning",
            Self::Critical => "critical",
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Kind {
    ThermalEvent,
    SelfDischarge,
    HighResistance,
    LowCapacity,
    SensorStuck,
    SensorDisconnected,
    /// No fault: it stands where silence would pass for "all is well".
    TooLittleData,
}

impl Kind {
    pub fn name(self) -> &'static str {
        match self {
            Self::ThermalEvent => "thermal_event",
            Self::SelfDischarge => "self_discharge",
            Self::HighResistance => "high_resistance",
            Self::LowCapacity => "low_capacity",
            Self::SensorStuck => "sensor_stuck",
            Self::SensorDisconnected => "sensor_disconnected",
            Self::TooLittleData => "too_little_data",
        }
    }
}

/// The numbers behind a finding. Voltages are in volts, and temperatures in °C.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Evidence {
    Hot {
        highest: f64,
        before: f64,
    },
    /// The cell's voltage against the median, less what the current explains.
    Low {
        below: f64,
        spread: f64,
    },
    /// As a multiple of the median cell's.
    Resistance {
        ratio: f64,
        spread: f64,
    },
    Unchanged {
        reading: f64,
        others_moved: f64,
    },
    /// The median cell stands still, whatever the current does.
    Frozen {
        reading: f64,
        should_have_moved: f64,
    },
    Collapsed {
        reading: f64,
        median: f64,
    },
    NoReading,
    Impossible {
        reading: f64,
        median: f64,
    },
    /// The cell reads low by as much as its neighbour reads high.
    OpenLead {
        below: f64,
        neighbour_above: f64,
    },
    Lacking(Lack),
}

/// What the diagnosis has not yet seen.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Lack {
    Cells,
    Resolution,
    Readings,
    Identity,
    Time,
    Load,
    Discharge,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Finding {
    pub kind: Kind,
    /// An index into a sample's cells; `None` for the whole pack.
    pub cell: Option<usize>,
    pub severity: Severity,
    /// When it was first raised, on the samples' clock.
    pub since: f64,
    pub evidence: Evidence,
}

impl Finding {
    pub fn lacking(lack: Lack, since: f64) -> Self {
        Self {
            kind: Kind::TooLittleData,
            cell: None,
            severity: Severity::Info,
            since,
            evidence: Evidence::Lacking(lack),
        }
    }

    /// Whether it is the same finding, though perhaps with newer evidence.
    pub fn is_same_as(&self, other: &Self) -> bool {
        (self.kind, self.cell, self.severity) == (other.kind, other.cell, other.severity)
    }
}

/// The present findings, the gravest first.
#[derive(Debug, Default)]
pub struct Findings {
    list: Vec<Finding>,
    revision: u64,
}

impl Findings {
    pub fn list(&self) -> &[Finding] {
        &self.list
    }

    pub fn revision(&self) -> u64 {
        self.revision
    }

    pub fn replace(&mut self, latest: &mut Vec<Finding>) {
        latest.sort_unstable_by_key(|finding| {
            let gravest_first = std::cmp::Reverse(finding.severity);
            (gravest_first, finding.kind, finding.cell)
        });
        if self.list != *latest {
            std::mem::swap(&mut self.list, latest);
            self.revision += 1;
        }
    }
}
