//! What all instances of one engine share, and the directory of those that are awake.

use std::{
    panic::{AssertUnwindSafe, catch_unwind},
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering::Relaxed},
    },
    time::Duration,
};

use actix::{Actor, Addr, ArbiterHandle};
use advm_protocol::{Event, InstanceId, Values};
use dashmap::DashMap;
use foldhash::{HashMap, fast::RandomState};
use tokio::{runtime::Handle, task::AbortHandle};

use super::{
    Cluster, handlers,
    instance::{Arrival, InstanceActor},
    mail::Mail,
    panic_message,
    watch::Watchers,
};
use crate::{
    desk::{Desk, Handler, Metrics, Outlets, Task},
    store::{Envelope, InstanceRecord, Tenure, id_beside, id_in_pool},
    trace::Tracer,
};
use advm_model::native::Placement;

/// Stops an activity that calls itself twice over before it has used up the memory.
const MAX_AWAKE: usize = 200_000;
/// With more awake than this, an instance leaves memory soon after it falls idle. A small one takes
/// some 15 kB.
const MAX_AWAKE_AND_IDLE: usize = 4000;

/// The instance, its job at the desk, and the clerk.
const BUSY_FOR_ONE_COMMIT: usize = 3;

pub(crate) type Observer = Box<dyn Fn(&Event) + Send + Sync>;

pub(crate) struct Setup {
    pub desk: Desk,
    pub handlers: HashMap<String, Handler>,
    pub observer: Option<Observer>,
    /// The runtime that built the engine. Handlers run there, so that none can hold up an arbiter.
    pub host: Handle,
    pub cluster: Option<Cluster>,
    pub arbiters: Vec<ArbiterHandle>,
    /// How long an idle instance stays awake. `None` where the store takes no snapshots.
    pub idle_after: Option<Duration>,
    pub records_events: bool,
    pub tracer: Option<Arc<dyn Tracer>>,
    pub metrics: Arc<Metrics>,
}

pub(crate) struct Services {
    pub setup: Setup,
    pub watchers: Watchers,
    /// Each with how much mail has been sent to it.
    directory: DashMap<InstanceId, (Addr<InstanceActor>, u64), RandomState>,
    awake: AtomicUsize,
    woken: AtomicUsize,
}

impl Setup {
    pub fn is_durable(&self) -> bool {
        self.idle_after.is_some()
    }
}

impl Services {
    pub fn new(setup: Setup) -> Arc<Self> {
        let (watchers, directory, awake, woken) = Default::default();
        Arc::new(Self { setup, watchers, directory, awake, woken })
    }

    pub fn desk(&self) -> &Desk {
        &self.setup.desk
    }

    /// The id of a new child, which decides where it runs.
    pub(super) fn child_id(&self, parent: &InstanceId, placement: &Placement) -> InstanceId {
        match (placement, &self.setup.cluster) {
            (Placement::Local, Some(_)) => id_beside(parent),
            (Placement::Pool(pool), Some(_)) => id_in_pool(pool),
            _ => InstanceId::generate(),
        }
    }

    /// Says why there is no room for another instance.
    pub fn check_room(&self) -> Result<(), String> {
        match self.awake.load(Relaxed) < MAX_AWAKE {
            true => Ok(()),
            false => {
                Err(format!("the engine has {MAX_AWAKE} instances in memory, which is its limit"))
            }
        }
    }

    pub fn awake_count(&self) -> usize {
        self.awake.load(Relaxed)
    }

    pub(super) fn is_crowded(&self) -> bool {
        self.awake.load(Relaxed) > MAX_AWAKE_AND_IDLE
    }

    /// Wakes the instance, on the next arbiter in turn, if it isn't awake.
    ///
    /// While there is nothing to do in parallel, an envelope wakes it on the first arbiter instead. A
    /// chain of calls then needs no thread to be woken at every link, which can cost more than the link.
    pub(super) fn send(self: &Arc<Self>, id: &InstanceId, mail: Mail) {
        let wake = || {
            let arbiters = &self.setup.arbiters;
            let is_alone = matches!(mail, Mail::Envelope(..))
                && self.desk().clock.busy_count() <= BUSY_FOR_ONE_COMMIT;
            let arbiter = &arbiters
                [if is_alone { 0 } else { self.woken.fetch_add(1, Relaxed) % arbiters.len() }];
            let (id, services) = (id.clone(), self.clone());
            self.awake.fetch_add(1, Relaxed);
            (InstanceActor::start_in_arbiter(arbiter, |_| InstanceActor::new(id, services)), 0)
        };
        let mut entry = (self.directory.get_mut(id))
            .unwrap_or_else(|| self.directory.entry(id.clone()).or_insert_with(wake));
        entry.1 += 1;
        entry.0.do_send(Arrival(mail, self.desk().clock.busy()));
    }

    /// Takes an instance out of the directory, unless more mail is on its way than it has `received`.
    pub(super) fn let_sleep(&self, id: &InstanceId, received: u64) -> bool {
        let removed = self.directory.remove_if(id, |_, (_, sent)| *sent == received).is_some();
        self.awake.fetch_sub(usize::from(removed), Relaxed);
        removed
    }
}

impl Outlets for Arc<Services> {
    fn publish(&self, event: Event) {
        let Some(observe) = &self.setup.observer else { return };
        if let Err(panic) = catch_unwind(AssertUnwindSafe(|| observe(&event))) {
            self.send(
                &event.instance,
                Mail::Breakdown(format!("the event observer panicked: {}", panic_message(&*panic))),
            );
        }
    }

    fn deliver(&self, envelope: Envelope, tenure: Tenure) {
        self.send(&envelope.to.clone(), Mail::Envelope(envelope, tenure));
    }

    fn announce(&self, record: Arc<InstanceRecord>) {
        self.watchers.announce(record);
    }

    fn start_handler(&self, task: Task, inputs: Values) -> AbortHandle {
        let (services, busy) = (self.clone(), self.desk().clock.busy());
        let attempt = async move {
            let Some(handler) = services.setup.handlers.get(task.info.name()) else { return };
            handlers::attempt(&services, handler, task, inputs).await.hand_in_here(&services).await;
            drop(busy);
        };
        self.setup.host.spawn(attempt).abort_handle()
    }

    fn closed(&self) {
        self.watchers.close();
    }
}
