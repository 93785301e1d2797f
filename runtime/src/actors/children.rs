//! The called instances that one instance supervises.

use std::{
    collections::{BTreeMap, HashSet},
    ops::Bound,
    sync::Arc,
};

use advm_protocol::{Fault, InstanceId, Outcome, Status, StuckAt, Values};
use advm_store::records::instance::{Caller, InstanceRecord};
use advm_vm::ExecutionId;

#[derive(Default)]
pub(crate) struct Children {
    /// By the execution that called each.
    all: BTreeMap<ExecutionId, Child>,
    /// Those that are stuck or failed, or wait only for such children of their own.
    held: BTreeMap<ExecutionId, Outcome>,
    /// Once their parent has ended: the last that has been sent a terminate.
    terminated_up_to: Option<ExecutionId>,
    /// Whether a record or message could not be read, so that a child's end may go unnoticed.
    pub(super) is_in_doubt: bool,
}

struct Child {
    id: InstanceId,
    /// Whether it may outlive its caller.
    is_detached: bool,
    /// Whether it is known to have ended, although its own children may not have.
    has_ended: bool,
}

impl Children {
    /// From the records of those that have not settled.
    pub fn of(parent: &InstanceRecord, unsettled: &[Arc<InstanceRecord>]) -> Self {
        let mut children = Self::default();
        for (index, child) in unsettled.iter().enumerate() {
            let Some(caller) = &child.caller else { continue };
            if !caller.awaits || (caller.detached && parent.ended.is_some()) {
                continue;
            }
            let mut execution = caller.execution;
            if child.is_stand_in {
                execution.serial = index as u64;
                children.is_in_doubt = true;
            }
            let has_ended = child.ended.is_some();
            let entry = Child { id: child.id.clone(), is_detached: caller.detached, has_ended };
            children.all.insert(execution, entry);
            children.set_hold(execution, child.outcome().cloned());
        }
        children
    }

    pub(super) fn add(&mut self, execution: ExecutionId, id: InstanceId, is_detached: bool) {
        self.all.insert(execution, Child { id, is_detached, has_ended: false });
    }

    pub(super) fn remove(&mut self, execution: ExecutionId) {
        self.held.remove(&execution);
        self.all.remove(&execution);
    }

    pub(super) fn has(&self, execution: ExecutionId) -> bool {
        self.all.contains_key(&execution)
    }

    pub(super) fn execution_of(&self, id: &str) -> Option<ExecutionId> {
        self.all.iter().find(|(_, child)| child.id.as_str() == id).map(|(execution, _)| *execution)
    }

    pub(super) fn set_hold(&mut self, execution: ExecutionId, hold: Option<Outcome>) {
        match hold.filter(|_| self.all.contains_key(&execution)) {
            Some(outcome) => self.held.insert(execution, outcome),
            None => self.held.remove(&execution),
        };
    }

    /// Its caller no longer waits for it. It stays among the children until it reports its end.
    pub(super) fn disown(&mut self, execution: ExecutionId) -> Option<InstanceId> {
        self.held.remove(&execution);
        self.all.get(&execution).map(|child| child.id.clone())
    }

    pub(super) fn retain_holds(&mut self, counts: impl Fn(ExecutionId, &Outcome) -> bool) {
        self.held.retain(|execution, hold| counts(*execution, hold));
    }

    pub(super) fn faults(&self) -> impl Iterator<Item = (ExecutionId, &Fault)> {
        self.held.iter().filter_map(|(execution, child)| Some((*execution, child.error.as_ref()?)))
    }

    pub(super) fn clear_holds(&mut self) {
        self.held.clear();
    }

    pub(super) fn let_detached_go(&mut self) -> Vec<InstanceId> {
        self.all.extract_if(.., |_, child| child.is_detached).map(|(_, child)| child.id).collect()
    }

    /// The next children to send a terminate to, after their parent has ended.
    pub(super) fn next_to_terminate(&mut self, most: usize) -> Vec<InstanceId> {
        let next: Vec<_> = self.unterminated().take(most).map(|(it, _)| *it).collect();
        self.terminated_up_to = next.last().copied().or(self.terminated_up_to);
        next.iter().map(|execution| self.all[execution].id.clone()).collect()
    }

    pub(super) fn has_more_to_terminate(&self) -> bool {
        self.unterminated().next().is_some()
    }

    /// The id of one whose record can't be read.
    pub fn unreadable(&self) -> Option<&InstanceId> {
        let mut unknown = self.all.range(Caller::UNKNOWN_EXECUTION..);
        unknown.next().map(|(_, child)| &child.id)
    }

    pub fn len(&self) -> usize {
        self.all.len()
    }

    pub(super) fn is_empty(&self) -> bool {
        self.all.is_empty()
    }

    pub(super) fn ids(&self) -> impl Iterator<Item = &InstanceId> {
        self.all.values().map(|child| &child.id)
    }

    pub(super) fn held_count(&self) -> usize {
        self.held.len()
    }

    /// The outcome of an instance that waits only for its held children. A node is listed once, so
    /// that the list doesn't grow with the depth of a recursion.
    pub(super) fn blocked_outcome(
        &self,
        outputs: Values,
        own_tokens: impl FnOnce() -> Vec<StuckAt>,
    ) -> Outcome {
        let mut outcome = Outcome::new(Status::Failed, outputs);
        outcome.error = self.faults().next().map(|(_, fault)| fault.clone());
        if outcome.error.is_none() {
            let mut listed = HashSet::new();
            let childrens_tokens = self.held.values().flat_map(|child| child.stuck.iter().cloned());
            outcome.stuck = childrens_tokens
                .chain(own_tokens())
                .filter(|at| listed.insert((at.activity.clone(), at.node.clone())))
                .collect();
            outcome.status = Status::Stuck;
        }
        outcome
    }

    fn unterminated(&self) -> impl Iterator<Item = (&ExecutionId, &Child)> {
        let start = self.terminated_up_to.map_or(Bound::Unbounded, Bound::Excluded);
        self.all.range((start, Bound::Unbounded)).filter(|(_, child)| !child.has_ended)
    }
}
