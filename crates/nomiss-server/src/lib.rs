//! Serves each index in a folder over HTTP.
//!
//! The async threads only move bytes. Parsing, scanning and serialising run on blocking threads.

mod catalog;
mod error;
mod extract;
mod request;
mod routes;

use std::io;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;

use axum::serve::ListenerExt;
use nomiss::{Backend, Kernels};
use tokio::net::TcpListener;

use catalog::Catalog;

/// What to serve, and within which limits.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Config {
    /// Each index in a subfolder of this is served under the subfolder's name.
    pub folder: PathBuf,
    /// Where scans run.
    pub backend: Backend,
    /// The CPU kernels of every search.
    pub kernels: Kernels,
    /// The largest request body.
    pub max_body_bytes: usize,
    /// The most hits in one answer, over all its queries.
    pub max_hits: usize,
}

impl Config {
    /// The default for [`Self::max_body_bytes`].
    pub const MAX_BODY_BYTES: usize = 256 << 20;
    /// The default for [`Self::max_hits`].
    pub const MAX_HITS: usize = 10_000_000;

    /// The defaults, for the indexes in `folder`.
    pub fn new(folder: impl Into<PathBuf>) -> Self {
        Self {
            folder: folder.into(),
            backend: Backend::cpu(),
            kernels: Kernels::default(),
            max_body_bytes: Self::MAX_BODY_BYTES,
            max_hits: Self::MAX_HITS,
        }
    }
}

struct Service {
    config: Config,
    catalog: Catalog,
}

/// A server that has its indexes open and its address bound.
pub struct Server {
    listener: std::net::TcpListener,
    service: Arc<Service>,
}

impl Server {
    /// Opens the indexes. One that is damaged is logged, and answers with an error of its own.
    pub fn new(listener: std::net::TcpListener, config: Config) -> io::Result<Self> {
        listener.set_nonblocking(true)?;
        let catalog = Catalog::new(config.folder.clone(), config.backend.clone());
        for name in catalog.names()? {
            match catalog.get(&name) {
                Ok(index) => tracing::info!(name, items = index.len(), "serving"),
                Err(error) => tracing::error!(name, "cannot serve: {}", error.message),
            }
        }
        Ok(Self { listener, service: Arc::new(Service { config, catalog }) })
    }

    /// The bound address.
    pub fn address(&self) -> io::Result<SocketAddr> {
        self.listener.local_addr()
    }

    /// Answers requests until `shutdown` resolves, and then finishes those in hand.
    pub async fn run(self, shutdown: impl Future<Output = ()> + Send + 'static) -> io::Result<()> {
        let listener = TcpListener::from_std(self.listener)?.tap_io(|connection| {
            // Without this a connection is only slower.
            connection.set_nodelay(true).ok();
        });
        axum::serve(listener, routes::router(self.service)).with_graceful_shutdown(shutdown).await
    }
}
