//! `each`: one execution for every element of a list.

use std::collections::BTreeSet;

use advm_protocol::{EventKind, Fault, Value, ValueError, Values};
use serde::{Deserialize, Serialize};
use serde_json::Value as Json;

use super::{Execution, Step, outcome::used_results};
use crate::{HoldsLargeValues, Node, ValuePlace, board::unfit_value, bulk::Batch, token::Payload};
use advm_model::plan::Behavior;

/// Results are sealed in batches, which a store writes once. Merging batches of one size keeps
/// their number logarithmic, so a commit's cost doesn't grow with the results so far.
const BATCH: usize = 32;
const MERGED: usize = 16;

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Expansion {
    /// The execution that took the list, and will yield the tokens.
    pub whole: Execution,
    length: usize,
    /// The first element that has never started.
    next: usize,
    /// Elements that another one's fault has cancelled. They start again after a retry.
    cancelled: BTreeSet<usize>,
    /// The serial of the element that has faulted. No other starts until it has finished.
    halted_by: Option<u64>,
    finished: usize,
    result_bytes: usize,
    /// The results, in the order in which they came.
    sealed: Vec<Batch>,
    latest: Vec<(usize, Values)>,
}

impl Expansion {
    pub fn has_more(&self) -> bool {
        self.halted_by.is_none() && (self.next < self.length || !self.cancelled.is_empty())
    }

    /// The index of the element to start next. There must be one: see `has_more`.
    pub fn take_next(&mut self) -> usize {
        if let Some(index) = self.cancelled.pop_first() {
            return index;
        }
        self.next += 1;
        self.next - 1
    }

    fn add(&mut self, index: usize, results: Values) {
        self.finished += 1;
        self.result_bytes += results.iter().map(|(_, value)| value.byte_len() + 1).sum::<usize>();
        self.latest.extend((!results.is_empty()).then_some((index, results)));
        if self.latest.len() >= BATCH {
            self.sealed.push(std::mem::take(&mut self.latest).into());
        }
        while let Some(first) = self.sealed.len().checked_sub(MERGED)
            && self.sealed[first].len() == self.sealed[first + MERGED - 1].len()
        {
            let merged = self.sealed.split_off(first).concat();
            self.sealed.push(merged.into());
        }
    }

    fn list(&self, pin: &str) -> Result<Value, ValueError> {
        let mut list = vec![Json::Null; self.length];
        for (index, results) in self.sealed.iter().flat_map(|batch| &**batch).chain(&self.latest) {
            if let Some((place, value)) = list.get_mut(*index).zip(results.get(pin)) {
                *place = value.as_json().clone();
            }
        }
        Json::Array(list).try_into()
    }
}

impl HoldsLargeValues for Expansion {
    fn visit(&mut self, visitor: &mut dyn FnMut(ValuePlace<'_>)) {
        self.whole.visit(visitor);
        self.sealed.iter_mut().for_each(|batch| visitor(ValuePlace::Batch(batch)));
        self.latest.iter_mut().for_each(|(_, results)| results.visit(visitor));
    }
}

impl Node {
    pub(super) fn expand(&mut self, mut whole: Execution, step: &mut Step<'_>) {
        let length = list_length(&mut whole, step);
        let (serial, label) = (whole.id.serial, step.node.label.clone());
        let elements = *length.as_ref().unwrap_or(&0);
        step.record(|name| EventKind::expansion_started(name, serial, label, elements));
        match (length, whole.results.take()) {
            (Err(fault), _) => self.fail(whole, fault, step),
            (Ok(_), Some(results)) => self.conclude(whole, results, step),
            (Ok(length), None) => {
                step.board.tokens += whole.weight();
                let (next, cancelled, halted_by, finished, result_bytes, sealed, latest) =
                    Default::default();
                let expansion = Expansion {
                    whole,
                    length,
                    next,
                    cancelled,
                    halted_by,
                    finished,
                    result_bytes,
                    sealed,
                    latest,
                };
                self.executions.expansion = Some(expansion.into());
                self.gather_if_finished(step);
            }
        }
    }

    pub(super) fn collect(
        &mut self,
        serial: u64,
        index: usize,
        results: Values,
        step: &mut Step<'_>,
    ) {
        let Some(expansion) = &mut self.executions.expansion else { return };
        expansion.halted_by.take_if(|halted_by| *halted_by == serial);
        expansion.add(index, results);
        if expansion.result_bytes > Value::MAX_BYTES * step.action.results.len() {
            self.halt_elements(serial, step);
            self.gather(Err(ValueError::TooLarge), step);
        }
        self.gather_if_finished(step);
    }

    /// The activity that an element called has failed.
    pub(super) fn halt_expansion(&mut self, serial: u64, step: &mut Step<'_>) {
        if self.executions.open.contains_key(&serial) {
            self.halt_elements(serial, step);
        }
    }

    /// Cancels all elements but the one to blame.
    pub(super) fn halt_elements(&mut self, culprit: u64, step: &mut Step<'_>) {
        if self.executions.expansion.is_none() {
            return;
        }
        let others: Vec<_> =
            self.executions.open.keys().copied().filter(|&it| it != culprit).collect();
        let mut cancelled = Vec::new();
        for serial in others {
            let sends = matches!(step.action.behavior, Behavior::Send { .. });
            if sends && !self.executions.open[&serial].faulted {
                self.finish_unconfirmed_send(serial, step);
            } else {
                cancelled.extend(self.cancel(serial, None, step));
            }
        }
        if let Some(expansion) = &mut self.executions.expansion {
            expansion.cancelled.extend(cancelled);
            expansion.halted_by = Some(culprit);
        }
    }

    /// Its signal is already on its way. If it were cancelled, a retry would send it a second time.
    fn finish_unconfirmed_send(&mut self, serial: u64, step: &mut Step<'_>) {
        let Some(execution) = self.close(serial, step) else { return };
        step.abandon(&execution);
        let inputs = self.input_values(&execution, step).unwrap_or_default();
        let results = used_results(&inputs, step);
        step.record(|name| EventKind::action_finished(name, serial, results.clone()));
        if let Some((expansion, index)) = self.executions.expansion.as_mut().zip(execution.element)
        {
            expansion.add(index, results);
        }
    }

    pub(super) fn end_expansion(&mut self, step: &mut Step<'_>) -> Option<Execution> {
        let whole = self.executions.expansion.take()?.whole;
        step.board.tokens -= whole.weight();
        Some(whole)
    }

    fn gather_if_finished(&mut self, step: &mut Step<'_>) {
        if let Some(expansion) =
            self.executions.expansion.as_ref().filter(|it| it.finished == it.length)
        {
            let pins = step.action.results.iter();
            self.gather(pins.map(|pin| Ok((pin.clone(), expansion.list(pin)?))).collect(), step);
        }
    }

    fn gather(&mut self, lists: Result<Values, ValueError>, step: &mut Step<'_>) {
        let Some(whole) = self.end_expansion(step) else { return };
        match lists {
            Ok(lists) => self.conclude(whole, lists, step),
            Err(error) => self.fail(whole, unfit_value(step.plan, &step.node.name, &error), step),
        }
    }
}

/// Also makes each group one value, so that no element has to do that again.
fn list_length(whole: &mut Execution, step: &Step<'_>) -> Result<usize, Fault> {
    let mut length = 0;
    for (pin, token) in step.node.inputs.iter().zip(&mut whole.tokens) {
        let Some(name) = &pin.name else { continue };
        let value =
            token.value().map_err(|error| unfit_value(step.plan, &step.node.name, &error))?;
        if step.action.each.as_ref() == Some(name) {
            length = match value.as_json() {
                Json::Array(elements) => elements.len(),
                // A placeholder stands for a list of one.
                _ if step.board.rng.is_some() => 1,
                other => {
                    let (title, other) = (&pin.title, other.to_string());
                    let message = format!("`each` needs a list at `{title}`, but got {other:.100}");
                    return Err(step.fault("bad_input", message));
                }
            };
        }
        *token = Payload::Data(value);
    }
    Ok(length)
}
