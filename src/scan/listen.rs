//! The part of a scan that only listens. It holds a `Receiver`, so it cannot transmit.

use std::time::{Duration, Instant};

use super::findings::{Findings, Found, OtherTraffic};
use super::heard_units::HeardUnits;
use super::lines::{self, usual_line};
use super::overhearing::OwnFrames;
use super::{Make, Scan, at};
use crate::config::{BusSettings, Line, Mode};
use crate::link::{LinkError, Receiver, now};
use crate::protocol::framing::Framing;
use crate::protocol::{Heard, Listener, OverheardMatcher};

const STALE: Duration = Duration::from_millis(10);
const TICK: Duration = Duration::from_millis(100);
/// Once something has been heard, each line setting gets at least this long to make sense of it.
const CLOSER_LISTEN: Duration = Duration::from_millis(1200);
/// This much with no frame in it is another baud rate.
const WRONG_RATE_BYTES: u64 = 1000;
const LONGEST_LISTEN: Duration = Duration::from_secs(25);
/// A master that pauses can be missed at its own rate in one round.
const ROUNDS: usize = 2;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Traffic {
    None,
    Garbage,
    Frames,
}

/// Whether something else is talking. If it is, `findings` holds what it showed.
pub async fn has_master(scan: &Scan<'_>, findings: &mut Findings) -> Result<bool, LinkError> {
    for setting in lines::to_listen_on(scan.makes, scan.options) {
        if !setting.has_banks {
            continue;
        }
        match listen(scan, setting.line, setting.time, Some(findings)).await? {
            Traffic::None => {}
            Traffic::Garbage => return follow_master(scan, findings).await,
            Traffic::Frames => {
                prefer_usual_line(scan, findings).await?;
                return Ok(true);
            }
        }
    }
    Ok(false)
}

/// Looks for the line setting of what was heard, and names its units. False if the line stays silent.
pub async fn follow_master(scan: &Scan<'_>, findings: &mut Findings) -> Result<bool, LinkError> {
    let settings = lines::to_listen_on(scan.makes, scan.options);
    for _ in 0..ROUNDS {
        let mut has_garbage = false;
        for setting in &settings {
            let time = (setting.time * 2).max(CLOSER_LISTEN);
            match listen(scan, setting.line, time, Some(findings)).await? {
                Traffic::None => {}
                Traffic::Garbage => has_garbage = true,
                Traffic::Frames => {
                    prefer_usual_line(scan, findings).await?;
                    return Ok(true);
                }
            }
        }
        if !has_garbage && findings.other_traffic != OtherTraffic::Garbage {
            return Ok(false);
        }
        findings.other_traffic = OtherTraffic::Garbage;
    }
    Ok(true)
}

/// A virtual port carries bytes at any rate; the config should then state the packs' own.
async fn prefer_usual_line(scan: &Scan<'_>, findings: &mut Findings) -> Result<(), LinkError> {
    let Some(first) = findings.devices.iter().find(|found| found.make.is_some()) else {
        return Ok(());
    };
    let make = Make::named(scan.makes, first.make);
    let usual = make.and_then(|make| usual_line(make, scan.options));
    if usual.is_some() && usual != first.line {
        let time = make
            .and_then(|make| make.map.cycle)
            .unwrap_or(CLOSER_LISTEN);
        findings.ignores_line = listen(scan, usual, time, None).await? == Traffic::Frames;
    }
    Ok(())
}

/// Listens for `time`. If frames come and there are `findings` to fill, it stays until it has heard all units.
async fn listen(
    scan: &Scan<'_>,
    line: Option<Line>,
    time: Duration,
    mut findings: Option<&mut Findings>,
) -> Result<Traffic, LinkError> {
    let (mut receiver, monitor) = scan.connect(BusSettings {
        mode: Mode::Listen,
        ..scan.settings(line)
    });
    receiver.open().await?;
    if line.is_some() {
        discard_stale(&mut receiver).await?;
    }
    let start = now();
    let step = format!("listening{}", at(line));
    let mut heard_units = HeardUnits::new(scan.makes, start);
    let matcher = OverheardMatcher::new(vec![Framing::RTU], heard_units.rules(), monitor);
    let mut listener = Listener { receiver, matcher };
    let mut own_frames = OwnFrames::new(scan.makes);
    let mut end = start + time;
    let mut traffic = Traffic::None;
    while now() < end {
        scan.progress
            .working(&step, (now() - start).div_duration_f64(end - start));
        let mut news = Vec::new();
        let mut hear = |heard| news.extend(heard_units.hear(&heard, now()));
        if receive(
            &mut listener,
            &mut own_frames,
            end.min(now() + TICK),
            &mut hear,
        )
        .await?
        {
            traffic = traffic.max(Traffic::Garbage);
        }
        listener.matcher.forms = heard_units.reply_forms();
        let counts = listener.matcher.monitor.traffic;
        if !news.is_empty() || counts.other_requests.max(own_frames.requests()) >= 2 {
            traffic = Traffic::Frames;
        }
        match (traffic, findings.as_deref_mut()) {
            (Traffic::Frames, Some(findings)) => report(scan, line, &news, &heard_units, findings),
            (Traffic::Frames, None) => break,
            _ if counts.junk_bytes >= WRONG_RATE_BYTES => break,
            _ => continue,
        }
        end = heard_units
            .complete_at()
            .min(start + LONGEST_LISTEN.max(scan.options.listen));
    }
    Ok(traffic)
}

/// Waits for bytes, and reads them as Modbus and as each make's own frames. Says whether any came.
async fn receive(
    listener: &mut Listener,
    own_frames: &mut OwnFrames,
    deadline: Instant,
    hear: &mut dyn FnMut(Heard),
) -> Result<bool, LinkError> {
    let unread = listener.receiver.inbox.len();
    let has_received = listener.receiver.receive(deadline, false).await?;
    let new = listener.receiver.inbox.get(unread..).unwrap_or_default();
    own_frames.feed(new, listener.more_bytes(now()), hear);
    listener.feed(now(), hear);
    Ok(has_received)
}

/// What a serial driver already holds was received at some other setting.
async fn discard_stale(receiver: &mut Receiver) -> Result<(), LinkError> {
    let until = now() + STALE;
    while now() < until && receiver.receive(until, false).await? {
        receiver.inbox.clear();
    }
    Ok(())
}

/// Another master is talking, and `news` are the units that have just been heard or named.
fn report(
    scan: &Scan,
    line: Option<Line>,
    news: &[(u8, Option<&Make>)],
    heard_units: &HeardUnits,
    findings: &mut Findings,
) {
    if findings.other_traffic != OtherTraffic::Master {
        let sends_by_itself = |(_, make): &(u8, Option<&Make>)| {
            make.is_some_and(|make| !make.map.protocol.can_be_polled())
        };
        let who = if news.iter().any(sends_by_itself) {
            "a device"
        } else {
            "another master"
        };
        scan.progress
            .found(&format!("{who} is talking{}: only listening", at(line)));
        findings.other_traffic = OtherTraffic::Master;
        findings.devices.clear();
    }
    for &(unit, make) in news {
        let found = Found {
            reply: heard_units.reply_form(unit),
            ..Found::new(unit, make, line)
        };
        scan.progress.found(&found.to_string());
        findings.devices.retain(|known| known.unit != unit);
        findings.devices.push(found);
    }
}
