//! What a fault leaves alone, and what a retry starts again.

use std::collections::{BTreeMap, BTreeSet};

use advm_runtime::EventKind;

use crate::{
    checks::evidence::{Evidence, Story},
    world::promise::Promise::RetryRepeatsNothing,
};

/// Only an execution that has faulted starts again. It keeps its serial, which its task's id holds.
pub fn check_retries(evidence: &Evidence<'_>, story: &Story) {
    let id = &story.state.id;
    let mut without_fault = BTreeSet::new();
    let mut serials_by_element = BTreeMap::new();
    for kind in story.kinds() {
        match kind {
            EventKind::ActionStarted { action, serial, element, .. } => {
                let is_due = without_fault.insert(*serial);
                evidence.require(is_due, RetryRepeatsNothing, id, || {
                    format!("{action} has started again, although it had no fault")
                });
                let Some(element) = element else { continue };
                let index = element.index;
                let first = *serials_by_element.entry((element.expansion, index)).or_insert(serial);
                evidence.require(first == serial, RetryRepeatsNothing, id, || {
                    format!("the element {index} of {action} has run as {first} and as {serial}")
                });
            }
            EventKind::ActionFailed { serial, caught: false, .. } => {
                _ = without_fault.remove(serial)
            }
            // No generated `each` has an `error` edge, so only regions cancel anything.
            EventKind::ActionCancelled { action, region, .. } => {
                evidence.require(region.is_some(), RetryRepeatsNothing, id, || {
                    format!("an execution of {action} was cancelled by another one's fault")
                });
            }
            _ => {}
        }
    }
}
