//! The event loop of a discrete-event simulation: arrivals and timers, in the order of their times.

mod jobs;
mod state;

use std::{cmp::Reverse, collections::BTreeSet};

use advm_protocol::Status;
use advm_vm::{Completion, STEP_LIMIT};

use self::{
    jobs::{cancel_jobs, drop_instances, finish_job, hand_out_work, job_is_due, start_job},
    state::{Case, Id, Simulator},
};
use super::{report::SimulationReport, scenario::Scenario};

/// The most instances and jobs at once. It keeps memory to about a gigabyte.
const MAX_UNDER_WAY: usize = 400_000;

/// So much work piled up that the simulation was stopped.
#[derive(Clone, Debug, thiserror::Error)]
#[error("more than {limit} instances and tasks are under way at once, after {arrived} arrivals")]
pub struct Overwhelmed {
    limit: usize,
    arrived: u64,
}

pub(super) fn run(
    scenario: &Scenario,
    progress: &mut dyn FnMut(u64, u64),
) -> Result<SimulationReport, Overwhelmed> {
    let mut simulator = Simulator::new(scenario);
    let total = scenario.warm_up + scenario.instances;
    let mut arrived = 0;
    let mut next_arrival = 0.0;
    let mut reported = 0;
    loop {
        let due = simulator.timers.peek().map(|Reverse((time, job))| (f64::from_bits(*time), *job));
        if let Some((time, job)) = due.filter(|(time, _)| arrived == total || *time <= next_arrival)
        {
            simulator.timers.pop();
            if simulator.jobs.contains_key(&job) {
                simulator.now = time;
                job_is_due(&mut simulator, job);
            }
        } else if arrived < total {
            simulator.now = next_arrival;
            arrive(&mut simulator, arrived >= scenario.warm_up);
            arrived += 1;
            next_arrival += scenario.arrivals.sample(&mut simulator.arrival_rng);
        } else {
            return Ok(simulator.statistics.report(scenario, simulator.now));
        }
        run_until_quiescent(&mut simulator).ok_or(Overwhelmed { limit: MAX_UNDER_WAY, arrived })?;
        if reported != simulator.ended {
            reported = simulator.ended;
            progress(simulator.ended, total);
        }
    }
}

fn arrive(simulator: &mut Simulator<'_>, is_measured: bool) {
    if is_measured {
        simulator.statistics.arrival(simulator.now);
    }
    let id = simulator.new_id();
    let root = simulator.new_id();
    let arrived = simulator.now;
    let steps_left = simulator.scenario.step_limit;
    let instances = BTreeSet::new();
    let case =
        Case { arrived, root, steps_left, pending: 0, is_measured, has_ended: false, instances };
    simulator.cases.insert(id, case);
    let inputs = simulator.scenario.inputs.sample(&mut simulator.arrival_rng);
    simulator.start_instance(root, (simulator.scenario.activity, inputs), id, None);
}

/// Does all that takes no time. `None` if too much is under way.
fn run_until_quiescent(simulator: &mut Simulator<'_>) -> Option<()> {
    while !simulator.runnable.is_empty() || !simulator.changed_cases.is_empty() {
        match simulator.runnable.pop_front() {
            Some(instance) => advance(simulator, instance),
            None => {
                let case = simulator.changed_cases.pop_first()?;
                close_if_idle(simulator, case);
            }
        }
        if simulator.instances.len() + simulator.jobs.len() > MAX_UNDER_WAY {
            return None;
        }
    }
    hand_out_work(simulator);
    // Timers that were cancelled long before their time would pile up.
    if simulator.timers.len() > 2 * MAX_UNDER_WAY {
        simulator.timers.retain(|Reverse((_, job))| simulator.jobs.contains_key(job));
    }
    Some(())
}

fn advance(simulator: &mut Simulator<'_>, id: Id) {
    let Some(instance) = simulator.instances.get_mut(&id) else { return };
    let Some(case) = simulator.cases.get_mut(&instance.case) else { return };
    let plan = &simulator.scenario.program[instance.plan];
    instance.solo.settle(plan, &mut case.steps_left);
    simulator.changed_cases.insert(instance.case);
    let (effects, abandoned) = instance.solo.board.take_effects();
    let dropped: Vec<_> = abandoned.keys().filter_map(|it| instance.jobs.remove(it)).collect();
    let activity = &instance.solo.activity;
    let completion = match (activity.status(), activity.fault()) {
        (Status::Completed, _) => Some(Completion::Done(activity.outputs(plan))),
        (_, fault) => fault.map(|fault| Completion::Failed(fault.clone().into())),
    };
    let is_root = case.root == id;
    let case = instance.case;
    let call = instance.call;
    cancel_jobs(simulator, dropped);
    for effect in effects.into_iter().filter(|it| completion.is_none() || it.launch.detached) {
        start_job(simulator, id, effect);
    }
    let Some(completion) = completion else { return };
    let fault = if let Completion::Failed(fault) = &completion { Some(&**fault) } else { None };
    if is_root || fault.is_some_and(|fault| fault.code == STEP_LIMIT) {
        simulator.end_case(case, fault.map_or(Ok(()), |fault| Err(Some(fault))));
    }
    if fault.is_some_and(|fault| fault.code == STEP_LIMIT) {
        return drop_instances(simulator, case);
    }
    let left_over = simulator.remove_instance(id);
    cancel_jobs(simulator, left_over);
    if let Some(call) = call {
        finish_job(simulator, call, completion);
    }
}

fn close_if_idle(simulator: &mut Simulator<'_>, id: Id) {
    if simulator.cases.get(&id).is_some_and(|case| case.pending == 0) {
        simulator.end_case(id, Err(None));
        drop_instances(simulator, id);
        simulator.cases.remove(&id);
    }
}
