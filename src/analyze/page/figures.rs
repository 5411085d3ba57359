//! The page's plots, each with its title and legend.

use super::axis::{TimeAxis, ValueAxis, WIDTH};
use super::buckets::{Bucket, Buckets, Range, Reading};
use super::plot::{Plot, frame};
use crate::analyze::Outcome;
use crate::diagnosis::Kind;

/// As many as the style sheet has colours for.
const MOST_HIGHLIGHTED: usize = 6;
/// With more cells, those without a finding are only a band, so the page's size does not grow with them.
const MOST_LINES: usize = 24;

struct Figures<'a> {
    outcome: &'a Outcome,
    time: TimeAxis<'a>,
    /// The cells with the gravest findings, and the rest.
    named: Vec<usize>,
    others: Vec<usize>,
}

pub fn figures(outcome: &Outcome, buckets: &Buckets) -> String {
    let mut named = Vec::new();
    for cell in outcome
        .findings
        .iter()
        .filter_map(|raised| raised.finding.cell)
    {
        if named.len() < MOST_HIGHLIGHTED && !named.contains(&cell) {
            named.push(cell);
        }
    }
    let cells = outcome.cell_numbers.len();
    let figures = Figures {
        outcome,
        time: TimeAxis {
            buckets: &buckets.list,
            calendar: outcome.summary.calendar,
        },
        others: (0..cells).filter(|cell| !named.contains(cell)).collect(),
        named,
    };
    let voltages = match cells {
        0 => vec![figures.single("Voltage", "V", Reading::Voltage, 0.1)],
        1 => vec![figures.single("Cell voltage", "V", Reading::Cell(0), 0.02)],
        _ => vec![
            figures.cells(
                "Distance from the median cell",
                ("mV", 1e3),
                Reading::Offset,
            ),
            figures.cells("Cell voltages", ("V", 1.0), Reading::Cell),
        ],
    };
    let rest = [
        figures.single("Current", "A, positive is charging", Reading::Current, 1.0),
        figures.single(
            "Temperature",
            "°C, the hottest probe",
            Reading::Temperature,
            5.0,
        ),
        figures.bars(),
    ];
    voltages.into_iter().chain(rest).flatten().collect()
}

impl Figures<'_> {
    /// Over the whole log, if it has any such reading.
    fn whole(&self, range: impl Fn(&Bucket) -> Range) -> Option<Range> {
        let whole = self
            .time
            .buckets
            .iter()
            .map(range)
            .fold(Range::EMPTY, Range::merged);
        whole.mean().map(|_| whole)
    }

    fn name(&self, cell: usize) -> String {
        format!("Cell {}", self.outcome.cell_numbers[cell])
    }

    fn single(&self, title: &str, unit: &str, reading: Reading, least_span: f64) -> Option<String> {
        let range = |bucket: &Bucket| bucket.range(reading);
        let mut plot = Plot::new(
            &self.time,
            ValueAxis::new(self.whole(range)?, least_span, 1.0),
        );
        plot.band("only", range);
        plot.line("only", title, range);
        let is_temperature = matches!(reading, Reading::Temperature);
        let events = self
            .outcome
            .findings
            .iter()
            .filter(|raised| raised.finding.kind == Kind::ThermalEvent);
        let mut legend = String::new();
        for raised in events.filter(|_| is_temperature) {
            plot.mark("named-0", &self.outcome.title(raised), raised.first);
            legend = key("dashed named-0", "Finding raised");
        }
        Some(figure("low", title, unit, &legend, &plot.html(title)))
    }

    fn cells(
        &self,
        title: &str,
        (unit, scale): (&str, f64),
        reading: fn(usize) -> Reading,
    ) -> Option<String> {
        let others = |bucket: &Bucket| {
            self.others
                .iter()
                .map(|&cell| bucket.range(reading(cell)))
                .fold(Range::EMPTY, Range::merged)
        };
        let their_means = |bucket: &Bucket| {
            let means = self
                .others
                .iter()
                .filter_map(|&cell| bucket.range(reading(cell)).mean());
            means.map(Range::of).fold(Range::EMPTY, Range::merged)
        };
        let mut plot = Plot::new(
            &self.time,
            ValueAxis::new(self.shown_range(reading)?, 0.02, scale),
        );
        plot.band("other", others);
        if self.others.len() > MOST_LINES {
            plot.band("other means", their_means);
        } else {
            for &cell in &self.others {
                plot.line("other", &self.name(cell), |bucket| {
                    bucket.range(reading(cell))
                });
            }
        }
        for (rank, &cell) in self.named.iter().enumerate().rev() {
            self.highlight(&mut plot, &format!("named-{rank}"), cell, reading(cell));
        }
        let marks = if self.named.is_empty() {
            String::new()
        } else {
            key("dashed", "Finding raised")
        };
        Some(figure(
            "",
            title,
            unit,
            &(self.legend() + &marks),
            &plot.html(title),
        ))
    }

    /// All readings, but for those of a sensor that is disconnected, which would flatten the rest.
    fn shown_range(&self, reading: fn(usize) -> Reading) -> Option<Range> {
        let mut cells: Vec<usize> = (0..self.outcome.cell_numbers.len()).collect();
        let findings = self.outcome.findings.iter().map(|raised| raised.finding);
        for broken in findings.filter(|finding| finding.kind == Kind::SensorDisconnected) {
            cells.retain(|&cell| Some(cell) != broken.cell);
        }
        self.whole(|bucket| {
            cells
                .iter()
                .map(|&cell| bucket.range(reading(cell)))
                .fold(Range::EMPTY, Range::merged)
        })
    }

    fn highlight(&self, plot: &mut Plot, class: &str, cell: usize, reading: Reading) {
        plot.band(class, |bucket| bucket.range(reading));
        plot.line(class, &self.name(cell), |bucket| bucket.range(reading));
        for raised in self
            .outcome
            .findings
            .iter()
            .filter(|raised| raised.finding.cell == Some(cell))
        {
            plot.mark(class, &self.outcome.title(raised), raised.first);
        }
    }

    fn legend(&self) -> String {
        let named = (self.named.iter().enumerate())
            .map(|(rank, &cell)| key(&format!("named-{rank}"), &self.name(cell)));
        let rest = if self.named.is_empty() {
            "All cells"
        } else {
            "The other cells"
        };
        named.chain([key("other", rest)]).collect()
    }

    /// A bar for each cell: its mean distance from the median.
    fn bars(&self) -> Option<String> {
        let cells = self.outcome.cell_numbers.len();
        let means: Vec<(usize, f64)> = (0..cells)
            .filter_map(|cell| {
                Some((
                    cell,
                    self.whole(|bucket| bucket.range(Reading::Offset(cell)))?
                        .mean()?,
                ))
            })
            .collect();
        let range = means.iter().fold(Range::of(0.0), |range, &(_, mean)| {
            range.merged(Range::of(mean))
        });
        let axis = ValueAxis::new(range, 0.02, 1e3);
        let pitch = WIDTH / cells as f64;
        let bar = |&(cell, mean): &(usize, f64)| {
            let rank = self.named.iter().position(|&named| named == cell);
            let class = rank.map_or("other".into(), |rank| format!("named-{rank}"));
            let (left, width) = ((cell as f64 + 0.15) * pitch, pitch * 0.7);
            let (zero, end) = (axis.y(0.0), axis.y(mean));
            let title = format!("{}: {:+.1} mV", self.name(cell), mean * 1e3);
            format!(
                r#"<path class="bar {class}" d="M{left:.1} {zero:.0}V{end:.0}h{width:.1}V{zero:.0}z"><title>{title}</title></path>"#
            )
        };
        let ticks: Vec<_> = (0..cells)
            .step_by(cells.div_ceil(16).max(1))
            .map(|cell| {
                (
                    (cell as f64 + 0.5) * pitch,
                    self.outcome.cell_numbers[cell].to_string(),
                )
            })
            .collect();
        let title = "Each cell's mean distance from the median";
        let plot = frame(
            title,
            &means.iter().map(bar).collect::<String>(),
            &ticks,
            &axis.ticks(),
        );
        (means.len() > 1).then(|| figure("low", title, "mV", &self.legend(), &plot))
    }
}

fn key(class: &str, name: &str) -> String {
    format!(r#"<span class="key"><i class="{class}"></i>{name}</span>"#)
}

fn figure(class: &str, title: &str, unit: &str, legend: &str, plot: &str) -> String {
    format!(
        "<figure class=\"card {class}\"><figcaption><h3>{title} <small>{unit}</small></h3>{legend}</figcaption>{plot}</figure>\n"
    )
}
