//! Tracks which segments of a node's long queues are unchanged since the last save.
//!
//! A clean segment is saved again as the same `Arc`, so the host need not rewrite it. Every change to
//! a queue must therefore call `mark_dirty` with the place that changed.

use std::collections::BTreeMap;

use crate::{
    segment::{Content, Item, Segment},
    token::TokenId,
};

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Queue {
    Input(usize),
    Output(usize),
    Executions,
}

/// For each queue, its clean segments from oldest to newest.
#[derive(Default)]
pub(crate) struct CleanSegments(pub BTreeMap<Queue, Vec<CleanSegment>>);

pub(crate) struct CleanSegment {
    pub first: TokenId,
    pub last: TokenId,
    pub items: Segment,
    /// Items with large values stay outside the segment, so that each such value is stored only
    /// once.
    pub large: Vec<Content>,
}

pub(crate) type Run = Vec<(TokenId, Content)>;

impl CleanSegments {
    pub fn mark_dirty(&mut self, queue: Queue, place: TokenId) {
        let Some(clean_segments) = self.0.get_mut(&queue) else { return };
        let at = clean_segments.partition_point(|segment| segment.last < place);
        if clean_segments.get(at).is_some_and(|segment| segment.first <= place) {
            clean_segments.remove(at);
        }
    }
}

pub(crate) fn place_of_execution(serial: u64) -> TokenId {
    TokenId { age: serial, ..TokenId::default() }
}

/// Copies of a token share a place, so they must not be split between segments.
pub(crate) fn split_into_segments(
    mut run: Run,
    size: usize,
    clean_segments: &mut Vec<CleanSegment>,
) {
    let start = clean_segments.len();
    while let Some(&(last, _)) = run.last() {
        let first = run[if run.len() < 2 * size { 0 } else { run.len() - size }].0;
        let part = run.drain(run.partition_point(|(place, _)| *place < first)..);
        let (large, small): (Vec<_>, _) = part.map(|(_, it)| it).partition(Content::is_large);
        clean_segments.push(CleanSegment {
            first,
            last,
            items: small.into_iter().map(Item).collect(),
            large,
        });
    }
    clean_segments[start..].reverse();
}
