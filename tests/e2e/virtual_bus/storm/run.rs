//! One seed's course: storms, each followed by recovery and a calm.

use std::time::{Duration, Instant};

use cellbus::link::now;

use super::oracle::{GLANCE, Oracle};
use super::report::Report;
use super::site::{self, MAPS, Timing};
use super::weather;
use crate::virtual_bus::daemon::Daemon;
use crate::virtual_bus::traffic::Entry;

const STORM: Duration = Duration::from_secs(20);
const CALM: Duration = Duration::from_secs(4);
/// Per glance.
const RELOAD_CHANCES: [f64; 3] = [0.0, 0.002, 0.01];

struct Run<'a> {
    daemon: Daemon,
    oracle: Oracle,
    timings: Vec<Timing>,
    random: fastrand::Rng,
    report: &'a mut Report,
}

pub async fn storms(seed: u64, transactions: usize, report: &mut Report) {
    let (mut random, timings) = (fastrand::Rng::with_seed(seed), site::first_timings());
    let goal = report.transactions + transactions;
    let daemon = Daemon::start(&site::config(&timings), &MAPS, &mut random).await;
    let mut run = Run { oracle: Oracle::new(seed, &daemon, &timings), daemon, timings, random, report };
    run.recover().await;
    while run.report.transactions < goal {
        run.storm().await;
        run.recover().await;
    }
    run.daemon.ports.iter().for_each(|port| run.report.injected.append(&mut port.line().injected));
}

impl Run<'_> {
    async fn glance(&mut self) {
        tokio::time::sleep(GLANCE).await;
        self.oracle.look(&self.daemon, self.report);
    }

    /// One bus is spared, and must not feel the others' faults or reloads.
    async fn storm(&mut self) {
        let (spared, end) = (self.random.usize(..self.timings.len()), now() + STORM);
        for (_, port) in self.daemon.ports.iter().enumerate().filter(|(bus, _)| *bus != spared) {
            let mut line = port.line();
            line.faults = weather::choose(&line.settings, &mut self.random);
        }
        let reload_chance = self.random.choice(RELOAD_CHANCES).unwrap();
        while now() < end {
            self.glance().await;
            if self.random.f64() < reload_chance {
                self.reload(spared).await;
            }
        }
        self.daemon.ports.iter().for_each(|port| port.line().faults.clear());
        self.report.storms += 1;
    }

    async fn reload(&mut self, spared: usize) {
        for (bus, timing) in self.timings.iter_mut().enumerate() {
            if bus != spared && self.random.bool() {
                *timing = timing.vary(bus, &mut self.random);
            }
            self.daemon.ports[bus].line().traffic.push(Entry::Note(format!("reload with {timing:?}")));
        }
        self.oracle.expect_reload(&self.timings);
        self.daemon.reload(&site::config(&self.timings)).await;
        self.report.reloads += 1;
    }

    async fn recover(&mut self) {
        let start = now();
        while self.oracle.awaits_recovery() {
            self.glance().await;
        }
        self.report.slowest_recovery = self.report.slowest_recovery.max(now() - start);
        self.watch_until(now() + CALM).await;
    }

    async fn watch_until(&mut self, end: Instant) {
        while now() < end {
            self.glance().await;
        }
    }
}
