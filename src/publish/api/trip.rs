//! The list of trip records as JSON.

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use serde::Serialize;
use utoipa::ToSchema;

use crate::link::now;
use crate::store::{Clock, trips};

const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_').remove(b'.');

#[derive(Debug, Serialize, ToSchema)]
pub struct Trip {
    pub id: String,
    pub device: String,
    /// When its cause was raised.
    #[schema(format = DateTime)]
    pub time: String,
    /// The name of the alarm or finding that began it.
    pub cause: String,
    /// False while it is being recorded, and for good if the daemon stopped meanwhile.
    pub complete: bool,
    /// Where its CSV is served.
    pub path: String,
}

pub fn trip_path(device: &str, id: &str) -> String {
    let device = utf8_percent_encode(device, ESCAPED);
    format!("/api/v1/devices/{device}/trips/{id}")
}

impl Trip {
    pub fn new(trip: &trips::Trip) -> Self {
        Self {
            id: trip.id.clone(),
            device: trip.device.clone(),
            time: format!("{:.3}", trip.date(Clock::now())),
            cause: trip.cause.clone(),
            complete: trip.is_complete(now()),
            path: trip_path(&trip.device, &trip.id),
        }
    }
}
