//! Accepts connections and bounds what they can cost.

use std::collections::VecDeque;
use std::io;
use std::net::IpAddr;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use hyper::Request;
use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper::service::{Service, service_fn};
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use tokio::net::{TcpListener, TcpStream};
use tokio::task::AbortHandle;
use tokio::time::{sleep, timeout};
use tokio_rustls::TlsAcceptor;

use super::caller::Caller;
use super::routes::router;
use super::tls::HandshakeLog;
use crate::link::Stream;
use crate::publish::Publications;
use crate::store::Site;

/// For a TLS handshake, for a request's head, and between requests.
const TIMEOUT: Duration = Duration::from_secs(10);
/// After this a connection is asked to end, and after as long again it is dropped.
const LIFETIME: Duration = Duration::from_secs(120);
const BUFFER_BYTES: usize = 64 * 1024;
/// What clients that never read may hold between them, unless the site is so large that eight exceed it.
const MEMORY_BUDGET: usize = 48 << 20;

/// How many connections may be open. Past that the oldest is dropped, so stalled ones lock nobody out.
fn connection_limit(site: &Site) -> usize {
    let sizes = || site.devices.iter().map(|device| device.catalog.size());
    let scrape = sizes().sum::<usize>() * size_of::<f64>();
    let json = (sizes().max().unwrap_or(0) * 400).max(site.devices.len() * 800);
    (MEMORY_BUDGET / (scrape.max(json) + BUFFER_BYTES * 2)).clamp(8, 256)
}

/// Serves until the daemon stops publishing.
pub async fn serve(mut publications: Publications) -> io::Result<()> {
    let router = router(publications.clone());
    let log = HandshakeLog::default();
    let mut connections = VecDeque::<AbortHandle>::new();
    loop {
        let publication = Arc::clone(&publications.borrow_and_update());
        let listener = TcpListener::from_std(publication.listener.try_clone()?)?;
        let limit = connection_limit(&publication.site);
        loop {
            let accepted = tokio::select! {
                accepted = listener.accept() => accepted,
                changed = publications.changed() => match changed {
                    Ok(()) => break,
                    Err(_) => {
                        // Lets the callers of commands hear that their bus has stopped.
                        tokio::task::yield_now().await;
                        return Ok(());
                    }
                },
            };
            connections.retain(|connection| !connection.is_finished());
            if (connections.len() >= limit || accepted.is_err())
                && let Some(oldest) = connections.pop_front()
            {
                oldest.abort();
            }
            match accepted {
                Ok((stream, client)) => {
                    let tls = publication.tls.clone();
                    let served = connection(stream, client.ip(), tls, log.clone(), router.clone());
                    connections.push_back(tokio::spawn(served).abort_handle());
                }
                // Out of descriptors, most likely: trying again at once would spin.
                Err(_) => sleep(Duration::from_millis(50)).await,
            }
            // Lets the new connection be served before a burst of others can push it out.
            tokio::task::yield_now().await;
        }
    }
}

async fn connection(
    stream: TcpStream,
    client: IpAddr,
    tls: Option<TlsAcceptor>,
    log: HandshakeLog,
    router: Router,
) {
    let _ = stream.set_nodelay(true);
    let stream: Box<dyn Stream> = match tls {
        None => Box::new(stream),
        Some(tls) => match timeout(TIMEOUT, tls.accept(stream)).await {
            Ok(Ok(stream)) => Box::new(stream),
            Ok(Err(error)) => return log.failed(client, &error),
            Err(_) => return,
        },
    };
    let mut builder = http1::Builder::new();
    builder
        .timer(TokioTimer::new())
        .header_read_timeout(TIMEOUT)
        .max_buf_size(BUFFER_BYTES)
        .half_close(true);
    let caller = Caller::new(stream);
    let routes = TowerToHyperService::new(router);
    let service = service_fn(|mut request: Request<Incoming>| {
        request.extensions_mut().insert(caller.clone());
        routes.call(request)
    });
    let mut connection = pin!(builder.serve_connection(TokioIo::new(caller.clone()), service));
    if timeout(LIFETIME, connection.as_mut()).await.is_err() {
        connection.as_mut().graceful_shutdown();
        let _ = timeout(LIFETIME, connection).await;
    }
}
