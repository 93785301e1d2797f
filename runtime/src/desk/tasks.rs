//! The life of a task between its offer and its end: leases, failures, back-off and timeouts.
//!
//! None of this wakes its instance. A result does, because the instance alone decides which counts.

use advm_protocol::{EventKind, Fault, InstanceId, Values};

use super::{Clock, Failure, NewTask, Session, TaskError, session::Release, system_time};
use crate::{
    Error,
    plan::TaskInfo,
    recording::Ending,
    store::{InstanceRecord, Post, TaskKey, TaskRecord, TaskState},
    vm::Verdict,
};

impl Session<'_> {
    /// After a retry, a task keeps its id, and its attempts count on.
    pub(super) fn offer_task(
        &mut self,
        instance: &InstanceRecord,
        NewTask { execution, version, info, inputs, launch, trace }: NewTask,
    ) -> Result<(), Error> {
        let key = TaskKey { instance: instance.id.clone(), execution };
        let attempt = self.unfinished_task(&key)?.map_or(0, |earlier| earlier.attempt);
        let mut task = TaskRecord {
            key,
            name: info.name().into(),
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
        self.save_task(&task)
    }

    /// A result that the task's instance doesn't wait for: a repeated one, or a detached task's.
    pub fn complete_unawaited(&mut self, key: &TaskKey, outputs: &Values) -> Result<(), Error> {
        let task = self.known_task(key)?;
        match task.state {
            TaskState::Done => Ok(()),
            _ if task.is_open() && task.detached => {
                self.task_info(&task)?.check_outputs(outputs).map_err(Error::BadOutput)?;
                self.close_task(task, TaskState::Done)
            }
            _ => Err(closed(&task)),
        }
    }

    pub fn fail_task(
        &mut self,
        key: &TaskKey,
        attempt: Option<u32>,
        error: &Failure,
    ) -> Result<(), Error> {
        let task = self.known_task(key)?;
        check_attempt(&task, attempt)?;
        match task.state {
            TaskState::Done | TaskState::Cancelled => Err(closed(&task)),
            // Said twice, or after its timeout.
            TaskState::Failed | TaskState::BackingOff { .. } => Ok(()),
            _ if task.attempt > 0 && task.spent_attempt == task.attempt => Ok(()),
            _ => self.spend_attempt(task, error),
        }
    }

    /// Renews a lease, also one that has run out, unless the task has gone to another worker.
    pub fn extend_lease(&mut self, key: &TaskKey, attempt: Option<u32>) -> Result<(), Error> {
        let task = self.known_task(key)?;
        check_attempt(&task, attempt)?;
        if !task.is_open() {
            return Err(closed(&task));
        }
        if task.spent_attempt == task.attempt || task.state == TaskState::HeldLocally {
            return Err(Error::StaleAttempt(format!(
                "attempt {} at the task `{key}` is over",
                task.attempt
            )));
        }
        self.save_task(&TaskRecord {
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
                &TaskError::new(format!("no result within {limit:?}")).with_code("timeout").0,
            );
        }
        self.tally.expired_leases += u64::from(matches!(task.state, TaskState::Leased { .. }));
        self.spans.extend(task.end_attempt(self.now, Ending::Abandoned("lease_expired")));
        if let TaskState::BackingOff { .. } = std::mem::replace(&mut task.state, TaskState::Ready) {
            task.offered = self.now;
            self.start_timeout(&mut task, &info);
        }
        self.save_task(&task)
    }

    /// Its handler went with the last process, which spends no attempt.
    pub(super) fn take_back_task(&mut self, key: &TaskKey) -> Result<(), Error> {
        let Some((mut task, _)) = self.usable_task(key)? else { return Ok(()) };
        self.spans.extend(task.end_attempt(self.now, Ending::Abandoned("handler_lost")));
        self.save_task(&TaskRecord { state: TaskState::Ready, ..task })
    }

    pub(super) fn cancel_tasks(&mut self, instance: &InstanceId) -> Result<(), Error> {
        for key in self.store.open_tasks(instance)? {
            match self.usable_task(&key)? {
                Some((task, info)) if task.detached => self.set_withheld(task, &info, false)?,
                Some((task, _)) => self.close_task(task, TaskState::Cancelled)?,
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

    pub(super) fn close_task(&mut self, task: TaskRecord, state: TaskState) -> Result<(), Error> {
        self.stop_handler(&task);
        // A failed task is kept for its attempts to count on from, unless nobody can retry it.
        let is_needed = match state {
            _ if task.detached && self.store.instance(&task.key.instance)?.is_none() => false,
            TaskState::Failed if task.awaited => true,
            _ => self.settings.keeps_the_past,
        };
        if !is_needed {
            return Ok(self.store.remove_task(&task.key)?);
        }
        self.save_task(&TaskRecord { state, inputs: Values::default(), deadline: None, ..task })
    }

    pub(super) fn save_task(&mut self, task: &TaskRecord) -> Result<(), Error> {
        self.bytes += task.inputs.byte_len();
        self.store.put_task(task)?;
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
        let read =
            self.known_task(key).and_then(|task| self.task_info(&task).map(|info| (task, info)));
        let Err(error @ Error::Damaged(_)) = read else { return read.map(Some) };
        tracing::error!("`{key}` is passed over: {error}");
        self.store.set_task_aside(key)?;
        Ok(None)
    }

    /// One that is open or has failed.
    pub(super) fn unfinished_task(&mut self, key: &TaskKey) -> Result<Option<TaskRecord>, Error> {
        let task =
            if self.store.may_have_unfinished_task(key)? { self.store.task(key)? } else { None };
        Ok(task.filter(|task| task.is_open() || task.state == TaskState::Failed))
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
        if task.detached && self.store.instance(id)?.is_none() {
            self.publish(id, &task.activity, task.depth, events);
        } else {
            self.record_events(id, &task.activity, task.depth, events)?;
        }
        if let Some(pause) = pause {
            self.stop_handler(&task);
            return self.save_task(&TaskRecord {
                state: TaskState::BackingOff { until: Clock::after(self.now, pause) },
                ..task
            });
        }
        if task.awaited {
            self.post(
                id.clone(),
                Post::Verdict(task.key.execution, Verdict::Failed(fault.into())),
                None,
            )?;
        }
        self.close_task(task, TaskState::Failed)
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
        self.save_task(&task)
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

    fn known_task(&mut self, key: &TaskKey) -> Result<TaskRecord, Error> {
        self.tenure(&key.instance)?;
        self.store.task(key)?.ok_or_else(|| Error::UnknownTask(key.to_string()))
    }
}

fn check_attempt(task: &TaskRecord, attempt: Option<u32>) -> Result<(), Error> {
    match attempt.filter(|attempt| *attempt != task.attempt) {
        Some(stale) => Err(Error::StaleAttempt(format!(
            "the task `{}` is at attempt {}, not {stale}",
            task.key, task.attempt
        ))),
        None => Ok(()),
    }
}

fn closed(task: &TaskRecord) -> Error {
    let why = match task.state {
        TaskState::Done => "is already done",
        TaskState::Failed => "has failed, and waits for a retry of its instance",
        _ => "was cancelled, because its instance has ended or no longer needs it",
    };
    Error::TaskClosed(format!("the task `{}` {why}", task.key))
}
