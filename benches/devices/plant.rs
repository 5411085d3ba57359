//! The devices' registers, and the record of what was asked of them.

use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Instant;

use serde::Serialize;

use crate::fault::Fault;
use crate::pattern;

const READ_HOLDING_REGISTERS: u8 = 3;
const MOST_REGISTERS: u16 = 125;
const ILLEGAL_VALUE: u8 = 3;
const DEVICE_FAILURE: u8 = 4;

#[derive(Default, Serialize)]
pub struct Report {
    /// For each device, when its first float was read, in seconds since the process started.
    polls: Vec<Vec<f64>>,
    requests: u64,
    registers: u64,
    faults: u64,
    /// Serial requests that came before the line had been silent for long enough.
    pub hasty_requests: u64,
    /// By how much the last bytes of serial replies were behind their time, in all.
    pub seconds_behind: f64,
}

struct State {
    report: Report,
    first_value: Option<f32>,
    random: fastrand::Rng,
}

pub struct Plant {
    units: u8,
    dead: Vec<u8>,
    first: u16,
    fault_every: Option<u32>,
    started: Instant,
    state: Mutex<State>,
}

impl Plant {
    pub fn new(
        ports: usize,
        units: u8,
        dead: Vec<u8>,
        first: u16,
        fault_every: Option<u32>,
    ) -> Self {
        let report = Report {
            polls: vec![Vec::new(); ports * usize::from(units)],
            ..Report::default()
        };
        let state = Mutex::new(State {
            report,
            first_value: None,
            random: fastrand::Rng::with_seed(1),
        });
        Self {
            units,
            dead,
            first,
            fault_every,
            started: Instant::now(),
            state,
        }
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn set_first(&self, value: f32) {
        self.state().first_value = Some(value);
    }

    pub fn note(&self, change: impl FnOnce(&mut Report)) {
        change(&mut self.state().report);
    }

    pub fn take_report(&self) -> Report {
        let report = &mut self.state().report;
        let polls = vec![Vec::new(); report.polls.len()];
        std::mem::replace(
            report,
            Report {
                polls,
                ..Report::default()
            },
        )
    }

    pub fn answers(&self, unit: u8) -> bool {
        (1..=self.units).contains(&unit) && !self.dead.contains(&unit)
    }

    /// Appends the unit id and PDU that answer `request`, whose unit must be one that [`Self::answers`].
    pub fn reply(
        &self,
        port: usize,
        request: [u8; 6],
        at: Instant,
        out: &mut Vec<u8>,
    ) -> Option<Fault> {
        let [unit, function, address @ .., _, _] = request;
        let address = u16::from_be_bytes(address);
        let count = u16::from_be_bytes([request[4], request[5]]);
        let device = port * usize::from(self.units) + usize::from(unit) - 1;
        let State {
            report,
            first_value,
            random,
        } = &mut *self.state();
        let fault = self
            .fault_every
            .and_then(|every| Fault::draw(random, every));
        report.requests += 1;
        report.faults += u64::from(fault.is_some());
        let is_whole_floats =
            (address | count).is_multiple_of(2) && (2..=MOST_REGISTERS).contains(&count);
        let end = match address.checked_add(count) {
            Some(end) if is_whole_floats && function == READ_HOLDING_REGISTERS => end,
            _ => {
                out.extend([unit, function | 0x80, ILLEGAL_VALUE]);
                return fault;
            }
        };
        if fault == Some(Fault::Exception) {
            out.extend([unit, function | 0x80, DEVICE_FAILURE]);
            return fault;
        }
        report.registers += u64::from(count);
        if address == self.first {
            report.polls[device].push((at - self.started).as_secs_f64());
        }
        out.extend([unit, function, count as u8 * 2]);
        for address in (address..end).step_by(2) {
            let value = match *first_value {
                Some(value) if address == self.first => value,
                _ => pattern::value(device, address),
            };
            out.extend(value.to_be_bytes());
        }
        fault
    }
}
