//! What some turns of one instance have come to. It is stored whole or not at all.

use std::sync::Arc;

use advm_protocol::{InstanceId, Values};

use super::{Session, history::Digest, session::Release, tenancy::moved};
use crate::{
    Error,
    store::{InstanceRecord, Page, Post, TaskKey, Tenure, Time},
    trace::{Span, TaskTrace},
};
use advm_model::{native::Launch, plan::TaskInfo};
use advm_vm::ExecutionId;

const LARGE_BYTES: usize = 16 << 20;

#[derive(Default)]
pub(crate) struct Commit {
    /// The instance as it is now. `None` if the mail was for one that doesn't exist.
    pub record: Option<Arc<InstanceRecord>>,
    pub record_changed: bool,
    pub pages: Vec<Page>,
    pub events: Digest,
    pub spans: Vec<Span>,
    pub consumed_envelopes: Vec<i64>,
    pub new_tasks: Vec<NewTask>,
    pub done_tasks: Vec<ExecutionId>,
    /// Their open tasks are cancelled and their timers removed, those of this commit too.
    pub cancelled: Vec<ExecutionId>,
    pub new_children: Vec<InstanceRecord>,
    pub posts: Vec<(InstanceId, Post, Option<Time>)>,
    /// If it was paused or resumed.
    pub paused: Option<bool>,
    /// Whether it ended in these turns.
    pub ended: bool,
}

pub(crate) struct NewTask {
    pub execution: ExecutionId,
    /// That `info` belongs to. The instance may have been migrated since.
    pub version: Arc<str>,
    pub info: TaskInfo,
    pub inputs: Values,
    pub launch: Launch,
    pub trace: Option<TaskTrace>,
}

impl Commit {
    /// Roughly, and without its tasks and events, which count as they are written.
    fn bytes(&self) -> usize {
        let post_bytes = |(_, post, _): &(_, Post, _)| match post {
            Post::Signal(signal) => signal.payload.byte_len(),
            Post::Child(_, Some(outcome)) => outcome.outputs.byte_len(),
            _ => 0,
        };
        let pages = self.pages.iter().map(|(_, bytes)| bytes.len());
        pages
            .chain(self.posts.iter().map(post_bytes))
            .chain(self.new_children.iter().map(bytes_of))
            .sum()
    }

    /// Whether the instance should commit before it takes another turn.
    pub fn is_large(&self) -> bool {
        self.bytes() + self.new_tasks.iter().map(|task| task.inputs.byte_len()).sum::<usize>()
            >= LARGE_BYTES
    }
}

fn bytes_of(record: &InstanceRecord) -> usize {
    record.inputs.byte_len() + record.own.outputs.byte_len()
}

impl Session<'_> {
    /// `read_under` is the tenure in which the instance was loaded, if it was. Returns the present one.
    pub fn commit(
        &mut self,
        id: &InstanceId,
        read_under: Option<Tenure>,
        commit: Commit,
    ) -> Result<Tenure, Error> {
        let tenure = self.tenure(id)?;
        if read_under.is_some_and(|earlier| earlier != tenure) {
            return Err(moved(id));
        }
        self.bytes += commit.bytes()
            + commit.record.as_deref().filter(|_| commit.record_changed).map_or(0, bytes_of);
        let written = self.write(id, commit).map(|()| tenure);
        // Part of it may be written by now, so the transaction must go, whatever the cause.
        written.map_err(|error| {
            if let Error::Store(_) = error { error } else { Error::Store(error.to_string()) }
        })
    }

    fn write(&mut self, id: &InstanceId, commit: Commit) -> Result<(), Error> {
        for number in commit.consumed_envelopes {
            self.store.remove_envelope(id, number)?;
            self.releases.push(Release::Consumed(number));
        }
        let Some(record) = commit.record else { return Ok(()) };
        if commit.events.counts.started > 0 {
            self.store.expect_no_past(id);
        }
        let is_kept = self.settings.keeps_the_past || record.settled().is_none();
        if commit.record_changed && is_kept {
            self.store.put_instance(&record)?;
        }
        self.spans.extend(commit.spans);
        if commit.events.counts.status_changes > 0 {
            self.releases.push(Release::Status(record.clone()));
        }
        self.record_events(id, &record.activity, record.depth, commit.events)?;
        commit.pages.into_iter().try_for_each(|page| self.store.put_page(id, page))?;
        // What follows looks for the instance's tasks in the store.
        let affects_tasks = commit.ended || commit.paused.is_some() || !commit.cancelled.is_empty();
        for task in commit.new_tasks {
            let (task, info) = self.new_task(&record, task)?;
            // A retry and a late result can share a commit.
            match affects_tasks || commit.done_tasks.contains(&task.key.execution) {
                true => self.save_task(task)?,
                false => self.hold_for_dispatch(task, info),
            }
        }
        for execution in commit.done_tasks {
            if let Some(task) = self.store.task(&TaskKey { instance: id.clone(), execution })? {
                self.finish_task(&task, false)?;
            }
        }
        for child in commit.new_children {
            self.doom_with_its_parent(&child)?;
            self.store.put_instance(&Arc::new(child))?;
        }
        for (to, post, due) in commit.posts {
            self.post(to, post, due)?;
        }
        if !commit.cancelled.is_empty() {
            self.cancel_executions(id, commit.cancelled)?;
        }
        if commit.ended {
            self.store.remove_pages(id)?;
            self.store.remove_timers(id, None)?;
            self.cancel_tasks(id)?;
            self.terminate_descendants(&record)?;
        } else if let Some(paused) = commit.paused {
            self.withhold_tasks(id, paused)?;
        }
        if commit.record_changed {
            if !is_kept {
                self.store.remove_instance(id)?;
            }
            self.releases.push(Release::Record(record));
        }
        Ok(())
    }

    fn cancel_executions(
        &mut self,
        id: &InstanceId,
        executions: Vec<ExecutionId>,
    ) -> Result<(), Error> {
        self.store.remove_timers(id, Some(&executions.iter().copied().collect()))?;
        for execution in executions {
            if let Some(task) =
                self.unfinished_task(&TaskKey { instance: id.clone(), execution })?
            {
                self.finish_task(&task, true)?;
            }
        }
        Ok(())
    }
}
