//! `cellbus read --raw`: registers with no map, each read in every plausible way.

use super::screen::{REDRAW_INTERVAL, Screen};
use crate::cli::Failure;
use crate::cli::table::table;
use crate::link::now;
use crate::map::{Protocol, Read, Table};
use crate::protocol::{Master, Target};
use crate::source::parse_address;

const MOST_REGISTERS: u16 = 120;
const MOST_BITS: u16 = 2000;

/// Each column's two headings.
const REGISTER_COLUMNS: [(&str, &str); 12] = [
    ("", "address"),
    ("", "dec"),
    ("", "hex"),
    ("", "u16"),
    ("", "i16"),
    ("", "text"),
    ("high-first", "u32"),
    ("", "i32"),
    ("", "f32"),
    ("low-first", "u32"),
    ("", "i32"),
    ("", "f32"),
];

#[derive(Clone, Copy)]
pub struct RawRange {
    pub address: u16,
    pub count: u16,
}

/// `ADDRESS[:COUNT]`
pub fn parse_range(text: &str) -> Result<RawRange, String> {
    let (address, count) = text.split_once(':').unwrap_or((text, "1"));
    let address = parse_address(address)?;
    match count.trim().parse() {
        Ok(count) if count > 0 => Ok(RawRange { address, count }),
        _ => Err("the count after the colon must be from 1 to 65535".into()),
    }
}

pub struct Raw {
    pub unit: u8,
    pub read: Read,
    pub byte_addressed: bool,
}

impl Raw {
    fn address(&self, item: usize) -> usize {
        let step = if self.byte_addressed && self.read.table.has_registers() {
            2
        } else {
            1
        };
        usize::from(self.read.address) + item * step
    }

    pub fn check(&self) -> Result<(), Failure> {
        match self.read.table {
            Table::Object => Err(Failure::usage(
                "--table must be holding, input, coil or discrete",
            )),
            _ if self.address(self.read.count.into()) > 0x1_0000 => Err(Failure::usage(
                "the range of --raw runs past the last address, 0xFFFF",
            )),
            _ => Ok(()),
        }
    }

    /// The table of all that was served, and why the rest was not.
    pub async fn fetch(&self, master: &mut Master) -> (String, Result<(), String>) {
        let target = Target {
            protocol: Protocol::Modbus,
            unit: self.unit,
            timeout: master.settings().timeout,
        };
        let (most, grain) = if self.read.table.has_bits() {
            (MOST_BITS, 8)
        } else {
            (MOST_REGISTERS, 1)
        };
        let mut data = Vec::new();
        let mut outcome = Ok(());
        for done in (0..self.read.count).step_by(most.into()) {
            let count = most.min(self.read.count - done);
            let read = Read {
                address: self.address(done.into()) as u16,
                count,
                ..self.read
            };
            // A reply of another length cannot be taken for this read's.
            let other_count = if count > grain {
                count - grain
            } else {
                count + grain
            };
            let probes = || {
                vec![Read {
                    count: other_count,
                    ..read
                }]
            };
            if let Err(failure) = master.read(&target, read, &probes).await {
                outcome = Err(format!("unit {}, {read}: {failure}", self.unit));
                break;
            }
            data.extend_from_slice(master.data());
        }
        (self.table(&data), outcome)
    }

    pub async fn watch(&self, master: &mut Master, mut screen: Screen) -> Result<(), Failure> {
        loop {
            let (mut text, outcome) = self.fetch(master).await;
            if let Err(why) = outcome {
                text += &format!("{why}\n");
            }
            if !screen.show(text).await? {
                return Ok(());
            }
            master.idle_until(now() + REDRAW_INTERVAL).await;
        }
    }

    fn table(&self, data: &[u8]) -> String {
        if data.is_empty() {
            String::new()
        } else if self.read.table.has_bits() {
            self.bit_table(data)
        } else {
            self.register_table(data)
        }
    }

    fn bit_table(&self, bits: &[u8]) -> String {
        let mut rows = vec![["address", "dec", "value"].map(String::from)];
        for (item, bit) in bits.iter().enumerate() {
            let address = self.address(item);
            rows.push([
                format!("0x{address:04X}"),
                address.to_string(),
                bit.to_string(),
            ]);
        }
        table("", rows)
    }

    fn register_table(&self, data: &[u8]) -> String {
        let words: Vec<_> = data
            .chunks_exact(2)
            .map(|pair| u16::from_be_bytes([pair[0], pair[1]]))
            .collect();
        let mut rows = vec![
            REGISTER_COLUMNS.map(|(order, _)| order.to_owned()),
            REGISTER_COLUMNS.map(|(_, name)| name.to_owned()),
        ];
        for (item, &word) in words.iter().enumerate() {
            let next = words.get(item + 1).copied();
            rows.push(register_row(self.address(item), word, next));
        }
        table("", rows)
    }
}

fn register_row(address: usize, word: u16, next: Option<u16>) -> [String; 12] {
    let printable = |byte: u8| {
        if byte.is_ascii_graphic() {
            char::from(byte)
        } else {
            '.'
        }
    };
    let [u_high, i_high, f_high] = next
        .map(|next| wide_readings(word, next))
        .unwrap_or_default();
    let [u_low, i_low, f_low] = next
        .map(|next| wide_readings(next, word))
        .unwrap_or_default();
    [
        format!("0x{address:04X}"),
        address.to_string(),
        format!("{word:04X}"),
        word.to_string(),
        (word as i16).to_string(),
        word.to_be_bytes().map(printable).iter().collect(),
        u_high,
        i_high,
        f_high,
        u_low,
        i_low,
        f_low,
    ]
}

/// Two registers as u32, i32 and f32.
fn wide_readings(high: u16, low: u16) -> [String; 3] {
    let bits = u32::from(high) << 16 | u32::from(low);
    let float = match f32::from_bits(bits) {
        plain if plain == 0.0 || (1e-4..1e9).contains(&plain.abs()) => plain.to_string(),
        extreme => format!("{extreme:.2e}"),
    };
    [bits.to_string(), (bits as i32).to_string(), float]
}
