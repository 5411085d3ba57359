//! The limits on a time that a bus waits, whether a config or a map states it.

use std::time::Duration;

use super::{Period, Place, Problem};

pub const LONGEST_WAIT: Duration = Duration::from_secs(300);

/// `period` is the value of `key` in the table at `place`.
pub fn checked_wait(
    key: &str,
    period: Option<Period>,
    place: &Place,
) -> Result<Option<Duration>, Problem> {
    let Some(Period(wait)) = period else {
        return Ok(None);
    };
    let place = place.key(key);
    if wait > LONGEST_WAIT {
        return Err(place.problem(format_args!("`{key}` is past the limit of 5min")));
    }
    if wait.is_zero() && key == "timeout" {
        return Err(place.problem("`timeout` must be above zero"));
    }
    Ok(Some(wait))
}
