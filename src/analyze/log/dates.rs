//! The days of a log, whose order of day and month may come out only as it goes on.

use jiff::Timestamp;

use super::options::DateOrder;
use super::stamp::{DAY, midnight};

/// An order that the dates so far allow, and the start of the latest day in it.
#[derive(Debug, Clone, Copy)]
struct Candidate {
    order: DateOrder,
    first: f64,
    latest: f64,
}

/// Within one day, every order gives the same times from the first row. So the choice can wait for the second day.
pub struct Dates {
    candidates: Vec<Candidate>,
    first_text: String,
    latest_text: String,
    /// The order that was chosen because it makes the second day follow the first.
    inferred: Option<DateOrder>,
}

impl Dates {
    /// `texts` are the dates of the first rows.
    pub fn new(texts: &[&str], stated: Option<DateOrder>) -> Option<Self> {
        let first_text = *texts.first()?;
        let orders = match stated {
            Some(order) => vec![order],
            // Nobody puts the month first between dots.
            None if first_text.contains('.') => vec![DateOrder::DayFirst],
            None => vec![
                DateOrder::DayFirst,
                DateOrder::MonthFirst,
                DateOrder::YearFirst,
            ],
        };
        let readable = |order| {
            texts
                .iter()
                .filter(|text| midnight(text, order).is_some())
                .count()
        };
        let most = orders.iter().map(|&order| readable(order)).max()?;
        let candidates: Vec<_> = (orders.into_iter().filter(|&order| readable(order) == most))
            .filter_map(|order| {
                let first = midnight(first_text, order)?;
                Some(Candidate {
                    order,
                    first,
                    latest: first,
                })
            })
            .collect();
        (!candidates.is_empty()).then(|| Self {
            candidates,
            first_text: first_text.into(),
            latest_text: first_text.into(),
            inferred: None,
        })
    }

    /// Seconds from the start of the first day to the start of this one; `None` if it is no date.
    pub fn since_first(&mut self, text: &str) -> Result<Option<f64>, String> {
        if text != self.latest_text && !self.turn_to(text)? {
            return Ok(None);
        }
        Ok(self.candidates.first().map(|day| day.latest - day.first))
    }

    fn turn_to(&mut self, text: &str) -> Result<bool, String> {
        let mut steps: Vec<(Candidate, f64)> = (self.candidates.iter())
            .filter_map(|day| {
                let latest = midnight(text, day.order)?;
                Some((Candidate { latest, ..*day }, latest - day.latest))
            })
            .collect();
        let Some(&(_, first_step)) = steps.first() else {
            return Ok(false);
        };
        if steps.iter().any(|&(_, step)| step != first_step) {
            let orders: Vec<_> = steps.iter().map(|(day, _)| day.order).collect();
            steps.retain(|&(_, step)| step == DAY);
            let Some((day, _)) = steps.first() else {
                return Err(format!(
                    "in `{}` and `{text}`, the day cannot be told from the month; {}",
                    self.latest_text,
                    flags(&orders)
                ));
            };
            self.inferred = Some(day.order);
        }
        self.candidates = steps.into_iter().map(|(day, _)| day).collect();
        self.latest_text = text.into();
        Ok(true)
    }

    /// The start of the first day in seconds from 1970, unless it is in doubt.
    pub fn first_day(&self) -> Option<f64> {
        let first = self.candidates.first()?.first;
        self.candidates
            .iter()
            .all(|day| day.first == first)
            .then_some(first)
    }

    pub fn note(&self) -> Option<String> {
        let text = &self.first_text;
        let Some(first_day) = self.first_day() else {
            let orders: Vec<_> = self.candidates.iter().map(|day| day.order).collect();
            return Some(format!(
                "the date `{text}` is ambiguous, so times are counted from the first row; {}",
                flags(&orders)
            ));
        };
        let day = Timestamp::from_second(first_day as i64)
            .ok()?
            .strftime("%-d %B %Y");
        self.inferred.map(|_| {
            format!("`{text}` is read as {day}, which makes the next date the next day (--date-order changes that)")
        })
    }
}

fn flags(orders: &[DateOrder]) -> String {
    let flags: Vec<_> = orders
        .iter()
        .map(|order| format!("--date-order {}", order.name()))
        .collect();
    format!("say which with {}", flags.join(" or "))
}
