//! Takes a client's request to some node, as a balancer does, and its answer back.

use std::{rc::Rc, sync::Arc, time::Duration};

use advm_runtime::{Engine, Error};
use futures_util::FutureExt;
use tokio::{
    sync::oneshot,
    task::spawn_local,
    time::{sleep, timeout},
};

use crate::{
    host::machine::{Machine, Request},
    world::{fault::Fault, state::World},
};

/// Longer than a request waits for its instance to have an owner.
const CLIENT_TIMEOUT: Duration = Duration::from_secs(12);

pub enum Answer<T> {
    Done(T),
    /// The engine promises that it has changed nothing.
    Refused(Error),
    /// It may have taken effect, or may still.
    Unknown,
}

pub struct Network {
    pub world: Arc<World>,
    pub machines: Vec<Rc<Machine>>,
    /// Each request that a node may still act on has a clone of this.
    under_way: Rc<()>,
}

impl Network {
    pub fn new(world: Arc<World>, machines: Vec<Rc<Machine>>) -> Self {
        Self { world, machines, under_way: Rc::default() }
    }

    pub fn is_quiet(&self) -> bool {
        Rc::strong_count(&self.under_way) == 1
    }

    /// For a request that changes something. The timeline gets `what`, and the answer.
    pub async fn ask<T: 'static>(
        &self,
        instance: &str,
        what: &str,
        call: impl AsyncFnOnce(Engine) -> Result<T, Error> + 'static,
    ) -> Answer<T> {
        let under_way = self.under_way.clone();
        let counted = async move |engine| {
            let _under_way = under_way;
            call(engine).await
        };
        let began = self.world.elapsed().as_secs_f64();
        let (node, result) = self.send(Some(instance), counted).await;
        let outcome = match &result {
            Some(Ok(_)) => "done".into(),
            Some(Err(error)) => error.to_string(),
            None => "no answer".into(),
        };
        let text = format!("{what} (sent to {node} at {began:.3} s): {outcome}");
        self.world.note_about(Some(instance), text);
        self.judge(result)
    }

    /// For reads and polls, which would fill the timeline.
    pub async fn ask_quietly<T: 'static>(
        &self,
        call: impl AsyncFnOnce(Engine) -> Result<T, Error> + 'static,
    ) -> Answer<T> {
        let (node, result) = self.send(None, call).await;
        self.world.add_to_digest((node, result.as_ref().map(Result::is_ok)));
        self.judge(result)
    }

    async fn send<T: 'static>(
        &self,
        instance: Option<&str>,
        call: impl AsyncFnOnce(Engine) -> Result<T, Error> + 'static,
    ) -> (Arc<str>, Option<Result<T, Error>>) {
        let world = &self.world;
        let up = self.machines.iter().filter_map(|it| Some((&it.settings.name, it.running()?)));
        let Some((node, running)) = world.pick(up) else {
            world.pause(100..=300).await;
            return ("no node".into(), None);
        };
        let mut patience = CLIENT_TIMEOUT;
        let mut time_at_node = CLIENT_TIMEOUT;
        let mut delay = world.millis(1..=3);
        if world.strikes(Fault::ClientHangsUp, 60, instance) {
            time_at_node = world.millis(1..=30);
        } else if world.strikes(Fault::RequestLate, 60, instance) {
            patience = world.millis(100..=1000);
            delay = world.millis(100..=4000);
        }

        let (reply, answer) = oneshot::channel();
        let request: Request = Box::new(move |engine| {
            let serve = async move {
                if let Ok(result) = timeout(time_at_node, call(engine)).await {
                    _ = reply.send(result);
                }
            };
            serve.boxed_local()
        });
        spawn_local(async move {
            sleep(delay).await;
            _ = running.requests.send(request);
        });
        let result = timeout(patience, answer).await.ok().and_then(Result::ok);
        world.pause(1..=3).await;
        (node.clone(), result.filter(|_| !world.strikes(Fault::AnswerLost, 60, instance)))
    }

    fn judge<T>(&self, result: Option<Result<T, Error>>) -> Answer<T> {
        let is_cluster = self.machines.iter().any(|machine| machine.settings.is_cluster);
        match result {
            Some(Ok(value)) => Answer::Done(value),
            None | Some(Err(Error::Unavailable(_) | Error::Stopped)) => Answer::Unknown,
            Some(Err(Error::Store(_))) if is_cluster => Answer::Unknown,
            Some(Err(error)) => Answer::Refused(error),
        }
    }
}
