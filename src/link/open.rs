//! Opens a port, and says what to do when it will not open.

use std::io::{self, ErrorKind};
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use tokio::net::TcpStream;
use tokio_serial::{DataBits, SerialStream, StopBits};

use super::{LinkError, Stream, ioctl};
use crate::config::{BusSettings, Line, Port};
use crate::map::Parity;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(3);

pub async fn open(settings: Arc<BusSettings>) -> Result<Box<dyn Stream>, LinkError> {
    match &settings.port {
        Port::Serial(path) => {
            let stream = open_serial(path, settings.line.unwrap_or(Line::DEFAULT))?;
            if let Some(rs485) = settings.rs485 {
                ioctl::enable_rs485(&stream, rs485).map_err(|error| {
                    LinkError::new(format_args!(
                        "cannot set kernel RS-485 mode on {} ({error}): remove `rs485` if the adapter switches direction by itself",
                        path.display()
                    ))
                })?;
            }
            Ok(Box::new(stream))
        }
        Port::Tcp(address) | Port::RawTcp(address) => {
            let connected = connect(address, CONNECT_TIMEOUT.max(settings.timeout)).await;
            let advice =
                "check the address and port number, and that the device is on and has a connection free";
            let stream = connected.map_err(|error| {
                LinkError::new(format_args!("cannot connect to {} ({error}): {advice}", settings.port))
            })?;
            Ok(Box::new(stream))
        }
    }
}

async fn connect(address: &str, timeout: Duration) -> io::Result<TcpStream> {
    let stream = tokio::time::timeout(timeout, TcpStream::connect(address)).await??;
    // Dialling a local port that nobody listens on can, rarely, connect the socket to itself.
    if stream.local_addr()? == stream.peer_addr()? {
        return Err(ErrorKind::ConnectionRefused.into());
    }
    stream.set_nodelay(true)?;
    Ok(stream)
}

pub fn open_serial(path: &Path, line: Line) -> Result<SerialStream, LinkError> {
    let builder = tokio_serial::new(path.to_string_lossy(), line.baud)
        .data_bits(if line.data_bits == 7 { DataBits::Seven } else { DataBits::Eight })
        .stop_bits(if line.stop_bits == 2 { StopBits::Two } else { StopBits::One })
        .parity(match line.parity {
            Parity::None => tokio_serial::Parity::None,
            Parity::Even => tokio_serial::Parity::Even,
            Parity::Odd => tokio_serial::Parity::Odd,
        });
    let stream = SerialStream::open(&builder).map_err(|error| LinkError::new(explain(path, &error)))?;
    // Most drivers, and ptys, have no such mode.
    let _ = ioctl::prefer_low_latency(&stream);
    Ok(stream)
}

fn explain(path: &Path, error: &tokio_serial::Error) -> String {
    let path = path.display();
    match error.kind {
        tokio_serial::ErrorKind::Io(ErrorKind::NotFound) => format!(
            "the serial port {path} does not exist: check that the adapter is plugged in; `cellbus scan` lists the ports"
        ),
        tokio_serial::ErrorKind::Io(ErrorKind::PermissionDenied) => format!(
            "permission denied for the serial port {path}: add this user to the port's group \
             (`sudo usermod -aG dialout $USER`) and log in again"
        ),
        tokio_serial::ErrorKind::NoDevice | tokio_serial::ErrorKind::Io(ErrorKind::ResourceBusy) => format!(
            "the serial port {path} is in use ({error}): stop the other program, which may be the cellbus service; \
             `fuser -v {path}` names it"
        ),
        _ => format!("cannot open {path} as a serial port ({error}): check the path and the line settings"),
    }
}
