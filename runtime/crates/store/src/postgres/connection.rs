//! One connection, made anew whenever it breaks or another server becomes the primary.

use std::{sync::Arc, time::Duration};

use tokio::{sync::watch, task::AbortHandle};
use tokio_postgres::{Client, Row, types::FromSql};

use crate::{
    error::StoreResult,
    membership::Membership,
    postgres::{
        connector::Backend,
        error::DatabaseError,
        statement::Statement,
        target::{Connected, ServerId, Target},
    },
};

/// Its socket is driven by the runtime on which it is first used, so no other thread has to wake.
pub(super) struct Connection {
    target: Arc<Target>,
    /// How long a statement may take.
    timeout: Duration,
    /// Tells of an outage, in which a statement fails at once.
    membership: Option<watch::Receiver<Arc<Membership>>>,
    open: Option<Open>,
}

struct Open {
    client: Client,
    wire: AbortHandle,
    backend: Backend,
    server: ServerId,
}

/// A connection with a statement under way. Dropping it cancels the statement, which would otherwise
/// keep its backend and its locks: a server doesn't notice by itself that a socket has closed.
struct Running<'a> {
    target: &'a Arc<Target>,
    /// Until the server has answered.
    open: Option<Open>,
    /// A write behind a fence is not cancelled: if it waits for a standby, that would show it before the
    /// standby has it. Its failure costs the node its lease, and eviction ends it where that is safe.
    may_cancel: bool,
}

impl Connection {
    pub fn new(
        target: Arc<Target>,
        timeout: Duration,
        membership: Option<watch::Receiver<Arc<Membership>>>,
    ) -> Self {
        Self { target, timeout, membership, open: None }
    }

    /// Sends it a second time if the connection breaks, so it must be safe to repeat.
    pub async fn query(&mut self, statement: &Statement) -> Result<Vec<Row>, DatabaseError> {
        let mut membership = self.membership.clone();
        let outage = async {
            let seen = membership.as_mut()?.wait_for(|it| it.outage.is_some()).await;
            seen.ok()?.outage.clone()
        };
        tokio::select! {
            biased;
            Some(cause) = outage => {
                self.open = None;
                Err(DatabaseError::transient(cause))
            }
            rows = self.query_twice(statement) => rows,
        }
    }

    /// The first column of the last row. `None` for null, or for no row.
    pub async fn value<T: for<'a> FromSql<'a>>(
        &mut self,
        statement: &Statement,
    ) -> StoreResult<Option<T>> {
        let rows = self.query(statement).await?;
        Ok(rows.last().map(|row| row.try_get::<_, Option<T>>(0)).transpose()?.flatten())
    }

    /// Several statements without arguments, in one transaction.
    pub async fn script(&mut self, sql: &str) -> Result<(), DatabaseError> {
        let open = self.take().await?;
        let mut running = Running { target: &self.target, open: None, may_cancel: true };
        running.open.insert(open).client.batch_execute(sql).await?;
        self.open = running.open.take();
        Ok(())
    }

    async fn query_twice(&mut self, statement: &Statement) -> Result<Vec<Row>, DatabaseError> {
        let mut may_repeat = true;
        loop {
            // It is kept only after a whole answer, so none is ever left half read.
            let open = self.take().await?;
            let may_cancel = !statement.is_fenced;
            let mut running = Running { target: &self.target, open: None, may_cancel };
            let arguments = statement.arguments();
            let query = running.open.insert(open).client.query_typed(&statement.sql, &arguments);
            let answer = tokio::time::timeout(self.timeout, query).await.map_err(|_| {
                let cause = format!("PostgreSQL gave no answer within {:?}", self.timeout);
                DatabaseError::transient(cause)
            })?;
            let error = match answer {
                Ok(rows) => {
                    self.open = running.open.take();
                    return Ok(rows);
                }
                Err(error) => error,
            };
            let has_ended = error.as_db_error().is_some();
            running.may_cancel &= !has_ended;
            match DatabaseError::from(error) {
                error if error.is_transient && may_repeat => may_repeat = false,
                error => return Err(error),
            }
        }
    }

    async fn take(&mut self) -> Result<Open, DatabaseError> {
        let is_usable = |open: &Open| self.target.is_primary(open.server);
        if let Some(open) = self.open.take().filter(is_usable) {
            return Ok(open);
        }
        let Connected { client, wire, backend, server, .. } = self.target.connect().await?;
        Ok(Open { client, wire: tokio::spawn(wire).abort_handle(), backend, server })
    }
}

impl Drop for Running<'_> {
    fn drop(&mut self) {
        if let Some(open) = self.open.take().filter(|_| self.may_cancel) {
            self.target.clone().cancel(open.backend.clone(), open);
        }
    }
}

impl Drop for Open {
    fn drop(&mut self) {
        self.wire.abort();
    }
}
