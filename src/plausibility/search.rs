//! Tries each slip on a check that fails, and keeps those that put most right and nothing wrong.

use std::collections::{BTreeMap, BTreeSet};

use super::checks::{self, Check, Extent, Strength, Subject, Verdict};
use super::slip::{Hypothesis, Scope, Slip};
use super::trial::Trial;
use crate::map::{Map, Point};
use crate::store::Snapshot;

/// If more fit equally well, the readings do not tell.
const MOST_EXPLANATIONS: usize = 4;

type Checks = BTreeMap<Subject, Check>;

/// A hypothesis, with what it does to the checks.
pub struct Explanation {
    pub hypothesis: Hypothesis,
    /// The checks that fail no longer, if only because they cannot be made.
    pub cured: BTreeSet<Subject>,
    /// The strongest of those that now fit.
    proof: Option<Strength>,
    /// Relations that did not fail before, and fit only now.
    gained: usize,
    still_failing: usize,
    /// One of those has a point that it changes.
    leaves_own_wrong: bool,
    does_harm: bool,
}

pub struct Search<'a> {
    snapshot: &'a Snapshot,
    checks: Checks,
}

fn checks_under(snapshot: &Snapshot, hypothesis: Option<Hypothesis>) -> Checks {
    let checks = checks::all(
        &Trial {
            snapshot,
            hypothesis,
        }
        .values(),
    );
    checks
        .into_iter()
        .map(|check| (check.subject, check))
        .collect()
}

impl<'a> Search<'a> {
    pub fn new(snapshot: &'a Snapshot) -> Self {
        let checks = checks_under(snapshot, None);
        Self { snapshot, checks }
    }

    pub fn failures(&self) -> impl Iterator<Item = &Check> {
        self.checks
            .values()
            .filter(|check| check.verdict == Verdict::Fails)
    }

    /// The likeliest first.
    pub fn explain(&self, failure: &Check) -> Vec<Explanation> {
        let tried = self.hypotheses(failure).into_iter();
        let mut found: Vec<_> = tried
            .filter(|hypothesis| failure.extent == Extent::Whole || !hypothesis.slip.is_in_scale())
            .map(|hypothesis| self.try_out(hypothesis))
            .filter(|found| found.cured.contains(&failure.subject) && self.is_believable(found))
            .collect();
        let best = found.iter().map(Explanation::weight).max();
        found.retain(|found| Some(found.weight()) == best);
        // Any number comes into a wide range if it is divided often enough.
        if !found.iter().all(Explanation::is_last_resort) {
            found.retain(|found| !found.is_last_resort());
        }
        let mut distinct: Vec<Explanation> = Vec::new();
        for next in found {
            if !distinct
                .iter()
                .any(|kept| kept.makes_needless(&next, &self.snapshot.map))
            {
                distinct.push(next);
            }
        }
        if distinct.len() > MOST_EXPLANATIONS {
            distinct.clear();
        }
        distinct
    }

    fn hypotheses(&self, failure: &Check) -> Vec<Hypothesis> {
        let map = &self.snapshot.map;
        let mut scopes = Vec::new();
        for &suspect in &failure.suspects {
            scopes.push(Scope::line_of(map, suspect));
            if shares_name(map, suspect) {
                scopes.push(Scope::Name(suspect));
            }
        }
        let of_map = Slip::OF_A_MAP.map(|slip| Hypothesis {
            slip,
            scope: Scope::Map,
        });
        let of_points = Slip::OF_A_POINT
            .into_iter()
            .flat_map(|slip| scopes.iter().map(move |&scope| Hypothesis { slip, scope }));
        of_map.into_iter().chain(of_points).collect()
    }

    fn try_out(&self, hypothesis: Hypothesis) -> Explanation {
        let map = &self.snapshot.map;
        let after = checks_under(self.snapshot, Some(hypothesis));
        let verdict = |checks: &Checks, subject| checks.get(&subject).map(|check| check.verdict);
        let cured: BTreeSet<_> = (self.failures().map(|check| check.subject))
            .filter(|&subject| verdict(&after, subject) != Some(Verdict::Fails))
            .collect();
        let mut found = Explanation {
            hypothesis,
            still_failing: self.failures().count() - cured.len(),
            cured,
            proof: None,
            gained: 0,
            leaves_own_wrong: false,
            does_harm: false,
        };
        for check in after.values() {
            found.note(verdict(&self.checks, check.subject), check);
            let is_changed = |&point: &usize| hypothesis.scope.covers(map, &map.points[point]);
            found.leaves_own_wrong |= check.suspects.iter().any(is_changed);
        }
        found
    }

    fn is_believable(&self, found: &Explanation) -> bool {
        let is_exact = found.proof == Some(Strength::Exact);
        let Hypothesis { slip, scope } = found.hypothesis;
        // A slip that moves many numbers puts one of them right by chance.
        let is_thorough =
            (is_exact || found.weight() > 1) && found.still_failing < found.cured.len();
        let is_proved = match (slip, scope) {
            (Slip::Marker, _) => true,
            (Slip::Address(_) | Slip::ByteOrder, Scope::Map) => {
                found.proof.is_some() && is_thorough
            }
            // Only an equation outweighs that: the rest may then be a second slip.
            (_, Scope::Line(_) | Scope::Name(_)) if found.leaves_own_wrong => is_exact,
            (Slip::Address(step), _) => {
                is_exact || (found.proof == Some(Strength::Narrow) && self.is_vacant(scope, step))
            }
            _ => found.proof.is_some(),
        };
        is_proved && !found.does_harm
    }

    /// Whether no other point has the address that these would move to.
    fn is_vacant(&self, scope: Scope, step: isize) -> bool {
        let map = &*self.snapshot.map;
        let place = |point: &Point, step| {
            let table = map.spans[point.span].read.table;
            (table, map.address_of(point).wrapping_add_signed(step))
        };
        let (moved, others): (Vec<_>, Vec<_>) = map
            .points
            .iter()
            .partition(|point| scope.covers(map, point));
        let wanted: BTreeSet<_> = moved.iter().map(|point| place(point, step)).collect();
        !others.iter().any(|point| wanted.contains(&place(point, 0)))
    }
}

/// Whether other lines of the map give the same quantity for other cells or sensors.
fn shares_name(map: &Map, point: usize) -> bool {
    let is_setting = map.points[point]
        .series
        .as_ref()
        .is_some_and(|series| series.setting().is_some());
    let line = Scope::line_of(map, point);
    let is_other_line =
        |other: &Point| Scope::Name(point).covers(map, other) && !line.covers(map, other);
    !is_setting && map.points.iter().any(is_other_line)
}

impl Explanation {
    /// Takes in one check under the hypothesis, with its verdict `before`.
    fn note(&mut self, before: Option<Verdict>, check: &Check) {
        let is_exact = check.strength == Strength::Exact;
        match (before, check.verdict) {
            (Some(Verdict::Fails), Verdict::Fits) => {
                self.proof = self.proof.max(Some(check.strength))
            }
            (Some(Verdict::Fails), _) => {}
            (_, Verdict::Fails) => self.does_harm = true,
            // If the whole map is off, a value that looks usual may do so by chance.
            (Some(Verdict::Fits), Verdict::Tolerable) => {
                let is_local = self.hypothesis.scope != Scope::Map;
                self.does_harm |= is_exact || (is_local && check.strength == Strength::Narrow);
            }
            (None | Some(Verdict::Tolerable), Verdict::Fits) => {
                self.gained += usize::from(is_exact)
            }
            _ => {}
        }
    }

    fn weight(&self) -> usize {
        self.cured.len() + self.gained
    }

    fn is_last_resort(&self) -> bool {
        matches!(self.hypothesis.slip, Slip::PowerOfTen(_)) && self.proof == Some(Strength::Loose)
    }

    /// Whether a `later` one is the same slip in the same points, or only a larger power of ten.
    fn makes_needless(&self, later: &Self, map: &Map) -> bool {
        let (own, other) = (self.hypothesis, later.hypothesis);
        let overlaps = match other.scope {
            Scope::Map => own.scope == Scope::Map,
            Scope::Line(point) | Scope::Name(point) => own.scope.covers(map, &map.points[point]),
        };
        let are_powers = matches!(
            (own.slip, other.slip),
            (Slip::PowerOfTen(_), Slip::PowerOfTen(_))
        );
        overlaps && (own.slip == other.slip || (are_powers && !self.is_last_resort()))
    }
}
