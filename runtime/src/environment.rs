//! All that an engine takes from the world besides its store: the time of day, randomness, ids and
//! threads. With another [`Environment`] and a memory store, a whole engine runs on one thread, and a
//! seed fixes all that it does. Lengths of time are measured with `tokio::time`, which can be paused.

use std::{
    any::Any,
    io,
    sync::{Arc, mpsc},
    thread,
    time::SystemTime,
};

use actix::{ArbiterHandle, System};
use advm_protocol::InstanceId;
use tokio::sync::oneshot;

use crate::error::Error;

/// CEL recurses over expressions and values, with large frames in a debug build.
const STACK_BYTES: usize = 16 << 20;

/// See the module's documentation.
pub trait Environment: Send + Sync + 'static {
    /// The time of day. It may jump in either direction.
    fn now(&self) -> SystemTime;

    /// Random bits.
    fn random(&self) -> u64;

    /// An id that no other instance has.
    fn new_id(&self) -> InstanceId;

    /// A place for actors to run, normally a new thread.
    fn start_arbiter(&self, name: String) -> io::Result<Arbiter>;

    /// Runs work that may take a core for seconds, where it holds up no arbiter.
    fn run_apart(&self, work: Box<dyn FnOnce() + Send>) -> io::Result<()>;
}

/// A place for actors to run.
pub struct Arbiter {
    pub(crate) handle: ArbiterHandle,
    _guard: Box<dyn Any + Send + Sync>,
}

impl Arbiter {
    /// `guard` is dropped when the engine has no more use for the arbiter.
    pub fn new(handle: ArbiterHandle, guard: impl Any + Send + Sync) -> Self {
        Self { handle, _guard: Box::new(guard) }
    }
}

/// The operating system's clock and threads.
pub(crate) struct SystemEnvironment;

struct StopOnDrop(System);

impl Environment for SystemEnvironment {
    fn now(&self) -> SystemTime {
        SystemTime::now()
    }

    fn random(&self) -> u64 {
        fastrand::u64(..)
    }

    fn new_id(&self) -> InstanceId {
        InstanceId::generate()
    }

    /// Each is an actix system of its own, because that is the way to choose its stack.
    fn start_arbiter(&self, name: String) -> io::Result<Arbiter> {
        let (tell, started) = mpsc::channel();
        thread::Builder::new().name(name).stack_size(STACK_BYTES).spawn(move || {
            let runner = System::new();
            _ = tell.send(System::current());
            runner.run()
        })?;
        let system = started.recv().map_err(io::Error::other)?;
        Ok(Arbiter::new(system.arbiter().clone(), StopOnDrop(system)))
    }

    fn run_apart(&self, work: Box<dyn FnOnce() + Send>) -> io::Result<()> {
        thread::Builder::new().name("advm-apart".into()).stack_size(STACK_BYTES).spawn(work)?;
        Ok(())
    }
}

impl Drop for StopOnDrop {
    fn drop(&mut self) {
        self.0.stop();
    }
}

/// [`Environment::run_apart`] for work with a result.
pub(crate) async fn compute<T: Send + 'static>(
    environment: &Arc<dyn Environment>,
    work: impl FnOnce() -> T + Send + 'static,
) -> Result<T, Error> {
    let (reply, result) = oneshot::channel();
    environment
        .run_apart(Box::new(move || _ = reply.send(work())))
        .map_err(|error| Error::Overloaded(format!("can't start a thread: {error}")))?;
    result.await.map_err(|_| Error::Stopped)
}
