//! What the simulator keeps: the clock, the cases and their instances, and the jobs under way.

use std::{
    cmp::Reverse,
    collections::{BTreeMap, BTreeSet, BinaryHeap, VecDeque},
    time::{Duration, SystemTime},
};

use advm_model::plan::TaskInfo;
use advm_protocol::{Fault, Values};
use advm_vm::{ExecutionId, SeededRng, Solo};
use fastrand::Rng;
use rustc_hash::FxHashMap;

use crate::simulate::{
    scenario::{NodeRef, Scenario},
    statistics::Statistics,
};

/// Cases, instances and jobs share one sequence of ids.
pub(super) type Id = u64;

pub(super) struct Simulator<'a> {
    pub scenario: &'a Scenario,
    /// Arrivals have their own generator, so that a change to a task doesn't change them.
    pub arrival_rng: Rng,
    pub rng: Rng,
    /// In seconds.
    pub now: f64,
    last_id: Id,
    /// When each job is due. A time is stored as the bits of its `f64`, which sort like the time
    /// itself because it is never negative. The entry of a cancelled job stays, and is skipped.
    pub timers: BinaryHeap<Reverse<(u64, Id)>>,
    pub cases: FxHashMap<Id, Case>,
    pub instances: FxHashMap<Id, Instance>,
    pub jobs: FxHashMap<Id, Job>,
    pub queues: Vec<PoolQueue>,
    /// The instances that can take a step.
    pub runnable: VecDeque<Id>,
    /// The cases to check for having ended or become stuck.
    pub changed_cases: BTreeSet<Id>,
    pub ended: u64,
    pub statistics: Statistics,
}

/// One arrival: its root instance, and all the instances that this calls.
pub(super) struct Case {
    pub arrived: f64,
    pub root: Id,
    pub steps_left: u64,
    /// How many of its jobs will end without another step, which is all but calls. At zero, the
    /// case has ended or is stuck.
    pub pending: usize,
    pub is_measured: bool,
    pub has_ended: bool,
    pub instances: BTreeSet<Id>,
}

/// An instance of an activity.
pub(super) struct Instance {
    pub solo: Solo,
    pub plan: usize,
    pub case: Id,
    /// The caller's job that waits for this instance.
    pub call: Option<Id>,
    pub jobs: BTreeMap<ExecutionId, Id>,
}

/// Work that an instance has asked for: a task, a timer, a signal or a call.
pub(super) struct Job {
    pub case: Id,
    pub site: NodeRef,
    /// The instance and the execution that wait for this job, if any do.
    pub owner: Option<(Id, ExecutionId)>,
    pub is_detached: bool,
    pub is_measured: bool,
    pub stage: Stage,
    /// When that stage began.
    pub since: f64,
    pub attempts: u32,
    pub waited: f64,
    /// The part of that wait that was for a worker.
    pub queued: f64,
    pub worked: f64,
}

pub(super) enum Stage {
    /// Waiting for a timer or a signal.
    Timer,
    Call {
        child: Id,
    },
    Queued {
        pool: usize,
        place: QueueKey,
    },
    Working {
        pool: Option<usize>,
        times_out: bool,
    },
    /// Between two attempts.
    Pausing,
}

/// Higher priorities first, and then in the order of arrival.
pub(super) type QueueKey = (Reverse<i32>, Id, Id);

pub(super) struct PoolQueue {
    pub free_workers: u64,
    pub waiting: BTreeSet<QueueKey>,
}

impl PoolQueue {
    pub fn new(workers: u64) -> Self {
        Self { free_workers: workers, waiting: BTreeSet::new() }
    }
}

impl<'a> Simulator<'a> {
    pub fn new(scenario: &'a Scenario) -> Self {
        let mut arrival_rng = Rng::with_seed(scenario.seed);
        Self {
            scenario,
            rng: arrival_rng.fork(),
            arrival_rng,
            now: 0.0,
            last_id: 0,
            timers: BinaryHeap::new(),
            cases: FxHashMap::default(),
            instances: FxHashMap::default(),
            jobs: FxHashMap::default(),
            queues: scenario.pools.iter().map(|pool| PoolQueue::new(pool.workers)).collect(),
            runnable: VecDeque::new(),
            changed_cases: BTreeSet::new(),
            ended: 0,
            statistics: Statistics::new(scenario),
        }
    }

    pub fn new_id(&mut self) -> Id {
        self.last_id += 1;
        self.last_id
    }

    pub fn clock(&self) -> SystemTime {
        let elapsed = Duration::try_from_secs_f64(self.now).ok();
        elapsed.and_then(|it| self.scenario.start.checked_add(it)).unwrap_or(self.scenario.start)
    }

    pub fn start_instance(
        &mut self,
        id: Id,
        (plan, inputs): (usize, Values),
        case: Id,
        call: Option<Id>,
    ) {
        let rng = SeededRng::new(self.scenario.seed).with(id);
        let solo = Solo::new(&self.scenario.program[plan], inputs, Some(rng));
        self.instances.insert(id, Instance { solo, plan, case, call, jobs: BTreeMap::new() });
        if let Some(case) = self.cases.get_mut(&case) {
            case.instances.insert(id);
        }
        self.runnable.push_back(id);
    }

    /// Removes an instance, and returns the jobs that it was waiting for.
    pub fn remove_instance(&mut self, id: Id) -> Vec<Id> {
        let Some(instance) = self.instances.remove(&id) else { return Vec::new() };
        if let Some(case) = self.cases.get_mut(&instance.case) {
            case.instances.remove(&id);
        }
        instance.jobs.into_values().collect()
    }

    /// Counts a case as ended, once. `Err(None)` means that it is stuck.
    pub fn end_case(&mut self, id: Id, result: Result<(), Option<&Fault>>) {
        let Some(case) = self.cases.get_mut(&id).filter(|case| !case.has_ended) else { return };
        case.has_ended = true;
        self.ended += 1;
        if case.is_measured {
            self.statistics.ending(result.map(|()| self.now - case.arrived));
        }
    }

    pub fn task(&self, (plan, node): NodeRef) -> Option<&'a TaskInfo> {
        self.scenario.program[plan].task(node)
    }

    /// Takes one step from the case's limit. Returns false if none was left.
    pub fn spend_step(&mut self, case: Id) -> bool {
        let Some(left) = self.cases.get_mut(&case).map(|it| &mut it.steps_left) else {
            return false;
        };
        let had_one = *left > 0;
        *left = left.saturating_sub(1);
        had_one
    }
}
