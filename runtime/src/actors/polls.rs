//! Gets tasks for a worker: from this node's desk, and in a cluster from wherever they are.

use std::sync::Arc;

use tokio::sync::oneshot;

use super::{Cluster, Services, cluster::Asker};
use crate::{
    Error,
    desk::{Access, Leased, Poller, Session, Wish},
};

/// How often a poll that doesn't wait looks again, when others were quicker.
const ROUNDS: usize = 3;

type Offer = oneshot::Receiver<Result<Vec<Leased>, Error>>;

impl Services {
    pub async fn take_tasks(self: &Arc<Self>, wish: &Wish) -> Result<Vec<Leased>, Error> {
        let Some(cluster) = self.setup.cluster.as_ref().filter(|cluster| cluster.has_peers())
        else {
            return self.take_own_tasks(wish.clone()).await;
        };
        gather(self, cluster, wish, Asker::Hurried).await
    }

    pub async fn wait_for_tasks(
        self: &Arc<Self>,
        wish: &Wish,
        patience: impl Future<Output = ()>,
    ) -> Result<Vec<Leased>, Error> {
        let (cluster, mut turn) = (self.setup.cluster.as_ref(), None);
        tokio::pin!(patience);
        loop {
            // Other nodes' tasks would starve if this node's always came first.
            if let Some(cluster) = cluster.filter(|cluster| cluster.has_peers()) {
                let tasks = gather(self, cluster, wish, Asker::Patient).await?;
                if !tasks.is_empty() {
                    cluster.note_served(wish, tasks.len());
                    return Ok(tasks);
                }
            }
            drop(turn);
            let mut offer = self.enlist(wish.clone(), true).await?;
            let elsewhere = async { Some(cluster?.tasks_elsewhere(self, &wish.names).await) };
            turn = tokio::select! {
                biased;
                tasks = &mut offer => {
                    let tasks = tasks.unwrap_or(Err(Error::Stopped))?;
                    cluster.inspect(|cluster| cluster.note_served(wish, tasks.len()));
                    return Ok(tasks);
                }
                () = &mut patience => None,
                Some(turn) = elsewhere => Some(turn),
            };
            let tasks = self.withdraw(offer).await?;
            if !tasks.is_empty() || turn.is_none() {
                return Ok(tasks);
            }
        }
    }

    pub(super) async fn take_own_tasks(&self, wish: Wish) -> Result<Vec<Leased>, Error> {
        self.enlist(wish, false).await?.await.unwrap_or(Err(Error::Stopped))
    }

    async fn enlist(&self, wish: Wish, waits: bool) -> Result<Offer, Error> {
        let (reply, offer) = oneshot::channel();
        let poller = Poller { wish, waits, reply };
        self.desk().ask(Access::Write, |session| session.add_poller(poller)).await?;
        Ok(offer)
    }

    /// The clerk closes it between two commits, so no task is leased to a worker who has left.
    async fn withdraw(&self, mut offer: Offer) -> Result<Vec<Leased>, Error> {
        let withdraw = move |_: &mut Session<'_>| {
            offer.close();
            offer.try_recv().unwrap_or(Ok(Vec::new()))
        };
        self.desk().ask(Access::Read, withdraw).await
    }
}

async fn gather(
    services: &Arc<Services>,
    cluster: &Cluster,
    wish: &Wish,
    asker: Asker,
) -> Result<Vec<Leased>, Error> {
    for _ in 0..ROUNDS {
        match cluster.gather(services, wish, asker).await? {
            Some(tasks) if tasks.is_empty() => {}
            tasks => return Ok(tasks.unwrap_or_default()),
        }
    }
    Ok(Vec::new())
}
