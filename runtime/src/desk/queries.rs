//! Reading instances, to show them or to wake them.

use std::sync::Arc;

use advm_protocol::{InstanceFilter, InstanceId, InstancePage, InstanceState};

use super::{Session, Version};
use crate::{
    Error,
    store::{InstanceRecord, Page, Selection, readable, system_time},
    trace::Trace,
};

const MAX_CHILDREN_SHOWN: usize = 10_000;
const PAGE_BYTES: usize = 16 << 20;

/// All that an instance needs to wake.
pub(crate) struct Stored {
    pub record: Arc<InstanceRecord>,
    pub version: Arc<Version>,
    pub pages: Vec<Page>,
    pub unsettled_children: Vec<Arc<InstanceRecord>>,
}

impl Session<'_> {
    pub fn record(&mut self, id: &InstanceId) -> Result<Arc<InstanceRecord>, Error> {
        self.store.instance(id)?.ok_or_else(|| Error::UnknownInstance(id.clone()))
    }

    pub(super) fn readable_record(
        &mut self,
        id: &InstanceId,
    ) -> Result<Option<Arc<InstanceRecord>>, Error> {
        Ok(readable(self.store.instance(id), id)?.flatten())
    }

    pub fn load(&mut self, id: &InstanceId) -> Result<Option<Stored>, Error> {
        let Some(record) = self.store.instance(id)? else { return Ok(None) };
        let pages = self.store.pages(id)?;
        let unsettled_children =
            if record.has_called { self.store.unsettled_children(id)? } else { Vec::new() };
        Ok(Some(Stored {
            version: self.version(&record.version)?,
            pages,
            record,
            unsettled_children,
        }))
    }

    pub fn describe(&mut self, record: &InstanceRecord) -> Result<InstanceState, Error> {
        let children = Selection {
            parent: Some(&record.id),
            limit: MAX_CHILDREN_SHOWN,
            ..Selection::default()
        };
        let shown = if record.has_called { self.store.instances(&children)? } else { Vec::new() };
        let mut state = InstanceState::default();
        state.children = shown.iter().rev().map(|child| child.id.clone()).collect();
        let candidates = if shown.len() < MAX_CHILDREN_SHOWN {
            shown
        } else {
            self.store.instances(&Selection::unsettled_children(&record.id))?
        };
        let blocking = candidates
            .into_iter()
            .rev()
            .filter(|child| child.blocks_caller && record.ended.is_none());
        state.blocked_by = blocking.take(MAX_CHILDREN_SHOWN).map(|child| child.id).collect();
        (state.id, state.parent) = (record.id.clone(), record.parent().cloned());
        (state.activity, state.version) = (record.activity.to_string(), record.version.to_string());
        (state.status, state.cause) = (record.status(), record.cause);
        (state.inputs, state.outputs) = (record.inputs.clone(), record.own.outputs.clone());
        (state.stuck, state.error) = (record.own.stuck.clone(), record.own.error.clone());
        (state.started_at, state.ended_at) =
            (Some(system_time(record.started)), record.ended.map(system_time));
        state.trace_id = record.trace.as_ref().map(Trace::id);
        self.locate(&mut state)?;
        Ok(state)
    }

    pub fn list(
        &mut self,
        filter: &InstanceFilter,
        before: Option<i64>,
        limit: usize,
    ) -> Result<InstancePage, Error> {
        let (status, activity, parent) =
            (filter.status, filter.activity.as_deref(), filter.parent.as_ref());
        let listed = self.store.instances(&Selection {
            status,
            activity,
            parent,
            only_unsettled: false,
            before,
            limit: limit + 1,
        })?;
        let mut page = InstancePage::default();
        let mut bytes = 0;
        for (index, instance) in listed.iter().enumerate() {
            if index == limit || bytes > PAGE_BYTES {
                page.next = Some(listed[index - 1].place.to_string());
                break;
            }
            let Some(record) = self.readable_record(&instance.id)? else { continue };
            let state = self.describe(&record)?;
            bytes += state.inputs.byte_len() + state.outputs.byte_len() + state.children.len() * 40;
            page.instances.push(state);
        }
        Ok(page)
    }
}
