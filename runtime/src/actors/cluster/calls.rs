//! Calls from node to node, as parcels.

use std::{
    collections::HashSet,
    sync::{Arc, atomic::Ordering::Relaxed},
    time::Duration,
};

use advm_protocol::{
    InstanceId,
    codec::{as_json, decode, encode},
};
use serde::{Deserialize, Serialize, de::DeserializeOwned};
use tokio::sync::{mpsc, oneshot};

use super::{Cluster, Errand, Services};
use crate::{
    Error,
    desk::Wish,
    store::{NodeId, Outgoing, Parcel, Roster, may_run, shard_of},
};

const CALLS_REMEMBERED: usize = 16_384;

#[derive(Serialize, Deserialize)]
pub(super) enum Call {
    /// Is answered with an `Answer`.
    Errand(InstanceId, Errand),
    /// Is answered with the records of the tasks leased.
    Take(Wish),
    /// The same for a worker that can wait, so the answer is `None` if the node's own keep up.
    Help(Wish),
    /// How many instances the caller has lately been asked to start.
    Starts(u64),
}

#[derive(Serialize, Deserialize)]
enum Reply<T> {
    Done(T),
    Refused(#[serde(with = "as_json")] Error),
}

/// Forgets a call however its caller leaves.
struct Unanswered<'a>(&'a Cluster, i64);

impl Cluster {
    /// The error is `Unavailable` whenever another node might do better.
    pub(super) async fn call<T: DeserializeOwned>(
        &self,
        node: NodeId,
        call: &Call,
        patience: Duration,
    ) -> Result<T, Error> {
        let silent = |why: &str| Error::Unavailable(format!("the node that holds it {why}"));
        let body = encode(call).map_err(|error| Error::BadInput(error.to_string()))?;
        let (number, (reply, answer)) = (self.calls_made.fetch_add(1, Relaxed), oneshot::channel());
        self.unanswered.insert(number, reply);
        let _unanswered = Unanswered(self, number);
        let mut roster = self.roster.clone();
        let me = roster.borrow().me;
        let has_parted = |roster: &Arc<Roster>| {
            me.is_none()
                || roster.me != me
                || roster.outage.is_some()
                || !roster.members.contains_key(&node)
        };
        let exchange = async {
            let parcel = Parcel { peer: node, number, is_answer: false, body };
            self.outbox.send(Outgoing::Parcel(parcel)).await.ok()?;
            answer.await.ok()
        };
        // An answer that a node sent just before it left is still on its way.
        let parted = async {
            _ = roster.wait_for(has_parted).await;
            tokio::time::sleep(super::PAUSE_WHILE_MOVING * 4).await;
        };
        let body = tokio::select! {
            body = exchange => body.ok_or(Error::Stopped)?,
            () = parted => return Err(silent("has gone")),
            () = tokio::time::sleep(patience) => return Err(silent("doesn't answer")),
        };
        match decode(&body).map_err(|error| silent(&format!("can't be understood: {error}")))? {
            Reply::Done(answer) => Ok(answer),
            Reply::Refused(error @ (Error::Store(_) | Error::Stopped)) => {
                Err(silent(&format!("says: {error}")))
            }
            Reply::Refused(error) => Err(error),
        }
    }

    pub(super) async fn receive(
        &self,
        services: &Arc<Services>,
        mut inbox: mpsc::Receiver<Parcel>,
    ) {
        let (mut recent, mut older) = (HashSet::new(), HashSet::new());
        while let Some(Parcel { peer, number, is_answer, body }) = inbox.recv().await {
            if is_answer {
                if let Some((_, reply)) = self.unanswered.remove(&number) {
                    _ = reply.send(body);
                }
                continue;
            }
            // Done twice, a `Take` would lease tasks to nobody.
            if older.contains(&(peer, number)) || !recent.insert((peer, number)) {
                continue;
            }
            if recent.len() == CALLS_REMEMBERED {
                older = std::mem::take(&mut recent);
            }
            let answer =
                move |body| Outgoing::Parcel(Parcel { peer, number, is_answer: true, body });
            match self.admit(&body) {
                // Waiting for room here would keep the courier from making any.
                Err(error) => _ = self.outbox.try_send(answer(reply::<()>(Err(error)))),
                Ok((call, place)) => {
                    let (services, outbox) = (services.clone(), self.outbox.clone());
                    tokio::spawn(async move {
                        _ = outbox.send(answer(serve(&services, peer, call).await)).await;
                        drop(place);
                    });
                }
            }
        }
    }

    fn admit(&self, body: &[u8]) -> Result<(Call, tokio::sync::OwnedSemaphorePermit), Error> {
        let call = decode(body).map_err(|error| {
            Error::Unavailable(format!(
                "the node that holds it may be older, and can't read the request: {error}"
            ))
        })?;
        let may_serve = match &call {
            Call::Errand(id, errand) => {
                errand.runs_nothing() || may_run(&self.pool, shard_of(id.as_str()))
            }
            Call::Take(_) | Call::Help(_) | Call::Starts(_) => true,
        };
        if !may_serve || *self.is_leaving.borrow() {
            return Err(Error::Stopped);
        }
        let place = self.calls_served.clone().try_acquire_owned();
        Ok((
            call,
            place.map_err(|_| {
                Error::Overloaded("the node that holds it has too many requests".into())
            })?,
        ))
    }
}

async fn serve(services: &Arc<Services>, caller: NodeId, call: Call) -> Vec<u8> {
    let take = async |wish| {
        let leased = services.take_own_tasks(wish).await?;
        Ok(leased.into_iter().map(|(task, _)| task).collect::<Vec<_>>())
    };
    let cluster = services.setup.cluster.as_ref();
    match call {
        Call::Errand(id, errand) => reply(services.perform(&id, errand).await),
        Call::Take(wish) => reply(take(wish).await),
        Call::Help(wish) if cluster.is_some_and(|it| it.keeps_up(&wish.names)) => {
            reply(Ok(None::<()>))
        }
        Call::Help(wish) => reply(take(wish).await.map(Some)),
        Call::Starts(starts) => {
            cluster.inspect(|cluster| cluster.hear_of_starts(caller, starts));
            reply(Ok(()))
        }
    }
}

/// An empty body tells the caller that it can't be understood.
fn reply<T: Serialize>(result: Result<T, Error>) -> Vec<u8> {
    encode(&result.map_or_else(Reply::Refused, Reply::Done)).unwrap_or_default()
}

impl Drop for Unanswered<'_> {
    fn drop(&mut self) {
        self.0.unanswered.remove(&self.1);
    }
}
