//! Takes a client's read to its bus, and turns what comes of it into a Modbus reply.

use std::pin::Pin;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::{Mutex, mpsc, oneshot};
use tokio_modbus::server::Service;
use tokio_modbus::{ExceptionCode, Request, Response, SlaveRequest};

use super::clients::Presence;
use crate::map::{Read, Table};
use crate::poll::{ClientRead, Control, ReadFailure, find_device};
use crate::protocol::{Failure, Refusal};
use crate::publish::Publications;
use crate::store::{Share, ShareResult};

/// For a read's turn. No client waits as long, so an answer after it would only waste the bus.
const LONGEST_WAIT: Duration = Duration::from_secs(10);

pub struct SharedBus {
    pub share: Arc<Share>,
    publications: Publications,
    /// It is granted in the order of asking, so clients take turns.
    turn: Mutex<()>,
}

impl SharedBus {
    pub fn new(share: Arc<Share>, publications: Publications) -> Self {
        Self {
            share,
            publications,
            turn: Mutex::new(()),
        }
    }

    async fn read(&self, unit: u8, read: Read) -> Result<Vec<u8>, ReadFailure> {
        // What is forbidden need not wait for its turn to be told so.
        self.task_for(unit, read)?;
        let turn = tokio::time::timeout(LONGEST_WAIT, self.turn.lock()).await;
        let _turn = turn.map_err(|_| ReadFailure::Busy)?;
        let (result, outcome) = oneshot::channel();
        let message = Control::Read(ClientRead { unit, read, result });
        let _ = self.task_for(unit, read)?.send(message).await;
        // It is dropped by a bus that a reload stops.
        outcome.await.unwrap_or(Err(ReadFailure::Busy))
    }

    fn task_for(&self, unit: u8, read: Read) -> Result<mpsc::Sender<Control>, ReadFailure> {
        let publication = self.publications.borrow();
        let devices = publication.site.devices_on(&self.share.bus);
        find_device(devices.map(|device| &device.config), unit, read)?;
        let task = publication.controls.get(&self.share.bus);
        task.cloned().ok_or(ReadFailure::NoSuchUnit)
    }

    async fn answer(&self, unit: u8, read: Read) -> Result<Response, ExceptionCode> {
        let outcome = self.read(unit, read).await.map_err(verdict);
        let result = outcome
            .as_ref()
            .map_or_else(|&(result, _)| result, |_| ShareResult::Ok);
        self.share.state().count(result);
        outcome
            .map(|data| response(read.table, &data))
            .map_err(|(_, code)| code)
    }
}

pub struct ClientService {
    bus: Arc<SharedBus>,
    presence: Presence,
}

impl ClientService {
    pub fn new(bus: Arc<SharedBus>, presence: Presence) -> Self {
        Self { bus, presence }
    }
}

impl Service for ClientService {
    type Request = SlaveRequest<'static>;
    type Response = Option<Response>;
    type Exception = ExceptionCode;
    type Future = Pin<Box<dyn Future<Output = Result<Option<Response>, ExceptionCode>> + Send>>;

    fn call(&self, request: Self::Request) -> Self::Future {
        let (bus, presence) = (self.bus.clone(), self.presence.clone());
        Box::pin(async move {
            let read = read_of(&request.request).ok_or(ExceptionCode::IllegalFunction)?;
            tokio::select! {
                answer = bus.answer(request.slave, read) => answer.map(Some),
                () = presence.ended() => Ok(None),
            }
        })
    }
}

fn read_of(request: &Request) -> Option<Read> {
    let (table, address, count) = match *request {
        Request::ReadCoils(address, count) => (Table::Coil, address, count),
        Request::ReadDiscreteInputs(address, count) => (Table::Discrete, address, count),
        Request::ReadHoldingRegisters(address, count) => (Table::Holding, address, count),
        Request::ReadInputRegisters(address, count) => (Table::Input, address, count),
        _ => return None,
    };
    Some(Read {
        table,
        address,
        count,
    })
}

fn response(table: Table, data: &[u8]) -> Response {
    let bits = || data.iter().map(|&byte| byte != 0).collect();
    let registers = || {
        data.as_chunks()
            .0
            .iter()
            .copied()
            .map(u16::from_be_bytes)
            .collect()
    };
    match table {
        Table::Coil => Response::ReadCoils(bits()),
        Table::Discrete => Response::ReadDiscreteInputs(bits()),
        Table::Input => Response::ReadInputRegisters(registers()),
        Table::Holding | Table::Object => Response::ReadHoldingRegisters(registers()),
    }
}

fn verdict(failure: ReadFailure) -> (ShareResult, ExceptionCode) {
    use ShareResult::{Busy, Exception, Forbidden, NoAnswer};
    match failure {
        ReadFailure::NoSuchUnit => (Forbidden, ExceptionCode::GatewayPathUnavailable),
        ReadFailure::BadCount => (Forbidden, ExceptionCode::IllegalDataValue),
        ReadFailure::ForbiddenAddress => (Forbidden, ExceptionCode::IllegalDataAddress),
        ReadFailure::Busy => (Busy, ExceptionCode::ServerDeviceBusy),
        ReadFailure::Device(Failure::Refused(refusal, code)) if refusal != Refusal::Gateway => {
            (Exception, ExceptionCode::new(code))
        }
        ReadFailure::Device(Failure::Impossible) => (NoAnswer, ExceptionCode::ServerDeviceFailure),
        ReadFailure::Device(_) | ReadFailure::InDoubt => {
            (NoAnswer, ExceptionCode::GatewayTargetDevice)
        }
    }
}
