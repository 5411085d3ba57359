//! Banks as JSON.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde::Serialize;
use utoipa::ToSchema;

use super::device::{Labels, labels_of, unit_name};
use crate::health::bank;
use crate::publish::summarise_bank;
use crate::store;

#[derive(Debug, Serialize, ToSchema)]
pub struct Bank {
    pub name: String,
    /// Every member answers.
    pub up: bool,
    pub members: Vec<String>,
    pub members_up: usize,
    /// By the name in `battery_bank_<name>_<unit>`; null while a member is down or lacks it.
    pub values: BTreeMap<&'static str, Option<f64>>,
    pub lowest_cell: Option<BankCell>,
    pub highest_cell: Option<BankCell>,
    pub differing_settings: Vec<DifferingSetting>,
}

#[derive(Debug, Serialize, ToSchema)]
pub struct BankCell {
    pub device: String,
    pub cell: Option<u32>,
    pub voltage: f64,
}

#[derive(Debug, Serialize, ToSchema)]
pub struct DifferingSetting {
    pub setting: String,
    pub labels: Labels,
    pub unit: Option<&'static str>,
    /// By device.
    pub values: BTreeMap<String, f64>,
}

impl From<bank::Cell> for BankCell {
    fn from(cell: bank::Cell) -> Self {
        Self {
            device: cell.device,
            cell: cell.cell,
            voltage: cell.voltage,
        }
    }
}

impl From<bank::Difference> for DifferingSetting {
    fn from(bank::Difference { series, values }: bank::Difference) -> Self {
        Self {
            setting: series.setting().unwrap_or_default().to_owned(),
            labels: labels_of(&series),
            unit: unit_name(series.unit),
            values,
        }
    }
}

impl Bank {
    pub fn new(name: &str, members: &[Arc<store::Device>]) -> Self {
        let summary = summarise_bank(members);

        Self {
            name: name.to_owned(),
            up: summary.up,
            members: members
                .iter()
                .map(|member| member.name().to_owned())
                .collect(),
            members_up: summary.members_up,
            values: summary
                .values
                .into_iter()
                .map(|(name, _, value)| (name, value))
                .collect(),
            lowest_cell: summary.lowest_cell.map(BankCell::from),
            highest_cell: summary.highest_cell.map(BankCell::from),
            differing_settings: summary
                .differences
                .into_iter()
                .map(DifferingSetting::from)
                .collect(),
        }
    }
}
