//! Healthy devices for the built-in maps. Their values are made up.

use super::rig::Read;
use crate::support::Memory;

/// What a Seplos bank's master asks of each pack.
pub const SEPLOS_ROUND: [Read; 3] = [(4, 0x1000, 18), (4, 0x1100, 26), (1, 0x1200, 144)];
pub const SEPLOS_MODEL: u16 = 0x170A;

/// A 300 A board with 16 cells: 52.8 V, 1000 counts of current, 80 %, 12 cycles and 25 °C.
pub fn seplos() -> Memory {
    let summary = [
        5280, 1000, 24000, 30000, 360, 800, 1000, 12, 3300, 2981, 3300, 3300, 2981, 2981, 0, 180,
        180, 1000,
    ];
    let model = b"BMS16S300A-SP05B"
        .chunks(2)
        .map(|pair| u16::from_be_bytes([pair[0], pair[1]]));
    let zeros = [
        (1, 0x1200, 144),
        (1, 0x1400, 80),
        (4, 0x1300, 106),
        (4, 0x1500, 4),
        (4, 0x1700, 51),
        (4, 0x1800, 36),
    ];
    (zeros
        .into_iter()
        .fold(Memory::default(), |memory, (function, at, count)| {
            memory.with(function, at, vec![0; count])
        }))
    .with(4, 0x1000, summary)
    .with(4, 0x1100, [3300; 16])
    .with(4, 0x1110, [2981; 10])
    .with(1, 0x1241, [1])
    .with(1, 0x1278, [1, 1])
    .with(4, 0x1300, [4, 16])
    .with(4, SEPLOS_MODEL, model)
}

/// A PB board with 16 cells: 52.8 V and 25 °C.
pub fn jk() -> Memory {
    let blank = Memory {
        byte_addressed: true,
        ..Memory::default()
    };
    ([0x1000, 0x1200, 0x1400]
        .into_iter()
        .fold(blank, |memory, base| memory.with(3, base, [0; 0x92])))
    .with(3, 0x1200, [3300; 16])
    .with(3, 0x1240, [0, 0xFFFF, 3300])
    .with(3, 0x128A, [250, 0, 0, 0, 52800])
    .with(3, 0x129C, [250, 250])
    .with(3, 0x12D0, [0xFF00])
    .with(3, 0x12F0, [1, 0, 0, 0, 250, 250, 250])
    .with(3, 0x1400, [*b"JK", *b"-P", *b"B2"].map(u16::from_be_bytes))
}

/// Every address here is made up.
pub const HBCU300_SHEET: (&str, &str) = (
    "sheet.toml",
    "table = 'holding'\n[points]
    voltage = 0
    current = { address = 1, sign = 1 }
    state_of_charge = { address = 2, scale = 1 }
    box_temperature1 = { address = 3, offset = -40 }
    cell_voltage = 0x100",
);

/// 240 cells, at the addresses of the sheet above: 768 V, no current, 80 % and 25 °C.
pub fn hbcu300() -> Memory {
    Memory::default()
        .with(3, 0, [7680, 0, 80, 65])
        .with(3, 0x100, [3200; 240])
}
