//! A path into a TOML file. Its line is looked up only when there is something to report.

use std::fmt::Display;
use std::ops::Range;

use toml::de::{DeTable, DeValue};

use super::{Problem, Source};

#[derive(Clone)]
enum Step {
    Key(String),
    Item(usize),
}

#[derive(Clone)]
pub struct Place<'a> {
    source: &'a Source,
    path: Vec<Step>,
}

impl<'a> Place<'a> {
    pub(super) fn root(source: &'a Source) -> Self {
        Self {
            source,
            path: Vec::new(),
        }
    }

    pub fn key(&self, key: &str) -> Self {
        self.then(Step::Key(key.to_owned()))
    }

    pub fn item(&self, index: usize) -> Self {
        self.then(Step::Item(index))
    }

    fn then(&self, step: Step) -> Self {
        let mut place = self.clone();
        place.path.push(step);
        place
    }

    pub fn problem(&self, message: impl Display) -> Problem {
        self.source.problem_at(self.span(), &message.to_string())
    }

    /// The span of the deepest part of the path that the file has.
    fn span(&self) -> Option<Range<usize>> {
        let root = DeValue::Table(DeTable::parse(&self.source.text).ok()?.into_inner());
        let mut value = &root;
        let mut span = None;
        for step in &self.path {
            let child = match step {
                Step::Key(key) => value.get(key.as_str()),
                Step::Item(index) => value.get(*index),
            };
            let Some(child) = child else { break };
            value = child.get_ref();
            span = Some(child.span());
        }
        span
    }
}
