//! `NAME{labels}=VALUE`: a value that the user dictates.

use std::str::FromStr;

use super::values::Fixed;
use crate::map::{Map, Series};
use crate::source::suggest;

#[derive(Debug, Clone, PartialEq)]
pub struct FixedValue {
    name: String,
    labels: Vec<(String, String)>,
    value: String,
}

impl FromStr for FixedValue {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let wrong = || "write NAME=VALUE or NAME{label=value,...}=VALUE".to_owned();
        let (name, rest) = text.split_at(text.find(['{', '=']).ok_or_else(wrong)?);
        let (labels, rest) = match rest.strip_prefix('{') {
            Some(rest) => rest.split_once('}').ok_or_else(wrong)?,
            None => ("", rest),
        };
        let mut pairs = Vec::new();
        for pair in labels.split(',').filter(|pair| !pair.trim().is_empty()) {
            let (name, value) = pair.split_once('=').ok_or_else(wrong)?;
            let value = value.trim().trim_matches(['"', '\'']);
            pairs.push((name.trim().to_owned(), value.to_owned()));
        }
        let value = rest.trim_start().strip_prefix('=').ok_or_else(wrong)?;
        Ok(Self {
            name: name.trim().into(),
            labels: pairs,
            value: value.trim().into(),
        })
    }
}

impl FixedValue {
    fn names(&self, series: &Series) -> bool {
        *series.name == self.name
            || series.setting() == Some(&self.name)
            || (!series.is_identity() && series.metric() == self.name)
    }

    fn selects(&self, series: &Series) -> bool {
        self.names(series)
            && self
                .labels
                .iter()
                .all(|(name, value)| series.label(name) == Some(value))
    }

    pub fn applies_to(&self, map: &Map) -> bool {
        map.series().any(|(_, series)| self.selects(series))
    }

    /// The points that it holds, each with its value.
    pub(super) fn resolve(&self, map: &Map) -> Result<Vec<(usize, Fixed)>, String> {
        if !self.applies_to(map) {
            return Err(self.why_nothing_matches(map));
        }
        let number = self
            .value
            .parse()
            .ok()
            .filter(|value: &f64| value.is_finite());
        let held = |index: usize| match number {
            _ if map.points[index].is_text() => Ok(Fixed::Text(self.value.clone())),
            Some(value) => Ok(Fixed::Number(value)),
            None if self.value != "missing" => Err(format!(
                "`{}` is not a value for `{}`; give a number in the metric's unit, or `missing`",
                self.value, self.name
            )),
            None if super::marker(&map.points[index]).is_some() => Ok(Fixed::NoValue),
            None => Err(format!(
                "the map gives `{}` no way to say `missing`",
                self.name
            )),
        };
        map.series()
            .filter(|(_, series)| self.selects(series))
            .map(|(index, _)| Ok((index, held(index)?)))
            .collect()
    }

    fn why_nothing_matches(&self, map: &Map) -> String {
        let all = || map.series().map(|(_, series)| series);
        let named: Vec<_> = all().filter(|series| self.names(series)).collect();
        if named.is_empty() {
            let mut known: Vec<_> = all()
                .map(|series| series.setting().unwrap_or(&series.name))
                .collect();
            known.dedup();
            return format!(
                "the map has no point `{}`{}",
                self.name,
                suggest(&self.name, known)
            );
        }
        for (label, value) in &self.labels {
            let mut known: Vec<_> = named
                .iter()
                .filter_map(|series| series.label(label))
                .collect();
            known.dedup();
            if known.is_empty() {
                return format!("`{}` has no label `{label}`", self.name);
            } else if !known.contains(&value.as_str()) {
                return format!(
                    "no `{}` has {label}=`{value}`{}",
                    self.name,
                    suggest(value, known)
                );
            }
        }
        format!("no `{}` has all these labels at once", self.name)
    }
}
