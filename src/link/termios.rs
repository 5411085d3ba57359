//! A serial port's line settings.

use std::io;
use std::os::fd::OwnedFd;

use rustix::termios::{ControlModes, InputModes, OptionalActions, tcgetattr, tcsetattr};

use crate::config::Line;
use crate::map::Parity;

/// No echo and no flow control, either of which would send by itself.
pub fn set_raw(port: &OwnedFd, line: Line) -> io::Result<()> {
    let mut termios = tcgetattr(port)?;
    termios.make_raw();
    termios.input_modes = match line.parity {
        Parity::None => InputModes::IGNPAR,
        Parity::Even | Parity::Odd => InputModes::INPCK,
    };
    // Whether closing lowers RTS and DTR stays as it was.
    termios.control_modes &= ControlModes::HUPCL;
    termios.control_modes |= ControlModes::CREAD | ControlModes::CLOCAL | character_format(line);
    // With none of its own, the input speed follows.
    termios.set_output_speed(line.baud)?;
    Ok(tcsetattr(port, OptionalActions::Now, &termios)?)
}

fn character_format(line: Line) -> ControlModes {
    let mut modes = match line.data_bits {
        7 => ControlModes::CS7,
        _ => ControlModes::CS8,
    };
    modes.set(ControlModes::PARENB, line.parity != Parity::None);
    modes.set(ControlModes::PARODD, line.parity == Parity::Odd);
    modes.set(ControlModes::CSTOPB, line.stop_bits == 2);
    modes
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A pty cannot show this: it always has 8 data bits and no parity.
    #[test]
    fn a_line_becomes_the_c_librarys_flags() {
        use libc::{CS7, CS8, CSTOPB, PARENB, PARODD};
        for (data_bits, parity, stop_bits, flags) in [
            (8, Parity::None, 1, CS8),
            (7, Parity::Even, 1, CS7 | PARENB),
            (8, Parity::Odd, 2, CS8 | PARENB | PARODD | CSTOPB),
        ] {
            let line = Line {
                data_bits,
                parity,
                stop_bits,
                ..Line::DEFAULT
            };
            assert_eq!(character_format(line).bits(), flags, "{line}");
        }
    }
}
