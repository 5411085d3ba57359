//! How a device answers whose commands give numbered objects. It accepts no write.

use std::time::Duration;

use super::{Device, Style};
use crate::codec::Encoding;
use crate::config::ModbusFraming;
use crate::map::Point;
use crate::map::frame::FrameTable;
use crate::protocol::framing::Framing;
use crate::simulate::memory::MADE_UP_PASSWORD;
use crate::simulate::reply::Reply;
use crate::simulate::request::Request;

impl Device {
    /// The frame in which it sends a span with no request.
    pub(in crate::simulate) fn unasked_frame(
        &mut self,
        span: usize,
        style: Style,
        now: Duration,
    ) -> Option<Vec<u8>> {
        let read = self.map.spans[span].read;
        let style = Style {
            little_endian: self.map.protocol.is_little_endian(),
            ..style
        };
        let data = match &self.map.block_of(span).layout {
            Some(layout) => layout.compose(
                &self.memory.read_span(span, style, now)?,
                self.unit,
                MADE_UP_PASSWORD.as_bytes(),
            ),
            None => self.memory.read(read, style, now)?,
        };
        let framing = Framing::of(&self.map.protocol, ModbusFraming::Rtu);
        Some(Reply::data(read, data).frame(&framing, 0, self.reply_form(self.unit)))
    }

    pub(super) fn answer_for_object(
        &mut self,
        frames: &FrameTable,
        request: &Request,
        style: Style,
        now: Duration,
    ) -> Option<Reply> {
        let number = request
            .read
            .map(|read| read.address)
            .or(request.key.number())?;
        let spans = self.map.spans.iter().enumerate();
        let named = spans.filter(|(_, span)| span.read.address == number);
        // Two blocks may each have a part of one object.
        let Some((span, _)) = named.rev().max_by_key(|(_, span)| span.read.count) else {
            return Some(self.refusal(request.key, frames.unknown_command_code()?));
        };
        let read = self.map.spans[span].read;
        if request.read.is_none() {
            let codes = frames.simulator();
            let code = if request.payload.len() == read.bytes() {
                codes.write
            } else {
                codes.wrong_length
            };
            return Some(self.refusal(request.key, code?));
        }
        let style = Style {
            little_endian: frames.file.little_endian,
            ..style
        };
        let Some(mut data) = self.memory.read(read, style, now) else {
            return Some(self.refusal(request.key, frames.unknown_command_code()?));
        };
        if let Some(layout) = &self.map.block_of(span).layout {
            let data = layout.compose(&data, self.unit, MADE_UP_PASSWORD.as_bytes());
            return Some(Reply::data(read, data));
        }
        let is_whole_text = |point: &Point| {
            point.span == span
                && point.form.encoding
                    == Encoding::Text {
                        bytes: read.bytes(),
                    }
        };
        if self.quirks.short_strings && self.map.points.iter().any(is_whole_text) {
            data.truncate(data.iter().take_while(|&&byte| byte != 0).count() + 1);
        }
        Some(Reply::data(read, data))
    }
}
