//! The metrics of buses and banks.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::text::{Metric, sample};
use crate::map::Series;
use crate::publish::summarise_bank;
use crate::store::{Bus, Device, Share, Site, render_labels};

#[derive(Default)]
struct Lines(BTreeMap<String, (Metric, Vec<u8>)>);

impl Lines {
    fn add(&mut self, name: &str, help: &str, owner: &str, labels: &str, value: f64) {
        if !self.0.contains_key(name) {
            self.0
                .insert(name.to_owned(), (Metric::new(name, help), Vec::new()));
        }
        if let Some((_, lines)) = self.0.get_mut(name) {
            sample(lines, name, &owner[1..], &[labels], value);
        }
    }
}

/// By metric name.
pub fn lines(site: &Site) -> BTreeMap<String, (Metric, Vec<u8>)> {
    let mut lines = Lines::default();
    for bus in &site.buses {
        add_bus(&mut lines, bus);
    }
    for share in &site.shares {
        add_share(&mut lines, share);
    }
    for (name, members) in &site.banks {
        add_bank(&mut lines, name, members);
    }
    lines.0
}

fn add_bus(lines: &mut Lines, bus: &Bus) {
    let owner = render_labels([("bus", bus.settings.name.as_str())]);
    let state = bus.state().clone();
    let traffic = state.traffic;
    for (name, help, value) in [
        (
            "cellbus_bus_utilization_ratio",
            "The share of recent time that the bus was in use.",
            state.utilization,
        ),
        (
            "cellbus_bus_connected",
            "1 while the port is open.",
            state.connected.into(),
        ),
        (
            "cellbus_bus_other_master",
            "1 while another master is heard.",
            state.other_master.into(),
        ),
        (
            "cellbus_bus_connections_total",
            "How often the port has been opened.",
            traffic.connections as f64,
        ),
        (
            "cellbus_bus_junk_bytes_total",
            "Received bytes that formed no frame.",
            traffic.junk_bytes as f64,
        ),
        (
            "cellbus_bus_resynchronisations_total",
            "Reads sent only to show that a unit is in step.",
            traffic.resynchronisations as f64,
        ),
    ] {
        lines.add(name, help, &owner, "", value);
    }
    for (labels, count) in [
        (",reason=\"echo\"", traffic.echoes),
        (",reason=\"late\"", traffic.late),
        (",reason=\"foreign\"", traffic.foreign),
        (",reason=\"ambiguous\"", traffic.ambiguous),
    ] {
        lines.add(
            "cellbus_bus_discarded_frames_total",
            "Whole frames that were not believed.",
            &owner,
            labels,
            count as f64,
        );
    }
    for (unit, heard) in &state.unknown_units {
        let help = "Replies heard from a unit that is not in the config.";
        let labels = format!(",unit=\"{unit}\"");
        lines.add(
            "cellbus_bus_unconfigured_replies_total",
            help,
            &owner,
            &labels,
            heard.replies as f64,
        );
    }
}

fn add_share(lines: &mut Lines, share: &Share) {
    let owner = render_labels([("bus", share.bus.as_str())]);
    let state = *share.state();
    let help = "The programs that are connected to the bus's `share`.";
    lines.add(
        "cellbus_share_clients",
        help,
        &owner,
        "",
        state.clients as f64,
    );
    for (result, count) in state.by_result() {
        let help = "Their requests, by what came of them.";
        let labels = format!(",result=\"{result}\"");
        lines.add(
            "cellbus_share_requests_total",
            help,
            &owner,
            &labels,
            count as f64,
        );
    }
}

fn add_bank(lines: &mut Lines, name: &str, members: &[Arc<Device>]) {
    let owner = render_labels([("bank", name)]);
    let summary = summarise_bank(members);
    lines.add(
        "cellbus_bank_members",
        "The devices in the bank.",
        &owner,
        "",
        members.len() as f64,
    );
    lines.add(
        "cellbus_bank_members_up",
        "Those of them that answer.",
        &owner,
        "",
        summary.members_up as f64,
    );
    for (name, unit, value) in summary.values {
        let Some(value) = value else { continue };
        let metric = Series::new(&format!("bank_{name}"), unit).metric();
        let help = format!("The bank's {}.", name.replace('_', " "));
        lines.add(&metric, &help, &owner, "", value);
    }
    let mut settings: Vec<_> = summary
        .differences
        .iter()
        .filter_map(|difference| difference.series.setting())
        .collect();
    settings.sort_unstable();
    settings.dedup();
    for setting in settings {
        let help = "1 for each setting that differs between the bank's packs.";
        lines.add(
            "battery_bank_setting_differs",
            help,
            &owner,
            &render_labels([("setting", setting)]),
            1.0,
        );
    }
}
