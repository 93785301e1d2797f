//! Workers, which poll for tasks, and are not always reliable.

use std::{rc::Rc, time::Duration};

use advm_runtime::{Engine, Error, OfferedTask, Poll, TaskError, Values};
use serde_json::{Value as Json, json};
use tokio::{task::spawn_local, time::sleep};

use crate::{
    host::network::Answer,
    models::{
        block::{ASYNC_TASK, DETACHED_TASK, WORKER_TASK},
        catalog::heavy_text,
    },
    users::{commands::insist, context::Context, handlers::stamped_result},
    world::{fault::Fault, promise::Promise},
};

/// Short, because only a poll that began after a task was done proves that it was offered again.
const POLL_WAIT: Duration = Duration::from_millis(700);

/// Never ends.
pub async fn work(context: Rc<Context>) {
    let world = &context.world;
    loop {
        let poll = new_poll(&context);
        let waits = !world.one_in(4);
        let call = async move |engine: Engine| match waits {
            true => engine.wait_for_tasks(&poll, sleep(POLL_WAIT)).await,
            false => engine.take_tasks(&poll).await,
        };
        let began = world.elapsed();
        match context.network.ask_quietly(call).await {
            Answer::Done(tasks) => begin_tasks(&context, tasks, began),
            _ => world.pause(50..=300).await,
        }
    }
}

fn new_poll(context: &Context) -> Poll {
    let mut poll = Poll::new([WORKER_TASK, ASYNC_TASK, DETACHED_TASK]);
    poll.max = context.world.one_of([1, 4, 32]);
    poll.lease = context.world.millis(500..=2500);
    poll
}

fn begin_tasks(context: &Rc<Context>, tasks: Vec<OfferedTask>, poll_began: Duration) {
    for task in tasks {
        check_offer(context, &task, poll_began);
        spawn_local(do_task(context.clone(), task));
    }
}

fn check_offer(context: &Context, task: &OfferedTask, poll_began: Duration) {
    let world = &context.world;
    let instance = Some(task.instance.as_str());
    let offer = format!("{} #{}", task.id, task.attempt);
    world.note_about(instance, format!("a worker gets {offer}"));
    if task.inputs.get("text").is_some_and(|text| *text.as_json() != heavy_text()) {
        world.breach(
            Promise::RightResult,
            instance,
            format!("{offer} has another text as its input"),
        );
    }
    // It goes on when its instance is terminated, from whatever the store still knows of it.
    if task.task == DETACHED_TASK && context.has_lost_rows(&task.instance) {
        return;
    }
    let ledger = &mut *context.ledger.lock();
    if ledger.tasks_done.get(&task.id).is_some_and(|done| *done < poll_began) {
        world.breach(Promise::OneResult, instance, format!("{offer} is offered after it was done"));
    }
    let has_ended = ledger.known_ends.get(&task.instance).is_some_and(|end| *end < poll_began);
    if has_ended && task.task != DETACHED_TASK {
        let evidence = format!("{offer} is offered after its instance has ended");
        world.breach(Promise::TerminateReachesAll, instance, evidence);
    }
    if !ledger.offers.insert((task.id.clone(), task.attempt)) {
        world.breach(Promise::AnswerIsStored, instance, format!("{offer} is handed out twice"));
    }
}

async fn do_task(context: Rc<Context>, task: OfferedTask) {
    let world = &context.world;
    let instance = Some(task.instance.as_str());
    world.pause(0..=150).await;
    if world.strikes(Fault::WorkerVanishes, 25, instance) {
        return;
    }
    if world.strikes(Fault::WorkerLate, 25, instance) {
        world.pause(500..=6000).await;
    }
    if world.one_in(10) {
        report(&context, &task, None).await;
    }
    if world.strikes(Fault::TaskFails, 15, instance) {
        let error = TaskError::new("not now");
        let error = if world.one_in(3) { error.permanent() } else { error };
        return insist(&context, &task.instance, async || {
            report(&context, &task, Some(error.clone())).await
        })
        .await;
    }
    if task.task == WORKER_TASK && world.one_in(30) {
        send_unfit_result(&context, &task).await;
    }
    insist(&context, &task.instance, async || complete(&context, &task).await).await;
}

/// A failure, or else a heartbeat. Returns whether there is no use in saying it again.
async fn report(context: &Context, task: &OfferedTask, failure: Option<TaskError>) -> bool {
    let verb = if failure.is_some() { "fail" } else { "heartbeat" };
    let what = format!("{verb} {} #{}", task.id, task.attempt);
    let id = task.id.clone();
    let attempt = Some(task.attempt);
    let call = async move |engine: Engine| match failure {
        Some(error) => engine.fail_task(&id, attempt, error).await,
        None => engine.heartbeat(&id, attempt).await,
    };
    let answer = context.network.ask(task.instance.as_str(), &what, call).await;
    is_settled(context, task, &what, &answer)
}

async fn send_unfit_result(context: &Context, task: &OfferedTask) {
    let what = format!("complete {} with text for a number", task.id);
    let id = task.id.clone();
    let call = async move |engine: Engine| engine.complete_task(&id, json!({ "y": "x" })).await;
    context.network.ask(task.instance.as_str(), &what, call).await;
}

/// Returns whether there is no use in trying again.
async fn complete(context: &Rc<Context>, task: &OfferedTask) -> bool {
    let began = context.world.elapsed();
    let stamp = context.ledger.lock().add_result(&task.instance, &task.id, began);
    context.ledger.lock().results[stamp].is_awaited = task.task != DETACHED_TASK;
    let inputs = task.inputs.to::<Json>().unwrap_or_default();
    let outputs = if task.task == WORKER_TASK { stamped_result(&inputs, stamp) } else { json!({}) };
    let outputs = Values::from_fields(outputs).unwrap_or_default();
    let id = task.id.clone();
    let poll = context.world.one_in(2).then(|| new_poll(context));
    let call = async move |engine: Engine| {
        let Some(poll) = poll else {
            return engine.complete_task(&id, outputs).await.map(|()| Vec::new());
        };
        let (mut results, next) =
            engine.complete_and_take_tasks(vec![(&id, outputs)], Some(&poll)).await;
        results.remove(0).map(|()| next)
    };
    let what = format!("complete {} with the stamp {stamp}", task.id);
    let answer =
        context.attempt(&task.instance, &what, |it| &mut it.results[stamp].attempts, call).await;
    let is_settled = is_settled(context, task, &what, &answer);
    if let Answer::Done(next) = answer {
        context.ledger.lock().tasks_done.entry(task.id.clone()).or_insert(context.world.elapsed());
        begin_tasks(context, next, began);
    }
    is_settled
}

fn is_settled<T>(context: &Context, task: &OfferedTask, what: &str, answer: &Answer<T>) -> bool {
    match answer {
        Answer::Done(_) | Answer::Refused(Error::TaskClosed(_) | Error::StaleAttempt(_)) => true,
        Answer::Refused(error) => {
            context.check_refusal(&task.instance, what, error);
            !matches!(error, Error::Store(_))
        }
        Answer::Unknown => false,
    }
}
