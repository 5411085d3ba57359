//! One line of a map to its copies: arrays, records, enums and their labels.

use std::sync::Arc;

use super::expr::Position;
use super::file::{Formula, Labels, OneOrMany, PointFile, Repeat};
use super::form::{Shape, Surroundings};
use super::series::is_identifier;
use super::{Series, Severity, Table, check_label_name};
use crate::codec::{Bits, Encoding};
use crate::source::{Place, Problem, suggest};

pub const MAX_POINTS: usize = 200_000;
const MAX_LABEL_BYTES: usize = 256;
const MAX_LABELS: usize = 16;
const STAGES: [&str; 3] = ["minor", "moderate", "severe"];

/// Evaluates a count or stride.
pub type Whole<'a> = &'a dyn Fn(&Formula, &Place) -> Result<usize, Problem>;

/// One copy of a point, not yet placed in an image.
pub struct ExpandedPoint {
    pub address: usize,
    /// From the start of `address`.
    pub byte: usize,
    pub bits: Option<Bits>,
    pub equals: Option<i64>,
    pub position: Position,
    pub copy: usize,
    pub series: Option<Series>,
}

/// The part of a point's copies that one entry of an address sheet binds.
#[derive(Clone, Copy)]
pub enum Share {
    All,
    Record(usize),
    Copy(usize),
}

pub struct Line<'a> {
    pub point: &'a PointFile,
    pub shape: &'a Shape,
    pub around: Surroundings,
    pub share: Share,
    pub place: &'a Place<'a>,
}

/// The labels that tell the copies of one record apart, where they are listed.
fn listed_labels(point: &PointFile, place: &Place) -> Result<Option<Vec<Labels>>, Problem> {
    let pair = |name: &str, value: &str| (name.to_owned(), value.to_owned());
    match (&point.each, &point.states, &point.stages, &point.count) {
        (None, None, None, _) => Ok(None),
        (Some(each), None, None, None) => Ok(Some(each.clone())),
        (None, Some(states), None, None) if point.equals.is_none() => Ok(Some(
            states
                .keys()
                .map(|state| [pair("state", state)].into())
                .collect(),
        )),
        (None, None, Some(stages), None) if stages.len() <= STAGES.len() => {
            let label = |(severity, stage): (&Severity, &str)| {
                [pair("severity", severity.name()), pair("stage", stage)]
            };
            Ok(Some(
                stages
                    .iter()
                    .zip(STAGES)
                    .map(|stage| label(stage).into())
                    .collect(),
            ))
        }
        _ => {
            Err(place
                .problem("give only one of `count`, `each`, `states` and `stages` (up to three)"))
        }
    }
}

/// How many records and copies per record a point has.
pub fn extent(point: &PointFile, whole: Whole, place: &Place) -> Result<(usize, usize), Problem> {
    let records = point
        .repeat
        .as_ref()
        .map_or(Ok(1), |repeat| whole(&repeat.count, &place.key("repeat")))?;
    let copies = match listed_labels(point, place)? {
        Some(listed) => listed.len(),
        None => point
            .count
            .as_ref()
            .map_or(Ok(1), |count| whole(count, &place.key("count")))?,
    };
    Ok((records, copies))
}

impl Line<'_> {
    /// `room` is how many more points the map may have.
    pub fn copies(&self, whole: Whole, room: usize) -> Result<Vec<ExpandedPoint>, Problem> {
        let Self {
            point,
            shape,
            around,
            place,
            ..
        } = *self;
        let (records, copies) = extent(point, whole, place)?;
        if records.saturating_mul(copies) > room {
            return Err(place.key("count").problem(format_args!(
                "too many points; the limit is {MAX_POINTS} per map"
            )));
        }
        let address = self.address()?;
        let listed = listed_labels(point, place)?;
        let template = self.series(copies)?;
        let codes: &[i64] = if point.states.is_some() {
            &shape.form.codes
        } else {
            point.equals.as_ref().map_or(&[], OneOrMany::as_slice)
        };
        let one_code_each =
            point.states.is_some() || matches!(point.equals, Some(OneOrMany::Many(_)));
        if one_code_each && codes.len() != copies {
            return Err(place
                .key("equals")
                .problem(format_args!("`equals` needs {copies} codes, one per copy")));
        }
        let per_address = around.bytes_per_address();
        let stride_bytes = |stride: Option<&Formula>, key: &str| {
            stride
                .map(|stride| Ok(whole(stride, &place.key(key))? * per_address))
                .transpose()
        };
        let stride = stride_bytes(point.stride.as_ref(), "stride")?.or(one_code_each.then_some(0));
        let record_stride = stride_bytes(
            point
                .repeat
                .as_ref()
                .and_then(|repeat| repeat.stride.as_ref()),
            "repeat",
        )?;
        if records > 1 && record_stride == Some(0) {
            return Err(place
                .key("repeat")
                .problem("records cannot have a `stride` of 0"));
        }
        let index: Option<Arc<str>> = point.index.as_deref().map(Into::into);
        let record_index: Option<Arc<str>> = point
            .repeat
            .as_ref()
            .and_then(|r| r.index.as_deref())
            .map(Into::into);

        let mut all = Vec::new();
        for (record, copy) in
            (0..records).flat_map(|record| (0..copies).map(move |copy| (record, copy)))
        {
            let (records_on, copies_on) = match self.share {
                Share::All => (record, copy),
                Share::Record(only) if only == record => (0, copy),
                Share::Copy(only) if only == copy => (0, 0),
                _ => continue,
            };
            let (lead, steps) = match record_stride {
                Some(bytes) => (records_on * bytes, copies_on),
                None if one_code_each => {
                    (records_on * shape.form.encoding.width().max(per_address), 0)
                }
                None => (0, records_on * copies + copies_on),
            };
            let (byte, bits) = self.step(steps, stride);
            let byte = shape.byte + lead + byte;
            let (address, byte) = match around.table {
                Table::Object => (address, byte),
                _ => (address + byte / per_address, byte % per_address),
            };
            let running = record * copies + copy + 1;
            let number = if index.is_none() && point.repeat.is_some() {
                record + 1
            } else {
                running
            };
            let series = template.clone().map(|mut series| {
                let listed = listed.iter().flat_map(|listed| &listed[copy]);
                series.labels.extend(
                    listed.map(|(name, value)| (name.as_str().into(), value.as_str().into())),
                );
                series.labels.extend(
                    record_index
                        .clone()
                        .map(|name| (name, (record + 1).to_string().into())),
                );
                series
                    .labels
                    .extend(index.clone().map(|name| (name, running.to_string().into())));
                series.labels.shrink_to_fit();
                series
            });
            if let Some(series) = series
                .as_ref()
                .filter(|_| all.is_empty() || listed.is_some())
            {
                check_labels(series).map_err(|why| place.key("labels").problem(why))?;
            }
            let equals = codes.get(if one_code_each { copy } else { 0 }).copied();
            let position = Position {
                copy: number as u32,
                record: record as u32 + 1,
            };
            all.push(ExpandedPoint {
                address,
                byte,
                bits,
                equals,
                position,
                copy,
                series,
            });
        }
        Ok(all)
    }

    /// Where a copy lies, this many copies after the first.
    fn step(&self, steps: usize, stride: Option<usize>) -> (usize, Option<Bits>) {
        let width = self.shape.form.encoding.width();
        match (stride, self.shape.bits) {
            (Some(bytes), bits) => (steps.saturating_mul(bytes).min(usize::MAX / 4), bits),
            (None, Some(Bits { lowest, count })) => {
                let size = usize::from(count);
                let skipped = usize::from(lowest) % size;
                let per_value = (width * 8 - skipped) / size;
                let field = usize::from(lowest) / size + steps;
                (
                    field / per_value * width,
                    Some(Bits {
                        lowest: (skipped + field % per_value * size) as u8,
                        count,
                    }),
                )
            }
            (None, None) if width == 1 => (steps, None),
            (None, None) => (
                steps * width.next_multiple_of(self.around.bytes_per_address()),
                None,
            ),
        }
    }

    fn address(&self) -> Result<usize, Problem> {
        match (self.point.address, self.point.reference) {
            (Some(address), None) => u16::try_from(address).map(usize::from).map_err(|_| {
                self.place.key("address").problem(format_args!(
                    "`address` {address} is outside 0 to 65535; for numbers such as 400001, write `reference`"
                ))
            }),
            (None, Some(reference)) => {
                let place = self.place.key("reference");
                match resolve_reference(reference, self.around.table) {
                    Some((table, address)) if table == self.around.table => Ok(address.into()),
                    Some((table, _)) => Err(place.problem(format_args!(
                        "`reference` {reference} is in the {} table, but the block's `table` is \"{}\"",
                        table.name(),
                        self.around.table.name()
                    ))),
                    None => Err(place.problem(format_args!(
                        "`reference` {reference} is not a number such as 40001 or 300001, counted from 1"
                    ))),
                }
            }
            _ => Err(self.place.problem("a point needs one of `address` and `reference`")),
        }
    }

    /// The series of the point without the labels of its copies.
    fn series(&self, copies: usize) -> Result<Option<Series>, Problem> {
        let Self { point, place, .. } = *self;
        let record_index = point
            .repeat
            .as_ref()
            .and_then(|Repeat { index, .. }| index.as_deref());
        let by_cell = [point.index.as_deref(), record_index].contains(&Some("cell"));
        let name = match (&point.name, &point.setting, &point.alarm) {
            (Some(name), ..) => name.as_str(),
            (None, Some(_), None) => "setting",
            (None, None, Some(_)) if by_cell => "cell_alarm",
            (None, None, Some(_)) => "alarm",
            (None, None, None) if point.id.is_some() => return Ok(None),
            _ => {
                return Err(
                    place.problem("a point needs one of `name`, `setting`, `alarm` and `id`")
                );
            }
        };
        if !is_identifier(name) || name == "info" {
            return Err(place.key("name").problem(format_args!(
                "`{name}` cannot be part of a metric's name, which takes Latin letters, digits and `_`; \
                 any text can go in `description`"
            )));
        }
        let mut series = Series::new(name, self.shape.form.unit.base);
        series.text = matches!(self.shape.form.encoding, Encoding::Text { .. });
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
        let short = short
            .into_iter()
            .filter_map(|(name, value)| Some((name, value?)));
        let long = point
            .labels
            .iter()
            .map(|(name, value)| (name.as_str(), value.as_str()));
        series.labels = short
            .chain(long)
            .map(|(name, value)| (name.into(), value.into()))
            .collect();
        if point.count.is_some() && copies > 1 && point.index.is_none() && !series.is_identity() {
            return Err(place.key("count").problem(format_args!(
                "the copies of `{name}` would give the same series; add `index`, the label that numbers them"
            )));
        }
        Ok(Some(series))
    }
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

/// The table and wire address of a 40001-style number. Coils lose their leading 0, so `expected` tells them.
pub fn resolve_reference(reference: u32, expected: Table) -> Option<(Table, u16)> {
    let size = if reference >= 100_000 {
        100_000
    } else {
        10_000
    };
    let (table, number) = match reference / size {
        _ if expected == Table::Coil && reference < 10_000 => (Table::Coil, reference),
        1 => (Table::Discrete, reference % size),
        3 => (Table::Input, reference % size),
        4 => (Table::Holding, reference % size),
        _ => return None,
    };
    Some((table, u16::try_from(number.checked_sub(1)?).ok()?))
}
