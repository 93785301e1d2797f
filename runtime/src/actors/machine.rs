//! An instance's activity and crew, and the pages of their snapshot.
//!
//! Page 0 holds the activity with the first nodes, so that most turns write one page. Page 1 holds
//! the outputs, and page `n + 1` the `n`th run of nodes.

use std::{rc::Rc, sync::atomic::Ordering::Relaxed};

use advm_protocol::{
    Outcome, Status,
    codec::{decode, encode},
};
use serde::{Deserialize, Serialize};

use super::crew::Crew;
use crate::{
    store::{DryRun, InstanceRecord, Page, StoreError, StoreResult},
    vm::{
        Activity, ExecutionId, Progress, Restored, SavedActivity, SavedNode, SavedOutputs, restore,
    },
};

const HEAD: u32 = 0;
const OUTPUTS: u32 = 1;

pub(super) struct Machine {
    pub activity: Activity,
    pub crew: Rc<Crew>,
    /// Whether a `Post::Continue` is on its way.
    pub continuing: bool,
}

#[derive(Serialize, Deserialize)]
struct Head {
    activity: SavedActivity,
    continuing: bool,
    nodes: Vec<SavedNode>,
}

impl Machine {
    /// Executions are numbered from the time of the start. So when an id is used again after its
    /// retention, nothing that was meant for the old instance fits the new one.
    pub fn new(crew: Rc<Crew>, record: &InstanceRecord) -> Self {
        Self {
            activity: Activity::new(
                crew.plan(),
                record.inputs.clone(),
                record.started.unsigned_abs(),
            ),
            crew,
            continuing: false,
        }
    }
    pub fn restore(crew: Rc<Crew>, pages: &[Page]) -> StoreResult<Self> {
        let (mut head, mut outputs, mut nodes) = (None, SavedOutputs::new(), Vec::new());
        for (number, bytes) in pages {
            match *number {
                HEAD => head = Some(decode::<Head>(bytes)?),
                OUTPUTS => outputs = decode(bytes)?,
                _ => nodes.extend(decode::<Vec<SavedNode>>(bytes)?),
            }
        }
        let unfit = || StoreError::Unreadable("the snapshot doesn't fit its model".into());
        let head = head.ok_or_else(unfit)?;
        nodes.extend(head.nodes);
        let restored =
            restore(crew.plan(), head.activity, outputs, nodes, &mut crew.board.borrow_mut());
        let Restored { activity, nodes, pull_engines } = restored.ok_or_else(unfit)?;
        crew.adopt(nodes, pull_engines);
        Ok(Self { activity, crew, continuing: head.continuing })
    }

    /// The pages that have changed since the last call.
    pub fn save(&mut self) -> StoreResult<Vec<Page>> {
        let activity = self.activity.save(&self.crew.board.borrow());
        let mut pages = vec![(
            HEAD,
            encode(&Head { activity, continuing: self.continuing, nodes: self.crew.save_page(0) })?,
        )];
        if let Some(outputs) = self.activity.save_outputs() {
            pages.push((OUTPUTS, encode(&outputs)?));
        }
        for run in self.crew.take_touched_pages().into_iter().filter(|run| *run > 0) {
            let nodes = self.crew.save_page(run);
            pages.push((
                run as u32 + OUTPUTS,
                if nodes.is_empty() { Vec::new() } else { encode(&nodes)? },
            ));
        }
        Ok(pages)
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
        self.crew.awaits(execution) && !self.activity.has_verdict(execution)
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
