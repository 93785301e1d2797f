//! Lets callers wait for an instance's record to change, without keeping the instance awake.

use std::{
    collections::BTreeSet,
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicU64, Ordering::SeqCst},
    },
};

use advm_protocol::InstanceId;
use advm_store::records::instance::InstanceRecord;
use dashmap::DashMap;
use foldhash::fast::RandomState;
use tokio::sync::{Notify, watch};

use crate::error::Error;

#[derive(Default)]
pub(crate) struct Watchers {
    watched: DashMap<InstanceId, watch::Sender<Latest>, RandomState>,
    /// Only in a cluster, where other nodes' commits must be looked for: how many wait for each.
    awaited: Option<DashMap<InstanceId, usize, RandomState>>,
    pub should_look: Notify,
    stamps: AtomicU64,
    is_closed: AtomicBool,
}

#[derive(Default)]
struct Latest {
    record: Option<Arc<InstanceRecord>>,
    stamp: Stamp,
    /// Its number in a cluster's database. 0 if that is not known.
    revision: i64,
}

/// Taken before a read, or after a commit. A record with a later stamp is not older.
#[derive(Clone, Copy, Default, PartialEq, PartialOrd)]
pub(crate) struct Stamp(u64);

/// Keeps the instance's last record, even after the store has forgotten it.
pub(crate) struct Watch {
    pub id: InstanceId,
    /// Only `None` while this is dropped.
    latest: Option<watch::Receiver<Latest>>,
    watchers: Arc<Watchers>,
}

struct Waiting<'a>(&'a Watch);

impl Watchers {
    pub fn new(is_cluster: bool) -> Self {
        Self { awaited: is_cluster.then(DashMap::default), ..Self::default() }
    }

    pub fn watch(self: &Arc<Self>, id: &InstanceId) -> Watch {
        let latest = self.watched.entry(id.clone()).or_default().subscribe();
        Watch { id: id.clone(), latest: Some(latest), watchers: self.clone() }
    }

    pub fn stamp(&self) -> Stamp {
        Stamp(self.stamps.fetch_add(1, SeqCst) + 1)
    }

    pub fn update(&self, record: Arc<InstanceRecord>, stamp: Stamp, revision: i64) {
        let Some(watched) = self.watched.get(&record.id) else { return };
        watched.send_if_modified(|latest| {
            // Nothing follows an instance's end but its settling, whatever the order of the reads.
            let is_final = latest.record.as_ref().is_some_and(|known| {
                known.started == record.started
                    && known.settled().is_some()
                    && record.settled().is_none()
            });
            let is_newer = stamp >= latest.stamp && !is_final;
            if is_newer {
                *latest = Latest { record: Some(record), stamp, revision };
            }
            is_newer
        });
    }

    /// For an instance that another node has removed. One that is just being started has no record yet.
    pub fn forget(&self, id: &InstanceId) {
        self.watched.remove_if(id, |_, watched| watched.borrow().record.is_some());
    }

    pub fn close(&self) {
        self.is_closed.store(true, SeqCst);
        // A hash map's order would make a seeded run differ from process to process.
        for id in BTreeSet::from_iter(self.watched.iter().map(|entry| entry.key().clone())) {
            self.watched.remove(&id);
        }
        self.watched.clear();
    }

    /// Each with the revision that is known of it.
    pub fn awaited(&self, is_wanted: impl Fn(&InstanceId) -> bool) -> Vec<(InstanceId, i64)> {
        let awaited = self.awaited.iter().flatten().map(|entry| entry.key().clone());
        let ids = BTreeSet::from_iter(awaited.filter(is_wanted));
        let with_revision = |id| {
            let revision = self.watched.get(&id)?.borrow().revision;
            Some((id, revision))
        };
        ids.into_iter().filter_map(with_revision).collect()
    }
}

impl Watch {
    pub fn latest(&self) -> Option<Arc<InstanceRecord>> {
        self.latest.as_ref()?.borrow().record.clone()
    }

    pub async fn until(
        &self,
        is_wanted: impl Fn(&InstanceRecord) -> bool,
    ) -> Result<Arc<InstanceRecord>, Error> {
        let mut latest = self.latest.clone().ok_or(Error::Stopped)?;
        let _waiting = Waiting::new(self);
        let found = latest.wait_for(|it| it.record.as_deref().is_some_and(&is_wanted)).await;
        match found.ok().and_then(|latest| latest.record.clone()) {
            Some(record) => Ok(record),
            None if self.watchers.is_closed.load(SeqCst) => Err(Error::Stopped),
            None => Err(Error::UnknownInstance(self.id.clone())),
        }
    }
}

impl<'a> Waiting<'a> {
    fn new(watch: &'a Watch) -> Self {
        if let Some(awaited) = &watch.watchers.awaited {
            *awaited.entry(watch.id.clone()).or_default() += 1;
            watch.watchers.should_look.notify_one();
        }
        Self(watch)
    }
}

impl Drop for Waiting<'_> {
    fn drop(&mut self) {
        let Some(awaited) = &self.0.watchers.awaited else { return };
        awaited.remove_if_mut(&self.0.id, |_, count| {
            *count -= 1;
            *count == 0
        });
    }
}

impl Drop for Watch {
    fn drop(&mut self) {
        // Our own receiver goes first, or two watches that are dropped together would each leave
        // the entry to the other.
        self.latest = None;
        self.watchers.watched.remove_if(&self.id, |_, watched| watched.receiver_count() == 0);
    }
}
