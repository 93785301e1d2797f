//! Every instance's state and history, as the cluster tells them once all have ended.

use std::collections::BTreeMap;

use advm_runtime::{Engine, EventKind, HistoryEntry, InstanceId, InstanceState, Values};
use advm_store::time::{Time, after};
use futures_util::future::join_all;

use crate::{host::network::Answer, users::context::Context, world::promise::Promise};

pub struct Evidence<'a> {
    pub context: &'a Context,
    pub stories: BTreeMap<InstanceId, Story>,
    /// How far any clock has ever been from the true time, at most.
    pub skew: Time,
}

pub struct Story {
    pub state: InstanceState,
    pub events: Vec<HistoryEntry>,
    /// False if it has lost rows for good, so that its history may have gaps.
    pub is_whole: bool,
}

impl<'a> Evidence<'a> {
    pub async fn gather(context: &'a Context, skew: Time) -> Self {
        let ids = context.server.read(|tables| Vec::from_iter(tables.instances.keys().cloned()));
        let stories = join_all(ids.iter().map(|id| read_story(context, id))).await;
        let stories = stories.into_iter().flatten().map(|story| (story.state.id.clone(), story));
        Self { context, stories: stories.collect(), skew }
    }

    /// Notes a breach unless `holds`.
    pub fn require(
        &self,
        holds: bool,
        promise: Promise,
        instance: &InstanceId,
        evidence: impl FnOnce() -> String,
    ) {
        if !holds {
            self.context.world.breach(promise, Some(instance.as_str()), evidence());
        }
    }

    /// `None` also if it can't be trusted.
    pub fn whole_story(&self, id: &InstanceId) -> Option<&Story> {
        self.stories.get(id).filter(|story| story.is_whole)
    }
}

impl Story {
    pub fn kinds(&self) -> impl Iterator<Item = &EventKind> {
        self.events.iter().map(|event| &event.kind)
    }

    /// The version that it had when the event with that number happened.
    pub fn version_at(&self, seq: u64) -> &str {
        let mut later = self.events.iter().filter(|event| event.seq > seq);
        let next_migration = later.find_map(|event| match &event.kind {
            EventKind::Migrated { from, .. } => Some(&**from),
            _ => None,
        });
        next_migration.unwrap_or(&self.state.version)
    }
}

/// By the clock of the node that ran it.
pub fn time_of(event: &HistoryEntry) -> Time {
    let since_1970 = event.at.and_then(|at| at.duration_since(std::time::UNIX_EPOCH).ok());
    after(0, since_1970.unwrap_or_default())
}

pub fn number(values: &Values, name: &str) -> Option<i64> {
    values.get(name)?.as_json().as_i64()
}

async fn read_story(context: &Context, id: &InstanceId) -> Option<Story> {
    loop {
        let own_id = id.clone();
        let call = async move |engine: Engine| {
            let instance = engine.instance(&own_id).await?;
            let mut page = instance.history(None, Some(1000)).await?;
            let mut events = page.events;
            while let Some(cursor) = page.next {
                page = instance.history(Some(&cursor), Some(1000)).await?;
                events.append(&mut page.events);
            }
            Ok((instance.state().await?, events))
        };
        match context.network.ask_quietly(call).await {
            Answer::Done((state, events)) => {
                context.world.add_to_digest((id, events.len(), state.status));
                // One that was terminated while its record couldn't be read has no version any more.
                let is_whole = !context.has_lost_rows(id) && !state.version.is_empty();
                return Some(Story { state, events, is_whole });
            }
            Answer::Refused(error) => {
                let evidence = format!("its history can't be read: {error}");
                context.world.breach(Promise::NodesStaySound, Some(id.as_str()), evidence);
                return None;
            }
            Answer::Unknown => context.world.pause(50..=500).await,
        }
    }
}
