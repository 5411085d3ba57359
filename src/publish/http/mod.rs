//! The HTTP server, on a thread of its own so that no client can delay a poll.

mod access;
mod caller;
mod command;
mod error;
mod recording;
mod routes;
mod schema;
mod scrape;
mod server;
mod tls;
mod trips;

pub use access::may_read;
pub use server::serve;
pub use tls::tls_acceptor;
