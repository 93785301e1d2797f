//! Finds the nodes that have tasks ready, and asks them.

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use advm_store::{
    contract::cluster::ClusterQueries, membership::MemberId, records::task::TaskRecord,
    shard::Shard,
};
use dashmap::{DashMap, mapref::one::RefMut};
use futures_util::future::join_all;
use tokio::{
    sync::{Mutex, OwnedMutexGuard, watch},
    time::{Instant, sleep_until},
};

use crate::{
    cluster::{
        demand::Demand,
        rpc::{CALL_TIMEOUT, Call, Rpc},
    },
    error::Error,
    local::{
        node::LocalNode,
        polls::{ROUNDS, take_tasks},
    },
    request::PollRequest,
    task::Leased,
};

const MAX_IDLE_SEARCHES: usize = 1024;
/// Workers that have work here look at the other nodes this often.
const LOOK_PERIOD: Duration = Duration::from_millis(200);

pub(crate) struct Locator {
    local: Arc<LocalNode>,
    rpc: Arc<Rpc>,
    queries: Arc<dyn ClusterQueries>,
    /// Changes when another node may have tasks ready.
    news: watch::Sender<()>,
    /// By the names that workers ask for.
    searches: DashMap<Vec<Arc<str>>, Search>,
}

#[derive(Default)]
struct Search {
    /// Whoever has it looks for tasks, for all who wait for these names.
    lock: Arc<Mutex<()>>,
    demand: Demand,
    /// `None` if the last look got tasks from another node, so that the next should come at once.
    last_look: Option<Instant>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum PollKind {
    /// It doesn't wait, and so must get whatever there is.
    Immediate,
    /// It waits or brings results, and will get this node's tasks anyway.
    Waiting,
    /// It wants only other nodes' tasks.
    Remote,
}

impl Locator {
    pub(super) fn new(
        local: Arc<LocalNode>,
        rpc: Arc<Rpc>,
        queries: Arc<dyn ClusterQueries>,
    ) -> Self {
        Self { local, rpc, queries, news: watch::Sender::new(()), searches: DashMap::new() }
    }

    /// Leases the first tasks in the cluster.
    pub async fn gather(
        &self,
        request: &PollRequest,
        kind: PollKind,
    ) -> Result<Vec<Leased>, Error> {
        for _ in 0..ROUNDS {
            let counts = self.locate(&request.names, request.max, kind).await?;
            if counts.is_empty() {
                break;
            }
            let bytes = request.bytes.div_ceil(counts.len());
            let takes = counts.into_iter().map(|(node, max)| {
                self.take_from(node, PollRequest { max, bytes, ..request.clone() }, kind)
            });
            // A node that fails is passed over, because what the others have leased must be delivered.
            let mut tasks = Vec::from_iter(join_all(takes).await.into_iter().flatten().flatten());
            tasks.sort_by_key(|leased| leased.task.rank());
            if !tasks.is_empty() {
                return Ok(tasks);
            }
        }
        Ok(Vec::new())
    }

    /// Resolves when another node has such a task. Of all who wait for the same names only one looks,
    /// and the next begins when that one drops the guard.
    pub async fn until_tasks_elsewhere(&self, names: &[Arc<str>]) -> OwnedMutexGuard<()> {
        let lock = self.search(names).lock.clone();
        let guard = lock.lock_owned().await;
        if self.keeps_up(names) {
            let last_look = self.search(names).last_look;
            sleep_until(last_look.map_or_else(Instant::now, |when| when + LOOK_PERIOD)).await;
        }
        let mut news = self.news.subscribe();
        while !self.locate(names, 1, PollKind::Remote).await.is_ok_and(|it| !it.is_empty()) {
            _ = news.changed().await;
        }
        guard
    }

    /// Whether a poll must look at the other nodes before it takes this node's tasks. Theirs would
    /// starve if none did, and if all did, the looks would cost more than the work.
    pub fn claim_look(&self, names: &[Arc<str>]) -> bool {
        if !self.rpc.has_peers() {
            return false;
        }
        let now = Instant::now();
        let mut search = self.search(names);
        let is_recent = search.last_look.is_some_and(|when| now < when + LOOK_PERIOD);
        if is_recent && search.demand.is_met(now) {
            return false;
        }
        search.last_look = Some(now);
        true
    }

    /// A worker that could have waited has got that many tasks here.
    pub fn note_served(&self, request: &PollRequest, tasks: usize) {
        if tasks >= request.max {
            self.search(&request.names).demand.note_backlog();
        } else if tasks > 0 {
            self.search(&request.names).demand.note_room(Instant::now());
        }
    }

    pub(super) fn note_news(&self) {
        self.news.send_replace(());
    }

    pub(super) fn keeps_up(&self, names: &[Arc<str>]) -> bool {
        self.searches.get(names).is_some_and(|search| search.demand.is_met(Instant::now()))
    }

    async fn take_from(
        &self,
        node: MemberId,
        request: PollRequest,
        kind: PollKind,
    ) -> Result<Vec<Leased>, Error> {
        if Some(node) == self.rpc.membership().me {
            return take_tasks(&self.local, &request).await;
        }
        let records: Option<Vec<Arc<TaskRecord>>> = match kind {
            PollKind::Immediate => {
                Some(self.rpc.call(node, &Call::Take(request.clone()), CALL_TIMEOUT).await?)
            }
            _ => self.rpc.call(node, &Call::Help(request.clone()), CALL_TIMEOUT).await?,
        };
        if records.is_none() {
            self.search(&request.names).demand.note_refusal(node, Instant::now());
        }
        if records.as_ref().is_some_and(|records| !records.is_empty()) {
            self.search(&request.names).last_look = None;
        }
        let mut tasks = Vec::new();
        for task in records.into_iter().flatten() {
            let info = self.local.shared.models.version(&task.version).await?.task_info(&task)?;
            tasks.push(Leased { task, info });
        }
        Ok(tasks)
    }

    fn search(&self, names: &[Arc<str>]) -> RefMut<'_, Vec<Arc<str>>, Search> {
        if let Some(search) = self.searches.get_mut(names) {
            return search;
        }
        if self.searches.len() > MAX_IDLE_SEARCHES {
            self.searches.retain(|_, search| Arc::strong_count(&search.lock) > 1);
        }
        self.searches.entry(names.to_vec()).or_default()
    }

    /// How many of the first `max` tasks each node has.
    async fn locate(
        &self,
        names: &[Arc<str>],
        max: usize,
        kind: PollKind,
    ) -> Result<BTreeMap<MemberId, usize>, Error> {
        let membership = self.rpc.membership();
        let now = Instant::now();
        let needs_no_help = |node| {
            kind != PollKind::Immediate
                && self.searches.get(names).is_some_and(|search| search.demand.is_met_at(node, now))
        };
        let others = membership.members.iter().filter(|(node, member)| {
            Some(**node) != membership.me && member.is_punctual && !needs_no_help(**node)
        });
        let mut nodes = Vec::from_iter(others.map(|(node, _)| *node));
        let own_too =
            kind == PollKind::Immediate || (kind == PollKind::Waiting && !nodes.is_empty());
        nodes.extend(membership.me.filter(|_| own_too));
        let is_wanted =
            |it: &Shard| membership.runner(*it).is_some_and(|(node, _)| nodes.contains(&node));
        let shards = Vec::from_iter(membership.shards.keys().copied().filter(is_wanted));
        let mut counts = BTreeMap::new();
        if !shards.is_empty() {
            let found = self.queries.shards_with_tasks(names, shards, max).await?;
            for node in found.into_iter().filter_map(|shard| membership.owner(shard)) {
                *counts.entry(node).or_default() += 1;
            }
        }
        Ok(counts)
    }
}
