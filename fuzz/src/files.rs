//! Files that users write.

use std::path::Path;
use std::sync::Arc;
use std::time::Instant;

use cellbus::config::{BusSettings, Config, Port};
use cellbus::daemon::assign_buses;
use cellbus::health::{Formulas, Health};
use cellbus::map::{Map, Options, sheet};
use cellbus::plan::{Cost, Plan};
use cellbus::source::Source;
use cellbus::store::{self, DeviceState, Image, Lifetimes, Reading, Reply};

/// A map that compiles can be planned, and gives only finite values whatever the device sends.
/// After a line of `---` comes an address sheet.
pub fn map(input: &[u8]) {
    let Some(map) = compile(input) else { return };
    let bus = BusSettings::for_port("bus", Port::RawTcp(String::new()));
    let plan = Plan::new(&map, Cost::on(&bus, &map.protocol));
    let formulas = Arc::new(Formulas::new(map.clone()));
    let mut state = DeviceState {
        readings: vec![Reading::default(); formulas.catalog.size()],
        ..DeviceState::default()
    };
    let mut image = Image::new(map.clone(), store::Source::Polled);
    let mut health = Health::new(formulas, Instant::now());
    for round in 0..3 {
        let now = Instant::now();
        for request in &plan.requests {
            let bytes = input.iter().cycle().skip(round).take(request.read.bytes());
            let data: Vec<u8> = bytes
                .map(|byte| byte.wrapping_mul(round as u8 * 7))
                .collect();
            let reply = Reply {
                little_endian: map.protocol.is_little_endian(),
                read: request.read,
                data: &data,
                at: now,
                lifetimes: Lifetimes::default(),
            };
            let _ = image.store(&request.spans, reply);
        }
        image.decode(&mut state.readings, now);
        health.update(&mut state, now, &mut |_| {});
        assert!(
            state
                .readings
                .iter()
                .filter_map(Reading::value)
                .all(f64::is_finite)
        );
    }
}

fn compile(input: &[u8]) -> Option<Arc<Map>> {
    let mut source = Source::from_bytes("map.toml".into(), input).ok()?;
    let mut options = Options::default();
    if let Some((map, addresses)) = source.text.split_once("\n---\n") {
        options.sheet = Some(Source::new("sheet.toml", addresses));
        source = Source::new("map.toml", map);
        let _ = sheet::blank(&source);
    }
    Map::compile(&source, &options).ok().map(Arc::new)
}

/// A config that is accepted can be started.
pub fn config(input: &[u8]) {
    let Ok(source) = Source::from_bytes("cellbus.toml".into(), input) else {
        return;
    };
    // An absolute path or an escape could name a file of the fuzzing machine, such as a terminal.
    let names_file = ["_file", "addresses", ".toml"]
        .iter()
        .any(|key| source.text.to_lowercase().contains(key));
    if names_file
        && source
            .text
            .lines()
            .any(|line| !line.starts_with("port") && line.contains(['/', '\\']))
    {
        return;
    }
    if let Ok(config) = Config::parse(&source, Path::new("no-such-folder")) {
        assert_eq!(
            assign_buses(&config.buses, &[])
                .iter()
                .map(|assigned| assigned.devices.len())
                .sum::<usize>(),
            config.devices().count()
        );
    }
}

/// A table that imports gives a map that compiles.
pub fn import(input: &[u8]) {
    let Some((choice, table)) = input.split_first() else {
        return;
    };
    let name = ["table.csv", "table.md"][usize::from(choice & 1)];
    if let Ok(imported) = cellbus::import::import(name, table, &Default::default()) {
        Map::compile(&Source::new("map.toml", imported.map), &Options::default()).unwrap();
    }
}

/// A recording that parses can be replayed.
pub fn recording(input: &[u8]) {
    let Ok(source) = Source::from_bytes("recording".into(), input) else {
        return;
    };
    for traffic in cellbus::trace::recording::parse(&source)
        .unwrap_or_default()
        .values()
    {
        let settings = cellbus::simulate::Settings::new(cellbus::config::ModbusFraming::Rtu);
        let _ = cellbus::simulate::Bus::replaying(traffic, settings);
    }
}

/// A log that reads gives every kind of report.
pub fn log(input: &[u8]) {
    use cellbus::analyze::log::BackwardTime;
    use cellbus::analyze::{Options, analyze, json, page, text};

    let Some((choice, log)) = input.split_first() else {
        return;
    };
    let mut options = Options {
        trust_sign: true,
        plots: true,
        ..Options::default()
    };
    options.charge.capacity = Some(100.0);
    options.log.newest_first = choice & 1 == 1;
    options.log.backward_time = [None, Some(BackwardTime::Skip), Some(BackwardTime::Continue)]
        [usize::from(choice >> 1) % 3];
    if let Ok(outcome) = analyze(log, &options, Some(&mut std::io::sink())) {
        assert!(!text::report(&outcome).contains('\x1b'));
        assert!(!page::report("log.csv", &outcome).contains("<script"));
        json::report(&outcome).unwrap();
    }
}
