//! Takes a statement to the server and its answer back.

use std::{
    sync::{Arc, atomic::Ordering::Relaxed},
    time::Duration,
};

use advm_store::{
    error::{StoreError, StoreResult},
    membership::Membership,
};
use tokio::{
    sync::watch,
    time::{sleep, timeout},
};

use crate::store::{
    server::Data,
    tables::Tables,
    wire::{Mishap, StatementKind, Wire},
};

#[derive(Clone)]
pub struct Connection {
    pub wire: Arc<Wire>,
    /// `None` for a store inside the node's process.
    pub network: Option<Network>,
}

/// As the connections to PostgreSQL have it.
#[derive(Clone)]
pub struct Network {
    pub timeout: Duration,
    /// Tells of an outage, in which a statement fails at once.
    pub membership: Option<watch::Receiver<Arc<Membership>>>,
}

/// The error is the server's refusal.
type Statement<T> = Arc<dyn Fn(&mut Data) -> Result<T, String> + Send + Sync>;

enum Failure {
    Refused(String),
    Broken,
}

impl Connection {
    pub async fn run<T: Send + 'static>(
        &self,
        kind: StatementKind,
        statement: impl Fn(&mut Data) -> Result<T, String> + Send + Sync + 'static,
    ) -> StoreResult<T> {
        let statement: Statement<T> = Arc::new(statement);
        let answer = match &self.network {
            Some(network) => self.run_remotely(network, kind, statement).await,
            None => attempt(self.wire.clone(), kind, statement).await.map_err(Failure::cause),
        };
        answer.map_err(StoreError::Unavailable)
    }

    pub async fn read<T: Send + 'static>(
        &self,
        read: impl Fn(&Tables) -> T + Send + Sync + 'static,
    ) -> StoreResult<T> {
        self.run(StatementKind::Read, move |data| Ok(read(&data.tables))).await
    }

    async fn run_remotely<T: Send + 'static>(
        &self,
        network: &Network,
        kind: StatementKind,
        statement: Statement<T>,
    ) -> Result<T, String> {
        let mut membership = network.membership.clone();
        let outage = async {
            let seen = membership.as_mut()?.wait_for(|it| it.outage.is_some()).await;
            seen.ok()?.outage.clone()
        };
        let send = async || {
            // It is a task of its own, because it goes on when its sender has given up or died.
            let sent = tokio::spawn(attempt(self.wire.clone(), kind, statement.clone()));
            let silence = || Failure::Refused(format!("no answer within {:?}", network.timeout));
            let answer = timeout(network.timeout, sent).await.map_err(|_| silence());
            let answer = answer.and_then(|answer| answer.unwrap_or(Err(Failure::Broken)));
            if kind == StatementKind::Renewal {
                self.wire.is_connected.store(answer.is_ok(), Relaxed);
            }
            answer
        };
        let send_twice = async {
            match send().await {
                Err(Failure::Broken) => send().await,
                answer => answer,
            }
        };
        tokio::select! {
            biased;
            Some(cause) = outage => Err(cause),
            answer = send_twice => answer.map_err(Failure::cause),
        }
    }
}

async fn attempt<T>(
    wire: Arc<Wire>,
    kind: StatementKind,
    statement: Statement<T>,
) -> Result<T, Failure> {
    let generation = || wire.server.execute(|data| (!data.is_down).then_some(data.generation));
    let connected_to = generation();
    let is_broken = || connected_to.is_none() || generation() != connected_to;
    let mishap = wire.take_mishap(kind);

    wire.travel().await;
    match mishap {
        Some(Mishap::Fails) => return Err(Failure::Refused("the disk is full".into())),
        Some(Mishap::BreaksBefore) => return Err(Failure::Broken),
        Some(Mishap::HangsBefore(length)) => sleep(length).await,
        _ => {}
    }
    if is_broken() {
        return Err(Failure::Broken);
    }
    let answer = wire.server.execute(|data| statement(data));

    match mishap {
        Some(Mishap::BreaksAfter) => return Err(Failure::Broken),
        Some(Mishap::HangsAfter(length)) => sleep(length).await,
        _ => {}
    }
    wire.travel().await;
    if is_broken() { Err(Failure::Broken) } else { answer.map_err(Failure::Refused) }
}

impl Failure {
    fn cause(self) -> String {
        match self {
            Self::Refused(cause) => cause,
            Self::Broken => "the connection is broken".into(),
        }
    }
}
