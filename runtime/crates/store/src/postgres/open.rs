//! Connects, migrates, and starts the thread that renews the lease and carries frames. Nothing else
//! runs on that thread, so nothing can hold a renewal up.

use std::{
    io,
    sync::Arc,
    thread,
    time::{Duration, Instant},
};

use tokio::sync::oneshot;

use crate::{
    cluster::{link::Link, open::open_member, session::STATEMENT_TIMEOUT},
    contract::store::{OpenStore, StoreOptions},
    postgres::{
        connection::Connection, database::Postgres, pool::ReadThreads, schema, target::Target,
    },
};

pub(crate) async fn open(url: &str, options: StoreOptions) -> Result<OpenStore, String> {
    let refusal = |cause: String| format!("can't open the PostgreSQL store: {cause}");
    let no_thread = |error: io::Error| refusal(error.to_string());
    let threads = ReadThreads::start().map_err(no_thread)?;
    let target = Arc::new(Target::new(url, threads.handle()).map_err(refusal)?);
    let link = Arc::new(Link::default());
    let database =
        Postgres::new(target.clone(), link.watch_membership(), options.partitions, threads);
    let connect_timeout = options.connect_timeout;
    let (store, link_work) = open_member(options, link, Arc::new(database));

    let (mut tell_outcome, outcome) = oneshot::channel();
    let work = async move {
        let prepared = tokio::select! {
            prepared = prepare(&target, connect_timeout) => prepared,
            () = tell_outcome.closed() => return,
        };
        let is_prepared = prepared.is_ok();
        _ = tell_outcome.send(prepared);
        if is_prepared {
            link_work.await;
        }
    };
    let run = move || -> io::Result<()> {
        tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(work);
        Ok(())
    };
    thread::Builder::new().name("advm-link".into()).spawn(run).map_err(no_thread)?;
    outcome.await.unwrap_or(Err("can't start its thread".into())).map_err(refusal)?;
    Ok(store)
}

/// Waits up to `timeout` for a database that can't be reached yet.
async fn prepare(target: &Arc<Target>, timeout: Duration) -> Result<(), String> {
    let mut connection = Connection::new(target.clone(), STATEMENT_TIMEOUT, None);
    let began = Instant::now();
    let mut last_cause = String::new();
    loop {
        match schema::prepare(&mut connection).await {
            Err(error) if error.is_transient && began.elapsed() < timeout => {
                if error.cause != last_cause {
                    tracing::warn!("waiting up to {timeout:?} for the database: {}", error.cause);
                    last_cause = error.cause;
                }
                tokio::time::sleep(Duration::from_millis(250)).await;
            }
            outcome => return outcome.map_err(|error| error.cause),
        }
    }
}
