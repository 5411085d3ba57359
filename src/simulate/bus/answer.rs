//! Which device answers a request, and what the faults make of its answer.

use std::time::Duration;

use super::{Bus, noise_code, style};
use crate::protocol::framing::{Framing, ReplyKey};
use crate::simulate::damage::{self, TRAILING_DELAY};
use crate::simulate::device::ILLEGAL_ADDRESS;
use crate::simulate::request::{BadRequest, Request};
use crate::simulate::{Connection, Device, Ending, Fault};

const GATEWAY_NO_ANSWER: u8 = 0x0B;
/// For an error that answers no request.
const NO_KEY: ReplyKey = ReplyKey::of_refusal(0);

impl Bus {
    pub(super) fn send_error(
        &mut self,
        connection: &mut Connection,
        bad_request: BadRequest,
        now: Duration,
    ) {
        let is_silent = connection.dead || self.settings.faults.at(now).contains(&Fault::Silent);
        if let Some(error_frame) = self.error_frame(bad_request)
            && !is_silent
        {
            connection.send(now, &error_frame);
        }
    }

    fn error_frame(&self, bad_request: BadRequest) -> Option<Vec<u8>> {
        let framing = self.framings.first()?;
        match bad_request {
            BadRequest::BadCrc { unit, function } => {
                let device = &self.devices[self.addressee(framing, Some(unit))?];
                Some(
                    device
                        .answer_bad_crc(function)?
                        .frame(framing, 0, device.reply_form(unit)),
                )
            }
            BadRequest::Damaged(code) | BadRequest::Unfinished(code) => {
                let device = self.devices.first()?;
                Some(
                    device
                        .refusal(NO_KEY, code)
                        .frame(framing, 0, device.reply_form(device.unit)),
                )
            }
            BadRequest::Noise => None,
        }
    }

    /// The device that a request is for. A bank's master answers nobody.
    fn addressee(&self, framing: &Framing, unit: Option<u8>) -> Option<usize> {
        let is_meant = |device: &Device| {
            device.map.protocol.objects() == framing.objects()
                && unit.is_none_or(|unit| device.units().any(|own| own == unit))
        };
        let index = self.devices.iter().position(is_meant)?;
        (index > 0 || !self.settings.bank).then_some(index)
    }

    /// The device that answers, and if the request is not for it, the code with which it says so.
    fn responder(&self, request: &Request) -> Option<(usize, Option<u8>)> {
        if let Some(index) = self.addressee(&request.framing, request.unit) {
            return Some((index, None));
        }
        let code = request.framing.objects()?.simulator().wrong_address?;
        Some((self.addressee(&request.framing, None)?, Some(code)))
    }

    pub(super) fn serve(&mut self, connection: &mut Connection, request: &Request, now: Duration) {
        if let Some(replay) = &mut self.replay {
            let reply = replay.answer(request).unwrap_or_default();
            connection.send(connection.heard + self.settings.turnaround, &reply);
            return;
        }
        let Some((index, wrong_address)) = self.responder(request) else {
            return;
        };
        let own_unit = self.devices[index].unit;
        let faults = self
            .settings
            .faults
            .for_frame(own_unit, now, &mut self.eligible_frames);
        if self.ignores(connection, &faults, now) {
            return;
        }
        let refusal =
            wrong_address.or_else(|| self.refusal(&self.devices[index], request, &faults, now));
        let device = &mut self.devices[index];
        let reply = match refusal {
            Some(code) => Some(device.refusal(request.key, code)),
            None => device.answer(request, style(&faults), now),
        };
        let Some(reply) = reply else { return };
        // A Modbus device answers under the alias that it was asked by.
        let unit = if request.framing.objects().is_some() {
            own_unit
        } else {
            request.unit.unwrap_or(own_unit)
        };
        let form = device.reply_form(unit);
        let frame = damage::frame(reply, request, form, &faults);
        let end = self.send_reply(connection, frame, &request.framing, &faults);
        if let Some(code) = noise_code(&request.framing)
            && faults.contains(&Fault::UnaskedError)
        {
            let error = self.devices[index].refusal(NO_KEY, code);
            connection.send(
                end + TRAILING_DELAY,
                &error.frame(&request.framing, 0, form),
            );
        }
    }

    /// Gives the time at which it ends.
    fn send_reply(
        &mut self,
        connection: &mut Connection,
        frame: Vec<u8>,
        framing: &Framing,
        faults: &[Fault],
    ) -> Duration {
        let start = connection.heard + self.settings.turnaround;
        let end = start + self.wire_time(frame.len());
        self.replied = Some(end);
        let next_frame_at = connection.next_frame_at;
        if self.settings.bank && next_frame_at < end {
            // The master starts on top of the reply: the client gets its beginning, and then garbage.
            connection.collision = next_frame_at..end + self.wire_time(1);
            let clear = next_frame_at
                .saturating_sub(start)
                .div_duration_f64(self.wire_time(1));
            connection.send(start, &frame[..frame.len().min(clear as usize)]);
            return end;
        }
        for piece in damage::pieces(frame, framing, faults, &mut self.random) {
            connection.send(start + piece.delay, &piece.bytes);
        }
        end
    }

    fn ignores(&self, connection: &mut Connection, faults: &[Fault], now: Duration) -> bool {
        connection.dead |= faults.contains(&Fault::HalfDead);
        if faults.contains(&Fault::Close) {
            connection.ending = Some(Ending::Close);
        }
        connection.dead
            || faults.iter().any(|fault| match *fault {
                Fault::Silent | Fault::Close => true,
                Fault::Deaf(time) => now < connection.opened + time,
                Fault::NeedsGap(gap) => self.replied.is_some_and(|replied| now < replied + gap),
                _ => false,
            })
    }

    /// The code with which a fault turns the request down.
    fn refusal(
        &self,
        device: &Device,
        request: &Request,
        faults: &[Fault],
        now: Duration,
    ) -> Option<u8> {
        faults.iter().find_map(|fault| match fault {
            Fault::Exception(code) => Some(*code),
            Fault::Overlap => self
                .replied
                .is_some_and(|replied| now < replied)
                .then_some(GATEWAY_NO_ANSWER),
            Fault::Refuse(range) => {
                let read = request.read?;
                let is_touched = read.address <= *range.end()
                    && device.map.end_of(read) > (*range.start()).into();
                let code = match request.framing.objects() {
                    Some(frames) => frames.unknown_command_code()?,
                    None => ILLEGAL_ADDRESS,
                };
                is_touched.then_some(code)
            }
            _ => None,
        })
    }
}
