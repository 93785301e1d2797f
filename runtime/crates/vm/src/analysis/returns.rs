//! What an activity gives to its callers.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

use advm_model::plan::{Behavior, NodeId, Plan};

#[derive(Default)]
pub(super) struct Returns {
    /// The outputs from which some caller leads an edge, by their keys.
    pub read: BTreeMap<Arc<str>, NodeId>,
    /// The sets of those that it can end with.
    pub endings: Vec<BTreeSet<Arc<str>>>,
}

impl Returns {
    pub fn of_program(plans: &[Plan]) -> Vec<Self> {
        let mut keys = vec![BTreeSet::new(); plans.len()];
        for action in plans.iter().flat_map(|plan| &plan.nodes).filter_map(|node| node.action()) {
            if let Behavior::Call(call) = &action.behavior {
                keys[call.callee].extend(call.outputs.iter().map(|(_, key)| key));
            }
        }
        let returns = plans.iter().zip(keys).map(|(plan, keys)| {
            let read = plan.outputs.iter().filter(|it| keys.contains(&it.key));
            Self { read: read.map(|it| (it.key.clone(), it.node)).collect(), ..Self::default() }
        });
        returns.collect()
    }

    /// Adds the endings that a search found. Returns whether callers must be searched again for
    /// them.
    pub fn learn(&mut self, found: &BTreeSet<BTreeSet<Arc<str>>>, is_complete: bool) -> bool {
        let before = self.endings.len();
        let mut endings: BTreeSet<_> = self.endings.drain(..).collect();
        for filled in found {
            endings
                .insert(filled.iter().filter(|&it| self.read.contains_key(it)).cloned().collect());
        }
        endings.extend((!is_complete).then(|| self.read.keys().cloned().collect()));
        self.endings.extend(endings);
        self.endings.len() > before && !self.read.is_empty()
    }

    /// One that never returns is taken to fill its outputs, so that its callers are still checked.
    pub fn assume_an_ending(&mut self) -> bool {
        self.endings.is_empty() && self.learn(&BTreeSet::new(), false)
    }
}
