//! The life of a task between its offer and its end: leases, failures, back-off and timeouts.
//!
//! None of this wakes its instance. A result does, because the instance alone decides which counts.

use std::sync::Arc;

use advm_protocol::{EventKind, Fault, InstanceId, Values};

use super::{Clock, Failure, NewTask, Session, TaskError, history::Digest, session::Release};
use crate::{
    Error,
    recording::Ending,
    store::{FinishedTask, InstanceRecord, Post, TaskKey, TaskRecord, TaskState, system_time},
};
use advm_model::plan::TaskInfo;
use advm_vm::Completion;

const DONE: &str = "is already done";
const FAILED: &str = "has failed, and waits for a retry of its instance";
const CANCELLED: &str = "was cancelled, because its instance has ended or no longer needs it";

impl Session<'_> {
    /// After a retry, a task keeps its id, and its attempts count on. It isn't saved yet.
    pub(super) fn new_task(
        &mut self,
        instance: &InstanceRecord,
        NewTask { execution, version, info, inputs, launch, trace }: NewTask,
    ) -> Result<(TaskRecord, TaskInfo), Error> {
        let key = TaskKey { instance: instance.id.clone(), execution };
        let attempt = self.unfinished_task(&key)?.map_or(0, |earlier| earlier.attempt);
        let mut task = TaskRecord {
            key,
            name: info.shared_name(),
            version,
            activity: instance.activity.clone(),
            node: info.place(),
            depth: instance.depth,
            inputs,
            priority: info.priority(),
            offered: self.now,
            awaited: launch.is_awaited(),
            detached: launch.detached,
            state: TaskState::Ready,
            withheld: false,
            attempt,
            spent_attempt: attempt,
            failures: 0,
            deadline: None,
            lease: 0,
            trace,
        };
        self.start_timeout(&mut task, &info);
        Ok((task, info))
    }

    /// A result that the task's instance doesn't wait for: a repeated one, or a detached task's.
    pub fn complete_unawaited(&mut self, key: &TaskKey, outputs: &Values) -> Result<(), Error> {
        self.tenure(&key.instance)?;
        match self.store.task(key)? {
            Some(task) if task.is_open() && task.detached => {
                self.task_info(&task)?.check_outputs(outputs).map_err(Error::BadOutput)?;
                self.finish_task(&task, false)
            }
            Some(task) => Err(closed(key, if task.is_open() { CANCELLED } else { FAILED })),
            None if self.finished_task(key)?.was_cancelled => Err(closed(key, CANCELLED)),
            None => Ok(()),
        }
    }

    pub fn fail_task(
        &mut self,
        key: &TaskKey,
        attempt: Option<u32>,
        error: &Failure,
    ) -> Result<(), Error> {
        let task = self.task_at_attempt(key, attempt)?;
        match task.state {
            // Said twice, or after its timeout.
            TaskState::Failed | TaskState::BackingOff { .. } => Ok(()),
            _ if task.attempt > 0 && task.spent_attempt == task.attempt => Ok(()),
            _ => self.spend_attempt(task, error),
        }
    }

    /// Renews a lease, also one that has run out, unless the task has gone to another worker.
    pub fn extend_lease(&mut self, key: &TaskKey, attempt: Option<u32>) -> Result<(), Error> {
        let task = self.task_at_attempt(key, attempt)?;
        if !task.is_open() {
            return Err(closed(key, FAILED));
        }
        if task.spent_attempt == task.attempt || task.state == TaskState::HeldLocally {
            return Err(Error::StaleAttempt(format!(
                "attempt {} at the task `{key}` is over",
                task.attempt
            )));
        }
        self.save_task(TaskRecord {
            state: TaskState::Leased { until: self.now.saturating_add(task.lease) },
            ..task
        })
    }

    /// Its lease, back-off or timeout has ended.
    pub(super) fn wake_task(&mut self, key: &TaskKey) -> Result<(), Error> {
        let Some((mut task, info)) = self.usable_task(key)? else { return Ok(()) };
        if task.deadline.is_some_and(|deadline| deadline <= self.now) {
            let limit = info.timeout(system_time(self.now)).unwrap_or_default();
            return self.spend_attempt(
                task,
                &TaskError::new(format!("no result within {limit:?}"))
                    .with_code("timeout")
                    .into_failure(),
            );
        }
        self.tally.expired_leases += u64::from(matches!(task.state, TaskState::Leased { .. }));
        self.spans.extend(task.end_attempt(self.now, Ending::Abandoned("lease_expired")));
        if let TaskState::BackingOff { .. } = std::mem::replace(&mut task.state, TaskState::Ready) {
            task.offered = self.now;
            self.start_timeout(&mut task, &info);
        }
        self.save_task(task)
    }

    /// Its handler went with the last process, which spends no attempt.
    pub(super) fn take_back_task(&mut self, key: &TaskKey) -> Result<(), Error> {
        let Some((mut task, _)) = self.usable_task(key)? else { return Ok(()) };
        self.spans.extend(task.end_attempt(self.now, Ending::Abandoned("handler_lost")));
        self.save_task(TaskRecord { state: TaskState::Ready, ..task })
    }

    pub(super) fn cancel_tasks(&mut self, instance: &InstanceId) -> Result<(), Error> {
        for key in self.store.open_tasks(instance)? {
            match self.usable_task(&key)? {
                Some((task, info)) if task.detached => self.set_withheld(task, &info, false)?,
                Some((task, _)) => self.finish_task(&task, true)?,
                None => self.store.remove_task(&key)?,
            }
        }
        Ok(())
    }

    /// A paused instance's tasks are not handed out, and their timeouts begin anew when it resumes.
    pub(super) fn withhold_tasks(
        &mut self,
        instance: &InstanceId,
        withheld: bool,
    ) -> Result<(), Error> {
        for key in self.store.open_tasks(instance)? {
            if let Some((task, info)) = self.usable_task(&key)? {
                self.set_withheld(task, &info, withheld)?;
            }
        }
        Ok(())
    }

    pub(super) fn finish_task(
        &mut self,
        task: &TaskRecord,
        was_cancelled: bool,
    ) -> Result<(), Error> {
        self.stop_handler(task);
        if self.settings.keeps_the_past && !self.is_orphan(task)? {
            self.store
                .finish_task(&task.key, FinishedTask { was_cancelled, attempt: task.attempt })?;
        } else {
            self.store.remove_task(&task.key)?;
        }
        Ok(())
    }

    pub(super) fn save_task(&mut self, task: impl Into<Arc<TaskRecord>>) -> Result<(), Error> {
        let task = task.into();
        self.bytes += task.inputs.byte_len();
        self.store.put_task(&task)?;
        self.wake_at(task.wake_time());
        if task.is_ready() {
            self.memory.ready_names.insert(task.name.clone());
            self.memory.should_dispatch = true;
        }
        Ok(())
    }

    /// For the desk's own work, which shares a transaction with everybody's.
    pub(super) fn usable_task(
        &mut self,
        key: &TaskKey,
    ) -> Result<Option<(TaskRecord, TaskInfo)>, Error> {
        let read = self.task_at_attempt(key, None);
        let read = read.and_then(|task| self.task_info(&task).map(|info| (task, info)));
        let Err(error @ Error::Damaged(_)) = read else { return read.map(Some) };
        tracing::error!("`{key}` is passed over: {error}");
        self.store.set_task_aside(key)?;
        Ok(None)
    }

    /// One that is open or has failed, where there is most likely none.
    pub(super) fn unfinished_task(
        &mut self,
        key: &TaskKey,
    ) -> Result<Option<Arc<TaskRecord>>, Error> {
        Ok(if self.store.may_have_task(key)? { self.store.task(key)? } else { None })
    }

    pub fn task_info(&mut self, task: &TaskRecord) -> Result<TaskInfo, Error> {
        let version = self.version(&task.version)?;
        let info = version.plan(&task.activity)?.task(task.node).cloned();
        info.ok_or_else(|| Error::Damaged(format!("the task `{}` is not in its model", task.key)))
    }

    fn spend_attempt(&mut self, mut task: TaskRecord, error: &Failure) -> Result<(), Error> {
        let info = self.task_info(&task)?;
        (task.failures, task.spent_attempt, task.deadline) =
            (task.failures.saturating_add(1), task.attempt, None);
        let pause = info.pause_after(task.failures, system_time(self.now)).filter(|_| error.retry);
        let pause = pause.map(|pause| pause.max(error.least_pause));
        let message = format!(
            "the task `{}` failed at attempt {}: {}",
            task.name, task.failures, error.message
        );
        let fault = Fault::new(&error.code, message, info.activity(), Some(info.node()));
        let with_values = self.settings.tracer.as_ref().is_some_and(|tracer| tracer.wants_values());
        self.spans
            .extend(task.end_attempt(self.now, Ending::Failed { fault: &fault, with_values }));
        let (id, events) = (
            &task.key.instance,
            vec![EventKind::attempt_failed(fault.clone(), task.failures, pause)],
        );
        let is_kept = self.settings.keeps_the_past && !self.is_orphan(&task)?;
        let events = Digest::new(is_kept, self.settings.is_observed, events)?;
        self.record_events(id, &task.activity, task.depth, events)?;
        if let Some(pause) = pause {
            self.stop_handler(&task);
            return self.save_task(TaskRecord {
                state: TaskState::BackingOff { until: Clock::after(self.now, pause) },
                ..task
            });
        }
        if task.awaited {
            self.post(
                id.clone(),
                Post::Completion(task.key.execution, Completion::Failed(fault.into())),
                None,
            )?;
        }
        self.give_up_task(task)
    }

    fn set_withheld(
        &mut self,
        mut task: TaskRecord,
        info: &TaskInfo,
        withheld: bool,
    ) -> Result<(), Error> {
        if std::mem::replace(&mut task.withheld, withheld) == withheld {
            return Ok(());
        }
        self.start_timeout(&mut task, info);
        self.save_task(task)
    }

    fn start_timeout(&self, task: &mut TaskRecord, info: &TaskInfo) {
        let is_on_offer = !task.withheld && !matches!(task.state, TaskState::BackingOff { .. });
        task.deadline = info
            .timeout(system_time(self.now))
            .filter(|_| is_on_offer)
            .map(|limit| Clock::after(self.now, limit));
    }

    fn stop_handler(&mut self, task: &TaskRecord) {
        if task.state == TaskState::HeldLocally {
            self.releases.push(Release::StopHandler(task.key.clone()));
        }
    }

    /// It is kept for its attempts to count on from, unless nobody can retry it.
    fn give_up_task(&mut self, task: TaskRecord) -> Result<(), Error> {
        self.stop_handler(&task);
        if !(task.awaited || self.settings.keeps_the_past) || self.is_orphan(&task)? {
            return Ok(self.store.remove_task(&task.key)?);
        }
        let (state, inputs) = (TaskState::Failed, Values::default());
        self.save_task(TaskRecord { state, inputs, deadline: None, ..task })
    }

    /// Whether it has outlived its instance's retention.
    fn is_orphan(&mut self, task: &TaskRecord) -> Result<bool, Error> {
        Ok(task.detached && self.store.instance(&task.key.instance)?.is_none())
    }

    /// One that is open or has failed. The error says what else became of it.
    fn task_at_attempt(
        &mut self,
        key: &TaskKey,
        attempt: Option<u32>,
    ) -> Result<TaskRecord, Error> {
        self.tenure(&key.instance)?;
        if let Some(task) = self.store.task(key)? {
            return check_attempt(key, task.attempt, attempt).map(|()| Arc::unwrap_or_clone(task));
        }
        let finished = self.finished_task(key)?;
        check_attempt(key, finished.attempt, attempt)?;
        Err(closed(key, if finished.was_cancelled { CANCELLED } else { DONE }))
    }

    fn finished_task(&mut self, key: &TaskKey) -> Result<FinishedTask, Error> {
        self.store.finished_task(key)?.ok_or_else(|| Error::UnknownTask(key.to_string()))
    }
}

fn check_attempt(key: &TaskKey, latest: u32, named: Option<u32>) -> Result<(), Error> {
    match named.filter(|attempt| *attempt != latest) {
        Some(stale) => Err(Error::StaleAttempt(format!(
            "the task `{key}` is at attempt {latest}, not {stale}"
        ))),
        None => Ok(()),
    }
}

fn closed(key: &TaskKey, why: &str) -> Error {
    Error::TaskClosed(format!("the task `{key}` {why}"))
}
