//! Turns what the actions asked for into the tasks, timers and child instances of a commit.

use std::{collections::BTreeMap, time::Duration};

use advm_model::{
    native::{Launch, Placement},
    plan::{ANSWER_PIN, Behavior, Plan, TaskInfo, Timer},
};
use advm_protocol::{Fault, InstanceId, Value, Values};
use advm_store::{
    records::{
        instance::{Caller, DryRun, InstanceRecord},
        message::Payload,
    },
    shard::{id_in_pool, pool_of, shard_of},
    time::{Time, after, system_time},
};
use advm_vm::{Completion, Effect, ExecutionId, Work};

use crate::actors::{
    host::{NewTask, Outgoing},
    signals::send_signal,
    state::AwakeInstance,
    supervision::cancel_child,
};

const MAX_CALL_DEPTH: usize = 10_000;

/// What an instance began in the turn that ended it never starts, unless it is detached.
pub(super) fn start_effects(instance: &mut AwakeInstance, mut effects: Vec<Effect>) {
    if instance.record.ended.is_some() {
        effects.retain(|effect| effect.launch.detached);
    }
    // One reading for the whole turn, so that its timers go off in the order of their lengths.
    let mut reading = None;
    let mut now =
        |it: &AwakeInstance| *reading.get_or_insert_with(|| it.host.settings().clock.now());
    for Effect { execution, launch, work } in effects {
        match work {
            Work::Task { task, inputs } => offer_task(instance, execution, launch, task, inputs),
            Work::Call { callee, placement, inputs } => {
                let now = now(instance);
                call(instance, execution, launch, (callee, &placement), inputs, now);
            }
            Work::Wait(deadline) => {
                let now = now(instance);
                let due = after(now, deadline.remaining(system_time(now)));
                complete_later(instance, execution, Values::default(), Some(due));
            }
            Work::Listen => {
                let now = now(instance);
                let due = made_up_delay(instance, execution, now).map(|delay| after(now, delay));
                complete_later(instance, execution, Values::default(), due);
            }
            Work::Signal { to, name, payload, is_confirmed } => {
                send_signal(instance, execution, to, (name, payload), is_confirmed);
                continue;
            }
        }
        if !launch.is_awaited() {
            instance.complete(execution, Completion::Done(Values::default()));
        }
    }
}

pub(super) fn cancel_effects(
    instance: &mut AwakeInstance,
    abandoned: BTreeMap<ExecutionId, Launch>,
) {
    for (execution, launch) in abandoned {
        if launch.detached {
            instance.children.disown(execution);
        } else {
            cancel_child(instance, execution);
            instance.commit.cancelled.push(execution);
        }
    }
}

fn offer_task(
    instance: &mut AwakeInstance,
    execution: ExecutionId,
    launch: Launch,
    info: TaskInfo,
    inputs: Values,
) {
    let settings = instance.host.settings();
    let is_unhandled = || !settings.handlers.contains_key(info.name());
    if let Some(dry_run) = dry_run_for(instance, execution).filter(|_| is_unhandled()) {
        let answer = dry_run.rng.pick(info.options());
        let answer = answer.and_then(|answer| Value::try_from(serde_json::json!(answer)).ok());
        let outputs = answer.map(|answer| (ANSWER_PIN, answer)).into_iter().collect();
        return complete_later(instance, execution, outputs, None);
    }
    // In a cluster, another node may know the service.
    if let Some(call) = info.service_call().filter(|_| !settings.is_cluster && is_unhandled()) {
        let service = &call.service;
        let what = format!(
            "call `{service}`: the node has no address for it; add `--service {service}=URL`"
        );
        return refuse(instance, execution, "unknown_service", &what);
    }
    instance.commit.new_tasks.push(NewTask {
        execution,
        version: instance.record.version.clone(),
        info,
        inputs,
        paged_inputs: Vec::new(),
        launch,
        trace: None,
    });
}

fn call(
    instance: &mut AwakeInstance,
    execution: ExecutionId,
    launch: Launch,
    (callee, placement): (usize, &Placement),
    inputs: Values,
    now: Time,
) {
    let Some(interpreter) = &instance.interpreter else { return };
    let version = interpreter.version().clone();
    let program = version.model.program();
    let has_handler = interpreter.action(execution).is_some_and(|it| it.error_slot.is_some());
    // A child that nobody waits for is the root of a tree of its own.
    let depth = if launch.is_awaited() { instance.record.depth + 1 } else { 0 };
    if depth > MAX_CALL_DEPTH {
        let what = format!("start its activity: calls would nest more than {MAX_CALL_DEPTH} deep");
        return refuse(instance, execution, "call_depth", &what);
    }
    let caller = interpreter.elements.place;
    if let Some(cause) = instance.host.lack_of_room(&|| leads_to(program, callee, caller)) {
        return refuse(
            instance,
            execution,
            "instance_limit",
            &format!("start its activity: {cause}"),
        );
    }

    if !instance.record.has_called {
        instance.record_mut().has_called = true;
    }
    let id = child_id(instance, placement);
    if launch.is_awaited() {
        instance.children.add(execution, id.clone(), launch.detached);
    }
    let activity = program[callee].name.clone();
    let mut child = InstanceRecord::new(id.clone(), version.id.clone(), activity, inputs, now);
    child.caller = Some(Caller {
        instance: instance.record.id.clone(),
        execution,
        awaits: launch.is_awaited(),
        detached: launch.detached,
        catches: launch.is_awaited() && (has_handler || instance.is_under_handler()),
    });
    child.depth = depth;
    child.dry_run = dry_run_for(instance, execution);
    instance.commit.new_children.push(child);
    instance.send(id, Payload::Continue);
}

/// Whether the activity at `from` is the one at `to`, or calls it directly or through others.
fn leads_to(program: &[Plan], from: usize, to: usize) -> bool {
    let mut seen = vec![false; program.len()];
    let mut pending = vec![from];
    while let Some(place) = pending.pop() {
        if !std::mem::replace(&mut seen[place], true) {
            pending.extend(program[place].nodes.iter().filter_map(|node| {
                let Behavior::Call(call) = &node.action()?.behavior else { return None };
                Some(call.callee)
            }));
        }
    }
    seen[to]
}

/// Its id decides where a child runs.
fn child_id(instance: &AwakeInstance, placement: &Placement) -> InstanceId {
    let settings = instance.host.settings();
    let new_id = || settings.environment.new_id();
    let parent = instance.record.id.as_str();
    match placement {
        Placement::Pool(pool) if settings.is_cluster => id_in_pool(new_id(), pool),
        // In the same shard, the two move from node to node together.
        Placement::Local if settings.is_cluster => {
            let shard = shard_of(parent);
            loop {
                let id = id_in_pool(new_id(), pool_of(parent));
                if shard_of(id.as_str()) == shard {
                    return id;
                }
            }
        }
        _ => new_id(),
    }
}

fn refuse(instance: &mut AwakeInstance, execution: ExecutionId, code: &str, what: &str) {
    let node = instance.interpreter.as_ref().and_then(|it| it.node_of(execution));
    let Some(node) = node.map(|node| &node.name) else { return };
    let fault =
        Fault::new(code, format!("`{node}` can't {what}"), &instance.record.activity, Some(node));
    instance.complete(execution, Completion::Failed(fault.into()));
}

fn complete_later(
    instance: &mut AwakeInstance,
    execution: ExecutionId,
    outputs: Values,
    at: Option<Time>,
) {
    let payload = Payload::Completion(execution, Completion::Done(outputs));
    instance.commit.messages.push(Outgoing { to: instance.record.id.clone(), payload, at });
}

/// A dry run's signal comes at once, or soon, or after one of the activity's timers. It doesn't
/// outwait a long timer if there is a short one, which may be in a loop.
fn made_up_delay(instance: &AwakeInstance, execution: ExecutionId, now: Time) -> Option<Duration> {
    let plan = instance.interpreter.as_ref()?.plan();
    let waits = plan.nodes.iter().filter_map(|node| match &node.action()?.behavior {
        Behavior::Wait(Timer::Fixed(period)) => Some(period.starting(system_time(now))),
        Behavior::Wait(_) => Some(Duration::from_secs(1)),
        _ => None,
    });
    let longest = waits.clone().min().unwrap_or_default().saturating_mul(100);
    let mut delays = vec![None, Some(Duration::from_micros(1))];
    delays.extend(waits.filter(|wait| *wait <= longest).map(|wait| Some(wait + wait / 2)));
    *dry_run_for(instance, execution)?.rng.pick(&delays)?
}

fn dry_run_for(instance: &AwakeInstance, execution: ExecutionId) -> Option<DryRun> {
    let DryRun { rng, steps_left } = instance.record.dry_run.clone()?;
    Some(DryRun { rng: rng.with(execution.node as u64).with(execution.serial), steps_left })
}
