//! A machine that keeps one node running, as a service manager does.

use std::{
    cell::{Cell, RefCell},
    num::NonZero,
    rc::Rc,
    sync::Arc,
    time::Duration,
};

use advm_runtime::{Engine, EngineBuilder};
use advm_store::contract::store::{OpenStore, StoreOptions};
use futures_util::future::LocalBoxFuture;
use tokio::{
    sync::{Notify, mpsc},
    task::spawn_local,
    time::sleep,
};

use crate::{
    host::process::Process,
    store::{private::open_private, server::Server, shared::open_shared, wire::Wire},
    world::{clock::Clock, fault::Fault, state::World},
};

const USUAL_DOWNTIME: Duration = Duration::from_millis(100);

/// What a client has a node do.
pub type Request = Box<dyn FnOnce(Engine) -> LocalBoxFuture<'static, ()>>;

pub struct Settings {
    pub name: Arc<str>,
    pub pool: &'static str,
    pub lease: Duration,
    /// If not, the node has a store of its own.
    pub is_cluster: bool,
    /// The longest that a packet to the database takes, in milliseconds.
    pub latency: u64,
    /// Adds what else its engines are to have.
    pub configure: Box<dyn Fn(EngineBuilder) -> EngineBuilder>,
}

pub struct Machine {
    world: Arc<World>,
    server: Arc<Server>,
    pub settings: Settings,
    pub clock: Arc<Clock>,
    /// How long it stays down after its process next ends.
    pub downtime: Cell<Duration>,
    /// For the engines that start from now on.
    pub retention: Cell<Option<Duration>>,
    running: RefCell<Option<Rc<Running>>>,
}

pub struct Running {
    pub process: Arc<Process>,
    pub wire: Arc<Wire>,
    /// Each client has one request under way, which bounds these.
    pub requests: mpsc::UnboundedSender<Request>,
    /// Has the node shut down in good order.
    pub stop: Notify,
}

impl Machine {
    pub fn start(world: Arc<World>, server: Arc<Server>, settings: Settings) -> Rc<Self> {
        let machine = Rc::new(Self {
            clock: Clock::new(world.clone()),
            world,
            server,
            settings,
            downtime: Cell::new(USUAL_DOWNTIME),
            retention: Cell::default(),
            running: RefCell::default(),
        });
        spawn_local(machine.clone().keep_running());
        machine
    }

    /// `None` while it is down.
    pub fn running(&self) -> Option<Rc<Running>> {
        self.running.borrow().clone()
    }

    async fn keep_running(self: Rc<Self>) {
        let Self { world, server, settings, clock, .. } = &*self;
        let name = &settings.name;
        loop {
            let (requests, inbox) = mpsc::unbounded_channel();
            let running = Rc::new(Running {
                process: Process::new(world.clone(), name.clone(), clock.clone()),
                wire: Wire::new(world.clone(), server.clone(), name.clone(), settings.latency),
                requests,
                stop: Notify::new(),
            });
            self.running.replace(Some(running.clone()));
            let death = running.process.run(self.serve(&running, inbox)).await;
            if death != Some(Fault::PowerLoss) {
                running.wire.close();
            }
            self.running.take();
            world.note(format!("{name} is down"));
            sleep(self.downtime.replace(USUAL_DOWNTIME)).await;
        }
    }

    async fn serve(&self, running: &Running, mut inbox: mpsc::UnboundedReceiver<Request>) {
        let Settings { name, pool, lease, configure, .. } = &self.settings;
        let partitions = self.world.number(1..=3) as usize;
        let idle_after = Duration::from_millis(self.world.one_of([0, 50, 10_000]));
        self.world.note(format!(
            "{name} starts in the pool {pool}, with {partitions} partitions, idle after {idle_after:?}"
        ));
        let mut builder = Engine::builder()
            .node_name(&**name)
            .pool(*pool)
            .lease(*lease)
            .threads(NonZero::new(partitions).unwrap_or(NonZero::<usize>::MIN))
            .idle_after(idle_after)
            .outside_workers()
            .simulated_node(running.process.clone(), self.open_store(running, partitions));
        if let Some(retention) = self.retention.get() {
            builder = builder.retention(retention);
        }
        let engine = match configure(builder).build().await {
            Ok(engine) => engine,
            Err(error) => return self.world.note(format!("{name} can't start: {error}")),
        };
        loop {
            tokio::select! {
                Some(request) = inbox.recv() => drop(spawn_local(request(engine.clone()))),
                () = running.stop.notified() => return engine.shutdown().await,
            }
        }
    }

    fn open_store(&self, running: &Running, partitions: usize) -> OpenStore {
        if !self.settings.is_cluster {
            return open_private(running.wire.clone(), partitions);
        }
        let options = StoreOptions {
            partitions,
            node_name: self.settings.name.to_string(),
            pool: self.settings.pool.into(),
            lease: self.settings.lease,
            connect_timeout: Duration::ZERO,
        };
        let (store, link_work) = open_shared(running.wire.clone(), options);
        running.process.start_thread("advm-link".into(), link_work);
        store
    }
}
