#![no_main]

use cellbus::config::ModbusFraming;
use cellbus::map::Protocol;

libfuzzer_sys::fuzz_target!(|data: &[u8]| cellbus_fuzz::exchange(
    ModbusFraming::Rtu,
    Protocol::JkFrames,
    data
));
