//! Serves each index in a folder over HTTP.
//!
//! The async threads only move bytes. Parsing, scanning and writing run on blocking threads.
//!
//! ```
//! use nomiss_server::{Config, Server};
//!
//! # let folder = tempfile::tempdir()?;
//! let listener = std::net::TcpListener::bind("127.0.0.1:0")?;
//! let server = Server::new(listener, Config::new(folder.path()))?;
//! println!("listening on http://{}", server.address()?);
//! // It answers until this future is ready, which here is at once.
//! tokio::runtime::Runtime::new()?.block_on(server.run(async {}))?;
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

#![warn(clippy::missing_errors_doc)]

mod access;
mod catalog;
mod config;
mod console;
mod error;
mod extract;
mod gate;
mod metrics;
mod routes;
mod scans;

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;

use axum::serve::ListenerExt;
use tokio::net::TcpListener;

pub use access::{Access, Key};
use catalog::Catalog;
pub use config::{Config, Limits};
use error::{ApiError, ErrorCode};
use gate::Queue;
use metrics::Metrics;
use scans::Scans;

/// The state that all the handlers share.
struct Service {
    config: Config,
    catalog: Catalog,
    queue: Arc<Queue>,
    scans: Arc<Scans>,
    metrics: Metrics,
}

/// Why a server did not start.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum StartError {
    /// Other machines could reach the server, and it has no key.
    #[error(
        "anyone who can reach {0} could read and change these indexes: set NOMISS_API_KEY, \
         listen on a loopback address, or pass --no-auth"
    )]
    Unprotected(SocketAddr),
    /// The socket or the folder cannot be used.
    #[error(transparent)]
    Io(#[from] io::Error),
}

/// A server that has its indexes open and its address bound. The [crate's page](crate) has an
/// example.
pub struct Server {
    listener: std::net::TcpListener,
    service: Arc<Service>,
}

impl Server {
    /// Opens the indexes. One that is damaged is logged, and answers with an error of its own.
    ///
    /// # Errors
    ///
    /// [`StartError::Unprotected`] if the listener is not on a loopback address, and there is
    /// neither a key nor [`Access::no_auth`]. [`StartError::Io`] if the folder cannot be created or
    /// listed, or the socket cannot be set up.
    pub fn new(listener: std::net::TcpListener, config: Config) -> Result<Self, StartError> {
        let (address, access) = (listener.local_addr()?, &config.access);
        if !address.ip().to_canonical().is_loopback() && !access.has_key() {
            if !access.no_auth {
                return Err(StartError::Unprotected(address));
            }
            tracing::warn!("anyone who can reach {address} can read and change these indexes");
        }
        listener.set_nonblocking(true)?;
        nomiss::create_folders(&config.folder)?;
        let catalog = Catalog::new(config.folder.clone(), config.backend.clone());
        let names = catalog.names()?;
        if names.is_empty() {
            tracing::info!("{} has no index yet", config.folder.display());
        }
        for index in names {
            match catalog.get(&index) {
                Ok(served) => {
                    tracing::info!(index, items = served.index.len(), "serving");
                    if let Err(error) = served.index.resume_upkeep() {
                        tracing::warn!(index, "its training is left to a later write: {error}");
                    }
                }
                Err(error) => tracing::error!(index, "cannot serve: {}", error.message),
            }
        }
        let metrics = Metrics::default();
        let scans = Scans::new(metrics.scans.clone()).into();
        let service = Service { config, catalog, queue: Arc::default(), scans, metrics };
        Ok(Self { listener, service: service.into() })
    }

    /// The address that the server is bound to.
    ///
    /// # Errors
    ///
    /// Any error of the operating system in reporting the socket's address.
    pub fn address(&self) -> io::Result<SocketAddr> {
        self.listener.local_addr()
    }

    /// Answers requests until `shutdown` resolves. Then it finishes those in hand, and closes the
    /// indexes.
    ///
    /// # Errors
    ///
    /// An I/O error if the socket cannot be registered with the runtime, or if the task that closes
    /// the indexes fails. A request that fails only gets an error as its answer.
    pub async fn run(self, shutdown: impl Future<Output = ()> + Send + 'static) -> io::Result<()> {
        let listener = TcpListener::from_std(self.listener)?.tap_io(|connection| {
            // If this fails, the connection is only slower.
            connection.set_nodelay(true).ok();
        });
        let router = routes::router(self.service.clone());
        axum::serve(listener, router).with_graceful_shutdown(shutdown).await?;
        let opened = self.service.catalog.opened();
        let close = move || opened.iter().for_each(|(_, served)| served.index.close());
        Ok(tokio::task::spawn_blocking(close).await?)
    }
}

/// Runs `work` on a thread that may block. A panic becomes an internal error.
async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> Result<T, ApiError> + Send + 'static,
) -> Result<T, ApiError> {
    tokio::task::spawn_blocking(work)
        .await
        .map_err(|error| ApiError::new(ErrorCode::Internal, error))?
}
