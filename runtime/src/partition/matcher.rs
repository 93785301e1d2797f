//! Brings workers' polls and the partitions' tasks together.
//!
//! For each name it knows the first ready task of each partition, and the polls that wait. A poll
//! waits only while no partition has a task for it. A partition that gets one takes the poll from here,
//! and leases the task in the commit that makes it.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::{Arc, Mutex, MutexGuard, PoisonError},
};

use advm_store::records::task::Position;
use foldhash::HashMap;
use tokio::sync::oneshot;

use crate::{error::Error, partition::job::Responder, request::PollRequest, task::Leased};

const MAX_WAITING_POLLS: usize = 10_000;
/// The head of a queue that has yet to be read. It may outrank any other.
pub(super) const UNKNOWN_HEAD: Position = (i64::MIN, 0);

#[derive(Default)]
pub(crate) struct Matcher(Mutex<Names>);

#[derive(Default)]
struct Names {
    by_name: HashMap<Arc<str>, Name>,
    /// By the order of their coming.
    polls: BTreeMap<u64, WaitingPoll>,
    last_poll: u64,
}

#[derive(Default)]
struct Name {
    /// By partition.
    heads: BTreeMap<usize, Position>,
    polls: BTreeSet<u64>,
}

pub(super) struct WaitingPoll {
    pub request: PollRequest,
    pub reply: Responder<Vec<Leased>>,
}

/// A poll's place among those that wait. It leaves when this is dropped.
pub(crate) struct Ticket<'a> {
    matcher: &'a Matcher,
    number: u64,
    pub tasks: oneshot::Receiver<Result<Vec<Leased>, Error>>,
}

impl Matcher {
    /// Those that have a ready task with one of these names.
    pub fn partitions_with(&self, names: &[Arc<str>]) -> BTreeSet<usize> {
        self.lock().partitions_with(names)
    }

    /// `None` if some partition has a task for it.
    pub fn wait(&self, request: &PollRequest) -> Result<Option<Ticket<'_>>, Error> {
        let mut names = self.lock();
        if !names.partitions_with(&request.names).is_empty() {
            return Ok(None);
        }
        if names.polls.len() >= MAX_WAITING_POLLS {
            return Err(Error::Overloaded(format!(
                "{MAX_WAITING_POLLS} workers are waiting already"
            )));
        }
        names.last_poll += 1;
        let number = names.last_poll;
        for name in &request.names {
            names.by_name.entry(name.clone()).or_default().polls.insert(number);
        }
        let (reply, tasks) = oneshot::channel();
        names.polls.insert(number, WaitingPoll { request: request.clone(), reply });
        Ok(Some(Ticket { matcher: self, number, tasks }))
    }

    pub fn waiting_polls(&self) -> usize {
        self.lock().polls.len()
    }

    /// Ends every wait, when the engine stops.
    pub fn close(&self) {
        *self.lock() = Names::default();
    }

    /// Notes a partition's first task of that name. If it has one, this also takes out the poll that has
    /// waited longest for it.
    pub(super) fn set_head(
        &self,
        name: &Arc<str>,
        partition: usize,
        head: Option<Position>,
    ) -> Option<WaitingPoll> {
        let mut names = self.lock();
        let Some(head) = head else {
            names.change(name, |name| _ = name.heads.remove(&partition));
            return None;
        };
        let entry = names.by_name.entry(name.clone()).or_default();
        entry.heads.insert(partition, head);
        let first = *entry.polls.first()?;
        names.remove_poll(first)
    }

    /// The first task with one of these names that another partition has.
    pub(super) fn best_elsewhere(&self, wanted: &[Arc<str>], partition: usize) -> Option<Position> {
        let names = self.lock();
        let heads =
            wanted.iter().filter_map(|name| names.by_name.get(name)).flat_map(|it| &it.heads);
        heads.filter(|(other, _)| **other != partition).map(|(_, head)| *head).min()
    }

    /// At the beginning of an epoch, when the partition knows only which names it may have tasks of.
    pub(super) fn reset_heads(&self, partition: usize, ready: &[Arc<str>]) {
        let mut names = self.lock();
        names.by_name.retain(|_, name| {
            name.heads.remove(&partition);
            !name.is_unused()
        });
        for name in ready {
            names.by_name.entry(name.clone()).or_default().heads.insert(partition, UNKNOWN_HEAD);
        }
    }

    fn lock(&self) -> MutexGuard<'_, Names> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Names {
    fn partitions_with(&self, names: &[Arc<str>]) -> BTreeSet<usize> {
        let known = names.iter().filter_map(|name| self.by_name.get(name));
        known.flat_map(|name| name.heads.keys().copied()).collect()
    }

    fn remove_poll(&mut self, number: u64) -> Option<WaitingPoll> {
        let poll = self.polls.remove(&number)?;
        for name in &poll.request.names {
            self.change(name, |name| _ = name.polls.remove(&number));
        }
        Some(poll)
    }

    fn change(&mut self, name: &str, change: impl FnOnce(&mut Name)) {
        let Some(entry) = self.by_name.get_mut(name) else { return };
        change(entry);
        if entry.is_unused() {
            self.by_name.remove(name);
        }
    }
}

impl Name {
    fn is_unused(&self) -> bool {
        self.heads.is_empty() && self.polls.is_empty()
    }
}

impl Ticket<'_> {
    /// Returns whether it was still waiting. If not, a partition has taken it, and will answer.
    pub fn withdraw(&self) -> bool {
        self.matcher.lock().remove_poll(self.number).is_some()
    }
}

impl Drop for Ticket<'_> {
    fn drop(&mut self) {
        self.withdraw();
    }
}
