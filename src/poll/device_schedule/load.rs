//! What one device asks of its bus while it is healthy.

use super::DeviceSchedule;
use super::state::Activity;
use crate::map::Rate;
use crate::poll::adaptive_plan::{PlannedRequest, Urgency};
use crate::poll::load::{BusTime, Load};

impl DeviceSchedule {
    pub fn load(&self) -> Load {
        let mut load = Load {
            excess: self.plan.excess.least(),
            last_failed_poll: self.last_failed_poll,
            ..Load::default()
        };
        if !matches!(self.state.activity, Activity::Probing { .. }) {
            for request in &self.plan.requests {
                if request.may_be_served() && !request.keeps_failing() {
                    self.add_to_load(request, &mut load);
                }
            }
        }
        load.polled_every(self.interval)
    }

    fn add_to_load(&self, request: &PlannedRequest, load: &mut Load) {
        let planned = self.plan.estimate(request.read);
        let inferred = load.excess.map(|excess| planned + excess);
        let time = BusTime::of_request(request.times.mean().or(inferred), planned);
        if request.is_live() {
            load.add_live_read(time, request.extra_listening);
            if request.positions.before.is_some() {
                load.add_live_read(time, request.extra_listening);
            }
            return;
        }
        load.add_background_read(time);
        if request.rate == Rate::Slow {
            load.slow += time;
        }
        if request.urgency == Urgency::Urgent && request.failures == 0 {
            if request.is_dependency() {
                load.start_up_in_polls += time;
            } else {
                load.start_up_between_polls += time;
            }
        }
    }
}
