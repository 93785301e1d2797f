//! A whole engine on one thread, in virtual time, with a seed for all that is random.

use std::{
    io,
    num::NonZero,
    sync::{Arc, Mutex},
    time::{Duration, SystemTime},
};

use advm_runtime::{Arbiter, Engine, EngineBuilder, Environment, InstanceId, OfferedTask, Poll};
use advm_store::{contract::store::Store, memory::MemoryStore};
use fastrand::Rng;
use tokio::time::Instant;

use crate::support::patiently;

/// More than one, so that messages cross between partitions.
const PARTITIONS: NonZero<usize> = NonZero::new(2).unwrap();
const FIRST_TIME_OF_DAY: Duration = Duration::from_secs(1_800_000_000);

/// Time stands still while anything can move, and then jumps to the next deadline. Whatever still runs
/// when the scene ends is dropped, as in a crash.
pub fn simulate<T>(scene: impl AsyncFnOnce() -> T) -> T {
    let runtime = || {
        let mut builder = tokio::runtime::Builder::new_current_thread();
        builder.enable_all().start_paused(true).build().unwrap()
    };
    actix::System::with_tokio_rt(runtime).block_on(patiently(scene()))
}

pub fn durable_store() -> MemoryStore {
    MemoryStore::durable(PARTITIONS.get())
}

pub struct World {
    began: Instant,
    /// What the clock showed at `began`, had it always been set as it is now.
    time_of_day: Mutex<SystemTime>,
    rng: Mutex<Rng>,
}

impl World {
    /// To be called inside `simulate`.
    pub fn new(seed: u64) -> Arc<Self> {
        Arc::new(Self {
            began: Instant::now(),
            time_of_day: Mutex::new(SystemTime::UNIX_EPOCH + FIRST_TIME_OF_DAY),
            rng: Mutex::new(Rng::with_seed(seed)),
        })
    }

    pub fn engine(self: &Arc<Self>, store: impl Store + 'static) -> EngineBuilder {
        let builder = Engine::builder().threads(PARTITIONS).outside_workers();
        builder.simulated(self.clone(), Arc::new(store))
    }

    pub fn set_clock_back(&self, length: Duration) {
        *self.time_of_day.lock().unwrap() -= length;
    }

    pub fn set_clock_forward(&self, length: Duration) {
        *self.time_of_day.lock().unwrap() += length;
    }
}

impl Environment for World {
    fn now(&self) -> SystemTime {
        *self.time_of_day.lock().unwrap() + self.began.elapsed()
    }

    fn random(&self) -> u64 {
        self.rng.lock().unwrap().u64(..)
    }

    fn new_id(&self) -> InstanceId {
        format!("{:016x}", self.random()).as_str().into()
    }

    fn start_arbiter(&self, _name: String) -> io::Result<Arbiter> {
        Ok(Arbiter::new(actix::Arbiter::current(), ()))
    }

    fn run_apart(&self, work: Box<dyn FnOnce() + Send>) -> io::Result<()> {
        work();
        Ok(())
    }
}

/// Waits for a task named `work`, and leases it for 30 s.
pub async fn next_task(engine: &Engine) -> OfferedTask {
    let tasks = engine.wait_for_tasks(&Poll::new(["work"]), std::future::pending()).await;
    tasks.unwrap().remove(0)
}
