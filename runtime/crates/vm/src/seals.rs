//! Saves a node with long queues in parts, so that a turn rewrites only the parts that it changed.
//!
//! A run of neighbours in a queue is sealed into a bundle, which a host stores once. A change to a
//! queue must break the seal that covers its place.

use std::{
    collections::{BTreeMap, VecDeque},
    mem,
    ops::{
        Bound::{self, Excluded, Included, Unbounded},
        RangeBounds,
    },
    sync::Arc,
};

use advm_protocol::Value;
use serde::{Deserialize, Serialize};

use super::{
    Node, SavedNode,
    action::Execution,
    bulk::LARGE_BYTES,
    snapshot::SavedStay,
    token::{BYTES_PER_TOKEN, Token, TokenId},
};

/// Fewer cost less to write again than to keep track of.
pub(super) const LEAST_PER_BUNDLE: usize = 64;

pub type Segment = Arc<[Item]>;

#[derive(Clone, Serialize, Deserialize)]
pub struct Item(pub(super) Content);

/// Each with its slot, if it has one.
#[derive(Clone, Serialize, Deserialize)]
pub(super) enum Content {
    Input(usize, Token),
    Output(usize, Token, SavedStay),
    Execution(Execution),
    /// Of an output parameter.
    Collected(usize, Value),
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Queue {
    Input(usize),
    Output(usize),
    Executions,
}

/// In the order of each queue.
#[derive(Default)]
pub(super) struct Seals(BTreeMap<Queue, Vec<Seal>>);

struct Seal {
    first: TokenId,
    last: TokenId,
    bundle: Segment,
    /// These stay outside the bundle, because their values are stored once each.
    large: Vec<Content>,
}

type Run = Vec<(TokenId, Content)>;

impl Seals {
    pub fn break_at(&mut self, queue: Queue, place: TokenId) {
        let Some(seals) = self.0.get_mut(&queue) else { return };
        let at = seals.partition_point(|seal| seal.last < place);
        if seals.get(at).is_some_and(|seal| seal.first <= place) {
            seals.remove(at);
        }
    }
}

pub(super) fn place_of_execution(serial: u64) -> TokenId {
    TokenId { age: serial, ..TokenId::default() }
}

impl Node {
    /// Like `save`, with what is long in bundles.
    pub fn save_in_segments(&mut self) -> Option<SavedNode> {
        let lengths = self.inputs.iter().map(VecDeque::len).chain([self.kept]);
        if lengths.chain([self.executions.open.len()]).all(|length| length < LEAST_PER_BUNDLE) {
            self.seals = Seals::default();
            return self.save();
        }
        let (mut saved, mut old) = (self.save_without_queues(), mem::take(&mut self.seals).0);
        let inputs = self.inputs.iter().enumerate().map(|(at, it)| (Queue::Input(at), it.len()));
        let outputs = self.outputs.iter().enumerate().map(|(at, it)| (Queue::Output(at), it.len()));
        let executions = [(Queue::Executions, self.executions.open.len())];
        let mut new = Seals::default();
        for (queue, length) in inputs.chain(outputs).chain(executions) {
            // So that neither one bundle nor the list of them grows with the queue's length.
            let size = LEAST_PER_BUNDLE.max(length.isqrt());
            let (seals, rest) = self.seal(queue, old.remove(&queue).unwrap_or_default(), size);
            saved.bundles.extend(seals.iter().map(|seal| seal.bundle.clone()));
            let large = seals.iter().flat_map(|seal| seal.large.iter().cloned());
            large.chain(rest.into_iter().map(|(_, it)| it)).for_each(|it| saved.add(it));
            new.0.insert(queue, seals);
        }
        self.seals = new;
        Some(saved)
    }

    /// Seals all that lies between the unbroken seals. Also returns the short run after the last.
    fn seal(&self, queue: Queue, unbroken: Vec<Seal>, size: usize) -> (Vec<Seal>, Run) {
        let (mut seals, mut after) = (Vec::with_capacity(unbroken.len() + 1), Unbounded);
        for seal in unbroken {
            let mut run = self.run(queue, after, Excluded(seal.first));
            after = Excluded(seal.last);
            let joins_the_next = (1..size / 2).contains(&run.len());
            if joins_the_next {
                run.extend(self.run(queue, Included(seal.first), Included(seal.last)));
            }
            seal_run(run, size, &mut seals);
            seals.extend((!joins_the_next).then_some(seal));
        }
        let mut rest = self.run(queue, after, Unbounded);
        if rest.len() >= size {
            seal_run(mem::take(&mut rest), size, &mut seals);
        }
        (seals, rest)
    }

    fn run(&self, queue: Queue, from: Bound<TokenId>, to: Bound<TokenId>) -> Run {
        match queue {
            Queue::Input(slot) => {
                let tokens = &self.inputs[slot];
                let start = tokens.partition_point(|it| !(from, Unbounded).contains(&it.id));
                let run = tokens.range(start..).take_while(|it| (from, to).contains(&it.id));
                run.map(|token| (token.id, Content::Input(slot, token.clone()))).collect()
            }
            Queue::Output(slot) => (self.outputs[slot].range((from, to)))
                .map(|(id, (token, stay))| (*id, Content::Output(slot, token.clone(), stay.into())))
                .collect(),
            Queue::Executions => (self.executions.open)
                .range((from.map(|place| place.age), to.map(|place| place.age)))
                .map(|(serial, it)| (place_of_execution(*serial), Content::Execution(it.clone())))
                .collect(),
        }
    }
}

/// Copies of a token share a place, and so a seal.
fn seal_run(mut run: Run, size: usize, seals: &mut Vec<Seal>) {
    let start = seals.len();
    while let Some(&(last, _)) = run.last() {
        let first = run[if run.len() < 2 * size { 0 } else { run.len() - size }].0;
        let part = run.drain(run.partition_point(|(place, _)| *place < first)..);
        let (large, small): (Vec<_>, _) = part.map(|(_, it)| it).partition(Content::is_large);
        seals.push(Seal { first, last, bundle: small.into_iter().map(Item).collect(), large });
    }
    seals[start..].reverse();
}

impl Content {
    fn is_large(&self) -> bool {
        let weight = match self {
            Self::Input(_, token) | Self::Output(_, token, _) => token.weight(),
            Self::Execution(execution) => execution.weight(),
            Self::Collected(..) => 0,
        };
        weight > LARGE_BYTES as u64 / BYTES_PER_TOKEN
    }
}

impl SavedNode {
    /// Makes it what `Node::save` would have given.
    pub fn open_segments(&mut self) {
        let bundles = mem::take(&mut self.bundles);
        if bundles.is_empty() {
            return;
        }
        bundles.iter().flat_map(|it| it.iter()).for_each(|item| self.add(item.0.clone()));
        self.inputs.iter_mut().for_each(|(_, it)| it.make_contiguous().sort_by_key(|it| it.id));
        self.outputs.sort_by_key(|(slot, token, _)| (*slot, token.id));
    }

    fn add(&mut self, content: Content) {
        match content {
            Content::Input(slot, token) => match self.inputs.binary_search_by_key(&slot, |it| it.0)
            {
                Ok(at) => self.inputs[at].1.push_back(token),
                Err(at) => self.inputs.insert(at, (slot, [token].into())),
            },
            Content::Output(slot, token, stay) => self.outputs.push((slot, token, stay)),
            Content::Execution(it) => _ = self.executions.open.insert(it.id.serial, it),
            Content::Collected(..) => {}
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use advm_protocol::{Status, Values, codec::encode};

    use super::*;
    use crate::{Completion, Solo};
    use advm_model::plan::compile_text;

    /// Tokens queue at two actions, some as copies and some large, and then wait at a join.
    const MODEL: &str = r#"
activities:
  Main:
    inputs: [n, large]
    outputs: { all: { many: true } }
    nodes:
      next: { eval: { n: n + 1, a: "{'id': n, 'load': n % 50 == 0 ? input.large : ''}", b: n } }
      more: decision
      end: flow_final
      twice: fork
      once: merge
      left: { wait: 1s, concurrency: 300 }
      right: { wait: 1s, concurrency: 100 }
      pair: { join: l.id == r }
    edges: [n -> next.n, next.n -> more, "more -> next.n [token < 600]", "more -> end [else]",
      next.a -> left.x, next.b -> twice, twice -> once, twice -> once, once -> right.x,
      left.x -> pair.l, right.x -> pair.r, pair -> all]
"#;

    #[test]
    fn bundles_hold_what_a_plain_save_does_and_a_turn_makes_few_new_ones() {
        let model = compile_text(MODEL).unwrap();
        let (plan, mut rng) = (&model[0], fastrand::Rng::with_seed(3));
        let inputs = Values::from_fields(serde_json::json!({ "n": 0, "large": "x".repeat(5000) }));
        let mut solo = Solo::new(plan, inputs.unwrap(), None);
        let (mut waits, mut earlier, mut most) = (Vec::new(), Vec::<Segment>::new(), 0);
        loop {
            solo.settle(plan, &mut u64::MAX.clone());
            let mut bundles = Vec::new();
            for node in solo.nodes.values_mut() {
                let mut saved = node.save_in_segments();
                bundles.extend(saved.iter().flat_map(|saved| saved.bundles.clone()));
                saved.iter_mut().for_each(SavedNode::open_segments);
                assert!(encode(&saved) == encode(&node.save()));
            }
            if let Some(outputs) = solo.activity.save_outputs() {
                assert_eq!(outputs.open(), solo.activity.outputs.save());
            }
            let known: HashSet<_> = earlier.iter().map(|bundle| bundle.as_ptr()).collect();
            let new = bundles.iter().filter(|bundle| !known.contains(&bundle.as_ptr()));
            let written: usize = new.map(|bundle| bundle.len()).sum();
            assert!(earlier.is_empty() || written < 8 * LEAST_PER_BUNDLE, "{written}");
            (most, earlier) = (most.max(bundles.len()), bundles);

            waits.extend(solo.board.take_effects().0.iter().map(|effect| effect.execution));
            if waits.is_empty() {
                break;
            }
            let execution = waits.swap_remove(rng.usize(..waits.len()));
            solo.activity.receive(execution, Completion::Done(Values::default()));
        }
        assert!(most > 20 && solo.activity.status() == Status::Stuck, "{most}");
        assert_eq!(solo.activity.outputs.save()[0].len(), 600);
    }
}
