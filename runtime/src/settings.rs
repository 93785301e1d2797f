//! What an engine was built with. Nothing here changes while it runs.

use std::{sync::Arc, time::Duration};

use advm_protocol::Event;
use foldhash::HashMap;

use crate::{
    clock::Clock, environment::Environment, metrics::Metrics, task::Handler, trace::span::Tracer,
};

pub(crate) type Observer = Box<dyn Fn(&Event) + Send + Sync>;

pub(crate) struct Settings {
    pub environment: Arc<dyn Environment>,
    pub clock: Clock,
    pub metrics: Metrics,
    pub handlers: HashMap<String, Handler>,
    pub observer: Option<Observer>,
    pub tracer: Option<Arc<dyn Tracer>>,
    pub node_name: Option<String>,
    pub partitions: usize,
    pub is_durable: bool,
    pub is_cluster: bool,
    /// How long an idle instance stays in memory. `None` is until there is no room for it.
    pub idle_after: Option<Duration>,
    /// How long ended instances are kept. `None` is for ever.
    pub retention: Option<Duration>,
    /// A commit that takes longer than this, and some more for its size, is taken to hang.
    pub commit_timeout: Duration,
}

impl Settings {
    /// If not, there is no history, and a closed task or settled instance is removed at once.
    pub fn keeps_the_past(&self) -> bool {
        self.is_durable || self.retention.is_some()
    }

    pub fn records_events(&self) -> bool {
        self.keeps_the_past() || self.observer.is_some()
    }
}
