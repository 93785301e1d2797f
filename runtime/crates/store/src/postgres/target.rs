//! Connects to whichever of the hosts is the primary, and keeps track of which server that is.

use std::{
    sync::{Arc, Mutex, PoisonError},
    time::{Duration, Instant},
};

use tokio::{runtime::Handle, sync::watch, time::timeout};
use tokio_postgres::{Client, SimpleQueryMessage};

use crate::{
    cluster::session::STATEMENT_TIMEOUT,
    postgres::{
        connector::{Backend, Connector, LoggedIn, Wire},
        error::DatabaseError,
        settings::{
            hosts::{Host, hosts},
            sources,
            values::Settings,
        },
        socket::Address,
    },
};

/// For each address, unless `connect_timeout` is given.
const CONNECT_TIMEOUT: Duration = Duration::from_secs(3);
/// With `load_balance_hosts`, a host that has failed comes last for this long.
const AVOID_FAILED_HOST: Duration = Duration::from_secs(60);

/// Whether the server is read-only, when it was started, and the id of the backend's process.
const FACTS: &str = "SELECT concat_ws(' ', current_setting('transaction_read_only'),
    (extract(epoch FROM pg_postmaster_start_time()) * 1e6)::bigint, pg_backend_pid())";
/// Makes the server end a statement whose connection has closed, as when a node is killed. Before
/// version 14 there is no such setting.
const CHECK_CLIENT: &str = "SELECT set_config('client_connection_check_interval', '1s', false)
    WHERE current_setting('client_connection_check_interval', true) = '0'";

/// When a server was started, in microseconds. Unlike an address, this tells servers apart behind one
/// name, proxy or pooler too.
pub(super) type ServerId = i64;

pub(super) struct Target {
    hosts: Vec<Host>,
    connector: Connector,
    connect_timeout: Duration,
    is_random: bool,
    history: Mutex<History>,
    /// The server that the latest connection has found to accept writes.
    primary: watch::Sender<ServerId>,
    /// For work that must outlast the runtime of whoever began it.
    background: Handle,
}

/// Hosts are known by their index.
struct History {
    last_good: usize,
    last_failures: Vec<Option<Instant>>,
}

pub(super) struct Connected {
    pub client: Client,
    pub wire: Wire,
    pub backend: Backend,
    pub server: ServerId,
    pub is_pooled: bool,
}

impl Target {
    /// No error repeats the connection string, which may hold a password.
    pub fn new(connection_string: &str, background: Handle) -> Result<Self, String> {
        let settings = sources::read(connection_string)?;
        let hosts = hosts(&settings)?;
        let orders = [("disable", false), ("random", true)];
        Ok(Self {
            connector: Connector::new(&settings)?,
            connect_timeout: connect_timeout(&settings)?,
            is_random: settings.choice("load_balance_hosts", &orders)?.unwrap_or(false),
            history: Mutex::new(History { last_good: 0, last_failures: vec![None; hosts.len()] }),
            hosts,
            primary: watch::Sender::default(),
            background,
        })
    }

    pub async fn connect(&self) -> Result<Connected, DatabaseError> {
        let mut causes = Vec::new();
        let mut is_transient = false;
        for index in self.host_order() {
            let outcome = self.connect_to_host(&self.hosts[index]).await;
            let mut history = self.history.lock().unwrap_or_else(PoisonError::into_inner);
            match outcome {
                Ok(connected) => {
                    history.last_good = index;
                    self.primary.send_replace(connected.server);
                    return Ok(connected);
                }
                Err(errors) => {
                    history.last_failures[index] = Some(Instant::now());
                    is_transient |= errors.iter().any(|error| error.is_transient);
                    let host = &self.hosts[index];
                    causes.extend(errors.iter().map(|error| format!("{host}: {}", error.cause)));
                }
            }
        }
        // In a fixed order, so that the same failure reads the same.
        causes.sort();
        causes.dedup();
        let cause = format!("can't connect to PostgreSQL: {}", causes.join("; "));
        Err(DatabaseError { cause, is_transient })
    }

    /// A connection that only reads would never notice that its server has become read-only. The
    /// renewer's does within a renewal, and the one that it then makes changes this answer.
    pub fn is_primary(&self, server: ServerId) -> bool {
        *self.primary.borrow() == server
    }

    pub async fn until_replaced(&self, server: ServerId) {
        _ = self.primary.subscribe().wait_for(|primary| *primary != server).await;
    }

    /// Keeps `connection` until the request is through: a pooler forgets the key of one that has closed.
    pub fn cancel(self: Arc<Self>, backend: Backend, connection: impl Send + 'static) {
        self.background.clone().spawn(async move {
            let request = async { Ok(self.connector.cancel(&backend).await?) };
            if let Err(error) = self.in_time(request).await {
                tracing::debug!("couldn't cancel a statement: {}", error.cause);
            }
            drop(connection);
        });
    }

    fn host_order(&self) -> Vec<usize> {
        let history = self.history.lock().unwrap_or_else(PoisonError::into_inner);
        let mut order: Vec<_> = (0..self.hosts.len()).collect();
        if self.is_random {
            fastrand::shuffle(&mut order);
            let is_recent = |failure: Instant| failure.elapsed() < AVOID_FAILED_HOST;
            order.sort_by_cached_key(|index| history.last_failures[*index].is_some_and(is_recent));
        } else {
            order.rotate_left(history.last_good);
        }
        order
    }

    async fn connect_to_host(&self, host: &Host) -> Result<Connected, Vec<DatabaseError>> {
        let lookup = self.in_time(async { Ok(Address::of(host).await?) });
        let mut addresses = lookup.await.map_err(|error| vec![error])?;
        if self.is_random {
            fastrand::shuffle(&mut addresses);
        }
        let mut errors = Vec::new();
        for address in &addresses {
            let attempt = async { examine(self.connector.connect(host, address).await?).await };
            match self.in_time(attempt).await {
                Ok(connected) => return Ok(connected),
                Err(error) => errors.push(error),
            }
        }
        Err(errors)
    }

    async fn in_time<T>(
        &self,
        work: impl Future<Output = Result<T, DatabaseError>>,
    ) -> Result<T, DatabaseError> {
        let limit = self.connect_timeout;
        let late = |_| DatabaseError::transient(format!("no answer within {limit:?}"));
        timeout(limit, work).await.map_err(late)?
    }
}

fn connect_timeout(settings: &Settings) -> Result<Duration, String> {
    Ok(match settings.number("connect_timeout")? {
        None => CONNECT_TIMEOUT,
        // libpq waits for ever, but a node that did would never try the next host.
        Some(0) => {
            let label = settings.label("connect_timeout");
            tracing::warn!("`{label}` asks for no limit, but a node waits {STATEMENT_TIMEOUT:?}");
            STATEMENT_TIMEOUT
        }
        Some(seconds) => Duration::from_secs(seconds.into()),
    })
}

/// Refuses a server that is not the primary.
async fn examine(logged_in: LoggedIn) -> Result<Connected, DatabaseError> {
    let LoggedIn { client, mut wire, backend } = logged_in;
    let facts = ask(&client, &mut wire, FACTS).await?;
    let ["off", started, process_id] = facts.split(' ').collect::<Vec<_>>()[..] else {
        return Err(DatabaseError::transient("the database does not allow writes".into()));
    };
    let server = started.parse().unwrap_or_default();
    let is_pooled = process_id.parse().ok() != backend.announced_process_id();
    // A setting would stay on a pooler's connection, for its other clients.
    if !is_pooled {
        // A server on Windows refuses it, and works without.
        _ = ask(&client, &mut wire, CHECK_CLIENT).await;
    }
    Ok(Connected { client, wire, backend, server, is_pooled })
}

/// The first value that `sql` returns, on a connection whose wire nothing else drives.
pub(super) async fn ask(
    client: &Client,
    wire: &mut Wire,
    sql: &str,
) -> Result<String, DatabaseError> {
    let messages = tokio::select! {
        biased;
        messages = client.simple_query(sql) => messages?,
        ended = wire => {
            ended?;
            return Err(DatabaseError::transient("the connection has closed".into()));
        }
    };
    let value = messages.iter().find_map(|message| match message {
        SimpleQueryMessage::Row(row) => row.try_get(0).ok().flatten(),
        _ => None,
    });
    Ok(value.unwrap_or_default().into())
}
