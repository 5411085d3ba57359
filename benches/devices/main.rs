//! The benchmark's Modbus devices. They share no code with cellbus.
//!
//! The first line of output lists the ports. Each line of input then gets one line of JSON: `report` gives
//! the counts since the last one, and a number becomes the value of every device's first float.

mod fault;
mod pattern;
mod plant;
mod serial;
mod tcp;

use std::io;
use std::sync::Arc;
use std::time::Duration;

use clap::Parser;
use serde_json::json;

use plant::Plant;

#[derive(Parser)]
struct Args {
    /// Serve RTU on a pty at this rate, with 8N1 characters, instead of Modbus TCP
    #[arg(long)]
    baud: Option<u32>,
    #[arg(long, default_value_t = 0)]
    turnaround_us: u64,
    /// How many TCP ports to listen on
    #[arg(long, default_value_t = 1)]
    ports: usize,
    /// Each port has the units from 1 to this
    #[arg(long)]
    units: u8,
    /// A unit that never answers
    #[arg(long)]
    dead: Vec<u8>,
    /// The address of the first float; a read of it marks a poll
    #[arg(long)]
    first: u16,
    /// Spoil about one reply in this many
    #[arg(long)]
    fault_every: Option<u32>,
}

fn main() -> io::Result<()> {
    let args = Args::parse();
    let plant = Arc::new(Plant::new(
        args.ports,
        args.units,
        args.dead,
        args.first,
        args.fault_every,
    ));
    let ports = match args.baud {
        Some(baud) => vec![serial::start(
            plant.clone(),
            baud,
            Duration::from_micros(args.turnaround_us),
        )?],
        None => tcp::start(plant.clone(), args.ports)?,
    };
    println!("{}", json!(ports));
    for line in io::stdin().lines() {
        match line?.as_str() {
            "report" => println!("{}", json!(plant.take_report())),
            number => {
                plant.set_first(number.parse().map_err(io::Error::other)?);
                println!("null");
            }
        }
    }
    Ok(())
}

/// Runs `serve` on a thread of its own. Its failure ends the process, so the driver cannot miss it.
fn spawn(serve: impl FnOnce() -> io::Result<()> + Send + 'static) {
    std::thread::spawn(move || {
        if let Err(error) = serve() {
            eprintln!("error: {error}");
            std::process::exit(1);
        }
    });
}
