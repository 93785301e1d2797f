//! Connections for reads. They have threads of their own, which also decode what they read.

use std::{
    io,
    sync::{Arc, Mutex, PoisonError},
};

use tokio::{
    runtime::{Builder, Handle, Runtime},
    sync::Semaphore,
};
use tokio_postgres::{Row, types::FromSql};

use crate::{
    error::{StoreError, StoreResult},
    postgres::{connection::Connection, statement::Statement},
};

const THREADS: usize = 2;
/// Reading a deeply nested value recurses, with large frames in a debug build.
const STACK_BYTES: usize = 16 << 20;

/// They stop when this is dropped.
pub(super) struct ReadThreads(Option<Runtime>);

#[derive(Clone)]
pub(super) struct Pool {
    threads: Handle,
    /// The one that was used last is used next, so a quiet node opens few of them.
    idle: Arc<Mutex<Vec<Connection>>>,
    /// One for each idle connection.
    permits: Arc<Semaphore>,
}

impl ReadThreads {
    pub fn start() -> io::Result<Self> {
        let mut builder = Builder::new_multi_thread();
        builder.worker_threads(THREADS).thread_name("advm-reader").thread_stack_size(STACK_BYTES);
        Ok(Self(Some(builder.enable_all().build()?)))
    }

    pub fn handle(&self) -> Handle {
        self.0.as_ref().expect("it is only taken by `drop`").handle().clone()
    }

    pub fn pool(&self, connections: Vec<Connection>) -> Pool {
        Pool {
            threads: self.handle(),
            permits: Arc::new(Semaphore::new(connections.len())),
            idle: Arc::new(Mutex::new(connections)),
        }
    }
}

/// A runtime that is merely dropped waits for its threads, which an async caller may not do.
impl Drop for ReadThreads {
    fn drop(&mut self) {
        if let Some(runtime) = self.0.take() {
            runtime.shutdown_background();
        }
    }
}

impl Pool {
    pub async fn read<T: Send + 'static>(
        &self,
        statement: Statement,
        decode: impl FnOnce(Vec<Row>) -> StoreResult<T> + Send + 'static,
    ) -> StoreResult<T> {
        let closed = || StoreError::Unavailable("the store is closed".into());
        let permit = self.permits.clone().acquire_owned().await.map_err(|_| closed())?;
        let idle = self.idle.clone();
        let read = async move {
            let connection = idle.lock().unwrap_or_else(PoisonError::into_inner).pop();
            let mut connection = connection.ok_or_else(closed)?;
            let rows = connection.query(&statement).await;
            idle.lock().unwrap_or_else(PoisonError::into_inner).push(connection);
            drop(permit);
            decode(rows?)
        };
        self.threads.spawn(read).await.map_err(|_| closed())?
    }

    pub async fn rows<T: Send + 'static>(
        &self,
        statement: Statement,
        decode: impl Fn(&Row) -> StoreResult<T> + Send + 'static,
    ) -> StoreResult<Vec<T>> {
        self.read(statement, move |rows| rows.iter().map(decode).collect()).await
    }

    /// The first column of every row.
    pub async fn column<T>(&self, statement: Statement) -> StoreResult<Vec<T>>
    where
        T: for<'a> FromSql<'a> + Send + 'static,
    {
        self.rows(statement, |row| Ok(row.try_get(0)?)).await
    }

    /// `None` for null, or for no row.
    pub async fn value<T>(&self, statement: Statement) -> StoreResult<Option<T>>
    where
        T: for<'a> FromSql<'a> + Send + 'static,
    {
        Ok(self.column::<Option<T>>(statement).await?.pop().flatten())
    }
}
