//! This node as a member of its cluster.

use std::{sync::Arc, time::Duration};

use advm_protocol::InstanceId;
use advm_store::{
    contract::cluster::{ClusterLink, Notifier, Topic},
    membership::{MemberId, Membership},
    shard::{pool_of, shard_of},
};
use tokio::time::{Instant, sleep, timeout};

use crate::{
    cluster::{
        affinity::Affinity,
        locator::Locator,
        records::follow_records,
        rpc::{CALL_TIMEOUT, Call, Rpc},
        serving::Server,
    },
    error::Error,
    local::node::LocalNode,
    partition::job::Job,
    request::{Answer, Request, RoutedRequest},
};

pub(crate) const PAUSE_WHILE_MOVING: Duration = Duration::from_millis(25);

pub(crate) struct Cluster {
    pool: String,
    local: Arc<LocalNode>,
    rpc: Arc<Rpc>,
    pub locator: Arc<Locator>,
    affinity: Arc<Affinity>,
    server: Arc<Server>,
}

impl Cluster {
    /// The future does the member's own work, and must run on an arbiter for as long as the engine does.
    pub fn new(
        pool: String,
        local: Arc<LocalNode>,
        link: ClusterLink,
    ) -> (Arc<Self>, impl Future<Output = ()> + Send) {
        let ClusterLink { membership, notifier, outgoing, incoming, queries } = link;
        let rpc = Arc::new(Rpc::new(membership, outgoing));
        let locator = Arc::new(Locator::new(local.clone(), rpc.clone(), queries.clone()));
        let affinity = Arc::new(Affinity::new(rpc.clone()));
        let server = Server::new(
            pool.clone(),
            local.clone(),
            rpc.clone(),
            locator.clone(),
            affinity.clone(),
        );
        let cluster =
            Arc::new(Self { pool, local, rpc, locator, affinity, server: Arc::new(server) });
        let member = cluster.clone();
        let work = async move {
            tokio::join!(
                member.server.receive(incoming),
                member.pass_on_notifications(&notifier),
                member.affinity.report_starts(),
                follow_records(&member.rpc, &*queries, &member.local.shared.watchers),
            );
        };
        (cluster, work)
    }

    pub fn membership(&self) -> Arc<Membership> {
        self.rpc.membership()
    }

    pub fn has_peers(&self) -> bool {
        self.rpc.has_peers()
    }

    pub fn new_id(&self) -> InstanceId {
        self.affinity.new_id(&*self.local.shared.settings.environment)
    }

    /// Waits a little for this node to have its shards, so that its first answers name owners.
    pub async fn until_shards_are_held(&self) {
        let has_its_share = |membership: &Arc<Membership>| {
            let Some(me) = membership.me else { return false };
            let held = membership.shards.values().filter(|owner| **owner == Some(me)).count();
            held >= membership.share(me, &self.pool).max(1)
        };
        _ = timeout(Duration::from_secs(1), self.rpc.membership.clone().wait_for(has_its_share))
            .await;
    }

    /// Answers the calls under way, and takes no more.
    pub async fn begin_to_leave(&self) {
        self.server.finish().await;
    }

    pub async fn until_leaving(&self) {
        _ = self.server.is_leaving.subscribe().wait_for(|is_leaving| *is_leaving).await;
    }

    /// Has the instance's owner do it, and follows the instance if that moves.
    pub async fn route(
        &self,
        id: &InstanceId,
        mut request: RoutedRequest,
    ) -> Result<Answer, Error> {
        let deadline = Instant::now() + CALL_TIMEOUT;
        // Short at first, so that a lost frame leaves time for another.
        let mut timeout = CALL_TIMEOUT / 2;
        let mut is_in_doubt = false;
        loop {
            let answer = match self.owner(id, &request) {
                Ok(None) => self.local.perform(id, request.clone()).await,
                Ok(Some(node)) => {
                    let call = Call::Request(id.clone(), request.clone());
                    let answer = self.rpc.call(node, &call, timeout).await;
                    is_in_doubt |= matches!(answer, Err(Error::Unavailable(_)));
                    answer
                }
                Err(error) => Err(error),
            };
            if !matches!(answer, Err(Error::Unavailable(_))) || Instant::now() >= deadline {
                return if is_in_doubt { answer.map_err(after_lost_answer) } else { answer };
            }
            if Instant::now() + CALL_TIMEOUT / 2 >= deadline {
                timeout = CALL_TIMEOUT;
            }
            if let RoutedRequest::Instance(Request::Start { is_fresh, .. }) = &mut request {
                *is_fresh = false;
            }
            sleep(PAUSE_WHILE_MOVING).await;
        }
    }

    /// `None` for this node.
    fn owner(&self, id: &InstanceId, request: &RoutedRequest) -> Result<Option<MemberId>, Error> {
        // After the stop the membership no longer changes, so an outage in it would last for ever.
        self.local.shared.health.check_running()?;
        let membership = self.membership();
        if let Some(cause) = &membership.outage {
            return Err(Error::Store(cause.clone()));
        }
        let shard = shard_of(id.as_str());
        let runner = || membership.runner(shard).map(|(node, _)| node);
        match if request.runs_nothing() { membership.owner(shard) } else { runner() } {
            Some(node) if Some(node) == membership.me => Ok(None),
            Some(node) => Ok(Some(node)),
            None => {
                let vacancy = membership.vacancy(pool_of(id.as_str()));
                Err(Error::Unavailable(
                    vacancy.unwrap_or_else(|| format!("no node holds `{id}` yet")),
                ))
            }
        }
    }

    async fn pass_on_notifications(&self, notifier: &Notifier) {
        let shared = &self.local.shared;
        loop {
            notifier.notified().await;
            let topics = notifier.take();
            if topics.has(Topic::Tasks) || topics.has(Topic::Shards) {
                self.locator.note_news();
            }
            if topics.has(Topic::Records) {
                shared.watchers.should_look.notify_one();
            }
            // A partition that is down takes no jobs, and its next epoch begins with a search.
            if topics.has(Topic::Messages) && !shared.health.is_down() {
                for partition in &shared.partitions {
                    partition.send_urgent(Job::SearchForMessages);
                }
            }
        }
    }
}

/// A refusal promises that nothing has changed, but the attempt before it may have taken effect.
fn after_lost_answer(refusal: Error) -> Error {
    match refusal {
        // The first two promise nothing, and the others would have met that attempt too.
        Error::Unavailable(_) | Error::Store(_) | Error::BadInput(_) | Error::BadOutput(_) => {
            refusal
        }
        _ => Error::Unavailable(format!("one attempt got no answer, and the next this: {refusal}")),
    }
}
