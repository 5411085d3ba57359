//! The scrape's peer: series held in the prometheus crate's `GaugeVec`, as most Rust exporters hold them.

#[path = "../devices/pattern.rs"]
mod pattern;

use std::error::Error;
use std::io::{BufRead, BufReader, Write};
use std::net::{Ipv4Addr, TcpListener};

use clap::Parser;
use prometheus::{Encoder, GaugeVec, Opts, Registry, TextEncoder};

#[derive(Parser)]
struct Args {
    #[arg(long)]
    port: u16,
    #[arg(long)]
    devices: usize,
    #[arg(long)]
    cells: u16,
    /// Their floats follow each other from address 0
    metrics: Vec<String>,
}

fn main() -> Result<(), Box<dyn Error>> {
    let args = Args::parse();
    let registry = Registry::new();
    for (family, metric) in (0..).zip(&args.metrics) {
        let gauges = GaugeVec::new(Opts::new(metric, "A reading."), &["device", "site", "cell"])?;
        for device in 0..args.devices {
            for cell in 0..args.cells {
                // By way of its text, so that it prints with as few digits as cellbus gives it.
                let value = pattern::value(device, (family * args.cells + cell) * 2)
                    .to_string()
                    .parse()?;
                gauges
                    .with_label_values(&[
                        &format!("pack{device}"),
                        "north",
                        &(cell + 1).to_string(),
                    ])
                    .set(value);
            }
        }
        registry.register(Box::new(gauges))?;
    }
    for stream in TcpListener::bind((Ipv4Addr::LOCALHOST, args.port))?.incoming() {
        let mut stream = stream?;
        BufReader::new(&stream)
            .lines()
            .map_while(Result::ok)
            .find(String::is_empty);
        let mut response = b"HTTP/1.0 200 OK\r\n\r\n".to_vec();
        TextEncoder::new().encode(&registry.gather(), &mut response)?;
        stream.write_all(&response)?;
    }
    Ok(())
}
