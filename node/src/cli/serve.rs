use std::{
    net::{SocketAddr, TcpListener, ToSocketAddrs},
    path::PathBuf,
    process::ExitCode,
    time::Duration,
};

use advm_protocol::parse_duration;
use advm_runtime::Engine;
use clap::Args;
use tokio_util::sync::CancellationToken;

use super::{
    INCOMPLETE,
    problems::{Problem, Refusal},
    process,
};
use crate::{
    api::{self, Access, Admission, Node, Role},
    server,
};

const MIN_TOKEN_LENGTH: usize = 16;
/// Memory has no room to keep everything.
const MEMORY_RETENTION: Duration = Duration::from_secs(3600);

/// Run a durable node with an HTTP API
#[derive(Args)]
#[command(after_help = "Examples:
  advm serve
  ADVM_ADMIN_TOKEN=… advm serve --listen 0.0.0.0:7420 --store sqlite:/var/lib/advm/advm.db
  ADVM_STORE=postgres://advm@db/advm advm serve --node-name eu-1 --pool eu")]
pub(super) struct Serve {
    /// Any address but loopback needs tokens or --mesh-auth
    #[arg(long, env = "ADVM_LISTEN", value_name = "ADDRESS", default_value = "127.0.0.1:7420")]
    listen: String,
    /// sqlite:PATH, memory, or postgres://… to join the cluster in that database
    #[arg(
        long,
        env = "ADVM_STORE",
        hide_env_values = true,
        value_name = "URL",
        default_value = "sqlite:advm.db"
    )]
    store: String,
    /// The name that instances show [default: the host's]
    #[arg(long, env = "ADVM_NODE_NAME", value_name = "NAME")]
    node_name: Option<String>,
    /// In a cluster, run the calls that are placed in this pool
    #[arg(long, env = "ADVM_POOL", value_name = "NAME", default_value = "default")]
    pool: String,
    /// Wait this long at the start for a database that can't be reached yet
    #[arg(long, env = "ADVM_STORE_PATIENCE", value_name = "DURATION", value_parser = parse_duration, default_value = "2m")]
    store_patience: Duration,
    /// Remove ended instances after this long, such as 30d [default: never; in memory, 1h]
    #[arg(long, env = "ADVM_RETENTION", value_name = "DURATION", value_parser = parse_duration)]
    retention: Option<Duration>,
    /// Let an instance leave memory when it has been idle this long
    #[arg(long, env = "ADVM_IDLE_AFTER", value_name = "DURATION", value_parser = parse_duration, default_value = "10s")]
    idle_after: Duration,
    /// Refuse requests beyond this many at once, waiting ones included
    #[arg(long, env = "ADVM_MAX_REQUESTS", value_name = "N", default_value_t = 10_000, value_parser = clap::value_parser!(u32).range(1..))]
    max_requests: u32,
    /// Bearer tokens that may do everything. The variable is safer: others can see arguments
    #[arg(
        long,
        env = "ADVM_ADMIN_TOKEN",
        hide_env_values = true,
        value_name = "TOKEN,…",
        value_delimiter = ','
    )]
    admin_token: Vec<String>,
    /// Bearer tokens that may poll tasks and report on them
    #[arg(
        long,
        env = "ADVM_WORKER_TOKEN",
        hide_env_values = true,
        value_name = "TOKEN,…",
        value_delimiter = ','
    )]
    worker_token: Vec<String>,
    /// Bearer tokens that may read
    #[arg(
        long,
        env = "ADVM_READER_TOKEN",
        hide_env_values = true,
        value_name = "TOKEN,…",
        value_delimiter = ','
    )]
    reader_token: Vec<String>,
    /// A service mesh authenticates every caller, so no token is needed
    #[arg(long, env = "ADVM_MESH_AUTH", value_parser = clap::builder::BoolishValueParser::new())]
    mesh_auth: bool,
    /// Host names besides loopback's that a node without tokens answers to
    #[arg(long, env = "ADVM_ALLOW_HOST", value_name = "NAME,…", value_delimiter = ',')]
    allow_host: Vec<String>,
    /// Serve HTTPS with this PEM certificate chain
    #[arg(long, env = "ADVM_TLS_CERT", value_name = "FILE", requires = "tls_key")]
    tls_cert: Option<PathBuf>,
    /// The certificate's PEM private key
    #[arg(long, env = "ADVM_TLS_KEY", value_name = "FILE", requires = "tls_cert")]
    tls_key: Option<PathBuf>,
}

impl Serve {
    pub fn execute(&self) -> Result<ExitCode, Refusal> {
        process::log_to_stderr();
        raise_open_file_limit();
        Ok(process::runtime()?.block_on(self.serve())?)
    }

    async fn serve(&self) -> Result<ExitCode, Problem> {
        let mut interrupt = Box::pin(process::interrupt());
        survive_file_size_limit();
        let access = self.access()?;
        let address = self.address(&access)?;
        let tls = match self.tls_cert.as_ref().zip(self.tls_key.as_ref()) {
            Some((certificate, key)) => {
                Some(server::load_tls(certificate, key).await.map_err(|error| {
                    Problem::error(
                        "bad_tls",
                        format!("can't use the certificate and key: {error}"),
                        "give two PEM files that belong together",
                    )
                })?)
            }
            None => None,
        };
        let listener = TcpListener::bind(address).and_then(|listener| {
            listener.set_nonblocking(true).and(Ok((listener.local_addr()?, listener)))
        });
        let (address, listener) = listener.map_err(|error| {
            Problem::error(
                "bad_address",
                format!("can't listen on {address}: {error}"),
                "choose another with `--listen`",
            )
        })?;
        let engine = tokio::select! {
            engine = self.engine() => engine?,
            () = &mut interrupt => return Ok(ExitCode::SUCCESS),
        };

        let draining = CancellationToken::new();
        let drain = draining.clone();
        tokio::spawn(async move {
            interrupt.await;
            tracing::info!("draining");
            drain.cancel();
        });
        // A URL may hold a password.
        let store = self.store.split_once("://").map_or(&*self.store, |(scheme, _)| scheme);
        tracing::info!(
            store,
            "listening on {}://{address}",
            if tls.is_some() { "https" } else { "http" }
        );
        let node = Node {
            engine: engine.clone(),
            access,
            admission: Admission::new(self.max_requests as usize),
            draining: draining.clone(),
        };
        let served = server::serve(listener, tls, api::router(node), draining).await;
        engine.shutdown().await;
        match &served {
            Ok(()) => tracing::info!("stopped"),
            Err(error) => tracing::error!("the server failed: {error}"),
        }
        Ok(served.map_or(INCOMPLETE.into(), |()| ExitCode::SUCCESS))
    }

    fn access(&self) -> Result<Access, Problem> {
        let by_role = [
            (&self.admin_token, Role::Admin),
            (&self.worker_token, Role::Worker),
            (&self.reader_token, Role::Reader),
        ];
        let tokens = by_role
            .into_iter()
            .flat_map(|(tokens, role)| tokens.iter().map(move |token| (token.trim(), role)));
        if tokens.clone().any(|(token, _)| {
            token.len() < MIN_TOKEN_LENGTH || !token.bytes().all(|byte| byte.is_ascii_graphic())
        }) {
            let message = format!(
                "a token needs at least {MIN_TOKEN_LENGTH} characters, all of them visible ASCII"
            );
            return Err(Problem::error(
                "bad_token",
                message,
                "make one with `openssl rand -hex 32`",
            ));
        }
        Ok(Access::new(tokens, self.mesh_auth, self.allow_host.clone()))
    }

    fn address(&self, access: &Access) -> Result<SocketAddr, Problem> {
        let address = self.listen.to_socket_addrs().ok().and_then(|mut addresses| addresses.next());
        let address = address.ok_or_else(|| {
            Problem::error(
                "bad_address",
                format!("`{}` is not an address", self.listen),
                "write it like `127.0.0.1:7420`",
            )
        })?;
        if access.is_open() && !address.ip().is_loopback() {
            let help = "set ADVM_ADMIN_TOKEN (and ADVM_WORKER_TOKEN, ADVM_READER_TOKEN), or pass `--mesh-auth` if a mesh authenticates every caller";
            return Err(Problem::error(
                "no_authentication",
                format!(
                    "on {address}, anyone on the network could drive this node without a token"
                ),
                help,
            ));
        }
        Ok(address)
    }

    async fn engine(&self) -> Result<Engine, Problem> {
        let mut builder = Engine::builder()
            .store(&self.store)
            .store_patience(self.store_patience)
            .node_name(self.node_name.clone().unwrap_or_else(host_name))
            .pool(&self.pool)
            .idle_after(self.idle_after)
            .outside_workers();
        if let Some(retention) =
            self.retention.or((self.store == "memory").then_some(MEMORY_RETENTION))
        {
            builder = builder.retention(retention);
        }
        builder
            .build()
            .await
            .map_err(|error| Problem::error("bad_store", error, "`--store` names the store"))
    }
}

#[cfg(unix)]
fn host_name() -> String {
    rustix::system::uname().nodename().to_string_lossy().into_owned()
}

#[cfg(not(unix))]
fn host_name() -> String {
    std::env::var("COMPUTERNAME").unwrap_or_else(|_| "advm".into())
}

/// Each waiting worker is a connection, and the usual soft limit is 1,024.
fn raise_open_file_limit() {
    #[cfg(unix)]
    {
        use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
        let maximum = getrlimit(Resource::Nofile).maximum;
        _ = setrlimit(Resource::Nofile, Rlimit { current: maximum, maximum });
    }
}

/// A write past the limit then fails as on a full disk, and doesn't end the process.
fn survive_file_size_limit() {
    #[cfg(unix)]
    drop(tokio::signal::unix::signal(rustix::process::Signal::XFSZ.as_raw().into()));
}
