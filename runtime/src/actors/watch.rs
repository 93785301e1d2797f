//! Lets callers wait for an instance's record to change, without keeping the instance awake.

use std::sync::{
    Arc,
    atomic::{AtomicBool, Ordering::SeqCst},
};

use advm_protocol::InstanceId;
use dashmap::DashMap;
use foldhash::fast::RandomState;
use tokio::sync::{Notify, watch};

use crate::{Error, store::InstanceRecord};

type Latest = Option<Arc<InstanceRecord>>;

#[derive(Clone, Default)]
pub(crate) struct Watchers(Arc<Inner>);

#[derive(Default)]
struct Inner {
    watched: DashMap<InstanceId, watch::Sender<Latest>, RandomState>,
    /// With how many wait for each. In a cluster their records are looked at again and again.
    awaited: DashMap<InstanceId, usize, RandomState>,
    look: Notify,
    is_closed: AtomicBool,
}

struct Waiting<'a>(&'a Watch);

/// Keeps the instance's last record, even after the store has forgotten it.
pub(crate) struct Watch {
    pub id: InstanceId,
    latest: watch::Receiver<Latest>,
    watchers: Watchers,
}

impl Watchers {
    pub fn watch(&self, id: &InstanceId) -> Watch {
        let latest = self.0.watched.entry(id.clone()).or_default().subscribe();
        Watch { id: id.clone(), latest, watchers: self.clone() }
    }

    /// Only the clerk calls this, so that records arrive in the order of their commits.
    pub fn announce(&self, record: Arc<InstanceRecord>) {
        if let Some(watched) = self.0.watched.get(&record.id) {
            watched.send_replace(Some(record));
        }
    }

    /// For an instance that another node has removed. One that is just being started has no record yet.
    pub fn forget(&self, id: &InstanceId) {
        self.0.watched.remove_if(id, |_, watched| watched.borrow().is_some());
    }

    pub fn close(&self) {
        self.0.is_closed.store(true, SeqCst);
        self.0.watched.clear();
    }

    pub fn awaited(&self) -> Vec<InstanceId> {
        self.0.awaited.iter().map(|entry| entry.key().clone()).collect()
    }

    pub fn look_again(&self) {
        self.0.look.notify_one();
    }

    pub async fn until_asked_to_look(&self) {
        self.0.look.notified().await;
    }
}

impl Watch {
    pub fn latest(&self) -> Latest {
        self.latest.borrow().clone()
    }

    pub async fn until(
        &self,
        wanted: impl Fn(&InstanceRecord) -> bool,
    ) -> Result<Arc<InstanceRecord>, Error> {
        let (mut latest, _waiting) = (self.latest.clone(), Waiting::new(self));
        let found = latest.wait_for(|record| record.as_deref().is_some_and(&wanted)).await;
        found.ok().and_then(|record| record.clone()).ok_or_else(|| {
            match self.watchers.0.is_closed.load(SeqCst) {
                true => Error::Stopped,
                false => Error::UnknownInstance(self.id.clone()),
            }
        })
    }
}

impl<'a> Waiting<'a> {
    fn new(watch: &'a Watch) -> Self {
        *watch.watchers.0.awaited.entry(watch.id.clone()).or_default() += 1;
        watch.watchers.look_again();
        Self(watch)
    }
}

impl Drop for Waiting<'_> {
    fn drop(&mut self) {
        self.0.watchers.0.awaited.remove_if_mut(&self.0.id, |_, count| {
            *count -= 1;
            *count == 0
        });
    }
}

impl Drop for Watch {
    fn drop(&mut self) {
        // Our own receiver goes first, or two watches that are dropped together would each leave
        // the entry to the other.
        self.latest = watch::channel(None).1;
        self.watchers.0.watched.remove_if(&self.id, |_, watched| watched.receiver_count() == 0);
    }
}
