//! Turns away replies that cannot be a measurement.
//!
//! A map's `impossible` tests name them. A device that sends one sends zeros for everything, and zeros are
//! a fine answer for alarms or settings, so blank replies around it are not believed either.

use super::span::ReplyNumber;
use super::{Image, Reply, Status};
use crate::map::expr::Position;

/// The reply was well formed, and cannot be a measurement.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Impossible;

#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Screening {
    /// A test has held, and no real measurement has come since.
    sends_zeros: bool,
    /// The latest reply that was tested and found possible.
    last_possible: ReplyNumber,
}

impl Image {
    pub(super) fn screen_before_storing(&mut self, spans: &[usize], reply: Reply) -> Result<(), Impossible> {
        if self.map.impossible.is_empty() || !reply.is_blank() {
            return Ok(());
        }
        // Settings or an identity that turn to zeros are believed only the second time.
        let mut is_sudden = false;
        for &span in spans.iter().filter(|&&span| !self.map.is_live(span)) {
            let state = &mut self.spans[span];
            let (offset, length) = (self.map.spans[span].offset, self.map.spans[span].read.bytes());
            let had_data =
                state.age.at.is_some() && self.bytes[offset..][..length].iter().any(|&byte| byte != 0);
            is_sudden |= had_data && !std::mem::replace(&mut state.blank_before, true);
        }
        if self.screening.sends_zeros || is_sudden { Err(Impossible) } else { Ok(()) }
    }

    pub(super) fn screen_after_storing(
        &mut self,
        spans: &[usize],
        number: ReplyNumber,
    ) -> Result<(), Impossible> {
        if !spans.iter().any(|&span| self.map.spans[span].is_tested) {
            return Ok(());
        }
        let map = self.map.clone();
        let failed = map.impossible.iter().find(|test| self.holds_in_any_order(test));
        let Some(test) = failed else {
            if spans.iter().any(|&span| self.spans[span].reply == number && !self.spans[span].blank) {
                self.screening = Screening { sends_zeros: false, last_possible: number };
            }
            return Ok(());
        };
        let mut condemned = vec![number];
        test.visit_points(Position::default(), &mut |point| {
            let span = map.points[point].span;
            condemned.extend(map.is_live(span).then_some(self.spans[span].reply));
        });
        for span in 0..self.spans.len() {
            let state = self.spans[span];
            let is_blank_too = state.blank && state.reply > self.screening.last_possible;
            if state.status == Status::Fresh && (condemned.contains(&state.reply) || is_blank_too) {
                self.mark(span, Status::Pending);
                self.spans[span].missed = true;
                if !map.is_live(span) {
                    self.discard(span);
                }
            }
        }
        self.screening.sends_zeros = true;
        Err(Impossible)
    }
}
