//! The estimates at every row, as CSV. It holds only numbers, so no text of the log reaches a spreadsheet.

use std::io::{self, BufWriter, Write};

use super::estimates::Present;

const HEADER: &str =
    "time,internal_resistance_estimate_ohms,time_to_empty_seconds,capacity_estimate_amperehours\n";

pub struct Series<'a> {
    out: BufWriter<&'a mut dyn Write>,
    /// The latest row waits, since the end of the log can complete an estimate.
    waiting: Option<(f64, Present)>,
}

impl<'a> Series<'a> {
    pub fn new(out: &'a mut dyn Write) -> io::Result<Self> {
        let mut out = BufWriter::with_capacity(64 << 10, out);
        out.write_all(HEADER.as_bytes())?;
        Ok(Self { out, waiting: None })
    }

    pub fn push(&mut self, time: f64, estimates: Option<Present>) -> io::Result<()> {
        match self.waiting.replace((time, estimates.unwrap_or_default())) {
            Some((time, estimates)) => self.write(time, estimates),
            None => Ok(()),
        }
    }

    pub fn finish(mut self, at_end: Present) -> io::Result<()> {
        if let Some((time, _)) = self.waiting {
            self.write(time, at_end)?;
        }
        self.out.flush()
    }

    fn write(&mut self, time: f64, estimates: Present) -> io::Result<()> {
        self.number(time)?;
        for estimate in [
            estimates.resistance,
            estimates.time_to_empty,
            estimates.capacity,
        ] {
            self.out.write_all(b",")?;
            estimate.map_or(Ok(()), |value| self.number(value))?;
        }
        self.out.write_all(b"\n")
    }

    fn number(&mut self, value: f64) -> io::Result<()> {
        let mut buffer = ryu::Buffer::new();
        let text = buffer.format(value);
        self.out
            .write_all(text.strip_suffix(".0").unwrap_or(text).as_bytes())
    }
}
