//! An instance's activity and crew, saved and restored together.

use std::{
    mem,
    rc::Rc,
    sync::{Arc, atomic::Ordering::Relaxed},
};

use advm_protocol::{Fault, Outcome, Status};

use super::{
    crew::Crew,
    pages::{HEAD, Head, OUTPUTS, Pages, SIGNALS, node_page, unfit},
};
use crate::{
    desk::Version,
    store::{DryRun, InstanceRecord, Page, StoreResult},
};
use advm_model::plan::Action;
use advm_vm::{Activity, ExecutionId, Progress, Restored, STEP_LIMIT, Snapshot, restore};

pub(super) struct Machine {
    pub activity: Activity,
    pub crew: Rc<Crew>,
    /// Whether a `Post::Continue` is on its way.
    pub continuing: bool,
    pages: Pages,
}

impl Machine {
    /// Executions are numbered from the time of the start. So when an id is used again after its
    /// retention, nothing that was meant for the old instance fits the new one.
    pub fn new(crew: Rc<Crew>, record: &InstanceRecord) -> Self {
        let (inputs, tick) = (record.inputs.clone(), record.started.unsigned_abs());
        let activity = Activity::new(crew.plan(), inputs, tick, &mut crew.board.borrow_mut());
        Self { activity, crew, continuing: false, pages: Pages::default() }
    }

    pub fn restore(crew: Rc<Crew>, record: &InstanceRecord, stored: &[Page]) -> StoreResult<Self> {
        let (pages, snapshot, continuing) = Pages::read(stored)?;
        let mut machine = Self::from_snapshot(crew, record, snapshot)?;
        (machine.pages, machine.continuing) = (pages, continuing);
        Ok(machine)
    }

    fn from_snapshot(
        crew: Rc<Crew>,
        record: &InstanceRecord,
        snapshot: Snapshot,
    ) -> StoreResult<Self> {
        let restored =
            restore(crew.plan(), snapshot, record.inputs.clone(), &mut crew.board.borrow_mut());
        let Restored { activity, nodes, pull_engines } = restored.ok_or_else(unfit)?;
        crew.adopt(nodes, pull_engines);
        Ok(Self { activity, crew, continuing: false, pages: Pages::default() })
    }

    /// The pages that have changed since the last call.
    pub fn save(&mut self) -> StoreResult<Vec<Page>> {
        let activity = self.activity.save(&self.crew.board.borrow());
        let head = Head { activity, continuing: self.continuing, nodes: self.crew.save_page(0) };
        self.pages.write(HEAD, head)?;
        if let Some(outputs) = self.activity.save_outputs() {
            self.pages.write(OUTPUTS, outputs)?;
        }
        if let Some(mailbox) = self.activity.save_signals() {
            self.pages.write(SIGNALS, mailbox)?;
        }
        for run in self.crew.take_touched_pages().into_iter().filter(|run| *run > 0) {
            match self.crew.save_page(run) {
                nodes if nodes.is_empty() => self.pages.remove(node_page(run)),
                nodes => self.pages.write(node_page(run), nodes)?,
            }
        }
        Ok(self.pages.take_changes())
    }

    /// Roughly what waking it costs, where a small one has 1.
    pub fn weight(&self) -> u32 {
        u32::try_from(1 + self.pages.parcel_count()).unwrap_or(u32::MAX)
    }

    pub fn snapshot(&self) -> Snapshot {
        self.activity.snapshot(&self.crew.board.borrow(), self.crew.save_nodes())
    }

    /// The same instance under another version, with a snapshot that has been made to fit it.
    pub fn successor(
        &self,
        version: Arc<Version>,
        activity: usize,
        record: &InstanceRecord,
        snapshot: Snapshot,
    ) -> StoreResult<Self> {
        Self::from_snapshot(self.crew.successor(version, activity), record, snapshot)
    }

    /// The next save rewrites every page, and removes those that only the old version had.
    pub fn replace_with(&mut self, mut successor: Self) {
        successor.crew.touch(self.crew.all_pages().chain(successor.crew.all_pages()));
        successor.activity.forget_saved_outputs();
        (successor.pages, successor.continuing) = (mem::take(&mut self.pages), self.continuing);
        *self = successor;
    }

    pub fn retry(&mut self) {
        self.activity.retry(self.crew.plan(), &self.crew.board.borrow());
    }

    /// The action at which that execution runs.
    pub fn action(&self, execution: ExecutionId) -> Option<&Action> {
        self.crew.node_of(execution)?.action()
    }

    /// Whether the call has an `error` edge for that fault of its child.
    pub fn catches(&self, call: ExecutionId, fault: &Fault) -> bool {
        is_catchable(fault) && self.action(call).is_some_and(|action| action.error_slot.is_some())
    }

    pub fn advance(&mut self, dry_run: Option<&DryRun>) -> Progress {
        let allowance = dry_run.map(|dry_run| &dry_run.steps_left);
        let mut steps_left = allowance.map_or(u64::MAX, |steps| steps.load(Relaxed));
        let progress = self.activity.advance(
            self.crew.plan(),
            &mut self.crew.board.borrow_mut(),
            &mut steps_left,
        );
        // A dry run has one arbiter, so no other instance has spent steps meanwhile.
        allowance.inspect(|steps| steps.store(steps_left, Relaxed));
        progress
    }

    /// Whether a verdict for that execution would be its first.
    pub fn awaits(&self, execution: ExecutionId) -> bool {
        self.crew.awaits(execution) && !self.activity.has_completion(execution)
    }

    pub fn outcome(&self) -> Outcome {
        let (plan, status) = (self.crew.plan(), self.activity.status());
        let goes_on = matches!(status, Status::Running | Status::Paused);
        let mut outcome = Outcome::new(
            status,
            if goes_on { Default::default() } else { self.activity.outputs(plan) },
        );
        outcome.error = self.activity.fault().cloned();
        if status == Status::Stuck {
            outcome.stuck = self.crew.resting_tokens();
            if outcome.stuck.is_empty() {
                outcome.stuck = self.activity.unfilled_outputs(plan);
            }
        }
        outcome
    }
}

impl Drop for Machine {
    fn drop(&mut self) {
        self.crew.dismiss();
    }
}

pub(super) fn is_catchable(fault: &Fault) -> bool {
    fault.code != STEP_LIMIT
}
