//! Random mixes of faults and reloads on several buses: nothing wrong or old is ever published, and
//! everything recovers.
//!
//! `STORM_SEED=7` runs that seed alone. `STORM_TRAFFIC=serial` adds to each finding on the bus of that
//! name what last passed on its wire.

mod clients;
mod fault_mix;
mod oracle;
mod report;
mod run;
mod site;

use std::ops::Range;

use report::{Report, Rule};
use run::Sharing;

use super::fault::Fault;
use super::on_virtual_clock;

fn survive(site: &[site::Layout], sharing: Sharing, seeds: Range<u64>, transactions_each: usize) {
    let only = std::env::var("STORM_SEED")
        .ok()
        .map(|seed| seed.parse::<u64>().unwrap());
    let is_expected = |rule: Rule| match rule {
        // A duplicate that fits the next request is too rare to count on in one seed.
        Rule::ShiftEnds => only.is_none() && seeds.end - seeds.start > 1,
        Rule::ClientGetsItsRegisters => sharing == Sharing::On,
        _ => true,
    };
    let mut report = Report::default();
    for seed in only.map_or(seeds.clone(), |seed| seed..seed + 1) {
        on_virtual_clock(run::storms(
            site,
            sharing,
            seed,
            transactions_each,
            &mut report,
        ));
    }
    println!("{report}");
    assert!(
        report.findings.is_empty(),
        "run this test with STORM_SEED=<seed> STORM_TRAFFIC=<bus> to see the wire"
    );
    let unused: Vec<_> = Fault::ALL
        .iter()
        .filter(|fault| !report.injected.contains(fault))
        .collect();
    let idle: Vec<_> = Rule::ALL
        .iter()
        .filter(|&&rule| is_expected(rule) && report.checks[rule as usize] == 0)
        .collect();
    assert!(
        unused.is_empty() && idle.is_empty(),
        "never injected: {unused:?}; never checked: {idle:?}"
    );
}

#[test]
fn nothing_wrong_is_published_and_everything_recovers() {
    survive(site::MODBUS, Sharing::Off, 0..1, 30_000);
}

#[test]
#[ignore = "takes a few minutes"]
fn nor_in_a_million_transactions() {
    survive(site::MODBUS, Sharing::Off, 1..21, 50_000);
}

#[test]
fn nor_in_frames_that_name_no_command() {
    survive(site::HEX_FRAMES, Sharing::Off, 0..1, 45_000);
}

#[test]
#[ignore = "takes a minute"]
fn nor_in_many_such_frames() {
    survive(site::HEX_FRAMES, Sharing::Off, 1..4, 50_000);
}

#[test]
fn nor_from_devices_that_bend_modbus() {
    survive(site::BENT, Sharing::Off, 0..3, 20_000);
}

#[test]
#[ignore = "takes a minute"]
fn nor_from_many_such_devices() {
    survive(site::BENT, Sharing::Off, 3..9, 50_000);
}

#[test]
fn nor_is_a_client_of_a_shared_bus_given_anything_wrong() {
    survive(site::MODBUS, Sharing::On, 0..1, 20_000);
}

#[test]
#[ignore = "takes a minute"]
fn nor_are_many_such_clients() {
    survive(site::MODBUS, Sharing::On, 1..4, 30_000);
}
