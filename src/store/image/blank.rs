//! Turns away replies that cannot be a measurement.
//!
//! A map's `impossible` tests name them. A device that sends one sends zeros for everything, and zeros are
//! a fine answer for alarms or settings, so blank replies around it are not believed either.

use std::collections::BTreeMap;

use super::span::ReplyNumber;
use super::{Image, Reply, Status};
use crate::map::expr::{Expr, Position};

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
    /// Whether one of the map's tests has held, and no real measurement has come since.
    pub fn sends_zeros(&self) -> bool {
        self.screening.sends_zeros
    }

    /// Whether the device's last bytes for a span were anything but zeros.
    pub fn has_data(&self, span: usize) -> bool {
        let place = &self.map.spans[span];
        let bytes = &self.bytes[place.offset..][..place.read.bytes()];
        self.spans[span].age.at.is_some() && bytes.iter().any(|&byte| byte != 0)
    }

    pub(super) fn screen_before_storing(
        &mut self,
        spans: &[usize],
        reply: Reply,
    ) -> Result<(), Impossible> {
        if self.map.impossible.is_empty() || !reply.is_blank() {
            return Ok(());
        }
        // Settings or an identity that turn to zeros are believed only the second time.
        let mut is_sudden = false;
        for &span in spans {
            if !self.map.is_live(span) && self.has_data(span) && !self.spans[span].blank_before {
                self.spans[span].blank_before = true;
                is_sudden = true;
            }
        }
        if self.screening.sends_zeros || is_sudden {
            Err(Impossible)
        } else {
            Ok(())
        }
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
        let Some(test) = map
            .impossible
            .iter()
            .find(|test| self.holds_in_any_order(test))
        else {
            self.note_possible(spans, number);
            return Ok(());
        };
        self.reject_replies(&self.replies_to_blame(test));
        let is_kept =
            |&span: &usize| self.spans[span].reply == number && self.status(span) == Status::Fresh;
        if spans.iter().any(is_kept) {
            Ok(())
        } else {
            Err(Impossible)
        }
    }

    /// A reply has passed the tests. Unless it is blank, the device is measuring.
    fn note_possible(&mut self, spans: &[usize], number: ReplyNumber) {
        let has_data = |&span: &usize| self.spans[span].reply == number && !self.spans[span].blank;
        if !spans.iter().any(has_data) {
            return;
        }
        self.screening = Screening {
            sends_zeros: false,
            last_possible: number,
        };
        for &span in spans {
            self.spans[span].was_possible = true;
        }
    }

    /// Takes back what the `blamed` replies brought, and the blank replies around them.
    fn reject_replies(&mut self, blamed: &[ReplyNumber]) {
        // A request that has only ever brought zeros, while others bring measurements, says nothing of them.
        let is_alone = self.screening.last_possible > 0
            && !self
                .spans
                .iter()
                .any(|state| state.was_possible && blamed.contains(&state.reply));
        for span in 0..self.spans.len() {
            let state = self.spans[span];
            let is_blank_too =
                !is_alone && state.blank && state.reply > self.screening.last_possible;
            if state.status == Status::Fresh && (blamed.contains(&state.reply) || is_blank_too) {
                self.mark(span, Status::Pending);
                self.spans[span].missed = true;
                if !self.map.is_live(span) {
                    self.discard(span);
                }
            }
        }
        self.screening.sends_zeros |= !is_alone;
    }

    /// The replies in which a test's points are zero, or else all that hold its points. The others only
    /// showed that those zeros cannot be.
    fn replies_to_blame(&self, test: &Expr) -> Vec<ReplyNumber> {
        let mut is_all_zero = BTreeMap::new();
        test.visit_points(Position::default(), &mut |point| {
            let point = &self.map.points[point];
            if self.status(point.span) == Status::Fresh {
                let is_zero = point.bytes(&self.bytes).iter().all(|&byte| byte == 0);
                *is_all_zero
                    .entry(self.spans[point.span].reply)
                    .or_insert(true) &= is_zero;
            }
        });
        let any_is_zero = is_all_zero.values().any(|&is_zero| is_zero);
        is_all_zero.retain(|_, is_zero| *is_zero || !any_is_zero);
        is_all_zero.into_keys().collect()
    }
}
