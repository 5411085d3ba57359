//! The name and labels of each copy of a point.

use std::sync::Arc;

use crate::codec::Encoding;
use crate::map::file::{Labels, PointFile};
use crate::map::point::Form;
use crate::map::series::is_identifier;
use crate::map::{Series, Severity, check_label_name};
use crate::source::{Place, Problem, suggest};

const MAX_LABEL_BYTES: usize = 256;
const MAX_LABELS: usize = 16;
const STAGES: [&str; 3] = ["minor", "moderate", "severe"];

/// What the series of one line's copies are made from.
pub struct Template {
    common: Series,
    listed: Option<Vec<Labels>>,
    /// The labels that number the records and the copies.
    record_index: Option<Arc<str>>,
    index: Option<Arc<str>>,
}

impl Template {
    /// `None` if the point only serves expressions.
    pub fn new(
        point: &PointFile,
        form: &Form,
        copies: usize,
        place: &Place,
    ) -> Result<Option<Self>, Problem> {
        let listed = listed_labels(point, place)?;
        let Some(common) = common_series(point, form, copies, place)? else {
            return Ok(None);
        };
        Ok(Some(Self {
            common,
            listed,
            record_index: record_index(point).map(Into::into),
            index: point.index.as_deref().map(Into::into),
        }))
    }

    /// `record` and `copy` count from 0, and `running` from 1 through all the records.
    pub fn series(
        &self,
        record: usize,
        copy: usize,
        running: usize,
        is_first: bool,
        place: &Place,
    ) -> Result<Series, Problem> {
        let mut series = self.common.clone();
        if let Some(listed) = &self.listed {
            for (name, value) in &listed[copy] {
                series = series.with_label(name, value);
            }
        }
        for (label, number) in [(&self.record_index, record + 1), (&self.index, running)] {
            if let Some(label) = label {
                series
                    .labels
                    .push((label.clone(), number.to_string().into()));
            }
        }
        series.labels.shrink_to_fit();
        // Copies that differ only in their numbers are as valid as the first.
        if is_first || self.listed.is_some() {
            check_labels(&series).map_err(|why| place.key("labels").problem(why))?;
        }
        Ok(series)
    }
}

fn record_index(point: &PointFile) -> Option<&str> {
    point.repeat.as_ref()?.index.as_deref()
}

/// The labels that tell the copies of one record apart, where they are listed.
pub fn listed_labels(point: &PointFile, place: &Place) -> Result<Option<Vec<Labels>>, Problem> {
    let pair = |name: &str, value: &str| (name.to_owned(), value.to_owned());
    match (&point.each, &point.states, &point.stages, &point.count) {
        (None, None, None, _) => Ok(None),
        (Some(each), None, None, None) => Ok(Some(each.clone())),
        (None, Some(states), None, None) if point.equals.is_none() => {
            let labels = states.keys().map(|state| [pair("state", state)].into());
            Ok(Some(labels.collect()))
        }
        (None, None, Some(stages), None) if stages.len() <= STAGES.len() => {
            let label = |(severity, stage): (&Severity, &str)| {
                Labels::from([pair("severity", severity.name()), pair("stage", stage)])
            };
            Ok(Some(stages.iter().zip(STAGES).map(label).collect()))
        }
        _ => {
            Err(place
                .problem("give only one of `count`, `each`, `states` and `stages` (up to three)"))
        }
    }
}

/// The series of the point without the labels of its copies.
fn common_series(
    point: &PointFile,
    form: &Form,
    copies: usize,
    place: &Place,
) -> Result<Option<Series>, Problem> {
    let by_cell = [point.index.as_deref(), record_index(point)].contains(&Some("cell"));
    let name = match (&point.name, &point.setting, &point.alarm) {
        (Some(name), ..) => name.as_str(),
        (None, Some(_), None) => "setting",
        (None, None, Some(_)) if by_cell => "cell_alarm",
        (None, None, Some(_)) => "alarm",
        (None, None, None) if point.id.is_some() => return Ok(None),
        _ => {
            return Err(place.problem("a point needs one of `name`, `setting`, `alarm` and `id`"));
        }
    };
    if !is_identifier(name) || name == "info" {
        return Err(place.key("name").problem(format_args!(
            "`{name}` cannot be part of a metric's name, which takes Latin letters, digits and `_`; \
             any text can go in `description`"
        )));
    }
    let mut series = Series::new(name, form.unit.base);
    series.text = matches!(form.encoding, Encoding::Text { .. });
    series.counter = !series.text
        && point
            .counter
            .unwrap_or(name == "cycles" || name.ends_with("_total"));
    series.description = point.description.as_deref().map(Into::into);
    let short = [
        ("setting", point.setting.as_deref()),
        ("alarm", point.alarm.as_deref()),
        ("severity", point.severity.map(Severity::name)),
    ];
    for (name, value) in short {
        if let Some(value) = value {
            series = series.with_label(name, value);
        }
    }
    for (name, value) in &point.labels {
        series = series.with_label(name, value);
    }
    if point.count.is_some() && copies > 1 && point.index.is_none() && !series.is_identity() {
        return Err(place.key("count").problem(format_args!(
            "the copies of `{name}` would give the same series; add `index`, the label that numbers them"
        )));
    }
    Ok(Some(series))
}

fn check_labels(series: &Series) -> Result<(), String> {
    if series.labels.len() > MAX_LABELS {
        return Err(format!("too many labels; the limit is {MAX_LABELS}"));
    }
    for (at, (name, value)) in series.labels.iter().enumerate() {
        check_label_name(name)?;
        if series.labels[..at]
            .iter()
            .any(|(earlier, _)| earlier == name)
        {
            return Err(format!("the label `{name}` is given twice"));
        }
        if value.len() > MAX_LABEL_BYTES {
            return Err(format!(
                "the value of label `{name}` is too long; the limit is {MAX_LABEL_BYTES} bytes"
            ));
        }
    }
    match series.label("severity") {
        Some(severity) if series.is_alarm() && Severity::named(severity).is_none() => Err(format!(
            "unknown severity `{severity}`{}",
            suggest(severity, Severity::ALL.map(Severity::name))
        )),
        _ => Ok(()),
    }
}
