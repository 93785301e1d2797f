//! Answers the calls of other nodes.

use std::{collections::HashSet, mem, sync::Arc, time::Duration};

use advm_protocol::codec::decode;
use advm_store::{
    contract::cluster::{Frame, Outgoing},
    membership::MemberId,
    records::task::TaskRecord,
    shard::{may_run, shard_of},
};
use tokio::{
    sync::{OwnedSemaphorePermit, Semaphore, mpsc, oneshot, watch},
    time::timeout,
};

use crate::{
    cluster::{
        affinity::Affinity,
        locator::Locator,
        rpc::{Call, Rpc, response},
    },
    error::Error,
    local::{node::LocalNode, polls::take_tasks},
    request::PollRequest,
};

const CALLS_REMEMBERED: usize = 16_384;
const MAX_CALLS_SERVED: u32 = 20_000;
const TIME_TO_FINISH: Duration = Duration::from_secs(2);

pub(super) struct Server {
    pool: String,
    local: Arc<LocalNode>,
    rpc: Arc<Rpc>,
    locator: Arc<Locator>,
    affinity: Arc<Affinity>,
    places: Arc<Semaphore>,
    pub is_leaving: watch::Sender<bool>,
}

impl Server {
    pub fn new(
        pool: String,
        local: Arc<LocalNode>,
        rpc: Arc<Rpc>,
        locator: Arc<Locator>,
        affinity: Arc<Affinity>,
    ) -> Self {
        let places = Arc::new(Semaphore::new(MAX_CALLS_SERVED as usize));
        Self { pool, local, rpc, locator, affinity, places, is_leaving: watch::Sender::new(false) }
    }

    pub async fn receive(self: &Arc<Self>, mut incoming: mpsc::Receiver<Frame>) {
        let mut recent = HashSet::new();
        let mut older = HashSet::new();
        while let Some(Frame { peer, number, is_answer, body }) = incoming.recv().await {
            if is_answer {
                self.rpc.take_answer(number, body);
                continue;
            }
            // Done twice, a `Take` would lease tasks to nobody.
            if older.contains(&(peer, number)) || !recent.insert((peer, number)) {
                continue;
            }
            if recent.len() == CALLS_REMEMBERED {
                older = mem::take(&mut recent);
            }
            let answer = move |body| Outgoing::Frame(Frame { peer, number, is_answer: true, body });
            match self.admit(&body) {
                // Waiting for room here would keep the transport from making any.
                Err(error) => _ = self.rpc.outgoing.try_send(answer(response::<()>(Err(error)))),
                Ok((call, place)) => {
                    let server = self.clone();
                    actix::spawn(async move {
                        let body = server.serve(peer, call).await;
                        _ = server.rpc.outgoing.send(answer(body)).await;
                        drop(place);
                    });
                }
            }
        }
    }

    /// Answers the calls under way and takes no more, so that no task is left leased to nobody.
    pub async fn finish(&self) {
        self.is_leaving.send_replace(true);
        let finish = async {
            let _all = self.places.acquire_many(MAX_CALLS_SERVED).await;
            let (flush, flushed) = oneshot::channel();
            _ = self.rpc.outgoing.send(Outgoing::Flush(flush)).await;
            _ = flushed.await;
        };
        _ = timeout(TIME_TO_FINISH, finish).await;
    }

    fn admit(&self, body: &[u8]) -> Result<(Call, OwnedSemaphorePermit), Error> {
        let call = decode(body).map_err(|error| {
            Error::Unavailable(format!(
                "the node that holds it may be older, and can't read the request: {error}"
            ))
        })?;
        let may_serve = match &call {
            Call::Request(id, request) => {
                request.runs_nothing() || may_run(&self.pool, shard_of(id.as_str()))
            }
            Call::Take(_) | Call::Help(_) | Call::Starts(_) => true,
        };
        if !may_serve || *self.is_leaving.borrow() {
            return Err(Error::Stopped);
        }
        let overloaded =
            |_| Error::Overloaded("the node that holds it has too many requests".into());
        Ok((call, self.places.clone().try_acquire_owned().map_err(overloaded)?))
    }

    async fn serve(&self, caller: MemberId, call: Call) -> Vec<u8> {
        match call {
            Call::Request(id, request) => response(self.local.perform(&id, request).await),
            Call::Take(request) => response(self.take(&request).await),
            Call::Help(request) if self.locator.keeps_up(&request.names) => {
                response(Ok(None::<()>))
            }
            Call::Help(request) => response(self.take(&request).await.map(Some)),
            Call::Starts(starts) => {
                self.affinity.note_starts(caller, starts);
                response(Ok(()))
            }
        }
    }

    async fn take(&self, request: &PollRequest) -> Result<Vec<Arc<TaskRecord>>, Error> {
        let leased = take_tasks(&self.local, request).await?;
        Ok(leased.into_iter().map(|leased| leased.task).collect())
    }
}
