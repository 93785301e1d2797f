//! Shows and lists instances.

use std::sync::Arc;

use advm_protocol::{InstanceFilter, InstanceId, InstancePage, InstanceState, Status};
use advm_store::{
    contract::queries::{Queries, Selection},
    membership::Membership,
    records::{instance::InstanceRecord, trace::Trace},
    shard::{pool_of, shard_of},
    time::system_time,
};

use crate::{
    error::Error,
    query::paging::{page_size, parse_cursor},
};

const MAX_CHILDREN_SHOWN: usize = 10_000;
const PAGE_BYTES: usize = 16 << 20;
const MAX_DESCENDANTS_SEARCHED: usize = 100;

pub(crate) struct InstanceReader<'a> {
    pub queries: &'a dyn Queries,
    pub node_name: Option<&'a str>,
    /// Only in a cluster.
    pub membership: Option<Arc<Membership>>,
}

/// An earlier release noted a pause in the status alone.
pub(crate) fn is_paused(record: &InstanceRecord) -> bool {
    record.own.paused || record.status() == Status::Paused
}

impl InstanceReader<'_> {
    pub async fn describe(&self, record: &InstanceRecord) -> Result<InstanceState, Error> {
        let mut state = InstanceState::default();
        state.id = record.id.clone();
        state.parent = record.parent().cloned();
        state.activity = record.activity.to_string();
        state.version = record.version.to_string();
        state.status = record.status();
        state.paused = is_paused(record);
        state.cause = record.cause;
        state.inputs = record.inputs.clone();
        state.outputs = record.own.outputs.clone();
        state.stuck = record.own.stuck.clone();
        state.error = record.own.error.clone();
        state.started_at = Some(system_time(record.started));
        state.ended_at = record.ended.map(system_time);
        state.trace_id = record.trace.as_ref().map(Trace::id);
        if record.has_called {
            self.add_children(&mut state).await?;
        }
        self.locate(&mut state).await?;
        Ok(state)
    }

    pub async fn list(&self, filter: InstanceFilter) -> Result<InstancePage, Error> {
        let before = parse_cursor(filter.cursor.as_deref())?;
        let limit = page_size(filter.limit)?;
        let selection = Selection {
            status: filter.status,
            activity: filter.activity,
            parent: filter.parent,
            only_unsettled: false,
            before,
            limit: limit + 1,
        };
        let listed = self.queries.instances(selection).await?;
        let mut page = InstancePage::default();
        let mut bytes = 0;
        for (index, instance) in listed.iter().enumerate() {
            if index == limit || bytes > PAGE_BYTES {
                page.next = Some(listed[index - 1].place.to_string());
                break;
            }
            let Some(record) = self.queries.record(&instance.id).await? else { continue };
            let state = self.describe(&record).await?;
            bytes += state.inputs.byte_len() + state.outputs.byte_len() + state.children.len() * 40;
            page.instances.push(state);
        }
        Ok(page)
    }

    /// Whether it or a descendant that it supervises is such an instance. A large tree is taken to
    /// have one.
    pub async fn tree_may_have(
        &self,
        root: &InstanceRecord,
        is_wanted: impl Fn(&InstanceRecord) -> bool,
    ) -> Result<bool, Error> {
        if is_wanted(root) {
            return Ok(true);
        }
        let mut parents = Vec::from_iter(root.has_called.then(|| root.id.clone()));
        let mut room = MAX_DESCENDANTS_SEARCHED;
        while let Some(parent) = parents.pop() {
            let selection = Selection { limit: room + 1, ..Selection::unsettled_children(&parent) };
            let children = self.queries.instances(selection).await?;
            let Some(room_left) = room.checked_sub(children.len()) else { return Ok(true) };
            room = room_left;
            for child in children {
                let is_supervised = |it: &Arc<InstanceRecord>| {
                    it.caller.as_ref().is_some_and(|caller| caller.awaits)
                };
                let Some(child) = self.queries.record(&child.id).await?.filter(is_supervised)
                else {
                    continue;
                };
                if is_wanted(&child) {
                    return Ok(true);
                }
                parents.extend(child.has_called.then(|| child.id.clone()));
            }
        }
        Ok(false)
    }

    async fn add_children(&self, state: &mut InstanceState) -> Result<(), Error> {
        let parent = Some(state.id.clone());
        let newest = Selection { parent, limit: MAX_CHILDREN_SHOWN, ..Selection::default() };
        let mut children = self.queries.instances(newest).await?;
        state.children = children.iter().rev().map(|child| child.id.clone()).collect();
        if state.ended_at.is_some() {
            return Ok(());
        }
        if children.len() == MAX_CHILDREN_SHOWN {
            children = self.queries.instances(Selection::unsettled_children(&state.id)).await?;
        }
        let blocking = children.into_iter().rev().filter(|child| child.blocks_caller);
        state.blocked_by = blocking.take(MAX_CHILDREN_SHOWN).map(|child| child.id).collect();
        Ok(())
    }

    /// Fills in where an instance runs, or why it or a child of it can't.
    async fn locate(&self, state: &mut InstanceState) -> Result<(), Error> {
        let Some(membership) = &self.membership else {
            state.node = self.node_name.map(String::from);
            return Ok(());
        };
        let runner = membership.runner(shard_of(state.id.as_str()));
        state.node = runner.map(|(_, member)| member.name.clone());
        if state.status.has_ended() {
            return Ok(());
        }
        let vacancy = |id: &InstanceId| membership.vacancy(pool_of(id.as_str()));
        state.waiting_for = vacancy(&state.id);
        if state.waiting_for.is_none() && state.children.iter().any(|it| vacancy(it).is_some()) {
            let children = self.queries.instances(Selection::unsettled_children(&state.id)).await?;
            state.waiting_for = children.iter().find_map(|child| vacancy(&child.id));
        }
        Ok(())
    }
}
