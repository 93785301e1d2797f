//! Stores a long queue of waiting completions in runs, so that one more result for a paused instance
//! rewrites one short page.

use std::collections::VecDeque;

use advm_store::{error::StoreResult, records::page::FIRST_COMPLETIONS};
use advm_vm::WaitingCompletion;

use crate::snapshot::large_values::PageWriter;

/// A queue that is no longer than this stays in the snapshot's first page.
const PER_RUN: usize = 16;

#[derive(Default)]
pub(super) struct CompletionPages {
    /// In the order of the queue.
    runs: VecDeque<Run>,
    free_pages: Vec<u32>,
    used_pages: u32,
}

/// Completions are known by the ticks at which they arrived.
struct Run {
    page: u32,
    first: u64,
    last: u64,
    length: usize,
}

impl CompletionPages {
    /// Also returns the queue.
    pub fn read(mut pages: Vec<(u32, Vec<WaitingCompletion>)>) -> (Self, Vec<WaitingCompletion>) {
        pages.sort_by_key(|(_, run)| run.first().map(|(arrival, ..)| *arrival));
        let used_pages = pages.iter().map(|(page, _)| page + 1 - FIRST_COMPLETIONS).max();
        let runs = pages.iter().filter_map(|(page, run)| Run::of(*page, run)).collect();
        let read = Self { runs, free_pages: Vec::new(), used_pages: used_pages.unwrap_or(0) };
        (read, pages.into_iter().flat_map(|(_, run)| run).collect())
    }

    pub fn should_hold(&self, queue: &VecDeque<WaitingCompletion>) -> bool {
        !self.runs.is_empty() || queue.len() > PER_RUN
    }

    /// The queue has lost completions at its front, and gained some at its back.
    pub fn save(
        &mut self,
        queue: &VecDeque<WaitingCompletion>,
        writer: &mut PageWriter,
    ) -> StoreResult<()> {
        let place_after = |tick: u64| queue.partition_point(|(arrival, ..)| *arrival <= tick);
        let oldest = queue.front().map_or(u64::MAX, |(arrival, ..)| *arrival);
        while let Some(run) = self.runs.pop_front_if(|run| run.last < oldest) {
            self.free(run, writer);
        }
        if let Some(run) = self.runs.pop_front_if(|run| run.first < oldest) {
            let rest = queue.range(..place_after(run.last)).cloned().collect();
            if let Some(shortened) = Run::write(run.page, rest, writer)? {
                self.runs.push_front(shortened);
            }
        }
        if self.runs.back().map_or(0, |run| place_after(run.last)) == queue.len() {
            return Ok(());
        }
        // Its page is the next to be used, and gets its completions again with the new ones.
        if let Some(run) = self.runs.pop_back_if(|run| run.length < PER_RUN) {
            self.free_pages.push(run.page);
        }
        let stored = self.runs.back().map_or(0, |run| place_after(run.last));
        for start in (stored..queue.len()).step_by(PER_RUN) {
            let page = self.free_pages.pop().unwrap_or_else(|| {
                self.used_pages += 1;
                FIRST_COMPLETIONS + self.used_pages - 1
            });
            let run = queue.range(start..).take(PER_RUN).cloned().collect();
            self.runs.extend(Run::write(page, run, writer)?);
        }
        Ok(())
    }

    /// For when completions have changed in place. The next save writes them all.
    pub fn forget(&mut self, writer: &mut PageWriter) {
        while let Some(run) = self.runs.pop_front() {
            self.free(run, writer);
        }
    }

    fn free(&mut self, run: Run, writer: &mut PageWriter) {
        writer.remove(run.page);
        self.free_pages.push(run.page);
    }
}

impl Run {
    fn of(page: u32, completions: &[WaitingCompletion]) -> Option<Self> {
        let first = completions.first()?.0;
        Some(Self { page, first, last: completions.last()?.0, length: completions.len() })
    }

    fn write(
        page: u32,
        completions: Vec<WaitingCompletion>,
        writer: &mut PageWriter,
    ) -> StoreResult<Option<Self>> {
        let run = Self::of(page, &completions);
        writer.write(page, completions)?;
        Ok(run)
    }
}
