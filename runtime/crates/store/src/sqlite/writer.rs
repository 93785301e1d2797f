//! The one thread that writes.

use std::{io, sync::mpsc, thread};

use rusqlite::{Connection, TransactionBehavior};
use tokio::sync::oneshot;

use crate::{
    contract::store::MessageNumbers,
    error::{StoreError, StoreResult},
    sqlite::{recovery::recover, rows::closed, writes::Writes},
};

/// Each partition has one commit under way at most, which bounds the thread's queue.
#[derive(Clone)]
pub(super) struct Writer(mpsc::Sender<Order>);

enum Order {
    Commit(Writes, oneshot::Sender<StoreResult<()>>),
    Recover(oneshot::Sender<StoreResult<MessageNumbers>>),
    /// The sender is dropped once the connection is closed.
    Close(oneshot::Sender<()>),
}

/// The connection, with the value that `fence` had when this process opened the file.
pub(super) struct FencedConnection {
    connection: Connection,
    opening: i64,
}

impl FencedConnection {
    pub fn new(connection: Connection) -> rusqlite::Result<Self> {
        let sql = "UPDATE fence SET openings = openings + 1 RETURNING openings";
        let opening = connection.query_row(sql, [], |row| row.get(0))?;
        Ok(Self { connection, opening })
    }

    pub fn transact<T>(
        &mut self,
        work: impl FnOnce(&Connection) -> StoreResult<T>,
    ) -> StoreResult<T> {
        let transaction =
            self.connection.transaction_with_behavior(TransactionBehavior::Immediate)?;
        let latest: i64 = transaction
            .prepare_cached("SELECT openings FROM fence")?
            .query_row([], |row| row.get(0))?;
        if latest != self.opening {
            return Err(StoreError::Unavailable("another advm node has opened the file".into()));
        }
        let result = work(&transaction)?;
        transaction.commit()?;
        Ok(result)
    }
}

impl Writer {
    /// The thread keeps `guard` until it has closed the connection.
    pub fn start(connection: FencedConnection, guard: impl Send + 'static) -> io::Result<Self> {
        let (sender, orders) = mpsc::channel();
        thread::Builder::new().name("advm-writer".into()).spawn(move || {
            let closer = serve(connection, &orders);
            drop(guard);
            drop(closer);
        })?;
        Ok(Self(sender))
    }

    pub async fn commit(&self, writes: Writes) -> StoreResult<()> {
        let (reply, answer) = oneshot::channel();
        _ = self.0.send(Order::Commit(writes, reply));
        answer.await.map_err(|_| closed())?
    }

    pub async fn recover(&self) -> StoreResult<MessageNumbers> {
        let (reply, answer) = oneshot::channel();
        _ = self.0.send(Order::Recover(reply));
        answer.await.map_err(|_| closed())?
    }

    pub async fn close(&self) {
        let (closer, is_closed) = oneshot::channel();
        _ = self.0.send(Order::Close(closer));
        _ = is_closed.await;
    }
}

/// Returns whoever waits for the connection to be closed.
fn serve(
    mut connection: FencedConnection,
    orders: &mpsc::Receiver<Order>,
) -> Option<oneshot::Sender<()>> {
    let mut next = None;
    loop {
        match next.take().or_else(|| orders.recv().ok())? {
            Order::Commit(writes, reply) => {
                let mut replies = vec![reply];
                let result = connection.transact(|connection| {
                    writes.run(connection)?;
                    // Commits that have come meanwhile share the sync.
                    next = orders.try_recv().ok();
                    while let Some(Order::Commit(writes, reply)) =
                        next.take_if(|order| matches!(order, Order::Commit(..)))
                    {
                        replies.push(reply);
                        writes.run(connection)?;
                        next = orders.try_recv().ok();
                    }
                    Ok(())
                });
                for reply in replies {
                    _ = reply.send(result.clone());
                }
            }
            Order::Recover(reply) => _ = reply.send(connection.transact(recover)),
            Order::Close(closer) => return Some(closer),
        }
    }
}
