//! One connection, made anew whenever it breaks.

use std::{sync::Arc, time::Duration};

use tokio::{sync::watch, task::AbortHandle};
use tokio_postgres::{Client, Row, types::FromSql};

use crate::{
    error::StoreResult,
    membership::Membership,
    postgres::{error::DatabaseError, statement::Statement, target::Target},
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
        open.client.batch_execute(sql).await?;
        self.open = Some(open);
        Ok(())
    }

    async fn query_twice(&mut self, statement: &Statement) -> Result<Vec<Row>, DatabaseError> {
        let mut may_repeat = true;
        loop {
            // It is kept only after a whole answer, so none is ever left half read.
            let open = self.take().await?;
            let arguments = statement.arguments();
            let query = open.client.query_typed(&statement.sql, &arguments);
            let answer = tokio::time::timeout(self.timeout, query).await.map_err(|_| {
                let cause = format!("PostgreSQL gave no answer within {:?}", self.timeout);
                DatabaseError::transient(cause)
            })?;
            match answer.map_err(DatabaseError::from) {
                Ok(rows) => {
                    self.open = Some(open);
                    return Ok(rows);
                }
                Err(error) if error.is_transient && may_repeat => may_repeat = false,
                Err(error) => return Err(error),
            }
        }
    }

    async fn take(&mut self) -> Result<Open, DatabaseError> {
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
