//! Connects, migrates, and starts the thread that renews the lease and carries frames. Nothing else
//! runs on that thread, so nothing can hold a renewal up.

use std::{
    io,
    sync::Arc,
    thread,
    time::{Duration, Instant},
};

use tokio::sync::{mpsc, oneshot};

use crate::{
    contract::{
        cluster::ClusterLink,
        store::{OpenStore, StoreOptions},
    },
    postgres::{
        connection::{Connection, STATEMENT_TIMEOUT},
        link::Link,
        notifications::{listen, poll},
        pool::ReadThreads,
        renewer::Renewer,
        schema,
        store::{PostgresStore, connect},
        target::Target,
        transport::carry_frames,
    },
};

const FRAMES_IN_QUEUE: usize = 4096;

pub(crate) async fn open(url: &str, options: StoreOptions) -> Result<OpenStore, String> {
    let refusal = |cause: String| format!("can't open the PostgreSQL store: {cause}");
    let no_thread = |error: io::Error| refusal(error.to_string());
    let target = Arc::new(Target::parse(url).map_err(refusal)?);
    let link = Arc::new(Link::default());
    let (outgoing, frames_to_send) = mpsc::channel(FRAMES_IN_QUEUE);
    let (received_frames, incoming) = mpsc::channel(FRAMES_IN_QUEUE);
    let (keep_link, link_is_unwanted) = oneshot::channel::<()>();
    let (tell_outcome, outcome) = oneshot::channel();

    let work = {
        let target = target.clone();
        let link = link.clone();
        let StoreOptions { lease, connect_timeout, .. } = options;
        async move {
            let prepared = prepare(&target, connect_timeout).await;
            let is_prepared = prepared.is_ok();
            _ = tell_outcome.send(prepared);
            if is_prepared {
                tokio::join!(
                    Renewer::new(target.clone(), &link, lease).run(),
                    listen(&target, &link),
                    poll(&link),
                    carry_frames(connect(&target, &link), &link, frames_to_send, received_frames)
                );
            }
        }
    };
    let run = move || -> io::Result<()> {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        runtime.block_on(async {
            tokio::select! {
                () = work => {}
                _ = link_is_unwanted => {}
            }
        });
        Ok(())
    };
    thread::Builder::new().name("advm-link".into()).spawn(run).map_err(no_thread)?;
    outcome.await.unwrap_or(Err("can't start its thread".into())).map_err(refusal)?;

    let threads = ReadThreads::start().map_err(no_thread)?;
    let store = PostgresStore::new(options, target, link.clone(), threads, keep_link);
    let link = ClusterLink {
        membership: link.membership.subscribe(),
        notifier: link.heard.clone(),
        outgoing,
        incoming,
        queries: store.queries.clone(),
    };
    Ok(OpenStore { store: Arc::new(store), link: Some(link) })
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
