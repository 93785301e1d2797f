//! Lets callers wait for an instance's record to change, without keeping the instance awake.

use std::sync::Arc;

use advm_protocol::InstanceId;
use dashmap::DashMap;
use tokio::sync::watch;

use crate::{Error, store::InstanceRecord};

type Latest = Option<Arc<InstanceRecord>>;

#[derive(Clone, Default)]
pub(crate) struct Watchers(Arc<DashMap<InstanceId, watch::Sender<Latest>>>);

/// Keeps the instance's last record, even after the store has forgotten it.
pub(crate) struct Watch {
    pub id: InstanceId,
    latest: watch::Receiver<Latest>,
    watchers: Watchers,
}

impl Watchers {
    pub fn watch(&self, id: &InstanceId) -> Watch {
        let latest = self.0.entry(id.clone()).or_default().subscribe();
        Watch { id: id.clone(), latest, watchers: self.clone() }
    }

    /// Only the clerk calls this, so that records arrive in the order of their commits.
    pub fn announce(&self, record: Arc<InstanceRecord>) {
        if let Some(watched) = self.0.get(&record.id) {
            watched.send_replace(Some(record));
        }
    }

    pub fn close(&self) {
        self.0.clear();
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
        let mut latest = self.latest.clone();
        let found = latest.wait_for(|record| record.as_deref().is_some_and(&wanted)).await;
        found.ok().and_then(|record| record.clone()).ok_or(Error::Stopped)
    }
}

impl Drop for Watch {
    fn drop(&mut self) {
        // Our own receiver goes first, or two watches that are dropped together would each leave
        // the entry to the other.
        self.latest = watch::channel(None).1;
        self.watchers.0.remove_if(&self.id, |_, watched| watched.receiver_count() == 0);
    }
}
