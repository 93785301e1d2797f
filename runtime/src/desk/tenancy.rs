//! What the desk does because other nodes share its store.

use std::sync::Arc;

use advm_protocol::{InstanceId, InstanceState};

use super::Session;
use crate::{
    Error,
    store::{BACKLOG, Change, Selection, Shard, Tenure, Topic, Topics, pool_of, shard_of},
};

impl Session<'_> {
    /// Fails unless this node holds the instance's shard.
    pub fn tenure(&mut self, id: &InstanceId) -> Result<Tenure, Error> {
        self.store.tenure(id).ok_or_else(|| moved(id))
    }

    pub fn hear(&mut self, topics: Topics) {
        self.memory.should_review |= topics.has(Topic::Shards);
        self.wake_at(topics.has(Topic::Mail).then_some(BACKLOG));
    }

    pub fn changed_instances(
        &mut self,
        ids: &[InstanceId],
        own_too: bool,
    ) -> Result<Vec<Change>, Error> {
        Ok(self
            .store
            .shared()
            .map_or(Ok(Vec::new()), |store| store.changed_instances(ids, own_too))?)
    }

    pub fn shards_with_tasks(
        &mut self,
        names: &[Arc<str>],
        shards: &[Shard],
        limit: usize,
    ) -> Result<Vec<Shard>, Error> {
        let Some(store) = self.store.shared() else { return Ok(Vec::new()) };
        Ok(store.shards_with_tasks(names, shards, limit)?)
    }

    pub(super) fn review_shards(&mut self) -> Result<(), Error> {
        let is_due = std::mem::take(&mut self.memory.should_review);
        if is_due && self.store.shared().map_or(Ok(false), |store| store.review_shards())? {
            self.let_lost_shards_go();
            self.recover()?;
        }
        Ok(())
    }

    /// Their next holder hands those tasks out again.
    pub(super) fn let_lost_shards_go(&mut self) {
        if self.store.shared().is_some() {
            let lost = self
                .memory
                .running_handlers
                .extract_if(|key, _| self.store.tenure(&key.instance).is_none());
            lost.for_each(|(_, handler)| handler.abort());
            self.memory.due_in_flight.clear();
        }
    }

    /// Fills in where an instance runs, or why it or a child of it can't.
    pub(super) fn locate(&mut self, state: &mut InstanceState) -> Result<(), Error> {
        let Some(roster) = self.settings.roster.as_ref().map(|roster| roster.borrow().clone())
        else {
            state.node = self.settings.node_name.clone();
            return Ok(());
        };
        state.node =
            roster.runner(shard_of(state.id.as_str())).map(|(_, member)| member.name.clone());
        if state.status.has_ended() {
            return Ok(());
        }
        let vacancy = |id: &InstanceId| roster.vacancy(pool_of(id.as_str()));
        state.waiting_for = vacancy(&state.id);
        if state.waiting_for.is_none()
            && state.children.iter().any(|child| vacancy(child).is_some())
        {
            let children = self.store.instances(&Selection::unsettled_children(&state.id))?;
            state.waiting_for = children.iter().find_map(|child| vacancy(&child.id));
        }
        Ok(())
    }
}

pub(super) fn moved(id: &InstanceId) -> Error {
    Error::Unavailable(format!("the instance `{id}` is moving to another node"))
}
