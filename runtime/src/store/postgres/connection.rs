//! One connection, made anew whenever it breaks.

use std::{error::Error as _, io, sync::Arc, time::Duration};

use advm_protocol::codec::decode;
use serde::de::DeserializeOwned;
use tokio::{runtime::Runtime, sync::watch, task::AbortHandle};
use tokio_postgres::{Client, Row, types::FromSql};

use super::{statement::Statement, target::Target};
use crate::store::{Roster, StoreError, StoreResult};

#[derive(Debug)]
pub(super) struct Failure {
    pub cause: String,
    /// Whether another connection might do better.
    pub may_pass: bool,
}

pub(super) struct Connection {
    target: Arc<Target>,
    /// How long a statement may take.
    patience: Duration,
    /// Tells of an outage, in which a statement fails at once.
    roster: Option<watch::Receiver<Arc<Roster>>>,
    open: Option<Open>,
}

struct Open {
    client: Client,
    wire: AbortHandle,
}

/// For a thread that may block. It drives the socket itself, so no other thread has to wake.
pub(super) struct BlockingConnection {
    connection: Connection,
    /// Only `None` while this is dropped.
    runtime: Option<Runtime>,
}

impl Connection {
    pub fn new(
        target: Arc<Target>,
        patience: Duration,
        roster: Option<watch::Receiver<Arc<Roster>>>,
    ) -> Self {
        Self { target, patience, roster, open: None }
    }

    /// Sends it a second time if the connection breaks, so it must be safe to repeat.
    pub async fn query(&mut self, statement: &Statement) -> Result<Vec<Row>, Failure> {
        let mut roster = self.roster.clone();
        let outage = async {
            let seen = roster.as_mut()?.wait_for(|roster| roster.outage.is_some()).await;
            seen.ok()?.outage.clone()
        };
        tokio::select! {
            biased;
            Some(cause) = outage => {
                self.open = None;
                Err(Failure::passing(cause))
            }
            rows = self.query_twice(statement) => rows,
        }
    }

    /// Several statements without arguments, in one transaction.
    pub async fn script(&mut self, sql: &str) -> Result<(), Failure> {
        let open = self.take().await?;
        open.client.batch_execute(sql).await?;
        self.open = Some(open);
        Ok(())
    }

    async fn query_twice(&mut self, statement: &Statement) -> Result<Vec<Row>, Failure> {
        let mut may_repeat = true;
        loop {
            // It is kept only after a whole answer, so none is ever left half read.
            let (open, arguments) = (self.take().await?, statement.arguments());
            let query = open.client.query_typed(&statement.sql, &arguments);
            let answer = tokio::time::timeout(self.patience, query).await.map_err(|_| {
                Failure::passing(format!("PostgreSQL gave no answer within {:?}", self.patience))
            })?;
            match answer.map_err(Failure::from) {
                Ok(rows) => {
                    self.open = Some(open);
                    return Ok(rows);
                }
                Err(failure) if failure.may_pass && may_repeat => may_repeat = false,
                Err(failure) => return Err(failure),
            }
        }
    }

    async fn take(&mut self) -> Result<Open, Failure> {
        if let Some(open) = self.open.take() {
            return Ok(open);
        }
        let (client, wire) = self.target.connect().await?;
        Ok(Open { client, wire: tokio::spawn(wire).abort_handle() })
    }
}

impl Drop for Open {
    fn drop(&mut self) {
        self.wire.abort();
    }
}

impl BlockingConnection {
    pub fn new(connection: Connection) -> io::Result<Self> {
        Ok(Self { connection, runtime: Some(runtime()?) })
    }

    pub fn rows(&mut self, statement: &Statement) -> StoreResult<Vec<Row>> {
        let runtime = self.runtime.as_ref().expect("it is only taken by `drop`");
        Ok(runtime.block_on(self.connection.query(statement))?)
    }

    /// The first column of every row.
    pub fn column<T: for<'a> FromSql<'a>>(&mut self, statement: &Statement) -> StoreResult<Vec<T>> {
        self.rows(statement)?.iter().map(|row| Ok(row.try_get(0)?)).collect()
    }

    pub fn record<T: DeserializeOwned>(&mut self, statement: &Statement) -> StoreResult<Option<T>> {
        Ok(self.value::<Vec<u8>>(statement)?.map(|bytes| decode(&bytes)).transpose()?)
    }

    /// `None` for null, or for no row.
    pub fn value<T: for<'a> FromSql<'a>>(
        &mut self,
        statement: &Statement,
    ) -> StoreResult<Option<T>> {
        Ok(self.column::<Option<T>>(statement)?.pop().flatten())
    }
}

/// A runtime that is merely dropped waits for its threads, which an async caller may not do.
impl Drop for BlockingConnection {
    fn drop(&mut self) {
        self.runtime.take().into_iter().for_each(Runtime::shutdown_background);
    }
}

pub(super) fn runtime() -> io::Result<Runtime> {
    tokio::runtime::Builder::new_current_thread().enable_all().build()
}

impl Failure {
    pub fn passing(cause: String) -> Self {
        Self { cause, may_pass: true }
    }
}

impl From<tokio_postgres::Error> for Failure {
    fn from(error: tokio_postgres::Error) -> Self {
        if let Some(refusal) = error.as_db_error() {
            let code = refusal.code().code();
            // A broken connection, a server that starts or stops, too many connections, a standby,
            // and a deadlock.
            let may_pass = ["08", "57P", "53300", "25006", "40P01"]
                .iter()
                .any(|class| code.starts_with(class));
            return Self { cause: refusal.message().into(), may_pass };
        }
        let source = error.source();
        let kind = source.and_then(|cause| cause.downcast_ref::<io::Error>()).map(io::Error::kind);
        Self {
            cause: source.map_or(error.to_string(), |cause| format!("{error}: {cause}")),
            // Invalid data is a certificate that was refused.
            may_pass: error.is_closed()
                || kind.is_some_and(|kind| kind != io::ErrorKind::InvalidData),
        }
    }
}

impl From<Failure> for StoreError {
    fn from(failure: Failure) -> Self {
        Self::Unavailable(failure.cause)
    }
}

impl From<tokio_postgres::Error> for StoreError {
    fn from(error: tokio_postgres::Error) -> Self {
        Failure::from(error).into()
    }
}
