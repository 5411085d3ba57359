//! The route that records a device while the daemon runs.

use std::sync::Arc;
use std::time::Duration;

use axum::extract::{Path, State};
use axum::http::StatusCode;
use tokio::sync::{Semaphore, mpsc, oneshot};

use super::error::Error;
use super::routes::find_device;
use crate::poll::{Control, RecordingRequest, Unrecorded};
use crate::protocol::Observer;
use crate::publish::Publications;
use crate::store::{Device, Site};
use crate::trace::Excerpt;

const MOST_AT_ONCE: usize = 8;
/// After this the caller gets what there is.
const LONGEST_WAIT: Duration = Duration::from_secs(60);

/// One exchange for each of a device's blocks, made now, with secrets blanked.
#[utoipa::path(get, path = "/api/v1/devices/{name}/recording", params(("name" = String, Path)), responses(
    (status = 200, description = "A recording that `cellbus simulate --replay` plays", content_type = "text/plain", body = String),
    (status = 404, description = "No such device", body = Error),
    (status = 503, description = "Too many recordings at once, or a reload got in the way", body = Error),
    (status = 504, description = "Nothing at all came from the device", body = Error),
))]
pub async fn recording(
    State(publications): State<Publications>,
    Path(name): Path<String>,
) -> Result<String, Error> {
    static UNDER_WAY: Semaphore = Semaphore::const_new(MOST_AT_ONCE);
    let publication = publications.borrow().clone();
    let device = find_device(&publication.site, &name)?.clone();
    let Ok(_place) = UNDER_WAY.try_acquire() else {
        return Err(try_again(&format!(
            "{MOST_AT_ONCE} recordings are under way"
        )));
    };
    let excerpt = Arc::new(begin_excerpt(&publication.site, &device));
    let bus = publication.controls.get(&device.bus).cloned();
    drop(publication);
    match tokio::time::timeout(LONGEST_WAIT, record(bus, &device, excerpt.clone())).await {
        Ok(Some(unrecorded)) => {
            for (read, failure) in unrecorded {
                excerpt.remark(&format!("No data for {read}: {failure}"));
            }
        }
        Ok(None) => return Err(try_again("a reload has changed the device")),
        Err(_) => excerpt.remark("Cut short after a minute, before every block had been read"),
    }
    excerpt.text().ok_or_else(|| nothing_heard(&device))
}

/// A neighbour's frames can turn up in it, so it has to know the secrets of the whole bus.
fn begin_excerpt(site: &Site, device: &Device) -> Excerpt {
    let excerpt = Excerpt::default();
    let settings = device.settings();
    excerpt.remark(&format!(
        "Of `{}`, unit {}, with the map `{}`",
        settings.name, settings.unit, settings.map_name
    ));
    for on_bus in site.devices_on(&device.bus) {
        excerpt.expect(&device.bus, on_bus.settings().unit, &on_bus.config.map);
    }
    excerpt
}

async fn record(
    bus: Option<mpsc::Sender<Control>>,
    device: &Arc<Device>,
    observer: Arc<Excerpt>,
) -> Option<Unrecorded> {
    let (result, unrecorded) = oneshot::channel();
    let request = RecordingRequest {
        device: device.clone(),
        observer,
        result,
    };
    bus?.send(Control::Record(request)).await.ok()?;
    unrecorded.await.ok()
}

fn try_again(why: &str) -> Error {
    Error::new(StatusCode::SERVICE_UNAVAILABLE, format!("{why}; try again"))
}

fn nothing_heard(device: &Device) -> Error {
    let mut message = format!(
        "nothing came from `{}`, so there is nothing to record",
        device.name()
    );
    if let Some(cause) = &device.state().error {
        message += &format!(": {cause}");
    }
    Error::new(StatusCode::GATEWAY_TIMEOUT, message)
}
