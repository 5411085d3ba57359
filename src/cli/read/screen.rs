//! Output that is shown again and again: redrawn in place on a terminal, and elsewhere added when it changes.

use std::io::{self, IsTerminal, Write};
use std::time::Duration;

use jiff::Timestamp;

use crate::cli::Failure;

pub const REDRAW_INTERVAL: Duration = Duration::from_millis(500);
const HOME: &str = "\x1b[H";
const CLEAR_LINE: &str = "\x1b[K";
const CLEAR_BELOW: &str = "\x1b[J";
const CLEAR_ALL: &str = "\x1b[2J";

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum OutputMode {
    InPlace,
    Dated,
    /// For a program: nothing but the text.
    Bare,
}

impl OutputMode {
    /// A trace would scroll the table away.
    pub fn for_tables(is_traced: bool) -> Self {
        let is_capable =
            io::stdout().is_terminal() && !std::env::var("TERM").is_ok_and(|term| term == "dumb");
        if is_capable && !(is_traced && io::stderr().is_terminal()) {
            Self::InPlace
        } else {
            Self::Dated
        }
    }
}

pub struct Screen {
    mode: OutputMode,
    shown: Option<String>,
}

impl Screen {
    pub fn new(mode: OutputMode) -> Self {
        Self { mode, shown: None }
    }

    /// False once nobody is reading.
    pub async fn show(&mut self, text: String) -> Result<bool, Failure> {
        let time = Timestamp::now();
        let output = match self.mode {
            OutputMode::InPlace => {
                let (rows, columns) = match rustix::termios::tcgetwinsize(io::stdout()) {
                    Ok(size) if size.ws_row > 0 => (size.ws_row.into(), size.ws_col.into()),
                    _ => (24, 80),
                };
                let start = if self.shown.is_none() { CLEAR_ALL } else { "" };
                start.to_owned()
                    + &redrawn(&format!("{time:.0}, Ctrl-C stops\n{text}"), rows, columns)
            }
            _ if self.shown.as_ref() == Some(&text) => return Ok(true),
            OutputMode::Dated => format!("{time:.3}\n{text}\n"),
            OutputMode::Bare => text.clone(),
        };
        self.shown = Some(text);
        // A reader that pauses must not stop the buses.
        let writing = tokio::task::spawn_blocking(move || {
            let mut out = io::stdout().lock();
            out.write_all(output.as_bytes()).and_then(|()| out.flush())
        });
        match writing.await.map_err(Failure::device)? {
            Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(false),
            Err(error) => Err(error.into()),
            Ok(()) => Ok(true),
        }
    }
}

/// Cut to the window, since a line that wraps or scrolls could not be drawn over.
fn redrawn(text: &str, rows: usize, columns: usize) -> String {
    let mut lines = text.lines().map(String::from).collect::<Vec<_>>();
    let room = rows.max(3) - 1;
    if lines.len() > room {
        let cut = lines.split_off(room - 1).len();
        lines.push(format!("({cut} more lines than the window holds)"));
    }
    // A number that is cut short must not pass for a smaller one.
    let fit = |line: &String| match line.char_indices().nth(columns.max(2) - 1) {
        Some((end, _)) => format!(
            "{}…",
            line[..end].rsplit_once(' ').map_or("", |(kept, _)| kept)
        ),
        None => line.clone(),
    };
    let body: String = lines
        .iter()
        .map(|line| format!("{}{CLEAR_LINE}\n", fit(line)))
        .collect();
    format!("{HOME}{body}{CLEAR_BELOW}")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_redraw_stays_inside_the_window_and_cuts_no_number() {
        let drawn = redrawn("a 1\nvoltage 1234567\nc\nd\ne\n", 4, 13).replace(CLEAR_LINE, "");
        assert_eq!(
            drawn,
            format!("{HOME}a 1\nvoltage…\n(3 more…\n{CLEAR_BELOW}")
        );
    }
}
