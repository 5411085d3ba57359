//! The routes of the trip records.

use std::io;
use std::path::PathBuf;
use std::time::Duration;

use axum::Json;
use axum::extract::{Path, Query, State};
use axum::http::{StatusCode, header};
use axum::response::IntoResponse;
use serde::Deserialize;
use tokio::sync::Semaphore;
use tokio::task::spawn_blocking;
use utoipa::IntoParams;

use super::error::Error;
use crate::publish::{Publications, api};
use crate::state;
use crate::store::Clock;
use crate::store::trips::{Copies, Trip};

const DISK_PATIENCE: Duration = Duration::from_secs(5);

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct TripFilter {
    /// Only this device's.
    device: Option<String>,
}

/// The records of recent trips.
#[utoipa::path(get, path = "/api/v1/trips", params(TripFilter), responses(
    (status = 200, description = "The newest first", body = [api::Trip]),
    (status = 400, description = "A bad filter", body = Error),
))]
pub async fn trips(
    State(publications): State<Publications>,
    Query(filter): Query<TripFilter>,
) -> Json<Vec<api::Trip>> {
    let mut trips = publications.borrow().site.events.trips.all();
    if let Some(device) = filter.device {
        trips.retain(|trip| trip.device == device);
    }
    Json(
        trips
            .iter()
            .rev()
            .map(|trip| api::Trip::new(trip))
            .collect(),
    )
}

/// Every poll from five minutes before a trip to one minute after, as far as it has been recorded.
#[utoipa::path(get, path = "/api/v1/devices/{name}/trips/{id}", params(("name" = String, Path), ("id" = String, Path)), responses(
    (status = 200, description = "A log that `cellbus analyze` reads", content_type = "text/csv", body = String),
    (status = 404, description = "No such record", body = Error),
    (status = 503, description = "Its file cannot be read", body = Error),
))]
pub async fn trip(
    State(publications): State<Publications>,
    Path((name, id)): Path<(String, String)>,
) -> Result<impl IntoResponse, Error> {
    let trip = publications.borrow().site.events.trips.find(&name, &id);
    let trip = trip.ok_or_else(no_such_record)?;
    let kind = (header::CONTENT_TYPE, "text/csv; charset=utf-8");
    Ok(([kind], csv(&trip).await?))
}

fn no_such_record() -> Error {
    let message = "no such record; /api/v1/trips lists those that are kept";
    Error::new(StatusCode::NOT_FOUND, message)
}

async fn csv(trip: &Trip) -> Result<String, Error> {
    let Copies { memory, file } = trip.copies().clone();
    if let Some(record) = memory {
        return Ok(record.csv(Clock::now()));
    }
    let path = file.ok_or_else(no_such_record)?.path;
    let read = tokio::time::timeout(DISK_PATIENCE, read_file(path)).await;
    read.unwrap_or_else(|late| Err(late.into()))
        .map_err(|error| {
            let message = format!("the record's file cannot be read: {error}");
            Error::new(StatusCode::SERVICE_UNAVAILABLE, message)
        })
}

/// One at a time, so that a disk that hangs holds up only one thread.
async fn read_file(path: PathBuf) -> io::Result<String> {
    static TURN: Semaphore = Semaphore::const_new(1);
    let turn = TURN.acquire().await;
    let read = spawn_blocking(move || {
        let _turn = turn;
        state::read_csv(&path)
    });
    read.await?
}
