//! A device's `error` in plain words.

use std::sync::Arc;

use super::map_fit::MapFit;
use super::state_writer::{Presence, StateWriter};
use crate::map::{Map, Read, Series, Table};
use crate::protocol::Failure;
use crate::store::{Device, Quality, Reading, UnknownCode};

const NAMED_POINTS: usize = 5;

/// Why a device is down or unwell.
#[derive(Debug, Clone, PartialEq)]
pub enum ErrorCause {
    Request(Read, Failure),
    Other(Arc<str>),
}

/// All that a device's `error` is made from, to tell when its text must be made anew.
#[derive(PartialEq)]
pub struct ErrorInputs {
    up: bool,
    cause: Option<ErrorCause>,
    map_fit: MapFit,
    notice: Option<Arc<str>>,
    unsupported: usize,
    order_trouble: Option<&'static str>,
    unknown_codes: Vec<UnknownCode>,
    unheard: Option<Read>,
}

fn short_name(series: &Series) -> &str {
    series
        .setting()
        .or(series.label("alarm"))
        .unwrap_or(&series.name)
}

fn describe(read: Read, map: &Map) -> String {
    if let Some(place) = map.chain.as_ref().and_then(|chain| chain.describe(read)) {
        return place;
    }
    // Some makers number their objects in decimal, and others in hexadecimal.
    match read.table {
        Table::Object if read.address > 9 => format!("{read} (0x{:02X})", read.address),
        _ => read.to_string(),
    }
}

/// The first few, without repeats.
fn list(mut items: Vec<String>) -> String {
    items.dedup();
    let more = if items.len() > NAMED_POINTS {
        ", ..."
    } else {
        ""
    };
    items[..items.len().min(NAMED_POINTS)].join(", ") + more
}

impl ErrorInputs {
    pub fn new(
        presence: Presence,
        cause: Option<ErrorCause>,
        writer: &StateWriter,
        readings: &[Reading],
    ) -> Self {
        let image = &writer.image;
        Self {
            notice: writer.notice.clone(),
            up: presence == Presence::Up,
            cause,
            map_fit: writer.map_fit.clone(),
            unsupported: if image.may_be_another() {
                0
            } else {
                image.unsupported()
            },
            order_trouble: image.order_trouble(),
            unknown_codes: image.unknown_codes().to_vec(),
            unheard: image.unheard(readings),
        }
    }

    pub fn text(&self, device: &Device, readings: &[Reading]) -> Option<String> {
        if let Some(error) = self.map_fit.error() {
            return Some(error);
        }
        let cause = self.cause_text(device);
        if !self.up {
            return cause.or_else(|| Some("nothing heard yet".into()));
        }
        let order_trouble = self.order_trouble.map(str::to_owned);
        let unheard = self.unheard.map(|read| {
            format!("values are withheld until the other master reads {read}, which they rest on: restart that master, or cellbus if the map's assumptions fit")
        });
        let parts = [
            cause,
            self.notice.as_deref().map(str::to_owned),
            order_trouble,
            unheard,
            self.unknown_codes(device),
            refusals(device, readings),
        ];
        let parts: Vec<_> = parts.into_iter().flatten().collect();
        (!parts.is_empty()).then(|| parts.join(". "))
    }

    fn cause_text(&self, device: &Device) -> Option<String> {
        let map = &device.config.map;
        Some(match (self.cause.as_ref()?, &map.hint) {
            (ErrorCause::Other(text), Some(hint)) if !map.protocol.can_be_polled() => {
                format!("{text}; {hint}")
            }
            (ErrorCause::Other(text), _) => text.to_string(),
            (ErrorCause::Request(read, Failure::Silence), _) if self.up => {
                format!(
                    "{}: nothing heard before the timeout; if the device answers its other reads, it may not have this one",
                    describe(*read, map)
                )
            }
            (ErrorCause::Request(read, failure), _) if self.up => {
                format!("{}: {failure}", describe(*read, map))
            }
            (ErrorCause::Request(_, failure), Some(hint)) if failure.is_silence() => {
                format!("{failure}; {hint}")
            }
            (ErrorCause::Request(_, failure), _) => failure.to_string(),
        })
    }

    fn unknown_codes(&self, device: &Device) -> Option<String> {
        let describe = |unknown: &UnknownCode| {
            Some(format!(
                "code {} for {}",
                unknown.code,
                short_name(device.catalog.series(unknown.point)?)
            ))
        };
        let codes: Vec<_> = self.unknown_codes.iter().filter_map(describe).collect();
        (!codes.is_empty()).then(|| {
            format!(
                "unknown alarm code: the device gives {}, which the map does not know; treat the alarm as active, and look the code up in the device's manual",
                list(codes)
            )
        })
    }
}

fn refusals(device: &Device, readings: &[Reading]) -> Option<String> {
    let refused = device
        .catalog
        .all()
        .filter(|(index, _)| readings[*index].quality == Quality::Unsupported);
    let names: Vec<_> = refused
        .map(|(_, series)| short_name(series).to_owned())
        .collect();
    let count = names.len();
    (count > 0).then(|| {
        format!(
            "refused address: {count} of its points are unsupported ({}); check that the map fits this model and firmware",
            list(names)
        )
    })
}
