//! Makes any node good for any request, although each instance has one holder.

mod borrowing;
mod calls;
mod demand;
mod inflow;
mod scouts;

use std::{
    sync::{Arc, atomic::AtomicI64},
    time::Duration,
};

use advm_protocol::InstanceId;
use dashmap::DashMap;
use tokio::{
    sync::{Semaphore, mpsc, oneshot, watch},
    time::{Instant, sleep, sleep_until, timeout},
};

pub(super) use self::scouts::Asker;
use self::{calls::Call, inflow::Inflow, scouts::Scout};
use super::{
    Request, Services,
    errand::{Answer, Errand},
};
use crate::{
    Error,
    desk::Access,
    store::{Bell, Outgoing, Parcel, Roster, Topic, pool_of, shard_of},
};

/// How long a request waits for its instance to have a holder that answers. A failover fits in it.
const PATIENCE: Duration = Duration::from_secs(10);
const PAUSE_WHILE_MOVING: Duration = Duration::from_millis(25);
/// The clerk announces its own records itself. They are only read in case their shard has just come.
const LOOK_AT_OWN_RECORDS: Duration = Duration::from_millis(200);
const MAX_CALLS_SERVED: u32 = 20_000;

pub(crate) struct Cluster {
    pool: String,
    roster: watch::Receiver<Arc<Roster>>,
    outbox: mpsc::Sender<Outgoing>,
    /// This node's calls, by their numbers.
    unanswered: DashMap<i64, oneshot::Sender<Vec<u8>>>,
    calls_made: AtomicI64,
    calls_served: Arc<Semaphore>,
    is_leaving: watch::Sender<bool>,
    /// Changes when another node may have tasks ready.
    task_news: watch::Sender<()>,
    /// By the names that workers wait for.
    scouts: DashMap<Vec<Arc<str>>, Scout>,
    inflow: Inflow,
}

impl Cluster {
    pub fn new(
        pool: String,
        roster: watch::Receiver<Arc<Roster>>,
        outbox: mpsc::Sender<Outgoing>,
    ) -> Self {
        let (unanswered, calls_made, is_leaving, task_news, scouts, inflow) = Default::default();
        let calls_served = Arc::new(Semaphore::new(MAX_CALLS_SERVED as usize));
        Self {
            pool,
            roster,
            outbox,
            unanswered,
            calls_made,
            calls_served,
            is_leaving,
            task_news,
            scouts,
            inflow,
        }
    }

    pub fn roster(&self) -> Arc<Roster> {
        self.roster.borrow().clone()
    }

    /// Waits a little for this node to have its shards, so that its first answers name holders.
    pub async fn settle_in(&self) {
        let is_settled = |roster: &Arc<Roster>| {
            let Some(me) = roster.me else { return false };
            let held = roster.shards.values().filter(|holder| **holder == Some(me)).count();
            held >= roster.share(me, &self.pool).max(1)
        };
        _ = timeout(Duration::from_secs(1), self.roster.clone().wait_for(is_settled)).await;
    }

    /// Answers the calls under way, so that no task is left leased to nobody.
    pub async fn finish_calls(&self) {
        self.is_leaving.send_replace(true);
        let finish = async {
            let _all = self.calls_served.acquire_many(MAX_CALLS_SERVED).await;
            let (flush, flushed) = oneshot::channel();
            _ = self.outbox.send(Outgoing::Flush(flush)).await;
            _ = flushed.await;
        };
        _ = timeout(Duration::from_secs(2), finish).await;
    }

    /// Runs until the engine stops.
    pub async fn run(services: Arc<Services>, news: Arc<Bell>, inbox: mpsc::Receiver<Parcel>) {
        let Some(cluster) = &services.setup.cluster else { return };
        let serve = async {
            tokio::join!(
                cluster.receive(&services, inbox),
                cluster.borrow_tasks(&services),
                cluster.tell_of_starts(),
                cluster.follow_records(&services)
            )
        };
        tokio::select! {
            _ = serve => {}
            () = cluster.pass_on(&services, &news) => {}
        }
    }

    pub(super) fn has_peers(&self) -> bool {
        let roster = self.roster.borrow();
        roster.members.keys().any(|node| Some(*node) != roster.me)
    }

    pub(super) async fn route(
        &self,
        services: &Arc<Services>,
        id: &InstanceId,
        mut errand: Errand,
    ) -> Result<Answer, Error> {
        let (shard, deadline) = (shard_of(id.as_str()), Instant::now() + PATIENCE);
        // Short at first, so that a lost parcel leaves time for another.
        let mut patience = PATIENCE / 2;
        loop {
            // The roster no longer changes then, so an outage in it would last for ever.
            if services.desk().is_closed() {
                return Err(Error::Stopped);
            }
            let roster = self.roster();
            roster.outage.clone().map_or(Ok(()), |cause| Err(Error::Store(cause)))?;
            let runner = || roster.runner(shard).map(|(node, _)| node);
            let answer = match if errand.runs_nothing() { roster.holder(shard) } else { runner() } {
                Some(node) if Some(node) == roster.me => services.perform(id, errand.clone()).await,
                Some(node) => {
                    self.call(node, &Call::Errand(id.clone(), errand.clone()), patience).await
                }
                None => {
                    let vacancy = roster.vacancy(pool_of(id.as_str()));
                    Err(Error::Unavailable(vacancy.unwrap_or(format!("no node holds `{id}` yet"))))
                }
            };
            if !matches!(answer, Err(Error::Unavailable(_))) || Instant::now() >= deadline {
                return answer;
            }
            if Instant::now() + PATIENCE / 2 >= deadline {
                patience = PATIENCE;
            }
            if let Errand::Request(Request::Start { is_fresh, .. }) = &mut errand {
                *is_fresh = false;
            }
            sleep(PAUSE_WHILE_MOVING).await;
        }
    }

    async fn pass_on(&self, services: &Services, news: &Bell) {
        loop {
            news.rung().await;
            let topics = news.take();
            if topics.has(Topic::Tasks) || topics.has(Topic::Shards) {
                self.task_news.send_replace(());
            }
            if topics.has(Topic::Records) {
                services.watchers.look_again();
            }
            if topics.has(Topic::Mail) || topics.has(Topic::Shards) {
                let hear = services.desk().ask(Access::Read, move |session| {
                    session.hear(topics);
                    Ok(())
                });
                let Ok(()) = hear.await else { return };
            }
        }
    }

    /// Tells those who wait here of what other nodes have committed.
    async fn follow_records(&self, services: &Services) {
        let mut next_full_look = Instant::now();
        loop {
            services.watchers.until_asked_to_look().await;
            let own_too = Instant::now() >= next_full_look;
            if own_too {
                next_full_look = Instant::now() + LOOK_AT_OWN_RECORDS;
            } else if !self.has_peers() {
                sleep_until(next_full_look).await;
                continue;
            }
            let (ids, watchers) = (services.watchers.awaited(), services.watchers.clone());
            if ids.is_empty() {
                continue;
            }
            let look = services.desk().ask(Access::Read, move |session| {
                let began = Instant::now();
                for (id, record) in session.changed_instances(&ids, own_too)? {
                    record.map_or_else(|| watchers.forget(&id), |record| watchers.announce(record));
                }
                Ok(began.elapsed())
            });
            // However many wait, this takes only a fifth of the clerk's time.
            let pause = look.await.map_or(PAUSE_WHILE_MOVING, |took| took * 4);
            sleep(pause.min(Duration::from_secs(1))).await;
        }
    }
}
