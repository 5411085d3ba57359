//! The names that a map's expressions may use: parameters, index labels and ids.

use std::collections::{BTreeMap, HashMap};
use std::ops::Range;

use super::Draft;
use crate::codec::Encoding;
use crate::map::expr::{self, Expr, Name, Target};
use crate::map::file::{Formula, MapFile, Parameter, PointFile};
use crate::map::sheet::Sheet;
use crate::map::{Options, Simulated};
use crate::source::{Place, Problem, suggest};

/// Far past any address, and small enough that products cannot overflow.
const LARGEST_WHOLE: f64 = 1e6;

struct Id {
    /// `None` if several points have this name and none has it as its `id`.
    target: Option<Target>,
    explicit: bool,
}

pub struct Scope {
    parameters: BTreeMap<String, f64>,
    ids: HashMap<String, Id>,
    /// The most records that each `index` of a `repeat` numbers.
    records: HashMap<String, usize>,
}

fn check_value(name: &str, parameter: &Parameter, value: f64) -> Result<f64, String> {
    let choices: Vec<f64> = parameter
        .choices
        .iter()
        .flatten()
        .map(|choice| choice.value())
        .collect();
    match parameter.range {
        _ if !choices.is_empty() && !choices.contains(&value) => {
            let choices: Vec<_> = choices.iter().map(f64::to_string).collect();
            Err(format!(
                "parameter `{name}` is {value}, but must be one of {}",
                choices.join(", ")
            ))
        }
        Some([low, high]) if !(low..=high).contains(&value) => Err(format!(
            "parameter `{name}` is {value}, but must be from {low} to {high}"
        )),
        _ if !value.is_finite() => Err(format!("parameter `{name}` must be a finite number")),
        _ => Ok(value),
    }
}

impl Scope {
    pub fn new(
        file: &MapFile,
        sheet: Option<&Sheet>,
        options: &Options,
        root: &Place,
    ) -> Result<Self, Problem> {
        let mut parameters = BTreeMap::new();
        let mut set = |name: &str, value: f64| -> Result<(), String> {
            let parameter = file.parameters.get(name).ok_or_else(|| {
                format!(
                    "unknown parameter `{name}`{}",
                    suggest(name, file.parameters.keys().map(String::as_str))
                )
            })?;
            parameters.insert(name.to_owned(), check_value(name, parameter, value)?);
            Ok(())
        };
        for (name, parameter) in &file.parameters {
            set(name, parameter.default.value())
                .map_err(|why| root.key("parameters").key(name).problem(why))?;
        }
        if let Some(sheet) = sheet {
            for (name, value) in &sheet.file.parameters {
                set(name, value.value())
                    .map_err(|why| sheet.root.key("parameters").key(name).problem(why))?;
            }
        }
        for (name, value) in &options.parameters {
            set(name, *value).map_err(Problem::new)?;
        }
        Ok(Self {
            parameters,
            ids: HashMap::new(),
            records: HashMap::new(),
        })
    }

    /// Gives the points of one line their id.
    pub fn declare(
        &mut self,
        point: &PointFile,
        points: Range<usize>,
        text: bool,
        place: &Place,
    ) -> Result<(), Problem> {
        let unlabelled = point
            .name
            .as_ref()
            .filter(|_| point.labels.is_empty() && point.alarm.is_none());
        let Some(name) = point.id.as_ref().or(point.setting.as_ref()).or(unlabelled) else {
            return Ok(());
        };
        let array = points.len() > 1 || point.count.is_some() || point.repeat.is_some();
        let target = Some(Target {
            first: points.start,
            copies: points.len(),
            array,
            text,
        });
        let explicit = point.id.is_some();
        let target = match self.ids.get(name) {
            Some(known) if known.explicit && explicit => {
                return Err(place
                    .key("id")
                    .problem(format_args!("two points have the id `{name}`")));
            }
            Some(known) if known.explicit => return Ok(()),
            Some(_) if !explicit => None,
            _ => target,
        };
        self.ids.insert(name.clone(), Id { target, explicit });
        Ok(())
    }

    pub fn declare_records(&mut self, point: &PointFile, count: usize) {
        if let Some(repeat) = &point.repeat
            && let Some(label) = &repeat.index
        {
            let most = self.records.entry(label.clone()).or_default();
            *most = count.max(*most);
        }
    }

    /// The label, if it numbers records, with how many there are.
    pub fn records(&self, label: &str) -> Option<(&str, usize)> {
        self.records
            .get_key_value(label)
            .map(|(label, &count)| (label.as_str(), count))
    }

    /// A count, a stride or a switch, which may depend on parameters only.
    pub fn whole(&self, formula: &Formula, place: &Place) -> Result<usize, Problem> {
        let parameter = |name: &str| match self.parameters.get(name) {
            Some(&value) => Ok(Name::Constant(value)),
            None => Err(format!(
                "unknown parameter `{name}`{}",
                suggest(name, self.parameters.keys().map(String::as_str))
            )),
        };
        let value = match formula {
            Formula::Scalar(value) => Some(value.value()),
            Formula::Text(text) => expr::parse(text, &parameter)
                .map_err(|why| place.problem(why))?
                .constant(),
        };
        let whole =
            value.filter(|value| value.fract() == 0.0 && (0.0..=LARGEST_WHOLE).contains(value));
        whole.map(|value| value as usize).ok_or_else(|| {
            place.problem(format_args!(
                "a `count` or `stride` must be a whole number from 0 to the limit of {LARGEST_WHOLE}"
            ))
        })
    }

    /// What a name means in an expression of `point`, or of the whole map.
    pub fn resolve(&self, name: &str, point: Option<&PointFile>) -> Result<Name, String> {
        let index = point.and_then(|point| point.index.as_deref());
        let record_index = point.and_then(|point| point.repeat.as_ref()?.index.as_deref());
        match (self.parameters.get(name), self.ids.get(name)) {
            _ if index == Some(name) => Ok(Name::CopyNumber),
            _ if record_index == Some(name) => Ok(Name::RecordNumber),
            (Some(&value), _) => Ok(Name::Constant(value)),
            (_, Some(id)) => match id.target {
                Some(target) => Ok(Name::Point(target)),
                None => Err(format!(
                    "several points are called `{name}`; give the one meant an `id`"
                )),
            },
            (None, None) if name == "copy" && point.is_some() => Ok(Name::CopyNumber),
            (None, None) => {
                let mut known: Vec<&str> = self
                    .parameters
                    .keys()
                    .chain(self.ids.keys())
                    .map(String::as_str)
                    .collect();
                known.sort_unstable();
                Err(format!("unknown name `{name}`{}", suggest(name, known)))
            }
        }
    }

    pub fn parse(
        &self,
        text: &str,
        point: Option<&PointFile>,
        place: &Place,
    ) -> Result<Expr, Problem> {
        expr::parse(text, &|name| self.resolve(name, point)).map_err(|why| place.problem(why))
    }

    pub fn tests(&self, texts: &[String], place: &Place) -> Result<Vec<Expr>, Problem> {
        texts
            .iter()
            .enumerate()
            .map(|(index, text)| self.parse(text, None, &place.item(index)))
            .collect()
    }

    /// Adds a line's expressions to its form, now that every id is known.
    pub(super) fn complete(&self, draft: &mut Draft) -> Result<(), Problem> {
        let Draft {
            point,
            form,
            block_when,
            place,
            ..
        } = draft;
        let parse = |text: &str, place: &Place| self.parse(text, Some(point), place);
        let formula = |formula: &Formula, key: &str| match formula {
            Formula::Scalar(value) => Ok(Expr::Constant(value.value())),
            Formula::Text(text) => parse(text, &place.key(key)),
        };
        let mut of_block = None;
        for (text, place) in block_when.iter() {
            of_block = Expr::both(of_block, Some(parse(text, place)?));
        }
        let own = match &point.when {
            Some(text) => Some(parse(text, &place.key("when"))?),
            None => None,
        };
        form.when = Expr::both(of_block, own);
        if let Some(value) = &point.value {
            form.value = Some(parse(value, &place.key("value"))?);
        }
        if let Some(factor) = &point.factor {
            form.factor = Some(formula(factor, "factor")?);
        }
        for simulated in point
            .simulate
            .iter()
            .flat_map(|simulate| simulate.as_slice())
        {
            form.simulate.push(match (simulated, &form.encoding) {
                (Formula::Text(text), Encoding::Text { .. }) => Simulated::Text(text.clone()),
                (number, _) => Simulated::Number(formula(number, "simulate")?),
            });
        }
        Ok(())
    }
}
