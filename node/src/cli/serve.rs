use std::{
    net::{SocketAddr, TcpListener, ToSocketAddrs},
    path::PathBuf,
    pin::pin,
    process::ExitCode,
    sync::{Arc, atomic::Ordering::Relaxed},
    time::Duration,
};

use advm_protocol::parse_duration;
use advm_runtime::{Engine, EngineBuilder};
use axum_server::tls_rustls::RustlsConfig;
use clap::Args;
use futures_util::FutureExt;
use tokio::time::{sleep, timeout};
use tokio_util::sync::CancellationToken;

use super::{
    exit::INCOMPLETE,
    lifecycle::Lifecycle,
    problems::{Problem, Refusal},
    process::{self, Log},
    service_flags::ServiceFlags,
    traces,
};
use crate::{
    api::{Api, DEFAULT_MAX_REQUESTS, access::Access},
    server,
};

/// For this long, requests wait for the store to open. After that they get 503 `starting`.
const QUIET_START: Duration = Duration::from_secs(2);
/// How long a store in memory keeps ended instances, unless `--retention` is given.
const MEMORY_RETENTION: Duration = Duration::from_secs(3600);

/// Run a durable node with an HTTP API
#[derive(Args)]
#[command(after_help = r#"Examples:
  advm serve
  advm serve --store sqlite:refunds.db --retention 30d
  advm serve --store "$POSTGRES_URL" --node-name eu-1 --pool eu"#)]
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
    /// In a cluster, lose this node's shards this long after its last sign of life
    #[arg(long, env = "ADVM_LEASE", value_name = "DURATION", value_parser = parse_duration, default_value = "3s")]
    lease: Duration,
    /// Run instances on this many threads [default: one for each core; on PostgreSQL at most 16]
    #[arg(long, env = "ADVM_THREADS", value_name = "N")]
    threads: Option<std::num::NonZero<usize>>,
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
    #[arg(long, env = "ADVM_MAX_REQUESTS", value_name = "N", default_value_t = DEFAULT_MAX_REQUESTS, value_parser = clap::value_parser!(u32).range(1..))]
    max_requests: u32,
    /// Close a connection that has had no request for this long
    #[arg(long, env = "ADVM_KEEP_ALIVE", value_name = "DURATION", value_parser = parse_keep_alive, default_value = "2m")]
    keep_alive: Duration,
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
    /// After SIGTERM, fail /readyz but go on serving for this long, until proxies have noticed
    #[arg(long, env = "ADVM_DRAIN_DELAY", value_name = "DURATION", value_parser = parse_duration, default_value = "0s")]
    drain_delay: Duration,
    /// Where the console links to for a trace, with {trace_id} for its id
    #[arg(long, env = "ADVM_TRACE_URL", value_name = "URL")]
    trace_url: Option<String>,
    #[command(flatten)]
    services: ServiceFlags,
    #[command(flatten)]
    log: Log,
}

impl Serve {
    pub fn execute(&self) -> Result<ExitCode, Refusal> {
        self.log.start();
        process::raise_open_file_limit();
        Ok(process::runtime()?.block_on(self.serve())?)
    }

    async fn serve(&self) -> Result<ExitCode, Problem> {
        let interrupt = process::interrupt().shared();
        survive_file_size_limit();
        let access = self.access()?;
        let tls = self.tls().await?;
        let (address, listener) = listen(self.address(&access)?)?;
        let scheme = if tls.is_some() { "https" } else { "http" };
        let name = self.node_name.clone().unwrap_or_else(host_name);
        let builder = self.services.read()?.attach(self.builder(&name));
        let (builder, telemetry) = traces::attach(builder, &name)?;

        let lifecycle = Arc::new(Lifecycle::default());
        let closing = CancellationToken::new();
        let mut server = pin!(server::serve(
            listener,
            tls,
            lifecycle.router(),
            self.keep_alive,
            closing.clone()
        ));
        let answer_probes = async {
            sleep(QUIET_START).await;
            tracing::info!("answering probes on {scheme}://{address} until the store is open");
            server.as_mut().await
        };
        let engine = tokio::select! {
            engine = builder.build() => engine.map_err(|error| Problem::error("bad_store", error, "`--store` names the store"))?,
            served = answer_probes => return Ok(report_end(served)),
            () = interrupt.clone() => return Ok(report_end(Ok(()))),
        };
        let api = Api::new(engine.clone(), access).max_requests(self.max_requests);
        let api = self.trace_url.iter().fold(api, Api::trace_url);
        _ = lifecycle.api.set(api.router());
        // A URL may hold a password.
        // A connection string may hold a password.
        let is_local = self.store == "memory" || self.store.starts_with("sqlite:");
        let store = if is_local { &*self.store } else { "postgres" };
        tracing::info!(store, "listening on {scheme}://{address} as {name}");

        let delay = self.drain_delay;
        tokio::spawn(async move {
            interrupt.await;
            tracing::info!("draining");
            lifecycle.is_draining.store(true, Relaxed);
            _ = timeout(delay, process::interrupt()).await;
            api.drain();
            closing.cancel();
        });
        let served = server.await;
        engine.shutdown().await;
        traces::flush(telemetry).await;
        Ok(report_end(served))
    }

    fn access(&self) -> Result<Access, Problem> {
        let access = if self.mesh_auth { Access::trusted() } else { Access::loopback() };
        let access = Ok(self.allow_host.iter().fold(access, Access::allow_host));
        let add = |access: Result<Access, _>, tokens: &[String], add: fn(Access, &str) -> _| {
            tokens.iter().try_fold(access?, |access, token| add(access, token))
        };
        let access = add(access, &self.admin_token, Access::admin_token);
        let access = add(access, &self.worker_token, Access::worker_token);
        add(access, &self.reader_token, Access::reader_token).map_err(|error| {
            Problem::error("bad_token", error, "make one with `openssl rand -hex 32`")
        })
    }

    async fn tls(&self) -> Result<Option<RustlsConfig>, Problem> {
        let Some((certificate, key)) = self.tls_cert.as_ref().zip(self.tls_key.as_ref()) else {
            return Ok(None);
        };
        server::load_tls(certificate, key).await.map(Some).map_err(|error| {
            let message = format!("can't use the certificate and key: {error}");
            Problem::error("bad_tls", message, "give two PEM files that belong together")
        })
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

    fn builder(&self, name: &str) -> EngineBuilder {
        let builder = Engine::builder()
            .store(&self.store)
            .store_patience(self.store_patience)
            .lease(self.lease);
        let builder =
            builder.node_name(name).pool(&self.pool).idle_after(self.idle_after).outside_workers();
        let builder = self.threads.into_iter().fold(builder, EngineBuilder::threads);
        let retention = self.retention.or((self.store == "memory").then_some(MEMORY_RETENTION));
        retention.into_iter().fold(builder, EngineBuilder::retention)
    }
}

/// With zero, no request could arrive in time.
fn parse_keep_alive(text: &str) -> Result<Duration, String> {
    let length = parse_duration(text).map_err(|error| error.to_string())?;
    if length.is_zero() { Err("it must be above zero".into()) } else { Ok(length) }
}

/// Also returns the address, with the port that the system chose for 0.
fn listen(address: SocketAddr) -> Result<(SocketAddr, TcpListener), Problem> {
    let listener = TcpListener::bind(address).and_then(|listener| {
        listener.set_nonblocking(true)?;
        Ok((listener.local_addr()?, listener))
    });
    listener.map_err(|error| {
        Problem::error(
            "bad_address",
            format!("can't listen on {address}: {error}"),
            "choose another with `--listen`",
        )
    })
}

/// Logs how the server ended, and returns the exit status for that.
fn report_end(served: std::io::Result<()>) -> ExitCode {
    match &served {
        Ok(()) => tracing::info!("stopped"),
        Err(error) => tracing::error!("the server failed: {error}"),
    }
    served.map_or(INCOMPLETE.into(), |()| ExitCode::SUCCESS)
}

#[cfg(unix)]
fn host_name() -> String {
    rustix::system::uname().nodename().to_string_lossy().into_owned()
}

#[cfg(not(unix))]
fn host_name() -> String {
    std::env::var("COMPUTERNAME").unwrap_or_else(|_| "advm".into())
}

/// A write past the limit then fails as on a full disk, and doesn't end the process.
fn survive_file_size_limit() {
    #[cfg(unix)]
    drop(tokio::signal::unix::signal(rustix::process::Signal::XFSZ.as_raw().into()));
}
