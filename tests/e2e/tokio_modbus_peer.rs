//! Our Modbus framings against tokio-modbus, since the master and the simulator share them.

use std::borrow::Cow;

use cellbus::config::ModbusFraming;
use cellbus::map::{Command, Read, Table};
use cellbus::protocol::framing::modbus::pdu;
use cellbus::protocol::framing::{Expecting, Framing, Kind, Message};
use cellbus::protocol::reply_data;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio_modbus::client::{Client, rtu, tcp};
use tokio_modbus::{ExceptionCode, Request, Response, Slave};

const UNIT: u8 = 17;

/// The peer must send `request` as we would send `ours`. Gives what it makes of our `reply`.
fn exchange(
    modbus: ModbusFraming,
    request: Request<'_>,
    ours: Message,
    reply: Message,
) -> Result<Response, ExceptionCode> {
    let framing = Framing::Modbus(modbus);
    let runtime = tokio::runtime::Builder::new_current_thread()
        .build()
        .unwrap();
    runtime.block_on(async {
        let (near, mut far) = tokio::io::duplex(512);
        let mut client = match modbus {
            ModbusFraming::Tcp => tcp::attach_slave(near, Slave(UNIT)),
            _ => rtu::attach_slave(near, Slave(UNIT)),
        };
        let device = async {
            let mut sent = Vec::new();
            far.read_buf(&mut sent).await.unwrap();
            let frame = framing.scan(&sent, Expecting::Requests).frame().unwrap();
            assert_eq!((frame.kind, frame.unit), (Kind::Request, UNIT));
            assert_eq!(framing.frame(frame.key.transaction, UNIT, ours), sent);
            far.write_all(&framing.frame(frame.key.transaction, UNIT, reply))
                .await
                .unwrap();
        };
        tokio::join!(client.call(request), device).0.unwrap()
    })
}

const FRAMINGS: [ModbusFraming; 2] = [ModbusFraming::Rtu, ModbusFraming::Tcp];

#[test]
fn reads_and_their_replies_mean_the_same_to_both() {
    let coils = [
        true, false, true, true, false, false, true, true, true, false,
    ];
    let cases = [
        (
            Table::Holding,
            Request::ReadHoldingRegisters(0x1234, 2),
            Response::ReadHoldingRegisters(vec![0x0102, 0xFFFE]),
        ),
        (
            Table::Input,
            Request::ReadInputRegisters(0x1234, 2),
            Response::ReadInputRegisters(vec![0x0102, 0xFFFE]),
        ),
        (
            Table::Coil,
            Request::ReadCoils(0x1234, 10),
            Response::ReadCoils(coils.into()),
        ),
        (
            Table::Discrete,
            Request::ReadDiscreteInputs(0x1234, 10),
            Response::ReadDiscreteInputs(coils.into()),
        ),
    ];
    for modbus in FRAMINGS {
        for (table, request, expected) in cases.clone() {
            let (count, on_wire, in_image) = if table.has_bits() {
                (
                    10,
                    pdu::pack_coils(&coils.map(u8::from)),
                    coils.map(u8::from).to_vec(),
                )
            } else {
                (2, vec![1, 2, 0xFF, 0xFE], vec![1, 2, 0xFF, 0xFE])
            };
            let read = Read {
                table,
                address: 0x1234,
                count,
            };
            let reply = Message::Data {
                read,
                data: &on_wire,
            };
            let mut response = exchange(modbus, request, Message::Read(read), reply).unwrap();
            // The peer gives every bit of the last byte.
            if let Response::ReadCoils(bits) | Response::ReadDiscreteInputs(bits) = &mut response {
                bits.truncate(10);
            }
            assert_eq!(response, expected);

            let framing = Framing::Modbus(modbus);
            let wire = framing.frame(1, UNIT, reply);
            let payload = framing
                .scan(&wire, Expecting::ANY_REPLY)
                .frame()
                .unwrap()
                .payload
                .to_vec();
            let mut data = Vec::new();
            reply_data(&framing, read, &payload, &mut data).unwrap();
            assert_eq!(data, in_image);
        }
    }
}

#[test]
fn commands_and_refusals_mean_the_same_to_both() {
    let nine_coils = [true, false, false, true, true, false, false, false, true];
    let cases = [
        (5, vec![1], Request::WriteSingleCoil(0x0203, true)),
        (5, vec![0], Request::WriteSingleCoil(0x0203, false)),
        (
            6,
            vec![0xABCD],
            Request::WriteSingleRegister(0x0203, 0xABCD),
        ),
        (
            15,
            nine_coils.map(u16::from).to_vec(),
            Request::WriteMultipleCoils(0x0203, Cow::Owned(nine_coils.into())),
        ),
        (
            16,
            vec![1, 0xFF00],
            Request::WriteMultipleRegisters(0x0203, Cow::Owned(vec![1, 0xFF00])),
        ),
    ];
    for modbus in FRAMINGS {
        for (function, values, request) in cases.clone() {
            let command = Command {
                name: "c".into(),
                description: None,
                function,
                address: 0x0203,
                values,
                read_back: false,
            };
            let ours = pdu::write_request(&command).unwrap();
            let acknowledgement = Message::Pdu(&ours[..pdu::ACKNOWLEDGED_BYTES]);
            assert!(
                exchange(
                    modbus,
                    request.clone(),
                    Message::Pdu(&ours),
                    acknowledgement
                )
                .is_ok()
            );
            let key = cellbus::protocol::framing::ReplyKey::of_refusal(function);
            let refusal = Message::Refusal {
                key,
                code: 6,
                form: 0,
            };
            assert_eq!(
                exchange(modbus, request, Message::Pdu(&ours), refusal),
                Err(ExceptionCode::ServerDeviceBusy)
            );
        }
    }
}
