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

/// `ADDRESS[:COUNT]`
pub fn parse_range(text: &str) -> Result<(u16, u16), String> {
    let (address, count) = text.split_once(':').unwrap_or((text, "1"));
    let count = count.trim().parse().ok().filter(|&count| count > 0);
    Ok((
        parse_address(address)?,
        count.ok_or("the count after the colon must be from 1 to 65535")?,
    ))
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
            let probes = || {
                vec![Read {
                    count: if count > grain {
                        count - grain
                    } else {
                        count + grain
                    },
                    ..read
                }]
            };
            if let Err(failure) = master.read(&target, read, &probes).await {
                outcome = Err(format!("unit {}, {read}: {failure}", self.unit));
                break;
            }
            data.extend_from_slice(master.data());
        }
        (
            if data.is_empty() {
                String::new()
            } else {
                self.table(&data)
            },
            outcome,
        )
    }

    pub async fn watch(&self, master: &mut Master, mut screen: Screen) -> Result<(), Failure> {
        loop {
            let (table, outcome) = self.fetch(master).await;
            if !screen
                .show(table + &outcome.err().map(|why| why + "\n").unwrap_or_default())
                .await?
            {
                return Ok(());
            }
            master.idle_until(now() + REDRAW_INTERVAL).await;
        }
    }

    fn table(&self, data: &[u8]) -> String {
        let place = |item| {
            [
                format!("0x{:04X}", self.address(item)),
                self.address(item).to_string(),
            ]
        };
        if self.read.table.has_bits() {
            let row = |(item, bit): (usize, &u8)| {
                let [hex, decimal] = place(item);
                [hex, decimal, bit.to_string()]
            };
            let head = ["address", "dec", "value"].map(String::from);
            return table(
                "",
                [head].into_iter().chain(data.iter().enumerate().map(row)),
            );
        }
        let words: Vec<_> = data
            .chunks_exact(2)
            .map(|pair| u16::from_be_bytes([pair[0], pair[1]]))
            .collect();
        let row = |(item, &word): (usize, &u16)| {
            let [hex, decimal] = place(item);
            let printable = |byte: u8| {
                if byte.is_ascii_graphic() {
                    char::from(byte)
                } else {
                    '.'
                }
            };
            let text = word.to_be_bytes().map(printable).iter().collect();
            let pair = |pair: Option<(u16, u16)>| pair.map(wide_readings).unwrap_or_default();
            let next = words.get(item + 1).copied();
            let [u_high, i_high, f_high] = pair(next.map(|next| (word, next)));
            let [u_low, i_low, f_low] = pair(next.map(|next| (next, word)));
            let bits = format!("{word:04X}");
            let signed = (word as i16).to_string();
            [
                hex,
                decimal,
                bits,
                word.to_string(),
                signed,
                text,
                u_high,
                i_high,
                f_high,
                u_low,
                i_low,
                f_low,
            ]
        };
        let orders = [
            "",
            "",
            "",
            "",
            "",
            "",
            "high-first",
            "",
            "",
            "low-first",
            "",
            "",
        ];
        let types = [
            "address", "dec", "hex", "u16", "i16", "text", "u32", "i32", "f32", "u32", "i32", "f32",
        ];
        let head = [orders, types].map(|row| row.map(String::from));
        table(
            "",
            head.into_iter().chain(words.iter().enumerate().map(row)),
        )
    }
}

/// Two registers as u32, i32 and f32.
fn wide_readings((high, low): (u16, u16)) -> [String; 3] {
    let bits = u32::from(high) << 16 | u32::from(low);
    let float = match f32::from_bits(bits) {
        plain if plain == 0.0 || (1e-4..1e9).contains(&plain.abs()) => plain.to_string(),
        extreme => format!("{extreme:.2e}"),
    };
    [bits.to_string(), (bits as i32).to_string(), float]
}
