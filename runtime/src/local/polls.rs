//! Gets this node's tasks for a worker.

use std::{
    collections::{BTreeMap, BTreeSet},
    pin::pin,
};

use futures_util::{FutureExt, future::join_all};

use crate::{
    error::Error,
    local::node::{LocalNode, Urgency},
    partition::job::Job,
    request::PollRequest,
    task::Leased,
};

/// How often a poll that doesn't wait looks again, when others were quicker.
pub(crate) const ROUNDS: usize = 3;

pub(crate) enum Waited<T> {
    Tasks(Vec<Leased>),
    Interrupted(T),
}

/// Leases the first tasks that are ready now.
pub(crate) async fn take_tasks(
    node: &LocalNode,
    request: &PollRequest,
) -> Result<Vec<Leased>, Error> {
    node.shared.health.check_running()?;
    for _ in 0..ROUNDS {
        let partitions = node.shared.matcher.partitions_with(&request.names);
        let counts = match partitions.first() {
            Some(only) if partitions.len() == 1 => [(*only, request.max)].into(),
            Some(_) => count_first_tasks(node, partitions, request).await?,
            None => break,
        };
        let tasks = lease(node, counts, request).await?;
        if !tasks.is_empty() {
            return Ok(tasks);
        }
    }
    Ok(Vec::new())
}

/// No task is ever leased to a poll that this has given up.
pub(crate) async fn wait_for_tasks<T>(
    node: &LocalNode,
    request: &PollRequest,
    interruption: impl Future<Output = T>,
) -> Result<Waited<T>, Error> {
    let mut interruption = pin!(interruption);
    loop {
        let tasks = take_tasks(node, request).await?;
        if !tasks.is_empty() {
            return Ok(Waited::Tasks(tasks));
        }
        let Some(mut ticket) = node.shared.matcher.wait(request)? else {
            if let Some(cause) = interruption.as_mut().now_or_never() {
                return Ok(Waited::Interrupted(cause));
            }
            tokio::task::yield_now().await;
            continue;
        };
        // An engine that has stopped since the last look will never answer the ticket.
        node.shared.health.check_running()?;
        let (answer, cause) = tokio::select! {
            biased;
            answer = &mut ticket.tasks => (answer, None),
            cause = &mut interruption => {
                if ticket.withdraw() {
                    return Ok(Waited::Interrupted(cause));
                }
                ((&mut ticket.tasks).await, Some(cause))
            }
        };
        // A partition drops the answer when its epoch ends.
        let tasks = answer.unwrap_or(Ok(Vec::new()))?;
        if !tasks.is_empty() {
            return Ok(Waited::Tasks(tasks));
        }
        if let Some(cause) = cause {
            return Ok(Waited::Interrupted(cause));
        }
    }
}

/// How many of the node's first `max` tasks each partition has.
async fn count_first_tasks(
    node: &LocalNode,
    partitions: BTreeSet<usize>,
    request: &PollRequest,
) -> Result<BTreeMap<usize, usize>, Error> {
    let peeks = partitions.iter().map(async |&index| {
        let job = |reply| Job::Peek(request.clone(), reply);
        (index, node.ask(&node.shared.partitions[index], Urgency::Urgent, job).await)
    });
    let mut counts = BTreeMap::new();
    let mut first = Vec::new();
    for (index, peeked) in join_all(peeks).await {
        match peeked {
            Ok(entries) => first.extend(entries.into_iter().map(|entry| (entry, index))),
            // Its shards are moving, so it has no task to give just now.
            Err(Error::Unavailable(_)) => {}
            Err(error) => return Err(error),
        }
    }
    first.sort_unstable();
    for (_, index) in first.into_iter().take(request.max) {
        *counts.entry(index).or_default() += 1;
    }
    // A partition corrects what it has told the matcher only as it closes a transaction. A peek doesn't
    // wait for that, so the poll would spin until then. A lease does.
    if counts.is_empty() {
        counts.extend(partitions.first().map(|index| (*index, request.max)));
    }
    Ok(counts)
}

async fn lease(
    node: &LocalNode,
    counts: BTreeMap<usize, usize>,
    request: &PollRequest,
) -> Result<Vec<Leased>, Error> {
    let bytes = request.bytes.div_ceil(counts.len().max(1));
    let leases = counts.into_iter().map(|(index, max)| {
        let job = move |reply| Job::Lease(PollRequest { max, bytes, ..request.clone() }, reply);
        node.ask(&node.shared.partitions[index], Urgency::Urgent, job)
    });
    let mut tasks = Vec::new();
    let mut failure = None;
    for leased in join_all(leases).await {
        match leased {
            Ok(leased) => tasks.extend(leased),
            // Its shards are moving, so it has no task to give just now.
            Err(Error::Unavailable(_)) => {}
            Err(error) => failure = Some(error),
        }
    }
    tasks.sort_by_key(|leased| leased.task.rank());
    // What the other partitions have leased must be delivered.
    failure.filter(|_| tasks.is_empty()).map_or(Ok(tasks), Err)
}
