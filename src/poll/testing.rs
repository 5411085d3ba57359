//! Maps, plans and devices for the unit tests.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use super::Assignment;
use super::history::History;
use crate::config::{self, BusSettings, DeviceSettings, Port};
use crate::health::Formulas;
use crate::map::tests::compile;
use crate::map::{Map, Protocol};
use crate::plan::{Cost, Plan};
use crate::store::Device;

pub const INTERVAL: Duration = Duration::from_secs(1);
pub const SLOW_INTERVAL: Duration = Duration::from_secs(60);

pub fn millis(count: u64) -> Duration {
    Duration::from_millis(count)
}

pub fn seconds(count: u64) -> Duration {
    Duration::from_secs(count)
}

/// A block of `count` registers from `address`, each a value of its own.
pub fn block(rate: &str, address: u16, count: u16) -> String {
    block_of(
        rate,
        &format!("b{address}"),
        &format!("{{ name = 'p{address}', address = {address}, count = {count}, index = 'n' }}"),
    )
}

pub fn block_of(rate: &str, name: &str, points: &str) -> String {
    format!(
        "[[block]]\nname = '{name}'\ntable = 'holding'\ntype = 'u16'\nrate = '{rate}'\npoints = [{points}]\n"
    )
}

pub fn map(blocks: &[String]) -> Arc<Map> {
    Arc::new(compile(&blocks.concat()).unwrap())
}

/// For Modbus on a serial line.
pub fn plan(map: &Map) -> Arc<Plan> {
    let bus = BusSettings::for_port("bus", Port::Serial("/dev/ttyS0".into()));
    Arc::new(Plan::new(map, Cost::on(&bus, &Protocol::Modbus)))
}

pub fn settings() -> DeviceSettings {
    DeviceSettings {
        name: "pack".into(),
        map_name: "test".into(),
        unit: 1,
        reply: crate::map::ReplyForm::standard(1),
        protocol: Protocol::Modbus,
        interval: INTERVAL,
        slow_interval: SLOW_INTERVAL,
        max_age: None,
        labels: Default::default(),
        bank: None,
        whole_bank: false,
        allow_commands: Vec::new(),
        keeps_snapshot: false,
    }
}

pub fn assignment(map: Arc<Map>, settings: DeviceSettings) -> Assignment {
    let plan = plan(&map);
    let formulas = Arc::new(Formulas::new(map.clone()));
    let config = config::Device {
        map,
        settings,
        rank: 0,
    };
    let device = Arc::new(Device::new(config, "bus", formulas.catalog.clone()));
    let history = History::new(device.clone(), formulas.clone());
    Assignment {
        device,
        plan,
        formulas,
        history: Arc::new(Mutex::new(history)),
    }
}
