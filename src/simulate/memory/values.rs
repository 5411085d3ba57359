//! The points' values at one time, worked out when they are asked for.

use std::cell::Cell;
use std::collections::BTreeMap;
use std::time::Duration;

use super::role::Role;
use super::script::{Origin, Script, stated};
use super::{Absent, Traits};
use crate::codec::Raw;
use crate::map::expr::{Expr, Values};
use crate::map::{Point, Simulated};
use crate::simulate::{Battery, Moment};

/// Expressions may name each other in a circle, so one value gets only so many steps.
const MAX_STEPS: u32 = 64;

#[derive(Debug, Clone, PartialEq)]
pub enum Pinned {
    /// In the base unit.
    Number(f64),
    Text(String),
    NoValue,
}

/// What a point's bytes are to say.
pub enum Content<'a> {
    Zeros,
    /// In the base unit, before the point's `factor`.
    Number(f64),
    Text(&'a str),
    NoValue,
}

pub struct Snapshot<'a> {
    script: &'a Script,
    traits: &'a Traits,
    pins: &'a BTreeMap<usize, Pinned>,
    moment: Moment,
    clock: f64,
    steps: Cell<u32>,
}

impl<'a> Snapshot<'a> {
    pub fn new(
        script: &'a Script,
        traits: &'a Traits,
        pins: &'a BTreeMap<usize, Pinned>,
        now: Duration,
    ) -> Self {
        let mut moment = Battery {
            seed: traits.seed,
            ..script.battery
        }
        .at(now);
        // What follows from a pinned value stays in step with it.
        for (&point, held) in pins {
            match (script.origins[point], held) {
                (Origin::Model(Role::Current), &Pinned::Number(value)) => moment.current = value,
                (Origin::Model(Role::StateOfCharge), &Pinned::Number(value)) => {
                    moment.state_of_charge = value
                }
                (Origin::Model(Role::CellVoltage(cell)), &Pinned::Number(value)) => {
                    moment.held_cells.push((cell, value));
                }
                _ => {}
            }
        }
        let clock = (traits.started + now).as_secs() as f64;
        Self {
            script,
            traits,
            pins,
            moment,
            clock,
            steps: Cell::new(0),
        }
    }

    pub fn is_present(&self, point: &Point) -> bool {
        self.steps.set(0);
        point
            .form
            .when
            .as_ref()
            .is_none_or(|when| when.holds(point.position, self) != Some(false))
    }

    pub fn content(&self, index: usize) -> Content<'a> {
        let point = &self.script.map.points[index];
        match (self.pins.get(&index), self.script.origins[index]) {
            (Some(Pinned::NoValue), _) => return Content::NoValue,
            _ if point.is_text() => return Content::Text(self.text_of(index)),
            (None, Origin::Blank) => return Content::Zeros,
            (None, Origin::Model(role))
                if self.script.is_unfitted(role)
                    || (role.is_sensor() && !self.is_present(point)) =>
            {
                return match self.traits.absent {
                    Absent::Zero => Content::Zeros,
                    Absent::Nan => Content::NoValue,
                    Absent::Last => Content::Number(role.value(
                        &self.moment.battery.at(Duration::ZERO),
                        self.clock,
                        self.traits.unit,
                    )),
                };
            }
            _ => {}
        }
        self.steps.set(0);
        self.number(index).map_or(Content::Zeros, Content::Number)
    }

    fn text_of(&self, index: usize) -> &'a str {
        match self.pins.get(&index) {
            Some(Pinned::Text(text)) => text,
            _ => self.script.text(&self.script.map.points[index]),
        }
    }

    fn evaluate(&self, expr: &Expr, point: &Point) -> Option<f64> {
        self.steps.set(self.steps.get().saturating_add(1));
        if self.steps.get() > MAX_STEPS {
            return None;
        }
        expr.evaluate(point.position, self)
    }

    fn stated(&self, point: &Point) -> Option<f64> {
        let Simulated::Number(expr) = stated(point)? else {
            return None;
        };
        let value = self.evaluate(expr, point)?;
        let form = &point.form;
        Some(match point.equals {
            // One value for a whole enum is its code.
            Some(code) if form.simulate.len() == 1 && !form.codes.is_empty() => {
                (value == code as f64).into()
            }
            _ => value * form.unit.factor + form.unit.shift,
        })
    }
}

impl Values for Snapshot<'_> {
    fn number(&self, index: usize) -> Option<f64> {
        let point = &self.script.map.points[index];
        let published = match (self.pins.get(&index), self.script.origins[index]) {
            (Some(&Pinned::Number(value)), _) => value,
            (Some(_), _) | (None, Origin::Undecided) => return None,
            (None, Origin::Blank) => return Some(point.form.scale.apply(Raw::Integer(0))),
            (None, Origin::Filler(value)) => return Some(value),
            (None, Origin::Model(role)) if self.script.is_unfitted(role) => 0.0,
            (None, Origin::Model(role)) => role.value(&self.moment, self.clock, self.traits.unit),
            (None, Origin::Stated) => self.stated(point)?,
        };
        let factor = point
            .form
            .factor
            .as_ref()
            .and_then(|factor| self.evaluate(factor, point));
        Some(published / factor.filter(|&factor| factor != 0.0).unwrap_or(1.0))
    }

    fn text(&self, index: usize) -> Option<&str> {
        Some(self.text_of(index))
    }
}
