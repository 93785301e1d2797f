//! One process of a node. Each of its threads is a `LocalSet`, and all take turns on the run's one thread.

use std::{
    future::poll_fn,
    io,
    pin::pin,
    sync::{Arc, Weak},
    task::Poll,
    time::{Duration, SystemTime},
};

use advm_runtime::{Arbiter, Environment, InstanceId};
use advm_store::time::system_time;
use parking_lot::Mutex;
use tokio::{
    sync::{Notify, mpsc},
    task::{LocalSet, spawn_local},
};

use crate::{
    host::gate::Gate,
    world::{clock::Clock, fault::Fault, logs::speaking_as, promise::Promise, state::World},
};

/// Virtual time moves only when nothing can run, so a busy wait would hang the run.
const MAX_STEPS_AT_ONE_INSTANT: u64 = 200_000;

pub struct Process {
    me: Weak<Self>,
    world: Arc<World>,
    node: Arc<str>,
    clock: Arc<Clock>,
    gate: Arc<Gate>,
    threads: Mutex<Vec<(String, Arc<Gate>)>>,
    life: Mutex<Life>,
    died: Notify,
}

/// A step is one slice of one thread.
#[derive(Default)]
struct Life {
    /// How it is to die, and after how many more steps.
    planned_death: Option<(Fault, u64)>,
    death: Option<Fault>,
    instant: Duration,
    steps_at_instant: u64,
}

impl Process {
    pub fn new(world: Arc<World>, node: Arc<str>, clock: Arc<Clock>) -> Arc<Self> {
        Arc::new_cyclic(|me| Self {
            me: me.clone(),
            world,
            node,
            clock,
            gate: Arc::default(),
            threads: Mutex::default(),
            life: Mutex::default(),
            died: Notify::new(),
        })
    }

    /// Returns what killed it, unless `main` has ended by itself. Either way its threads are gone.
    pub async fn run(&self, main: impl Future<Output = ()>) -> Option<Fault> {
        let main_thread = LocalSet::new();
        tokio::select! {
            biased;
            () = self.died.notified() => self.life.lock().death,
            () = self.gate.clone().guard(self.in_steps(main_thread.run_until(main))) => None,
        }
    }

    /// To be called within the process.
    pub fn start_thread(&self, name: String, work: impl Future<Output = ()> + 'static) {
        let Some(process) = self.me.upgrade() else { return };
        let gate = Arc::<Gate>::default();
        self.threads.lock().push((name, gate.clone()));
        spawn_local(async move {
            let thread = LocalSet::new();
            gate.guard(process.in_steps(thread.run_until(work))).await;
        });
    }

    pub fn kill(&self, fault: Fault, after_steps: u64) {
        self.life.lock().planned_death.get_or_insert((fault, after_steps));
    }

    pub fn freeze(&self, length: Duration) {
        self.world.note_fault(Fault::Freeze, format!("{} for {length:?}", self.node));
        self.gate.close_for(length);
    }

    pub fn stall_a_thread(&self, length: Duration) {
        let Some((name, gate)) = self.world.pick(self.threads.lock().clone()) else { return };
        let detail = format!("{name} of {} for {length:?}", self.node);
        self.world.note_fault(Fault::ThreadStall, detail);
        gate.close_for(length);
    }

    async fn in_steps(&self, work: impl Future<Output = ()>) {
        let mut work = pin!(work);
        poll_fn(|context| {
            if !self.lives_another_step() {
                return Poll::Pending;
            }
            // Real threads come in any order.
            if self.world.one_in(8) {
                context.waker().wake_by_ref();
                return Poll::Pending;
            }
            speaking_as(&self.node, || work.as_mut().poll(context))
        })
        .await;
    }

    fn lives_another_step(&self) -> bool {
        let life = &mut *self.life.lock();
        if life.death.is_some() {
            return false;
        }
        let now = self.world.elapsed();
        life.steps_at_instant = if life.instant == now { life.steps_at_instant + 1 } else { 0 };
        life.instant = now;
        match &mut life.planned_death {
            _ if life.steps_at_instant > MAX_STEPS_AT_ONE_INSTANT => {
                let evidence = format!("{} spins while it waits", self.node);
                self.world.breach(Promise::NodesStaySound, None, evidence);
                life.death = Some(Fault::Crash);
            }
            Some((fault, 0)) => {
                self.world.note_fault(*fault, &self.node);
                life.death = Some(*fault);
            }
            Some((_, steps)) => *steps -= 1,
            None => {}
        }
        if life.death.is_some() {
            self.died.notify_one();
        }
        life.death.is_none()
    }
}

impl Environment for Process {
    fn now(&self) -> SystemTime {
        system_time(self.clock.now())
    }

    fn random(&self) -> u64 {
        self.world.number(0..=u64::MAX)
    }

    /// Only a UUID can name a pool.
    fn new_id(&self) -> InstanceId {
        let bits = self.random();
        let id = format!("{:08x}-0000-7000-8000-0000{:08x}", bits >> 32, bits as u32);
        id.as_str().into()
    }

    fn start_arbiter(&self, name: String) -> io::Result<Arbiter> {
        let (sender, mut jobs) = mpsc::unbounded_channel::<Box<dyn FnOnce() + Send>>();
        self.start_thread(name, async move {
            while let Some(job) = jobs.recv().await {
                job();
            }
        });
        Ok(Arbiter::from_fn(move |job| _ = sender.send(job)))
    }

    fn run_apart(&self, work: Box<dyn FnOnce() + Send>) -> io::Result<()> {
        work();
        Ok(())
    }
}
