//! The line settings to try, likeliest first, and whom to ask for at each. No I/O.

use std::cmp::Reverse;
use std::time::Duration;

use super::{Make, Wishes};
use crate::config::{Line, Port};

/// Longer than a bank's master waits for a missing pack.
pub const SHORTEST_LISTEN: Duration = Duration::from_millis(500);

pub struct Stage<'a> {
    /// `None` on a socket.
    pub line: Option<Line>,
    /// The makes that can talk so, those whose maps name this rate first.
    pub makes: Vec<&'a Make>,
}

fn line_of(make: &Make, baud: u32, wishes: &Wishes) -> Line {
    let hints = &make.map.line;
    let parity = wishes.parity.or(hints.parity).unwrap_or_default();
    Line {
        baud,
        parity,
        stop_bits: hints.stop_bits.unwrap_or(1),
        ..Line::DEFAULT
    }
}

/// How the make leaves the factory, as far as the user has not said otherwise.
pub fn usual_line(make: &Make, wishes: &Wishes) -> Option<Line> {
    let baud = wishes
        .baud
        .or(make.map.line.baud)
        .filter(|_| wishes.port.is_serial())?;
    Some(line_of(make, baud, wishes))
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

pub fn stages<'a>(makes: &'a [Make], wishes: &Wishes) -> Vec<Stage<'a>> {
    if !wishes.port.is_serial() {
        let carries_any_bytes = matches!(wishes.port, Port::RawTcp(_));
        let (others, modbus): (Vec<_>, _) = makes
            .iter()
            .partition(|make| make.map.protocol.needs_plain_bytes());
        let stages = [Some(modbus), carries_any_bytes.then_some(others)]
            .into_iter()
            .flatten();
        return stages.map(|makes| Stage { line: None, makes }).collect();
    }
    let rates: Vec<_> = wishes
        .baud
        .map_or_else(|| makes.iter().flat_map(bauds).collect(), |baud| vec![baud]);
    let mut stages: Vec<Stage> = Vec::new();
    for (baud, make) in rates
        .iter()
        .flat_map(|&baud| makes.iter().map(move |make| (baud, make)))
    {
        let line = Some(line_of(make, baud, wishes));
        if stages.iter().all(|stage| stage.line != line) {
            let mut makes: Vec<_> = makes
                .iter()
                .filter(|make| Some(line_of(make, baud, wishes)) == line)
                .collect();
            makes.sort_by_key(|make| (usual_line(make, wishes) != line, !is_known_at(make, line)));
            stages.push(Stage { line, makes });
        }
    }
    let rank = |stage: &Stage| {
        let is_usual = stage
            .makes
            .iter()
            .any(|make| usual_line(make, wishes) == stage.line);
        let known = stage
            .makes
            .iter()
            .filter(|make| is_known_at(make, stage.line))
            .count();
        (
            !is_usual,
            Reverse(known),
            stage.line.map(|line| line.baud).filter(|_| is_usual),
        )
    };
    stages.sort_by_key(rank);
    stages
}

/// Where another master could be talking, and how long it could be quiet there. Those of chained banks
/// come first, and have more than the shortest time at their usual line.
pub fn listening_posts(makes: &[Make], wishes: &Wishes) -> Vec<(Option<Line>, Duration, bool)> {
    let post = |stage: &Stage| {
        let banks = || stage.makes.iter().filter(|make| make.map.cycle.is_some());
        let at_home = banks().filter(|make| usual_line(make, wishes) == stage.line);
        let half_cycle = at_home
            .filter_map(|make| make.map.cycle)
            .max()
            .map(|cycle| cycle / 2);
        let time = half_cycle.map_or(SHORTEST_LISTEN, |time| time.max(wishes.listen));
        (
            stage.line,
            time,
            half_cycle.is_some() || banks().any(|make| is_known_at(make, stage.line)),
        )
    };
    let stages = stages(makes, wishes);
    let modbus = stages.iter().filter(|stage| {
        stage
            .makes
            .iter()
            .any(|make| make.map.protocol.can_be_overheard())
    });
    let mut posts: Vec<_> = modbus.map(post).collect();
    posts.sort_by_key(|&(.., has_banks)| !has_banks);
    posts
}

#[cfg(test)]
mod tests {
    use super::*;

    fn lines(port: Port, baud: Option<u32>) -> Vec<String> {
        let wishes = Wishes {
            port,
            units: vec![1],
            baud,
            parity: None,
            timeout: None,
            listen: Duration::ZERO,
        };
        let describe =
            |stage: &Stage| format!("{}{}", stage.makes[0].name, super::super::at(stage.line));
        stages(&Make::built_in(), &wishes)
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
                "seplos-v3 at 19200 8N1",
                "jk-bms at 115200 8N1",
                "ea-bci-800r at 57600 8O1",
                "jk-bms at 9600 8N1"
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
