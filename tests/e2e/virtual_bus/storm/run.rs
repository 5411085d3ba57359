//! One seed's course. Each bus goes through storm, recovery and calm at its own pace, so that a calm one
//! always has neighbours in trouble.

use std::time::{Duration, Instant};

use cellbus::link::now;

use super::clients::{self, Client};
use super::fault_mix;
use super::oracle::{LOOK_INTERVAL, Oracle};
use super::report::Report;
use super::site::{self, Layout, MAPS, Timing};
use crate::virtual_bus::daemon::Daemon;
use crate::virtual_bus::traffic::Entry;

const STORM: Duration = Duration::from_secs(25);
/// In seconds. The longest outlasts the doubt that a storm leaves on a line without transaction ids.
const CALMS: [u64; 5] = [2, 2, 2, 5, 45];
/// Per look.
const RELOAD_CHANCE: f64 = 0.004;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Sharing {
    Off,
    On,
}

#[derive(Clone, Copy)]
enum Phase {
    Storm { until: Instant },
    Recovery,
    Calm { until: Instant },
}

struct Run<'a> {
    site: &'a [Layout],
    daemon: Daemon,
    oracle: Oracle,
    clients: Vec<Client>,
    timings: Vec<Timing>,
    phases: Vec<Phase>,
    random: fastrand::Rng,
    report: &'a mut Report,
}

pub async fn storms(
    site: &[Layout],
    sharing: Sharing,
    seed: u64,
    transactions: usize,
    report: &mut Report,
) {
    let (mut random, timings) = (fastrand::Rng::with_seed(seed), site::first_timings(site));
    let (goal, phases) = (
        report.transactions + transactions,
        vec![Phase::Recovery; timings.len()],
    );
    let daemon = Daemon::start(&site::config(site, &timings), &MAPS, &mut random).await;
    let mut run = Run {
        oracle: Oracle::new(seed, &daemon, &timings),
        clients: match sharing {
            Sharing::Off => Vec::new(),
            Sharing::On => Client::on_polled_buses(&daemon),
        },
        site,
        daemon,
        timings,
        phases,
        random,
        report,
    };
    run.oracle.has_clients = sharing == Sharing::On;
    while run.report.transactions < goal {
        run.step().await;
    }
    run.daemon
        .ports
        .iter()
        .for_each(|port| run.report.injected.append(&mut port.line().injected));
}

impl Run<'_> {
    async fn step(&mut self) {
        tokio::time::sleep(LOOK_INTERVAL).await;
        self.oracle.look(&self.daemon, self.report);
        for client in &mut self.clients {
            client.step(
                &self.daemon,
                &self.oracle.origin,
                &mut self.random,
                self.report,
            );
        }
        for bus in 0..self.phases.len() {
            self.phases[bus] = self.next_phase(bus);
        }
        if self.random.f64() < RELOAD_CHANCE {
            self.reload().await;
        }
    }

    fn next_phase(&mut self, bus: usize) -> Phase {
        match self.phases[bus] {
            Phase::Storm { until } if now() >= until => {
                let mut line = self.daemon.ports[bus].line();
                line.faults.clear();
                line.holds_back = Box::new(|_| None);
                self.report.storms += 1;
                Phase::Recovery
            }
            Phase::Recovery if self.oracle.is_settled(bus) => Phase::Calm {
                until: now() + Duration::from_secs(self.random.choice(CALMS).unwrap()),
            },
            Phase::Calm { until } if now() >= until => {
                let mut line = self.daemon.ports[bus].line();
                line.faults = fault_mix::choose(&line.settings, &mut self.random);
                if !self.clients.is_empty() {
                    clients::maybe_answer_late(&mut line, &mut self.random);
                }
                Phase::Storm {
                    until: now() + STORM,
                }
            }
            phase => phase,
        }
    }

    /// It changes only buses that are in a storm; the others must not feel it.
    async fn reload(&mut self) {
        for (bus, timing) in self.timings.iter_mut().enumerate() {
            if matches!(self.phases[bus], Phase::Storm { .. }) && self.random.bool() {
                *timing = timing.vary(&self.site[bus], &mut self.random);
            }
            self.daemon.ports[bus]
                .line()
                .traffic
                .push(Entry::Note(format!("reload with {timing:?}")));
        }
        self.oracle.expect_reload(&self.timings);
        self.daemon
            .reload(&site::config(self.site, &self.timings))
            .await;
        self.report.reloads += 1;
    }
}
