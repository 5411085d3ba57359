//! A running Home Assistant, known by the changes that `tests/home_assistant/core.py` prints.

use std::collections::BTreeMap;
use std::path::Path;
use std::process::Command;

use rustix::process::Signal;
use serde_json::Value;

use crate::mqtt::Mosquitto;
use crate::support::{Process, project, wait_for};

pub struct Entity {
    /// Or `disabled`, or `removed`.
    pub state: String,
    pub attributes: Value,
}

impl Entity {
    /// Its state, and then its unit, device class and state class where it has them.
    fn summary(&self) -> String {
        let details = ["unit_of_measurement", "device_class", "state_class"]
            .into_iter()
            .filter_map(|key| self.attributes[key].as_str());
        let words: Vec<_> = [&*self.state].into_iter().chain(details).collect();
        words.join(" ")
    }
}

pub struct HomeAssistant {
    process: Process,
    bytes_read: usize,
    /// By entity id, as of the last wait.
    pub entities: BTreeMap<String, Entity>,
}

impl HomeAssistant {
    /// It remembers its entities in `folder`.
    pub fn start(broker: &Mosquitto, folder: &Path, flags: &[&str]) -> Self {
        let python = std::env::var("CELLBUS_HOME_ASSISTANT_PYTHON").unwrap_or("python3".into());
        let process = Process::start(
            Command::new(python)
                .arg(project("tests/home_assistant/core.py"))
                .arg(folder)
                .arg(broker.port.to_string())
                .args(flags),
        );
        Self {
            process,
            bytes_read: 0,
            entities: BTreeMap::new(),
        }
    }

    #[track_caller]
    fn read_changes(&mut self) {
        assert_eq!(self.process.stderr(), "", "Home Assistant's warnings");
        let output = self.process.stdout();
        let lines = output[self.bytes_read..].split_inclusive('\n');
        for line in lines.filter(|line| line.ends_with('\n')) {
            let (id, state, attributes) = serde_json::from_str(line).unwrap();
            self.entities.insert(id, Entity { state, attributes });
            self.bytes_read += line.len();
        }
    }

    /// Waits until there are entities, and `is_right` holds for each.
    #[track_caller]
    pub fn expect_all(&mut self, is_right: impl Fn(&str, &str) -> bool) {
        wait_for(|| {
            self.read_changes();
            let mut entities = self.entities.iter();
            match entities.find(|(id, entity)| !is_right(id, &entity.state)) {
                Some((id, entity)) => Err(format!("{id} is {}", entity.state)),
                None if self.entities.is_empty() => Err("no entities".into()),
                None => Ok(()),
            }
        });
    }

    /// Waits until each entity has this [summary](Entity::summary).
    #[track_caller]
    pub fn expect(&mut self, wanted: &[(&str, &str)]) {
        wait_for(|| {
            self.read_changes();
            let wrong = wanted.iter().filter_map(|&(id, wanted)| {
                let shown = self.entities.get(id).map(Entity::summary);
                (shown.as_deref() != Some(wanted))
                    .then(|| format!("\n{id}: {shown:?}, not {wanted}"))
            });
            let wrong: String = wrong.collect();
            wrong.is_empty().then_some(()).ok_or(wrong)
        });
    }

    #[track_caller]
    pub fn expect_at_least(&mut self, count: usize) {
        wait_for(|| {
            self.read_changes();
            let found = self.entities.len();
            (found >= count)
                .then_some(())
                .ok_or(format!("{found} entities, not {count}"))
        });
    }

    /// Also checks that it has logged no warning.
    #[track_caller]
    pub fn stop(mut self) {
        self.process.signal(Signal::TERM);
        let output = self.process.wait();
        assert_eq!((output.code, &*output.stderr), (Some(0), ""));
    }
}
