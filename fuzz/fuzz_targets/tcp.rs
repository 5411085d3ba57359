#![no_main]

use cellbus::config::Framing;
use cellbus::map::Protocol;

libfuzzer_sys::fuzz_target!(|data: &[u8]| cellbus_fuzz::exchange(
    Framing::Tcp,
    Protocol::Modbus,
    data
));
