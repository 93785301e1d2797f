//! Carries request frames and notifications between nodes, through the database.

use std::{collections::BTreeSet, time::Duration};

use tokio::{
    sync::mpsc,
    time::{Instant, sleep_until},
};

use crate::{
    cluster::{
        link::Link,
        notifications::{POLL_WITHOUT_NOTIFICATIONS, notification},
        session::Session,
    },
    contract::cluster::{Frame, Notifier, Outgoing, Topics},
    error::StoreResult,
    membership::MemberId,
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
    mut session: Box<dyn Session>,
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
        let exchanged = exchange(&mut *session, link, me, frames).await;
        if let Some(error) = exchanged.as_ref().err().filter(|_| !is_failing) {
            tracing::warn!("can't exchange requests with the other nodes: {error}");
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
    session: &mut dyn Session,
    link: &Link,
    me: MemberId,
    frames: Vec<Frame>,
) -> StoreResult<Vec<Frame>> {
    let receivers = Vec::from_iter(frames.iter().map(|frame| frame.peer).collect::<BTreeSet<_>>());
    let topics = link.to_tell.take();
    let notifies = topics != Topics::default() || !receivers.is_empty();
    let notification = notifies.then(|| notification(me, topics, &receivers));
    session.exchange(me, frames, notification, MAX_FRAMES).await
}
