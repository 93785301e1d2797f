//! One process's way to the database, and what is to go wrong on it.

use std::{
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    time::Duration,
};

use parking_lot::Mutex;
use tokio::time::{Instant, sleep, sleep_until, timeout};

use crate::{
    store::server::Server,
    world::{fault::Fault, state::World},
};

pub struct Wire {
    pub world: Arc<World>,
    pub server: Arc<Server>,
    pub node: Arc<str>,
    /// The longest that a packet takes, in milliseconds.
    latency: u64,
    /// Whether the server sees the connection open over which the process renews its lease.
    pub(super) is_connected: Arc<AtomicBool>,
    trouble: Mutex<Trouble>,
}

#[derive(Default)]
struct Trouble {
    cut_until: Option<Instant>,
    /// Each befalls the next statement of its kind.
    mishaps: Vec<(StatementKind, Mishap)>,
    /// What happens to notifications, and until when.
    notifications: Option<(Fault, Instant)>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum StatementKind {
    Commit,
    Read,
    Renewal,
    /// Of frames between nodes.
    Exchange,
    /// Joining, leaving, replaying journals and taking shards.
    Handover,
}

#[derive(Clone, Copy, Debug)]
pub enum Mishap {
    Fails,
    HangsBefore(Duration),
    HangsAfter(Duration),
    BreaksBefore,
    BreaksAfter,
}

impl Wire {
    pub fn new(world: Arc<World>, server: Arc<Server>, node: Arc<str>, latency: u64) -> Arc<Self> {
        let is_connected = Arc::default();
        Arc::new(Self { world, server, node, latency, is_connected, trouble: Mutex::default() })
    }

    /// The process has ended, and the server sees that.
    pub fn close(&self) {
        self.is_connected.store(false, Relaxed);
    }

    pub fn cut(&self, length: Duration) {
        self.world.note_fault(Fault::CutOff, format!("{} for {length:?}", self.node));
        let mut trouble = self.trouble.lock();
        trouble.cut_until = trouble.cut_until.max(Some(Instant::now() + length));
    }

    pub fn plan_mishap(&self, kind: StatementKind, mishap: Mishap) {
        self.trouble.lock().mishaps.push((kind, mishap));
    }

    /// `fault` is one of those of notifications.
    pub fn disturb_notifications(&self, fault: Fault, length: Duration) {
        self.world.note_fault(fault, format!("{} for {length:?}", self.node));
        self.trouble.lock().notifications = Some((fault, Instant::now() + length));
    }

    pub(super) fn take_mishap(&self, kind: StatementKind) -> Option<Mishap> {
        let mishaps = &mut self.trouble.lock().mishaps;
        let place = mishaps.iter().position(|(planned, _)| *planned == kind)?;
        let (_, mishap) = mishaps.remove(place);
        if !self.world.has_faults() {
            return None;
        }
        let fault = match mishap {
            Mishap::Fails => Fault::StatementFails,
            Mishap::HangsBefore(_) | Mishap::HangsAfter(_) => Fault::StatementHangs,
            Mishap::BreaksBefore => Fault::ConnectionBreaks,
            Mishap::BreaksAfter => Fault::StatementAnswerLost,
        };
        self.world.note_fault(fault, format!("{}'s {kind:?} {mishap:?}", self.node));
        Some(mishap)
    }

    /// The way of one packet. One that is sent during a cut arrives after it, as TCP sees to.
    pub(super) async fn travel(&self) {
        let cut_until = self.trouble.lock().cut_until;
        if let Some(end) = cut_until.filter(|end| *end > Instant::now()) {
            sleep_until(end).await;
        }
        self.world.pause(1..=self.latency).await;
    }

    pub(super) async fn listen(&self, longest_silence: Duration, hear: &(dyn Fn(String) + Sync)) {
        self.travel().await;
        let listening = self.server.execute(|data| (!data.is_down).then(|| data.listen()));
        let Some(mut notifications) = listening else { return };
        while let Ok(Some(first)) = timeout(longest_silence, notifications.recv()).await {
            let mut texts = vec![first];
            self.travel().await;
            texts.extend(std::iter::from_fn(|| notifications.try_recv().ok()));
            let trouble = self.trouble.lock().notifications;
            match trouble.filter(|(_, until)| *until > Instant::now()) {
                Some((Fault::NotificationsLost, _)) => continue,
                Some((Fault::NotificationsLate, _)) => sleep(self.world.millis(50..=800)).await,
                Some(_) => {
                    texts.iter().cloned().for_each(hear);
                    self.world.pause(1..=50).await;
                }
                None => {}
            }
            texts.into_iter().for_each(hear);
        }
    }
}
