//! The work that instances ask for: tasks in their queues, timers, signals and calls.

use std::cmp::Reverse;

use advm_model::plan::TaskInfo;
use advm_protocol::{Fault, Values};
use advm_vm::{Completion, Effect, STEP_LIMIT, Work};

use super::state::{Id, Job, Simulator, Stage};
use crate::simulate::scenario::NodeRef;

pub(super) fn start_job(
    simulator: &mut Simulator<'_>,
    instance_id: Id,
    Effect { execution, launch, work }: Effect,
) {
    let id = simulator.new_id();
    let clock = simulator.clock();
    let Some(instance) = simulator.instances.get_mut(&instance_id) else { return };
    let case_id = instance.case;
    let site = (instance.plan, execution.node);
    let stage = match work {
        Work::Task { .. } => Stage::Pausing,
        Work::Wait(deadline) => {
            let due = simulator.now + deadline.remaining(clock).as_secs_f64();
            simulator.timers.push(Reverse((due.to_bits(), id)));
            Stage::Timer
        }
        Work::Listen => {
            let profile = simulator.scenario.profiles.get(&site);
            let Some(profile) = profile.filter(|profile| simulator.rng.f64() >= profile.failure)
            else {
                return;
            };
            let due = simulator.now + profile.duration.sample(&mut simulator.rng);
            simulator.timers.push(Reverse((due.to_bits(), id)));
            Stage::Timer
        }
        Work::Call { callee, inputs, .. } => {
            let child = simulator.new_id();
            simulator.start_instance(child, (callee, inputs), case_id, Some(id));
            Stage::Call { child }
        }
        Work::Signal { .. } => return,
    };
    let Some((instance, case)) =
        simulator.instances.get_mut(&instance_id).zip(simulator.cases.get_mut(&case_id))
    else {
        return;
    };
    case.pending += usize::from(!matches!(stage, Stage::Call { .. }));
    let owner = launch.is_awaited().then_some((instance_id, execution));
    if owner.is_some() {
        instance.jobs.insert(execution, id);
    } else {
        instance.solo.activity.receive(execution, Completion::Done(Values::default()));
        simulator.runnable.push_back(instance_id);
    }
    let is_task = matches!(stage, Stage::Pausing);
    let job = Job {
        case: case_id,
        site,
        owner,
        is_detached: launch.detached,
        is_measured: case.is_measured,
        stage,
        since: simulator.now,
        attempts: 0,
        waited: 0.0,
        queued: 0.0,
        worked: 0.0,
    };
    simulator.jobs.insert(id, job);
    if is_task {
        offer_task(simulator, id);
    }
}

pub(super) fn job_is_due(simulator: &mut Simulator<'_>, id: Id) {
    let Some(job) = simulator.jobs.get(&id) else { return };
    let case = job.case;
    let site = job.site;
    let attempts = job.attempts;
    let profile = simulator.scenario.profiles.get(&job.site);
    let code = match job.stage {
        Stage::Pausing => return offer_task(simulator, id),
        Stage::Working { times_out: true, .. } => "timeout",
        Stage::Working { .. } if profile.is_some_and(|it| simulator.rng.f64() < it.failure) => {
            "task_failed"
        }
        _ => {
            let outputs = profile
                .map(|profile| profile.outputs.sample(&mut simulator.rng))
                .unwrap_or_default();
            return finish_job(simulator, id, Completion::Done(outputs));
        }
    };
    let Some(task) = simulator.task(site) else { return };
    match task.pause_after(attempts, simulator.clock()) {
        Some(_) if !simulator.spend_step(case) => {
            let message = "the retries have used up the steps".into();
            let fault = Fault::new(STEP_LIMIT, message, task.activity(), Some(task.node()));
            simulator.end_case(case, Err(Some(&fault)));
            drop_instances(simulator, case);
            // A detached task survives `drop_instances`, so end it here.
            retire_job(simulator, id);
        }
        Some(pause) => {
            enter_stage(simulator, id, Stage::Pausing);
            simulator.timers.push(Reverse(((simulator.now + pause.as_secs_f64()).to_bits(), id)));
        }
        None => {
            let fault =
                Fault::new(code, "a simulated failure".into(), task.activity(), Some(task.node()));
            finish_job(simulator, id, Completion::Failed(fault.into()));
        }
    }
}

pub(super) fn finish_job(simulator: &mut Simulator<'_>, id: Id, completion: Completion) {
    if let Some((instance_id, execution)) = retire_job(simulator, id).and_then(|job| job.owner)
        && let Some(instance) = simulator.instances.get_mut(&instance_id)
        && instance.jobs.remove(&execution).is_some()
    {
        instance.solo.activity.receive(execution, completion);
        simulator.runnable.push_back(instance_id);
    }
}

/// Cancels the jobs and every instance that they have called. Detached work goes on.
pub(super) fn cancel_jobs(simulator: &mut Simulator<'_>, mut jobs: Vec<Id>) {
    while let Some(id) = jobs.pop() {
        let Some(job) = simulator.jobs.get(&id).filter(|job| !job.is_detached) else { continue };
        if let Stage::Call { child } = job.stage {
            jobs.extend(simulator.remove_instance(child));
        }
        retire_job(simulator, id);
    }
}

pub(super) fn hand_out_work(simulator: &mut Simulator<'_>) {
    for pool in 0..simulator.queues.len() {
        while simulator.queues[pool].free_workers > 0
            && let Some((.., id)) = simulator.queues[pool].waiting.pop_first()
        {
            simulator.queues[pool].free_workers -= 1;
            start_attempt(simulator, id, Some(pool));
        }
    }
}

fn offer_task(simulator: &mut Simulator<'_>, id: Id) {
    let Some(site) = simulator.jobs.get(&id).map(|job| job.site) else { return };
    let Some(pool) = simulator.scenario.profiles.get(&site).and_then(|profile| profile.pool) else {
        return start_attempt(simulator, id, None);
    };
    let place =
        (Reverse(simulator.task(site).map_or(0, TaskInfo::priority)), simulator.new_id(), id);
    simulator.queues[pool].waiting.insert(place);
    enter_stage(simulator, id, Stage::Queued { pool, place });
}

fn start_attempt(simulator: &mut Simulator<'_>, id: Id, pool: Option<usize>) {
    let Some(job) = simulator.jobs.get_mut(&id) else { return };
    job.attempts += 1;
    let site = job.site;
    let is_measured = job.is_measured;
    let (taken, times_out) = sample_attempt(simulator, site);
    if let Some(pool) = pool.filter(|_| is_measured) {
        simulator.statistics.demand(pool, taken);
    }
    enter_stage(simulator, id, Stage::Working { pool, times_out });
    simulator.timers.push(Reverse(((simulator.now + taken).to_bits(), id)));
}

/// Samples an attempt's duration. Also returns whether the task's timeout cuts it short.
fn sample_attempt(simulator: &mut Simulator<'_>, site: NodeRef) -> (f64, bool) {
    let needed = simulator
        .scenario
        .profiles
        .get(&site)
        .map_or(0.0, |it| it.duration.sample(&mut simulator.rng));
    let allowed = simulator.task(site).and_then(|task| task.timeout(simulator.clock()));
    let taken = allowed.map_or(needed, |allowed| needed.min(allowed.as_secs_f64()));
    (taken, taken < needed)
}

/// Moves a job to `stage`. Records the time of the stage that ends, and frees its worker or its
/// place in the queue.
fn enter_stage(simulator: &mut Simulator<'_>, id: Id, stage: Stage) {
    let Some(job) = simulator.jobs.get_mut(&id) else { return };
    let since = std::mem::replace(&mut job.since, simulator.now);
    match std::mem::replace(&mut job.stage, stage) {
        Stage::Queued { pool, place } => {
            simulator.queues[pool].waiting.remove(&place);
            job.waited += simulator.now - since;
            job.queued += simulator.now - since;
        }
        Stage::Pausing => job.waited += simulator.now - since,
        Stage::Working { pool: Some(pool), .. } => {
            simulator.queues[pool].free_workers += 1;
            simulator.statistics.work(pool, since, simulator.now);
            job.worked += simulator.now - since;
        }
        _ => job.worked += simulator.now - since,
    }
}

pub(super) fn retire_job(simulator: &mut Simulator<'_>, id: Id) -> Option<Job> {
    let job = simulator.jobs.get(&id)?;
    let is_call = matches!(job.stage, Stage::Call { .. });
    // A task that is cancelled while queued still counts towards the pool's load.
    if let Stage::Queued { pool, .. } = job.stage
        && job.is_measured
    {
        let (length, _) = sample_attempt(simulator, job.site);
        simulator.statistics.demand(pool, length);
    }
    enter_stage(simulator, id, Stage::Timer);
    let job = simulator.jobs.remove(&id)?;
    if let Some(case) = simulator.cases.get_mut(&job.case) {
        case.pending -= usize::from(!is_call);
    }
    simulator.changed_cases.insert(job.case);
    if job.is_measured {
        simulator.statistics.execution(job.site, job.waited, job.queued, job.worked);
    }
    Some(job)
}

pub(super) fn drop_instances(simulator: &mut Simulator<'_>, case: Id) {
    for instance in
        simulator.cases.get(&case).map(|case| case.instances.clone()).unwrap_or_default()
    {
        let call = simulator.instances.get(&instance).and_then(|instance| instance.call);
        let jobs = simulator.remove_instance(instance);
        cancel_jobs(simulator, jobs);
        if let Some(call) = call {
            retire_job(simulator, call);
        }
    }
}
