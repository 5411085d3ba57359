//! A device or a bank, as read from the store for MQTT.

use std::sync::Arc;

use super::discovery::DeviceInfo;
use super::entity::{Entity, Origin, Value};
use crate::codec::BaseUnit;
use crate::health::active_problems;
use crate::map::Series;
use crate::publish::summarise_bank;
use crate::store::{Device, DeviceState, Site};

/// More than fit in a text.
const NAMED_ALARMS: usize = 32;

pub enum Subject {
    Device(Arc<Device>),
    Bank {
        name: String,
        members: Vec<Arc<Device>>,
    },
}

pub struct Sample {
    pub up: bool,
    /// One for each entity asked about; `None` is withheld.
    pub values: Vec<Option<Value>>,
}

fn alarm_list(active: &[&Series]) -> String {
    let describe = |series: &&Series| {
        let cell = series
            .label("cell")
            .map(|cell| format!(", cell {cell}"))
            .unwrap_or_default();
        format!(
            "{} ({}{cell})",
            series.label("alarm").unwrap_or("alarm"),
            series.severity().name()
        )
    };
    if active.is_empty() {
        return "ok".into();
    }
    let named: Vec<_> = active.iter().take(NAMED_ALARMS).map(describe).collect();
    named.join("; ")
}

fn device_value(device: &Device, state: &DeviceState, entity: &Entity) -> Option<Value> {
    let problems = || active_problems(&device.catalog.map, &state.readings);
    Some(match entity.origin {
        Origin::Findings(view) => view.value(device.name(), state.up.then_some(&state.findings))?,
        _ if !state.up => return None,
        Origin::Reading(index) if entity.series.text => {
            state.readings[index].value()?;
            Value::Text(state.texts.by_point.get(&index)?.as_str().into())
        }
        Origin::Reading(index) => Value::Number(state.readings[index].value()?),
        Origin::Problem => Value::Number((!problems()?.is_empty()).into()),
        Origin::Alarms => Value::Text(alarm_list(&problems()?).into()),
    })
}

impl Subject {
    pub fn all(site: &Site) -> impl Iterator<Item = Self> {
        let devices = site.devices.iter().cloned().map(Self::Device);
        let banks = site.banks.iter().map(|(name, members)| Self::Bank {
            name: name.clone(),
            members: members.clone(),
        });
        devices.chain(banks)
    }

    pub fn kind(&self) -> &'static str {
        match self {
            Self::Device(_) => "device",
            Self::Bank { .. } => "bank",
        }
    }

    pub fn name(&self) -> &str {
        match self {
            Self::Device(device) => device.name(),
            Self::Bank { name, .. } => name,
        }
    }

    fn devices(&self) -> &[Arc<Device>] {
        match self {
            Self::Device(device) => std::slice::from_ref(device),
            Self::Bank { members, .. } => members,
        }
    }

    pub fn reads_the_same_as(&self, other: &Self) -> bool {
        self.devices()
            .iter()
            .map(Arc::as_ptr)
            .eq(other.devices().iter().map(Arc::as_ptr))
    }

    pub fn revision(&self) -> u64 {
        self.devices()
            .iter()
            .map(|device| device.state().revision)
            .sum()
    }

    pub fn entities(&self) -> Vec<Entity> {
        let entity = |(index, (name, unit, _)): (usize, (&str, BaseUnit, Option<f64>))| {
            Entity::new(Series::new(name, unit), index, None, 1)
        };
        match self {
            Self::Device(device) => Entity::all_of(&device.catalog),
            Self::Bank { members, .. } => summarise_bank(members)
                .values
                .into_iter()
                .enumerate()
                .map(entity)
                .collect(),
        }
    }

    /// `None` while the device has not said what it is.
    pub fn device_info(&self) -> Option<DeviceInfo> {
        let Self::Device(device) = self else {
            return None;
        };
        let [model, serial, firmware] = device.state().texts.identity.clone()?;
        Some(DeviceInfo {
            model: if model.is_empty() {
                self.model()
            } else {
                model
            },
            serial,
            firmware,
        })
    }

    pub fn model(&self) -> String {
        match self {
            Self::Device(device) => device.config.map.title.clone(),
            Self::Bank { .. } => "Bank".into(),
        }
    }

    pub fn sample(&self, entities: &[Entity]) -> Sample {
        match self {
            Self::Device(device) => {
                let state = device.state();
                let value = |entity| device_value(device, &state, entity);
                Sample {
                    up: state.up,
                    values: entities.iter().map(value).collect(),
                }
            }
            Self::Bank { members, .. } => {
                let summary = summarise_bank(members);
                let value = |entity: &Entity| match entity.origin {
                    Origin::Reading(index) => summary.values.get(index)?.2.map(Value::Number),
                    Origin::Problem | Origin::Alarms | Origin::Findings(_) => None,
                };
                Sample {
                    up: summary.up,
                    values: entities.iter().map(value).collect(),
                }
            }
        }
    }
}
