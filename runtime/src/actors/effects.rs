//! Turns what the actions asked for into the tasks, timers and child instances of a commit.

use advm_protocol::{Fault, InstanceId, Value, Values};

use super::supervisor::Supervisor;
use crate::{
    desk::{Clock, NewTask, system_time},
    model::Launch,
    plan::{ANSWER_PIN, TaskInfo},
    store::{Caller, DryRun, InstanceRecord, Post, Time},
    vm::{Effect, ExecutionId, Verdict, Work},
};

const MAX_CALL_DEPTH: usize = 10_000;

impl Supervisor {
    /// What an instance began in the turn that ended it never starts, unless it is detached.
    pub(super) fn release(&mut self, effects: impl Iterator<Item = Effect>) {
        let ended = self.record.ended.is_some();
        // One reading for the whole turn, so that its timers go off in the order of their lengths.
        let now = self.services.desk().clock.now();
        for Effect { execution, launch, work } in
            effects.filter(|effect| effect.launch.detached || !ended)
        {
            match work {
                Work::Task { task, inputs } => self.offer_task(execution, launch, task, inputs),
                Work::Call { callee, inputs } => self.call(execution, launch, callee, inputs, now),
                Work::Wait(period) => {
                    let due = Clock::after(now, period.starting(system_time(now)));
                    self.post_verdict(execution, Values::default(), Some(due));
                }
            }
            if !launch.is_awaited() {
                self.accept(execution, Verdict::Done(Values::default()));
            }
        }
    }

    fn offer_task(
        &mut self,
        execution: ExecutionId,
        launch: Launch,
        info: TaskInfo,
        inputs: Values,
    ) {
        let Some(dry_run) = self
            .dry_run_for(execution)
            .filter(|_| !self.services.setup.handlers.contains_key(info.name()))
        else {
            return self.commit.new_tasks.push(NewTask { execution, info, inputs, launch });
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
        callee: usize,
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
        let id = InstanceId::generate();
        if launch.is_awaited() {
            self.children.add(execution, id.clone(), launch.detached);
        }
        let caller = Caller {
            instance: self.record.id.clone(),
            execution,
            awaits: launch.is_awaited(),
            detached: launch.detached,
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
        let Some(plan) = self.machine.as_ref().map(|machine| machine.crew.plan()) else { return };
        let node = &plan.nodes[execution.node].name;
        let fault = Fault::new(
            code,
            format!("`{node}` can't start its activity: {cause}"),
            &plan.name,
            Some(node),
        );
        self.accept(execution, Verdict::Failed(fault.into()));
    }

    fn post_verdict(&mut self, execution: ExecutionId, outputs: Values, due: Option<Time>) {
        self.commit.posts.push((
            self.record.id.clone(),
            Post::Verdict(execution, Verdict::Done(outputs)),
            due,
        ));
    }

    fn dry_run_for(&self, execution: ExecutionId) -> Option<DryRun> {
        let DryRun { dice, steps_left } = self.record.dry_run.clone()?;
        Some(DryRun { dice: dice.with(execution.node as u64).with(execution.serial), steps_left })
    }
}
