//! What all instances of one engine share.

use std::{
    collections::HashMap,
    io,
    num::NonZero,
    panic::{AssertUnwindSafe, catch_unwind},
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering::Relaxed},
        mpsc,
    },
    thread,
};

use actix::{Actor, Addr, ArbiterHandle, System};
use advm_protocol::{Event, InstanceId, Outcome};
use dashmap::DashMap;
use tokio::{runtime::Handle, sync::watch};

use super::{
    Birth, Handler, Mail,
    clock::{Busy, Clock},
    instance::{Envelope, InstanceActor},
    panic_message,
};

/// Stops an activity that calls itself twice over before it has used up the memory.
const MAX_LIVE_INSTANCES: usize = 200_000;
/// CEL recurses over expressions and values, with large frames in a debug build.
const STACK_BYTES: usize = 16 << 20;

pub(crate) type Observer = Box<dyn Fn(&Event) + Send + Sync>;

pub(crate) struct Services {
    pub clock: Arc<Clock>,
    pub handlers: HashMap<String, Handler>,
    pub(super) observer: Option<Observer>,
    /// The runtime that built the engine. Handlers run there, so that none can hold up an arbiter.
    pub(super) host: Option<Handle>,
    directory: DashMap<InstanceId, (Addr<InstanceActor>, Entry)>,
    live: AtomicUsize,
    arbiters: Vec<ArbiterHandle>,
    spawned: AtomicUsize,
}

/// What can be known of a live instance without asking it.
#[derive(Clone)]
pub(crate) struct Entry {
    pub id: InstanceId,
    pub activity: Arc<str>,
    pub parent: Option<InstanceId>,
    /// Set while it has ended or can't go on.
    pub outcome: watch::Receiver<Option<Outcome>>,
}

/// The arbiters' threads, which stop when this is dropped. Each is an actix system of its own,
/// because that is the way to choose its stack.
pub(crate) struct Arbiters(Vec<System>);

impl Arbiters {
    pub fn start(count: NonZero<usize>) -> io::Result<Self> {
        let mut arbiters = Self(Vec::new());
        for index in 0..count.get() {
            let (ready, started) = mpsc::channel();
            thread::Builder::new().name(format!("advm-{index}")).stack_size(STACK_BYTES).spawn(
                move || {
                    let runner = System::new();
                    _ = ready.send(System::current());
                    runner.run()
                },
            )?;
            arbiters.0.push(started.recv().map_err(io::Error::other)?);
        }
        Ok(arbiters)
    }
}

impl Drop for Arbiters {
    fn drop(&mut self) {
        self.0.iter().for_each(System::stop);
    }
}

impl Services {
    pub fn new(
        arbiters: &Arbiters,
        handlers: HashMap<String, Handler>,
        observer: Option<Observer>,
        virtual_time: bool,
    ) -> Arc<Self> {
        let arbiters: Vec<_> = arbiters.0.iter().map(|system| system.arbiter().clone()).collect();
        let clock = Clock::new(virtual_time);
        arbiters[0].spawn(clock.clone().drive());
        let (directory, live, spawned) = Default::default();
        Arc::new(Self {
            clock,
            handlers,
            observer,
            host: Handle::try_current().ok(),
            directory,
            live,
            arbiters,
            spawned,
        })
    }

    /// Starts an instance on `arbiter`, or on the next in turn. It is in the directory when this
    /// returns, so a terminate can't miss it. The error says why there is no room.
    pub fn spawn(
        self: &Arc<Self>,
        birth: Birth,
        arbiter: Option<&ArbiterHandle>,
    ) -> Result<Entry, String> {
        if self.live.fetch_add(1, Relaxed) >= MAX_LIVE_INSTANCES {
            self.live.fetch_sub(1, Relaxed);
            return Err(format!(
                "the engine holds {MAX_LIVE_INSTANCES} instances, which is its limit"
            ));
        }
        let (outcome_sender, outcome) = watch::channel(None);
        let (id, activity) = (InstanceId::generate(), birth.program[birth.activity].name.clone());
        let entry = Entry { id: id.clone(), activity, parent: birth.parent().cloned(), outcome };
        let arbiter = arbiter.unwrap_or_else(|| {
            &self.arbiters[self.spawned.fetch_add(1, Relaxed) % self.arbiters.len()]
        });
        let services = self.clone();
        let address = InstanceActor::start_in_arbiter(arbiter, |context| {
            InstanceActor::new(id, birth, services, outcome_sender, context)
        });
        self.directory.insert(entry.id.clone(), (address, entry.clone()));
        self.send(&entry.id, Mail::Start);
        Ok(entry)
    }

    pub fn find(&self, id: &InstanceId) -> Option<Entry> {
        self.directory.get(id).map(|found| found.1.clone())
    }

    /// Mail for an instance that has ended is dropped.
    pub fn send(&self, id: &InstanceId, mail: Mail) {
        self.forward(id, mail, self.clock.busy());
    }

    pub(super) fn forward(&self, id: &InstanceId, mail: Mail, busy: Busy) {
        if let Some(found) = self.directory.get(id) {
            found.0.do_send(Envelope(mail, busy));
        }
    }

    pub(super) fn forget(&self, id: &InstanceId) {
        if self.directory.remove(id).is_some() {
            self.live.fetch_sub(1, Relaxed);
        }
    }

    /// The error describes the observer's panic.
    pub(super) fn publish(&self, event: Event) -> Result<(), String> {
        let observed = catch_unwind(AssertUnwindSafe(|| {
            self.observer.iter().for_each(|observe| observe(&event))
        }));
        observed.map_err(|panic| format!("the event observer panicked: {}", panic_message(&*panic)))
    }
}
