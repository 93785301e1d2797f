//! Finds the nodes that have tasks ready, and asks them.

use std::{collections::BTreeMap, sync::Arc};

use futures_util::future::join_all;
use tokio::sync::OwnedMutexGuard;

use super::{Call, Cluster, PATIENCE, Services};
use crate::{
    Error,
    desk::{Access, Leased, Wish},
    store::{NodeId, Shard, TaskRecord},
};

const MAX_IDLE_SCOUTS: usize = 1024;

impl Cluster {
    /// Leases the first tasks in the cluster. `None` if there are none, and no tasks if others were
    /// quicker.
    pub(in crate::actors) async fn gather(
        &self,
        services: &Arc<Services>,
        wish: &Wish,
        own_too: bool,
    ) -> Result<Option<Vec<Leased>>, Error> {
        let counts = self.scout(services, &wish.names, wish.max, own_too).await?;
        let (me, nodes) = (self.roster().me, counts.len());
        let takes = counts.into_iter().map(async |(node, max)| {
            let wish = Wish { max, bytes: wish.bytes / nodes, ..wish.clone() };
            if Some(node) == me {
                return services.take_own_tasks(wish).await;
            }
            let tasks: Vec<TaskRecord> = self.call(node, &Call::Take(wish), PATIENCE).await?;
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
        if self.scouts.len() > MAX_IDLE_SCOUTS {
            self.scouts.retain(|_, turn| Arc::strong_count(turn) > 1);
        }
        let turn = self.scouts.entry(names.to_vec()).or_default().clone();
        let turn = turn.lock_owned().await;
        let mut news = self.task_news.subscribe();
        while !self.scout(services, names, 1, false).await.is_ok_and(|counts| !counts.is_empty()) {
            _ = news.changed().await;
        }
        turn
    }

    /// How many of the first `max` tasks each node has.
    async fn scout(
        &self,
        services: &Services,
        names: &[Arc<str>],
        max: usize,
        own_too: bool,
    ) -> Result<BTreeMap<NodeId, usize>, Error> {
        let roster = self.roster();
        let is_wanted = |shard: &Shard| {
            roster.runner(*shard).is_some_and(|(node, member)| {
                if Some(node) == roster.me { own_too } else { member.is_punctual }
            })
        };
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
