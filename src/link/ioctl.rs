//! The serial ioctls that no safe crate offers: the only `unsafe` code in cellbus.
#![allow(unsafe_code)]

use std::io;
use std::os::fd::{AsRawFd, FromRawFd, IntoRawFd, OwnedFd};

use serialport::TTYPort;

// From <linux/tty_flags.h>.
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

/// The kernel's `struct serial_rs485`.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct SerialRs485 {
    pub flags: u32,
    pub milliseconds_before_send: u32,
    pub milliseconds_after_send: u32,
    /// Addresses for 9-bit mode, and padding.
    pub rest: [u32; 5],
}

fn call_rs485(
    port: &impl AsRawFd,
    request: libc::Ioctl,
    given: SerialRs485,
) -> io::Result<SerialRs485> {
    let mut argument = Argument::default();
    argument.0[0] = given.flags;
    argument.0[1] = given.milliseconds_before_send;
    argument.0[2] = given.milliseconds_after_send;
    argument.0[3..8].copy_from_slice(&given.rest);
    call(port, request, &mut argument)?;
    Ok(SerialRs485 {
        flags: argument.0[0],
        milliseconds_before_send: argument.0[1],
        milliseconds_after_send: argument.0[2],
        rest: std::array::from_fn(|index| argument.0[3 + index]),
    })
}

pub fn get_rs485(port: &impl AsRawFd) -> io::Result<SerialRs485> {
    call_rs485(port, libc::TIOCGRS485, SerialRs485::default())
}

/// Gives what the driver made of the settings.
pub fn set_rs485(port: &impl AsRawFd, settings: SerialRs485) -> io::Result<SerialRs485> {
    call_rs485(port, libc::TIOCSRS485, settings)
}

/// Sets `TIOCEXCL`, which the result clears when it is dropped.
pub fn into_exclusive(port: OwnedFd) -> TTYPort {
    // SAFETY: the descriptor is open, and `into_raw_fd` leaves it no other owner.
    unsafe { TTYPort::from_raw_fd(port.into_raw_fd()) }
}

/// Cuts an FTDI adapter's latency timer from 16 ms to 1 ms.
pub fn prefer_low_latency(port: &impl AsRawFd) -> io::Result<()> {
    let mut serial = Argument::default();
    call(port, libc::TIOCGSERIAL, &mut serial)?;
    serial.0[SERIAL_FLAGS] |= ASYNC_LOW_LATENCY;
    call(port, libc::TIOCSSERIAL, &mut serial)
}
