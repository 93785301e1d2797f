//! Sends the results that are ready at the same time in one request.

use std::time::Duration;

use advm_protocol::Values;
use reqwest::Method;
use serde::{Deserialize, Serialize};
use tokio::{
    sync::{mpsc, oneshot},
    task::JoinSet,
};

use crate::client::{Client, send};

/// The most that a node takes in one request.
const MAX_RESULTS: usize = 1000;
/// A larger result goes alone, so that a request stays far below a node's limit.
const MAX_RESULT_BYTES: usize = 8 << 10;
/// Several, so that a result that waits for its instance to move holds up few others.
const MAX_REQUESTS: usize = 4;

#[derive(Clone)]
pub(super) struct Results(mpsc::Sender<Entry>);

#[derive(Serialize)]
struct Entry {
    id: String,
    outputs: Values,
    #[serde(skip)]
    stored: oneshot::Sender<()>,
}

#[derive(Serialize)]
struct Batch<'a> {
    tasks: [&'a str; 0],
    complete: &'a [Entry],
}

#[derive(Deserialize)]
struct Receipts {
    completed: Vec<Receipt>,
}

#[derive(Deserialize)]
struct Receipt {
    status: u16,
}

impl Results {
    /// The future does the sending, and ends when the last clone is dropped.
    pub fn new(client: Client) -> (Self, impl Future<Output = ()>) {
        let (sender, mut entries) = mpsc::channel(MAX_RESULTS);
        let carry = async move {
            let (mut requests, mut batch) = (JoinSet::new(), Vec::new());
            while entries.recv_many(&mut batch, MAX_RESULTS).await > 0 {
                // The other tasks of the same poll may be just about to end.
                tokio::task::yield_now().await;
                while requests.try_join_next().is_some() {}
                if requests.len() == MAX_REQUESTS {
                    requests.join_next().await;
                }
                let room = MAX_RESULTS - batch.len();
                batch.extend(std::iter::from_fn(|| entries.try_recv().ok()).take(room));
                requests.spawn(send_batch(client.clone(), std::mem::take(&mut batch)));
            }
        };
        (Self(sender), carry)
    }

    /// Whether the node has stored it. If not, a request of its own finds out why.
    pub async fn try_complete(&self, id: &str, outputs: &Values) -> bool {
        let (stored, news) = oneshot::channel();
        outputs.byte_len() <= MAX_RESULT_BYTES
            && self.0.send(Entry { id: id.into(), outputs: outputs.clone(), stored }).await.is_ok()
            && news.await.is_ok()
    }
}

async fn send_batch(client: Client, batch: Vec<Entry>) {
    let request = client.request(Method::POST, &["tasks", "poll"], Duration::ZERO);
    let answer = send(request.json(&Batch { tasks: [], complete: &batch })).await;
    let Ok(Receipts { completed }) = answer else { return };
    for (entry, _) in batch.into_iter().zip(completed).filter(|(_, receipt)| receipt.status == 200)
    {
        _ = entry.stored.send(());
    }
}
