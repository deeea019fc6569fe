//! `nomiss serve`

use std::io::{self, ErrorKind, Write};
use std::net::TcpListener;
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result};
use clap::Args;
use nomiss::Index;
use nomiss_server::{Config, Key, Limits, Server, StartError};
use tokio::sync::oneshot;

use crate::Usage;
use crate::args::Common;

pub const ADDRESS: &str = "127.0.0.1:7440";
/// How long requests in hand may take after a signal. Every acknowledged write is durable already.
const GRACE: Duration = Duration::from_secs(30);

#[derive(Args)]
pub struct ServeArgs {
    /// The folder that holds the indexes; it is made if it is missing
    dir: PathBuf,
    /// Where to listen; port 0 picks a free port
    #[arg(long, default_value = ADDRESS, value_name = "ADDRESS")]
    listen: String,
    /// Listen beyond the loopback interface without a key
    #[arg(long)]
    no_auth: bool,
    /// Without a key, answer to this host name too
    #[arg(long, value_name = "NAME")]
    allow_host: Vec<String>,
    #[command(flatten)]
    limits: LimitArgs,
}

fn default(limit: fn(Limits) -> usize) -> NonZeroUsize {
    NonZeroUsize::new(limit(Limits::default())).expect("no default limit is 0")
}

#[derive(Args)]
#[command(next_help_heading = "Limits")]
struct LimitArgs {
    /// The largest request body
    #[arg(long, default_value_t = default(|all| all.max_body_bytes), value_name = "N")]
    max_body_bytes: NonZeroUsize,
    /// The most queries, items or ids in one request
    #[arg(long, default_value_t = default(|all| all.max_batch), value_name = "N")]
    max_batch: NonZeroUsize,
    /// The longest item of a new index, in dimensions or bits
    #[arg(long, default_value_t = default(|all| all.max_length), value_name = "N")]
    max_length: NonZeroUsize,
    /// The most hits in one answer, over all its queries
    #[arg(long, default_value_t = default(|all| all.max_hits), value_name = "N")]
    max_hits: NonZeroUsize,
    /// The most requests in hand, running or waiting
    #[arg(long, default_value_t = default(|all| all.max_queued), value_name = "N")]
    max_queued: NonZeroUsize,
    /// The most bytes in the bodies of all requests in hand together
    #[arg(long, default_value_t = default(|all| all.max_queued_bytes), value_name = "N")]
    max_queued_bytes: NonZeroUsize,
    /// The longest that a body may take to arrive, and then a search to be answered
    #[arg(long, default_value_t = Limits::default().max_seconds, value_name = "S", value_parser = seconds)]
    max_seconds: f64,
}

fn seconds(text: &str) -> Result<f64, &'static str> {
    text.parse().ok().filter(|&seconds| seconds > 0.0).ok_or("it must be a number above 0")
}

impl LimitArgs {
    fn limits(&self) -> Limits {
        let mut limits = Limits::default();
        limits.max_body_bytes = self.max_body_bytes.get();
        limits.max_batch = self.max_batch.get();
        limits.max_length = self.max_length.get();
        limits.max_hits = self.max_hits.get();
        limits.max_queued = self.max_queued.get();
        limits.max_queued_bytes = self.max_queued_bytes.get();
        limits.max_seconds = self.max_seconds;
        limits
    }
}

/// Reads a key from the environment. Keys are never flags, which other users of the machine could
/// read. An empty variable is unset.
fn key(variable: &str) -> Result<Option<Key>, Usage> {
    let text = std::env::var_os(variable).filter(|text| !text.is_empty());
    let unusable = || Usage(format!("{variable} must be visible ASCII characters, without spaces"));
    text.map(|text| Key::new(text.to_string_lossy().trim()).ok_or_else(unusable)).transpose()
}

/// Makes a server's configuration from the common flags, and the keys in the environment.
pub fn config(folder: &Path, common: &Common) -> Result<Config> {
    let mut config = Config::new(folder);
    (config.access.api_key, config.access.read_key) =
        (key("NOMISS_API_KEY")?, key("NOMISS_READ_KEY")?);
    (config.backend, config.kernels) = (common.open_backend()?, common.kernel);
    config.lookups = common.lookups();
    Ok(config)
}

pub fn run(args: &ServeArgs, common: &Common) -> Result<()> {
    let folder = args.dir.display();
    if args.dir.exists() && !args.dir.is_dir() {
        return Err(Usage(format!("{folder} is not a folder")).into());
    }
    if Index::exists(&args.dir) {
        return Err(Usage(format!("{folder} is an index; serve the folder that holds it")).into());
    }
    let mut config = config(&args.dir, common)?;
    (config.access.no_auth, config.access.allowed_hosts) = (args.no_auth, args.allow_host.clone());
    config.limits = args.limits.limits();
    let server = start(bind(&args.listen)?, config)?;
    let runtime = tokio::runtime::Runtime::new()?;
    let served = runtime.block_on(serve_until_signalled(server));
    runtime.shutdown_background();
    served
}

pub fn bind(address: &str) -> Result<TcpListener> {
    match TcpListener::bind(address) {
        Err(error) if error.kind() == ErrorKind::InvalidInput => {
            Err(Usage(format!("--listen takes HOST:PORT, not {address:?}")).into())
        }
        bound => bound.with_context(|| format!("cannot listen on {address}")),
    }
}

pub fn start(listener: TcpListener, config: Config) -> Result<Server> {
    let folder = config.folder.clone();
    match Server::new(listener, config) {
        Err(error @ StartError::Unprotected(_)) => Err(Usage(error.to_string()).into()),
        started => started.with_context(|| format!("cannot serve {}", folder.display())),
    }
}

async fn serve_until_signalled(server: Server) -> Result<()> {
    let mut signals = Signals::catch()?;
    writeln!(io::stdout(), "listening on http://{}", server.address()?)?;
    let (stop, stopped) = oneshot::channel();
    let impatience = async move {
        signals.next().await;
        tracing::info!("finishing the requests in hand; a second signal stops at once");
        stop.send(()).ok();
        tokio::time::timeout(GRACE, signals.next()).await.ok();
        tracing::warn!("stopping with requests unanswered");
    };
    tokio::select! {
        served = server.run(async { drop(stopped.await) }) => Ok(served?),
        () = impatience => Ok(()),
    }
}

/// The signals that stop a server: Ctrl-C, and on Unix the SIGTERM that service managers send.
#[cfg(unix)]
struct Signals([tokio::signal::unix::Signal; 2]);

#[cfg(unix)]
impl Signals {
    fn catch() -> io::Result<Self> {
        use tokio::signal::unix::{SignalKind, signal};
        Ok(Self([signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?]))
    }

    async fn next(&mut self) {
        let [interrupt, terminate] = &mut self.0;
        tokio::select! { _ = interrupt.recv() => {}, _ = terminate.recv() => {} }
    }
}

#[cfg(windows)]
struct Signals(tokio::signal::windows::CtrlC);

#[cfg(windows)]
impl Signals {
    fn catch() -> io::Result<Self> {
        tokio::signal::windows::ctrl_c().map(Self)
    }

    async fn next(&mut self) {
        self.0.recv().await;
    }
}
