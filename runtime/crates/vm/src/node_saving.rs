//! Turns a node into its stored form, either whole or in segments.

use std::{
    collections::VecDeque,
    mem,
    ops::{
        Bound::{self, Excluded, Included, Unbounded},
        RangeBounds,
    },
};

use crate::{
    clean_segments::{
        CleanSegment, CleanSegments, Queue, Run, place_of_execution, split_into_segments,
    },
    executions::Executions,
    node::Node,
    segment::{Content, LEAST_PER_SEGMENT},
    snapshot::SavedNode,
    token::TokenId,
};

impl Node {
    /// Like `save`, but long queues go into segments, most of which are the same as last time.
    pub fn save_in_segments(&mut self) -> Option<SavedNode> {
        let lengths = self.inputs.iter().map(VecDeque::len).chain([self.kept]);
        if lengths.chain([self.executions.open.len()]).all(|length| length < LEAST_PER_SEGMENT) {
            self.clean_segments = CleanSegments::default();
            return self.save();
        }
        let mut saved = self.save_without_queues();
        let mut old = mem::take(&mut self.clean_segments).0;
        let inputs = self.inputs.iter().enumerate().map(|(at, it)| (Queue::Input(at), it.len()));
        let outputs = self.outputs.iter().enumerate().map(|(at, it)| (Queue::Output(at), it.len()));
        let executions = [(Queue::Executions, self.executions.open.len())];
        let mut new = CleanSegments::default();
        for (queue, length) in inputs.chain(outputs).chain(executions) {
            // So that neither one segment nor the list of them grows with the queue's length.
            let size = LEAST_PER_SEGMENT.max(length.isqrt());
            let (clean_segments, rest) =
                self.refresh_segments(queue, old.remove(&queue).unwrap_or_default(), size);
            saved.segments.extend(clean_segments.iter().map(|segment| segment.items.clone()));
            let large = clean_segments.iter().flat_map(|segment| segment.large.iter().cloned());
            large.chain(rest.into_iter().map(|(_, it)| it)).for_each(|it| saved.add(it));
            new.0.insert(queue, clean_segments);
        }
        self.clean_segments = new;
        Some(saved)
    }

    /// Makes new segments of all that lies between the clean ones. Also returns the items after the
    /// last segment, which are too few to make one.
    fn refresh_segments(
        &self,
        queue: Queue,
        still_clean: Vec<CleanSegment>,
        size: usize,
    ) -> (Vec<CleanSegment>, Run) {
        let mut clean_segments = Vec::with_capacity(still_clean.len() + 1);
        let mut after = Unbounded;
        for segment in still_clean {
            let mut run = self.run(queue, after, Excluded(segment.first));
            after = Excluded(segment.last);
            let joins_the_next = (1..size / 2).contains(&run.len());
            if joins_the_next {
                run.extend(self.run(queue, Included(segment.first), Included(segment.last)));
            }
            split_into_segments(run, size, &mut clean_segments);
            if !joins_the_next {
                clean_segments.push(segment);
            }
        }
        let mut rest = self.run(queue, after, Unbounded);
        if rest.len() >= size {
            split_into_segments(mem::take(&mut rest), size, &mut clean_segments);
        }
        (clean_segments, rest)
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
                .map(|(id, (token, reason))| {
                    (*id, Content::Output(slot, token.clone(), reason.into()))
                })
                .collect(),
            Queue::Executions => (self.executions.open)
                .range((from.map(|place| place.age), to.map(|place| place.age)))
                .map(|(serial, it)| (place_of_execution(*serial), Content::Execution(it.clone())))
                .collect(),
        }
    }

    /// `None` if it holds nothing.
    pub fn save(&self) -> Option<SavedNode> {
        if !self.holds_something() {
            return None;
        }
        let inputs = self.inputs.iter().enumerate().filter(|(_, queue)| !queue.is_empty());
        let inputs = inputs.map(|(slot, queue)| (slot, queue.clone())).collect();
        let mut outputs = Vec::new();
        for (slot, queue) in self.outputs.iter().enumerate() {
            outputs
                .extend(queue.values().map(|(token, reason)| (slot, token.clone(), reason.into())));
        }
        let mut saved = SavedNode { inputs, outputs, ..self.save_without_queues() };
        saved.executions.open = self.executions.open.clone();
        Some(saved)
    }

    fn save_without_queues(&self) -> SavedNode {
        let expansion = self.executions.expansion.clone();
        SavedNode {
            id: self.id,
            executions: Executions { expansion, ..Executions::default() },
            armed: self.armed,
            unread: self.unread.clone(),
            offered: self.offered,
            ..SavedNode::default()
        }
    }
}
