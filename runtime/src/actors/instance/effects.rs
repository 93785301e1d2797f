//! Starts the tasks, timers and child instances that a turn asked for.

use std::{cmp::Reverse, sync::Arc};

use actix::Arbiter;
use advm_protocol::{Fault, Value, Values};
use tokio::task::AbortHandle;

use super::{Birth, DryRun, InstanceActor, Mail};
use crate::{
    actors::{
        Task,
        clock::{Clock, TimerKey},
        tasks::TaskRun,
    },
    model::{Launch, Placement},
    plan::{ANSWER_PIN, TaskInfo},
    vm::{Effect, ExecutionId, Verdict, Work},
};

const MAX_CALL_DEPTH: usize = 10_000;

/// A task or timer that is cancelled when this is dropped.
pub(super) enum Pending {
    Task(AbortHandle),
    Timer(Arc<Clock>, TimerKey),
}

impl Drop for Pending {
    fn drop(&mut self) {
        match self {
            Self::Task(task) => task.abort(),
            Self::Timer(clock, key) => clock.cancel(*key),
        }
    }
}

impl InstanceActor {
    /// What an instance began in the turn that ended it never starts, unless it is detached.
    pub(super) fn release(&mut self, effects: impl Iterator<Item = Effect>) {
        let ended = self.activity.has_ended();
        let mut effects: Vec<_> =
            effects.filter(|effect| effect.launch.detached || !ended).collect();
        effects.sort_by_key(|effect| match &effect.work {
            Work::Task { task, .. } => Reverse(task.priority()),
            _ => Reverse(0),
        });
        // One reading for the whole turn, so that its timers go off in the order of their lengths.
        let mut now = None;
        for Effect { execution, launch, work } in effects {
            match work {
                Work::Task { task, inputs } => self.start_task(execution, launch, task, inputs),
                Work::Call { callee, placement, inputs } => {
                    self.start_child(execution, launch, callee, &placement, inputs)
                }
                Work::Wait(period) => {
                    let (elapsed, date) = *now.get_or_insert_with(|| self.services.clock.now());
                    self.set_timer(execution, elapsed.saturating_add(period.starting(date)));
                }
            }
        }
    }

    fn set_timer(&mut self, execution: ExecutionId, deadline: std::time::Duration) {
        let (services, id) = (Arc::downgrade(&self.services), self.id.clone());
        let clock = &self.services.clock;
        let key = clock.set(deadline, move |busy| {
            if let Some(services) = services.upgrade() {
                services.forward(
                    &id,
                    Mail::Verdict(execution, Verdict::Done(Values::default())),
                    busy,
                );
            }
        });
        self.pending.insert(execution, Pending::Timer(clock.clone(), key));
    }

    fn start_task(
        &mut self,
        execution: ExecutionId,
        launch: Launch,
        info: TaskInfo,
        inputs: Values,
    ) {
        let Some(handler) = self.services.handlers.get(info.name()).cloned() else {
            // Outside a dry run, `Engine::start` has made sure of every handler.
            let answer =
                self.dry_run_for(execution).and_then(|dry_run| dry_run.dice.pick(info.options()));
            let answer = answer
                .and_then(|answer| Value::try_from(serde_json::Value::from(answer.as_str())).ok());
            let outputs = answer.map(|answer| (ANSWER_PIN, answer)).into_iter().collect();
            return self.services.send(&self.id, Mail::Verdict(execution, Verdict::Done(outputs)));
        };
        let task = Task { info, instance: self.id.clone(), execution, attempt: 1 };
        let running = TaskRun::spawn(
            &self.services,
            handler,
            task,
            inputs,
            self.birth.depth,
            launch.is_awaited(),
        );
        if !launch.detached {
            self.pending.insert(execution, Pending::Task(running));
        } else if !launch.is_awaited() {
            self.activity.receive(execution, Verdict::Done(Values::default()));
        }
    }

    fn start_child(
        &mut self,
        execution: ExecutionId,
        launch: Launch,
        callee: usize,
        placement: &Placement,
        inputs: Values,
    ) {
        // A child that nobody waits for is the root of a tree of its own.
        let caller = launch.is_awaited().then(|| (self.id.clone(), execution));
        let depth = if launch.is_awaited() { self.birth.depth + 1 } else { 0 };
        if depth > MAX_CALL_DEPTH {
            return self.refuse_call(
                execution,
                "call_depth",
                &format!("calls would nest more than {MAX_CALL_DEPTH} deep"),
            );
        }
        let birth = Birth {
            program: self.birth.program.clone(),
            activity: callee,
            inputs,
            caller,
            depth,
            dry_run: self.dry_run_for(execution),
        };
        let arbiter = (*placement == Placement::Local).then(Arbiter::current);
        match self.services.spawn(birth, arbiter.as_ref()) {
            Ok(child) if launch.is_awaited() => {
                self.children.add(execution, child.id, launch.detached)
            }
            Ok(_) => self.activity.receive(execution, Verdict::Done(Values::default())),
            Err(cause) => self.refuse_call(execution, "instance_limit", &cause),
        }
    }

    fn refuse_call(&mut self, execution: ExecutionId, code: &str, cause: &str) {
        let plan = self.crew.plan();
        let node = &plan.nodes[execution.node].name;
        let fault = Fault::new(
            code,
            format!("`{node}` can't start its activity: {cause}"),
            &plan.name,
            Some(node),
        );
        self.activity.receive(execution, Verdict::Failed(fault.into()));
    }

    fn dry_run_for(&self, execution: ExecutionId) -> Option<DryRun> {
        let DryRun { dice, steps_left } = self.birth.dry_run.clone()?;
        Some(DryRun { dice: dice.with(execution.node as u64).with(execution.serial), steps_left })
    }
}
