//! A bus's `share` key: where other programs may read its devices.

use std::net::SocketAddr;

use super::http::socket_address;
use super::{Bus, BusSettings, Device, Mode};
use crate::map::Protocol;
use crate::source::{Place, Problem};

pub fn address(
    text: &str,
    bus: &BusSettings,
    devices: &[Device],
    place: &Place,
    warnings: &mut Vec<String>,
) -> Result<SocketAddr, Problem> {
    let name = &bus.name;
    let Some(address) = socket_address(text) else {
        return Err(place.problem(format_args!(
            "`share` is `{text}`, but must be an address and a port, such as 127.0.0.1:5020"
        )));
    };
    let speaks_modbus = |device: &Device| device.settings.protocol == Protocol::Modbus;
    if !devices.iter().any(speaks_modbus) {
        return Err(place.problem(format_args!(
            "`share` serves Modbus devices, and bus `{name}` has none"
        )));
    }
    if bus.mode == Mode::Listen {
        return Err(place.problem(format_args!(
            "`share` sends its clients' reads to the devices, and bus `{name}` is in listen mode, which sends nothing"
        )));
    }
    if !address.ip().to_canonical().is_loopback() {
        warnings.push(format!(
            "bus `{name}` is shared on {address}, and Modbus has no login: anyone who can reach that address can \
             read its devices, whatever `token_file` says; `share` on 127.0.0.1 is for this machine alone"
        ));
    }
    Ok(address)
}

/// Each shared bus needs a port of its own.
pub fn check_ports(buses: &[Bus], http: SocketAddr, root: &Place) -> Result<(), Problem> {
    let mut taken = vec![(http, "`listen` in [http]".to_owned())];
    for (index, bus) in buses.iter().enumerate() {
        let Some(address) = bus.share else { continue };
        if let Some((_, user)) = taken.iter().find(|(other, _)| collide(address, *other)) {
            let place = root.key("bus").item(index).key("share");
            return Err(place.problem(format_args!(
                "{user} already has port {}; give this `share` another",
                address.port()
            )));
        }
        taken.push((address, format!("bus `{}`", bus.settings.name)));
    }
    Ok(())
}

/// Port 0 is any free one, and `[::]` covers IPv4 too.
fn collide(first: SocketAddr, second: SocketAddr) -> bool {
    let covers = |wide: SocketAddr, other: SocketAddr| {
        wide.ip() == other.ip()
            || (wide.ip().is_unspecified() && (wide.is_ipv6() || other.is_ipv4()))
    };
    first.port() != 0
        && first.port() == second.port()
        && (covers(first, second) || covers(second, first))
}
