//! Says what a slip is, which key puts it right, and what the reading would then be.

use std::collections::HashMap;

use super::checks::Check;
use super::search::Explanation;
use super::slip::{Hypothesis, Scaling, Scope, Slip};
use super::trial::{Trial, other_half};
use super::values::Value;
use crate::codec::{Encoding, First, Number};
use crate::map::{Form, Map};
use crate::store::Snapshot;

/// Of the values that a slip in the whole map changes.
const MOST_EXAMPLES: usize = 3;

pub fn lines(snapshot: &Snapshot, failure: &Check, explanations: &[Explanation]) -> Vec<String> {
    if explanations.is_empty() {
        return failure.hint.iter().cloned().collect();
    }
    let leads = std::iter::once("likely").chain(std::iter::repeat("or"));
    let line = |(lead, found): (&str, &Explanation)| {
        let advice = Advice::new(snapshot, failure, found.hypothesis)?;
        Some(format!(
            "{lead} {}: {}. Then {}",
            advice.slip(),
            advice.remedy()?,
            advice.outcome()
        ))
    };
    leads.zip(explanations).filter_map(line).collect()
}

/// A value as it is, and as it would be.
type Change<'a> = (Value<'a>, Option<Value<'a>>);

struct Advice<'a> {
    snapshot: &'a Snapshot,
    hypothesis: Hypothesis,
    /// The value that shows the slip best.
    example: Value<'a>,
    changes: Vec<Change<'a>>,
}

/// The values that a hypothesis changes, the most telling first.
fn changes<'a>(snapshot: &'a Snapshot, failure: &Check, hypothesis: Hypothesis) -> Vec<Change<'a>> {
    let given = |hypothesis| {
        Trial {
            snapshot,
            hypothesis,
        }
        .values()
        .given
    };
    let after: HashMap<_, _> = (given(Some(hypothesis)).into_iter())
        .map(|value| (value.point, value))
        .collect();
    let map = &snapshot.map;
    let mut changes: Vec<Change> = (given(None).into_iter())
        .filter(|before| hypothesis.scope.covers(map, &map.points[before.point]))
        .map(|before| (before, after.get(&before.point).copied()))
        .filter(|(before, after)| after.map(|after| after.value) != Some(before.value))
        .collect();
    changes.sort_by_key(|(before, after)| {
        let is_suspect = failure.suspects.contains(&before.point);
        (
            after.is_none(),
            !is_suspect,
            before.series.unit.symbol().is_empty() && !before.series.is_vital(),
        )
    });
    changes
}

impl<'a> Advice<'a> {
    fn new(snapshot: &'a Snapshot, failure: &Check, hypothesis: Hypothesis) -> Option<Self> {
        let changes = changes(snapshot, failure, hypothesis);
        Some(Self {
            snapshot,
            hypothesis,
            example: changes.first()?.0,
            changes,
        })
    }

    fn map(&self) -> &Map {
        &self.snapshot.map
    }

    fn form(&self) -> &Form {
        &self.map().points[self.example.point].form
    }

    fn slip(&self) -> &'static str {
        match self.hypothesis.slip {
            Slip::Signedness | Slip::Sign => "the sign",
            Slip::Marker => "a marker for no reading",
            Slip::WordOrder => "the word order",
            Slip::ByteOrder => "the byte order",
            Slip::Kelvins(_) => "kelvins",
            Slip::Celsius => "degrees Celsius",
            Slip::PowerOfTen(-1 | 1) => "a factor of ten",
            Slip::PowerOfTen(-2 | 2) => "a factor of ten, twice",
            Slip::PowerOfTen(_) => "a factor of ten, three times",
            Slip::Address(_) => "an address off by one",
        }
    }

    fn place(&self) -> String {
        let series = self.example.series;
        match self.hypothesis.scope {
            Scope::Map => "at the top of the map".into(),
            Scope::Name(_) => format!("on each `{}`", series.name),
            Scope::Line(first) if self.has_copies(first) => format!("on `{}`", series.name),
            Scope::Line(_) => format!("on `{}`", series.short_name()),
        }
    }

    fn has_copies(&self, first: usize) -> bool {
        let next = self.map().points.get(first + 1);
        next.is_some_and(|next| self.hypothesis.scope.covers(self.map(), next))
    }

    fn remedy(&self) -> Option<String> {
        let Hypothesis { slip, scope } = self.hypothesis;
        let set = format!("set {} {}", self.keys().unwrap_or_default(), self.place());
        Some(match (slip, scope) {
            (Slip::Address(..0), Scope::Map) => {
                "lower every `address` by 1, or import with `--count-from 1`".into()
            }
            (Slip::Address(_), Scope::Map) => {
                "raise every `address` by 1, or import without `--count-from 1`".into()
            }
            (Slip::Address(step), _) => {
                let way = if step < 0 { "lower" } else { "raise" };
                format!("{way} `address` by 1 {}", self.place())
            }
            (Slip::WordOrder, Scope::Map) => {
                let order = self.snapshot.orders[self.example.point]?;
                format!(
                    "{set}, or import with `--word-order {}`",
                    other_order(order.words)
                )
            }
            (Slip::Sign, _) if self.has_no_sign() => {
                format!(
                    "{set} or, if the device sends no sign, take it from another point with a `factor`"
                )
            }
            _ => set,
        })
    }

    /// An unsigned current or power may be only a size, which no `scale` makes right both ways.
    fn has_no_sign(&self) -> bool {
        let form = self.form();
        matches!(&*self.example.series.name, "current" | "power")
            && matches!(form.encoding, Encoding::Number(Number::Unsigned { .. }))
            && form.factor.is_none()
            && Scaling::of(form).offset == 0.0
    }

    fn keys(&self) -> Option<String> {
        let order = self.snapshot.orders[self.example.point];
        let as_it_is = Trial {
            snapshot: self.snapshot,
            hypothesis: None,
        };
        let sent = as_it_is.sent(self.example.point);
        Some(match self.hypothesis.slip {
            Slip::Signedness => {
                let number = sent?.number;
                let letter = if matches!(number, Number::Signed { .. }) {
                    'u'
                } else {
                    'i'
                };
                format!("`type = \"{letter}{}\"`", number.bit_count(None))
            }
            Slip::Marker => format!("`missing = [{:#X}]`", sent?.pattern),
            Slip::WordOrder => format!("`word_order = \"{}\"`", other_order(order?.words)),
            Slip::ByteOrder => format!("`byte_order = \"{}\"`", other_order(order?.bytes)),
            slip => scaling_keys(Scaling::of(self.form()), slip.rescaled(self.form())?),
        })
    }

    fn outcome(&self) -> String {
        let most = if self.hypothesis.scope == Scope::Map {
            MOST_EXAMPLES
        } else {
            1
        };
        let mut shown: Vec<&Value> = Vec::new();
        for after in self.changes.iter().filter_map(|(_, after)| after.as_ref()) {
            if shown.len() < most
                && shown
                    .iter()
                    .all(|other| other.series.name != after.series.name)
            {
                shown.push(after);
            }
        }
        if shown.is_empty() {
            return format!("`{}` has no reading", self.example.series.short_name());
        }
        let shown: Vec<_> = shown.iter().map(ToString::to_string).collect();
        shown.join(", ")
    }
}

fn other_order(first: First) -> &'static str {
    match other_half(first) {
        First::High => "high-first",
        First::Low => "low-first",
    }
}

/// Those that differ.
fn scaling_keys(old: Scaling, new: Scaling) -> String {
    let mut keys = Vec::new();
    if new.scale != old.scale {
        keys.push(format!("`scale = {}`", new.scale));
    }
    if new.offset != old.offset {
        keys.push(format!("`offset = {}`", new.offset));
    }
    if new.unit != old.unit {
        let unit = if new.unit.shift == 0.0 { "°C" } else { "K" };
        keys.push(format!("`unit = \"{unit}\"`"));
    }
    keys.join(" and ")
}
