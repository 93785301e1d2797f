//! Whether a run of a plan could have left a snapshot.
//!
//! Damaged bytes may still decode. The rules take their state on trust, so a wrong number could make
//! them panic, recurse or loop without end, or reserve all memory. These checks cover only what the
//! rules rely on: a damaged value goes unnoticed.

use std::collections::BTreeSet;

use advm_model::plan::{Plan, StableNode};

use crate::{
    execution::Execution,
    expansion::Expansion,
    snapshot::{SavedNode, Snapshot},
    token::Token,
};

/// Ticks begin at a time that fits an `i64`. No run counts from there up to this, or from this up to
/// an overflow.
const MAX_COUNT: u64 = 3 << 62;

pub(crate) fn fits(plan: &Plan, snapshot: &Snapshot) -> bool {
    let activity = &snapshot.activity;
    let tick = activity.state.tick;
    let mut seen = BTreeSet::new();
    let is_sound = |saved: &SavedNode| {
        plan.nodes.get(saved.id).is_some_and(|declared| {
            tokens_fit(declared, saved, tick) && executions_fit(declared, saved)
        })
    };
    tick <= MAX_COUNT
        && activity.stores.keys().all(|store| *store < plan.nodes.len())
        && activity.results.iter().all(|(output, _)| *output < plan.outputs.len())
        && snapshot.nodes.iter().all(|saved| seen.insert(saved.id) && is_sound(saved))
}

/// A token from the future, or one on a pin that reads a store, would enable an action that can't
/// take it. Its turn would never end.
fn tokens_fit(declared: &StableNode, saved: &SavedNode, tick: u64) -> bool {
    let is_past = |token: &Token| token.id.age <= tick;
    let takes_tokens = |slot: usize| declared.inputs.get(slot).is_some_and(|it| it.store.is_none());
    saved.inputs.iter().all(|(slot, tokens)| takes_tokens(*slot) && tokens.iter().all(is_past))
        && saved.outputs.iter().all(|(_, token, _)| is_past(token))
        && saved.unread.values().all(|values| (1..=MAX_COUNT).contains(values))
        && saved.offered <= MAX_COUNT
}

fn executions_fit(declared: &StableNode, saved: &SavedNode) -> bool {
    // A choice passes its token on.
    let has_its_token = |it: &Execution| !(declared.is_choice() && it.tokens.is_empty());
    let has_each = declared.action().is_some_and(|action| action.each.is_some());
    let executions = &saved.executions;
    executions.open.iter().all(|(serial, it)| *serial == it.id.serial && has_its_token(it))
        && executions.expansion.as_deref().is_none_or(|it| has_each && expansion_fits(it))
}

fn expansion_fits(expansion: &Expansion) -> bool {
    let values = expansion.whole.tokens.iter().flat_map(|token| token.members());
    let lengths = values.filter_map(|value| Some(value.as_json().as_array()?.len()));
    // In a dry run, a placeholder stands for a list of one.
    let longest = lengths.fold(1, usize::max);
    // An element reads the inputs of the whole, so a whole that was an element would read its own.
    expansion.whole.element.is_none()
        && expansion.length <= longest
        && expansion.finished <= expansion.length
        && expansion.result_bytes as u64 <= MAX_COUNT
}
