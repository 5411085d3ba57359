//! Random mixes of faults: nothing wrong is ever published, and everything recovers.

use std::collections::BTreeSet;
use std::time::Duration;

use cellbus::link::now;

use super::line::Fault::{self, *};
use super::{Rig, Setup, on_virtual_clock, pass};

/// Equal lengths everywhere, down to single registers, so that a reply's shape tells as little as it can.
const MAP: &str = "
[[block]]
name = 'a'
table = 'holding'
points = [{ name = 'a', address = 0, type = 'u16', count = 4, index = 'n' }]
[[block]]
name = 'b'
table = 'holding'
points = [{ name = 'b', address = 8, type = 'u16', count = 4, index = 'n' }]
[[block]]
name = 'c'
table = 'holding'
points = [{ name = 'c', address = 16, type = 'u16' }]
[[block]]
name = 'd'
table = 'holding'
points = [{ name = 'd', address = 20, type = 'u16' }]
[[block]]
name = 'slow'
table = 'holding'
rate = 'slow'
points = [{ name = 'e', address = 24, type = 'u16', count = 2, stride = 3, index = 'n' }]";

const BUSES: [&str; 4] = [
    "port = 'rtu+tcp://virtual:1'\nbaud = 38400",
    "port = 'tcp://virtual:1'",
    "port = 'tcp://virtual:1'\nrelaxed_transaction_id = true",
    "port = 'rtu+tcp://virtual:1'\nbaud = 115200\nframing = 'ascii'\nretries = 1",
];
const FREQUENT: [Fault; 14] = [
    Lost,
    Stall,
    Overtaken,
    Junk,
    Padding,
    Echo,
    Fragments,
    FlippedBit,
    Truncated,
    WrongLength,
    WrongUnit,
    Busy,
    Gateway,
    Refusal,
];
const RARE: [Fault; 4] = [Hangup, HalfDead, Unplugged, Dead];
/// From the end of a storm; the longest outage that one can leave behind is 20 s.
const RECOVERY: Duration = Duration::from_secs(40);

#[derive(Default)]
struct Report {
    transactions: usize,
    values_checked: u64,
    storms: usize,
    slowest_recovery: Duration,
    injected: BTreeSet<Fault>,
    wrong: Vec<String>,
}

fn choose_faults(random: &mut fastrand::Rng, is_tcp: bool) -> Vec<(Fault, f64)> {
    let (share, strength) = (0.1 + random.f64() * 0.6, [0.02, 0.1, 0.4][random.usize(..3)]);
    let all = FREQUENT.map(|fault| (fault, strength)).into_iter().chain(RARE.map(|fault| (fault, 0.01)));
    let chosen: Vec<_> = all.filter(|_| random.f64() < share).collect();
    let mut faults: Vec<_> = chosen.into_iter().map(|(fault, most)| (fault, random.f64() * most)).collect();
    // Modbus TCP has no checksum: stray bytes after a reply that broke off simply complete it.
    if is_tcp
        && faults
            .iter()
            .any(|(fault, _)| matches!(fault, Junk | Padding | Echo | Fragments | Stall | Overtaken))
    {
        faults.retain(|(fault, _)| *fault != Truncated);
    }
    faults
}

async fn storms(bus: &str, seed: u64, transactions: usize, resynchronises: bool, report: &mut Report) {
    let devices = "units = '1-3'\ninterval = '250ms'\nslow_interval = '3s'";
    let rig = Rig::start(&Setup { bus, map: MAP, devices, seed, resynchronises });
    let goal = report.transactions + transactions;
    while report.transactions < goal && report.wrong.is_empty() {
        let faults = choose_faults(&mut rig.world().random, bus.contains("'tcp:"));
        rig.world().faults = faults.clone();
        pass(20.0).await;
        rig.world().faults.clear();
        let calm_since = now();
        let is_fresh = |index: usize| {
            let (state, points) = (rig.devices[index].state(), rig.devices[index].config.map.points.len());
            state.up
                && state.readings[..points]
                    .iter()
                    .all(|reading| reading.value().is_some() && reading.at > Some(calm_since))
        };
        while !(0..rig.devices.len()).all(is_fresh) {
            let states = || rig.devices.iter().map(|device| device.state().error.clone()).collect::<Vec<_>>();
            assert!(
                now() < calm_since + RECOVERY,
                "{bus}, seed {seed}: no recovery from {faults:?}: {:?}",
                states()
            );
            pass(0.25).await;
        }
        report.slowest_recovery = report.slowest_recovery.max(now() - calm_since);
        // Lets the last late replies of this storm land before the next one's faults begin.
        pass(1.5).await;
        let mut world = rig.world();
        report.transactions += std::mem::take(&mut world.asked).len();
        report.values_checked += std::mem::take(&mut world.values_checked);
        report.storms += 1;
        report.injected.append(&mut world.injected);
        report.wrong.extend(
            world.wrong.drain(..).take(3).map(|wrong| format!("{bus}, seed {seed}: {wrong} with {faults:?}")),
        );
    }
}

fn survive(transactions_each: usize, seeds: u64) {
    let mut report = Report::default();
    for (seed, bus) in (0..seeds).flat_map(|seed| BUSES.map(|bus| (seed, bus))) {
        on_virtual_clock(storms(bus, seed, transactions_each, true, &mut report));
    }
    let Report { transactions, values_checked, storms, slowest_recovery, injected, wrong } = report;
    println!(
        "{transactions} transactions, {storms} storms, {values_checked} values checked, slowest recovery {slowest_recovery:?}"
    );
    assert!(wrong.is_empty(), "{wrong:#?}");
    assert_eq!(injected.len(), FREQUENT.len() + RARE.len(), "{injected:?}");
    assert!(values_checked > transactions as u64);
}

#[test]
fn nothing_wrong_is_published_and_everything_recovers() {
    survive(5_000, 1);
}

#[test]
#[ignore = "takes a minute or two"]
fn nor_in_a_million_transactions() {
    survive(50_000, 5);
}

#[test]
fn without_resynchronisation_it_finds_wrong_values() {
    let mut report = Report::default();
    on_virtual_clock(storms(BUSES[0], 0, 20_000, false, &mut report));
    assert!(!report.wrong.is_empty());
}
