//! One plot: an SVG that stretches to the page's width, with its labels in HTML so that they do not.

use super::axis::{HEIGHT, Tick, TimeAxis, ValueAxis, WIDTH};
use super::buckets::{Bucket, Range};
use super::escape;
use crate::analyze::words::duration;

/// More gaps would cut the lines to dots, so they are then only marked below them.
const FEW_GAPS: usize = 30;

pub struct Plot<'a> {
    time: &'a TimeAxis<'a>,
    values: ValueAxis,
    has_few_gaps: bool,
    shapes: String,
}

/// A point across, and the lower and upper values there.
type Slice = (f64, f64, f64);

impl<'a> Plot<'a> {
    pub fn new(time: &'a TimeAxis, values: ValueAxis) -> Self {
        Self {
            time,
            values,
            has_few_gaps: time
                .buckets
                .iter()
                .filter(|bucket| bucket.gap > 0.0)
                .count()
                <= FEW_GAPS,
            shapes: String::new(),
        }
    }

    /// From the least to the most in each bucket.
    pub fn band(&mut self, class: &str, range: impl Fn(&Bucket) -> Range) {
        let runs = self.runs(|bucket| {
            let range = range(bucket);
            range
                .mean()
                .map(|_| (range.least.into(), range.most.into()))
        });
        let outline = |run: &Vec<Slice>| {
            let upper = run.iter().map(|&(x, _, most)| (x, most));
            let lower = run.iter().rev().map(|&(x, least, _)| (x, least));
            self.path(upper.chain(lower)) + "z"
        };
        let path: String = runs.iter().map(outline).collect();
        self.shapes += &format!(r#"<path class="band {class}" d="{path}"/>"#);
    }

    /// Through the mean of each bucket.
    pub fn line(&mut self, class: &str, name: &str, range: impl Fn(&Bucket) -> Range) {
        let runs = self.runs(|bucket| range(bucket).mean().map(|mean| (mean, mean)));
        let path: String = runs
            .iter()
            .map(|run| self.path(run.iter().map(|&(x, mean, _)| (x, mean))))
            .collect();
        self.shapes +=
            &format!(r#"<path class="line {class}" d="{path}"><title>{name}</title></path>"#);
    }

    /// An upright line at a time.
    pub fn mark(&mut self, class: &str, name: &str, time: f64) {
        self.shapes += &upright(&format!("mark {class}"), self.time.x(time), 0.0, name);
    }

    /// The stretches that no gap and no missing reading breaks.
    fn runs(&self, values: impl Fn(&Bucket) -> Option<(f64, f64)>) -> Vec<Vec<Slice>> {
        let mut runs = Vec::new();
        let mut run = Vec::new();
        for bucket in self.time.buckets {
            let slice = values(bucket).map(|(least, most)| (self.time.middle(bucket), least, most));
            if slice.is_none() || (bucket.gap > 0.0 && self.has_few_gaps) {
                runs.push(std::mem::take(&mut run));
            }
            run.extend(slice);
        }
        runs.push(run);
        runs.retain(|run| !run.is_empty());
        runs
    }

    /// In whole steps from point to point, which is the shortest to write. One point alone is a dot.
    fn path(&self, points: impl Iterator<Item = (f64, f64)>) -> String {
        let mut path = String::new();
        let mut before = None;
        for (x, value) in points {
            let (x, y) = (x.round() as i32, self.values.y(value).round() as i32);
            path += &match before.replace((x, y)) {
                None => format!("M{x} {y}l0 0"),
                Some((from_x, from_y)) => format!(" {} {}", x - from_x, y - from_y),
            };
        }
        path.replace(" -", "-")
    }

    pub fn html(self, title: &str) -> String {
        let top = if self.has_few_gaps {
            0.0
        } else {
            HEIGHT * 0.96
        };
        let gaps: String = (self.time.buckets.iter().filter(|bucket| bucket.gap > 0.0))
            .map(|bucket| {
                upright(
                    "gap",
                    self.time.start(bucket),
                    top,
                    &format!("A gap of {}", duration(bucket.gap)),
                )
            })
            .collect();
        frame(
            title,
            &(gaps + &self.shapes),
            &self.time.ticks(),
            &self.values.ticks(),
        )
    }
}

fn upright(class: &str, x: f64, top: f64, name: &str) -> String {
    format!(
        r#"<path class="{class}" d="M{x:.0} {top}V{HEIGHT}"><title>{}</title></path>"#,
        escape(name)
    )
}

/// Shapes with a grid under them and labels around them.
pub fn frame(title: &str, shapes: &str, across: &[Tick], up: &[Tick]) -> String {
    let grid: String = up
        .iter()
        .map(|(y, _)| format!("M0 {y:.0}H{WIDTH}"))
        .collect();
    let labels = |ticks: &[Tick], side: &str, length: f64| -> String {
        let label = |(at, text): &Tick| {
            format!(
                r#"<span style="{side}:{:.1}%">{text}</span>"#,
                at / length * 100.0
            )
        };
        ticks.iter().map(label).collect()
    };
    format!(
        r#"<div class="plot"><div class="up">{}</div><svg viewBox="0 0 {WIDTH} {HEIGHT}" preserveAspectRatio="none" role="img" aria-label="{title}"><path class="grid" d="{grid}"/>{shapes}</svg><div class="across">{}</div></div>"#,
        labels(up, "top", HEIGHT),
        labels(across, "left", WIDTH),
    )
}
