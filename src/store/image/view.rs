//! The image as expressions see it, and what each result rests on.

use std::cell::Cell;

use super::span::SpanState;
use super::{Image, Source, Status};
use crate::map::expr::{Expr, Values};
use crate::map::{Assumed, Orders, Point};
use crate::store::Expiry;

/// What an evaluation looked at.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Basis {
    /// The first expiry of it all.
    pub expiry: Expiry,
    /// Something is still to be read.
    pub is_waiting: bool,
    pub is_live: bool,
    /// A span that is not live, and that it lacks.
    pub lacks: Option<usize>,
    /// Something live is from another poll or round than the value.
    pub other_round: bool,
    /// Something live came in an earlier reply than the value, or in a later one.
    pub earlier_reply: bool,
    pub later_reply: bool,
    /// An `assume` stood in for something that the device once gave.
    overrules_device: bool,
}

/// Where an expression gets a point's value from.
enum Origin<'a> {
    /// With what stands in if the bytes say `missing`.
    Bytes(Option<&'a Assumed>),
    Assumption(&'a Assumed),
    Nowhere,
}

pub(in crate::store) struct View<'a> {
    image: &'a Image,
    orders: Orders,
    /// The span of the live value that is being worked out.
    subject: Option<&'a SpanState>,
    /// It takes what the device once gave where it would take an `assume`.
    prefers_old_bytes: bool,
    basis: Cell<Basis>,
}

impl Image {
    pub(in crate::store) fn with_orders(&self, orders: Orders) -> View<'_> {
        View {
            image: self,
            orders,
            subject: None,
            prefers_old_bytes: false,
            basis: Cell::default(),
        }
    }

    /// Works out a point's `when` or `factor`. An `assume` may not change what the device itself once said.
    pub(super) fn evaluate(&self, expr: &Expr, point: &Point) -> (Option<f64>, Basis) {
        let subject = self
            .map
            .is_live(point.span)
            .then(|| &self.spans[point.span]);
        let view = View {
            subject,
            ..self.with_orders(self.detector.orders)
        };
        let value = expr.evaluate(point.position, &view);
        let basis = view.basis.get();
        if basis.overrules_device {
            let by_old_bytes = View {
                prefers_old_bytes: true,
                ..view
            };
            if expr.evaluate(point.position, &by_old_bytes) != value {
                return (None, basis);
            }
        }
        (value, basis)
    }

    /// Whether the reply held all of a point's bytes.
    pub(super) fn holds_wholly(&self, point: &Point) -> bool {
        let span = &self.map.spans[point.span];
        let shortfall = usize::from(self.spans[point.span].shortfall);
        shortfall == 0
            || point.offset + point.form.encoding.width() + shortfall
                <= span.offset + span.read.bytes()
    }

    /// The outer `None` is an unknown order or a short reply; the inner is the device's "no reading",
    /// or a field that it does not send.
    pub(super) fn scaled(&self, point: &Point, orders: Orders) -> Option<Option<f64>> {
        let orders = Orders {
            little_endian: self.spans[point.span].little_endian,
            ..orders
        };
        if !self.holds_wholly(point) {
            return None;
        }
        if !self.was_sent(point) {
            return Some(None);
        }
        Some(point.decode(&self.bytes, point.order(orders)?))
    }
}

impl View<'_> {
    fn origin<'p>(&self, point: &'p Point) -> Origin<'p> {
        let image = self.image;
        let mut basis = self.basis.get();
        let state = &image.spans[point.span];
        let assumed = point.form.assume.as_ref();
        let origin = match assumed {
            _ if image.is_current(point.span) => {
                basis.expiry = basis.expiry.min(state.age.expiry);
                basis.is_live |= image.map.is_live(point.span);
                if let Some(subject) = self.subject
                    && image.map.is_live(point.span)
                {
                    basis.other_round |= !state.is_of_same_round(subject, image.source);
                    basis.earlier_reply |= state.reply < subject.reply;
                    basis.later_reply |= state.reply > subject.reply;
                }
                Origin::Bytes(assumed)
            }
            Some(assumed) if self.may_assume(point.span) => {
                let was_given = state.age.at.is_some();
                basis.overrules_device |= was_given;
                if was_given && self.prefers_old_bytes {
                    Origin::Bytes(Some(assumed))
                } else {
                    Origin::Assumption(assumed)
                }
            }
            _ => {
                basis.is_waiting = true;
                Origin::Nowhere
            }
        };
        let is_lacking = matches!(origin, Origin::Nowhere) || state.age.at.is_some();
        if is_lacking && !image.is_current(point.span) && !image.map.is_live(point.span) {
            basis.lacks = Some(point.span);
        }
        self.basis.set(basis);
        origin
    }

    /// Whether the device, or the master that is overheard, will not tell what a span holds.
    fn may_assume(&self, span: usize) -> bool {
        let state = &self.image.spans[span];
        let is_live = self.image.map.is_live(span);
        // A live value that the device does give, such as a fault flag, may have changed since it was lost.
        if is_live && state.age.at.is_some() {
            return false;
        }
        match state.status {
            Status::Unsupported | Status::Ignored | Status::Unreachable | Status::Skipped => true,
            Status::Failed => false,
            // Only a whole round shows that the master does not read a flag. A device that sends by
            // itself leaves nothing out.
            Status::Pending | Status::Fresh => {
                self.image.source == Source::Overheard
                    && self.image.map.protocol.can_be_polled()
                    && (!is_live || self.subject.is_none_or(|subject| subject.repeated))
            }
        }
    }
}

impl Values for View<'_> {
    fn number(&self, index: usize) -> Option<f64> {
        let point = self.image.map.points.get(index)?;
        let number = |assumed: &Assumed| {
            if let Assumed::Number(value) = assumed {
                Some(*value)
            } else {
                None
            }
        };
        match self.origin(point) {
            Origin::Bytes(assumed) => self
                .image
                .scaled(point, self.orders)?
                .or_else(|| number(assumed?)),
            Origin::Assumption(assumed) => number(assumed),
            Origin::Nowhere => None,
        }
    }

    fn text(&self, index: usize) -> Option<&str> {
        match self.origin(self.image.map.points.get(index)?) {
            Origin::Bytes(_) => self.image.texts.get(&index).map(String::as_str),
            Origin::Assumption(Assumed::Text(text)) => Some(text),
            Origin::Assumption(Assumed::Number(_)) | Origin::Nowhere => None,
        }
    }
}
