//! `nomiss serve`

use std::io::{self, ErrorKind, Write};
use std::net::TcpListener;

use anyhow::{Context, Result};
use nomiss::Index;
use nomiss_server::{Config, Server};

use crate::args::{Common, ServeArgs};
use crate::{Usage, tell};

pub fn run(args: &ServeArgs, common: &Common) -> Result<()> {
    let folder = args.dir.display();
    if !args.dir.is_dir() {
        return Err(Usage(format!("{folder} is not a folder")).into());
    }
    if Index::exists(&args.dir) {
        return Err(Usage(format!("{folder} is an index; serve the folder that holds it")).into());
    }
    let backend = common.open_backend()?;
    let listener = match TcpListener::bind(&args.listen) {
        Err(error) if error.kind() == ErrorKind::InvalidInput => {
            let message = format!("--listen takes HOST:PORT, not {:?}", args.listen);
            return Err(Usage(message).into());
        }
        bound => bound.with_context(|| format!("cannot listen on {}", args.listen))?,
    };
    let mut config = Config::new(&args.dir);
    (config.max_body_bytes, config.max_hits) = (args.max_body_bytes, args.max_hits);
    (config.backend, config.kernels) = (backend, common.kernel);
    let server = Server::new(listener, config).with_context(|| format!("cannot serve {folder}"))?;

    let address = server.address()?;
    if !address.ip().is_loopback() {
        tell(format_args!("warning: anyone who can reach {address} can search these indexes"));
    }
    let runtime = tokio::runtime::Runtime::new()?;
    writeln!(io::stdout(), "listening on http://{address}")?;
    Ok(runtime.block_on(server.run(async {
        // If the signal cannot be caught, it ends the process as usual.
        if tokio::signal::ctrl_c().await.is_err() {
            std::future::pending().await
        }
    }))?)
}
