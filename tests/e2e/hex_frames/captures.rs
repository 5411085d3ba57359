//! Frames that owners recorded.

use std::ops::RangeInclusive;

use super::{overhearing, polling};
use crate::support::capture::Capture;
use crate::support::captured_pack::{Stated, check, packs};
use crate::support::expect::{ABSENT, values};
use crate::support::hex_frame::{HexRequest, hex_device};
use crate::support::{Daemon, wait_for};

const MAPS: [&str; 4] = ["pylontech", "pace", "seplos-v2", "daren"];
/// A listener gets it, and no poll does.
const BETWEEN_PACKS: &str = "seplos-v2/bank-master-poll-with-warning";

fn sensors(map: &str) -> &'static [&'static str] {
    match map {
        "pylontech" => &["ambient", "probe1", "probe2", "probe3", "probe4", "mosfet"],
        "pace" => &["probe1", "probe2", "probe3", "probe4", "mosfet", "ambient"],
        "seplos-v2" => &["probe1", "probe2", "probe3", "probe4", "ambient", "mosfet"],
        _ => &[
            "ambient",
            "pack_mean",
            "mosfet",
            "probe1",
            "probe2",
            "probe3",
            "probe4",
        ],
    }
}

struct Bank {
    map: &'static str,
    capture: Capture,
    packs: Vec<Stated>,
    units: RangeInclusive<usize>,
}

impl Bank {
    fn load(name: &str) -> Self {
        let map = MAPS.into_iter().find(|map| name.starts_with(map)).unwrap();
        let capture = Capture::load(name);
        let mut packs = packs(&capture);
        // The firmware sends a constant, which must not pass for a measurement.
        if map == "seplos-v2"
            && let Some(constant) = packs[0].remove("state_of_health")
        {
            packs[0].insert("reported_state_of_health".into(), constant);
        }
        let first = usize::from(HexRequest::parse(&capture.reply(0)).unwrap().address);
        Self {
            map,
            capture,
            units: first..=first + packs.len() - 1,
            packs,
        }
    }

    fn all() -> impl Iterator<Item = (String, Self)> {
        let names = MAPS.into_iter().flat_map(Capture::names);
        names.map(|name| (name.clone(), Self::load(&name)))
    }

    fn units(&self) -> String {
        format!("{}-{}", self.units.start(), self.units.end())
    }

    /// It answers the captured commands, and ignores the others. A reply for all packs takes `FF`, if it `is_strict`.
    fn serve(&self, is_strict: bool) -> String {
        let exchanges = self.capture.exchanges();
        hex_device(move |asked| {
            let pack = |request: &HexRequest| request.data.get(..2).map(str::to_owned);
            let is_alike = |(request, _): &&(Vec<u8>, Vec<u8>)| {
                let request = HexRequest::parse(request).unwrap();
                let is_for_pack =
                    pack(&request) == pack(&asked) || (request.data == "FF" && !is_strict);
                request.command == asked.command && (is_for_pack || asked.data.is_empty())
            };
            exchanges
                .iter()
                .find(is_alike)
                .map(|(_, reply)| reply.clone())
                .unwrap_or_default()
        })
    }

    fn traffic(&self) -> Vec<u8> {
        let round = self
            .capture
            .exchanges()
            .into_iter()
            .flat_map(|(request, reply)| [request, reply].concat());
        Vec::from_iter(round).repeat(3)
    }

    fn expect(&self, name: &str, daemon: &Daemon) {
        wait_for(|| {
            let metrics = daemon.metrics();
            self.packs
                .iter()
                .zip(self.units.clone())
                .try_for_each(|(pack, unit)| {
                    check(
                        &metrics,
                        &format!("device=pack-{unit}"),
                        pack,
                        sensors(self.map),
                    )
                    .map_err(|why| {
                        format!(
                            "{name}: {why}\n{}",
                            daemon.object(&format!("pack-{unit}")).error()
                        )
                    })
                })
        });
    }
}

#[test]
#[ignore = "needs ../shared"]
fn every_capture_gives_its_values_when_polled() {
    for (name, bank) in Bank::all().filter(|(name, _)| name != BETWEEN_PACKS) {
        bank.expect(&name, &polling(&bank.serve(true), bank.map, &bank.units()));
        if bank.packs.len() > 1 {
            bank.expect(&name, &polling(&bank.serve(false), bank.map, &bank.units()));
        }
    }
}

#[test]
#[ignore = "needs ../shared"]
fn every_capture_gives_its_values_when_overheard() {
    // Its noise could be the rest of another request.
    for (name, bank) in Bank::all().filter(|(name, _)| !name.ends_with("noise-before-frame")) {
        bank.expect(&name, &overhearing(bank.traffic(), bank.map, &bank.units()));
    }
}

#[test]
#[ignore = "needs ../shared"]
fn each_other_map_publishes_nothing_and_names_the_right_one() {
    for (name, bank) in Bank::all() {
        let device = format!("pack-{}", bank.units.start());
        let unit = bank.units.start().to_string();
        for map in MAPS.into_iter().filter(|&map| map != bank.map) {
            let exchanges = bank.capture.exchanges();
            // As a pack that looks at nothing but the command.
            let port = hex_device(move |asked| {
                let is_alike =
                    |request| HexRequest::parse(request).unwrap().command == asked.command;
                let found = exchanges.iter().find(|(request, _)| is_alike(request));
                found.map(|(_, reply)| reply.clone()).unwrap_or_default()
            });
            let polled = (name != BETWEEN_PACKS).then(|| polling(&port, map, &unit));
            let heard = (name != BETWEEN_PACKS).then(|| overhearing(bank.traffic(), map, &unit));
            for daemon in polled.into_iter().chain(heard) {
                daemon.expect_error(&device, &format!("`{}`", bank.map), || {});
                let metrics = daemon.metrics();
                for metric in [
                    super::VOLTAGE,
                    "battery_cell_voltage_volts",
                    "battery_alarm",
                    "battery_switch",
                ] {
                    assert_eq!(metrics.all(metric), [0.0; 0], "{name} as {map}");
                }
            }
        }
    }
}

#[test]
#[ignore = "needs ../shared"]
fn the_captured_alarms_settings_and_names_mean_what_their_sources_say() {
    let active = |alarm: &str| (format!("battery_alarm alarm={alarm}"), 1.0);
    let daemon_for = |name: &str| {
        let bank = Bank::load(name);
        (
            overhearing(bank.traffic(), bank.map, &bank.units()),
            format!("pack-{}", bank.units.start()),
        )
    };
    for (name, alarms, others) in [
        (
            BETWEEN_PACKS,
            &[
                "cell_overvoltage severity=warning",
                "pack_overvoltage severity=warning",
            ][..],
            &[
                ("battery_cell_voltage_max_volts", 3.407),
                ("battery_cell_voltage_spread_volts", 0.003),
                ("battery_state state=charging", 1.0),
                ("battery_cell_voltage_volts cell=1", ABSENT),
            ][..],
        ),
        (
            "seplos-v2/bench-board-many-alarms",
            &[
                "temperature_sensor_fault",
                "cell_imbalance",
                "cell_undervoltage severity=protection",
                "pack_undervoltage severity=warning",
                "too_low_to_charge",
            ],
            &[
                ("battery_state_of_health_ratio", ABSENT),
                ("battery_reported_energy_charged_watthours_total", ABSENT),
            ],
        ),
        (
            "seplos-v2/bank-pack-1-idle",
            &[],
            &[
                ("battery_idle_current_amperes", -0.137),
                ("battery_reported_energy_charged_watthours_total", 85_700.0),
            ],
        ),
        (
            "seplos-v2/zh26-15-cells",
            &[],
            &[
                (
                    "battery_setting_volts setting=cell_overvoltage_protection",
                    3.65,
                ),
                (
                    "battery_setting_celsius setting=charge_undertemperature_protection",
                    -10.0,
                ),
                (
                    "battery_setting_amperes setting=discharge_overcurrent_protection",
                    -110.0,
                ),
                (
                    "battery_setting_ratio setting=low_state_of_charge_warning",
                    0.15,
                ),
            ],
        ),
        (
            "daren/empty-protection",
            &[
                "cell_undervoltage severity=protection",
                "pack_undervoltage severity=warning",
                "cell_imbalance",
                "low_state_of_charge",
            ],
            &[
                ("battery_switch switch=charge", 1.0),
                ("battery_switch switch=discharge", 0.0),
            ],
        ),
        (
            "daren/charging-cell-overvoltage",
            &["cell_overvoltage severity=warning"],
            &[
                ("battery_cell_balancing cell=16", 1.0),
                ("battery_cell_balancing cell=1", 0.0),
                ("battery_state state=charging", 1.0),
            ],
        ),
        (
            "daren/dr-jc03-idle",
            &[],
            &[("battery_info model=16S100A firmware=1.0.2", 1.0)],
        ),
        (
            "pylontech/us2000-plus-all-reads",
            &[],
            &[
                ("battery_switch switch=discharge", 1.0),
                ("battery_state state=charging", 1.0),
                ("battery_alarms_active severity=protection", 0.0),
                (
                    "battery_setting_volts setting=cell_undervoltage_protection",
                    2.9,
                ),
                (
                    "battery_setting_amperes setting=discharge_overcurrent_protection",
                    -100.0,
                ),
            ],
        ),
        (
            "pylontech/pace-imitating-pylontech",
            &[],
            &[
                ("battery_switch switch=charge", 1.0),
                ("battery_state state=charging", 1.0),
                ("battery_alarms_active severity=fault", 0.0),
            ],
        ),
    ] {
        let (daemon, device) = daemon_for(name);
        daemon.expect(
            &device,
            &alarms
                .iter()
                .map(|alarm| active(alarm))
                .chain(values(others))
                .collect(),
        );
    }
}
