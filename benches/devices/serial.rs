//! Modbus RTU on a pty, at the pace of a real line.

use std::fs::File;
use std::io::{self, Read, Write};
use std::sync::Arc;
use std::time::{Duration, Instant};

use rustix::fs::{Mode, OFlags};
use rustix::pty::{self, OpenptFlags};
use rustix::termios::{self, OptionalActions};

use crate::fault::{Fault, LATENESS};
use crate::plant::Plant;

const BITS_PER_BYTE: u64 = 10;
const SHORTEST_SILENCE: Duration = Duration::from_micros(1750);
/// A sleep overshoots, so this much of the wait for a reply's last byte is spent spinning.
const SPIN: Duration = Duration::from_micros(200);

/// Gives the path that a master opens.
pub fn start(plant: Arc<Plant>, baud: u32, turnaround: Duration) -> io::Result<String> {
    let master = pty::openpt(OpenptFlags::RDWR | OpenptFlags::NOCTTY)?;
    pty::grantpt(&master)?;
    pty::unlockpt(&master)?;
    let path = pty::ptsname(&master, Vec::new())?
        .to_string_lossy()
        .into_owned();
    let far_end = rustix::fs::open(&path, OFlags::RDWR | OFlags::NOCTTY, Mode::empty())?;
    let mut settings = termios::tcgetattr(&far_end)?;
    settings.make_raw();
    termios::tcsetattr(&far_end, OptionalActions::Now, &settings)?;
    let byte_time = Duration::from_secs(BITS_PER_BYTE) / baud;
    crate::spawn(move || {
        // While this is open, a master that closes the port does not hang up the line.
        let _far_end = far_end;
        Line {
            port: master.into(),
            byte_time,
            turnaround,
        }
        .serve(&plant)
    });
    Ok(path)
}

fn crc(bytes: &[u8]) -> [u8; 2] {
    let mut sum = 0xFFFF_u16;
    for &byte in bytes {
        sum ^= u16::from(byte);
        for _ in 0..8 {
            let carry = sum & 1 == 1;
            sum >>= 1;
            if carry {
                sum ^= 0xA001;
            }
        }
    }
    sum.to_le_bytes()
}

fn sleep_until(deadline: Instant) {
    std::thread::sleep(deadline.saturating_duration_since(Instant::now()));
}

struct Line {
    port: File,
    byte_time: Duration,
    turnaround: Duration,
}

impl Line {
    fn serve(mut self, plant: &Plant) -> io::Result<()> {
        let silence = (self.byte_time * 7 / 2).max(SHORTEST_SILENCE);
        let mut free_at = Instant::now();
        let mut frame = Vec::new();
        loop {
            let mut bytes = [0; 8];
            self.port.read_exact(&mut bytes)?;
            let arrived = Instant::now();
            let [request @ .., _, _] = bytes;
            if bytes[6..] != crc(&request) {
                return Err(io::Error::other(format!(
                    "not a read request: {bytes:02X?}"
                )));
            }
            // A master that skips the silence gains nothing by it.
            let began = arrived.max(free_at);
            plant.note(|report| report.hasty_requests += u64::from(arrived < free_at));
            free_at = began + self.byte_time * 8 + silence;
            if !plant.answers(request[0]) {
                continue;
            }
            frame.clear();
            let fault = plant.reply(0, request, began, &mut frame);
            frame.extend(crc(&frame));
            let mut start = free_at + self.turnaround;
            match fault {
                Some(Fault::Late) => start += LATENESS,
                Some(Fault::Broken) => frame[3] ^= 0x10,
                Some(other) => other.spoil(&mut frame),
                None => {}
            }
            if let Some((due, sent)) = self.send(&frame, start)? {
                plant.note(|report| report.seconds_behind += (sent - due).as_secs_f64());
                free_at = due + silence;
            }
        }
    }

    /// Hands over each byte once its stop bit has passed. Times count from `start`, so delays do not add
    /// up. Gives when the last byte was due and when it went.
    fn send(&mut self, frame: &[u8], start: Instant) -> io::Result<Option<(Instant, Instant)>> {
        let Some((&last, leading)) = frame.split_last() else {
            return Ok(None);
        };
        let byte_time = self.byte_time;
        let due = |index: usize| start + byte_time * (index as u32 + 1);
        let end = due(leading.len());
        let mut sent = 0;
        loop {
            sleep_until(due(sent).min(end - SPIN));
            let now = Instant::now();
            let ready = (sent..leading.len())
                .take_while(|&index| due(index) <= now)
                .count();
            self.port.write_all(&leading[sent..sent + ready])?;
            sent += ready;
            if now >= end {
                let went = Instant::now();
                self.port.write_all(&[last])?;
                return Ok(Some((end, went)));
            }
        }
    }
}
