//! The serial ioctls that no safe crate offers: the only `unsafe` code in cellbus.
#![allow(unsafe_code)]

use std::io;
use std::os::fd::AsRawFd;

use crate::config::Rs485;

// From <linux/serial.h> and <linux/tty_flags.h>.
const SER_RS485_ENABLED: u32 = 1 << 0;
const SER_RS485_RTS_ON_SEND: u32 = 1 << 1;
const SER_RS485_RTS_AFTER_SEND: u32 = 1 << 2;
const SER_RS485_RX_DURING_TX: u32 = 1 << 4;
const ASYNC_LOW_LATENCY: u32 = 1 << 13;
/// `flags` is the fifth `int` of `struct serial_struct`.
const SERIAL_FLAGS: usize = 4;

/// Room for `struct serial_rs485` (32 bytes) or `struct serial_struct` (at most 72).
#[repr(C, align(8))]
#[derive(Default)]
struct Argument([u32; 32]);

fn call(port: &impl AsRawFd, request: libc::Ioctl, argument: &mut Argument) -> io::Result<()> {
    // SAFETY: the descriptor is open while `port` is borrowed, and each request used in this file reads or
    // writes one structure that is smaller than `Argument` and no more strictly aligned.
    let result = unsafe { libc::ioctl(port.as_raw_fd(), request, std::ptr::from_mut(argument)) };
    if result < 0 {
        Err(io::Error::last_os_error())
    } else {
        Ok(())
    }
}

fn serial_rs485(rs485: Rs485) -> Argument {
    let mut flags = SER_RS485_ENABLED;
    if rs485.rts_on_send {
        flags |= SER_RS485_RTS_ON_SEND;
    } else {
        flags |= SER_RS485_RTS_AFTER_SEND;
    }
    if rs485.receive_while_sending {
        flags |= SER_RS485_RX_DURING_TX;
    }
    let mut argument = Argument::default();
    argument.0[..3].copy_from_slice(&[
        flags,
        rs485.delay_before_send.as_micros().div_ceil(1000) as u32,
        rs485.delay_after_send.as_micros().div_ceil(1000) as u32,
    ]);
    argument
}

pub fn enable_rs485(port: &impl AsRawFd, rs485: Rs485) -> io::Result<()> {
    call(port, libc::TIOCSRS485, &mut serial_rs485(rs485))
}

/// Whether the kernel switches the direction, be it by our wish or the board's.
pub fn is_rs485(port: &impl AsRawFd) -> bool {
    let mut rs485 = Argument::default();
    call(port, libc::TIOCGRS485, &mut rs485).is_ok() && rs485.0[0] & SER_RS485_ENABLED != 0
}

/// Cuts an FTDI adapter's latency timer from 16 ms to 1 ms.
pub fn prefer_low_latency(port: &impl AsRawFd) -> io::Result<()> {
    let mut serial = Argument::default();
    call(port, libc::TIOCGSERIAL, &mut serial)?;
    serial.0[SERIAL_FLAGS] |= ASYNC_LOW_LATENCY;
    call(port, libc::TIOCSSERIAL, &mut serial)
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    #[test]
    fn rs485_settings_become_the_kernels_flags_and_whole_milliseconds() {
        let rs485 = Rs485 {
            rts_on_send: false,
            delay_before_send: Duration::from_micros(1500),
            delay_after_send: Duration::from_millis(7),
            receive_while_sending: true,
        };
        assert_eq!(serial_rs485(rs485).0[..8], [0b10101, 2, 7, 0, 0, 0, 0, 0]);
    }
}
