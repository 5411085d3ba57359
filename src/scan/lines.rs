//! The line settings to try, likeliest first, and whom to ask for at each. No I/O.

use std::cmp::Reverse;
use std::time::Duration;

use super::{Make, Options};
use crate::config::{Line, Port};

/// Longer than a bank's master waits for a missing pack.
pub const SHORTEST_LISTEN: Duration = Duration::from_millis(500);

pub struct CandidateLine<'a> {
    /// `None` on a socket.
    pub line: Option<Line>,
    /// The makes that can talk so, those whose maps name this rate first.
    pub makes: Vec<&'a Make>,
}

/// A line setting at which another master could be talking.
pub struct ListeningLine {
    pub line: Option<Line>,
    /// How long that master could be quiet.
    pub time: Duration,
    /// Chained banks are known to talk so.
    pub has_banks: bool,
}

fn line_of(make: &Make, baud: u32, options: &Options) -> Line {
    let hints = &make.map.line;
    let parity = options.parity.or(hints.parity).unwrap_or_default();
    Line {
        baud,
        parity,
        stop_bits: hints.stop_bits.unwrap_or(1),
        ..Line::DEFAULT
    }
}

/// How the make leaves the factory, as far as the user has not said otherwise.
pub fn usual_line(make: &Make, options: &Options) -> Option<Line> {
    let baud = options
        .baud
        .or(make.map.line.baud)
        .filter(|_| options.port.is_serial())?;
    Some(line_of(make, baud, options))
}

fn bauds(make: &Make) -> impl Iterator<Item = u32> {
    make.map
        .line
        .baud
        .iter()
        .chain(&make.map.line.other_bauds)
        .copied()
}

pub fn is_known_at(make: &Make, line: Option<Line>) -> bool {
    line.is_none_or(|line| bauds(make).any(|baud| baud == line.baud))
}

pub fn candidates<'a>(makes: &[&'a Make], options: &Options) -> Vec<CandidateLine<'a>> {
    if options.port.is_serial() {
        on_serial_port(makes, options)
    } else {
        on_socket(makes, &options.port)
    }
}

fn on_socket<'a>(makes: &[&'a Make], port: &Port) -> Vec<CandidateLine<'a>> {
    let (others, modbus) = makes
        .iter()
        .partition::<Vec<&Make>, _>(|make| make.map.protocol.needs_plain_bytes());
    let mut candidates = vec![CandidateLine {
        line: None,
        makes: modbus,
    }];
    if matches!(port, Port::RawTcp(_)) {
        candidates.push(CandidateLine {
            line: None,
            makes: others,
        });
    }
    candidates
}

fn on_serial_port<'a>(makes: &[&'a Make], options: &Options) -> Vec<CandidateLine<'a>> {
    let rates = match options.baud {
        Some(baud) => vec![baud],
        None => makes.iter().copied().flat_map(bauds).collect(),
    };
    let mut candidates: Vec<CandidateLine> = Vec::new();
    for baud in rates {
        for make in makes {
            let line = Some(line_of(make, baud, options));
            if candidates.iter().any(|candidate| candidate.line == line) {
                continue;
            }
            let mut makes: Vec<_> = makes
                .iter()
                .copied()
                .filter(|make| Some(line_of(make, baud, options)) == line)
                .collect();
            makes.sort_by_key(|make| (usual_line(make, options) != line, !is_known_at(make, line)));
            candidates.push(CandidateLine { line, makes });
        }
    }
    candidates.sort_by_key(|candidate| candidate.rank(options));
    candidates
}

impl CandidateLine<'_> {
    /// Whether one of its makes leaves the factory so.
    pub fn is_usual(&self, options: &Options) -> bool {
        self.makes
            .iter()
            .any(|make| usual_line(make, options) == self.line)
    }

    /// Lower is likelier.
    fn rank(&self, options: &Options) -> impl Ord + use<> {
        let is_usual = self.is_usual(options);
        let known = self
            .makes
            .iter()
            .filter(|make| is_known_at(make, self.line));
        let usual_baud = self.line.map(|line| line.baud).filter(|_| is_usual);
        (!is_usual, Reverse(known.count()), usual_baud)
    }

    fn for_listening(&self, options: &Options) -> ListeningLine {
        let banks = || self.makes.iter().filter(|make| make.map.cycle.is_some());
        let at_usual_line = banks().filter(|make| usual_line(make, options) == self.line);
        let cycle = at_usual_line.filter_map(|make| make.map.cycle).max();
        ListeningLine {
            line: self.line,
            time: cycle.map_or(SHORTEST_LISTEN, |cycle| options.listen.max(cycle / 2)),
            has_banks: cycle.is_some() || banks().any(|make| is_known_at(make, self.line)),
        }
    }
}

/// Those of chained banks come first, and have more than the shortest time at their usual line.
pub fn to_listen_on(makes: &[Make], options: &Options) -> Vec<ListeningLine> {
    let can_be_overheard = |make: &&Make| make.map.protocol.can_be_overheard();
    let mut lines = Vec::new();
    for candidate in candidates(&Vec::from_iter(makes), options) {
        let is_new = lines
            .iter()
            .all(|known: &ListeningLine| known.line != candidate.line);
        if is_new && candidate.makes.iter().any(can_be_overheard) {
            lines.push(candidate.for_listening(options));
        }
    }
    lines.sort_by_key(|line| !line.has_banks);
    lines
}

#[cfg(test)]
mod tests {
    use super::*;

    fn lines(port: Port, baud: Option<u32>) -> Vec<String> {
        let options = Options {
            port,
            units: vec![1],
            names_units: false,
            baud,
            parity: None,
            timeout: None,
            listen: Duration::ZERO,
        };
        let describe = |candidate: &CandidateLine| {
            format!(
                "{}{}",
                candidate.makes[0].name,
                super::super::at(candidate.line)
            )
        };
        let makes = Make::built_in();
        candidates(
            &Vec::from_iter(makes.iter().filter(|make| make.is_swept())),
            &options,
        )
        .iter()
        .map(describe)
        .collect()
    }

    #[test]
    fn factory_settings_come_first_and_each_line_once() {
        let mut all = lines(Port::Serial("tty".into()), None);
        assert_eq!(
            all[..4],
            [
                "daly-modbus-81 at 9600 8N1",
                "seplos-v3 at 19200 8N1",
                "jk-bms at 115200 8N1",
                "ea-bci-800r at 57600 8O1"
            ]
        );
        all.sort();
        assert!(all.is_sorted_by(|a, b| a != b));
        assert_eq!(lines(Port::Serial("tty".into()), Some(4800)).len(), 2);
    }

    #[test]
    fn telegrams_are_kept_off_modbus_tcp() {
        let has_ea = |port| lines(port, None).contains(&"ea-bci-800r".into());
        assert!(has_ea(Port::RawTcp("host:1".into())) && !has_ea(Port::Tcp("host:1".into())));
    }
}
