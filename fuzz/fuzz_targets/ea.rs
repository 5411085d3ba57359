#![no_main]

use cellbus::config::ModbusFraming;

libfuzzer_sys::fuzz_target!(|data: &[u8]| cellbus_fuzz::exchange(
    ModbusFraming::Rtu,
    cellbus_fuzz::built_in("ea"),
    data
));
