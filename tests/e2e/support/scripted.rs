//! Devices that send given bytes.

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};

use super::DEADLINE;

/// A device on `rtu+tcp://` that gives `talk` the first connection, and so shares no code with cellbus.
pub fn device(talk: impl FnOnce(TcpStream) + Send + 'static) -> String {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let port = format!("rtu+tcp://{}", listener.local_addr().unwrap());
    std::thread::spawn(move || {
        let (stream, _) = listener.accept().unwrap();
        stream.set_read_timeout(Some(DEADLINE)).unwrap();
        talk(stream);
    });
    port
}

/// It answers these requests, which have one length, and ignores others.
pub fn answering(exchanges: Vec<(Vec<u8>, Vec<u8>)>) -> String {
    device(move |mut stream| {
        let mut request = vec![0; exchanges[0].0.len()];
        while stream.read_exact(&mut request).is_ok() {
            if let Some((_, reply)) = exchanges.iter().find(|(known, _)| *known == request) {
                let _ = stream.write_all(reply);
            }
        }
    })
}
