//! The partition as its instances' actors see it.

use std::{
    cell::{Cell, RefCell},
    mem,
    rc::Rc,
    sync::Arc,
    task::Waker,
};

use advm_protocol::InstanceId;
use advm_store::{
    format::Formats,
    shard::{first_shard, pool_of},
};

use crate::{
    actors::{
        children::Children,
        element::SpareActors,
        host::{Commit, Host, MailboxItem, Stored},
    },
    partition::{
        commit::apply_commit, delivery::deliver_item, shared::Shared, state::Partition,
        transaction::Effect,
    },
    settings::Settings,
};

pub(super) struct PartitionHost {
    pub partition: RefCell<Partition>,
    pub shared: Arc<Shared>,
    pub formats: Formats,
    pub spare_actors: Rc<SpareActors>,
    /// Set while the partition's loop waits. An actor that gives it work takes this, and wakes it.
    pub loop_waker: Cell<Option<Waker>>,
}

impl PartitionHost {
    fn wake_loop(&self) {
        if let Some(waker) = self.loop_waker.take() {
            waker.wake();
        }
    }
}

impl Host for PartitionHost {
    fn settings(&self) -> &Settings {
        &self.shared.settings
    }

    fn formats(&self) -> Formats {
        self.formats
    }

    fn spare_actors(&self) -> Rc<SpareActors> {
        self.spare_actors.clone()
    }

    fn stored(&self, id: &InstanceId) -> Stored {
        let mut partition = self.partition.borrow_mut();
        let Some(cached) = partition.cache.get_mut(id) else { return Stored::default() };
        Stored {
            record: cached.record.clone(),
            version: cached.version.clone(),
            pages: cached.pages.iter().map(|(number, bytes)| (*number, bytes.clone())).collect(),
            children: mem::take(&mut cached.children),
            damage: cached.damage.clone(),
        }
    }

    fn keep_children(&self, id: &InstanceId, children: Children) {
        if let Some(cached) = self.partition.borrow_mut().cache.get_mut(id) {
            cached.children = children;
        }
    }

    fn history_length(&self, id: &InstanceId) -> u64 {
        self.partition.borrow().cache.get(id).map_or(0, |cached| cached.history_length)
    }

    fn may_commit(&self, id: &InstanceId, rows: usize) -> bool {
        let state = &mut self.partition.borrow_mut().state;
        if state.transaction.is_full() {
            state.waiting_to_commit.push(id.clone());
            return false;
        }
        if !state.transaction.reserve(rows) {
            state.waiting_with_wide_commits.push_back(id.clone());
            return false;
        }
        true
    }

    fn commit(&self, id: &InstanceId, commit: Commit) {
        let Partition { cache, state } = &mut *self.partition.borrow_mut();
        if let Some(cached) =
            cache.get_mut(id).filter(|_| !state.is_closed && !state.is_half_applied)
        {
            self.wake_loop();
            // Half a commit must never be stored, so a panic in here ends the epoch.
            state.is_half_applied = true;
            apply_commit(state, cached, commit);
            state.is_half_applied = false;
        }
    }

    fn rest(&self, id: &InstanceId, received: u64, may_stop: bool) -> bool {
        let Partition { cache, state } = &mut *self.partition.borrow_mut();
        let Some(cached) = cache.get_mut(id) else { return true };
        let Some(actor) = &mut cached.actor else { return true };
        if actor.sent != received {
            return false;
        }
        if !mem::replace(&mut actor.is_resting, true) {
            state.busy_actors -= 1;
            if state.busy_actors == 0 {
                self.wake_loop();
            }
        }
        if !may_stop {
            return false;
        }
        cached.actor = None;
        state.awake -= 1;
        // Its actor has stopped in order to wake anew to the damage.
        let is_noted = cached.record.as_ref().is_none_or(|record| record.is_set_aside());
        if cached.damage.is_some() && !is_noted {
            deliver_item(state, cached, MailboxItem::Wake);
        } else if !cached.has_future() && cached.last_commit < state.transaction.number {
            state.transaction.after.effects.push(Effect::Evict(id.clone()));
            self.wake_loop();
        }
        true
    }

    fn lack_of_room(&self, is_recursion: &dyn Fn() -> bool) -> Option<String> {
        self.shared.lack_of_room(is_recursion)
    }

    fn can_reach(&self, id: &InstanceId) -> bool {
        let first = first_shard(pool_of(id.as_str()));
        self.shared.membership.as_ref().is_none_or(|it| it.borrow().pools.contains_key(&first))
    }
}
