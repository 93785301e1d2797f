//! Carries request frames and notifications between nodes, through the table `parcels`.

use std::{collections::BTreeSet, time::Duration};

use tokio::{
    sync::mpsc,
    time::{Instant, sleep_until},
};
use tokio_postgres::Row;

use crate::{
    contract::cluster::{Frame, Notifier, Outgoing, Topics},
    membership::MemberId,
    postgres::{
        connection::Connection,
        error::DatabaseError,
        link::Link,
        notifications::{POLL_WITHOUT_NOTIFICATIONS, notification},
        statement::Statement,
    },
};

/// A timer would make a shorter one much longer.
const LEAST_PAUSE: Duration = Duration::from_millis(2);
const MAX_FRAMES: usize = 1024;
const MAX_BYTES_PER_EXCHANGE: usize = 16 << 20;

/// Every notification wakes every node. So the longer topics keep coming, the more go together.
struct Throttle {
    pause: Duration,
    last_told: Instant,
}

impl Throttle {
    async fn until_topics_may_go(&mut self, topics: &Notifier) {
        let earliest = self.last_told + self.pause;
        if Instant::now() < earliest {
            sleep_until(earliest).await;
        }
        topics.notified().await;
        let were_waiting = earliest.elapsed() < LEAST_PAUSE;
        let pause = if were_waiting { self.pause * 2 } else { self.pause / 2 };
        self.pause = pause.clamp(LEAST_PAUSE, POLL_WITHOUT_NOTIFICATIONS);
        self.last_told = Instant::now();
    }
}

/// Never ends. All that has gathered during one exchange goes with the next.
pub(super) async fn carry_frames(
    mut connection: Connection,
    link: &Link,
    mut outgoing: mpsc::Receiver<Outgoing>,
    incoming: mpsc::Sender<Frame>,
) {
    let mut is_failing = false;
    let mut throttle = Throttle { pause: Duration::ZERO, last_told: Instant::now() };
    loop {
        let has_topics = throttle.until_topics_may_go(&link.to_tell);
        let mut next = tokio::select! {
            Some(first) = outgoing.recv() => Some(first),
            () = has_topics => None,
            () = link.frames_wait.notified() => None,
        };
        let mut frames = Vec::new();
        let mut flushes = Vec::new();
        let mut bytes = 0;
        while frames.len() < MAX_FRAMES && bytes < MAX_BYTES_PER_EXCHANGE {
            match next.take().or_else(|| outgoing.try_recv().ok()) {
                Some(Outgoing::Frame(frame)) => {
                    bytes += frame.body.len();
                    frames.push(frame);
                }
                Some(Outgoing::Flush(flush)) => flushes.push(flush),
                None => break,
            }
        }
        // Those who wait for a lost frame give up by themselves.
        let Some(me) = link.me() else { continue };
        let exchanged = exchange(&mut connection, link, me, frames).await;
        if let Some(error) = exchanged.as_ref().err().filter(|_| !is_failing) {
            tracing::warn!("can't exchange requests with the other nodes: {}", error.cause);
        }
        is_failing = exchanged.is_err();
        let received = exchanged.unwrap_or_default();
        if received.len() == MAX_FRAMES {
            link.frames_wait.notify_one();
        }
        for frame in received {
            _ = incoming.send(frame).await;
        }
    }
}

async fn exchange(
    connection: &mut Connection,
    link: &Link,
    me: MemberId,
    frames: Vec<Frame>,
) -> Result<Vec<Frame>, DatabaseError> {
    let receivers = Vec::from_iter(frames.iter().map(|frame| frame.peer).collect::<BTreeSet<_>>());
    let topics = link.to_tell.take();
    let notifies = topics != Topics::default() || !receivers.is_empty();
    let mut statement = Statement::new("SELECT sender, number, is_answer, body FROM ");
    statement.append_call(
        Statement::new("exchange")
            .bind(me)
            .column(&frames, |frame| frame.peer)
            .column(&frames, |frame| frame.number)
            .column(&frames, |frame| frame.is_answer)
            .column(frames, |frame| frame.body)
            .bind(notifies.then(|| notification(me, topics, &receivers)))
            .bind(MAX_FRAMES as i64),
    );
    let frame = |row: &Row| {
        Ok(Frame {
            peer: row.try_get(0)?,
            number: row.try_get(1)?,
            is_answer: row.try_get(2)?,
            body: row.try_get(3)?,
        })
    };
    connection.query(&statement).await?.iter().map(frame).collect()
}
