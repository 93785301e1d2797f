//! What runs beside the store, on a thread that nothing else can hold up: the lease's renewal, and the
//! news and parcels between nodes.

use std::{
    collections::BTreeSet,
    future::poll_fn,
    sync::Arc,
    time::{Duration, Instant},
};

use tokio::{
    sync::{Notify, mpsc, watch},
    time::{sleep, timeout},
};
use tokio_postgres::{AsyncMessage, Row};

use super::{
    STATEMENT_PATIENCE,
    connection::{Connection, Failure},
    keeper,
    statement::Statement,
    target::Target,
};
use crate::store::{Bell, NodeId, Outgoing, Parcel, Roster, Topic, Topics};

/// How often everything is looked at without news of it.
const POLL: Duration = Duration::from_millis(250);
/// The same while no news arrives, as behind a pooler in transaction mode.
const DEAF_POLL: Duration = Duration::from_millis(25);
/// Every node sends news at each renewal, so a listener that hears none for this long is deaf.
const SILENCE: Duration = Duration::from_secs(2);
/// A timer would make a shorter one much longer.
const LEAST_PAUSE: Duration = Duration::from_millis(2);
const MAX_PARCELS: usize = 1024;
const MAX_BYTES_PER_EXCHANGE: usize = 16 << 20;

/// What the store and the link's tasks tell each other.
#[derive(Default)]
pub(super) struct Signals {
    pub node: watch::Sender<Option<NodeId>>,
    pub roster: watch::Sender<Arc<Roster>>,
    pub roster_is_stale: Notify,
    /// For this node.
    pub heard: Arc<Bell>,
    /// For the others.
    pub told: Bell,
    parcels_wait: Notify,
    last_heard: watch::Sender<Option<Instant>>,
}

impl Signals {
    pub fn become_node(&self, node: Option<NodeId>) {
        self.node.send_replace(node);
        self.shards_changed();
    }

    pub fn shards_changed(&self) {
        self.roster_is_stale.notify_one();
        self.told.ring(Topic::Shards);
    }

    /// A notification's payload: the sender, the topics, and the nodes for which parcels wait.
    pub fn news(sender: NodeId, topics: Topics, receivers: &[NodeId]) -> String {
        receivers
            .iter()
            .fold(format!("{sender} {}", topics.0), |news, node| format!("{news} {node}"))
    }

    fn hear(&self, news: &str) {
        self.last_heard.send_replace(Some(Instant::now()));
        let me = *self.node.borrow();
        let mut numbers = news.split(' ').filter_map(|number| number.parse::<i64>().ok());
        let (sender, topics) = (numbers.next(), Topics(numbers.next().unwrap_or(0) as u8));
        if sender != me && topics != Topics::default() {
            self.heard.ring(topics);
            if topics.has(Topic::Shards) {
                self.roster_is_stale.notify_one();
            }
        }
        if numbers.any(|receiver| Some(receiver) == me) {
            self.parcels_wait.notify_one();
        }
    }
}

/// Never ends.
pub(super) async fn run(
    target: Arc<Target>,
    signals: Arc<Signals>,
    outbox: mpsc::Receiver<Outgoing>,
    inbox: mpsc::Sender<Parcel>,
) {
    let courier =
        Connection::new(target.clone(), STATEMENT_PATIENCE, Some(signals.roster.subscribe()));
    tokio::join!(
        keeper::keep_lease(target.clone(), &signals),
        listen(&target, &signals),
        poll(&signals),
        carry(courier, &signals, outbox, inbox)
    );
}

async fn poll(signals: &Signals) {
    loop {
        let hears = signals.last_heard.borrow().is_some_and(|time| time.elapsed() < SILENCE);
        sleep(if hears { POLL } else { DEAF_POLL }).await;
        signals.heard.ring(Topics::ALL);
        signals.parcels_wait.notify_one();
    }
}

async fn listen(target: &Target, signals: &Signals) {
    loop {
        if let Ok((client, mut wire)) = target.connect().await {
            let hear = async {
                while let Ok(Some(Ok(message))) =
                    timeout(SILENCE * 2, poll_fn(|context| wire.poll_message(context))).await
                {
                    if let AsyncMessage::Notification(news) = message {
                        signals.hear(news.payload());
                    }
                }
            };
            tokio::select! {
                Err(_) = client.batch_execute("LISTEN advm") => {}
                () = hear => {}
            }
        }
        signals.last_heard.send_replace(None);
        sleep(POLL).await;
    }
}

/// All that has gathered during one exchange goes with the next.
async fn carry(
    mut connection: Connection,
    signals: &Signals,
    mut outbox: mpsc::Receiver<Outgoing>,
    inbox: mpsc::Sender<Parcel>,
) {
    let (mut is_failing, mut pause) = (false, Duration::ZERO);
    loop {
        let news = async {
            if pause >= LEAST_PAUSE {
                sleep(pause).await;
            }
            signals.told.rung().await;
        };
        let mut next = tokio::select! {
            Some(first) = outbox.recv() => Some(first),
            () = news => None,
            () = signals.parcels_wait.notified() => None,
        };
        let (mut parcels, mut flushes, mut bytes) = (Vec::new(), Vec::new(), 0);
        while parcels.len() < MAX_PARCELS && bytes < MAX_BYTES_PER_EXCHANGE {
            match next.take().or_else(|| outbox.try_recv().ok()) {
                Some(Outgoing::Parcel(parcel)) => {
                    bytes += parcel.body.len();
                    parcels.push(parcel);
                }
                Some(flush) => flushes.push(flush),
                None => break,
            }
        }
        let Some(me) = *signals.node.borrow() else { continue };
        // Those who wait for a lost parcel give up by themselves.
        let began = Instant::now();
        let exchanged = exchange(&mut connection, signals, me, parcels).await;
        // The busier the database, the more news waits to go together.
        pause = DEAF_POLL.min(began.elapsed() * 4);
        if let Some(failure) = exchanged.as_ref().err().filter(|_| !is_failing) {
            tracing::warn!("can't exchange requests with the other nodes: {}", failure.cause);
        }
        is_failing = exchanged.is_err();
        let received = exchanged.unwrap_or_default();
        if received.len() == MAX_PARCELS {
            signals.parcels_wait.notify_one();
        }
        for parcel in received {
            _ = inbox.send(parcel).await;
        }
    }
}

async fn exchange(
    connection: &mut Connection,
    signals: &Signals,
    me: NodeId,
    parcels: Vec<Parcel>,
) -> Result<Vec<Parcel>, Failure> {
    let receivers =
        Vec::from_iter(parcels.iter().map(|parcel| parcel.peer).collect::<BTreeSet<_>>());
    let topics = signals.told.take();
    let has_news = topics != Topics::default() || !receivers.is_empty();
    let mut statement = Statement::new("SELECT sender, number, is_answer, body FROM ");
    statement.append_call(
        Statement::new("exchange")
            .bind(me)
            .column(&parcels, |parcel| parcel.peer)
            .column(&parcels, |parcel| parcel.number)
            .column(&parcels, |parcel| parcel.is_answer)
            .column(parcels, |parcel| parcel.body)
            .bind(has_news.then(|| Signals::news(me, topics, &receivers)))
            .bind(MAX_PARCELS as i64),
    );
    let parcel = |row: &Row| {
        let (peer, number) = (row.try_get(0)?, row.try_get(1)?);
        Ok(Parcel { peer, number, is_answer: row.try_get(2)?, body: row.try_get(3)? })
    };
    connection.query(&statement).await?.iter().map(parcel).collect()
}
