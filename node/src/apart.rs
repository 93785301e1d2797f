//! Threads for work that may take a core for long, so that those that serve HTTP always answer.

use std::{io, num::NonZero, sync::OnceLock, thread::available_parallelism};

use advm_runtime::TraceContext;
use tokio::{
    runtime::{Builder, Runtime},
    task::JoinHandle,
};
use tracing::Instrument;

/// As the engine's threads have, because type checks and compilers recurse.
const STACK_BYTES: usize = 16 << 20;
/// Each thread may hold one large value as a tree, so their number bounds memory too.
const MAX_THREADS: usize = 4;

/// For parsing and writing large JSON.
pub(crate) static LARGE_JSON: Pool = Pool::new("advm-json");
/// For starts whose inputs may be checked against a schema. Slow checks then delay only each other.
pub(crate) static TYPE_CHECKS: Pool = Pool::new("advm-types");

/// A few threads, which start at the first use and last as long as the process.
pub(crate) struct Pool {
    name: &'static str,
    runtime: OnceLock<Runtime>,
}

/// Cancels its task when it is dropped.
struct Owned<T>(JoinHandle<T>);

impl Pool {
    const fn new(name: &'static str) -> Self {
        Self { name, runtime: OnceLock::new() }
    }

    /// Runs `work` within the caller's trace. If the caller leaves, it ends at its next `await`.
    pub async fn run<T: Send + 'static>(
        &self,
        work: impl Future<Output = T> + Send + 'static,
    ) -> io::Result<T> {
        let work = TraceContext::scope(TraceContext::current(), work).in_current_span();
        let mut task = Owned(self.runtime()?.spawn(work));
        Ok((&mut task.0).await?)
    }

    /// Runs work that may take seconds on a thread of its own. The caller bounds how many there are.
    pub async fn run_alone<T: Send + 'static>(
        &self,
        work: impl FnOnce() -> T + Send + 'static,
    ) -> io::Result<T> {
        Ok(self.runtime()?.spawn_blocking(work).await?)
    }

    fn runtime(&self) -> io::Result<&Runtime> {
        if let Some(runtime) = self.runtime.get() {
            return Ok(runtime);
        }
        let threads = available_parallelism().map_or(1, NonZero::get).clamp(2, MAX_THREADS);
        let mut builder = Builder::new_multi_thread();
        builder.worker_threads(threads).thread_name(self.name).thread_stack_size(STACK_BYTES);
        let mut built = Some(builder.enable_all().build()?);
        let runtime = self.runtime.get_or_init(|| built.take().expect("it is taken only here"));
        // Another caller was quicker.
        if let Some(spare) = built {
            spare.shutdown_background();
        }
        Ok(runtime)
    }
}

impl<T> Drop for Owned<T> {
    fn drop(&mut self) {
        self.0.abort();
    }
}
