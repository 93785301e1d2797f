//! Single requests of clients and operators. Each checks what can be checked as soon as it is answered.

use advm_runtime::{Engine, Error, InstanceId, Migration, Outcome};
use serde_json::Value as Json;

use crate::{
    host::network::Answer,
    users::{
        context::Context,
        ledger::{Attempts, ClientSignal},
    },
    world::{fault::Fault, promise::Promise},
};

#[derive(Clone, Copy, Debug)]
pub enum Steering {
    Pause,
    Resume,
    Retry,
}

/// Repeats `request` until it returns true. Now and then it repeats it after that too.
pub async fn insist(context: &Context, instance: &InstanceId, request: impl AsyncFn() -> bool) {
    while !request().await {
        context.world.pause(50..=500).await;
    }
    if context.world.strikes(Fault::RequestRepeated, 20, Some(instance.as_str())) {
        request().await;
    }
}

pub async fn deploy(context: &Context, version: usize) {
    loop {
        let model = context.catalog.versions[version].clone();
        let call = async move |engine: Engine| engine.deploy(&model).await;
        if let Answer::Done(deployed) = context.network.ask_quietly(call).await {
            let id = deployed[0].version.clone();
            context.world.note(format!("the version {id} is deployed"));
            context.ledger.lock().versions.push((id, context.world.elapsed()));
            return;
        }
        context.world.pause(50..=500).await;
    }
}

/// Returns whether it was acknowledged.
pub async fn start(context: &Context, id: &InstanceId, activity: &str, inputs: &Json) -> bool {
    let what = format!("start {activity} with x = {}", inputs["x"]);
    let first = Attempts::new(context.world.elapsed());
    let request = (id.clone(), activity.to_owned(), inputs.clone());
    let call = async move |engine: Engine| {
        let (id, activity, inputs) = request;
        engine.start_with_id(id.as_str(), &activity, inputs).await.map(drop)
    };
    match context.attempt(id, &what, |it| it.starts.entry(id.clone()).or_insert(first), call).await
    {
        Answer::Done(()) => check_stored(context, id),
        // A record that can't be read says nothing of its inputs.
        Answer::Refused(Error::IdConflict(_)) if context.may_be_damaged(id) => return false,
        Answer::Refused(error) => {
            context.check_refusal(id, &what, &error);
            return context.has_lost_rows(id);
        }
        Answer::Unknown => return false,
    }
    true
}

/// It can't be repeated, since that would start another.
pub async fn start_without_id(
    context: &Context,
    activity: &str,
    inputs: Json,
) -> Option<InstanceId> {
    let what = format!("start {activity} without an id");
    let activity = activity.to_owned();
    let call = async move |engine: Engine| Ok(engine.start(&activity, inputs).await?.id().clone());
    let Answer::Done(id) = context.network.ask("new", &what, call).await else { return None };
    check_stored(context, &id);
    Some(id)
}

pub async fn signal(context: &Context, id: &InstanceId, name: &str) {
    let number = {
        let signals = &mut context.ledger.lock().signals;
        let attempts = Attempts::new(context.world.elapsed());
        signals.push(ClientSignal { instance: id.clone(), attempts });
        signals.len() - 1
    };
    let what = format!("signal {name} with {number}");
    insist(context, id, async || {
        let request = (id.clone(), name.to_owned());
        let call = async move |engine: Engine| {
            let (id, name) = request;
            engine.instance(&id).await?.signal_with_key(&number.to_string(), &name, number).await
        };
        match context.attempt(id, &what, |it| &mut it.signals[number].attempts, call).await {
            Answer::Done(_) => true,
            // It may have come, and have been left over at the end.
            Answer::Refused(Error::InstanceEnded(_)) => {
                context.ledger.lock().signals[number].attempts.note_sent();
                true
            }
            answer => is_settled(context, id, &what, answer),
        }
    })
    .await;
}

/// Returns whether it was acknowledged, or refused because it can't help.
pub async fn steer(context: &Context, id: &InstanceId, steering: Steering) -> bool {
    let own_id = id.clone();
    let call = async move |engine: Engine| {
        let instance = engine.instance(&own_id).await?;
        match steering {
            Steering::Pause => instance.pause().await,
            Steering::Resume => instance.resume().await,
            Steering::Retry => instance.retry().await,
        }
    };
    let what = format!("{steering:?}").to_lowercase();
    match context.network.ask(id.as_str(), &what, call).await {
        Answer::Refused(Error::WrongStatus(_)) => true,
        answer => is_settled(context, id, &what, answer),
    }
}

/// Returns whether it was acknowledged.
pub async fn terminate(context: &Context, id: &InstanceId) -> bool {
    let own_id = id.clone();
    let call = async move |engine: Engine| engine.instance(&own_id).await?.terminate().await;
    let first = Attempts::new(context.world.elapsed());
    let answer = context
        .attempt(id, "terminate", |it| it.terminates.entry(id.clone()).or_insert(first), call)
        .await;
    match answer {
        Answer::Done(outcome) => {
            note_end(context, id, outcome);
            true
        }
        answer => is_settled(context, id, "terminate", answer),
    }
}

/// Moves it to the model's latest version. Returns whether that was acknowledged or refused for good.
pub async fn migrate(context: &Context, id: &InstanceId, mut migration: Migration) -> bool {
    migration.version = context.ledger.lock().versions.last().map(|(version, _)| version.clone());
    let what = format!("{migration:?}");
    let is_dry_run = migration.dry_run;
    let own_id = id.clone();
    let call = async move |engine: Engine| engine.instance(&own_id).await?.migrate(migration).await;
    let first = Attempts::new(context.world.elapsed());
    let answer = if is_dry_run {
        context.network.ask(id.as_str(), &what, call).await
    } else {
        context
            .attempt(id, &what, |it| it.migrations.entry(id.clone()).or_insert(first), call)
            .await
    };
    let lines = match &answer {
        Answer::Done(report) => &report.moves[..],
        Answer::Refused(Error::MigrationRefused(causes)) => causes,
        _ => &[],
    };
    // Every generated join fires, in both versions.
    if let Some(line) = lines.iter().find(|line| line.contains("could never fire")) {
        let evidence = format!("a sound migration is told: {line}");
        context.world.breach(Promise::NodesStaySound, Some(id.as_str()), evidence);
    }
    match answer {
        Answer::Refused(Error::MigrationRefused(_) | Error::InstanceEnded(_)) => true,
        answer => is_settled(context, id, &what, answer),
    }
}

/// Returns whether it has ended.
pub async fn wait(context: &Context, id: &InstanceId) -> bool {
    let own_id = id.clone();
    let call = async move |engine: Engine| engine.instance(&own_id).await?.wait().await;
    match context.network.ask_quietly(call).await {
        Answer::Done(outcome) if outcome.status.has_ended() => {
            context.world.note_about(Some(id.as_str()), format!("wait: {}", outcome.status));
            note_end(context, id, outcome);
            return true;
        }
        Answer::Refused(error) => context.check_refusal(id, "wait", &error),
        Answer::Done(_) | Answer::Unknown => {}
    }
    false
}

/// Whether there is no use in asking again.
fn is_settled<T>(context: &Context, id: &InstanceId, what: &str, answer: Answer<T>) -> bool {
    if let Answer::Refused(error) = &answer {
        context.check_refusal(id, what, error);
    }
    matches!(answer, Answer::Done(_))
}

fn check_stored(context: &Context, id: &InstanceId) {
    if !context.server.read(|tables| tables.instances.contains_key(id)) {
        let evidence = "its start is acknowledged, and the store doesn't have it";
        context.world.breach(Promise::AnswerIsStored, Some(id.as_str()), evidence);
    }
}

/// A client hears of an end only once all that the instance supervised have ended too.
fn note_end(context: &Context, id: &InstanceId, outcome: Outcome) {
    let status = outcome.status;
    context.ledger.lock().outcomes.push((id.clone(), outcome));
    let mut to_visit = vec![id.clone()];
    while let Some(next) = to_visit.pop() {
        if !context.server.read(|tables| tables.instances.get(&next).is_some_and(|it| it.has_ended))
        {
            let promise =
                if next == *id { Promise::AnswerIsStored } else { Promise::TerminateReachesAll };
            let evidence = format!("it goes on, although a client was told that {id} is {status}");
            context.world.breach(promise, Some(next.as_str()), evidence);
        }
        let children = context.server.read(|tables| {
            Vec::from_iter(tables.children(&next).iter().filter_map(|child| tables.record(child)))
        });
        let supervised = children.into_iter().filter(|child| {
            let is_detached = child.caller.as_ref().is_some_and(|caller| caller.detached);
            !child.is_stand_in && !is_detached
        });
        to_visit.extend(supervised.map(|child| child.id));
        context.ledger.lock().known_ends.entry(next).or_insert(context.world.elapsed());
    }
}
