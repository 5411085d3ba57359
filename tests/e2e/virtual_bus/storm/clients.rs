//! Clients that read through a storm. They ask for addresses outside the map, in the lengths that polls use.

use std::time::{Duration, Instant};

use cellbus::config::Mode;
use cellbus::link::now;
use tokio::sync::oneshot::{Receiver, error::TryRecvError};

use super::oracle::{Judge, Origin};
use super::report::{Report, Rule};
use crate::virtual_bus::TIMEOUT;
use crate::virtual_bus::client::{Outcome, Question};
use crate::virtual_bus::daemon::Daemon;
use crate::virtual_bus::line::Line;
use crate::virtual_bus::pack::UNMAPPED;

const LONGEST_READ: u16 = 6;
const ON_EACH_BUS: usize = 2;
/// A duplicate that fits a request can shift the replies after it, as it can those of polls.
const SHIFT_LASTS: Duration = Duration::from_secs(2);

/// In one storm of three, every reply to a client is equally late, and the polls' replies pass it.
pub fn maybe_answer_late(line: &mut Line, random: &mut fastrand::Rng) {
    // The oracle takes a line with no faults for a calm one.
    if !line.faults.is_empty() && random.u8(..3) == 0 {
        let delay = TIMEOUT.mul_f64(1.1 + random.f64() * 3.0);
        line.holds_back = Box::new(move |address| UNMAPPED.contains(&address).then_some(delay));
    }
}

struct Waiting {
    question: Question,
    asked: Instant,
    outcome: Receiver<Outcome>,
}

pub struct Client {
    bus: usize,
    waiting: Option<Waiting>,
    duplicates: u64,
    excused_until: Instant,
}

impl Client {
    pub fn on_polled_buses(daemon: &Daemon) -> Vec<Self> {
        let polled = (0..daemon.ports.len())
            .filter(|&bus| daemon.site.buses[bus].settings.mode == Mode::Poll);
        let client = |bus| Self {
            bus,
            waiting: None,
            duplicates: 0,
            excused_until: now(),
        };
        polled
            .flat_map(|bus| [bus; ON_EACH_BUS])
            .map(client)
            .collect()
    }

    pub fn step(
        &mut self,
        daemon: &Daemon,
        origin: &Origin,
        random: &mut fastrand::Rng,
        report: &mut Report,
    ) {
        let line = daemon.ports[self.bus].line();
        let duplicates = line
            .units
            .values()
            .map(|unit| unit.misleading_duplicates)
            .sum();
        if std::mem::replace(&mut self.duplicates, duplicates) != duplicates {
            self.excused_until = now() + SHIFT_LASTS;
        }
        if let Some(Waiting {
            question,
            asked,
            outcome,
        }) = &mut self.waiting
        {
            match outcome.try_recv() {
                Err(TryRecvError::Empty) => return,
                Ok(Ok(data)) if now() > self.excused_until => {
                    let unit = &line.units[&question.unit];
                    let is_right =
                        question.is_answered_by(&data, |then| unit.pack_at(then), *asked);
                    let mut judge = Judge {
                        origin,
                        line: &line,
                        device: "a client",
                        report,
                    };
                    judge.require(Rule::ClientGetsItsRegisters, is_right, || {
                        format!("{question:?} gave {data:02X?}")
                    });
                }
                _ => {}
            }
        }
        let address = random.u16(UNMAPPED.start..UNMAPPED.end - LONGEST_READ);
        let question = match &self.waiting {
            // A run of one length is where a late reply can pass for the next.
            Some(last) if random.u8(..8) > 0 => Question {
                address,
                ..last.question
            },
            _ => Question {
                unit: random.u8(1..=line.units.len() as u8),
                address,
                count: random.u16(1..=LONGEST_READ),
            },
        };
        let outcome = question.ask(&daemon.control(&line.settings.name));
        self.waiting = Some(Waiting {
            question,
            asked: now(),
            outcome,
        });
    }
}
