//! The called instances that one instance supervises.

use std::collections::{BTreeMap, HashSet};

use advm_protocol::{Fault, InstanceId, Outcome, Status, StuckAt, Values};

use advm_vm::ExecutionId;

#[derive(Default)]
pub(super) struct Children {
    /// Each with whether it may outlive its caller.
    all: BTreeMap<ExecutionId, (InstanceId, bool)>,
    /// Those that are stuck or failed, or wait only for such children of their own.
    held: BTreeMap<ExecutionId, Outcome>,
}

impl Children {
    pub fn add(&mut self, execution: ExecutionId, child: InstanceId, detached: bool) {
        self.all.insert(execution, (child, detached));
    }

    pub fn remove(&mut self, execution: ExecutionId) {
        self.held.remove(&execution);
        self.all.remove(&execution);
    }

    pub fn set_hold(&mut self, execution: ExecutionId, hold: Option<Outcome>) {
        match hold.filter(|_| self.all.contains_key(&execution)) {
            Some(outcome) => self.held.insert(execution, outcome),
            None => self.held.remove(&execution),
        };
    }

    /// Its caller no longer waits for it. It stays among the children until it reports its end.
    pub fn disown(&mut self, execution: ExecutionId) -> Option<InstanceId> {
        self.held.remove(&execution);
        self.all.get(&execution).map(|(child, _)| child.clone())
    }

    pub fn retain_holds(&mut self, counts: impl Fn(ExecutionId, &Outcome) -> bool) {
        self.held.retain(|execution, hold| counts(*execution, hold));
    }

    pub fn faults(&self) -> impl Iterator<Item = (ExecutionId, &Fault)> {
        self.held.iter().filter_map(|(execution, child)| Some((*execution, child.error.as_ref()?)))
    }

    pub fn clear_holds(&mut self) {
        self.held.clear();
    }

    pub fn let_detached_go(&mut self) -> Vec<InstanceId> {
        self.all.extract_if(.., |_, (_, detached)| *detached).map(|(_, (child, _))| child).collect()
    }

    pub fn is_empty(&self) -> bool {
        self.all.is_empty()
    }

    pub fn ids(&self) -> impl Iterator<Item = &InstanceId> {
        self.all.values().map(|(child, _)| child)
    }

    pub fn held_count(&self) -> usize {
        self.held.len()
    }

    /// The outcome of an instance that waits only for its held children. A node is listed once, so
    /// that the list doesn't grow with the depth of a recursion.
    pub fn blocked_outcome(
        &self,
        outputs: Values,
        own_tokens: impl FnOnce() -> Vec<StuckAt>,
    ) -> Outcome {
        let mut outcome = Outcome::new(Status::Failed, outputs);
        outcome.error = self.faults().next().map(|(_, fault)| fault.clone());
        if outcome.error.is_none() {
            let mut listed = HashSet::new();
            let resting = self
                .held
                .values()
                .flat_map(|child| child.stuck.iter().cloned())
                .chain(own_tokens());
            outcome.stuck = resting
                .filter(|at| listed.insert((at.activity.clone(), at.node.clone())))
                .collect();
            outcome.status = Status::Stuck;
        }
        outcome
    }
}
