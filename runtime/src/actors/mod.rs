//! Runs the machine's parts as actix actors.
//!
//! Every activity instance, stable node and token engine is an actor with a mailbox. One instance's
//! actors share an arbiter, so they can tell when all are quiet by counting their letters.

mod children;
mod clock;
mod crew;
mod handler;
mod instance;
mod services;
mod tasks;

use std::any::Any;

pub(crate) use handler::{Handler, erase_handler};
pub use handler::{Task, TaskError};
pub(crate) use instance::{Birth, Mail};
pub(crate) use services::{Arbiters, Entry, Observer, Services};

fn panic_message(panic: &(dyn Any + Send)) -> &str {
    let text = panic.downcast_ref::<&str>().copied();
    text.or_else(|| panic.downcast_ref::<String>().map(String::as_str)).unwrap_or("no message")
}

#[cfg(test)]
mod tests {
    use std::{collections::HashMap, num::NonZero, sync::Arc};

    use advm_protocol::{Outcome, Status, Values};

    use super::*;
    use crate::{
        diagnostic::Findings,
        model,
        plan::{self, InputQueue, Program, Target},
    };

    fn program() -> Program {
        let source = "activities: { Main: { nodes: { a: noop, b: noop }, edges: [a -> b] } }";
        let mut findings = Findings::default();
        plan::compile(&model::read(source, &mut findings), false, &mut findings).program.unwrap()
    }

    async fn outcome(mut entry: Entry, wanted: Status) -> Outcome {
        let reached = entry
            .outcome
            .wait_for(|outcome| outcome.as_ref().is_some_and(|outcome| outcome.status == wanted));
        reached.await.unwrap().clone().unwrap()
    }

    /// No model makes an actor panic, so these plans are damaged: the first in a node's actor, and the
    /// second in the instance's own.
    #[tokio::test]
    async fn a_panic_in_an_actor_fails_that_instance_alone() {
        let arbiters = Arbiters::start(NonZero::<usize>::MIN).unwrap();
        let services = Services::new(&arbiters, HashMap::new(), None, false);
        let start = |program| {
            services.spawn(Birth::root(program, 0, Values::default(), None), None).unwrap()
        };
        let damages: [fn(&mut plan::Plan); 2] = [
            |plan| plan.edges[0].target = Target::Queue(InputQueue { node: 1, slot: 9 }),
            |plan| plan.starters.push(9),
        ];
        for damage in damages {
            let mut damaged = program();
            damage(&mut Arc::get_mut(&mut damaged).unwrap()[0]);
            let (broken, neighbour) = (start(damaged), start(program()));
            let fault = outcome(broken.clone(), Status::Failed).await.error.unwrap();
            assert!(
                fault.code == "panic" && fault.message.contains("index out of bounds"),
                "{fault}"
            );
            outcome(neighbour, Status::Completed).await;
            services.send(&broken.id, Mail::Terminate);
            outcome(broken, Status::Terminated).await;
        }
    }
}
