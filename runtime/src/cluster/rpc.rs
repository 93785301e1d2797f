//! Calls from node to node. Each is a frame, and so is its answer.

use std::{
    sync::{
        Arc,
        atomic::{AtomicI64, Ordering::Relaxed},
    },
    time::Duration,
};

use advm_protocol::{
    InstanceId,
    codec::{as_json, decode, encode},
};
use advm_store::{
    contract::cluster::{Frame, Outgoing},
    membership::{MemberId, Membership},
};
use dashmap::DashMap;
use serde::{Deserialize, Serialize, de::DeserializeOwned};
use tokio::{
    sync::{mpsc, oneshot, watch},
    time::sleep,
};

use crate::{
    error::Error,
    request::{PollRequest, RoutedRequest},
};

/// How long a request waits for its instance to have an owner that answers. A failover fits in it.
pub(super) const CALL_TIMEOUT: Duration = Duration::from_secs(10);
/// An answer that a node sent just before it left may take this long to come.
const LAST_ANSWER_DELAY: Duration = Duration::from_millis(100);

/// Nodes of two releases exchange these during an upgrade, so variants are only ever added at the end.
#[derive(Serialize, Deserialize)]
pub(super) enum Call {
    /// Is answered with an `Answer`.
    Request(InstanceId, RoutedRequest),
    /// Is answered with the records of the tasks leased.
    Take(PollRequest),
    /// The same for a worker that can wait, so the answer is `None` if the node's own keep up.
    Help(PollRequest),
    /// How many instances the caller has lately been asked to start.
    Starts(u64),
}

#[derive(Serialize, Deserialize)]
pub(super) enum Response<T> {
    Done(T),
    Refused(#[serde(with = "as_json")] Error),
}

pub(super) struct Rpc {
    pub membership: watch::Receiver<Arc<Membership>>,
    pub outgoing: mpsc::Sender<Outgoing>,
    /// This node's calls, by their numbers.
    unanswered: DashMap<i64, oneshot::Sender<Vec<u8>>>,
    calls_made: AtomicI64,
}

/// Forgets a call however its caller leaves.
struct Unanswered<'a>(&'a Rpc, i64);

impl Rpc {
    pub fn new(
        membership: watch::Receiver<Arc<Membership>>,
        outgoing: mpsc::Sender<Outgoing>,
    ) -> Self {
        Self { membership, outgoing, unanswered: DashMap::new(), calls_made: AtomicI64::new(0) }
    }

    pub fn membership(&self) -> Arc<Membership> {
        self.membership.borrow().clone()
    }

    pub fn has_peers(&self) -> bool {
        let membership = self.membership.borrow();
        membership.members.keys().any(|node| Some(*node) != membership.me)
    }

    /// The error is `Unavailable` whenever another node might do better.
    pub async fn call<T: DeserializeOwned>(
        &self,
        node: MemberId,
        call: &Call,
        timeout: Duration,
    ) -> Result<T, Error> {
        let unavailable = |why: &str| Error::Unavailable(format!("the node that holds it {why}"));
        let body = encode(call).map_err(|error| Error::BadInput(error.to_string()))?;
        let number = self.calls_made.fetch_add(1, Relaxed);
        let (reply, answer) = oneshot::channel();
        self.unanswered.insert(number, reply);
        let _unanswered = Unanswered(self, number);
        let exchange = async {
            let frame = Frame { peer: node, number, is_answer: false, body };
            self.outgoing.send(Outgoing::Frame(frame)).await.ok()?;
            answer.await.ok()
        };
        let body = tokio::select! {
            biased;
            body = exchange => body.ok_or(Error::Stopped)?,
            () = self.until_either_leaves(node) => return Err(unavailable("has gone")),
            () = sleep(timeout) => return Err(unavailable("doesn't answer")),
        };
        match decode(&body)
            .map_err(|error| unavailable(&format!("can't be understood: {error}")))?
        {
            Response::Done(answer) => Ok(answer),
            Response::Refused(error @ (Error::Store(_) | Error::Stopped)) => {
                Err(unavailable(&format!("says: {error}")))
            }
            Response::Refused(error) => Err(error),
        }
    }

    pub fn take_answer(&self, number: i64, body: Vec<u8>) {
        if let Some((_, reply)) = self.unanswered.remove(&number) {
            _ = reply.send(body);
        }
    }

    async fn until_either_leaves(&self, node: MemberId) {
        let mut membership = self.membership.clone();
        let me = membership.borrow().me;
        let has_left = |now: &Arc<Membership>| {
            me.is_none() || now.me != me || now.outage.is_some() || !now.members.contains_key(&node)
        };
        _ = membership.wait_for(has_left).await;
        sleep(LAST_ANSWER_DELAY).await;
    }
}

/// An empty body tells the caller that it can't be understood.
pub(super) fn response<T: Serialize>(result: Result<T, Error>) -> Vec<u8> {
    encode(&result.map_or_else(Response::Refused, Response::Done)).unwrap_or_default()
}

impl Drop for Unanswered<'_> {
    fn drop(&mut self) {
        self.0.unanswered.remove(&self.1);
    }
}
