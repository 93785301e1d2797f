//! Threads that read, each over a connection of its own, so that no commit waits for them.

use std::{
    path::Path,
    sync::{Arc, Mutex, PoisonError},
    thread,
    time::Duration,
};

use rusqlite::{Connection, OpenFlags};
use tokio::sync::{mpsc, oneshot};

use crate::{error::StoreResult, sqlite::rows::closed};

/// Further callers wait for a place.
const MAX_WAITING_READS: usize = 1024;
/// Reading a deeply nested value recurses, with large frames in a debug build.
const STACK_BYTES: usize = 16 << 20;

type Read = Box<dyn FnOnce(&Connection) + Send>;

#[derive(Clone)]
pub(super) struct Readers {
    /// `None` stops one thread.
    reads: mpsc::Sender<Option<Read>>,
    threads: usize,
}

impl Readers {
    /// Each thread keeps `guard` until it has closed its connection.
    pub fn start(
        path: &Path,
        threads: usize,
        guard: &(impl Clone + Send + 'static),
    ) -> Result<Self, String> {
        let (reads, queue) = mpsc::channel::<Option<Read>>(MAX_WAITING_READS);
        let queue = Arc::new(Mutex::new(queue));
        for _ in 0..threads {
            let connection = connect(path).map_err(|error| error.to_string())?;
            let queue = queue.clone();
            let guard = guard.clone();
            let work = move || {
                let next = || queue.lock().unwrap_or_else(PoisonError::into_inner).blocking_recv();
                while let Some(Some(read)) = next() {
                    read(&connection);
                }
                drop(connection);
                drop(guard);
                drop(queue);
            };
            let builder = thread::Builder::new().name("advm-reader".into()).stack_size(STACK_BYTES);
            builder.spawn(work).map_err(|error| error.to_string())?;
        }
        Ok(Self { reads, threads })
    }

    pub async fn read<T: Send + 'static>(
        &self,
        read: impl FnOnce(&Connection) -> StoreResult<T> + Send + 'static,
    ) -> StoreResult<T> {
        let (reply, answer) = oneshot::channel();
        let read: Read = Box::new(move |connection| _ = reply.send(read(connection)));
        self.reads.send(Some(read)).await.map_err(|_| closed())?;
        answer.await.map_err(|_| closed())?
    }

    /// Returns once every connection is closed.
    pub async fn close(&self) {
        for _ in 0..self.threads {
            _ = self.reads.send(None).await;
        }
        self.reads.closed().await;
    }
}

fn connect(path: &Path) -> rusqlite::Result<Connection> {
    let flags = OpenFlags::SQLITE_OPEN_READ_ONLY | OpenFlags::SQLITE_OPEN_NO_MUTEX;
    let connection = Connection::open_with_flags(path, flags)?;
    connection.busy_timeout(Duration::from_secs(2))?;
    connection.set_prepared_statement_cache_capacity(48);
    Ok(connection)
}
