//! Connects, migrates, and starts the link.

use std::{
    io,
    sync::Arc,
    thread,
    time::{Duration, Instant},
};

use tokio::sync::{mpsc, oneshot};

use super::{
    PostgresStore, STATEMENT_PATIENCE,
    connection::{BlockingConnection, Connection, runtime},
    link::{self, Signals},
    schema,
    target::Target,
};
use crate::store::{Identity, Link, Opened, Store};

const READERS: usize = 2;
const PARCELS_IN_QUEUE: usize = 4096;

/// Waits up to `patience` for a database that can't be reached yet.
pub(crate) async fn open(
    url: &str,
    identity: Identity,
    patience: Duration,
) -> Result<Opened, String> {
    let refusal = |cause: String| format!("can't open the PostgreSQL store: {cause}");
    let target = Arc::new(Target::parse(url).map_err(refusal)?);
    let signals = Arc::new(Signals::default());
    let ((outbox, outgoing), (incoming, inbox)) =
        (mpsc::channel(PARCELS_IN_QUEUE), mpsc::channel(PARCELS_IN_QUEUE));
    let ((keep_link, unwanted), (tell, prepared)) = (oneshot::channel::<()>(), oneshot::channel());
    let (link_target, link_signals) = (target.clone(), signals.clone());
    let work = async move {
        let outcome = prepare(&link_target, patience).await;
        if outcome.is_ok() & tell.send(outcome).is_ok() {
            link::run(link_target, link_signals, outgoing, incoming).await;
        }
    };
    let until_unwanted = async {
        tokio::select! {
            () = work => {}
            _ = unwanted => {}
        }
    };
    let broken = |error: io::Error| refusal(error.to_string());
    thread::Builder::new()
        .name("advm-link".into())
        .spawn(move || runtime().map(|runtime| runtime.block_on(until_unwanted)))
        .map_err(broken)?;
    prepared.await.unwrap_or(Err("can't start its thread".into())).map_err(refusal)?;

    let store = |keep_link| {
        let roster = Some(signals.roster.subscribe());
        let connection =
            BlockingConnection::new(Connection::new(target.clone(), STATEMENT_PATIENCE, roster));
        let store = PostgresStore::new(
            connection.map_err(broken)?,
            identity.clone(),
            signals.clone(),
            keep_link,
        );
        Ok(Box::new(store) as Box<dyn Store>)
    };
    let readers = (0..READERS).map(|_| store(None)).collect::<Result<_, String>>()?;
    let (roster, news) = (signals.roster.subscribe(), signals.heard.clone());
    Ok((store(Some(keep_link))?, Some(Link { roster, news, outbox, inbox, readers })))
}

async fn prepare(target: &Arc<Target>, patience: Duration) -> Result<(), String> {
    let mut connection = Connection::new(target.clone(), STATEMENT_PATIENCE, None);
    let (began, mut last_cause) = (Instant::now(), String::new());
    loop {
        match schema::prepare(&mut connection).await {
            Err(failure) if failure.may_pass && began.elapsed() < patience => {
                if failure.cause != last_cause {
                    tracing::warn!(
                        "waiting up to {patience:?} for the database: {}",
                        failure.cause
                    );
                    last_cause = failure.cause;
                }
                tokio::time::sleep(Duration::from_millis(250)).await;
            }
            outcome => return outcome.map_err(|failure| failure.cause),
        }
    }
}
