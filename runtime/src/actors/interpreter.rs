//! An instance's activity together with its element actors.

use std::{
    rc::Rc,
    sync::{Arc, atomic::Ordering::Relaxed},
};

use advm_model::plan::{Action, Plan, StableNode};
use advm_protocol::{Fault, Outcome, Status, Values};
use advm_store::{
    error::StoreResult,
    records::instance::{DryRun, InstanceRecord, UNREADABLE_RECORD},
};
use advm_vm::{
    Activity, ExecutionId, Progress, Restored, STEP_LIMIT, Snapshot, TurnContext, restore,
};

use crate::{
    actors::elements::{ElementActors, RestingElements, TurnSite},
    snapshot::layout::{SnapshotPages, does_not_fit},
    version::ModelVersion,
};

pub(super) struct Interpreter {
    pub activity: Activity,
    pub elements: OwnedElements,
}

/// The same between two turns, without actors. It can go to another thread.
pub(super) struct RestingInterpreter {
    activity: Activity,
    elements: RestingElements,
}

/// Element actors refer to what they share, so they must be dismissed for it to be freed.
pub(super) struct OwnedElements(Rc<ElementActors>);

impl RestingInterpreter {
    /// Executions are numbered from the time of the start. So when an id is used again after its
    /// retention, nothing that was meant for the old instance fits the new one.
    pub fn new(
        version: Arc<ModelVersion>,
        place: usize,
        record: &InstanceRecord,
        mut context: TurnContext,
    ) -> Self {
        let plan = &version.model.program()[place];
        let tick = record.started.unsigned_abs();
        let activity = Activity::new(plan, record.inputs.clone(), tick, &mut context);
        Self { activity, elements: RestingElements::new(version, place, context) }
    }

    pub fn restore(
        version: Arc<ModelVersion>,
        place: usize,
        record: &InstanceRecord,
        mut context: TurnContext,
        snapshot: Snapshot,
    ) -> StoreResult<Self> {
        let plan = &version.model.program()[place];
        let restored = restore(plan, snapshot, record.inputs.clone(), &mut context);
        let Restored { activity, nodes, pull_engines } = restored.ok_or_else(does_not_fit)?;
        let mut elements = RestingElements::new(version, place, context);
        elements.nodes = nodes;
        elements.pull_engines = pull_engines;
        Ok(Self { activity, elements })
    }

    /// The site's leader calls `advance` whenever the elements have come to rest.
    pub fn start_here(self, site: TurnSite) -> Interpreter {
        let elements = OwnedElements(ElementActors::new(self.elements, site));
        Interpreter { activity: self.activity, elements }
    }
}

impl Interpreter {
    /// Only between two turns.
    pub fn into_resting(self) -> RestingInterpreter {
        RestingInterpreter { activity: self.activity, elements: self.elements.take_resting() }
    }

    pub fn version(&self) -> &Arc<ModelVersion> {
        &self.elements.version
    }

    pub fn plan(&self) -> &Plan {
        self.elements.plan()
    }

    pub fn is_costly(&self) -> bool {
        self.version().is_costly(self.elements.place)
    }

    /// Leads the turn on. Returns whether it is over; if not, the elements have messages to handle.
    pub fn advance(&mut self, dry_run: Option<&DryRun>) -> bool {
        if !self.elements.is_quiescent() {
            return false;
        }
        if let Some(panic) = self.elements.panic.take() {
            self.break_down(format!("an actor panicked: {panic}"));
        }
        let allowance = dry_run.map(|dry_run| &dry_run.steps_left);
        let mut steps_left = allowance.map_or(u64::MAX, |steps| steps.load(Relaxed));
        let mut context = self.elements.context.borrow_mut();
        let progress = self.activity.advance(self.elements.plan(), &mut context, &mut steps_left);
        // A dry run has one thread, so no other instance has spent steps meanwhile.
        if let Some(steps) = allowance {
            steps.store(steps_left, Relaxed);
        }
        if progress == Progress::TurnOver {
            self.version().note_turn(self.elements.place, context.take_work());
        }
        drop(context);
        if progress == Progress::Working {
            self.elements.0.send_messages();
            return false;
        }
        self.elements.end_turn();
        true
    }

    /// Fails the instance for good, after a panic.
    pub fn break_down(&mut self, message: String) {
        self.activity.break_down(Fault::new("panic", message, &self.plan().name, None));
    }

    /// Saves what has changed since the last call.
    pub fn save(&mut self, pages: &mut SnapshotPages, may_add_pages: bool) -> StoreResult<()> {
        let context = self.elements.context.borrow();
        let first_nodes = self.elements.save_run(0);
        pages.save_activity(&mut self.activity, &context, first_nodes, may_add_pages)?;
        for run in self.elements.touched_runs.take() {
            pages.save_nodes(run, self.elements.save_run(run))?;
        }
        Ok(())
    }

    pub fn snapshot(&self) -> Snapshot {
        self.activity.snapshot(&self.elements.context.borrow(), self.elements.save_nodes())
    }

    /// The same instance under another version, with a snapshot that has been made to fit it. Its
    /// first save rewrites every page of nodes, and removes those that only the old version had.
    pub fn successor(
        &self,
        version: Arc<ModelVersion>,
        place: usize,
        record: &InstanceRecord,
        snapshot: Snapshot,
    ) -> StoreResult<Self> {
        let old = self.elements.context.borrow();
        let mut context = TurnContext::new(old.rng, old.records_events());
        context.send_window.clone_from(&old.send_window);
        let resting = RestingInterpreter::restore(version, place, record, context, snapshot)?;
        let mut successor = resting.start_here(self.elements.site.clone());
        let runs = self.elements.run_count().max(successor.elements.run_count());
        successor.elements.touched_runs.replace((1..runs).collect());
        successor.activity.forget_saved_outputs();
        Ok(successor)
    }

    /// Returns whether it had a fault to go on from.
    pub fn retry(&mut self) -> bool {
        self.activity.retry(self.elements.plan(), &self.elements.context.borrow())
    }

    pub fn node_of(&self, execution: ExecutionId) -> Option<&StableNode> {
        self.plan().nodes.get(self.elements.context.borrow().node_of(execution))
    }

    /// The action at which that execution runs.
    pub fn action(&self, execution: ExecutionId) -> Option<&Action> {
        self.node_of(execution)?.action()
    }

    /// Whether the call has an `error` edge for that fault of its child.
    pub fn catches(&self, call: ExecutionId, fault: &Fault) -> bool {
        is_catchable(fault) && self.action(call).is_some_and(|action| action.error_slot.is_some())
    }

    /// Whether a completion of that execution would be its first.
    pub fn awaits(&self, execution: ExecutionId) -> bool {
        self.elements.awaits(execution) && !self.activity.has_completion(execution)
    }

    /// Whether a pause holds it, or will once it can go on.
    pub fn is_paused(&self) -> bool {
        self.activity.is_paused() && !self.activity.status().has_ended()
    }

    pub fn outcome(&self) -> Outcome {
        let status = self.activity.status();
        let goes_on = matches!(status, Status::Running | Status::Paused);
        let outputs = if goes_on { Values::default() } else { self.activity.outputs(self.plan()) };
        let mut outcome = Outcome::new(status, outputs);
        outcome.error = self.activity.fault().cloned();
        outcome.paused = self.is_paused();
        if status == Status::Stuck {
            outcome.stuck = self.elements.resting_tokens();
            if outcome.stuck.is_empty() {
                outcome.stuck = self.activity.unfilled_outputs(self.plan());
            }
        }
        outcome
    }
}

impl std::ops::Deref for OwnedElements {
    type Target = ElementActors;

    fn deref(&self) -> &ElementActors {
        &self.0
    }
}

impl Drop for OwnedElements {
    fn drop(&mut self) {
        self.0.dismiss();
    }
}

/// Catching a fault terminates the child that had it. One that is set aside must keep its rows, which
/// somebody may yet mend.
pub(super) fn is_catchable(fault: &Fault) -> bool {
    // A worker may choose any code, but a task's fault always has a node.
    fault.node.is_some() || ![STEP_LIMIT, UNREADABLE_RECORD].contains(&fault.code.as_str())
}
