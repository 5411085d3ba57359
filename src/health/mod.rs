//! Values derived from readings, the same way for every map that uses the vocabulary. No I/O.

mod alarms;
pub mod bank;
mod changes;
mod diagnosed;
mod extremes;
mod findings;
mod flow;
mod headroom;
mod integral;
mod recorded;
mod recorder;
mod saved;
mod timeline;
mod trended;

use std::collections::HashSet;
use std::sync::Arc;
use std::time::Instant;

pub use alarms::active_problems;
pub use saved::SavedHealth;

use crate::codec::{BaseUnit, Encoding};
use crate::map::{Map, Series};
use crate::store::{Age, Catalog, Change, DeviceState, Quality, Reading};
use timeline::Timeline;

/// Where a derived value goes; `None` if the device has its own.
type Output = Option<usize>;

/// Which readings each formula takes and gives, for one map.
pub struct Formulas {
    pub catalog: Arc<Catalog>,
    voltages: extremes::Extremes,
    temperatures: extremes::Extremes,
    flow: flow::Flow,
    headroom: Vec<headroom::Headroom>,
    wiring: diagnosed::Wiring,
    alarms: alarms::Alarms,
    settings: changes::Settings,
    recorded: recorded::Columns,
}

/// Collects the derived series of a map.
struct Builder<'a> {
    map: &'a Map,
    own_metrics: HashSet<String>,
    derived: Vec<Series>,
}

impl Builder<'_> {
    fn all(&self) -> impl Iterator<Item = (usize, &Series)> {
        self.map
            .series()
            .chain((self.map.points.len()..).zip(&self.derived))
    }

    /// The series of this name without labels, whether read or already derived.
    fn find(&self, name: &str, unit: BaseUnit) -> Option<usize> {
        self.all()
            .find(|(_, series)| series.is(name, unit) && series.labels.is_empty())
            .map(|(index, _)| index)
    }

    fn derive(&mut self, mut series: Series, about: &Arc<str>) -> Output {
        series.description = Some(about.clone());
        if self.own_metrics.contains(&series.metric()) {
            return None;
        }
        self.derived.push(series);
        Some(self.map.points.len() + self.derived.len() - 1)
    }

    fn gauge(&mut self, name: &str, unit: BaseUnit, about: &str) -> Output {
        self.derive(Series::new(name, unit), &about.into())
    }

    /// One series for each of `inputs`, with its labels.
    fn per_input(
        &mut self,
        inputs: &[usize],
        name: &str,
        unit: BaseUnit,
        about: &str,
    ) -> Vec<Output> {
        let template = Series::new(name, unit);
        let about = about.into();
        let mut outputs = Vec::with_capacity(inputs.len());
        for &input in inputs {
            let mut series = template.clone();
            if let Some(own) = &self.map.points[input].series {
                series.labels = own.labels.clone();
            }
            outputs.push(self.derive(series, &about));
        }
        outputs
    }

    /// What one count of a point is worth; a float does not say, so `otherwise` stands in.
    fn resolution(&self, point: usize, otherwise: f64) -> f64 {
        match self.map.points.get(point).map(|point| &point.form) {
            Some(form) if form.resolution.is_some() => form.resolution.unwrap_or(otherwise),
            Some(form)
                if form.factor.is_none()
                    && matches!(form.encoding, Encoding::Number(number) if !number.is_float()) =>
            {
                form.scale.resolution()
            }
            _ => otherwise,
        }
    }
}

impl Formulas {
    pub fn new(map: Arc<Map>) -> Self {
        let own_metrics = map.series().map(|(_, series)| series.metric()).collect();
        let mut builder = Builder {
            map: &map,
            own_metrics,
            derived: Vec::new(),
        };
        let voltages = extremes::Extremes::of_voltages(&mut builder);
        let temperatures = extremes::Extremes::of_temperatures(&mut builder);
        let flow = flow::Flow::new(&mut builder);
        let headroom = headroom::all(&mut builder);
        let wiring = diagnosed::Wiring::new(&mut builder, &voltages.inputs);
        let alarms = alarms::Alarms::new(&mut builder);
        let settings = changes::Settings::new(&mut builder);
        let recorded = recorded::Columns::new(&map, &wiring);
        let derived = builder.derived;
        Self {
            catalog: Arc::new(Catalog::new(map, derived)),
            voltages,
            temperatures,
            flow,
            headroom,
            wiring,
            alarms,
            settings,
            recorded,
        }
    }
}

/// What one device's derived values remember between polls.
pub struct Health {
    formulas: Arc<Formulas>,
    scratch: Vec<f64>,
    totals: flow::Totals,
    timeline: Timeline,
    diagnosed: diagnosed::Diagnosed,
    findings: findings::Published,
    raised: alarms::RaiseCounts,
    last_known: changes::LastKnown,
    trends: trended::TrendFeed,
    pub recorder: recorder::Recorder,
}

impl Health {
    pub fn new(formulas: Arc<Formulas>, now: Instant) -> Self {
        Self {
            scratch: Vec::new(),
            totals: flow::Totals::default(),
            timeline: Timeline::new(now, 0.0),
            diagnosed: diagnosed::Diagnosed::new(&formulas.wiring),
            findings: findings::Published::default(),
            raised: formulas.alarms.never_raised(),
            last_known: changes::LastKnown::new(&formulas.settings),
            trends: trended::TrendFeed::new(now),
            recorder: recorder::Recorder::new(&formulas.recorded, now),
            formulas,
        }
    }

    /// Its readings stopped being published `at` this time.
    pub fn interrupt(&mut self, at: Instant) {
        self.totals.interrupt(at);
    }

    /// Carries on after a reload. A changed map may scale things otherwise, so then only the counters are
    /// kept: the charge and the energy, and if it has the same series, the others, the trends and the last polls.
    pub fn resume(&mut self, formulas: &Arc<Formulas>) {
        if self.formulas.catalog.map.fingerprint == formulas.catalog.map.fingerprint {
            return;
        }
        let fresh = Self::new(formulas.clone(), self.timeline.instant(0.0));
        let before = std::mem::replace(self, fresh);
        self.totals = before.totals;
        if before.formulas.catalog.has_same_series(&formulas.catalog) {
            self.raised = before.raised;
            self.trends = before.trends;
            self.recorder = before.recorder;
            self.last_known.setting_changes = before.last_known.setting_changes;
        }
    }

    /// For a device that may be another one by now.
    pub fn forget_estimates(&mut self) {
        self.diagnosed.diagnosis.doubt();
    }

    /// Takes back the estimates, the findings and the totals while it is not known whose they are.
    pub fn withhold_learnt(&self, state: &mut DeviceState) {
        self.formulas.flow.withhold_totals(&mut state.readings);
        self.formulas.wiring.withhold(&mut state.readings);
        let is_diagnosed = !self.formulas.wiring.cells.is_empty() || !state.findings.is_empty();
        if state.up && is_diagnosed {
            state.findings = findings::while_unidentified(&self.timeline);
        }
    }

    /// Brings the derived readings up to date with the map's, and reports what has changed.
    pub fn update(
        &mut self,
        state: &mut DeviceState,
        now: Instant,
        report: &mut dyn FnMut(Change),
    ) {
        let formulas = &*self.formulas;
        let readings = &mut state.readings[..];
        formulas.voltages.update(readings, &mut self.scratch);
        formulas.temperatures.update(readings, &mut self.scratch);
        let time = self.timeline.seconds(now);
        self.diagnosed.feed(&formulas.wiring, readings, time);
        self.diagnosed
            .write_estimates(&formulas.wiring, readings, &self.timeline);
        let diagnosis = &self.diagnosed.diagnosis;
        formulas.flow.update(readings, &mut self.totals, now);
        formulas.flow.forecast(readings, diagnosis);
        for headroom in &formulas.headroom {
            headroom.update(readings);
        }
        let map = &formulas.catalog.map;
        let report = &mut |change| {
            self.recorder.note_alarms_changed();
            report(change);
        };
        if state.up {
            let cells = (&**map, &formulas.wiring.cells[..]);
            self.findings
                .update(diagnosis, cells, &self.timeline, report);
            state.findings = self.findings.list.clone();
        }
        formulas
            .alarms
            .update(&mut self.raised, map, state, now, report);
        self.last_known
            .compare_settings(&formulas.settings, map, state, now, report);
        self.last_known.compare_firmware(&state.texts, report);
        self.trends.update(&formulas.catalog, state, now);
        self.recorder.update(&formulas.recorded, map, state, now);
    }
}

/// Whether two values that are measured in steps of `resolution` may really be equal.
fn is_within_a_step(difference: f64, resolution: Option<f64>) -> bool {
    // The margin is for the rounding of floats.
    resolution.is_some_and(|step| difference.abs() <= step * 1.001)
}

fn counter(name: &str, unit: BaseUnit) -> Series {
    Series {
        counter: true,
        ..Series::new(name, unit)
    }
}

/// The values of some readings if all are good, and the age of what is made from them.
fn good<const N: usize>(
    readings: &[Reading],
    inputs: [Option<usize>; N],
) -> Option<([f64; N], Age)> {
    let mut values = [0.0; N];
    let mut age = Age::default();
    for (value, input) in values.iter_mut().zip(inputs) {
        let reading = &readings[input?];
        *value = reading.value()?;
        age = age.and(reading.age());
    }
    Some((values, age))
}

/// The value of a reading that is newer than the last one `taken`.
fn take_new(reading: &Reading, taken: &mut Option<Instant>) -> Option<f64> {
    let value = reading.value().filter(|_| reading.at > *taken)?;
    *taken = reading.at;
    Some(value)
}

/// Sets a derived reading, or withdraws it.
fn put(readings: &mut [Reading], output: Output, value: Option<(f64, Age)>) {
    let Some(output) = output else { return };
    readings[output] = match value {
        Some((value, age)) => Reading::good(value, age),
        None => readings[output].withdrawn(),
    };
}

/// Marks a derived reading as having no meaning now, although its inputs are good.
fn put_absent(readings: &mut [Reading], output: Output) {
    if let Some(output) = output {
        readings[output] = Reading::without_value(Quality::Absent, Age::default());
    }
}

#[cfg(test)]
mod tests;
