//! The load that a discharge is likely to go on with: the mean of the last hour, unless the load has
//! plainly become another.

use super::statistics::retention;

const MEMORY_SECONDS: f64 = 3600.0;
/// In a longer pause there is no forecast. A charge that returns what the peak load draws in half of it
/// ends the discharge.
const LONGEST_PAUSE_SECONDS: f64 = 120.0;
/// A load far above any so far is the new load once it has held for twice as long as all before it, within
/// these bounds. Any other may be a phase of a fridge or a heater, unless it holds much longer.
const NEW_PEAK: f64 = 1.5;
const NEW_PEAK_SECONDS: (f64, f64) = (30.0, 600.0);
const STEADY_SECONDS: f64 = 2700.0;
const PEAK_MEMORY_SECONDS: f64 = 6.0 * 3600.0;
const STEADY_WITHIN: f64 = 0.1;
/// A load this many times the peak so far is a new one, such as a mains failure after standby.
const JUMP: f64 = 5.0;

/// Loads are positive here.
struct Discharge {
    began: f64,
    latest: f64,
    last_drawn: f64,
    /// What has gone back in since then, in ampere-seconds.
    returned: f64,
    /// The fading sums whose quotient is the mean.
    ampere_seconds: f64,
    seconds: f64,
    peak: f64,
    steady_load: f64,
    steady_since: f64,
    is_new_peak: bool,
}

impl Discharge {
    fn new(time: f64, load: f64) -> Self {
        Self {
            began: time,
            latest: time,
            last_drawn: time,
            returned: 0.0,
            ampere_seconds: 0.0,
            seconds: 0.0,
            peak: load,
            steady_load: load,
            steady_since: time,
            is_new_peak: false,
        }
    }

    fn mean(&self) -> f64 {
        if self.seconds > 0.0 {
            self.ampere_seconds / self.seconds
        } else {
            self.steady_load
        }
    }

    fn add(&mut self, time: f64, interval: f64, load: f64) {
        let kept = retention(interval, MEMORY_SECONDS);
        self.ampere_seconds = self.ampere_seconds * kept + load * interval;
        self.seconds = self.seconds * kept + interval;
        self.latest = time;
        self.returned -= load * interval;
        if load > 0.0 {
            (self.last_drawn, self.returned) = (time, 0.0);
        }
        if (load - self.steady_load).abs() > self.steady_load.abs() * STEADY_WITHIN {
            (self.steady_load, self.steady_since) = (load, time);
            self.is_new_peak = load > self.peak * NEW_PEAK;
        }
        self.peak = load.max(self.peak * retention(interval, PEAK_MEMORY_SECONDS));
    }

    /// One that has hardly begun is paused sooner.
    fn is_paused(&self) -> bool {
        self.latest - self.last_drawn
            > LONGEST_PAUSE_SECONDS.min((self.last_drawn - self.began) / 4.0)
    }

    fn has_ended(&self) -> bool {
        let is_charging = self.returned > self.peak * LONGEST_PAUSE_SECONDS / 2.0;
        is_charging || self.mean() <= 0.0
    }

    fn has_new_steady_load(&self) -> bool {
        let before = self.steady_since - self.began;
        let (least, most) = NEW_PEAK_SECONDS;
        let needed = if self.is_new_peak {
            (before * 2.0).clamp(least, most)
        } else {
            STEADY_SECONDS
        };
        before > 0.0 && self.latest - self.steady_since > needed
    }
}

#[derive(Default)]
pub struct Load(Option<Discharge>);

impl Load {
    /// `interval` is the time since the current before, or `None` after a gap.
    pub fn update(&mut self, time: f64, interval: Option<f64>, current: f64) {
        let load = -current;
        if let (Some(discharge), Some(interval)) = (&mut self.0, interval)
            && load <= discharge.peak * JUMP
        {
            discharge.add(time, interval, load);
            if discharge.has_new_steady_load() {
                *discharge = Discharge {
                    began: discharge.steady_since,
                    steady_since: discharge.steady_since,
                    ..Discharge::new(time, load)
                };
            }
            if !discharge.has_ended() {
                return;
            }
        }
        self.0 = (load > 0.0).then(|| Discharge::new(time, load));
    }

    /// In amperes, while it discharges.
    pub fn get(&self) -> Option<f64> {
        let discharge = self.0.as_ref()?;
        (!discharge.is_paused()).then(|| discharge.mean())
    }
}
