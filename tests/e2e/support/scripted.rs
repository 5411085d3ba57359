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

/// It answers each request on any of its first connections. `length_of` gives that of the request which
/// starts the bytes so far, once it is whole.
pub fn serving(
    length_of: fn(&[u8]) -> Option<usize>,
    mut answer: impl FnMut(&[u8]) -> Vec<u8> + Send + 'static,
) -> String {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let port = format!("rtu+tcp://{}", listener.local_addr().unwrap());
    std::thread::spawn(move || {
        for mut stream in listener.incoming().take(100).flatten() {
            stream.set_read_timeout(Some(DEADLINE)).unwrap();
            stream.set_nodelay(true).unwrap();
            let (mut inbox, mut chunk) = (Vec::new(), [0; 256]);
            while let Ok(count @ 1..) = stream.read(&mut chunk) {
                inbox.extend(&chunk[..count]);
                while let Some(length) = length_of(&inbox) {
                    let request: Vec<u8> = inbox.drain(..length).collect();
                    let _ = stream.write_all(&answer(&request));
                }
            }
        }
    });
    port
}

/// Another master's traffic: it sends these bytes once, and then stays quiet.
pub fn playing(traffic: Vec<u8>) -> String {
    device(move |mut stream| {
        stream.write_all(&traffic).unwrap();
        let _ = stream.read(&mut [0]);
    })
}
