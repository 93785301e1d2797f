//! The clock, the arrivals, and each one's tree of instances.

mod jobs;

use std::{
    cmp::Reverse,
    collections::{BTreeMap, BTreeSet, BinaryHeap, VecDeque},
    time::{Duration, SystemTime},
};

use advm_protocol::{Fault, Status, Values};
use fastrand::Rng;
use rustc_hash::FxHashMap;

use self::jobs::{Job, Queue};
use super::{Overwhelmed, report::SimulationReport, scenario::Scenario, tally::Tally};
use advm_vm::{Completion, ExecutionId, STEP_LIMIT, SeededRng, Solo};

/// In instances and jobs. It keeps memory to about a gigabyte.
const MAX_UNDER_WAY: usize = 400_000;

/// Cases, runs and jobs are numbered together.
type Id = u64;

pub(super) struct World<'a> {
    scenario: &'a Scenario,
    /// Arrivals have their own, so that changing a task leaves them as they were.
    arrival_rng: Rng,
    rng: Rng,
    /// In seconds.
    now: f64,
    last_id: Id,
    /// By the bits of their times, which are ordered like the times. A job that is gone is skipped.
    agenda: BinaryHeap<Reverse<(u64, Id)>>,
    cases: FxHashMap<Id, Case>,
    runs: FxHashMap<Id, Run>,
    jobs: FxHashMap<Id, Job>,
    queues: Vec<Queue>,
    /// Runs that have news, and cases that may have come to rest.
    awake: VecDeque<Id>,
    touched: BTreeSet<Id>,
    ended: u64,
    tally: Tally,
}

/// One arrival, with all that it calls.
struct Case {
    arrived: f64,
    root: Id,
    steps_left: u64,
    /// Its jobs that will end by themselves.
    pending: usize,
    is_measured: bool,
    has_ended: bool,
    runs: BTreeSet<Id>,
}

/// One instance.
struct Run {
    solo: Solo,
    plan: usize,
    case: Id,
    /// The job that stands for it in its caller.
    call: Option<Id>,
    jobs: BTreeMap<ExecutionId, Id>,
}

impl<'a> World<'a> {
    pub fn new(scenario: &'a Scenario) -> Self {
        let mut arrival_rng = Rng::with_seed(scenario.seed);
        Self {
            scenario,
            rng: arrival_rng.fork(),
            arrival_rng,
            now: 0.0,
            last_id: 0,
            agenda: BinaryHeap::new(),
            cases: FxHashMap::default(),
            runs: FxHashMap::default(),
            jobs: FxHashMap::default(),
            queues: scenario.pools.iter().map(|pool| Queue::new(pool.workers)).collect(),
            awake: VecDeque::new(),
            touched: BTreeSet::new(),
            ended: 0,
            tally: Tally::new(scenario),
        }
    }

    pub fn run(
        mut self,
        progress: &mut dyn FnMut(u64, u64),
    ) -> Result<SimulationReport, Overwhelmed> {
        let total = self.scenario.warm_up + self.scenario.instances;
        let mut arrived = 0;
        let mut next_arrival = 0.0;
        let mut told = 0;
        loop {
            let due = self.agenda.peek().map(|Reverse((time, job))| (f64::from_bits(*time), *job));
            if let Some((time, job)) =
                due.filter(|(time, _)| arrived == total || *time <= next_arrival)
            {
                self.agenda.pop();
                if self.jobs.contains_key(&job) {
                    self.now = time;
                    self.job_is_due(job);
                }
            } else if arrived < total {
                self.now = next_arrival;
                self.arrive(arrived >= self.scenario.warm_up);
                arrived += 1;
                next_arrival += self.scenario.arrivals.draw(&mut self.arrival_rng);
            } else {
                return Ok(self.tally.report(self.scenario, self.now));
            }
            self.come_to_rest().ok_or(Overwhelmed { limit: MAX_UNDER_WAY, arrived })?;
            if told != self.ended {
                told = self.ended;
                progress(self.ended, total);
            }
        }
    }

    fn new_id(&mut self) -> Id {
        self.last_id += 1;
        self.last_id
    }

    fn clock(&self) -> SystemTime {
        let elapsed = Duration::try_from_secs_f64(self.now).ok();
        elapsed.and_then(|it| self.scenario.start.checked_add(it)).unwrap_or(self.scenario.start)
    }

    fn arrive(&mut self, is_measured: bool) {
        if is_measured {
            self.tally.arrival(self.now);
        }
        let id = self.new_id();
        let root = self.new_id();
        let arrived = self.now;
        let steps_left = self.scenario.step_limit;
        let runs = BTreeSet::new();
        let case =
            Case { arrived, root, steps_left, pending: 0, is_measured, has_ended: false, runs };
        self.cases.insert(id, case);
        let inputs = self.scenario.inputs.draw(&mut self.arrival_rng);
        self.start_run(root, (self.scenario.activity, inputs), id, None);
    }

    fn start_run(&mut self, id: Id, (plan, inputs): (usize, Values), case: Id, call: Option<Id>) {
        let dice = SeededRng::new(self.scenario.seed).with(id);
        let solo = Solo::new(&self.scenario.program[plan], inputs, Some(dice));
        self.runs.insert(id, Run { solo, plan, case, call, jobs: BTreeMap::new() });
        if let Some(case) = self.cases.get_mut(&case) {
            case.runs.insert(id);
        }
        self.awake.push_back(id);
    }

    /// Does all that takes no time. `None` if too much is under way.
    fn come_to_rest(&mut self) -> Option<()> {
        while !self.awake.is_empty() || !self.touched.is_empty() {
            match self.awake.pop_front() {
                Some(run) => self.advance(run),
                None => {
                    let case = self.touched.pop_first()?;
                    self.close_if_idle(case);
                }
            }
            if self.runs.len() + self.jobs.len() > MAX_UNDER_WAY {
                return None;
            }
        }
        self.hand_out_work();
        // Timers that were cancelled long before their time would pile up.
        if self.agenda.len() > 2 * MAX_UNDER_WAY {
            self.agenda.retain(|Reverse((_, job))| self.jobs.contains_key(job));
        }
        Some(())
    }

    fn advance(&mut self, id: Id) {
        let Some(run) = self.runs.get_mut(&id) else { return };
        let Some(case) = self.cases.get_mut(&run.case) else { return };
        let plan = &self.scenario.program[run.plan];
        run.solo.settle(plan, &mut case.steps_left);
        self.touched.insert(run.case);
        let (effects, abandoned) = run.solo.board.take_effects();
        let dropped: Vec<_> = abandoned.keys().filter_map(|it| run.jobs.remove(it)).collect();
        let activity = &run.solo.activity;
        let verdict = match (activity.status(), activity.fault()) {
            (Status::Completed, _) => Some(Completion::Done(activity.outputs(plan))),
            (_, fault) => fault.map(|fault| Completion::Failed(fault.clone().into())),
        };
        let is_root = case.root == id;
        let case = run.case;
        let call = run.call;
        self.cancel(dropped);
        for effect in effects.into_iter().filter(|it| verdict.is_none() || it.launch.detached) {
            self.begin(id, effect);
        }
        let Some(verdict) = verdict else { return };
        let fault = if let Completion::Failed(fault) = &verdict { Some(&**fault) } else { None };
        if is_root || fault.is_some_and(|fault| fault.code == STEP_LIMIT) {
            self.end_case(case, fault.map_or(Ok(()), |fault| Err(Some(fault))));
        }
        if fault.is_some_and(|fault| fault.code == STEP_LIMIT) {
            return self.drop_runs(case);
        }
        let left_over = self.remove_run(id);
        self.cancel(left_over);
        if let Some(call) = call {
            self.finish(call, verdict);
        }
    }

    /// Returns its jobs.
    fn remove_run(&mut self, id: Id) -> Vec<Id> {
        let Some(run) = self.runs.remove(&id) else { return Vec::new() };
        if let Some(case) = self.cases.get_mut(&run.case) {
            case.runs.remove(&id);
        }
        run.jobs.into_values().collect()
    }

    fn drop_runs(&mut self, case: Id) {
        for run in self.cases.get(&case).map(|case| case.runs.clone()).unwrap_or_default() {
            let call = self.runs.get(&run).and_then(|run| run.call);
            let jobs = self.remove_run(run);
            self.cancel(jobs);
            if let Some(call) = call {
                self.retire(call);
            }
        }
    }

    fn close_if_idle(&mut self, id: Id) {
        if self.cases.get(&id).is_some_and(|case| case.pending == 0) {
            self.end_case(id, Err(None));
            self.drop_runs(id);
            self.cases.remove(&id);
        }
    }

    /// An error without a fault means that it is stuck.
    fn end_case(&mut self, id: Id, result: Result<(), Option<&Fault>>) {
        let Some(case) = self.cases.get_mut(&id).filter(|case| !case.has_ended) else { return };
        case.has_ended = true;
        self.ended += 1;
        if case.is_measured {
            self.tally.ending(result.map(|()| self.now - case.arrived));
        }
    }
}
