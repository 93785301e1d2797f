//! The work that instances ask for: tasks in their queues, timers, signals and calls.

use std::{cmp::Reverse, collections::BTreeSet};

use advm_protocol::{Fault, Values};

use super::{Id, World};
use crate::simulate::scenario::Site;
use advm_model::plan::TaskInfo;
use advm_vm::{Completion, Effect, ExecutionId, STEP_LIMIT, Work};

pub(super) struct Job {
    case: Id,
    site: Site,
    /// The run that waits for it, if any does.
    owner: Option<(Id, ExecutionId)>,
    is_detached: bool,
    is_measured: bool,
    stage: Stage,
    /// When that stage began.
    since: f64,
    attempts: u32,
    waited: f64,
    /// The part of that wait that was for a worker.
    queued: f64,
    worked: f64,
}

enum Stage {
    /// Also the wait for a signal.
    Timer,
    Call {
        child: Id,
    },
    Queued {
        pool: usize,
        place: Place,
    },
    Working {
        pool: Option<usize>,
        times_out: bool,
    },
    /// Between two attempts.
    Pausing,
}

/// Higher priorities first, and then in the order of arrival.
type Place = (Reverse<i32>, Id, Id);

pub(super) struct Queue {
    free_workers: u64,
    waiting: BTreeSet<Place>,
}

impl Queue {
    pub fn new(workers: u64) -> Self {
        Self { free_workers: workers, waiting: BTreeSet::new() }
    }
}

impl<'a> World<'a> {
    pub(super) fn begin(&mut self, run_id: Id, Effect { execution, launch, work }: Effect) {
        let id = self.new_id();
        let clock = self.clock();
        let Some(run) = self.runs.get_mut(&run_id) else { return };
        let case_id = run.case;
        let site = (run.plan, execution.node);
        let stage = match work {
            Work::Task { .. } => Stage::Pausing,
            Work::Wait(deadline) => {
                let due = self.now + deadline.remaining(clock).as_secs_f64();
                self.agenda.push(Reverse((due.to_bits(), id)));
                Stage::Timer
            }
            Work::Listen => {
                let habit = self.scenario.habits.get(&site);
                let Some(habit) = habit.filter(|habit| self.rng.f64() >= habit.failure) else {
                    return;
                };
                let due = self.now + habit.duration.draw(&mut self.rng);
                self.agenda.push(Reverse((due.to_bits(), id)));
                Stage::Timer
            }
            Work::Call { callee, inputs, .. } => {
                let child = self.new_id();
                self.start_run(child, (callee, inputs), case_id, Some(id));
                Stage::Call { child }
            }
            Work::Signal { .. } => return,
        };
        let Some((run, case)) = self.runs.get_mut(&run_id).zip(self.cases.get_mut(&case_id)) else {
            return;
        };
        case.pending += usize::from(!matches!(stage, Stage::Call { .. }));
        let owner = launch.is_awaited().then_some((run_id, execution));
        if owner.is_some() {
            run.jobs.insert(execution, id);
        } else {
            run.solo.activity.receive(execution, Completion::Done(Values::default()));
            self.awake.push_back(run_id);
        }
        let is_task = matches!(stage, Stage::Pausing);
        let job = Job {
            case: case_id,
            site,
            owner,
            is_detached: launch.detached,
            is_measured: case.is_measured,
            stage,
            since: self.now,
            attempts: 0,
            waited: 0.0,
            queued: 0.0,
            worked: 0.0,
        };
        self.jobs.insert(id, job);
        if is_task {
            self.offer(id);
        }
    }

    pub(super) fn job_is_due(&mut self, id: Id) {
        let Some(job) = self.jobs.get(&id) else { return };
        let case = job.case;
        let site = job.site;
        let attempts = job.attempts;
        let habit = self.scenario.habits.get(&job.site);
        let code = match job.stage {
            Stage::Pausing => return self.offer(id),
            Stage::Working { times_out: true, .. } => "timeout",
            Stage::Working { .. } if habit.is_some_and(|it| self.rng.f64() < it.failure) => {
                "task_failed"
            }
            _ => {
                let outputs =
                    habit.map(|habit| habit.outputs.draw(&mut self.rng)).unwrap_or_default();
                return self.finish(id, Completion::Done(outputs));
            }
        };
        let Some(task) = self.task(site) else { return };
        match task.pause_after(attempts, self.clock()) {
            Some(_) if !self.spend_step(case) => {
                let message = "the retries have used up the steps".into();
                let fault = Fault::new(STEP_LIMIT, message, task.activity(), Some(task.node()));
                self.end_case(case, Err(Some(&fault)));
                self.drop_runs(case);
                // A detached task has outlived that.
                self.retire(id);
            }
            Some(pause) => {
                self.enter(id, Stage::Pausing);
                self.agenda.push(Reverse(((self.now + pause.as_secs_f64()).to_bits(), id)));
            }
            None => {
                let fault = Fault::new(
                    code,
                    "a simulated failure".into(),
                    task.activity(),
                    Some(task.node()),
                );
                self.finish(id, Completion::Failed(fault.into()));
            }
        }
    }

    pub(super) fn finish(&mut self, id: Id, verdict: Completion) {
        if let Some((run_id, execution)) = self.retire(id).and_then(|job| job.owner)
            && let Some(run) = self.runs.get_mut(&run_id)
            && run.jobs.remove(&execution).is_some()
        {
            run.solo.activity.receive(execution, verdict);
            self.awake.push_back(run_id);
        }
    }

    /// With all that they have called. Detached work goes on.
    pub(super) fn cancel(&mut self, mut jobs: Vec<Id>) {
        while let Some(id) = jobs.pop() {
            let Some(job) = self.jobs.get(&id).filter(|job| !job.is_detached) else { continue };
            if let Stage::Call { child } = job.stage {
                jobs.extend(self.remove_run(child));
            }
            self.retire(id);
        }
    }

    pub(super) fn hand_out_work(&mut self) {
        for pool in 0..self.queues.len() {
            while self.queues[pool].free_workers > 0
                && let Some((.., id)) = self.queues[pool].waiting.pop_first()
            {
                self.queues[pool].free_workers -= 1;
                self.attempt(id, Some(pool));
            }
        }
    }

    fn task(&self, (plan, node): Site) -> Option<&'a TaskInfo> {
        self.scenario.program[plan].task(node)
    }

    /// Returns whether there was one left.
    fn spend_step(&mut self, case: Id) -> bool {
        let Some(left) = self.cases.get_mut(&case).map(|it| &mut it.steps_left) else {
            return false;
        };
        let had_one = *left > 0;
        *left = left.saturating_sub(1);
        had_one
    }

    fn offer(&mut self, id: Id) {
        let Some(site) = self.jobs.get(&id).map(|job| job.site) else { return };
        let Some(pool) = self.scenario.habits.get(&site).and_then(|habit| habit.pool) else {
            return self.attempt(id, None);
        };
        let place = (Reverse(self.task(site).map_or(0, TaskInfo::priority)), self.new_id(), id);
        self.queues[pool].waiting.insert(place);
        self.enter(id, Stage::Queued { pool, place });
    }

    fn attempt(&mut self, id: Id, pool: Option<usize>) {
        let Some(job) = self.jobs.get_mut(&id) else { return };
        job.attempts += 1;
        let site = job.site;
        let is_measured = job.is_measured;
        let (taken, times_out) = self.draw_attempt(site);
        if let Some(pool) = pool.filter(|_| is_measured) {
            self.tally.demand(pool, taken);
        }
        self.enter(id, Stage::Working { pool, times_out });
        self.agenda.push(Reverse(((self.now + taken).to_bits(), id)));
    }

    /// How long it takes, and whether its timeout ends it.
    fn draw_attempt(&mut self, site: Site) -> (f64, bool) {
        let needed =
            self.scenario.habits.get(&site).map_or(0.0, |it| it.duration.draw(&mut self.rng));
        let allowed = self.task(site).and_then(|task| task.timeout(self.clock()));
        let taken = allowed.map_or(needed, |allowed| needed.min(allowed.as_secs_f64()));
        (taken, taken < needed)
    }

    /// Books the time of the stage that ends, and gives back what it held.
    fn enter(&mut self, id: Id, stage: Stage) {
        let Some(job) = self.jobs.get_mut(&id) else { return };
        let since = std::mem::replace(&mut job.since, self.now);
        match std::mem::replace(&mut job.stage, stage) {
            Stage::Queued { pool, place } => {
                self.queues[pool].waiting.remove(&place);
                job.waited += self.now - since;
                job.queued += self.now - since;
            }
            Stage::Pausing => job.waited += self.now - since,
            Stage::Working { pool: Some(pool), .. } => {
                self.queues[pool].free_workers += 1;
                self.tally.work(pool, since, self.now);
                job.worked += self.now - since;
            }
            _ => job.worked += self.now - since,
        }
    }

    pub(super) fn retire(&mut self, id: Id) -> Option<Job> {
        let job = self.jobs.get(&id)?;
        let is_call = matches!(job.stage, Stage::Call { .. });
        // Work that is cancelled in the queue has come all the same.
        if let Stage::Queued { pool, .. } = job.stage
            && job.is_measured
        {
            let (length, _) = self.draw_attempt(job.site);
            self.tally.demand(pool, length);
        }
        self.enter(id, Stage::Timer);
        let job = self.jobs.remove(&id)?;
        if let Some(case) = self.cases.get_mut(&job.case) {
            case.pending -= usize::from(!is_call);
        }
        self.touched.insert(job.case);
        if job.is_measured {
            self.tally.execution(job.site, job.waited, job.queued, job.worked);
        }
        Some(job)
    }
}
