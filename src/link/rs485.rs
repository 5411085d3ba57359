//! The kernel's RS-485 mode, in which it switches the transmitter with RTS.

use std::os::fd::AsRawFd;
use std::path::Path;
use std::time::Duration;

use super::LinkError;
use super::ioctl::{self, SerialRs485};
use crate::config::Rs485;

// From <linux/serial.h>.
const ENABLED: u32 = 1 << 0;
const RTS_ON_SEND: u32 = 1 << 1;
const RTS_AFTER_SEND: u32 = 1 << 2;
const RX_DURING_TX: u32 = 1 << 4;

/// Changes only what is `stated`. The rest, such as the bus's termination, is the board's to say.
pub fn enable(port: &impl AsRawFd, path: &Path, stated: Rs485) -> Result<(), LinkError> {
    // A driver that has no such mode fails again below.
    let present = ioctl::get_rs485(port).unwrap_or_default();
    let taken = ioctl::set_rs485(port, with_stated(present, stated)).map_err(|error| {
        LinkError::new(format_args!(
            "cannot set kernel RS-485 mode on {} ({error}): remove `rs485` if the adapter switches direction by itself",
            path.display()
        ))
    })?;
    if with_stated(taken, stated) != taken {
        tracing::warn!(
            port = path.display().to_string(),
            "the port's driver does not support all that `rs485` states; `dmesg` may say more"
        );
    }
    Ok(())
}

/// Whether the kernel switches the direction, be it by our wish or the board's.
pub fn is_enabled(port: &impl AsRawFd) -> bool {
    ioctl::get_rs485(port).is_ok_and(|present| present.flags & ENABLED != 0)
}

fn with_stated(present: SerialRs485, stated: Rs485) -> SerialRs485 {
    let has_polarity = present.flags & (RTS_ON_SEND | RTS_AFTER_SEND) != 0;
    let rts_on_send = stated.rts_on_send.or((!has_polarity).then_some(true));
    let mut flags = present.flags | ENABLED;
    for (flag, wanted) in [
        (RTS_ON_SEND, rts_on_send),
        (RTS_AFTER_SEND, rts_on_send.map(|on_send| !on_send)),
        (RX_DURING_TX, stated.receive_while_sending),
    ] {
        match wanted {
            Some(true) => flags |= flag,
            Some(false) => flags &= !flag,
            None => {}
        }
    }
    let milliseconds = |delay: Duration| delay.as_micros().div_ceil(1000) as u32;
    let before = stated.delay_before_send.map(milliseconds);
    let after = stated.delay_after_send.map(milliseconds);
    SerialRs485 {
        flags,
        milliseconds_before_send: before.unwrap_or(present.milliseconds_before_send),
        milliseconds_after_send: after.unwrap_or(present.milliseconds_after_send),
        ..present
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// RTS low while sending, the receiver on, and the bus terminated.
    const BOARD: SerialRs485 = SerialRs485 {
        flags: 0b11_0100,
        milliseconds_before_send: 3,
        milliseconds_after_send: 4,
        rest: [9, 0, 0, 0, 0],
    };

    #[test]
    fn an_empty_table_only_switches_the_mode_on() {
        let expected = SerialRs485 {
            flags: 0b11_0101,
            ..BOARD
        };
        assert_eq!(with_stated(BOARD, Rs485::default()), expected);
    }

    #[test]
    fn a_port_without_settings_has_rts_high_while_sending() {
        assert_eq!(
            with_stated(SerialRs485::default(), Rs485::default()).flags,
            0b11
        );
    }

    #[test]
    fn what_is_stated_replaces_the_boards_in_whole_milliseconds() {
        let stated = Rs485 {
            rts_on_send: Some(true),
            delay_before_send: Some(Duration::from_micros(1500)),
            delay_after_send: Some(Duration::ZERO),
            receive_while_sending: Some(false),
        };
        let expected = SerialRs485 {
            flags: 0b10_0011,
            milliseconds_before_send: 2,
            milliseconds_after_send: 0,
            ..BOARD
        };
        assert_eq!(with_stated(BOARD, stated), expected);
    }
}
