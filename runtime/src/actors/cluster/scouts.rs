//! Finds the nodes that have tasks ready, and asks them.

use std::{collections::BTreeMap, sync::Arc, time::Instant};

use dashmap::mapref::one::RefMut;
use futures_util::future::join_all;
use tokio::sync::{Mutex, OwnedMutexGuard};

use super::{Call, Cluster, PATIENCE, Services, demand::Demand};
use crate::{
    Error,
    desk::{Access, Leased, Wish},
    store::{NodeId, Shard, TaskRecord},
};

const MAX_IDLE_SCOUTS: usize = 1024;

#[derive(Default)]
pub(super) struct Scout {
    /// Whose turn it is to look for tasks.
    turn: Arc<Mutex<()>>,
    demand: Demand,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::actors) enum Asker {
    /// A poll that doesn't wait, and so must get whatever there is.
    Hurried,
    /// A poll that waits, and will get this node's tasks anyway.
    Patient,
    /// Someone who wants only other nodes' tasks.
    Borrower,
}

impl Cluster {
    /// Leases the first tasks in the cluster. `None` if there are none, and no tasks if others were
    /// quicker.
    pub(in crate::actors) async fn gather(
        &self,
        services: &Arc<Services>,
        wish: &Wish,
        asker: Asker,
    ) -> Result<Option<Vec<Leased>>, Error> {
        let counts = self.scout(services, &wish.names, wish.max, asker).await?;
        let (me, nodes) = (self.roster().me, counts.len());
        let takes = counts.into_iter().map(async |(node, max)| {
            let wish = Wish { max, bytes: wish.bytes / nodes, ..wish.clone() };
            if Some(node) == me {
                return services.take_own_tasks(wish).await;
            }
            let tasks = self.take_from(node, wish, asker).await?;
            if tasks.is_empty() {
                return Ok(Vec::new());
            }
            let describe = services.desk().ask(Access::Look, |session| {
                tasks
                    .into_iter()
                    .map(|task| session.task_info(&task).map(|info| (task, info)))
                    .collect()
            });
            describe.await
        });
        // A node that fails is passed over, because what the others have leased must be delivered.
        let mut tasks: Vec<_> = join_all(takes).await.into_iter().flatten().flatten().collect();
        tasks.sort_by_cached_key(|(task, _)| task.rank());
        Ok((nodes > 0).then_some(tasks))
    }

    /// Resolves when another node has such a task. Of all who wait for the same names only one looks,
    /// and the next begins when that one drops its turn.
    pub(in crate::actors) async fn tasks_elsewhere(
        &self,
        services: &Services,
        names: &[Arc<str>],
    ) -> OwnedMutexGuard<()> {
        let turn = self.scout_for(names).turn.clone();
        let turn = turn.lock_owned().await;
        let mut news = self.task_news.subscribe();
        while !self
            .scout(services, names, 1, Asker::Borrower)
            .await
            .is_ok_and(|counts| !counts.is_empty())
        {
            _ = news.changed().await;
        }
        turn
    }

    /// A waiting worker has got that many tasks here.
    pub(in crate::actors) fn note_served(&self, wish: &Wish, tasks: usize) {
        if tasks >= wish.max {
            self.scouts
                .get_mut(&wish.names)
                .into_iter()
                .for_each(|mut it| it.demand.note_backlog());
        } else if tasks > 0 {
            self.scout_for(&wish.names).demand.note_room(Instant::now());
        }
    }

    pub(super) fn keeps_up(&self, names: &[Arc<str>]) -> bool {
        self.scouts.get(names).is_some_and(|scout| scout.demand.is_met(Instant::now()))
    }

    async fn take_from(
        &self,
        node: NodeId,
        wish: Wish,
        asker: Asker,
    ) -> Result<Vec<Arc<TaskRecord>>, Error> {
        if asker == Asker::Hurried {
            return self.call(node, &Call::Take(wish), PATIENCE).await;
        }
        let tasks: Option<_> = self.call(node, &Call::Help(wish.clone()), PATIENCE).await?;
        if tasks.is_none() {
            self.scout_for(&wish.names).demand.note_refusal(node, Instant::now());
        }
        Ok(tasks.unwrap_or_default())
    }

    fn scout_for(&self, names: &[Arc<str>]) -> RefMut<'_, Vec<Arc<str>>, Scout> {
        if self.scouts.len() > MAX_IDLE_SCOUTS {
            self.scouts.retain(|_, scout| Arc::strong_count(&scout.turn) > 1);
        }
        self.scouts.entry(names.to_vec()).or_default()
    }

    /// How many of the first `max` tasks each node has.
    async fn scout(
        &self,
        services: &Services,
        names: &[Arc<str>],
        max: usize,
        asker: Asker,
    ) -> Result<BTreeMap<NodeId, usize>, Error> {
        let (roster, now) = (self.roster(), Instant::now());
        let is_content = |node| {
            asker != Asker::Hurried
                && self.scouts.get(names).is_some_and(|scout| scout.demand.is_met_at(node, now))
        };
        let others = roster.members.iter().filter(|(node, member)| {
            Some(**node) != roster.me && member.is_punctual && !is_content(**node)
        });
        let mut nodes: Vec<_> = others.map(|(node, _)| *node).collect();
        let own_too = asker == Asker::Hurried || (asker == Asker::Patient && !nodes.is_empty());
        nodes.extend(roster.me.filter(|_| own_too));
        let is_wanted =
            |shard: &Shard| roster.runner(*shard).is_some_and(|(node, _)| nodes.contains(&node));
        let (names, shards): (_, Vec<_>) =
            (names.to_vec(), roster.shards.keys().copied().filter(is_wanted).collect());
        let mut counts = BTreeMap::new();
        if !shards.is_empty() {
            let found = services
                .desk()
                .ask(Access::Look, move |session| session.shards_with_tasks(&names, &shards, max));
            for node in found.await?.into_iter().filter_map(|shard| roster.holder(shard)) {
                *counts.entry(node).or_default() += 1;
            }
        }
        Ok(counts)
    }
}
