//! Bytes from a bus.

use std::sync::{Arc, LazyLock};

use cellbus::config::{BusSettings, ModbusFraming, Port};
use cellbus::link::{Receiver, Stream};
use cellbus::map::frame::FrameTable;
use cellbus::map::{Map, Options, Protocol, Read, Table, Unasked, builtin};
use cellbus::protocol::framing::{Framing, Message, MoreBytes, ReplyKey};
use cellbus::protocol::{
    Heard, Master, OverheardMatcher, Target, TrafficMonitor, UnaskedRule, secrets_in,
};
use cellbus::source::Source;
use tokio::io::{AsyncReadExt, AsyncWriteExt, DuplexStream};

/// The built-in protocol of frames with this name.
pub fn built_in(name: &str) -> Protocol {
    let table = builtin::frame_tables()
        .iter()
        .find(|table| *table.name == *name);
    Protocol::Framed(table.unwrap().clone())
}

/// Cuts the input into pieces. Some are given a valid check, which a fuzzer would rarely find by itself.
fn pieces(framing: &Framing, mut input: &[u8]) -> Vec<Vec<u8>> {
    let mut pieces = Vec::new();
    while let [style, length, rest @ ..] = input {
        let (body, rest) = rest.split_at(rest.len().min((*length).into()));
        pieces.push(piece(framing, *style, body));
        input = rest;
    }
    pieces
}

fn piece(framing: &Framing, style: u8, data: &[u8]) -> Vec<u8> {
    let unit = style >> 2 & 3;
    let choice = style >> 4;
    match (style & 3, framing.objects()) {
        (0, _) => data.to_vec(),
        (1, Some(_)) => {
            let refusal = Message::Refusal {
                key: ReplyKey::of_refusal(0),
                code: choice,
                form: data.len() % 2,
            };
            framing.frame(0, unit, refusal)
        }
        (_, Some(frames)) => {
            let read = Read {
                table: Table::Object,
                address: command(frames, choice),
                count: 0,
            };
            framing.frame(0, unit, Message::Data { read, data })
        }
        (1, None) if framing.of_requests() == Framing::RTU => {
            let protocol = built_in("jk-frames");
            let read = read_in(&protocol, 0, 0, choice);
            Framing::of(&protocol, ModbusFraming::Rtu).frame(0, unit, Message::Data { read, data })
        }
        _ => framing.frame(choice.into(), unit, Message::Pdu(data)),
    }
}

/// One that the frames know, if they know any.
fn command(frames: &FrameTable, choice: u8) -> u16 {
    let shaped = frames.shapes.iter().map(|shape| shape.command);
    let known = shaped.chain(frames.commands.iter().map(|known| known.number));
    known.cycle().nth(choice.into()).unwrap_or(choice.into())
}

/// Reads of two keys in turn.
fn read_in(protocol: &Protocol, choice: u8, count: u8, turn: u8) -> Read {
    if let Some(reads) = protocol.fixed_reads() {
        return reads[usize::from(turn) % reads.len()];
    }
    if let Some(frames) = protocol.objects() {
        return Read {
            table: Table::Object,
            address: command(frames, turn % 2 + choice % 8),
            count: u16::from(count % 16 + 1),
        };
    }
    Read {
        table: Table::MODBUS[usize::from(choice & 3)],
        address: 0x400,
        count: u16::from(count % 124 + turn % 2 + 1),
    }
}

/// Sends so many pieces after each request.
async fn answer(mut stream: DuplexStream, pieces: Vec<Vec<u8>>, at_a_time: usize) {
    for answer in pieces.chunks(at_a_time) {
        let _ = stream.read(&mut [0; 64]).await;
        for piece in answer {
            let _ = stream.write_all(piece).await;
            tokio::task::yield_now().await;
        }
    }
    let _ = stream.read_to_end(&mut Vec::new()).await;
}

fn master_on(stream: DuplexStream, settings: BusSettings) -> Master {
    let mut stream = Some(stream);
    let receiver = Receiver::with_dial(Arc::new(settings), move || {
        let stream: Box<dyn Stream> =
            Box::new(stream.take().unwrap_or_else(|| tokio::io::duplex(64).0));
        Box::pin(async { Ok(stream) })
    });
    Master::new(receiver, TrafficMonitor::new("bus", None))
}

/// Whatever a device sends, a read that succeeds has data of the right size that the device really sent.
pub fn exchange(modbus: ModbusFraming, protocol: Protocol, input: &[u8]) {
    let Some((&[choice, count], input)) = input.split_first_chunk() else {
        return;
    };
    let framing = Framing::of(&protocol, modbus);
    let pieces = pieces(&framing, input);
    let sent = pieces.concat();
    let settings = BusSettings {
        framing: modbus,
        relaxed_transaction_id: choice & 4 != 0,
        relaxed_length: choice & 16 != 0,
        ..BusSettings::for_port("bus", Port::RawTcp(String::new()))
    };
    let target = Target {
        protocol: protocol.clone(),
        unit: choice >> 3 & 1,
        timeout: settings.timeout,
    };
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_time()
        .start_paused(true)
        .build()
        .unwrap();
    runtime.block_on(async {
        let (near, far) = tokio::io::duplex(1 << 20);
        tokio::spawn(answer(far, pieces, usize::from(choice >> 6) + 1));
        let mut master = master_on(near, settings);
        for turn in 0..4 {
            let read = read_in(&protocol, choice, count, turn);
            let probes = || vec![read_in(&protocol, choice, count, turn + 1)];
            if master.read(&target, read, &probes).await.is_ok() {
                let data = master.data();
                assert!(data.len() == read.bytes() || read.table == Table::Object);
                let is_verbatim = modbus != ModbusFraming::Ascii
                    && protocol.frames().is_none_or(|frames| {
                        !frames.file.hex && frames.most_frames(read.address) == 1
                    })
                    && !read.table.has_bits()
                    && secrets_in(&framing, read, data.len()).next().is_none();
                assert!(
                    !is_verbatim
                        || data.is_empty()
                        || sent.windows(data.len()).any(|window| window == data)
                );
            }
            assert!(master.receiver().inbox.len() < 2048 + 2 * cellbus::map::frame::MAX_DATA_BYTES);
        }
    });
}

/// Whatever is on the line, a listener's data fits its range and its buffer stays small.
pub fn listen(input: &[u8]) {
    let Some((&choice, input)) = input.split_first() else {
        return;
    };
    let framing = Framing::Modbus(if choice & 1 == 0 {
        ModbusFraming::Rtu
    } else {
        ModbusFraming::Ascii
    });
    let more_bytes = if choice & 2 == 0 {
        MoreBytes::MayCome
    } else {
        MoreBytes::WillNotCome
    };
    let unasked = Unasked {
        read: Read {
            table: Table::Input,
            address: 0x1000,
            count: 2,
        },
        doubtful_units: vec![0],
    };
    let rules = vec![UnaskedRule {
        unit: None,
        unasked,
    }];
    let mut matcher = OverheardMatcher::new(
        vec![framing.clone()],
        rules,
        TrafficMonitor::new("bus", None),
    );
    let mut inbox = Vec::new();
    for chunk in pieces(&framing, input)
        .concat()
        .chunks(usize::from(choice >> 2) + 1)
    {
        inbox.extend(chunk);
        matcher.feed(&mut inbox, more_bytes, &mut |heard| {
            if let Heard::Data { read, data, .. } = heard {
                assert_eq!(data.len(), read.bytes());
            }
        });
        assert!(inbox.len() < 1024);
    }
}

/// The same as [`exchange`], for the kinds of frames that maps describe.
pub fn frames(input: &[u8]) {
    static PROTOCOLS: LazyLock<Vec<Protocol>> = LazyLock::new(|| {
        let by_length = Source::new("map", include_str!("../../tests/frames/ydt1363.toml"));
        let by_length = Map::compile(&by_length, &Options::default()).unwrap();
        let maps = builtin::compiled().map(|(_, map)| map).chain([by_length]);
        maps.map(|map| map.protocol)
            .filter(|protocol| protocol.objects().is_some())
            .collect()
    });
    let Some((&choice, input)) = input.split_first() else {
        return;
    };
    let protocol = &PROTOCOLS[usize::from(choice) % PROTOCOLS.len()];
    if protocol.can_be_polled() {
        exchange(ModbusFraming::Rtu, protocol.clone(), input);
    }
    overhear_frames(protocol, input);
}

/// Each piece follows a request, so that the listener has something to pair it with.
fn overhear_frames(protocol: &Protocol, input: &[u8]) {
    let framing = Framing::of(protocol, ModbusFraming::Rtu);
    let mut matcher = OverheardMatcher::new(
        vec![framing.clone()],
        Vec::new(),
        TrafficMonitor::new("bus", None),
    );
    let mut inbox = Vec::new();
    for (piece, turn) in pieces(&framing, input).into_iter().zip(0..=u8::MAX) {
        inbox.extend(framing.frame(0, 1, Message::Read(read_in(protocol, 0, 0, turn))));
        inbox.extend(piece);
        matcher.feed(&mut inbox, MoreBytes::MayCome, &mut drop);
    }
    matcher.feed(&mut inbox, MoreBytes::WillNotCome, &mut drop);
}
