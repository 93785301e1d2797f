//! A whole engine on one thread and in virtual time, so that an input always takes the same way.

use std::{
    io,
    sync::{Arc, Mutex},
    thread,
    time::{Duration, SystemTime},
};

use advm_runtime::{Arbiter, Environment, InstanceId};
use fastrand::Rng;
use tokio::time::Instant;

/// As much as the engine's own threads have.
const STACK_BYTES: usize = 16 << 20;
const FIRST_TIME_OF_DAY: Duration = Duration::from_secs(1_800_000_000);

/// The runtime has no driver for I/O, so nothing in the scene can use a socket.
pub fn simulate(scene: impl AsyncFnOnce(Arc<World>) + Send) {
    let runtime = || {
        let mut builder = tokio::runtime::Builder::new_current_thread();
        builder.enable_time().start_paused(true).build().unwrap()
    };
    let play = || {
        actix::System::with_tokio_rt(runtime).block_on(async {
            let world = World { began: Instant::now(), rng: Mutex::new(Rng::with_seed(0)) };
            scene(Arc::new(world)).await;
        });
    };
    // A new thread, so that a scene has as much stack as the engine's own threads.
    thread::scope(|scope| {
        thread::Builder::new().stack_size(STACK_BYTES).spawn_scoped(scope, play).unwrap();
    });
}

pub struct World {
    began: Instant,
    rng: Mutex<Rng>,
}

impl Environment for World {
    fn now(&self) -> SystemTime {
        SystemTime::UNIX_EPOCH + FIRST_TIME_OF_DAY + self.began.elapsed()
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
