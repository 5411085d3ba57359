//! The worker on a real directory, with the time as an argument.

use std::fs;
use std::path::Path;

use super::*;
use crate::config::tests::parse;
use crate::poll::{Assigner, Assignment};
use crate::store::trips::{Copies, Fixed, PackValues, Poll, Polls, Record};

struct Fixture {
    worker: Worker,
    pack: Assignment,
    started: Instant,
}

impl Fixture {
    fn new(path: &Path) -> Self {
        let config = "[[bus]]\nname = 'b'\nport = 'tcp://127.0.0.1:1'\n\
                      [[device]]\nname = 'pack'\nbus = 'b'\nmap = 'seplos-v3'";
        let bus = &parse(config).unwrap().buses[0];
        let pack = Assigner::default().assign(&bus.devices[0], &bus.settings);
        let shared = Shared {
            trips: Arc::default(),
            failed_writes: IntCounter::new("failed", "Failed").unwrap(),
            progress: Arc::default(),
        };
        let started = Instant::now();
        let mut worker = Worker::new(path.into(), shared, started);
        worker.set_devices(vec![KeptDevice::new(pack.clone(), "port".into())]);
        Self {
            worker,
            pack,
            started,
        }
    }

    fn at(&mut self, seconds: u64) {
        (self.worker).do_what_is_due(self.started + Duration::from_secs(seconds));
    }

    fn trip(&self, cause: u64, seconds: u64) {
        let at = self.started + Duration::from_secs(seconds);
        let mut polls = Polls::new(0, at);
        let pack = PackValues {
            current: -80.5,
            voltage: 48.0,
            temperature: Fixed::new(None),
            state_of_charge: Fixed::new(None),
        };
        polls.add(Poll {
            at,
            pack,
            cells: &[],
            alarms: &"low".into(),
            completes_within: None,
        });
        let record = Record::new(polls, Arc::default(), at);
        let trip = Trip::new("pack", &cause.to_string(), record, at);
        self.worker.shared.trips.add(Arc::new(trip));
    }
}

fn names(folder: PathBuf) -> Vec<String> {
    let entries = fs::read_dir(folder).into_iter().flatten();
    let name = |entry: io::Result<fs::DirEntry>| entry.unwrap().file_name().into_string().unwrap();
    entries.map(name).collect()
}

#[test]
fn a_device_is_written_every_ten_minutes_if_it_has_news() {
    let folder = tempfile::tempdir().unwrap();
    let mut fixture = Fixture::new(folder.path());
    for (seconds, is_polled, is_written) in [
        (599, true, false),
        (600, true, true),
        (1199, true, false),
        (1200, false, true),
        (1800, false, false),
        (2400, true, true),
    ] {
        if is_polled {
            fixture.pack.with_health(|_, _| ());
        }
        fixture.at(seconds);
        let written = names(folder.path().join("devices")).len();
        assert_eq!(written, usize::from(is_written), "at {seconds} s");
        let _ = fs::remove_dir_all(folder.path().join("devices"));
    }
    fs::remove_dir(folder.path()).unwrap();
    fixture.at(3000);
    assert_eq!(names(folder.path().join("devices")).len(), 1);
}

#[test]
fn a_trip_is_written_when_raised_and_when_complete_and_the_newest_ten_stay() {
    let folder = tempfile::tempdir().unwrap();
    let mut fixture = Fixture::new(folder.path());
    for cause in 0..12 {
        fixture.trip(cause, cause * 100);
        let trip = fixture.worker.shared.trips.all().pop().unwrap();
        for (later, is_complete) in [(0, false), (59, false), (60, true)] {
            fixture.at(cause * 100 + later);
            let Copies { memory, file } = trip.copies().clone();
            assert_eq!(
                (memory.is_none(), file.unwrap().is_complete),
                (is_complete, is_complete)
            );
        }
    }
    drop(fixture);
    assert_eq!(names(folder.path().join("trips")).len(), 10);
    let fixture = Fixture::new(folder.path());
    let trips = fixture.worker.shared.trips.all();
    let causes: Vec<u64> = trips
        .iter()
        .map(|trip| trip.cause.parse().unwrap())
        .collect();
    assert_eq!(causes, Vec::from_iter(2..12));
    let file = trips[0].copies().file.clone().unwrap();
    assert!(
        trips::read_csv(&file.path)
            .unwrap()
            .ends_with("Z,-80.5,48,,low,\n")
    );
}

#[test]
fn files_of_devices_that_have_gone_are_bounded() {
    let folder = tempfile::tempdir().unwrap();
    let devices = folder.path().join("devices");
    fs::create_dir(&devices).unwrap();
    for name in ["a.state", "crashed.unfinished", "notes.txt"] {
        fs::write(devices.join(name), "# cellbus state 2\n").unwrap();
    }
    for number in 0..1005 {
        fs::write(devices.join(format!("gone-{number}.state")), "").unwrap();
    }
    Fixture::new(folder.path()).at(600);
    let mut others = names(devices);
    let gone = others
        .extract_if(.., |name| name.starts_with("gone"))
        .count();
    others.sort();
    assert_eq!(
        (gone, others),
        (1000, vec!["a.state".into(), "notes.txt".into()])
    );
}
