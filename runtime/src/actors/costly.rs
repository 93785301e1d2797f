//! Threads for turns of costly expressions.
//!
//! One expression can take a tenth of a second, and nothing else on its thread moves meanwhile. So
//! once an activity has had such a turn, its instances take their turns here, element actors and all.

use std::{
    panic::{AssertUnwindSafe, catch_unwind},
    rc::Rc,
    sync::{Arc, Mutex, PoisonError},
};

use actix::{Actor, ActorContext, AsyncContext, Context, Handler, Message, Recipient};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use crate::{
    actors::{
        elements::{Quiescent, TurnSite},
        interpreter::{Interpreter, RestingInterpreter},
    },
    environment::{Arbiter, Environment},
    panic::panic_message,
};

/// Each runs one turn at a time. They are started when they are first needed.
pub(crate) struct CostlyThreads {
    environment: Arc<dyn Environment>,
    idle: Mutex<Vec<Arbiter>>,
    /// One for each thread that is idle or may yet be started.
    permits: Arc<Semaphore>,
}

/// The right to one turn on one of the threads.
pub(super) struct ReservedThread {
    threads: Arc<CostlyThreads>,
    /// Only `None` while this is dropped.
    arbiter: Option<Arbiter>,
    _permit: OwnedSemaphorePermit,
}

/// The interpreter comes back with its turn's events and effects still in it. The thread comes with
/// it, so that it isn't stopped from within.
pub(super) struct TurnDone(pub Box<RestingInterpreter>, pub ReservedThread);

struct TurnActor {
    turn: Option<(Interpreter, ReservedThread)>,
    owner: Recipient<TurnDone>,
}

impl CostlyThreads {
    pub fn new(environment: Arc<dyn Environment>, count: usize) -> Self {
        Self { environment, idle: Mutex::default(), permits: Arc::new(Semaphore::new(count)) }
    }

    /// `None` if no thread can be started.
    pub(super) async fn reserve(self: Arc<Self>) -> Option<ReservedThread> {
        let permit = self.permits.clone().acquire_owned().await.ok()?;
        let idle = self.idle.lock().unwrap_or_else(PoisonError::into_inner).pop();
        let arbiter = idle.or_else(|| self.environment.start_arbiter("advm-costly".into()).ok())?;
        Some(ReservedThread { threads: self, arbiter: Some(arbiter), _permit: permit })
    }
}

impl ReservedThread {
    pub fn run_turn(self, interpreter: RestingInterpreter, owner: Recipient<TurnDone>) {
        let Some(arbiter) = self.arbiter.clone() else { return };
        arbiter.start_actor(move |context: &mut Context<TurnActor>| {
            // Beside a costly turn, starting its actors costs nothing, so they are not kept.
            let site =
                TurnSite { leader: context.address().recipient(), spare_actors: Rc::default() };
            let interpreter = interpreter.start_here(site);
            context.notify(Quiescent);
            TurnActor { turn: Some((interpreter, self)), owner }
        });
    }
}

impl Drop for ReservedThread {
    fn drop(&mut self) {
        self.threads
            .idle
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .extend(self.arbiter.take());
    }
}

impl Message for TurnDone {
    type Result = ();
}

impl Actor for TurnActor {
    type Context = Context<Self>;
}

impl Handler<Quiescent> for TurnActor {
    type Result = ();

    fn handle(&mut self, _: Quiescent, context: &mut Context<Self>) {
        let Some((interpreter, _)) = &mut self.turn else { return };
        match catch_unwind(AssertUnwindSafe(|| interpreter.advance(None))) {
            Ok(false) => return,
            Ok(true) => {}
            Err(panic) => {
                interpreter.break_down(format!("an actor panicked: {}", panic_message(&*panic)));
                return context.notify(Quiescent);
            }
        }
        if let Some((interpreter, thread)) = self.turn.take() {
            self.owner.do_send(TurnDone(interpreter.into_resting().into(), thread));
        }
        context.stop();
    }
}
