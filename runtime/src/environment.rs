//! All that an engine takes from the world besides its store: the time of day, randomness, ids and
//! threads. With another [`Environment`] and a memory store, a whole engine runs on one thread, and a
//! seed fixes all that it does. Lengths of time are measured with `tokio::time`, which can be paused.

use std::{
    io,
    sync::{Arc, mpsc},
    thread,
    time::SystemTime,
};

use actix::{Actor, Addr, ArbiterHandle, Context, System, dev::channel::channel};
use advm_protocol::InstanceId;
use tokio::sync::oneshot;

use crate::error::Error;

/// CEL recurses over expressions and values, with large frames in a debug build.
const STACK_BYTES: usize = 16 << 20;
/// As actix has it for the actors that it starts.
const MAILBOX_CAPACITY: usize = 16;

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

/// A place for actors to run: a `LocalSet` of tokio.
#[derive(Clone)]
pub struct Arbiter(Arc<dyn Fn(Job) + Send + Sync>);

type Job = Box<dyn FnOnce() + Send>;

impl Arbiter {
    /// `guard` is dropped when the engine has no more use for the arbiter.
    pub fn new(handle: ArbiterHandle, guard: impl Send + Sync + 'static) -> Self {
        Self::from_fn(move |job| {
            let _kept = &guard;
            handle.spawn_fn(job);
        })
    }

    /// `run` must have each job called within one and the same `LocalSet`.
    pub fn from_fn(run: impl Fn(Box<dyn FnOnce() + Send>) + Send + Sync + 'static) -> Self {
        Self(Arc::new(run))
    }

    /// The future is made on the arbiter, so it need not be `Send`.
    pub(crate) fn spawn<F>(&self, make: impl FnOnce() -> F + Send + 'static)
    where
        F: Future<Output = ()> + 'static,
    {
        self.0(Box::new(move || _ = actix::spawn(make())));
    }

    pub(crate) fn start_actor<A>(
        &self,
        make: impl FnOnce(&mut Context<A>) -> A + Send + 'static,
    ) -> Addr<A>
    where
        A: Actor<Context = Context<A>>,
    {
        let (sender, mailbox) = channel(MAILBOX_CAPACITY);
        self.0(Box::new(move || {
            let mut context = Context::with_receiver(mailbox);
            let actor = make(&mut context);
            context.run(actor);
        }));
        Addr::new(sender)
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
