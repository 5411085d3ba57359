//! The routes, and the OpenAPI description that is made from them.

use std::sync::Arc;

use axum::extract::{Path, Query, State};
use axum::http::StatusCode;
use axum::routing::{get, post};
use axum::{Json, Router, middleware};
use serde::Deserialize;
use utoipa::{IntoParams, OpenApi};

use super::error::{self, Error};
use super::{access, command, recording, schema, scrape, trips};
use crate::link::now;
use crate::publish::{Publications, api, page};
use crate::store::{Device, Site};

#[derive(OpenApi)]
#[openapi(
    info(title = "cellbus"),
    paths(scrape::metrics, healthz, devices, device, trends, recording::recording, trips::trips, trips::trip, alarms, findings, events, buses, banks, command::run_command, openapi, page::page),
    security((), ("token" = [])),
)]
struct Description;

pub fn router(publications: Publications) -> Router {
    let for_readers = Router::new()
        .route("/metrics", get(scrape::metrics))
        .route("/api/v1/devices", get(devices))
        .route("/api/v1/devices/{name}", get(device))
        .route("/api/v1/devices/{name}/trends", get(trends))
        .route("/api/v1/devices/{name}/trips/{id}", get(trips::trip))
        .route(
            "/api/v1/devices/{name}/recording",
            get(recording::recording),
        )
        .route("/api/v1/trips", get(trips::trips))
        .route("/api/v1/alarms", get(alarms))
        .route("/api/v1/findings", get(findings))
        .route("/api/v1/events", get(events))
        .route("/api/v1/buses", get(buses))
        .route("/api/v1/banks", get(banks))
        .route("/api/v1/openapi.json", get(openapi))
        .fallback(|| async {
            Error::new(
                StatusCode::NOT_FOUND,
                "no such route; /api/v1/openapi.json lists them",
            )
        })
        .layer(middleware::from_fn_with_state(
            publications.clone(),
            access::require_reader,
        ));
    for_readers
        .route("/healthz", get(healthz))
        .route("/", get(page::page))
        .route(page::scripts::ROUTE, get(page::scripts::serve))
        // It checks the token itself, so that a refused attempt is logged too.
        .route(
            "/api/v1/devices/{name}/commands/{command}",
            post(command::run_command),
        )
        .layer(middleware::map_response(error::finish))
        .with_state(publications)
}

fn site(publications: &Publications) -> Arc<Site> {
    publications.borrow().site.clone()
}

pub fn find_device<'a>(site: &'a Site, name: &str) -> Result<&'a Arc<Device>, Error> {
    site.device(name).ok_or_else(|| {
        Error::new(
            StatusCode::NOT_FOUND,
            format!("no device `{name}`; /api/v1/devices lists them"),
        )
    })
}

/// Whether the daemon works, whatever its devices do. It needs no token.
#[utoipa::path(get, path = "/healthz", security(()), responses(
    (status = 200, description = "It works", content_type = "text/plain", body = String),
    (status = 503, description = "A bus task is stuck", body = Error),
))]
async fn healthz(State(publications): State<Publications>) -> Result<&'static str, Error> {
    let is_stalled = site(&publications)
        .buses
        .iter()
        .any(|bus| bus.is_stalled(now()));
    if is_stalled {
        Err(Error::new(
            StatusCode::SERVICE_UNAVAILABLE,
            "a bus task has stopped making progress",
        ))
    } else {
        Ok("ok\n")
    }
}

/// Every device, without its points.
#[utoipa::path(get, path = "/api/v1/devices", responses((status = 200, description = "In the config's order", body = [api::Device])))]
async fn devices(State(publications): State<Publications>) -> Json<Vec<api::Device>> {
    let site = site(&publications);
    let devices = site.devices.iter().map(|device| api::Device::brief(device));
    Json(devices.collect())
}

/// One device with its points.
#[utoipa::path(get, path = "/api/v1/devices/{name}", params(("name" = String, Path)), responses(
    (status = 200, description = "The device", body = api::Device),
    (status = 404, description = "No such device", body = Error),
))]
async fn device(
    State(publications): State<Publications>,
    Path(name): Path<String>,
) -> Result<Json<api::Device>, Error> {
    let site = site(&publications);
    let device = find_device(&site, &name)?;
    Ok(Json(api::Device::whole(device)))
}

/// A device's main values over the last 24 hours.
#[utoipa::path(get, path = "/api/v1/devices/{name}/trends", params(("name" = String, Path)), responses(
    (status = 200, description = "The mean of every five minutes", body = api::Trends),
    (status = 404, description = "No such device", body = Error),
))]
async fn trends(
    State(publications): State<Publications>,
    Path(name): Path<String>,
) -> Result<Json<api::Trends>, Error> {
    let site = site(&publications);
    Ok(Json(api::Trends::new(find_device(&site, &name)?)))
}

/// The active alarms of the devices that answer.
#[utoipa::path(get, path = "/api/v1/alarms", responses((status = 200, description = "The worst first", body = [api::Alarm])))]
async fn alarms(State(publications): State<Publications>) -> Json<Vec<api::Alarm>> {
    Json(api::Alarm::active(&site(&publications)))
}

/// What the diagnosis says of the devices that answer.
#[utoipa::path(get, path = "/api/v1/findings", responses((status = 200, description = "The worst first", body = [api::Finding])))]
async fn findings(State(publications): State<Publications>) -> Json<Vec<api::Finding>> {
    Json(api::Finding::present(&site(&publications)))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct EventFilter {
    #[param(schema_with = schema::event_id)]
    after: Option<u64>,
    /// Only this device's.
    device: Option<String>,
}

/// The last 1,000 changes.
#[utoipa::path(get, path = "/api/v1/events", params(EventFilter), responses(
    (status = 200, description = "The oldest first", body = [api::Event]),
    (status = 400, description = "A bad filter", body = Error),
))]
async fn events(
    State(publications): State<Publications>,
    Query(filter): Query<EventFilter>,
) -> Json<Vec<api::Event>> {
    let mut events = site(&publications).events.recent();
    if let Some(after) = filter.after {
        events.retain(|event| event.id > after);
    }
    if let Some(device) = filter.device {
        events.retain(|event| event.device == device);
    }
    Json(events.iter().map(|event| api::Event::new(event)).collect())
}

/// The health of each bus.
#[utoipa::path(get, path = "/api/v1/buses", responses((status = 200, description = "In the config's order", body = [api::Bus])))]
async fn buses(State(publications): State<Publications>) -> Json<Vec<api::Bus>> {
    Json(api::Bus::all(&site(&publications)))
}

/// Packs in parallel, each bank as one.
#[utoipa::path(get, path = "/api/v1/banks", responses((status = 200, description = "By name", body = [api::Bank])))]
async fn banks(State(publications): State<Publications>) -> Json<Vec<api::Bank>> {
    let site = site(&publications);
    let banks = site
        .banks
        .iter()
        .map(|(name, members)| api::Bank::new(name, members));
    Json(banks.collect())
}

/// This description.
#[utoipa::path(get, path = "/api/v1/openapi.json", responses((status = 200, description = "OpenAPI 3.1", body = Object)))]
async fn openapi() -> Json<utoipa::openapi::OpenApi> {
    let mut description = Description::openapi();
    schema::complete(&mut description);
    Json(description)
}
