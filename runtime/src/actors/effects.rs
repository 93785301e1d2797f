//! Turns what the actions asked for into the tasks, timers and child instances of a commit.

use std::{collections::BTreeMap, time::Duration};

use advm_protocol::{Cause, Fault, Value, Values};

use super::supervisor::Supervisor;
use crate::{
    desk::{Clock, NewTask},
    store::{Caller, DryRun, InstanceRecord, Post, Time, system_time},
};
use advm_model::{
    native::{Launch, Placement},
    plan::{ANSWER_PIN, Behavior, StableNode, TaskInfo, Timer},
};
use advm_vm::{Completion, Effect, ExecutionId, Work};

const MAX_CALL_DEPTH: usize = 10_000;

impl Supervisor {
    /// What an instance began in the turn that ended it never starts, unless it is detached.
    pub(super) fn release(&mut self, effects: Vec<Effect>) {
        let ended = self.record.ended.is_some();
        // One reading for the whole turn, so that its timers go off in the order of their lengths.
        let now = self.services.desk().clock.now();
        for Effect { execution, launch, work } in
            effects.into_iter().filter(|effect| effect.launch.detached || !ended)
        {
            match work {
                Work::Task { task, inputs } => self.offer_task(execution, launch, task, inputs),
                Work::Call { callee, placement, inputs } => {
                    self.call(execution, launch, (callee, &placement), inputs, now)
                }
                Work::Wait(deadline) => {
                    let due = Clock::after(now, deadline.remaining(system_time(now)));
                    self.post_verdict(execution, Values::default(), Some(due));
                }
                Work::Listen => {
                    let due =
                        self.made_up_delay(execution, now).map(|delay| Clock::after(now, delay));
                    self.post_verdict(execution, Values::default(), due);
                }
                Work::Signal { to, name, payload, .. } => {
                    self.send_signal(execution, to, name, payload)
                }
            }
            if !launch.is_awaited() {
                self.accept(execution, Completion::Done(Values::default()));
            }
        }
    }

    pub(super) fn cancel(&mut self, abandoned: BTreeMap<ExecutionId, Launch>) {
        for (execution, launch) in abandoned {
            if launch.detached {
                self.children.disown(execution);
            } else {
                self.end_child(execution);
                self.commit.cancelled.push(execution);
            }
        }
    }

    pub(super) fn end_child(&mut self, execution: ExecutionId) {
        let child = self.children.disown(execution);
        self.commit
            .posts
            .extend(child.map(|child| (child, Post::Terminate(Cause::Cancelled), None)));
    }

    fn offer_task(
        &mut self,
        execution: ExecutionId,
        launch: Launch,
        info: TaskInfo,
        inputs: Values,
    ) {
        let setup = &self.services.setup;
        let is_unhandled = !setup.handlers.contains_key(info.name());
        let Some(dry_run) = self.dry_run_for(execution).filter(|_| is_unhandled) else {
            // In a cluster, another node may know the service.
            if let Some(call) =
                info.service_call().filter(|_| is_unhandled && setup.cluster.is_none())
            {
                let service = &call.service;
                let cause =
                    format!("the node has no address for it; add `--service {service}=URL`");
                return self.refuse(
                    execution,
                    "unknown_service",
                    &format!("call `{service}`: {cause}"),
                );
            }
            let version = self.version.id.clone();
            return self.commit.new_tasks.push(NewTask {
                execution,
                version,
                info,
                inputs,
                launch,
                trace: None,
            });
        };
        let answer = dry_run
            .dice
            .pick(info.options())
            .and_then(|answer| Value::try_from(serde_json::json!(answer)).ok());
        self.post_verdict(
            execution,
            answer.map(|answer| (ANSWER_PIN, answer)).into_iter().collect(),
            None,
        );
    }

    fn call(
        &mut self,
        execution: ExecutionId,
        launch: Launch,
        (callee, placement): (usize, &Placement),
        inputs: Values,
        now: Time,
    ) {
        // A child that nobody waits for is the root of a tree of its own.
        let depth = if launch.is_awaited() { self.record.depth + 1 } else { 0 };
        if depth > MAX_CALL_DEPTH {
            return self.refuse_call(
                execution,
                "call_depth",
                &format!("calls would nest more than {MAX_CALL_DEPTH} deep"),
            );
        }
        if let Err(cause) = self.services.check_room() {
            return self.refuse_call(execution, "instance_limit", &cause);
        }
        if !self.record.has_called {
            self.record_mut().has_called = true;
        }
        let id = self.services.child_id(&self.record.id, placement);
        if launch.is_awaited() {
            self.children.add(execution, id.clone(), launch.detached);
        }
        let action = self.machine.as_ref().and_then(|machine| machine.action(execution));
        let has_handler = action.is_some_and(|action| action.error_slot.is_some());
        let caller = Caller {
            instance: self.record.id.clone(),
            execution,
            awaits: launch.is_awaited(),
            detached: launch.detached,
            catches: launch.is_awaited() && (has_handler || self.is_under_handler()),
        };
        let activity = self.version.model.program()[callee].name.clone();
        let child = InstanceRecord::new(id.clone(), self.version.id.clone(), activity, inputs, now);
        self.commit.new_children.push(InstanceRecord {
            caller: Some(caller),
            depth,
            dry_run: self.dry_run_for(execution),
            ..child
        });
        self.commit.posts.push((id, Post::Continue, None));
    }

    fn refuse_call(&mut self, execution: ExecutionId, code: &str, cause: &str) {
        self.refuse(execution, code, &format!("start its activity: {cause}"));
    }

    fn refuse(&mut self, execution: ExecutionId, code: &str, what: &str) {
        let node = self.machine.as_ref().and_then(|machine| machine.crew.node_of(execution));
        let Some(StableNode { name: node, .. }) = node else { return };
        let fault =
            Fault::new(code, format!("`{node}` can't {what}"), &self.record.activity, Some(node));
        self.accept(execution, Completion::Failed(fault.into()));
    }

    fn post_verdict(&mut self, execution: ExecutionId, outputs: Values, due: Option<Time>) {
        self.commit.posts.push((
            self.record.id.clone(),
            Post::Completion(execution, Completion::Done(outputs)),
            due,
        ));
    }

    /// A dry run's signal comes at once, or soon, or after one of the activity's timers. It doesn't
    /// outwait a long timer if there is a short one, which may be in a loop.
    fn made_up_delay(&self, execution: ExecutionId, now: Time) -> Option<Duration> {
        let plan = self.machine.as_ref()?.crew.plan();
        let waits = plan.nodes.iter().filter_map(|node| match &node.action()?.behavior {
            Behavior::Wait(Timer::Fixed(period)) => Some(period.starting(system_time(now))),
            Behavior::Wait(_) => Some(Duration::from_secs(1)),
            _ => None,
        });
        let longest = waits.clone().min().unwrap_or_default().saturating_mul(100);
        let mut delays = vec![None, Some(Duration::from_micros(1))];
        delays.extend(waits.filter(|wait| *wait <= longest).map(|wait| Some(wait + wait / 2)));
        *self.dry_run_for(execution)?.dice.pick(&delays)?
    }

    fn dry_run_for(&self, execution: ExecutionId) -> Option<DryRun> {
        let DryRun { dice, steps_left } = self.record.dry_run.clone()?;
        Some(DryRun { dice: dice.with(execution.node as u64).with(execution.serial), steps_left })
    }
}
