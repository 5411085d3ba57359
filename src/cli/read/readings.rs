//! A device's readings as text.

use crate::cli::table::table;
use crate::codec::{BaseUnit, tidy};
use crate::map::Series;
use crate::publish::api::{self, Quality};
use crate::source::escape_controls;
use crate::store::Device;

/// One device's readings as a table.
pub fn readings(stored: &Device, all: bool) -> String {
    let device = api::Device::whole(stored);
    let head = format!(
        "{} ({}, unit {} on {}): {}",
        device.name,
        device.title,
        device.unit,
        device.bus,
        if device.up { "up" } else { "down" }
    );
    let points = match &device.points {
        Some(points) if device.up => &points[..],
        _ => &[],
    };
    let mut rows = Vec::new();
    let mut hidden = 0;
    for (point, (_, series)) in points.iter().zip(stored.catalog.all()) {
        if all || !is_hidden_by_default(point, series) {
            rows.push([series.short_name(), value(point, series)]);
        } else {
            hidden += 1;
        }
    }
    let foot = if hidden > 0 {
        format!("  ({hidden} more points, such as inactive alarms: --all shows them)\n")
    } else {
        String::new()
    };
    format!("{}\n{}{foot}", escape_controls(&head), table("  ", rows))
}

fn is_hidden_by_default(point: &api::Point, series: &Series) -> bool {
    let is_flag = series.is_alarm() || series.label("state").is_some();
    point.quality == Quality::Missing
        || (is_flag && point.value == Some(0.0))
        || (point.derived && (series.counter || !series.labels.is_empty()))
}

fn value(point: &api::Point, series: &Series) -> String {
    match (&point.text, point.value) {
        (Some(text), _) => text.clone(),
        (_, Some(value)) if series.unit == BaseUnit::Ratio => {
            format!("{} %", tidy(value * 100.0, 0.0))
        }
        (_, Some(value)) => format!("{value} {}", series.unit.symbol()),
        (_, None) => format!("({:?})", point.quality).to_lowercase(),
    }
}
