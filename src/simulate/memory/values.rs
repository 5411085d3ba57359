//! The points' values at one time, worked out when they are asked for.

use std::cell::Cell;
use std::collections::BTreeMap;
use std::time::Duration;

use super::role::Role;
use super::sources::{ValueSource, ValueSources, stated};
use super::{Absent, DeviceOptions};
use crate::codec::Raw;
use crate::map::expr::{Expr, Values};
use crate::map::{Point, Simulated};
use crate::simulate::Moment;

/// Expressions may name each other in a circle, so one value gets only so many steps.
const MAX_STEPS: u32 = 64;

#[derive(Debug, Clone, PartialEq)]
pub enum Fixed {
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
    pub sources: &'a ValueSources,
    options: &'a DeviceOptions,
    pub fixed: &'a BTreeMap<usize, Fixed>,
    moment: Moment,
    clock: f64,
    steps: Cell<u32>,
    /// The point whose `simulate` is being worked out.
    stating: Cell<Option<usize>>,
}

impl<'a> Snapshot<'a> {
    pub fn new(
        sources: &'a ValueSources,
        options: &'a DeviceOptions,
        fixed: &'a BTreeMap<usize, Fixed>,
        now: Duration,
    ) -> Self {
        let mut moment = sources.battery_of(options).at(now);
        // What follows from a fixed value stays in step with it.
        for (&point, held) in fixed {
            match (sources.by_point[point], held) {
                (ValueSource::Model(Role::Current), &Fixed::Number(value)) => {
                    moment.current = value
                }
                (ValueSource::Model(Role::StateOfCharge), &Fixed::Number(value)) => {
                    moment.state_of_charge = value
                }
                (ValueSource::Model(Role::CellVoltage(cell)), &Fixed::Number(value)) => {
                    moment.fixed_cells.push((cell, value));
                }
                _ => {}
            }
        }
        let clock = (options.started + now).as_secs() as f64;
        Self {
            sources,
            options,
            fixed,
            moment,
            clock,
            steps: Cell::new(0),
            stating: Cell::new(None),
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
        let point = &self.sources.map.points[index];
        match (self.fixed.get(&index), self.sources.by_point[index]) {
            (Some(Fixed::NoValue), _) => return Content::NoValue,
            _ if point.is_text() => return Content::Text(self.text_of(index)),
            (None, ValueSource::Blank) => return Content::Zeros,
            (None, ValueSource::Model(role))
                if self.sources.is_unfitted(role)
                    || (role.is_sensor() && !self.is_present(point)) =>
            {
                return match self.options.absent {
                    Absent::Zero => Content::Zeros,
                    Absent::Nan => Content::NoValue,
                    Absent::Last => Content::Number(role.value(
                        &self.moment.battery.at(Duration::ZERO),
                        self.clock,
                        self.options.unit,
                    )),
                };
            }
            _ => {}
        }
        self.steps.set(0);
        self.number(index).map_or(Content::Zeros, Content::Number)
    }

    fn text_of(&self, index: usize) -> &'a str {
        match self.fixed.get(&index) {
            Some(Fixed::Text(text)) => text,
            _ => self.sources.text(&self.sources.map.points[index]),
        }
    }

    fn evaluate(&self, expr: &Expr, point: &Point) -> Option<f64> {
        self.steps.set(self.steps.get().saturating_add(1));
        if self.steps.get() > MAX_STEPS {
            return None;
        }
        expr.evaluate(point.position, self)
    }

    /// A sign bit follows from the value that it gives the sign to, so it must see that value as published.
    fn is_stating_part_of(&self, factor: &Expr, point: &Point) -> bool {
        let mut is_part = false;
        factor.visit_points(point.position, &mut |index| {
            is_part |= self.stating.get() == Some(index);
        });
        is_part
    }

    fn stated(&self, index: usize) -> Option<f64> {
        let point = &self.sources.map.points[index];
        let Simulated::Number(expr) = stated(point)? else {
            return None;
        };
        let outer = self.stating.replace(Some(index));
        let value = self.evaluate(expr, point);
        self.stating.set(outer);
        let value = value?;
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
        let point = &self.sources.map.points[index];
        let published = match (self.fixed.get(&index), self.sources.by_point[index]) {
            (Some(&Fixed::Number(value)), _) => value,
            (Some(_), _) | (None, ValueSource::Undecided) => return None,
            (None, ValueSource::Blank) => return Some(point.form.scale.apply(Raw::Integer(0))),
            (None, ValueSource::Filler(value)) => return Some(value),
            (None, ValueSource::Model(role)) if self.sources.is_unfitted(role) => 0.0,
            (None, ValueSource::Model(role)) => {
                role.value(&self.moment, self.clock, self.options.unit)
            }
            (None, ValueSource::Stated) => self.stated(index)?,
        };
        let factor = point
            .form
            .factor
            .as_ref()
            .filter(|factor| !self.is_stating_part_of(factor, point))
            .and_then(|factor| self.evaluate(factor, point));
        Some(published / factor.filter(|&factor| factor != 0.0).unwrap_or(1.0))
    }

    fn text(&self, index: usize) -> Option<&str> {
        Some(self.text_of(index))
    }
}
