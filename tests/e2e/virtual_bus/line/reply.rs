//! What a unit answers, and when.

use std::time::{Duration, Instant};

use cellbus::codec::First;
use cellbus::config::ModbusFraming;
use cellbus::link::now;

use super::{Connection, Content, Line};
use crate::virtual_bus::fault::Fault;
use crate::virtual_bus::frame::{Framing, Request};
use crate::virtual_bus::pack::{MODEL, SERIAL, VOLTAGE};
use crate::virtual_bus::{LONGEST_TIMEOUT, TIMEOUT};

const ILLEGAL_ADDRESS: u8 = 2;
const ILLEGAL_VALUE: u8 = 3;
const BUSY: u8 = 6;
const NO_TARGET: u8 = 0x0B;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Answer {
    Data,
    Zeros,
    Exception(u8),
    /// The data of this other request.
    Stray(Request),
    Silence,
}

impl Line {
    pub(super) fn answer(&mut self, request: Request) {
        let answer = self.choose_answer(request);
        self.remember(request, answer);
        let (from, pdu) = match answer {
            Answer::Data => (request, self.data(request, 0xFFFF)),
            Answer::Zeros => (request, self.data(request, 0)),
            Answer::Exception(code) => (request, vec![request.function | 0x80, code]),
            Answer::Stray(other) => (other, self.data(other, 0xFFFF)),
            Answer::Silence => return,
        };
        let mut frame = self.frame(request, from.unit, &pdu);
        frame[3] ^= u8::from((self.damages)(request.address));
        let due =
            now() + (self.thinks)(request.address) + self.reply_time((pdu.len() as u16 - 2) / 2);
        self.dispatch(request, answer, frame, due);
    }

    fn frame(&self, request: Request, unit: u8, pdu: &[u8]) -> Vec<u8> {
        let form = self.reply_forms[&unit];
        let mut frame = request.reply(self.framing, form.unit, pdu);
        let (end, is_exception) = (frame.len(), pdu[0] & 0x80 != 0);
        let is_tcp = self.framing == Framing::Modbus(ModbusFraming::Tcp);
        if form.crc == First::High {
            frame.swap(end - 2, end - 1);
        } else if self.settings.relaxed_length {
            frame[5] = 6;
        } else if is_tcp && is_exception && unit == 2 {
            // This needs no setting, so one unit of every Modbus TCP line does it.
            frame[5] += 1;
        }
        frame
    }

    fn choose_answer(&mut self, request: Request) -> Answer {
        let (pack, is_prompt) = (
            self.unit(request.unit).pack(),
            now() > self.unit(request.unit).stalled_until,
        );
        // A model that is denied again and again has been refused, and may rightly be assumed.
        let may_deny = !(self.unit(request.unit).model_was_denied && asks_for_model(request));
        let other_unit = request.unit % self.units.len() as u8 + 1;
        if may_deny && self.injects(Fault::Lost) {
            Answer::Silence
        // A frame that nobody asked for, at a time when it could be asked for, is beyond any poller.
        } else if may_deny
            && is_prompt
            && other_unit != request.unit
            && self.injects(Fault::WrongUnit)
        {
            Answer::Stray(Request {
                unit: other_unit,
                ..request
            })
        } else if is_prompt && self.injects(Fault::WrongLength) {
            Answer::Stray(Request {
                count: request.count + self.random.u16(30..60),
                ..request
            })
        } else if self.injects(Fault::Busy) {
            Answer::Exception(BUSY)
        } else if may_deny && self.injects(Fault::Gateway) {
            Answer::Exception(NO_TARGET)
        } else if may_deny && self.injects(Fault::Refusal) {
            Answer::Exception(ILLEGAL_VALUE)
        } else if (self.refuses)(request.address, request.count)
            || request.addresses().any(|address| pack.refuses(address))
        {
            Answer::Exception(ILLEGAL_ADDRESS)
        } else if request.addresses().contains(&VOLTAGE) && self.injects(Fault::Zeros) {
            Answer::Zeros
        } else {
            Answer::Data
        }
    }

    fn remember(&mut self, request: Request, answer: Answer) {
        let unit = self.unit(request.unit);
        if matches!(answer, Answer::Exception(ILLEGAL_ADDRESS | ILLEGAL_VALUE)) {
            unit.refused.extend(request.addresses());
        }
        if SERIAL.contains(&request.address)
            && !matches!(answer, Answer::Silence | Answer::Stray(_))
        {
            let is_refusal = answer == Answer::Exception(ILLEGAL_VALUE);
            unit.serial_refusals_running = if is_refusal {
                unit.serial_refusals_running + 1
            } else {
                0
            };
            unit.serial_was_refused |= unit.serial_refusals_running > 1;
        }
        if asks_for_model(request) {
            unit.model_was_denied = answer != Answer::Data;
        }
    }

    fn data(&mut self, request: Request, mask: u16) -> Vec<u8> {
        let pack = self.unit(request.unit).pack();
        let data = request
            .addresses()
            .flat_map(|address| (pack.register(address, now()) & mask).to_be_bytes());
        [request.function, request.count as u8 * 2]
            .into_iter()
            .chain(data)
            .collect()
    }

    fn dispatch(&mut self, request: Request, answer: Answer, frame: Vec<u8>, prompt: Instant) {
        let has_data = matches!(answer, Answer::Data | Answer::Zeros);
        let content = if has_data {
            Content::Data(request)
        } else {
            Content::Other
        };
        let is_own = !matches!(answer, Answer::Stray(_));
        let all_is_there = self.all_are_present() && self.connection == Connection::Working;
        let all_is_quiet = self.queue.is_empty() && all_is_there;
        let is_prompt = prompt > self.unit(request.unit).stalled_until;
        let delay = match (self.holds_back)(request.address) {
            Some(delay) if is_own && all_is_there && is_prompt => Some(delay),
            _ if is_own && all_is_quiet && self.injects(Fault::Overtaken) => {
                Some(self.several_timeouts())
            }
            _ => None,
        };
        if let Some(delay) = delay {
            self.spared_until = self.spared_until.max(prompt + delay + LONGEST_TIMEOUT);
            self.note_delay(request, delay);
            return self.send(prompt + delay, content, vec![(Duration::ZERO, frame)]);
        }
        if answer == Answer::Data && all_is_quiet {
            self.duplicate(request, &frame, prompt);
        }
        let stall = if is_own && self.injects(Fault::Stall) {
            self.several_timeouts()
        } else {
            Duration::ZERO
        };
        let unit = self.unit(request.unit);
        unit.stalled_until = unit.stalled_until.max(prompt + stall);
        let (due, pieces) = (unit.stalled_until, self.add_noise(frame, request.unit));
        self.note_delay(
            request,
            due - prompt + pieces.iter().map(|(pause, _)| *pause).sum(),
        );
        self.send(due, content, pieces);
    }

    fn duplicate(&mut self, request: Request, frame: &[u8], first: Instant) {
        let latest = if self.injects(Fault::EarlyDuplicate) {
            first - now()
        } else if self.injects(Fault::LateDuplicate) {
            TIMEOUT * 2
        } else {
            return;
        };
        let due = first + Duration::from_millis(1) + latest.mul_f64(self.random.f64());
        // The answer that it displaces is a stray too, and so on for a while.
        self.spared_until = due + LONGEST_TIMEOUT * 2;
        self.send(
            due,
            Content::Duplicate(request),
            vec![(Duration::ZERO, frame.to_vec())],
        );
    }

    /// A reply that surely timed out is a failure, which may stretch nothing.
    fn note_delay(&mut self, request: Request, delay: Duration) {
        if delay <= LONGEST_TIMEOUT {
            self.unit(request.unit).note_delay(request.address, delay);
        }
    }

    fn several_timeouts(&mut self) -> Duration {
        TIMEOUT.mul_f64(0.9 + self.random.f64() * 5.0)
    }
}

fn asks_for_model(request: Request) -> bool {
    request.addresses().contains(&MODEL.start)
}
