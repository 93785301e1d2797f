//! Lets a terminate overtake a call tree that is still growing.
//!
//! A terminate goes from parent to child, a level with each commit. An activity that keeps calling
//! itself grows just as fast, and would never be caught. So while a terminate is passing through
//! instances of some activity, new instances of it that lie deeper wait before their first turn.

use std::{
    sync::{
        Arc, Mutex, PoisonError,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    time::Duration,
};

use advm_store::{
    records::instance::InstanceRecord,
    time::{Time, after},
};
use foldhash::HashMap;
use tokio::time::Instant;

/// How long after a terminate has passed on this node it counts as under way.
const CASCADE_IS_RECENT: Duration = Duration::from_millis(500);
const PAUSE: Duration = Duration::from_millis(250);
/// The instances of another tree can be held back too, so none waits longer than this.
const LONGEST_WAIT: Duration = Duration::from_secs(5);

type VersionAndActivity = (Arc<str>, Arc<str>);

#[derive(Default)]
pub(crate) struct Cascades {
    /// Spares the lock while there are none.
    has_any: AtomicBool,
    /// By version and activity: the depth at which a terminate last passed, and when.
    recent: Mutex<HashMap<VersionAndActivity, (usize, Instant)>>,
}

impl Cascades {
    pub(super) fn note(&self, parent: &InstanceRecord) {
        let key = (parent.version.clone(), parent.activity.clone());
        let mut recent = self.recent.lock().unwrap_or_else(PoisonError::into_inner);
        recent.insert(key, (parent.depth, Instant::now()));
        self.has_any.store(true, Relaxed);
    }

    /// When to look at that new child again, unless it may start now.
    pub(super) fn hold_until(&self, child: &InstanceRecord, now: Time) -> Option<Time> {
        if !self.has_any.load(Relaxed) || now >= after(child.started, LONGEST_WAIT) {
            return None;
        }
        let mut recent = self.recent.lock().unwrap_or_else(PoisonError::into_inner);
        recent.retain(|_, (_, time)| time.elapsed() < CASCADE_IS_RECENT);
        self.has_any.store(!recent.is_empty(), Relaxed);
        let (depth, _) = recent.get(&(child.version.clone(), child.activity.clone()))?;
        (child.depth > *depth).then(|| after(now, PAUSE))
    }
}
