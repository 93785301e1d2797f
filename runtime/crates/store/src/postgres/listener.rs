//! Listens for notifications, where a connection is this node's alone.

use std::{future::poll_fn, time::Duration};

use tokio::time::timeout;
use tokio_postgres::AsyncMessage;

use crate::postgres::{
    error::DatabaseError,
    target::{Connected, Target, ask},
};

/// How long to wait before looking again whether a pooler still shares its connections.
const RETRY_BEHIND_POOLER: Duration = Duration::from_secs(60);
const PROBE_ROUNDS: usize = 8;

pub(super) async fn listen(
    target: &Target,
    longest_silence: Duration,
    hear: &(dyn Fn(String) + Sync),
) {
    let Ok(mut connected) = target.connect().await else { return };
    let replaced = target.until_replaced(connected.server);
    if connected.is_pooled {
        match timeout(longest_silence, has_own_backend(target, &mut connected)).await {
            Ok(Ok(true)) => {}
            // `LISTEN` would stay on the backend, which would send notifications to its next clients.
            Ok(Ok(false)) => {
                drop(connected);
                _ = timeout(RETRY_BEHIND_POOLER, replaced).await;
                return;
            }
            _ => return,
        }
    }
    let Connected { client, mut wire, .. } = connected;
    let pass_on = async {
        while let Ok(Some(Ok(message))) =
            timeout(longest_silence, poll_fn(|context| wire.poll_message(context))).await
        {
            if let AsyncMessage::Notification(notification) = message {
                hear(notification.payload().into());
            }
        }
    };
    tokio::select! {
        Err(_) = client.batch_execute("LISTEN advm") => {}
        () = pass_on => {}
        () = replaced => {}
    }
}

/// Whether a pooler is in session mode. No pooler says so, but in transaction mode one that takes the
/// backend used last gives ours to a second client, and one that takes them in turn gives us another.
async fn has_own_backend(target: &Target, own: &mut Connected) -> Result<bool, DatabaseError> {
    let mut other = target.connect().await?;
    let first = process_id(own).await?;
    for _ in 0..PROBE_ROUNDS {
        let is_kept = process_id(own).await? == first
            && process_id(&mut other).await? != first
            && process_id(own).await? == first;
        if !is_kept {
            return Ok(false);
        }
    }
    Ok(true)
}

async fn process_id(connected: &mut Connected) -> Result<String, DatabaseError> {
    ask(&connected.client, &mut connected.wire, "SELECT pg_backend_pid()").await
}
