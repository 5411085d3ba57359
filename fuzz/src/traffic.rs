//! Bytes from a bus.

use std::sync::Arc;

use cellbus::config::{BusSettings, ModbusFraming, Port};
use cellbus::link::{Receiver, Stream};
use cellbus::map::{Protocol, Read, Table, Unasked};
use cellbus::protocol::wire::{Dialect, ea, jk};
use cellbus::protocol::{Heard, Master, Sniffer, Target, TrafficMonitor, UnaskedRule};
use tokio::io::{AsyncReadExt, AsyncWriteExt};

/// Cuts the input into pieces. Some are given a valid check, which a fuzzer would rarely find by itself.
fn pieces(dialect: Dialect, mut input: &[u8]) -> Vec<Vec<u8>> {
    let mut pieces = Vec::new();
    while let [style, length, rest @ ..] = input {
        let (body, rest) = rest.split_at(rest.len().min((*length).into()));
        let (mut piece, unit) = (Vec::new(), style >> 2 & 3);
        match (style & 3, dialect) {
            (0, _) => piece.extend(body),
            (1, Dialect::Rtu) => {
                piece = jk::Block::ALL[usize::from(style >> 4) % 3].encode(unit, body)
            }
            (_, Dialect::Ea) => {
                piece = ea::telegram(
                    *style,
                    1,
                    *length >> 4,
                    &body[..body.len().min(usize::from(style & 15) + 1)],
                )
            }
            _ => dialect.wrap(
                (style >> 4).into(),
                unit,
                &body[..body.len().min(253)],
                &mut piece,
            ),
        }
        pieces.push(piece);
        input = rest;
    }
    pieces
}

/// Whatever a device sends, a read that succeeds has data of the right size that the device really sent.
pub fn exchange(framing: ModbusFraming, protocol: Protocol, input: &[u8]) {
    let Some((&[choice, count], input)) = input.split_first_chunk() else {
        return;
    };
    let pieces = pieces(Dialect::of(protocol, framing), input);
    let sent = pieces.concat();
    let read = |turn: u8| match protocol {
        Protocol::Modbus => Read {
            table: Table::MODBUS[usize::from(choice & 3)],
            address: 0x400,
            count: u16::from(count % 124 + turn % 2 + 1),
        },
        Protocol::Ea => Read {
            table: Table::Object,
            address: (turn % 2).into(),
            count: u16::from(count % 16 + 1),
        },
        Protocol::JkFrames => jk::Block::ALL[usize::from(turn) % 3].read(),
    };
    let defaults = BusSettings::for_port("bus", Port::RawTcp(String::new()));
    let settings = Arc::new(BusSettings {
        framing,
        relaxed_transaction_id: choice & 4 != 0,
        ..defaults
    });
    let target = Target {
        protocol,
        unit: choice >> 3 & 1,
        timeout: settings.timeout,
    };
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_time()
        .start_paused(true)
        .build()
        .unwrap();
    runtime.block_on(async {
        let (near, mut far) = tokio::io::duplex(1 << 20);
        tokio::spawn(async move {
            for answer in pieces.chunks(usize::from(choice >> 6) + 1) {
                let _ = far.read(&mut [0; 64]).await;
                for piece in answer {
                    let _ = far.write_all(piece).await;
                    tokio::task::yield_now().await;
                }
            }
            let _ = far.read_to_end(&mut Vec::new()).await;
        });
        let mut near = Some(near);
        let receiver = Receiver::with_dial(settings, move || {
            let stream: Box<dyn Stream> =
                Box::new(near.take().unwrap_or_else(|| tokio::io::duplex(64).0));
            Box::pin(async { Ok(stream) })
        });
        let mut master = Master::new(receiver, TrafficMonitor::new("bus", None));
        for turn in 0..4 {
            if master
                .read(target, read(turn), &|| vec![read(turn + 1)])
                .await
                .is_ok()
            {
                let data = master.data();
                assert!(data.len() == read(turn).bytes() || protocol == Protocol::Ea);
                let is_verbatim = framing != ModbusFraming::Ascii
                    && !read(turn).table.has_bits()
                    && read(turn) != jk::Block::INFO.read();
                assert!(!is_verbatim || sent.windows(data.len()).any(|window| window == data));
            }
            assert!(master.receiver().inbox.len() < 2048);
        }
    });
}

/// Whatever is on the line, a listener's data fits its range and its buffer stays small.
pub fn listen(input: &[u8]) {
    let Some((&choice, input)) = input.split_first() else {
        return;
    };
    let dialect = if choice & 1 == 0 {
        Dialect::Rtu
    } else {
        Dialect::Ascii
    };
    let unasked = Unasked {
        read: Read {
            table: Table::Input,
            address: 0x1000,
            count: 2,
        },
        doubtful_units: vec![0],
    };
    let mut sniffer = Sniffer::new(
        dialect,
        vec![UnaskedRule {
            unit: None,
            unasked,
        }],
        TrafficMonitor::new("bus", None),
    );
    let mut inbox = Vec::new();
    for chunk in pieces(dialect, input)
        .concat()
        .chunks(usize::from(choice >> 2) + 1)
    {
        inbox.extend(chunk);
        sniffer.feed(&mut inbox, choice & 2 == 0, &mut |heard| {
            if let Heard::Data { read, data, .. } = heard {
                assert_eq!(data.len(), read.bytes());
            }
        });
        assert!(inbox.len() < 1024);
    }
}
